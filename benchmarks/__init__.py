"""Measurements of speed, memory and robustness. docs/performance.md gives the commands."""
