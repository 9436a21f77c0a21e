"""Packs of lanes, whose arithmetic is written down as LLVM vector instructions as it happens.

A step is ordinary Python on packs. It runs once, when a loop is compiled, so its own loops unroll,
its choices cost nothing, and terms that are a plain 0.0 vanish.

LLVM's loop vectoriser gives up silently when a loop body grows, and it treats the last few
iterations differently from the rest. Here every lane meets the same instructions by construction.
That is what makes a cell's result independent of its neighbours. LLVM splits a pack into whatever
registers the CPU has.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import njit
from numba.core import cgutils
from numba.extending import overload, register_jitable

from capsule.integrator.state import LANES, OFFSETS, Real

_Function = TypeVar("_Function", bound=Callable[..., Any])
_DOUBLE, _SINGLE = (ir.VectorType(kind(), LANES) for kind in (ir.DoubleType, ir.FloatType))
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_INTEGERS = ir.VectorType(_INT32, LANES)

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


def twofold(function: _Function) -> _Function:
    """Mark plain arithmetic that serves both for packs and for one lane."""
    return register_jitable(**_OPTIONS)(function)


def _is(value: Real, number: float) -> bool:
    return not isinstance(value, Pack) and value == number


class Pack:
    """LANES numbers, or truth values. Where precisions meet, the result is single."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def __add__(self, other: Real) -> Real:
        return self if _is(other, 0) else _arithmetic("fadd", self, other)

    def __sub__(self, other: Real) -> Real:
        return self if _is(other, 0) else _arithmetic("fsub", self, other)

    def __rsub__(self, other: Real) -> Real:
        return -self if _is(other, 0) else _arithmetic("fsub", other, self)

    def __mul__(self, other: Real) -> Real:
        return 0.0 if _is(other, 0) else self if _is(other, 1) else _arithmetic("fmul", self, other)

    def __truediv__(self, other: Real) -> Real:
        return _arithmetic("fdiv", self, other)

    def __rtruediv__(self, other: Real) -> Real:
        return _arithmetic("fdiv", other, self)

    def __neg__(self) -> Real:
        return Pack(self.builder, self.builder.fneg(self.value))

    def __abs__(self) -> Real:
        return _builtin("fabs", self)

    def __lt__(self, other: Real) -> Real:
        return _apply(lambda builder, a, b: builder.fcmp_ordered("<", a, b), self, other)

    def __le__(self, other: Real) -> Real:
        return _apply(lambda builder, a, b: builder.fcmp_ordered("<=", a, b), self, other)

    def __gt__(self, other: Real) -> Real:
        return Pack.__lt__(other, self)

    def __ge__(self, other: Real) -> Real:
        return Pack.__le__(other, self)

    def __and__(self, other: Real) -> Real:
        return Pack(self.builder, self.builder.and_(self.value, other.value))

    def __or__(self, other: Real) -> Real:
        return Pack(self.builder, self.builder.or_(self.value, other.value))

    def __invert__(self) -> Real:
        return Pack(self.builder, self.builder.not_(self.value))

    def __bool__(self) -> bool:
        raise TypeError("lanes differ; use `where`")

    __radd__, __rmul__ = __add__, __mul__


def _as(kind: Any, number: Real) -> Any:
    if not isinstance(number, Pack):
        return kind([float(number)] * LANES)
    if number.value.type == kind:
        return number.value
    return (number.builder.fptrunc if kind == _SINGLE else number.builder.fpext)(number.value, kind)


def _apply(emit: Callable[..., Any], *numbers: Real) -> Pack:
    packs = [number for number in numbers if isinstance(number, Pack)]
    kind = _SINGLE if any(pack.value.type == _SINGLE for pack in packs) else _DOUBLE
    return Pack(packs[0].builder, emit(packs[0].builder, *(_as(kind, n) for n in numbers)))


def _arithmetic(name: str, *numbers: Real) -> Pack:
    # "contract" allows fused multiply-add and nothing else: no reordering, and NaN stays NaN.
    return _apply(lambda builder, *ab: getattr(builder, name)(*ab, flags=("contract",)), *numbers)


def _builtin(name: str, pack: Pack) -> Pack:
    kind = pack.value.type
    symbol = f"llvm.{name}.v{LANES}f{32 if kind == _SINGLE else 64}"
    signature = ir.FunctionType(kind, [kind])
    function = cgutils.get_or_insert_function(pack.builder.module, signature, symbol)
    return Pack(pack.builder, pack.builder.call(function, [pack.value]))


def single(number: Real) -> Real:
    """Half the digits, at twice the speed."""
    return Pack(number.builder, _as(_SINGLE, number)) if isinstance(number, Pack) else number


def double(number: Real) -> Real:
    return Pack(number.builder, _as(_DOUBLE, number)) if isinstance(number, Pack) else number


def nearest(number: Real) -> Real:
    return _builtin("rint", number)


overload(nearest, jit_options=_OPTIONS)(lambda number: lambda number: np.rint(number))


def floor(pack: Real) -> Real:
    return _builtin("floor", pack)


