"""The mathematical functions that a system may use, for SIMD vectors, with their derivatives.

This module is the argument `xp` of `System.rates`. Its functions also take plain numbers, and
`Dual` numbers, with which the kernel differentiates a system. Outside its domain a function gives
NaN, and the kernel rejects a step that meets one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, wraps
from math import factorial, inf, nan, pi, tau
from typing import Any

import numpy as np

from capsule.integrator.common import simd
from capsule.integrator.common.polynomials import Polynomial, value
from capsule.integrator.common.simd import Real, Vector, double, nearest, single, where
from capsule.integrator.common.trigonometry import cosine, sine

_LOG_2 = float(np.log(2))
_LARGEST_EXPONENT = 709.0  # beyond which exp(x) leaves the range of a float
# Adding this to a whole number n leaves the exponent of 2ⁿ in the lowest bits of the sum.
_EXPONENT_OFFSET = 2.0**52 + 1023
_MANTISSA_BITS = 52
# Each of these series is good to 1e-14 on the range that the argument is reduced to.
_EXP_SERIES = [1 / factorial(k) for k in range(12)]
_ARTANH_SERIES = [1 / (2 * k + 1) for k in range(9)]
_ARCTANGENT_DEGREE = 8  # enough for single precision
_MOST_MULTIPLICATIONS = 16  # a higher whole power is taken by way of the logarithm


@dataclass(frozen=True)
class Dual:
    """A number together with an infinitesimal change of it, which arithmetic carries along."""

    value: Real
    change: Real = 0.0

    def __add__(self, other: Any) -> "Dual":
        other = as_dual(other)
        return Dual(self.value + other.value, self.change + other.change)

    def __mul__(self, other: Any) -> "Dual":
        other = as_dual(other)
        change = self.change * other.value + self.value * other.change
        return Dual(self.value * other.value, change)

    def __truediv__(self, other: Any) -> "Dual":
        other = as_dual(other)
        quotient = self.value / other.value
        return Dual(quotient, (self.change - quotient * other.change) * (1.0 / other.value))

    def __neg__(self) -> "Dual":
        return Dual(-self.value, -self.change)

    def __sub__(self, other: Any) -> "Dual":
        return self + -other

    def __rsub__(self, other: Any) -> "Dual":
        return -self + other

    def __rtruediv__(self, other: Any) -> "Dual":
        return as_dual(other) / self

    def __abs__(self) -> "Dual":
        return Dual(abs(self.value), where(self.value < 0.0, -1.0, 1.0) * self.change)

    __radd__, __rmul__ = __add__, __mul__


def as_dual(number: Any) -> Dual:
    """A number as a `Dual`. One that is not a `Dual` already does not change."""
    return number if isinstance(number, Dual) else Dual(number)


def _with_derivative(derivative: Callable[[Real, Real], Real]) -> Callable[..., Any]:
    """Extend a function f of vectors to plain and to dual numbers, given f′ from x and f(x)."""

    def extend(of_vector: Callable[[Vector], Real]) -> Callable[[Any], Any]:
        @wraps(of_vector)
        def function(x: Any) -> Any:
            if not isinstance(x, Dual):
                name = of_vector.__name__
                return of_vector(x) if isinstance(x, Vector) else float(getattr(np, name)(x))
            found = function(x.value)
            if not isinstance(x.change, Vector):
                return Dual(found)
            # Where x does not change, f does not either, even if its slope there is infinite.
            return Dual(
                found, where(abs(x.change) > 0.0, derivative(x.value, found) * x.change, 0.0)
            )

        return function

    return extend


@_with_derivative(lambda x, _: cosine(x * (1 / tau)))
def sin(x: Vector) -> Real:
    """The sine."""
    return sine(x * (1 / tau))


@_with_derivative(lambda x, _: -sine(x * (1 / tau)))
def cos(x: Vector) -> Real:
    """The cosine."""
    return cosine(x * (1 / tau))


def tan(x: Any) -> Any:
    """The tangent."""
    return sin(x) / cos(x)


@_with_derivative(lambda _, root: 0.5 / root)
def sqrt(x: Vector) -> Real:
    """The square root."""
    return simd.sqrt(x)


def _shifted(x: Vector, shift: Callable[..., Any]) -> Any:
    """The bits of a double, shifted by the length of its mantissa, as an LLVM value."""
    integers = x.type_with(simd.INT64)
    return shift(x.builder.bitcast(x.value, integers), integers([_MANTISSA_BITS] * integers.count))


def _power_of_two(whole: Vector) -> Vector:
    bits = _shifted(double(whole) + _EXPONENT_OFFSET, whole.builder.shl)
    return Vector(whole.builder, whole.builder.bitcast(bits, whole.type_with(simd.DOUBLE)))


@_with_derivative(lambda _, found: found)
def exp(x: Vector) -> Real:
    """The exponential function."""
    doublings = nearest(x * (1 / _LOG_2))
    rest = x - doublings * _LOG_2
    # Two short chains of operations finish sooner than Horner's single long one.
    even, odd = (value(_EXP_SERIES[first::2], rest * rest) for first in (0, 1))
    found = _power_of_two(doublings) * (even + rest * odd)
    return where(abs(x) > _LARGEST_EXPONENT, where(x > 0.0, inf, 0.0), found)


@_with_derivative(lambda x, _: 1.0 / x)
def log(x: Vector) -> Real:
    """The natural logarithm."""
    builder = x.builder
    exponent = builder.trunc(_shifted(double(x) * 2**0.5, builder.lshr), x.type_with(simd.INT32))
    doublings = Vector(builder, builder.sitofp(exponent, x.type_with(simd.DOUBLE))) - 1023.0
    rest = x * _power_of_two(-doublings)  # which lies between 1/√2 and √2
    z = (rest - 1.0) / (rest + 1.0)
    found = doublings * _LOG_2 + 2.0 * z * value(_ARTANH_SERIES, z * z)
    return where(x > 0.0, found, where(x >= 0.0, -inf, nan))


@_with_derivative(lambda _, found: 1.0 - found * found)
def tanh(x: Vector) -> Real:
    """The hyperbolic tangent."""
    # Near 0 the usual formula would lose the relative accuracy.
    return where(abs(x) < 1e-3, x - x * x * x / 3, 1.0 - 2.0 / (exp(2.0 * x) + 1.0))


def power(base: Any, exponent: Any) -> Any:
    """One number to the power of another. A negative base needs a whole exponent."""
    if not isinstance(exponent, Vector | Dual):
        if not isinstance(base, Vector | Dual):
            return float(np.power(float(base), exponent))
        if exponent == 0.5:
            return sqrt(base)
        if exponent == round(exponent) and abs(exponent) <= _MOST_MULTIPLICATIONS:
            product = np.prod([1.0] + [base] * abs(round(exponent)), dtype=object)
            return product if exponent >= 0 else 1.0 / product
    # The least float keeps 0⁰ at 1, and changes no other result that matters.
    found = exp(exponent * log(abs(base) + 1e-300))
    x, p = as_dual(base).value, as_dual(exponent).value
    if not isinstance(x, Vector):
        return found if x >= 0 else found * nan
    p = p + (x - x)  # as a vector
    sign = where(abs(p - nearest(p)) > 0.0, nan, nearest(cosine(0.5 * p)))
    return found * where(x < 0.0, sign, 1.0)


@cache
def _arctangent_series() -> Polynomial:
    """A polynomial in r² that approximates arctan(r)/r for |r| ≤ 1."""
    series = np.polynomial.Chebyshev.interpolate(
        lambda square: np.arctan(np.sqrt(square)) / np.sqrt(square), _ARCTANGENT_DEGREE, (0, 1)
    )
    return series.convert(kind=np.polynomial.Polynomial).coef.round(9).tolist()


def rough_azimuth(x: Real, y: Real, near: Real) -> Real:
    """The angle of the point (x, y), to 1e-6, on the branch that lies within π of `near`."""
    width, height = single(abs(x)), single(abs(y))
    ratio = (height - width) / (height + width)
    angle = pi / 4 + ratio * value(_arctangent_series(), ratio * ratio)
    angle = where(x < 0.0, pi - angle, angle)
    angle = double(where(y < 0.0, -angle, angle))
    return angle + tau * nearest((near - angle) * (1 / tau))


def refined_azimuth(x: Real, y: Real, near: Real) -> Real:
    """The angle of the point (x, y) to all digits, if `near` is within 1e-6 of it."""
    along, across = cos(near), sin(near)
    return near + (y * along - x * across) / (x * along + y * across)


def azimuth_change(x: Dual, y: Dual, near: Real) -> Dual:
    """The change of the angle of the point (x, y). The angle itself is taken to be `near`."""
    turned = x.value * y.change - y.value * x.change
    return Dual(near, turned / (x.value * x.value + y.value * y.value))
