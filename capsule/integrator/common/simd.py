"""SIMD vectors, with which one instruction of the CPU works on several grid cells at once.

A `Vector` holds one number for each of several cells; a cell's place in it is its lane. A step of
an integrator is written as ordinary Python arithmetic on vectors. That Python runs only once, when
the step is compiled, and each operation then writes an LLVM vector instruction instead of computing
anything. So Python's loops are unrolled, its `if`s cost nothing, and terms that are a plain 0.0
vanish. A choice that differs between lanes is made with `where`.

The instructions are written explicitly because LLVM's automatic vectoriser gives up silently on a
long loop body, and treats the last few iterations differently from the rest. Here every lane meets
the same instructions, so a cell's result does not depend on its neighbours. Multiplications and
additions are fused here, and not at LLVM's discretion, so it does not depend on the number of lanes
either. LLVM splits a vector into whatever registers the CPU has.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba.extending import overload

from capsule.integrator.common.compiling import PART_OPTIONS

Real = Any  # a Vector in the code of a step, and a float in code that deals with a single lane


def _has_avx512() -> bool:
    """Tell whether numba compiles for a CPU with 512-bit registers."""
    features = numba.config.CPU_FEATURES  # type: ignore[attr-defined]
    if features is None:
        try:
            features = binding.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot tell on this platform
            return False
    return "+avx512f" in features


# A vector fills two registers. A step is one long chain of dependent operations, so with a single
# register the CPU would often wait, while with four it would run out of registers.
LANES = 16 if _has_avx512() else 8
# The last few cells of a call, or the only ones, take half the time in vectors of this width.
FEW_LANES = 4

DOUBLE, _SINGLE = ir.DoubleType(), ir.FloatType()
INT32, INT64 = ir.IntType(32), ir.IntType(64)

# The layout of a single-precision float
_MANTISSA_SCALE = 2.0**23
_EXPONENT_BIAS = 127.0
_EXP2_CURVATURE = 0.343  # 2ˣ ≈ 1 + x − 0.343 x (1 − x) for 0 ≤ x ≤ 1, to 0.3%


def _is_constant(value: Real, number: float) -> bool:
    return not isinstance(value, Vector) and value == number


class Vector:
    """A number or a truth value for each lane. Where precisions meet, the result is single.

    `builder` writes the LLVM instructions, and `value` is the result of one. A product remembers
    its `factors`, so that adding something to it can become one fused multiply-add.
    """

    def __init__(self, builder: Any, value: Any, factors: tuple[Real, ...] = ()) -> None:
        self.builder = builder
        self.value = value
        self.factors = factors

    def type_with(self, element: Any) -> Any:
        """Return the LLVM type of a vector as wide as this one, with elements of another type."""
        return ir.VectorType(element, self.value.type.count)

    def __add__(self, other: Real) -> Real:
        if _is_constant(other, 0):
            return self
        for product, rest in ((other, self), (self, other)):
            is_product = getattr(product, "factors", ())
            if is_product and product.value.type == _common_type(product, rest):
                return _llvm_function("fmuladd", *product.factors, rest)
        return _apply(ir.IRBuilder.fadd, self, other)

    def __sub__(self, other: Real) -> Real:
        return self + -other

    def __rsub__(self, other: Real) -> Real:
        return -self + other

    def __mul__(self, other: Real) -> Real:
        if _is_constant(other, 0) or _is_constant(other, 1):
            return self if other else 0.0
        return Vector(self.builder, _apply(ir.IRBuilder.fmul, self, other).value, (self, other))

    def __truediv__(self, other: Real) -> Real:
        return _apply(ir.IRBuilder.fdiv, self, other)

    def __rtruediv__(self, other: Real) -> Real:
        return _apply(ir.IRBuilder.fdiv, other, self)

    def __neg__(self) -> Real:
        factors = (self.factors[0], -self.factors[1]) if self.factors else ()
        return Vector(self.builder, self.builder.fneg(self.value), factors)

    def __abs__(self) -> Real:
        return _llvm_function("fabs", self)

    def __lt__(self, other: Real) -> Real:
        return _apply(lambda builder, a, b: builder.fcmp_ordered("<", a, b), self, other)

    def __le__(self, other: Real) -> Real:
        return _apply(lambda builder, a, b: builder.fcmp_ordered("<=", a, b), self, other)

    def __gt__(self, other: Real) -> Real:
        return Vector.__lt__(other, self)

    def __ge__(self, other: Real) -> Real:
        return Vector.__le__(other, self)

    def __and__(self, other: Real) -> Real:
        return Vector(self.builder, self.builder.and_(self.value, other.value))

    def __or__(self, other: Real) -> Real:
        return Vector(self.builder, self.builder.or_(self.value, other.value))

    def __invert__(self) -> Real:
        return Vector(self.builder, self.builder.not_(self.value))

    def __bool__(self) -> bool:
        raise TypeError("the lanes of a vector may differ; choose with `where`")

    __radd__, __rmul__ = __add__, __mul__


@cache
def _constant(kind: Any, number: str) -> Any:
    """Return a number, given in hexadecimal, in all lanes. llvmlite is slow to build these anew."""
    return kind([float.fromhex(number)] * kind.count)


def as_llvm(kind: Any, number: Real) -> Any:
    """Return a vector or a constant as an LLVM value of the given vector type."""
    if not isinstance(number, Vector):
        return _constant(kind, float(number).hex())
    if number.value.type == kind:
        return number.value
    convert = number.builder.fptrunc if kind.element == _SINGLE else number.builder.fpext
    return convert(number.value, kind)


def _common_type(*numbers: Real) -> Any:
    """Return the LLVM type of a result: single precision if any of the vectors is."""
    kinds = [number.value.type for number in numbers if isinstance(number, Vector)]
    return next((kind for kind in kinds if kind.element == _SINGLE), kinds[0])


def _apply(emit: Callable[..., Any], *numbers: Real) -> Vector:
    """Write one instruction, with its operands converted to their common type."""
    builder = next(number.builder for number in numbers if isinstance(number, Vector))
    kind = _common_type(*numbers)
    return Vector(builder, emit(builder, *(as_llvm(kind, number) for number in numbers)))


def _llvm_function(name: str, *numbers: Real) -> Vector:
    """Write a call of one of LLVM's own mathematical functions, which becomes one instruction."""

    def emit(builder: Any, *values: Any) -> Any:
        kind = values[0].type
        symbol = f"llvm.{name}.v{kind.count}f{32 if kind.element == _SINGLE else 64}"
        function = builder.module.globals.get(symbol)
        if function is None:
            signature = ir.FunctionType(kind, [kind] * len(values))
            function = ir.Function(builder.module, signature, symbol)
        return builder.call(function, values)

    return _apply(emit, *numbers)


