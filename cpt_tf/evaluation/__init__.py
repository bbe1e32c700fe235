"""Predictions against the truth: resolutions, plots, reports and response histograms."""
