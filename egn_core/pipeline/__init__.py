"""The stages of a run. Each reads from the store and writes to it, and passes on keys."""
