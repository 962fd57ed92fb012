"""From an archive of ensembles and observations to scenarios. No I/O."""
