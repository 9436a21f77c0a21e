"""The result of a fit as users see it, in a terminal, in a notebook and as JSON."""

import textwrap
from dataclasses import asdict, dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np

from sweeps.output.html import html_notes, html_table
from sweeps.output.wording import plural, text_table

ConfidenceInterval = tuple[float | None, float | None]

_HEADER = ["parameter", "value", "68% interval", "95% interval", "unit"]
_LINE_WIDTH = 100
_STRONG_CORRELATION = 0.7  # Weaker ones are not printed.


@dataclass(frozen=True)
class Estimate:
    """One fitted parameter, in SI units.

    Attributes
    ----------
    value : float
        The value at which χ² is least.
    unit : str
        Its unit, which is "1" for a pure number.
    interval_68, interval_95 : tuple of two float or None
        The confidence intervals. An end is None if the data set no limit there within the swept
        range, or set one only because the range of another parameter ends.
    minima : list of tuple of two float
        The separate parts of the 95% interval, which spans them all. Where an end of the interval
        is None, the part ends at the last value that was found to fit.
    determined : bool
        Whether both ends of the 95% interval are known.
    on_edge : bool
        Whether `value` is at an end of the swept range, so that a better fit may lie beyond it.
    resolved : bool
        True if the intervals come from the profile of χ². False if they are only outer bounds,
        because χ² is not smooth or because the parameter is chosen among cases.
    """

    value: float
    unit: str
    interval_68: ConfidenceInterval
    interval_95: ConfidenceInterval
    minima: list[tuple[float, float]]
    determined: bool
    on_edge: bool
    resolved: bool


@dataclass(frozen=True)
class Rival:
    """Another local minimum of χ² that fits nearly as well as the best one.

    Attributes
    ----------
    values : dict of float
        The fitted parameters there, in SI units.
    chi_square : float
        Its χ².
    """

    values: dict[str, float]
    chi_square: float


def _digits(interval: ConfidenceInterval) -> int:
    """Return the significant digits that show an interval's width to about three figures."""
    low, high = interval
    if low is None or high is None or low == high:
        return 4
    return int(np.clip(np.log10(max(abs(low), abs(high)) / (high - low)) + 3, 3, 12))


def interval_text(interval: ConfidenceInterval, digits: int | None = None) -> str:
    """Write an interval in words, such as "1.42 to 1.63" or "below 1.63"."""
    low, high = (None if x is None else f"{x:.{digits or _digits(interval)}g}" for x in interval)
    if low and high:
        return f"{low} to {high}"
    if low or high:
        return f"above {low}" if low else f"below {high}"
    return "not determined"


def chi_square_text(chi_square: float) -> str:
    """Write χ² so that a difference of 0.1 shows, however large it is."""
    return f"{chi_square:,.1f}" if chi_square >= 100 else f"{round(chi_square, 4):.4g}"


