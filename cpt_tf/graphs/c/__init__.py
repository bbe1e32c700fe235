"""A model as one C file and its header."""
