"""The sine and cosine as polynomials, for SIMD vectors and for floats in compiled code.

The C library's functions take one number at a time, and would use nine tenths of the run time. The
arguments here are in periods, so that reducing them to one period takes a single exact rounding.
"""

from capsule.integrator.common.compiling import jitable
from capsule.integrator.common.simd import Real, nearest

# The Chebyshev approximation of sin(2πy)/y for |y| ≤ 1/4, in powers of y², the highest first.
_COEFFICIENTS = (
    3.6658551595639612,
    -15.081483206893,
    42.058134871372054,
    -76.70584754377326,
    81.60524914901583,
    -41.341702239903675,
    6.28318530717927,
)
SINE_ERROR = 8e-14  # the largest absolute error of `sine` and `cosine`


@jitable
def cosine(periods: Real) -> Real:
    """Return cos(2π·periods)."""
    y = 0.25 - abs(periods - nearest(periods))  # the result is sin(2πy)
    c = _COEFFICIENTS
    y2 = y * y
    y4 = y2 * y2
    # Two short chains of operations in y⁴ finish sooner than Horner's single long one in y².
    even = ((c[0] * y4 + c[2]) * y4 + c[4]) * y4 + c[6]
    odd = (c[1] * y4 + c[3]) * y4 + c[5]
    return y * (odd * y2 + even)


@jitable
def sine(periods: Real) -> Real:
    """Return sin(2π·periods)."""
    return cosine(periods - 0.25)
