"""Finite runs: choose a kernel, verify its result, and summarise the motion."""
