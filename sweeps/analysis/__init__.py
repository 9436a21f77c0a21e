"""What is worked out from the results of a sweep: summaries, comparisons, fits, orbits, exports."""
