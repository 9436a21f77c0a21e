"""Turn the `[shear_table]` section of a sweep into a table of shear rates against time.

The section gives either two lists, or the path of a file with keys that say how to read it.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from capsule import ShearTable
from sweeps.definition import values
from sweeps.definition.schema import Table
from sweeps.errors import SweepError
from sweeps.formulas.quantity import is_scalar, warn_of_mixed_units
from sweeps.tables.shear.repeats import separate
from sweeps.tables.text import locate_file


@dataclass(frozen=True, eq=False, repr=False)
class FileTable(ShearTable):
    """A shear table whose `source` says from which file and steps it was read."""

    source: str = ""


def build_table(section: Table | None, folder: Path) -> ShearTable | None:
    """Return the table that the section describes, if any. A path is relative to `folder`."""
    if section is None:
        return None
    options = section.model_dump(exclude={"path", "periodic"})
    if section.path is not None:
        from sweeps.tables.shear.table import read_shear_table

        if not all(isinstance(options[key], str | int | None) for key in ("time", "rate")):
            raise SweepError(
                "when path is given, time and rate must name columns; remove path to give lists"
            )
        times, rates, source = read_shear_table(locate_file(section.path, folder), **options)
        return FileTable(times, rates, section.periodic, source)
    time, rate = options.pop("time"), options.pop("rate")
    if is_scalar(time) or is_scalar(rate) or any(options.values()):
        raise SweepError("give a path, or else time and rate as lists and no other reading options")
    times, rates = values.column("duration", time), values.column("shear_rate", rate)
    warn_of_mixed_units("time", time, "s")
    warn_of_mixed_units("rate", rate, "1/s")
    # Two rows at one time are a jump of the shear rate, and are moved slightly apart.
    # Lists that differ in length or go back in time are left for ShearTable to refuse.
    if times.size == rates.size > 1 and np.all(np.diff(times) >= 0):
        times, rates = separate(times, rates)
    return ShearTable(times, rates, section.periodic)
