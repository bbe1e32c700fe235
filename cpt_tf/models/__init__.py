"""The transformer, its configuration and its stored form."""