@dataclass(frozen=True)
class Fit:
    """The fit of a sweep with ``measure = "misfit"`` to its measurements.

    `sweeps.compare` returns it as its field `fit`. Printing it gives a report. The measurements are
    a table of observations, or a track: the inclination of one capsule in each frame of a video.

    Attributes
    ----------
    best : dict of float
        The coordinates of the best grid cell, for selecting it in the results. The fitted values
        lie between the grid cells, and are in `parameters`.
    chi_square : float
        The least χ², which is that of the fitted values.
    missed : int
        The number of observations that the model lacks at the fitted values, such as the mean
        inclination of a capsule that tumbles. χ² leaves them out.
    observations : int
        The number of observations, or of frames in a track.
    degrees_of_freedom : int
        The number of terms in χ², less the number of fitted parameters.
    reduced_chi_square : float or None
        χ² per degree of freedom, or None if there is none, or if the noise was estimated.
    p_value : float or None
        The chance of a χ² at least as large as `chi_square`, if the model is right. It is
        None if the noise was estimated.
    fits : bool or None
        False if an observation is missed, `p_value` is below 0.01, or the residuals or outliers of
        a track follow a pattern. None if the data are too few for a test, or the motion is chaotic.
    parameters : dict of Estimate
        For each fitted parameter, its `value`, `unit`, `interval_68` and `interval_95`, and the
        fields `minima`, `determined`, `on_edge` and `resolved`.
    notes : list of str
        The verdict, and everything that limits the result, in words.
    correlations : dict of dict of float
        The correlation coefficient of each pair of parameters, as ``correlations[a][b]``, from the
        curvature of χ² at the minimum. It is empty if χ² is not smooth.
    rivals : list of Rival
        The other local minima whose χ² is within 9 (three standard deviations) of the least, each
        with its `values` and its `chi_square`.
    residual_correlation : float or None
        For a track, the correlation between the residuals of successive frames. The intervals
        assume that it is 0.
    outliers : int
        The number of measured values that are left out of χ² as outliers.
    noise : dict of float
        The estimated standard deviation of each tracked quantity for which none was given.
    """

    best: dict[str, float]
    chi_square: float
    missed: int
    observations: int
    degrees_of_freedom: int
    reduced_chi_square: float | None
    p_value: float | None
    fits: bool | None
    parameters: dict[str, Estimate]
    notes: list[str]
    correlations: dict[str, dict[str, float]] = field(default_factory=dict, kw_only=True)
    rivals: list[Rival] = field(default_factory=list, kw_only=True)
    residual_correlation: float | None = field(default=None, kw_only=True)
    outliers: int = field(default=0, kw_only=True)
    noise: dict[str, float] = field(default_factory=dict, kw_only=True)

    def to_dict(self) -> dict[str, Any]:
        """Convert the fit to plain Python data.

        Returns
        -------
        dict
            All attributes, in a form that `json.dumps` accepts.
        """
        return asdict(self)

    @classmethod
    def _from_dict(cls, data: dict[str, Any]) -> "Fit":
        """Undo `to_dict`, after JSON has turned its tuples into lists."""
        parameters = {}
        for name, given in data["parameters"].items():
            intervals = {key: tuple(given[key]) for key in ("interval_68", "interval_95")}
            parameters[name] = Estimate(
                **given | intervals | {"minima": [*map(tuple, given["minima"])]}
            )
        rivals = [Rival(**rival) for rival in data["rivals"]]
        return replace(cls(**data), parameters=parameters, rivals=rivals)

    def _title(self) -> str:
        datum = "observation" if self.residual_correlation is None else "frame"
        return (
            f"Fit of {plural(len(self.parameters), 'parameter')} to "
            f"{plural(self.observations, datum)}"
        )

    def _rows(self) -> list[list[str]]:
        rows = []
        for name, found in self.parameters.items():
            digits = _digits(found.interval_68)
            intervals = [interval_text(i, digits) for i in (found.interval_68, found.interval_95)]
            unit = "" if found.unit == "1" else found.unit
            rows.append([name, f"{found.value:.{digits}g}", *intervals, unit])
        return rows

    def _quality(self) -> str:
        if self.noise:
            sizes = (
                f"{np.degrees(sd):.3g} deg in theta" if name == "theta" else f"{sd:.3g} in {name}"
                for name, sd in self.noise.items()
            )
            return f"Noise, estimated from the residuals: {' and '.join(sizes)}."
        text = f"Least chi-square: {chi_square_text(self.chi_square)}"
        if self.reduced_chi_square is not None:
            text += (
                f" for {plural(self.degrees_of_freedom, 'degree')} of freedom, "
                f"or {self.reduced_chi_square:.3g} for each"
            )
        return f"{text}."

    def _correlation_rows(self) -> list[list[str]]:
        pairs = [(a, b, self.correlations[a][b]) for a, b in combinations(self.correlations, 2)]
        pairs.sort(key=lambda pair: -abs(pair[2]))
        return [
            [f"{a} and {b}", f"{value:+.3f}"]
            for a, b, value in pairs
            if abs(value) >= _STRONG_CORRELATION
        ]

    def __str__(self) -> str:
        tables = {self._title(): [_HEADER, *self._rows()] if self.parameters else []}
        if correlations := self._correlation_rows():
            tables["Strong correlations"] = correlations
        return as_text(tables, [self._quality(), *self.notes])

    def _repr_html_(self) -> str:
        tables = html_table(self._title(), self._rows(), _HEADER if self.parameters else None)
        if correlations := self._correlation_rows():
            tables += html_table("Strong correlations", correlations)
        return tables + html_notes([self._quality(), *self.notes])


def as_text(tables: dict[str, list[list[str]]], notes: list[str]) -> str:
    """Write some tables, each under its title, and then the notes."""
    lines = []
    for title, rows in tables.items():
        lines += [title, *(f"  {line}" for line in text_table(rows))]
    return "\n".join([*lines, *(textwrap.fill(note, _LINE_WIDTH) for note in notes)])
