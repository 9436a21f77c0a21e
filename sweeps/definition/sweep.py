"""`Sweep`, the public form of a sweep's definition, made from keyword arguments or from a file.

It holds the checked `Plan`, and a copy of what the user wrote, which the store keeps as a record.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel

from capsule._docstrings import with_descriptions
from capsule.parameters import with_help
from sweeps.definition.extents import extent_of, extent_text
from sweeps.definition.planning import build_plan
from sweeps.definition.schema import MAX_TITLE_LENGTH, Definition, parse
from sweeps.definition.toml import read_toml
from sweeps.errors import about
from sweeps.measures import measure_of
from sweeps.output.files import PathLike
from sweeps.output.html import html_table
from sweeps.output.wording import plural
from sweeps.plan.parameters import PARAMETERS
from sweeps.plan.plan import Plan

_LONG_LIST = 2000  # longer lists are kept as arrays of the store only, not in its attributes too


def _as_json(value: Any) -> Any:
    """Convert a definition, or a value in it, to the types that JSON has."""
    if isinstance(value, BaseModel):
        value = {key: item for key, item in value if item is not None}
    if isinstance(value, dict):
        return {key: _as_json(item) for key, item in value.items()}
    if getattr(value, "ndim", None) == 0:  # a scalar of NumPy or xarray
        value = np.asarray(value).item()
    if isinstance(value, str | int | float):
        return value
    if not hasattr(value, "__len__"):
        return str(value)
    if len(value) > _LONG_LIST:
        return f"{len(value)} values, held by the store as an array"
    return [_as_json(item) for item in value]


class Resolved(NamedTuple):
    """A sweep as the rest of the package takes it. `definition` is what the user wrote, as JSON."""

    name: str
    definition: str
    plan: Plan


@with_descriptions()
@with_help(PARAMETERS.values())
class Sweep:
    """A checked definition of a sweep: what to compute, over which grid of parameters.

    The keyword arguments are the keys of a sweep file, with a dictionary for each section. A NumPy
    array may stand wherever a list may. Nothing is computed until the sweep is passed to `run`.

    Parameters
    ----------
    **definition
        The keys below. Only `parameters` is always needed.
    parameters : dict
        The parameters of the model, which are listed under Other Parameters. A value is a number in
        SI units, or a string such as ``"4 um"`` or ``"500*pi"``. A string that names other values,
        such as ``"0.5 * eta_out"``, is a formula, which is evaluated in each grid cell. A list of
        values is an axis of the grid, and so is a range such as
        ``{"start": 1, "stop": 2, "num": 11}``. A range may have ``step`` in place of ``num``, or
        ``"scale": "log"``.
    variables : dict, optional
        Names of your own for use in formulas, with values of the same forms as in `parameters`.
    equations : dict, optional
        Equations of your own in place of the paper's. Each key is a state variable, and its value
        is the formula of its rate. ``theta`` and ``phi`` are required, and there may be six more. A
        further variable ``s`` starts from ``s0`` in `variables`.
    cases : dict, optional
        Lists of equal length that vary together, along the dimension ``case``.
    samples : dict, optional
        Distributions that are sampled along the dimension ``sample``. ``num`` is the number of
        samples, ``method`` is "sobol" (the default) or "latin_hypercube", and ``seed`` is 0 by
        default. Each other key is a parameter or a variable, with ``start`` and ``stop`` for a
        uniform distribution, or with ``mean`` and ``sd`` for a normal one. ``"scale": "log"`` makes
        it log-uniform or log-normal.
    name : str, default "sweep"
        A title for plots and lists of jobs. That of a sweep file is by default the file's stem.
    measure : str, default "tumbling_rate"
        What to compute in each grid cell. "tumbling_rate" gives the mean rates and the regime of a
        finite run, "long_time" their limits in infinite time, "peak_width" the width and centre of
        a resonance, "boundary" the edges of swinging and tumbling, and "misfit" the χ² of
        `measurements`.
    observables : bool or list of str, default False
        What the measure "tumbling_rate" stores besides the rates. True stands for
        "mean_inclination", "swing_amplitude", "swing_period", "tank_treading_frequency",
        "tumbling_period" and "lyapunov_exponent". A list may also name "tilt_exponent", the rate at
        which a small tilt out of the shear plane would grow.
    boundary : dict, optional
        Where the measure "boundary" searches: ``along`` which parameter or variable, from ``start``
        to ``stop``, and optionally to which ``resolution``.
    measurements : dict or pandas.DataFrame, optional
        What the measure "misfit" compares with: the ``path`` of a table, or its columns as lists. A
        column is a parameter that the experiment set, a result X that it observed, or the standard
        deviation ``X_sd`` of such a result. ``X_unit`` gives the unit of a column of bare numbers.
        The columns ``time`` and ``theta`` or ``elongation_index`` give a track, which ``start``,
        ``frame_rate``, ``theta_sign`` and ``theta_offset`` say how to read. A column ``specimen``
        gives one fit for each name in it, and ``track`` separates the tracks of a specimen.
        ``path`` may be a list or a pattern, and each file is then a specimen.
    max_turns : int, default 32768
        Number of turns after which the measure "long_time" gives up on a grid cell, from 256 to
        2**20.
    waveform : str or dict, default a cosine
        Shape of the periodic modulation: "square", "triangle" or "sawtooth". A dictionary gives
        such a ``preset`` with its number of ``terms``, or the ``amplitudes`` and ``phases`` of a
        Fourier series.
    shear_table : dict, optional
        A tabulated shear rate, in place of `shear_rate` and its modulation. Give the lists ``time``
        (s) and ``rate`` (1/s), or the ``path`` of a rheometer's file. With ``periodic`` true, the
        table repeats. If a file cannot be read from its path alone, ``time`` and ``rate`` name its
        columns, and ``time_unit``, ``rate_unit``, ``sheet``, ``block``, ``join`` and ``decimal``
        say how to read it.
    {model}
    {clock}
    {tolerance}
    {max_steps}

    Attributes
    ----------
    name : str
        The title of the sweep.

    Other Parameters
    ----------------
    {declared}

    Raises
    ------
    SweepError
        If anything in the definition is wrong. The message names the cause and the remedy.

    Notes
    -----
    The Other Parameters are the keys of `parameters`, `cases` and `samples`. A sweep is either
    scaled, and uses those from `alpha` to `sigma_transient`, or physical, and uses those from `a1`
    to `transient` and from `shear_stress` on. The rest serve both kinds;
    `peak` and `threshold` belong to "peak_width".

    A scaled sweep needs `alpha`, `lam`, `sigma_final`, and either `chi_inv` or `rho0`. A physical
    one needs the three semi-axes, the two viscosities, one form of the elasticity, `duration`, and
    `shear_rate` or `shear_stress`. Leave out a parameter that the measure varies or sets itself.

    Examples
    --------
    >>> import sweeps
    >>> fixed = {"alpha": 0.1, "chi_inv": 0.5, "sigma_final": "20*pi"}
    >>> sweep = sweeps.Sweep(parameters=fixed | {"lam": [0.1, 1]})
    >>> sweep
    Sweep('sweep': tumbling_rate of 2 cells, lam: 2)
    >>> sweep.sizes
    {'lam': 2}
    """

    def __init__(self, /, **definition: Any) -> None:
        self._define(definition, Path())

    def _define(self, definition: dict[str, Any], folder: Path) -> None:
        parsed = parse(Definition, definition)
        self._plan = build_plan(parsed, folder)
        self._definition = json.dumps(_as_json(parsed))
        self.name = parsed.name

    @classmethod
    def from_file(cls, path: PathLike) -> Self:
        """Read and check a sweep file.

        Parameters
        ----------
        path : str or path-like
            The TOML file. The paths of the tables that it names are relative to its folder.

        Returns
        -------
        Sweep
            The sweep that the file defines.
        """
        path = Path(path).expanduser()
        definition = {"name": path.stem[:MAX_TITLE_LENGTH]} | read_toml(path)
        sweep = cls.__new__(cls)
        with about(str(path)):
            sweep._define(definition, path.parent)
        return sweep

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each dimension of the grid, by its name."""
        return dict(zip(self._plan.grid.dims, self._plan.grid.shape, strict=True))

    @property
    def size(self) -> int:
        """The number of grid cells."""
        return self._plan.grid.size

    def __repr__(self) -> str:
        sizes = "".join(f", {dim}: {size}" for dim, size in self.sizes.items())
        return f"Sweep({self.name!r}: {self._plan.settings.measure} of {self.size:,} cells{sizes})"

    def _repr_html_(self) -> str:
        """The table that a notebook shows: each value in SI, and the dimension it varies along."""
        settings = self._plan.settings
        title = f"Sweep {self.name!r}: {settings.measure} of {plural(self.size, 'grid cell')}"
        return html_table(title, _rows(self._plan), ("Name", "Value", "Varies along", "Meaning"))


