"""Values that are worked out from other values of the same cell."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweeps.variables import Arrays

Steps = tuple[float | str, ...]  # numbers in SI, names and operators, in postfix order

_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


@dataclass(frozen=True)
class Link:
    """A name and its formula, whose units have been checked.

    `dims` are the dimensions along which it varies. Without any it is among the fixed values of
    the grid, unless it `follows` something that the measure supplies, and so has no one value.
    """

    name: str
    formula: str
    steps: Steps
    dims: tuple[str, ...] = ()
    follows: bool = False

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Link":
        nested: dict[str, Any] = {key: tuple(data[key]) for key in ("steps", "dims")}
        return cls(**(data | nested))

    @property
    def inputs(self) -> list[str]:
        names = (step for step in self.steps if isinstance(step, str) and step not in _OPERATIONS)
        return list(dict.fromkeys(names))

    def __str__(self) -> str:
        return f'{self.name} = "{self.formula}"'

    def __call__(self, values: Mapping[str, Any]) -> np.ndarray:
        """The value in each cell. It is not finite where the formula has none."""
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self.steps:
                if not isinstance(step, str):
                    stack.append(step)
                elif step in _OPERATIONS:
                    stack[-2:] = [_OPERATIONS[step](*stack[-2:])]
                else:
                    stack.append(values[step])
        return np.asarray(stack[0], dtype=float)


def with_links(values: Arrays, links: Iterable[Link]) -> Arrays:
    """`values` and those of `links`, each of which may name the ones before it."""
    values = dict(values)
    for link in links:
        values[link.name] = link(values)
    return values