def sqrt(pack: Real) -> Real:
    return _builtin("sqrt", pack)


def where(mask: Pack, yes: Real, no: Real) -> Real:
    if not isinstance(yes, Pack) and not isinstance(no, Pack):
        yes = Pack(mask.builder, _as(_DOUBLE, yes))
    return _apply(lambda builder, a, b: builder.select(mask.value, a, b), yes, no)


def minimum(a: Real, b: Real) -> Real:
    """Where either is NaN, this and `maximum` return the second."""
    return where(a < b, a, b)


def maximum(a: Real, b: Real) -> Real:
    return where(a > b, a, b)


def rough_log2(pack: Pack) -> Real:
    """Read off the bits of a positive number: right at powers of 2, and linear in between."""
    builder = pack.builder
    bits = builder.sitofp(builder.bitcast(_as(_SINGLE, pack), _INTEGERS), _SINGLE)
    return Pack(builder, bits) * 2.0**-23 - 127.0


def rough_exp2(pack: Pack) -> Real:
    """To 0.3%, for arguments between −126 and 127."""
    builder, part = pack.builder, pack - floor(pack)
    scaled = (pack + 127.0 - 0.343 * part * (1.0 - part)) * 2.0**23
    return Pack(builder, builder.bitcast(builder.fptosi(_as(_SINGLE, scaled), _INTEGERS), _SINGLE))


def bits(mask: Pack) -> Any:
    """An LLVM integer whose bit i is lane i."""
    return mask.builder.zext(mask.builder.bitcast(mask.value, ir.IntType(LANES)), _INT64)


def flag(builder: Any, flags: Any, bit: int) -> Pack:
    """One bit of an LLVM integer, as a truth value in every lane."""
    is_set = builder.icmp_unsigned("!=", builder.and_(flags, _INT64(int(bit))), _INT64(0))
    every = builder.sext(is_set, ir.IntType(LANES))
    return Pack(builder, builder.bitcast(every, ir.VectorType(ir.IntType(1), LANES)))


def if_any(mask: Pack, work: Callable[[], Sequence[Real]], usual: Sequence[Real]) -> list[Real]:
    """`work()` in the lanes of the mask, and `usual` elsewhere. It is skipped if none is set."""
    builder, before = mask.builder, mask.builder.block
    with builder.if_then(builder.icmp_unsigned("!=", bits(mask), _INT64(0))):
        pairs = zip(work(), usual, strict=True)
        found = [where(mask, Pack(builder, _as(old.value.type, new)), old) for new, old in pairs]
        inside = builder.block
    merged = [builder.phi(old.value.type) for old in usual]
    for node, new, old in zip(merged, found, usual, strict=True):
        node.add_incoming(new.value, inside)
        node.add_incoming(old.value, before)
    return [Pack(builder, node) for node in merged]


class Table:
    """Rows of numbers that all lanes share, of which there is at least one."""

    def __init__(self, builder: Any, address: Any, rows: Any, columns: int) -> None:
        self._builder, self._rows, self._columns = builder, rows, columns
        self._first = builder.inttoptr(address, ir.DoubleType().as_pointer())

    def _row(self, index: Any) -> list[Pack]:
        builder, found = self._builder, []
        for column in range(self._columns):
            place = builder.add(builder.mul(index, _INT64(self._columns)), _INT64(column))
            number = builder.load(builder.gep(self._first, [place]))
            one = builder.insert_element(_DOUBLE(ir.Undefined), number, _INT32(0))
            found.append(Pack(builder, builder.shuffle_vector(one, one, _INTEGERS(None))))
        return found

    def last(self) -> list[Pack]:
        return self._row(self._builder.sub(self._rows, _INT64(1)))

    def sum(self, terms: Callable[..., Sequence[Pack]]) -> list[Real]:
        """The sums of `terms(*row)` over the rows."""
        builder, first = self._builder, terms(*self._row(_INT64(0)))
        totals = [cgutils.alloca_once_value(builder, term.value) for term in first]
        with cgutils.for_range(builder, self._rows, start=_INT64(1)) as loop:
            for total, term in zip(totals, terms(*self._row(loop.index)), strict=True):
                builder.store((Pack(builder, builder.load(total)) + term).value, total)
        return [Pack(builder, builder.load(total)) for total in totals]


def packs(builder: Any, address: Any, absent: Collection[str]) -> Any:
    """The State at an address, with packs for fields. Those that are `absent` are a plain 0.0."""
    memory = builder.inttoptr(address, ir.IntType(8).as_pointer())

    def row(name: str) -> Any:
        return builder.bitcast(builder.gep(memory, [_INT64(OFFSETS[name])]), _DOUBLE.as_pointer())

    class Fields:
        def __getattr__(self, name: str) -> Real:
            return 0.0 if name in absent else Pack(builder, builder.load(row(name), align=64))

        def __setattr__(self, name: str, number: Real) -> None:
            if name not in absent:
                builder.store(_as(_DOUBLE, number), row(name), align=64)

    return Fields()
