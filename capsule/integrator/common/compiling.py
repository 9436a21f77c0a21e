"""Decorators with which numba compiles the integrators' helper functions, and a test for Ctrl-C.

A kernel, such as an integrator, is one entry function that Python calls (see `cache.cached`)
together with the many helper functions that it uses, called its parts. The parts here work on
ordinary numbers, not on SIMD vectors. One that is marked `compiled` or `inlined` can only be called
from compiled code, which shortens compiling. One that is marked `jitable` also remains a Python
function.

Compiled code allocates no memory and has no nested functions or comprehensions. A division by zero
gives an infinity or NaN, as it does in NumPy. Long loops call `stop_requested(stop)`, where `stop`
is the address of a byte that `interrupts.interruptibly` sets on Ctrl-C. See docs/integrator.md.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic, register_jitable

from capsule.integrator.common.numba_internals import compiler_options

_PartFunction = TypeVar("_PartFunction", bound=Callable[..., Any])

# numba compiles a function once more for each whole-number constant that it is called with, unless
# the constant is wrapped in this.
plain_int: Any = np.int64

# The options of numba for a part. It gets no wrapper for Python or C, and `entry=False` leaves its
# optimisation until it is linked into an entry function.
PART_OPTIONS: Any = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    **compiler_options(entry=False),
}


def compiled(function: _PartFunction) -> _PartFunction:
    """Compile a function that only compiled code calls."""
    return njit(**PART_OPTIONS)(function)


def inlined(function: _PartFunction) -> _PartFunction:
    """Compile a function into each of its compiled callers, to save the cost of a call."""
    return njit(forceinline=True, **PART_OPTIONS)(function)


def jitable(function: _PartFunction) -> _PartFunction:
    """Let compiled code call a function of plain arithmetic, which stays usable in Python.

    The same source then serves for floats in compiled code, and for SIMD vectors or NumPy arrays.
    """
    return register_jitable(**PART_OPTIONS)(function)


def emit_stop_check(builder: Any, stop: Any) -> Any:
    """Write the LLVM instructions that read the flag of `interrupts.interruptibly`."""
    byte = ir.IntType(8)
    # An atomic load is made every time. LLVM would move an ordinary one out of the loop.
    flag = builder.load_atomic(builder.inttoptr(stop, byte.as_pointer()), "monotonic", 1)
    return builder.icmp_unsigned("!=", flag, byte(0))


def _stop_requested(typing_context: Any, stop: Any) -> Any:
    """Give numba the signature of `stop_requested`, and the function that writes its code."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit_stop_check(builder, arguments[0])

    return types.boolean(types.int64), emit


# In compiled code, `stop_requested(stop)` is true once the user has pressed Ctrl-C.
stop_requested: Any = intrinsic(_stop_requested)
