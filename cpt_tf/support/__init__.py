"""What every folder needs: errors, atomic writing, settings, interruptions and workers."""
