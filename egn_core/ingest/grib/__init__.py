"""GRIB 1 and 2, message by message."""
