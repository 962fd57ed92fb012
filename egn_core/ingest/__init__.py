"""Reading what comes in: GRIB, basins, observations and forecast tables."""
