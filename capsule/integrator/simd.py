"""A numba type for a pack of float64 lanes, with the arithmetic of a scalar.

LLVM's loop vectoriser gives up silently when a loop body grows, and it treats the last few
iterations differently from the rest. A pack is an LLVM vector instead, so every lane meets the same
instructions by construction. That is what makes a cell's result independent of its neighbours.
LLVM splits a pack into whatever registers the CPU has.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from capsule.integrator.state import LANES

Pack = Any  # LANES floats; exists in compiled code only
Mask = Any  # LANES booleans

_Function = TypeVar("_Function", bound=Callable[..., Any])
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(1), LANES)
_pack, _mask = (type(name, (types.Type,), {})(name) for name in ("Pack", "Mask"))
register_model(type(_pack))(lambda manager, t: models.PrimitiveModel(manager, t, _VECTOR))
register_model(type(_mask))(lambda manager, t: models.PrimitiveModel(manager, t, _BITS))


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
    """Compile a part of the kernel that works on packs, which must stay in registers."""
    return njit(forceinline=True, **_OPTIONS)(function)


def _operation(emit: Callable[..., Any], result: Any, count: int) -> Any:
    """Wrap an LLVM emitter as a function of packs. Scalar arguments are copied to every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def spread(value: Any, kind: Any) -> Any:
            if kind in (_pack, _mask):
                return value
            value = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

        return emit(builder, *map(spread, values, signature.args))

    typers: dict[int, Callable[..., Any]] = {
        1: lambda typing, a: (result(a), generate),
        2: lambda typing, a, b: (result(a, b), generate),
        3: lambda typing, a, b, c: (result(a, b, c), generate),
    }
    return intrinsic(typers[count])


def _builtin(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, values)

    return emit


def _arithmetic(name: str) -> Callable[..., Any]:
    # "contract" allows fused multiply-add and nothing else: no reordering, and NaN stays NaN.
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


def _choice(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b)


def _overload_binary(function: Any, emit: Callable[..., Any], result: Any) -> None:
    operation = _operation(emit, result, 2)

    @overload(function, jit_options={"forceinline": True})
    def choose(a, b):  # type: ignore[no-untyped-def]  # numba matches this against the lambda
        return (lambda a, b: operation(a, b)) if {a, b} & {_pack, _mask} else None


for _function, _emit, _result in (
    (operator.add, _arithmetic("fadd"), _pack),
    (operator.sub, _arithmetic("fsub"), _pack),
    (operator.mul, _arithmetic("fmul"), _pack),
    (operator.truediv, _arithmetic("fdiv"), _pack),
    (operator.lt, _comparison("<"), _mask),
    (operator.le, _comparison("<="), _mask),
    (operator.gt, _comparison(">"), _mask),
    (operator.ge, _comparison(">="), _mask),
    (operator.and_, ir.IRBuilder.and_, _mask),
    (operator.or_, ir.IRBuilder.or_, _mask),
):
    _overload_binary(_function, _emit, _result)

spread = _operation(lambda builder, a: a, _pack, 1)
absolute = _operation(_builtin("fabs"), _pack, 1)
nearest = _operation(_builtin("rint"), _pack, 1)
sqrt = _operation(_builtin("sqrt"), _pack, 1)
where = _operation(ir.IRBuilder.select, _pack, 3)
# Where either argument is NaN, these two return the second.
minimum = _operation(_choice("<"), _pack, 2)
maximum = _operation(_choice(">"), _pack, 2)
# Bit i of the result is lane i of the mask.
bits = _operation(
    lambda builder, mask: builder.zext(builder.bitcast(mask, ir.IntType(LANES)), ir.IntType(64)),
    types.int64,
    1,
)


def _address(context: Any, builder: Any, kind: Any, row: Any) -> Any:
    return builder.bitcast(
        context.make_array(kind)(context, builder, row).data, _VECTOR.as_pointer()
    )


def _load(typing: Any, row: Any) -> Any:
    """Read a contiguous array of LANES floats as a pack."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, row, values[0]), align=8)

    return _pack(row), generate


def _store(typing: Any, row: Any, pack: Any) -> Any:
    """Write a pack to a contiguous array of LANES floats."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[1], _address(context, builder, row, values[0]), align=8)
        return context.get_dummy_value()

    return types.none(row, _pack), generate


load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
