"""Fit the corrections that make a model's uncertainties hold on a user's simulation."""
