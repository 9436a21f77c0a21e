"""The panels that show a table of measurements, one for each quantity, under the fitted model."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.lines import Line2D

from capsule import Regime
from capsule.status import IN_PLANE_REGIMES
from sweeps.fitting.solution import Solution
from sweeps.measures.misfit import simulate, under_conditions, unit_of
from sweeps.plotting.labels import axis_scale, label, setting_text
from sweeps.plotting.legends import LegendEntries
from sweeps.plotting.style import COLOURS
from sweeps.variables import Arrays

_CURVE_POINTS = 120


class TableCurves:
    """The fitted model, computed at the measurements and between them.

    The horizontal axis is the condition that has the most values. The rows that agree in all other
    conditions form a group, which gets a colour and a curve. If there are more groups than colours,
    or nothing to draw a curve along, the model is shown only at the measurements.
    """

    def __init__(self, solution: Solution) -> None:
        space, best = solution.objective.space, solution.best
        self.plan = space.plan
        self.table = solution.objective.measurements
        self._fitted_cell = space.cells(best.position[None], np.array([best.case]))
        conditions = solution.objective.misfit.conditions()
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
            dense = np.union1d(spaced(x.min(), x.max(), _CURVE_POINTS), x)
            held = {name: values[rows[0]] for name, values in conditions.items()}
            columns = {name: np.full(dense.size, value) for name, value in held.items()}
            self.curves.append((dense, self._simulate(columns | {self.along: dense})))
            differing = (self._labelled(k, v) for k, v in held.items() if counts[k] > 1)
            self.group_names.append(", ".join(map(setting_text, differing)) or "measured")

    def _simulate(self, conditions: Arrays) -> Arrays:
        run = self.plan.run(under_conditions(conditions, self._fitted_cell))
        return simulate(run, self.table.observations)

    def _labelled(self, name: str, values: Any) -> xr.DataArray:
        return xr.DataArray(values, name=name, attrs=self.plan.settings.parameter(name).attrs)

    def draw(self, name: str, axes: Any) -> LegendEntries:
        """Draw one quantity, with angles in degrees, and return the entries for the legend."""
        unit = unit_of(name, self.plan.settings.physical)
        factor, unit = (180 / np.pi, "deg") if unit == "rad" else (1, unit)
        rows, measured, deviations = self.table.of(name)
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

        if name == "regime":
            regimes = list(Regime if self.plan.settings.tilted else IN_PLANE_REGIMES)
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
