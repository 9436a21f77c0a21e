"""The plan: a sweep as tasks and stores see it, resolved to numbers and already checked.

A `Plan` consists of the `Settings` that hold for all grid cells, the `Grid` of parameter values and
any shear table. `Plan.run` turns some of its grid cells into a run that `capsule` can integrate.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from capsule import PhysicalRun, ScaledRun, ShearTable, Waveform
from capsule.models import choose
from capsule.models.base import Model
from capsule.runs import Run
from sweeps.errors import SweepError
from sweeps.plan.equations import model_of
from sweeps.plan.following import FollowingPhysicalRun, FollowingScaledRun
from sweeps.plan.grid import Grid
from sweeps.plan.links import Link, with_links
from sweeps.plan.measurements import Measurements
from sweeps.plan.parameters import PARAMETERS, Parameter, variable
from sweeps.variables import Arrays

SPECIMEN = "specimen_number"  # the first dimension of the grid, if each specimen has its own fit


@dataclass(frozen=True)
class SearchInterval:
    """The parameter along which a boundary is sought, between which ends, and how finely."""

    along: str
    start: float
    stop: float
    resolution: float


@dataclass(frozen=True)
class Settings:
    """What holds for all grid cells. Most fields are the keys of the same name in a sweep file."""

    model: str
    clock: str
    measure: str
    physical: bool  # whether the parameters are in laboratory units, and not scaled
    tolerance: float
    max_steps: int
    observables: tuple[str, ...]
    waveform: Waveform
    boundary: SearchInterval | None
    max_turns: int = 2**15
    measurements: Measurements | None = None
    variables: tuple[tuple[str, str], ...] = ()  # the user's own names, each with its unit
    links: tuple[Link, ...] = ()  # each comes after the links that its formula names
    tilted: bool = False  # whether the sweep gives tilt0, so that the axis may leave the plane
    equations: tuple[Link, ...] = ()  # the user's own, each named after its state variable
    # In a fit, the name of each value that is known with an error, its standard deviation, and
    # whether that is a share of the value. The value itself is fixed, or is a condition.
    uncertain: tuple[tuple[str, float, bool], ...] = ()

    @property
    def physics(self) -> Model:
        """The model, which declares its parameters, its results and what it can be used for."""
        return model_of(self.equations) if self.equations else choose(self.model, self.tilted)

    def parameter(self, name: str) -> Parameter:
        """The description of a parameter, or of a variable of the user's."""
        units = dict([(SPECIMEN, "1"), *self.variables])
        found = variable(name, units[name]) if name in units else PARAMETERS[name]
        return replace(found, formula=next((k.formula for k in self.links if k.name == name), ""))

    def check(self, link: Link, cells: Arrays) -> None:
        """Refuse linked values that are not finite or out of range, and say where they arise."""
        values = cells[link.name]
        parameter = self.parameter(link.name)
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
        """Evaluate and check the links that depend on the parameters that the measure supplies."""
        links = [link for link in self.links if link.follows]
        cells = with_links(cells, links)
        for link in links:
            self.check(link, cells)
        return {link.name: cells[link.name] for link in links}

    def to_json(self) -> dict[str, Any]:
        """The settings in the form that a store keeps."""
        data = json.loads(json.dumps(asdict(replace(self, measurements=None))))
        data["measurements"] = self.measurements and self.measurements.to_json()
        for name in (name for name in ("tilted", "equations", "uncertain") if not data[name]):
            del data[name]  # so that releases without this field can still open the store
        return data

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Settings":
        """The reverse of `to_json`. Fields that an older store lacks get their defaults."""
        nested: dict[str, Any] = {
            "observables": tuple(data["observables"]),
            "waveform": Waveform(**data["waveform"]),
            "boundary": data["boundary"] and SearchInterval(**data["boundary"]),
            "measurements": (held := data.get("measurements")) and Measurements.from_json(held),
            "variables": tuple(map(tuple, data.get("variables", ()))),
            "uncertain": tuple(map(tuple, data.get("uncertain", ()))),
            "links": tuple(map(Link.from_json, data.get("links", ()))),
            "equations": tuple(map(Link.from_json, data.get("equations", ()))),
        }
        return cls(**(data | nested))


def settings_in(attrs: Mapping[str, Any]) -> Settings | None:
    """The settings in the attributes of a Dataset of results, unless it has lost them."""
    layout = attrs.get("layout")
    return Settings.from_json(json.loads(layout)["settings"]) if layout else None


@dataclass(frozen=True, eq=False)
class Plan:
    """All that is needed to compute a sweep, or a part of one."""

    settings: Settings
    grid: Grid
    table: ShearTable | None

    def __post_init__(self) -> None:
        # The store keeps the links with the settings. Hand those that vary to the grid.
        links = tuple(link for link in self.settings.links if link.dims)
        object.__setattr__(self, "grid", replace(self.grid, links=links))

    def select(self, index: Sequence[Any]) -> "Plan":
        """The plan of a part of the grid: a slice or a list of positions in each dimension."""
        return replace(self, grid=self.grid.select(index))

    def run(self, cells: Arrays) -> Run:
        """The run of some grid cells. `cells` must include what the measure supplies."""
        settings = self.settings
        for link in self.grid.links:
            settings.check(link, cells)
        # If a formula names what the measure varies, the run must recompute it at each change.
        following = settings.follow(cells)
        cells = cells | following
        fields: dict[str, Any] = {
            name: values for name, values in cells.items() if settings.parameter(name).is_run_field
        }
        fields.pop("shear_stress", None)  # A link has made the shear rate of it.
        extra_values = {name: values for name, values in cells.items() if name not in fields}
        for name in ("model", "waveform", "tolerance", "max_steps"):
            fields[name] = getattr(settings, name)
        fields |= {"shear_table": self.table} if settings.physical else {"clock": settings.clock}
        if settings.equations:  # They may name the user's variables, which only such a run holds.
            fields["model"] = settings.physics
        elif not following:
            return (PhysicalRun if settings.physical else ScaledRun)(**fields)
        supplied = frozenset(cells).difference(self.grid.names, following)
        kind = FollowingPhysicalRun if settings.physical else FollowingScaledRun
        return kind(**fields, supplied=supplied, follow=settings.follow, extra_values=extra_values)
