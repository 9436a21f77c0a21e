"""Links: values that a formula computes from other values of the same grid cell.

A link holds its formula in postfix order, so that it can be kept in a store and evaluated on
arrays with a small stack machine, without parsing or executing the user's text.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweeps.variables import Arrays

# Numbers in SI, names and operators, in postfix order: "2 * a1" is (2.0, "a1", "*").
Steps = tuple[float | str, ...]

# The functions of `[equations]`, beside sqrt, which is a power. The step for sin is "sin()".
FUNCTIONS = ("sin", "cos", "tan", "exp", "log", "tanh", "abs")
OPERATIONS: Any = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
OPERATIONS |= {f"{name}()": getattr(np, name) for name in FUNCTIONS}


def arity(step: float | str) -> int:
    """The number of values that a step works on, which is 0 for a number or a name."""
    return OPERATIONS[step].nin if step in OPERATIONS else 0


def evaluate(steps: Steps, values: Mapping[str, Any], operations: Any = OPERATIONS) -> Any:
    """Carry out some steps. The result is NaN or infinite where it has no value."""
    stack: list[Any] = []
    with np.errstate(all="ignore"):
        for step in steps:
            if count := arity(step):
                stack[-count:] = [operations[step](*stack[-count:])]
            else:
                stack.append(values[step] if isinstance(step, str) else step)
    return stack[0]


@dataclass(frozen=True)
class Link:
    """A parameter or variable that is given by a formula, whose units have been checked.

    Attributes
    ----------
    name : str
        The parameter or variable.
    formula : str
        The formula as the user wrote it, for messages and metadata.
    steps : tuple
        The formula in postfix order, which is what is evaluated.
    dims : tuple of str
        The dimensions of the grid along which the value varies.
    follows : bool
        Whether the formula depends on a parameter that the measure supplies, such as the one that
        it searches along. The link then has no single value in a grid cell, and no `dims`. Any
        other link without `dims` is among the fixed values of the grid.
    """

    name: str
    formula: str
    steps: Steps
    dims: tuple[str, ...] = ()
    follows: bool = False

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Link":
        """Rebuild a link from the form that a store keeps."""
        nested: dict[str, Any] = {key: tuple(data[key]) for key in ("steps", "dims")}
        return cls(**(data | nested))

    @property
    def inputs(self) -> list[str]:
        """The names that stand in the formula, each once."""
        names = (step for step in self.steps if isinstance(step, str) and step not in OPERATIONS)
        return list(dict.fromkeys(names))

    def __str__(self) -> str:
        return f'{self.name} = "{self.formula}"'

    def __call__(self, values: Mapping[str, Any]) -> np.ndarray:
        """Evaluate the formula. The result is NaN or infinite where it has no value."""
        return np.asarray(evaluate(self.steps, values), dtype=float)


def with_links(values: Arrays, links: Iterable[Link]) -> Arrays:
    """Add the values of `links` to a copy of `values`. A link may name those before it."""
    values = dict(values)
    for link in links:
        values[link.name] = link(values)
    return values
