"""Runs whose linked parameters are recomputed when a measure changes what they are linked to.

Suppose that a sweep has ``shear_rate = "stress / eta_out"`` and searches for a boundary along
`stress`. The search in `capsule` knows nothing of formulas: it only calls ``run.take`` and
``run.replace(stress=...)``. The runs here override these two methods, so that they carry the user's
variables along and bring `shear_rate` up to date.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from capsule import PhysicalRun, ScaledRun
from capsule.runs import Run
from sweeps.variables import Arrays


@dataclass(frozen=True, kw_only=True, eq=False)
class _FollowingRun(Run):
    supplied: frozenset[str]  # the names whose values the measure sets and changes
    follow: Callable[[Arrays], Arrays]  # takes all values, and gives those linked to `supplied`
    extra_values: Arrays  # the values that are not fields of a run, such as the user's variables

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(super().shape, *map(np.shape, self.extra_values.values()))

    def _all_values(self) -> Arrays:
        return self.numbers() | self.extra_values

    def _with(self, values: dict[str, Any]) -> Self:
        """A copy with these values, each of which is a field or one of the `extra_values`."""
        extra = {name: values.pop(name, held) for name, held in self.extra_values.items()}
        return replace(self, **values, extra_values=extra)

    def replace(self, /, **changes: Any) -> Self:
        """The same run with some values changed, and with those that are linked to them."""
        if not self.supplied.isdisjoint(changes):
            changes = self.follow(self._all_values() | changes) | changes
        return self._with(changes)

    def take(self, index: Any = slice(None)) -> Self:
        """The grid cells at `index` of the flattened run."""
        shape = self.shape
        values = self._all_values()
        return self._with({k: np.broadcast_to(v, shape).flat[index] for k, v in values.items()})


@dataclass(frozen=True, kw_only=True, eq=False)
class FollowingScaledRun(_FollowingRun, ScaledRun):
    """A `ScaledRun` that keeps its links true."""


@dataclass(frozen=True, kw_only=True, eq=False)
class FollowingPhysicalRun(_FollowingRun, PhysicalRun):
    """A `PhysicalRun` that keeps its links true."""
