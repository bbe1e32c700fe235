"""From a table's branches to `Events`."""
