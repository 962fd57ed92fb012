"""Arithmetic on arrays. Nothing here reads or writes files."""
