"""The checked sweep: its parameters, grid, settings and limits."""
