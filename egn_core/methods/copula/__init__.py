"""From the quantiles of each series to scenarios, coherent over sites, leads and variables."""