def _converted(element: Any, number: Real) -> Real:
    if not isinstance(number, Vector) or number.value.type.element == element:
        return number
    return Vector(number.builder, as_llvm(number.type_with(element), number))


def single(number: Real) -> Real:
    """Convert to single precision, which has half the digits and twice the speed."""
    return _converted(_SINGLE, number)


def double(number: Real) -> Real:
    """Convert to double precision."""
    return _converted(DOUBLE, number)


def nearest(number: Real) -> Real:
    """Round to the nearest whole number. Compiled code may also call this with a float."""
    return _llvm_function("rint", number)


overload(nearest, jit_options=PART_OPTIONS)(lambda number: lambda number: np.rint(number))


def floor(vector: Real) -> Real:
    """Round down to a whole number."""
    return _llvm_function("floor", vector)


def sqrt(vector: Real) -> Real:
    """Return the square root."""
    return _llvm_function("sqrt", vector)


def where(mask: Vector, yes: Real, no: Real) -> Real:
    """Take `yes` in the lanes where the mask is true, and `no` in the others."""
    if not isinstance(yes, Vector) and not isinstance(no, Vector):
        yes = Vector(mask.builder, as_llvm(mask.type_with(DOUBLE), yes))
    return _apply(lambda builder, a, b: builder.select(mask.value, a, b), yes, no)


def minimum(a: Real, b: Real) -> Real:
    """Return the smaller number, or `b` where either is NaN."""
    return where(a < b, a, b)


def maximum(a: Real, b: Real) -> Real:
    """Return the larger number, or `b` where either is NaN."""
    return where(a > b, a, b)


def rough_log2(vector: Vector) -> Real:
    """Read log₂ off the bits of a positive number. It is exact at powers of 2, linear between."""
    builder = vector.builder
    as_integer = builder.bitcast(single(vector).value, vector.type_with(INT32))
    as_float = Vector(builder, builder.sitofp(as_integer, vector.type_with(_SINGLE)))
    return as_float * (1 / _MANTISSA_SCALE) - _EXPONENT_BIAS


