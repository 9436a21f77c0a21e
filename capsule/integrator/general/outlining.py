"""Compile a long piece of arithmetic once, and call it at each stage of a step.

Twelve copies of it would take long to compile, and would not fit into the CPU's cache.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir

from capsule.integrator.common.simd import INT64, Real, Vector, as_llvm

Work = Callable[[Sequence[Vector], Sequence[Vector]], Sequence[Real]]


def _store(builder: Any, memory: Any, numbers: Sequence[Real]) -> None:
    for place, number in enumerate(numbers):
        builder.store(as_llvm(memory.type.pointee, number), builder.gep(memory, [INT64(place)]))


def _load(builder: Any, memory: Any, count: int) -> list[Vector]:
    places = (builder.gep(memory, [INT64(place)]) for place in range(count))
    return [Vector(builder, builder.load(place)) for place in places]


def outlined(
    work: Work, fixed: Sequence[Vector], inputs: int, outputs: int
) -> Callable[[Sequence[Vector]], list[Vector]]:
    """Compile ``work(fixed, varying)``, and return a function of `varying` that calls it."""
    builder, kind = fixed[0].builder, fixed[0].value.type
    signature = ir.FunctionType(ir.VoidType(), [kind.as_pointer()] * 3)
    function = ir.Function(builder.module, signature, builder.module.get_unique_name("rates"))
    function.linkage = "internal"
    function.attributes.add("noinline")
    inside = ir.IRBuilder(function.append_basic_block())
    given = map(_load, [inside] * 2, function.args, (len(fixed), inputs))
    _store(inside, function.args[2], work(*given))
    inside.ret_void()

    with builder.goto_entry_block():
        memory = [builder.alloca(kind, count) for count in (len(fixed), inputs, outputs)]
    _store(builder, memory[0], fixed)

    def call(varying: Sequence[Vector]) -> list[Vector]:
        _store(builder, memory[1], varying)
        builder.call(function, memory)
        return _load(builder, memory[2], outputs)

    return call
