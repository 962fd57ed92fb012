"""The method `adaptive`."""
