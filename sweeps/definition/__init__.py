"""From what a user writes to a checked `Plan`."""
