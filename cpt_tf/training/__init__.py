"""Losses, optimisers, batching, the training run and tuning."""
