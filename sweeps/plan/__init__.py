"""A sweep after it has been read and checked: its parameters, grid, links, settings and limits.

Everything here is in numbers and SI units. `sweeps.definition` builds a `Plan` from what the user
wrote, the store keeps it, and each task computes a part of it.
"""
