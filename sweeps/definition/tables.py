"""The `[shear_table]` section: lists, or a file and how to read it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from capsule import ShearTable
from sweeps.definition import values
from sweeps.definition.schema import Table
from sweeps.errors import SweepError
from sweeps.reading.repeats import separate


@dataclass(frozen=True, eq=False, repr=False)
class FileTable(ShearTable):
    """A table that says from which file and steps it was read."""

    source: str = ""


def build_table(section: Table | None, folder: Path) -> ShearTable | None:
    """`folder` is what the path is relative to."""
    if section is None:
        return None
    options = section.model_dump(exclude={"path", "periodic"})
    if section.path is not None:
        from sweeps.reading.table import read_shear_table

        if not all(isinstance(options[key], str | int | None) for key in ("time", "rate")):
            raise SweepError("with path, time and rate name columns; remove path to give lists")
        history = read_shear_table(folder / section.path, **options)
        return FileTable(history.time, history.rate, section.periodic, history.source)
    time, rate = options.pop("time"), options.pop("rate")
    if values.is_scalar(time) or values.is_scalar(rate) or any(options.values()):
        raise SweepError("give a path, or else time and rate as lists and no other reading options")
    times, rates = values.column("duration", time), values.column("shear_rate", rate)
    if times.size == rates.size > 1 and np.all(np.diff(times) >= 0):  # else ShearTable objects
        times, rates = separate(times, rates)
    return ShearTable(times, rates, section.periodic)
