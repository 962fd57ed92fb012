"""Scores and histograms."""
