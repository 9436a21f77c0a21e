"""What both kernels share: SIMD vector arithmetic, polynomials and the cache of compiled code."""
