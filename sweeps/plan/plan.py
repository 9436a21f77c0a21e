"""A sweep as tasks and stores see it: all resolved to numbers, and checked before it got here."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from capsule import PhysicalRun, ScaledRun, ShearTable, Waveform
from capsule.runs import Run
from sweeps.errors import SweepError
from sweeps.plan.following import FollowingPhysicalRun, FollowingScaledRun
from sweeps.plan.grid import Grid
from sweeps.plan.links import Link, with_links
from sweeps.plan.measurements import Measurements
from sweeps.plan.parameters import PARAMETERS, Parameter, variable
from sweeps.variables import Arrays


@dataclass(frozen=True)
class Interval:
    """Where a boundary is sought."""

    along: str
    start: float
    stop: float
    resolution: float


@dataclass(frozen=True)
class Settings:
    """What holds for all cells."""

    model: str
    clock: str
    measure: str
    physical: bool
    tolerance: float
    max_steps: int
    observables: tuple[str, ...]
    waveform: Waveform
    boundary: Interval | None
    max_turns: int = 2**15  # of a long-time limit
    measurements: Measurements | None = None
    variables: tuple[tuple[str, str], ...] = ()  # the user's own names, each with its unit
    links: tuple[Link, ...] = ()  # each after those that it names

    def parameter(self, name: str) -> Parameter:
        """The description of a parameter, or of a variable of the user's."""
        found = PARAMETERS.get(name) or variable(name, dict(self.variables)[name])
        return replace(found, formula=next((k.formula for k in self.links if k.name == name), ""))

    def check(self, link: Link, cells: Arrays) -> None:
        """Refuse linked values that are not finite or out of range, and say where they arise."""
        values, parameter = cells[link.name], self.parameter(link.name)
        wrong = np.flatnonzero(~parameter.allows(values))
        if wrong.size:
            at = {k: np.broadcast_to(cells[k], values.shape).flat[wrong[0]] for k in link.inputs}
            where = ", ".join(f"{name} = {value:g}" for name, value in at.items())
            value = values.flat[wrong[0]]
            raise SweepError(
                f"{link} is {value:g} at {where}; "
                f"it must be {parameter.allowed if np.isfinite(value) else 'a finite number'}"
            )

    def follow(self, cells: Arrays) -> Arrays:
        """The values that are linked to what the measure supplies."""
        links = [link for link in self.links if link.follows]
        cells = with_links(cells, links)
        for link in links:
            self.check(link, cells)
        return {link.name: cells[link.name] for link in links}

    def to_json(self) -> dict[str, Any]:
        return json.loads(json.dumps(asdict(self)))

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Settings":
        nested: dict[str, Any] = {
            "observables": tuple(data["observables"]),
            "waveform": Waveform(**data["waveform"]),
            "boundary": data["boundary"] and Interval(**data["boundary"]),
            "measurements": (held := data.get("measurements")) and Measurements(**held),
            "variables": tuple(map(tuple, data.get("variables", ()))),
            "links": tuple(map(Link.from_json, data.get("links", ()))),
        }
        return cls(**(data | nested))


@dataclass(frozen=True, eq=False)
class Plan:
    settings: Settings
    grid: Grid
    table: ShearTable | None

    def __post_init__(self) -> None:
        # Links are kept with the settings, so that whoever makes a grid need not know of them.
        links = tuple(link for link in self.settings.links if link.dims)
        object.__setattr__(self, "grid", replace(self.grid, links=links))

    def select(self, index: Sequence[Any]) -> "Plan":
        return replace(self, grid=self.grid.select(index))

    def run(self, cells: Arrays) -> Run:
        """The physics of some cells, which hold what the measure supplies too."""
        s = self.settings
        for link in self.grid.links:
            s.check(link, cells)
        linked = s.follow(cells)
        cells = cells | linked
        others = {k: v for k, v in cells.items() if s.parameter(k).group in ("peak", "variable")}
        fields: dict[str, Any] = {k: v for k, v in cells.items() if k not in others}
        fields |= {
            name: getattr(s, name) for name in ("model", "waveform", "tolerance", "max_steps")
        }
        fields |= {"shear_table": self.table} if s.physical else {"clock": s.clock}
        if not linked:
            return (PhysicalRun if s.physical else ScaledRun)(**fields)
        leading = frozenset(cells).difference(self.grid.names, linked)
        kind = FollowingPhysicalRun if s.physical else FollowingScaledRun
        return kind(**fields, leading=leading, follow=s.follow, others=others)
