"""Which objects belong together: candidate decays, and one distribution over their sets."""
