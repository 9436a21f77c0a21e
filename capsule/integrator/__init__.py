"""The compiled integrator. `records` states the system, and `driver` is the way in.

Code that makes a step works on all lanes at once, and is traced into vector instructions: see
`simd`. Code that deals with one lane when it halts is compiled by numba.
"""