def _rows(plan: Plan) -> Iterator[tuple[str, str, str, str]]:
    """The name, value, dimension and meaning of all that a sweep sets, with what varies first."""
    settings = plan.settings

    def row(name: str, values: ArrayLike | None, along: str) -> tuple[str, str, str, str]:
        parameter = settings.parameter(name)
        extent = None if values is None else extent_of(values)
        value = extent_text(extent, parameter.unit) if extent else f"= {parameter.formula}"
        meaning = "your variable" if parameter.group == "variable" else parameter.description
        return name, value, along, meaning

    for (dim, columns), size in zip(plan.grid.dims.items(), plan.grid.shape, strict=True):
        along = f"{dim} ({plural(size, 'value')})"
        yield from (row(name, values, along) for name, values in columns.items())
    if search := settings.boundary:
        yield row(search.along, [search.start, search.stop], "the search")
    for name, values in measure_of(settings).conditions().items():
        yield row(name, values, "the measurements")
    if plan.table is not None:
        yield row("shear_rate", plan.table.rate, "the shear table")
    yield from (row(link.name, None, ", ".join(link.dims)) for link in settings.links)
    for name, value in plan.grid.fixed.items():
        if not settings.parameter(name).formula:
            yield row(name, value, "")


def resolve(sweep: Sweep | PathLike) -> Resolved:
    """The name, the definition and the plan of a sweep, or of the sweep file at a path."""
    given = sweep if isinstance(sweep, Sweep) else Sweep.from_file(sweep)
    return Resolved(given.name, given._definition, given._plan)
