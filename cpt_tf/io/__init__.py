"""Readers, writers and layouts. No TensorFlow."""
