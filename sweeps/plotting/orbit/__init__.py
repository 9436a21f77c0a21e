"""From a cell of a store to its orbit: as data, a picture or an animation."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from sweeps.analysis.datasets import Results, decoding
from sweeps.analysis.orbits import orbit_data
from sweeps.errors import SweepError
from sweeps.output.files import PathLike, writing
from sweeps.plotting.orbit.animation import animate
from sweeps.plotting.orbit.pictures import picture
from sweeps.plotting.style import check_format, styled

_OTHER_FORMATS = (".csv", ".nc", ".gif")


def _table(found: xr.Dataset, path: Path) -> None:
    """The path with a row for each time, or the sections with a row for each crossing."""
    along = "time" if "theta" in found.data_vars else "crossing"
    part = found[[name for name in found.data_vars if along in found[name].dims]]
    part = part.drop_vars([name for name in part.coords if not part[name].dims])
    part.to_dataframe().dropna(subset=list(part.data_vars)).to_csv(path)


def orbit(
    results: Results,
    output: PathLike | None = None,
    *,
    select: Mapping[str, Any] | None = None,
    span: Any = None,
    points: int | None = None,
) -> xr.Dataset:
    """Integrate one cell of a store as the sweep did, and return its path and its section.

    If `select` leaves one dimension free, return the section of each cell along it: a bifurcation
    diagram. `span` is a range (start, stop) of time, in seconds or τ. The times of a path lie
    closer where the capsule flips, unless `points` asks for that many even ones. `output` is a
    picture (.png, .pdf, .svg), an animation (.gif), or the data (.csv, .nc).
    """
    kind = None if output is None else Path(output).suffix.lower()
    if output is not None and kind not in _OTHER_FORMATS:
        check_format(output, ", ".join([*_OTHER_FORMATS, ""]))
    with decoding():
        found = orbit_data(results, select, span, points)
    if output is None:
        return found
    if kind not in _OTHER_FORMATS:
        picture(found, whole=span is not None).write(output)
        return found
    if kind == ".gif" and "theta" not in found.data_vars:
        free = found.section_theta.dims[0]
        raise SweepError(f"an animation shows one cell; select a value of {free} too")
    with writing(output) as partial, styled():
        if kind == ".gif":
            animate(found, partial, whole=span is not None)
        elif kind == ".csv":
            _table(found, partial)
        else:
            found.to_netcdf(partial)
    return found
