"""The cpt-tf command."""
