"""Read the `[measurements]` section of a sweep: the experimental data for a fit.

`files` is the way in, and gathers the specimens of all files. For each file, `section` sorts the
keys, `finding` finds the columns, and `columns` converts them to SI. `observations` and `tracks`
check them.

A condition is a parameter that the experiment set, an observation is a result that it measured, and
`X_sd` is the standard deviation of X. A track is the inclination or elongation of one capsule
against time. A specimen is what gets one fit: a cell, a donor or a sample.
"""
