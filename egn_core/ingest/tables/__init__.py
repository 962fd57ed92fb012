"""Observation and forecast tables, read as people really save them."""
