"""Show the orbit of a stored grid cell as data, a picture or an animation. This holds `orbit`.

`sweeps.analysis.orbits` integrates the orbit. `pictures` draws it, `animation` makes a GIF of it,
and `space` holds the three-dimensional drawing that both need for a tilted spheroid.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from capsule._docstrings import with_descriptions
from sweeps.analysis.datasets import RESULTS_DESCRIPTION, Results, decoding
from sweeps.analysis.orbits import orbit_data
from sweeps.errors import SweepError
from sweeps.output.files import PathLike, writing
from sweeps.output.wording import heading
from sweeps.plotting import style
from sweeps.plotting.labels import all_in_degrees
from sweeps.plotting.orbit.animation import animate
from sweeps.plotting.orbit.pictures import has_path, picture
from sweeps.plotting.style import LOOK_PARAMETERS, Look

_OTHER_FORMATS = (".csv", ".nc", ".gif")


def _write_csv(found: xr.Dataset, path: Path, units: bool) -> None:
    """Write the path with a row for each time, or else the sections with one for each crossing."""
    along = "time" if has_path(found) else "crossing"
    part = found[[name for name in found.data_vars if along in found[name].dims]]
    part = part.drop_vars([name for name in part.coords if not part[name].dims])
    table = part.to_dataframe().dropna(subset=list(part.data_vars)).reset_index()
    if units:
        table.columns = [heading(name, part[name].attrs.get("units", "1")) for name in table]
    table.to_csv(path, index=False)


@with_descriptions(RESULTS_DESCRIPTION, LOOK_PARAMETERS)
def orbit(
    results: Results,
    output: PathLike | None = None,
    *,
    select: Mapping[str, Any] | None = None,
    span: Any = None,
    points: int | None = None,
    section: bool = False,
    size: Any = None,
    title: bool | str = True,
    marks: bool = True,
    degrees: bool = False,
    units: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Integrate one grid cell of a store again, and return its path and its Poincaré section.

    If `select` leaves one dimension free, return the section of each grid cell along it, which
    makes a bifurcation diagram.

    Parameters
    ----------
    {results}
    output : str or path, optional
        A file to write: a picture (.png, .pdf, .svg), an animation (.gif) or the data (.csv, .nc).
    select : dict, optional
        A value for each dimension of the sweep, or for all but one. That one may be given a range
        ``(low, high)``. Numbers are in SI, and strings may have units.
    span : tuple or str, optional
        The part ``(start, stop)`` of the run to show, in s, or in τ for a scaled sweep.
    points : int, optional
        For a path, the number of evenly spaced times. By default the times lie closer together
        where the capsule flips. For a section alone or a bifurcation diagram, the number of points
        of each section. Unless `span` is given, the run is continued until it has that many.
    section : bool, default False
        Whether to compute and draw only the Poincaré section, after the transient.
    {size}
    {title}
    marks : bool, default True
        Whether to shade the transient and the part of the run that is enlarged, or in a
        bifurcation diagram to mark the doubtful rates.
    {degrees}
    units : bool, default False
        Whether the headings of a CSV file give the units, as in ``time (s)``.
    progress : bool, default True
        Whether to show the progress of a bifurcation diagram.

    Returns
    -------
    xarray.Dataset
        The stored results of the grid cells, with these variables added. Along ``time``, the path:
        ``theta``, ``phi``, ``sigma``, ``delta`` and ``forcing``. Along ``crossing``, the section:
        ``section_time``, ``section_theta`` and ``section_phi``. A sweep that gives ``tilt0`` also
        has ``tilt``, ``section_tilt``, and the unit vectors ``axis_x`` to ``axis_z`` and
        ``pole_x`` to ``pole_z``. A capsule that changes its shape has ``semi_axis_1`` to
        ``semi_axis_3`` and ``elongation``, and your own equations add their further variables.
        Angles are not wrapped.

    Examples
    --------
    >>> import sweeps
    >>> given = {"alpha": 0.3, "lam": 1, "chi_inv": [0.2, 1], "sigma_final": 60}
    >>> results = sweeps.run(sweeps.Sweep(parameters=given), "two.zarr", progress=False)
    >>> found = sweeps.orbit("two.zarr", select={"chi_inv": 1}, section=True, points=50)
    >>> found.section_theta.size
    50
    """
    look = Look(*style.size_in_inches(size), title=title, marks=marks, degrees=degrees)
    ending = None if output is None else Path(output).suffix.lower()
    if output is not None and ending not in _OTHER_FORMATS:
        style.check_format(output, _OTHER_FORMATS)
    if section and ending == ".gif":
        raise SweepError("an animation needs the path, not the section alone; leave out section")
    if ending not in (None, ".csv", ".nc"):
        style.warn_if_latex_is_missing()
    with decoding():
        found = orbit_data(results, select, span, points, section, progress)
    returned = all_in_degrees(found) if degrees else found
    if ending == ".gif" and not has_path(found):
        free = found.section_theta.dims[0]
        raise SweepError(f"an animation shows one grid cell; select a value of {free} too")
    if output is not None and ending in _OTHER_FORMATS:
        with writing(output) as partial:
            if ending == ".gif":
                with style.styled(look):
                    animate(found, partial, look, whole=span is not None)
            elif ending == ".csv":
                _write_csv(returned, partial, units)
            else:
                returned.to_netcdf(partial)
    elif output is not None:
        picture(found, look, whole=span is not None).write(output)
    return returned
