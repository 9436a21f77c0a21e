"""A checked sweep definition."""

import json
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import BaseModel

from sweeps.definition.planning import build_plan
from sweeps.definition.schema import Definition, parse
from sweeps.definition.values import about
from sweeps.output.files import PathLike
from sweeps.plan.plan import Plan
from sweeps.reading.toml import read_toml

_LONG_LIST = 2000  # longer lists are kept as arrays of the store only, not in its attributes too


def _plain(value: Any) -> Any:
    """A definition's value as JSON has it."""
    if isinstance(value, BaseModel):
        value = {key: item for key, item in value if item is not None}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.generic) or getattr(value, "ndim", None) == 0:
        return value.item()
    if isinstance(value, str | int | float):
        return value
    if not hasattr(value, "__len__"):
        return str(value)
    if len(value) > _LONG_LIST:
        return f"{len(value)} values, held by the store as an array"
    return [_plain(item) for item in value]


class Resolved(NamedTuple):
    """A sweep as the rest of the package takes it. `definition` is what the user wrote, as JSON."""

    name: str
    definition: str
    plan: Plan


class Sweep:
    """A sweep definition. The keyword arguments are the keys and sections of a sweep file.

    >>> Sweep(parameters={"alpha": 0.1, "lam": [0.1, 1], "chi_inv": 0.5, "sigma_final": "20*pi"})
    Sweep('sweep': tumbling_rate of 2 cells, lam: 2)

    Lists may be NumPy arrays. Anything wrong raises `SweepError` here, before any work is done.
    """

    def __init__(self, /, **definition: Any) -> None:
        self._define(definition, Path())

    def _define(self, definition: dict[str, Any], folder: Path) -> None:
        parsed = parse(Definition, definition)
        self._plan = build_plan(parsed, folder)
        self._definition = json.dumps(_plain(parsed))
        self.name = parsed.name

    @classmethod
    def from_file(cls, path: PathLike) -> Self:
        """Read a sweep file."""
        path = Path(path).expanduser()
        definition, sweep = {"name": path.stem[:200]} | read_toml(path), cls.__new__(cls)
        with about(str(path)):
            sweep._define(definition, path.parent)
        return sweep

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each dimension."""
        return dict(zip(self._plan.grid.dims, self._plan.grid.shape, strict=True))

    @property
    def size(self) -> int:
        """The number of cells."""
        return self._plan.grid.size

    def __repr__(self) -> str:
        sizes = "".join(f", {dim}: {size}" for dim, size in self.sizes.items())
        return f"Sweep({self.name!r}: {self._plan.settings.measure} of {self.size:,} cells{sizes})"


def resolve(sweep: Sweep | PathLike) -> Resolved:
    given = sweep if isinstance(sweep, Sweep) else Sweep.from_file(sweep)
    return Resolved(given.name, given._definition, given._plan)
