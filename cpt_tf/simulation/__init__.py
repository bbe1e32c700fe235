"""Pythia, object building, truth matching and detector response. No TensorFlow."""
