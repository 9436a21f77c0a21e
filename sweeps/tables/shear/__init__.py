"""Read a shear history from the file of a rheometer. `table` is the way in.

A step is one stage of the rheometer's test, such as a hold or a ramp. A block is one table of the
file, and may hold several steps.
"""
