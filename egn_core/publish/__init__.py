"""Exports, the report, summaries and alerts."""
