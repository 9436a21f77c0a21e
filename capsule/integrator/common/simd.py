"""Packs of lanes, whose arithmetic is written down as LLVM vector instructions as it happens.

A step is ordinary Python on packs. It runs once, when a loop is compiled, so its own loops unroll,
its choices cost nothing, and terms that are a plain 0.0 vanish.

LLVM's loop vectoriser gives up silently when a loop body grows, and it treats the last few
iterations differently from the rest. Here every lane meets the same instructions by construction.
That is what makes a cell's result independent of its neighbours. Multiplications and additions are
fused here, and not at LLVM's discretion, so it is independent of the width of a pack too. LLVM
splits a pack into whatever registers the CPU has.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import njit
from numba.core import cgutils, codegen, config
from numba.extending import overload, register_jitable

Real = Any  # a Vector of all lanes in a step, and a float where one lane is attended to

_CHOSEN = config.CPU_FEATURES  # type: ignore[attr-defined]
_FEATURES = codegen.get_host_cpu_features() if _CHOSEN is None else _CHOSEN

# Two vector registers. A step is one long chain of dependent operations, so a single register
# leaves the pipelines idle; four spend what they gain on spilling. Results do not depend on it.
LANES = 16 if "+avx512f" in _FEATURES else 8
# The last few cells of a call, or the only ones, take half the time in vectors of this width.
FEW_LANES = 4

_Function = TypeVar("_Function", bound=Callable[..., Any])
_DOUBLE, _SINGLE = ir.DoubleType(), ir.FloatType()
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)

# Parts of the kernel have no Python entry, no reference counts and no division checks.
_OPTIONS: Any = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def compiled(function: _Function) -> _Function:
    """Compile a part of the kernel that works on one lane."""
    return njit(**_OPTIONS)(function)


def inlined(function: _Function) -> _Function:
    """The same for a part that every turn passes through, where a call would cost more than it."""
    return njit(forceinline=True, **_OPTIONS)(function)


def jitable(function: _Function) -> _Function:
    """Mark plain arithmetic that serves both for packs and for one lane."""
    return register_jitable(**_OPTIONS)(function)


def _is(value: Real, number: float) -> bool:
    return not isinstance(value, Vector) and value == number


class Vector:
    """A number or a truth value for each lane. Where precisions meet, the result is single."""

    def __init__(self, builder: Any, value: Any, factors: tuple[Real, ...] = ()) -> None:
        self.builder, self.value, self.factors = builder, value, factors

    def vector(self, element: Any) -> Any:
        """The LLVM type of a pack as wide as this one."""
        return ir.VectorType(element, self.value.type.count)

    def __add__(self, other: Real) -> Real:
        if _is(other, 0):
            return self
        for product, rest in ((other, self), (self, other)):
            if getattr(product, "factors", ()) and product.value.type == _common(product, rest):
                return _builtin("fmuladd", *product.factors, rest)
        return _apply(ir.IRBuilder.fadd, self, other)

    def __sub__(self, other: Real) -> Real:
        return self + -other

    def __rsub__(self, other: Real) -> Real:
        return -self + other

    def __mul__(self, other: Real) -> Real:
        if _is(other, 0) or _is(other, 1):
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
        return _builtin("fabs", self)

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
        raise TypeError("lanes differ; use `where`")

    __radd__, __rmul__ = __add__, __mul__


def _as(kind: Any, number: Real) -> Any:
    if not isinstance(number, Vector):
        return kind([float(number)] * kind.count)
    if number.value.type == kind:
        return number.value
    convert = number.builder.fptrunc if kind.element == _SINGLE else number.builder.fpext
    return convert(number.value, kind)


def _common(*numbers: Real) -> Any:
    kinds = [number.value.type for number in numbers if isinstance(number, Vector)]
    return next((kind for kind in kinds if kind.element == _SINGLE), kinds[0])


def _apply(emit: Callable[..., Any], *numbers: Real) -> Vector:
    builder = next(number.builder for number in numbers if isinstance(number, Vector))
    return Vector(builder, emit(builder, *(_as(_common(*numbers), number) for number in numbers)))


def _builtin(name: str, *numbers: Real) -> Vector:
    def emit(builder: Any, *values: Any) -> Any:
        kind = values[0].type
        symbol = f"llvm.{name}.v{kind.count}f{32 if kind.element == _SINGLE else 64}"
        signature = ir.FunctionType(kind, [kind] * len(values))
        return builder.call(
            cgutils.get_or_insert_function(builder.module, signature, symbol), values
        )

    return _apply(emit, *numbers)


def _converted(element: Any, number: Real) -> Real:
    if not isinstance(number, Vector) or number.value.type.element == element:
        return number
    return Vector(number.builder, _as(number.vector(element), number))


def single(number: Real) -> Real:
    """Half the digits, at twice the speed."""
    return _converted(_SINGLE, number)


def double(number: Real) -> Real:
    return _converted(_DOUBLE, number)


def nearest(number: Real) -> Real:
    return _builtin("rint", number)


overload(nearest, jit_options=_OPTIONS)(lambda number: lambda number: np.rint(number))


def floor(pack: Real) -> Real:
    return _builtin("floor", pack)


def sqrt(pack: Real) -> Real:
    return _builtin("sqrt", pack)


def where(mask: Vector, yes: Real, no: Real) -> Real:
    if not isinstance(yes, Vector) and not isinstance(no, Vector):
        yes = Vector(mask.builder, _as(mask.vector(_DOUBLE), yes))
    return _apply(lambda builder, a, b: builder.select(mask.value, a, b), yes, no)


def minimum(a: Real, b: Real) -> Real:
    """Where either is NaN, this and `maximum` return the second."""
    return where(a < b, a, b)


def maximum(a: Real, b: Real) -> Real:
    return where(a > b, a, b)


def rough_log2(pack: Vector) -> Real:
    """Read off the bits of a positive number: right at powers of 2, and linear in between."""
    builder = pack.builder
    bits = builder.sitofp(
        builder.bitcast(single(pack).value, pack.vector(_INT32)), pack.vector(_SINGLE)
    )
    return Vector(builder, bits) * 2.0**-23 - 127.0


def rough_exp2(pack: Vector) -> Real:
    """To 0.3%, for arguments between −126 and 127."""
    builder, part = pack.builder, pack - floor(pack)
    scaled = (pack + 127.0 - 0.343 * part * (1.0 - part)) * 2.0**23
    bits = builder.fptosi(single(scaled).value, pack.vector(_INT32))
    return Vector(builder, builder.bitcast(bits, pack.vector(_SINGLE)))


def bits(mask: Vector) -> Any:
    """An LLVM integer whose bit i is lane i."""
    return mask.builder.zext(
        mask.builder.bitcast(mask.value, ir.IntType(mask.value.type.count)), _INT64
    )


def flag(builder: Any, width: int, flags: Any, bit: int) -> Vector:
    """One bit of an LLVM integer, as a truth value in every lane."""
    is_set = builder.icmp_unsigned("!=", builder.and_(flags, _INT64(int(bit))), _INT64(0))
    every = builder.sext(is_set, ir.IntType(width))
    return Vector(builder, builder.bitcast(every, ir.VectorType(ir.IntType(1), width)))


def if_any(mask: Vector, work: Callable[[], Sequence[Real]], usual: Sequence[Real]) -> list[Real]:
    """`work()` in the lanes of the mask, and `usual` elsewhere. It is skipped if none is set."""
    builder, before = mask.builder, mask.builder.block
    with builder.if_then(builder.icmp_unsigned("!=", bits(mask), _INT64(0))):
        pairs = zip(work(), usual, strict=True)
        found = [where(mask, Vector(builder, _as(old.value.type, new)), old) for new, old in pairs]
        inside = builder.block
    merged = [builder.phi(old.value.type) for old in usual]
    for node, new, old in zip(merged, found, usual, strict=True):
        node.add_incoming(new.value, inside)
        node.add_incoming(old.value, before)
    return [Vector(builder, node) for node in merged]


class Table:
    """Rows of numbers that all lanes share, of which there is at least one."""

    def __init__(self, builder: Any, width: int, address: Any, rows: Any, columns: int) -> None:
        self._builder, self._rows, self._columns = builder, rows, columns
        self._double, self._zeros = (
            ir.VectorType(_DOUBLE, width),
            ir.VectorType(_INT32, width)(None),
        )
        self._first = builder.inttoptr(address, _DOUBLE.as_pointer())

    def _row(self, index: Any) -> list[Vector]:
        builder, found = self._builder, []
        for column in range(self._columns):
            place = builder.add(builder.mul(index, _INT64(self._columns)), _INT64(column))
            number = builder.load(builder.gep(self._first, [place]))
            one = builder.insert_element(self._double(ir.Undefined), number, _INT32(0))
            found.append(Vector(builder, builder.shuffle_vector(one, one, self._zeros)))
        return found

    def last(self) -> list[Vector]:
        return self._row(self._builder.sub(self._rows, _INT64(1)))

    def sum(self, terms: Callable[..., Sequence[Vector]]) -> list[Real]:
        """The sums of `terms(*row)` over the rows."""
        builder, first = self._builder, terms(*self._row(_INT64(0)))
        totals = [cgutils.alloca_once_value(builder, term.value) for term in first]
        with cgutils.for_range(builder, self._rows, start=_INT64(1)) as loop:
            for total, term in zip(totals, terms(*self._row(loop.index)), strict=True):
                builder.store((Vector(builder, builder.load(total)) + term).value, total)
        return [Vector(builder, builder.load(total)) for total in totals]


def vector_fields(
    builder: Any, width: int, address: Any, offsets: Mapping[str, int], absent: Collection[str]
) -> Any:
    """The State at an address, with packs of its first lanes for fields; or 0.0 if `absent`."""
    kind = ir.VectorType(_DOUBLE, width)
    memory = builder.inttoptr(address, ir.IntType(8).as_pointer())

    def row(name: str) -> Any:
        return builder.bitcast(builder.gep(memory, [_INT64(offsets[name])]), kind.as_pointer())

    class Fields:
        def __getattr__(self, name: str) -> Real:
            return (
                0.0
                if name in absent
                else Vector(builder, builder.load(row(name), align=8 * min(width, 8)))
            )

        def __setattr__(self, name: str, number: Real) -> None:
            if name not in absent:
                builder.store(_as(kind, number), row(name), align=8 * min(width, 8))

    return Fields()
