"""Read the `[measurements]` section of a sweep: the experimental data for a fit.

`section` is the way in, and sorts the keys. `finding` finds the columns in a file, `columns`
converts them to SI, and `observations` checks them and makes the `Measurements` of the plan.

A condition is a parameter that the experiment set, an observation is a result that it measured, and
`X_sd` is the standard deviation of X. A track is the inclination of one capsule against time.
"""
