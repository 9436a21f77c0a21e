"""Runs whose linked parameters follow when a measure changes what they are linked to.

A search knows only `Run.take` and `Run.replace`. With these it can go along a variable of the
user's, or along a parameter that others are tied to, and need not know.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from capsule import PhysicalRun, ScaledRun
from capsule.runs import Run
from sweeps.variables import Arrays


@dataclass(frozen=True, kw_only=True, eq=False)
class _Following(Run):
    leading: frozenset[str]  # the names that the measure changes
    follow: Callable[[Arrays], Arrays]  # from all values to those that depend on them
    others: Arrays  # the values that are no fields of a run

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(super().shape, *map(np.shape, self.others.values()))

    def _with(self, values: dict[str, Any]) -> Self:
        others = {name: values.pop(name, held) for name, held in self.others.items()}
        return replace(self, **values, others=others)

    def replace(self, /, **changes: Any) -> Self:
        if not self.leading.isdisjoint(changes):
            changes = self.follow(self.numbers() | self.others | changes) | changes
        return self._with(changes)

    def take(self, index: Any = slice(None)) -> Self:
        shape, values = self.shape, self.numbers() | self.others
        return self._with({k: np.broadcast_to(v, shape).flat[index] for k, v in values.items()})


@dataclass(frozen=True, kw_only=True, eq=False)
class FollowingScaledRun(_Following, ScaledRun):
    pass


@dataclass(frozen=True, kw_only=True, eq=False)
class FollowingPhysicalRun(_Following, PhysicalRun):
    pass
