"""Resolutions, plots and reports."""
