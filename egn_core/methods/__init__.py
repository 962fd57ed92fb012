"""From screened ensembles and observations to scenarios. Nothing here reads or writes a file."""
