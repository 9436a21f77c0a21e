"""The panels that show the measurements of a fit, a table or a track, under the fitted model.

For a population, a panel shows the fitted values of one constant.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.lines import Line2D

from capsule import Regime
from sweeps.fitting.population import Population, counted
from sweeps.fitting.solution import Solution
from sweeps.measures.misfit import unit_of
from sweeps.measures.residuals import followed, simulate, wrapped
from sweeps.plan.parameters import Parameter
from sweeps.plotting.labels import axis_scale, in_degrees, label, setting_text
from sweeps.plotting.style import COLOURS, LegendEntries, Look
from sweeps.variables import Arrays

_TABLE_POINTS = 120  # of each curve through a table
_OUTLIER: dict[str, Any] = {"ls": "", "marker": "o", "ms": 6, "mew": 0.7, "mfc": "none", "mec": "k"}
_OUTLIER_TEXT = "outlier, left out"

_POINTS_PER_PERIOD = 80  # of the curve through a track
_CURVE_POINTS = (1000, 200_000)  # at least and at most
# A track with more periods than the first number also gets close-ups of the second number of them.
_CROWDED_PERIODS, _CLOSE_UP_PERIODS = 30, 4


class TableCurves:
    """The fitted model, computed at the measurements and between them.

    The horizontal axis is the condition that has the most values. The rows that agree in all other
    conditions form a group, which gets a colour and a curve. If there are more groups than colours,
    or nothing to draw a curve along, the model is shown only at the measurements.
    """

    def __init__(self, solution: Solution) -> None:
        self.space, self.best = solution.objective.space, solution.best
        self.plan, self.table = self.space.plan, self.space.readings
        self.outliers = solution.outliers
        conditions = dict(self.table.conditions)
        self.at_rows = self._simulate(conditions)

        counts = {name: np.unique(values).size for name, values in conditions.items()}
        self.along = max(counts, key=counts.__getitem__, default="")
        self.x = conditions.pop(self.along, np.zeros(1))
        others = np.array([np.zeros(self.x.size), *conditions.values()]).T
        self.group_of_row = np.unique(others, axis=0, return_inverse=True)[1].ravel()
        self.group_names = ["measured"]
        self.curves: list[tuple[np.ndarray, Arrays]] = []
        if np.ptp(self.x) == 0 or self.group_of_row.max() >= len(COLOURS):
            self.group_of_row[:] = 0
            return

        self.group_names = []
        spaced = np.geomspace if axis_scale(self.x) == "log" else np.linspace
        for group in range(self.group_of_row.max() + 1):
            rows = np.flatnonzero(self.group_of_row == group)
            x = self.x[rows]
            dense = np.union1d(spaced(x.min(), x.max(), _TABLE_POINTS), x)
            held = {name: values[rows[0]] for name, values in conditions.items()}
            columns = {name: np.full(dense.size, value) for name, value in held.items()}
            self.curves.append((dense, self._simulate(columns | {self.along: dense})))
            differing = (self._labelled(k, v) for k, v in held.items() if counts[k] > 1)
            self.group_names.append(", ".join(map(setting_text, differing)) or "measured")

    def _simulate(self, conditions: Arrays) -> Arrays:
        cells = self.space.cells(self.best.position[None], np.array([self.best.case]), conditions)
        return simulate(self.plan.run(cells), self.table.observed)

    def _labelled(self, name: str, values: Any) -> xr.DataArray:
        return xr.DataArray(values, name=name, attrs=self.plan.settings.parameter(name).attrs)

    def draw(self, name: str, axes: Any) -> LegendEntries:
        """Draw one quantity, with angles in degrees, and return the entries for the legend."""
        unit = unit_of(name, self.plan.settings.physical)
        factor, unit = (180 / np.pi, "deg") if unit == "rad" else (1, unit)
        rows, measured = self.table.regimes
        deviations, outliers = np.zeros(rows.size), np.zeros(rows.size, bool)
        if name != "regime":
            lists = (self.table.row, self.table.value, self.table.sd, self.outliers)
            rows, measured, deviations, outliers = (each[self.table.part(name)] for each in lists)
        x, computed = self.x[rows], self.at_rows[name][rows]
        legend = {}
        for group, text in enumerate(self.group_names):
            mine = self.group_of_row[rows] == group
            points = (x[mine], factor * measured[mine], factor * deviations[mine])
            axes.errorbar(*points, fmt="o", ms=3, lw=0.7, color=COLOURS[group])
            legend[text] = Line2D([], [], ls="", marker="o", ms=3, color=COLOURS[group])
        for colour, (dense, model) in zip(COLOURS, self.curves, strict=False):
            axes.plot(dense, factor * model[name], color=colour)
            legend["fitted model"] = Line2D([], [], color="0.3" if self.curves[1:] else colour)
        if not self.curves or min(dense.size for dense, _ in self.curves) == 1:
            (legend["fitted values"],) = axes.plot(x, factor * computed, "k_", ms=9)
        missed = computed != measured if name == "regime" else np.isnan(computed)
        if missed.any():
            crosses = axes.plot(x[missed], factor * measured[missed], "kx", ms=7, mew=0.8)
            legend["not in the model"] = crosses[0]
        if outliers.any():
            (legend[_OUTLIER_TEXT],) = axes.plot(
                x[outliers], factor * measured[outliers], **_OUTLIER
            )

        if name == "regime":
            regimes = [regime for regime in Regime if regime in np.append(measured, computed)]
            axes.set_yticks(regimes, [regime.name.lower() for regime in regimes])
        words = name.replace("_", " ").replace("tank treading", "tank-treading")
        axes.set_ylabel(label(xr.DataArray(attrs={"long_name": words, "units": unit})))
        if self.along:
            axes.set(xlabel=label(self._labelled(self.along, self.x)), xscale=axis_scale(self.x))
        else:
            axes.xaxis.set_major_locator(ticker.NullLocator())
        # All panels span all conditions, also those under which this quantity was not measured.
        axes.update_datalim([(value, 0) for value in self.x], updatey=False)
        axes.autoscale_view()
        return legend


class FittedTrack:
    """One quantity of one track, and the fitted motion. The `draw` methods return a legend."""

    def __init__(self, solution: Solution, name: str, row: int) -> None:
        objective, best = solution.objective, solution.best
        data = objective.space.readings.with_noise(objective.readings.noise)
        self.name = name
        own = data.take(data.quantity == data.names.index(name)).only_track(row)
        self.track = replace(own, names=(name,), quantity=0 * own.quantity)
        self.times, self.outliers = own.time, solution.outliers[own.number]
        self.run = objective.run_at(best.position[None], np.array([best.case])).take(
            np.array([row])
        )
        self.time_label = "time (s)" if objective.space.plan.settings.physical else r"time $\tau$"
        if data.runs > 1:
            self.time_label += f", in track {row + 1} of {data.runs}"
        # A rough count: the flow rotates by about 2π in one period of a red cell.
        self.periods = float(self.run.cells()["gross_rotation"][0]) / (2 * np.pi)

    def close_ups(self) -> list[slice]:
        """Return the frames at the start and at the end, if the whole track is too crowded."""
        if self.periods <= _CROWDED_PERIODS:
            return []
        count = max(round(self.times.size * _CLOSE_UP_PERIODS / self.periods), 2)
        return [slice(None, count), slice(-count, None)]

    def _shown(self, values: np.ndarray) -> np.ndarray:
        return np.degrees(wrapped(values)) if self.name == "theta" else values

    def _plot_frames(self, axes: Any, times: np.ndarray, values: np.ndarray) -> None:
        size = np.clip(100 / times.size**0.5, 0.6, 4)
        axes.plot(times, values, ".", ms=size, mew=0, color=COLOURS[0], rasterized=True)
        axes.set_xlabel(self.time_label)
        axes.margins(x=0.005)

    def draw_values(self, axes: Any, frames: slice = slice(None)) -> LegendEntries:
        """Draw the measured and the fitted values. Angles are wrapped to ±90°."""
        times, values = self.times[frames], self._shown(self.track.value[frames])
        self._plot_frames(axes, times, values)
        periods = self.periods * np.ptp(times) / self.times[-1]
        count = int(np.clip(_POINTS_PER_PERIOD * periods, *_CURVE_POINTS))
        dense = np.linspace(times[0], times[-1], count)
        model = self._shown(followed(self.run, dense, [self.name])[self.name][0])
        wraps = np.flatnonzero(np.abs(np.diff(model)) > 90) + 1  # where the line must be broken
        curve = (np.insert(each, wraps, np.nan) for each in (dense, model))
        axes.plot(*curve, color=COLOURS[1], lw=0.3 if periods > _CROWDED_PERIODS else 1)
        axes.set_ylabel(
            r"inclination $\theta$ (deg)" if self.name == "theta" else "elongation index"
        )
        if wraps.size:
            axes.set_yticks(range(-90, 91, 45))
        legend: LegendEntries = {
            "measured": Line2D([], [], ls="", marker=".", color=COLOURS[0]),
            "fitted model": Line2D([], [], color=COLOURS[1]),
        }
        if (outliers := self.outliers[frames]).any():
            (legend[_OUTLIER_TEXT],) = axes.plot(times[outliers], values[outliers], **_OUTLIER)
        return legend

    def draw_residuals(self, axes: Any) -> LegendEntries:
        """Draw the measured less the fitted values in standard deviations, without the outliers."""
        residuals = -self.track.residuals(self.run).values[0]
        self._plot_frames(axes, self.times, np.where(self.outliers, np.nan, residuals))
        axes.axhline(0, color=COLOURS[1], lw=1)
        for deviations in (-2, 2):
            axes.axhline(deviations, color="0.3", lw=0.6, ls=":")
        axes.set_ylabel("measured − fitted\n(standard deviations)")
        return {}


def draw_population(
    found: Population, parameter: Parameter, look: Look, axes: Any
) -> LegendEntries:
    """Draw one constant of each specimen that counts, in order, with the mean and the spread."""
    name, whole = parameter.name, found.parameters[parameter.name]
    estimates = [each for fit in found.specimens.values() if (each := counted(fit, name))]
    rows = sorted((each.value, *each.interval_68) for each in estimates)
    band = (whole.mean, whole.mean - whole.spread, whole.mean + whole.spread)
    table = xr.DataArray([band, *rows], name=name, attrs=parameter.attrs)
    table = in_degrees(table) if look.degrees else table
    (mean, *spread), (values, low, high) = table.values[0], table.values[1:].T
    ranks, size = np.arange(values.size) + 1, np.clip(30 / values.size**0.5, 1, 4)
    shade = axes.axhspan(*spread, color="#F7DFCC", lw=0)
    axes.vlines(ranks, low, high, color=COLOURS[0], lw=size / 5)
    (dots,) = axes.plot(ranks, values, "o", ms=size, mew=0, color=COLOURS[0])
    axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    axes.set(
        xlabel="specimens, in order of the fitted value", ylabel=label(table).replace("$ (", "$\n(")
    )
    line = axes.axhline(mean, color=COLOURS[1], lw=1)
    return {"fit, with 68% interval": dots, "mean": line, "spread beyond the errors": shade}
