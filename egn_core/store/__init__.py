"""The store: the only record of what is done. docs/store.md describes its format."""
