"""Turn the formulas of a user's own equations into a model for the general kernel.

Each equation is kept as a `Link`, whose name is the state variable and whose steps give its rate.
The steps are carried out on the kernel's SIMD vectors, which compiles them.
"""

import hashlib
import operator
from functools import lru_cache
from pathlib import Path
from typing import Any

from capsule.models.formulas import Formulas
from sweeps.plan.links import OPERATIONS, Link, Steps, arity, evaluate

# The steps that stand for the flow at the present moment. No name of a user's begins with "@".
TIME, SHEAR, ELASTIC = "@time", "@shear", "@elastic"
# It keeps χ⁻¹ = E/G finite in a fluid at rest, so that its product with the shear rate is right.
_LEAST_SHEAR = 1e-150
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_SOURCES = b"".join(
    Path(__file__).with_name(f"{n}.py").read_bytes() for n in ("equations", "links")
)


def _without_constants(steps: Steps, changing: set[str], constants: dict[Steps, str]) -> Steps:
    """Replace each part of a formula that never changes by a name, and enter it in `constants`."""

    def named(part: Steps) -> Steps:
        if changing.intersection(part) or not any(isinstance(step, str) for step in part):
            return part
        return (constants.setdefault(part, f"@{len(constants)}"),)

    stack: list[Steps] = []
    for step in steps:
        operands = [stack.pop() for _ in range(arity(step))][::-1]
        if any(map(changing.intersection, operands)):
            operands = [*map(named, operands)]
        stack.append((*sum(operands, ()), step))
    return named(stack[0])


@lru_cache(maxsize=16)
def model_of(equations: tuple[Link, ...]) -> Formulas:
    """The model with these equations, of which those for theta and phi come first."""
    variables = [equation.name for equation in equations]
    parts: dict[Steps, str] = {}
    changing = {*variables, TIME, SHEAR, ELASTIC}
    formulas = [_without_constants(equation.steps, changing, parts) for equation in equations]

    def constants(values: dict[str, Any]) -> dict[str, Any]:
        return {name: evaluate(steps, values) for steps, name in parts.items()}

    def rates(y: Any, c: Any, now: Any, xp: Any) -> list[Any]:
        values = dict(zip(variables, y, strict=True)) | vars(c)
        values |= {TIME: now.time, SHEAR: now.shear + _LEAST_SHEAR, ELASTIC: now.elastic}
        functions = {name: getattr(xp, name[:-2], abs) for name in OPERATIONS if arity(name) == 1}
        operations = _ARITHMETIC | {"^": xp.power} | functions
        return [evaluate(steps, values, operations) for steps in formulas]

    key = repr(formulas) + hashlib.sha256(_SOURCES).hexdigest()
    return Formulas(variables, rates, constants, key)
