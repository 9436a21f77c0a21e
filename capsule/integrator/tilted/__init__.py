"""The compiled integrator for a spheroid whose symmetry axis is free to leave the shear plane.

`equations` holds the equations of motion, and `dop853` the Runge–Kutta method. `step` makes one
step of several grid cells at once, in SIMD vectors, and `observe` records what happened within it.
`state` lists what is kept of each cell. `driver.advance` is the way in: it takes an array of states
and advances each to its end time. Starts, results and error estimates are left to `capsule.motion`.
"""
