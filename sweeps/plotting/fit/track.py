"""The panels that show a tracked inclination under the fitted model, and the residuals."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from sweeps.fitting.solution import Solution
from sweeps.measures.misfit import inclination_at, track_residuals
from sweeps.plotting.legends import LegendEntries
from sweeps.plotting.style import COLOURS

_POINTS_PER_PERIOD = 80  # of the model's curve
_CURVE_POINTS = (1000, 200_000)  # at least and at most
# A track with more periods than the first number also gets close-ups of the second number of them.
_CROWDED_PERIODS, _CLOSE_UP_PERIODS = 30, 4


def _wrapped_degrees(theta: np.ndarray) -> np.ndarray:
    return (np.degrees(theta) + 90) % 180 - 90


class FittedTrack:
    """A track and the model's motion at the fitted values. The `draw` methods return a legend."""

    def __init__(self, solution: Solution) -> None:
        objective, best = solution.objective, solution.best
        assert objective.measurements.track is not None
        self.track = objective.measurements.track
        self.times = self.track.columns["time"]
        self.run = objective.run_at(best.position[None], np.array([best.case]))
        self.time_label = "time (s)" if objective.space.plan.settings.physical else r"time $\tau$"
        # A rough count: the flow rotates by about 2π in one period of a red cell.
        self.periods = float(self.run.cells()["gross_rotation"][0]) / (2 * np.pi)

    def close_ups(self) -> list[slice]:
        """Return the frames at the start and at the end, if the whole track is too crowded."""
        if self.periods <= _CROWDED_PERIODS:
            return []
        count = max(round(self.times.size * _CLOSE_UP_PERIODS / self.periods), 2)
        return [slice(None, count), slice(-count, None)]

    def _plot_frames(self, axes: Any, times: np.ndarray, values: np.ndarray) -> None:
        size = np.clip(100 / times.size**0.5, 0.6, 4)
        axes.plot(times, values, ".", ms=size, mew=0, color=COLOURS[0], rasterized=True)
        axes.set_xlabel(self.time_label)
        axes.margins(x=0.005)

    def draw_angles(self, axes: Any, frames: slice = slice(None)) -> LegendEntries:
        """Draw the measured and the fitted inclination, both wrapped to ±90°."""
        times = self.times[frames]
        self._plot_frames(axes, times, _wrapped_degrees(self.track.columns["theta"][frames]))
        periods = self.periods * np.ptp(times) / self.track.end
        count = int(np.clip(_POINTS_PER_PERIOD * periods, *_CURVE_POINTS))
        dense = np.linspace(times[0], times[-1], count)
        model = _wrapped_degrees(inclination_at(self.run, dense)[0])
        wraps = np.flatnonzero(np.abs(np.diff(model)) > 90) + 1  # where the line must be broken
        curve = (np.insert(values, wraps, np.nan) for values in (dense, model))
        axes.plot(*curve, color=COLOURS[1], lw=0.3 if periods > _CROWDED_PERIODS else 1)
        axes.set_ylabel(r"inclination $\theta$ (deg)")
        if wraps.size:
            axes.set_yticks(range(-90, 91, 45))
        return {
            "measured": Line2D([], [], ls="", marker=".", color=COLOURS[0]),
            "fitted model": Line2D([], [], color=COLOURS[1]),
        }

    def draw_residuals(self, axes: Any) -> LegendEntries:
        """Draw the measured less the fitted inclination, in standard deviations."""
        residuals = -track_residuals(self.track, inclination_at(self.run, self.times))[0]
        self._plot_frames(axes, self.times, residuals)
        axes.axhline(0, color=COLOURS[1], lw=1)
        for deviations in (-2, 2):
            axes.axhline(deviations, color="0.3", lw=0.6, ls=":")
        axes.set_ylabel("measured − fitted\n(standard deviations)")
        return {}