def rough_exp2(vector: Vector) -> Real:
    """Return 2ˣ to 0.3%, for x between −126 and 127, by writing the bits of the result."""
    builder = vector.builder
    fraction = vector - floor(vector)
    corrected = vector + _EXPONENT_BIAS - _EXP2_CURVATURE * fraction * (1.0 - fraction)
    as_integer = builder.fptosi(single(corrected * _MANTISSA_SCALE).value, vector.type_with(INT32))
    return Vector(builder, builder.bitcast(as_integer, vector.type_with(_SINGLE)))


def mask_bits(mask: Vector) -> Any:
    """Return an LLVM integer whose bit i is set if the mask is true in lane i."""
    packed = mask.builder.bitcast(mask.value, ir.IntType(mask.value.type.count))
    return mask.builder.zext(packed, INT64)


def where_any(mask: Vector) -> Any:
    """Return a context whose instructions are run, in all lanes, if the mask is true in any."""
    return mask.builder.if_then(mask.builder.icmp_unsigned("!=", mask_bits(mask), INT64(0)))


def if_any(mask: Vector, work: Callable[[], Sequence[Real]], usual: Sequence[Real]) -> list[Real]:
    """Return the results of `work()` in the lanes of the mask, and `usual` in the others.

    Unlike `where`, this jumps over the work when the mask is false in all lanes.
    """
    builder = mask.builder
    before = builder.block
    with where_any(mask):
        found = [
            where(mask, Vector(builder, as_llvm(old.value.type, new)), old)
            for new, old in zip(work(), usual, strict=True)
        ]
        inside = builder.block
    merged = [builder.phi(old.value.type) for old in usual]
    for node, new, old in zip(merged, found, usual, strict=True):
        node.add_incoming(new.value, inside)
        node.add_incoming(old.value, before)
    return [Vector(builder, node) for node in merged]


class BroadcastRows:
    """A table of floats in memory, with at least one row, that is the same for all lanes.

    It holds the harmonics of a waveform. Its address and its number of rows are LLVM integers, as
    they are known only when the compiled code runs.
    """

    def __init__(self, builder: Any, width: int, address: Any, rows: Any, columns: int) -> None:
        self._builder = builder
        self._width = width
        self._first = builder.inttoptr(address, DOUBLE.as_pointer())
        self._rows = rows
        self._columns = columns

    def _row(self, index: Any) -> list[Vector]:
        """Load a row, and copy each of its numbers to all lanes."""
        builder = self._builder
        empty = ir.VectorType(DOUBLE, self._width)(ir.Undefined)
        all_from_lane_0 = ir.VectorType(INT32, self._width)(None)
        found = []
        for column in range(self._columns):
            place = builder.add(builder.mul(index, INT64(self._columns)), INT64(column))
            number = builder.load(builder.gep(self._first, [place]))
            one = builder.insert_element(empty, number, INT32(0))
            found.append(Vector(builder, builder.shuffle_vector(one, one, all_from_lane_0)))
        return found

    def last(self) -> list[Vector]:
        """Return the last row."""
        return self._row(self._builder.sub(self._rows, INT64(1)))

    def sum(self, terms: Callable[..., Sequence[Vector]]) -> list[Real]:
        """Return the sums over all rows of each of the vectors that `terms(*row)` returns."""
        builder = self._builder
        first = terms(*self._row(INT64(0)))
        before = builder.block
        test, body, done = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)

        builder.position_at_end(test)
        index = builder.phi(INT64)
        index.add_incoming(INT64(1), before)
        totals = [builder.phi(term.value.type) for term in first]
        builder.cbranch(builder.icmp_signed("<", index, self._rows), body, done)

        builder.position_at_end(body)
        for total, start, term in zip(totals, first, terms(*self._row(index)), strict=True):
            total.add_incoming(start.value, before)
            total.add_incoming((Vector(builder, total) + term).value, builder.block)
        index.add_incoming(builder.add(index, INT64(1)), builder.block)
        builder.branch(test)

        builder.position_at_end(done)
        return [Vector(builder, total) for total in totals]


class KnownRow(BroadcastRows):
    """A table of one row that is known when compiling, so that its zeros and ones cost nothing."""

    def __init__(self, row: Sequence[float]) -> None:
        self._numbers = list(row)

    def last(self) -> list[Real]:
        """Return the row."""
        return self._numbers

    def sum(self, terms: Callable[..., Sequence[Vector]]) -> list[Real]:
        """Return the terms without their `factors`, so that they round as those of any table do."""
        return [Vector(term.builder, term.value) for term in terms(*self._numbers)]
