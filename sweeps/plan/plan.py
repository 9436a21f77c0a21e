"""A sweep as tasks and stores see it: all resolved to numbers, and checked before it got here."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from capsule import PhysicalRun, ScaledRun, ShearTable, Waveform
from capsule.runs import Run
from sweeps.plan.grid import Grid
from sweeps.plan.parameters import PARAMETERS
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

    def to_json(self) -> dict[str, Any]:
        return json.loads(json.dumps(asdict(self)))

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Settings":
        nested: dict[str, Any] = {
            "observables": tuple(data["observables"]),
            "waveform": Waveform(**data["waveform"]),
            "boundary": data["boundary"] and Interval(**data["boundary"]),
        }
        return cls(**(data | nested))


@dataclass(frozen=True, eq=False)
class Plan:
    settings: Settings
    grid: Grid
    table: ShearTable | None

    def select(self, index: Sequence[Any]) -> "Plan":
        return replace(self, grid=self.grid.select(index))

    def run(self, cells: Arrays) -> Run:
        """The physics of some cells."""
        s = self.settings
        fields: dict[str, Any] = {k: v for k, v in cells.items() if PARAMETERS[k].group != "peak"}
        fields |= {
            name: getattr(s, name) for name in ("model", "waveform", "tolerance", "max_steps")
        }
        if s.physical:
            return PhysicalRun(**fields, shear_table=self.table)
        return ScaledRun(**fields, clock=s.clock)  # type: ignore[arg-type]
