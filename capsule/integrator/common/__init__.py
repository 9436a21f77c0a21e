"""What all compiled code shares: the in-plane kernel, the general kernel and the refined theory.

- `simd`, `polynomials`, `trigonometry`: arithmetic on SIMD vectors, which hold one cell per lane.
- `loops`: the state of the lanes, and the inner loop that steps them all at once.
- `compiling`: the decorators for scalar code that numba compiles.
- `cache`: the functions that Python calls, and the disk cache of their machine code.
- `interrupts`: how Ctrl-C stops compiled code.
- `numba_internals`: the only module that uses parts of numba that are not public.
"""
