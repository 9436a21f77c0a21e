"""The picture of a fit: the landscape of χ², and the best cell's curves over the measurements."""

import math
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colors, ticker
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from capsule import Regime
from sweeps.analysis.cells import location
from sweeps.analysis.datasets import Results, open_results
from sweeps.analysis.fitting import Estimate, Fit, assess, profiles_of
from sweeps.analysis.intervals import RISE_68, RISE_95, Profiles
from sweeps.analysis.landscape import Free, read_landscape
from sweeps.errors import SweepError
from sweeps.measures.misfit import model, under, unit_of
from sweeps.output.wording import plural
from sweeps.plan.plan import Plan
from sweeps.plotting.drawing import BLANK, field
from sweeps.plotting.labels import label, scale, setting, tidy
from sweeps.plotting.sources import fixed, heading
from sweeps.plotting.style import COLOURS, Sheet
from sweeps.store.store import Store
from sweeps.variables import Arrays

_COLUMNS = 3
_MAPPED = 4  # parameters, of which each pair gets a map
_CURVE_POINTS = 120
_RISE = r"$\chi^2 - \chi^2_\mathrm{min}$"
_RISES = (0, 1, 4, *(10**power for power in range(1, 13)))
_MARK = COLOURS[1]

Key = dict[str, Any]


def _named(plan: Plan, name: str, values: Any, dim: str = "point") -> xr.DataArray:
    dims = [dim] * np.ndim(values)
    return xr.DataArray(values, dims=dims, name=name, attrs=plan.settings.parameter(name).attrs)


def _limits(free: Free, found: Estimate) -> tuple[float, float]:
    """The 95% interval, up to the end of the range where it is open."""
    low, high = found.interval_95
    return free.value_at(0) if low is None else low, free.value_at(1) if high is None else high


def _map(axes: Any, plan: Plan, profiles: Profiles, fit: Fit, pair: tuple[Free, Free]) -> None:
    x, y = pair
    chi_square = profiles.landscape.profile(tuple({x.axis, y.axis})).value
    rise = np.where(np.isfinite(chi_square), chi_square - chi_square.min(), np.nan)
    across, up = (_named(plan, each.name, each.values, f"axis {each.axis}") for each in pair)
    values = xr.DataArray(rise, dims=list(dict.fromkeys([*across.dims, *up.dims])))
    if not (x.ordered and y.ordered):
        across, up, values = xr.broadcast(across, up, values)
    norm = colors.SymLogNorm(1, linscale=0.5, vmin=0, vmax=max(np.nanmax(rise), 10))
    axes.figure.colorbar(field(axes, values, across, up, norm=norm, cmap="viridis_r"), label=_RISE)
    axes.plot(fit.best[x.name], fit.best[y.name], "+", color=_MARK, ms=9, mew=1.5, clip_on=False)


def _profile(axes: Any, plan: Plan, profiles: Profiles, fit: Fit, free: Free) -> None:
    floor = profiles.lines[free.name][1].value.min()
    cells = profiles.cells[free.name].value
    axes.plot(free.values, cells - floor, ".", color="0.2", ms=3, rasterized=True, clip_on=False)
    if free.ordered and fit.parameters[free.name].resolved:
        positions, values = profiles.lines[free.name]
        between = [free.value_at(position) for position in positions.tolist()]
        axes.plot(between, values.value - floor, color="0.2", lw=0.8)
    for rise in (RISE_68, RISE_95):
        axes.axhline(rise, color="0.6", lw=0.6, ls=":")
    axes.axvspan(*_limits(free, fit.parameters[free.name]), color=_MARK, alpha=0.2, lw=0)
    axes.set_yscale("asinh", linear_width=3)
    axes.set_yticks(_RISES, [f"{rise:,}" for rise in _RISES])
    axes.set_yticks([], minor=True)
    axes.set(xlabel=label(_named(plan, free.name, free.values)), xscale=scale(free.values))
    axes.set(ylabel=_RISE, xlim=(free.values.min(), free.values.max()))
    axes.set_ylim(0, 1.5 * max((cells - floor)[np.isfinite(cells)].max(), 7))


class _Curves:
    """The best cell along the condition with the most values, for each set of the others."""

    def __init__(self, plan: Plan, cell: Arrays) -> None:
        assert plan.settings.measurements is not None
        self.plan, self.table = plan, plan.settings.measurements
        conditions = {name: np.array(values) for name, values in self.table.conditions.items()}
        self.at_rows = model(plan.run(under(conditions, cell)), self.table.observations)
        counts = {name: np.unique(values).size for name, values in conditions.items()}
        self.along = max(counts, key=counts.__getitem__, default=None)
        self.x = conditions.pop(self.along) if self.along else np.zeros(1)
        others = np.array([np.zeros(self.x.size), *conditions.values()]).T
        self.group = np.unique(others, axis=0, return_inverse=True)[1].ravel()
        self.labels, self.curves = ["measured"], []
        if not self.along or self.group.max() >= len(COLOURS) or counts[self.along] == 1:
            self.group[:] = 0  # no curve can be told from the rest, so the model is shown as points
            return
        self.labels = []
        for group in range(self.group.max() + 1):
            x, row = self.x[self.group == group], np.argmax(self.group == group)
            space = np.geomspace if scale(self.x) == "log" else np.linspace
            dense = np.union1d(space(x.min(), x.max(), _CURVE_POINTS), x)
            held = {name: np.full(dense.size, values[row]) for name, values in conditions.items()}
            run = plan.run(under(held | {self.along: dense}, cell))
            self.curves.append((dense, model(run, self.table.observations)))
            said = [
                setting(_named(plan, k, v[row])) for k, v in conditions.items() if counts[k] > 1
            ]
            self.labels.append(", ".join(said) or "measured")

    def draw(self, axes: Any, name: str) -> Key:
        unit = unit_of(name, self.plan.settings.physical)
        factor, unit = (180 / np.pi, "deg") if unit == "rad" else (1, unit)
        rows, values, deviations = self.table.of(name)
        computed, key = self.at_rows[name][rows], {}
        for group, text in enumerate(self.labels):
            mine = self.group[rows] == group
            points = (self.x[rows][mine], factor * values[mine], factor * deviations[mine])
            axes.errorbar(*points, fmt="o", ms=3, lw=0.7, color=COLOURS[group])
            key[text] = Line2D([], [], ls="", marker="o", ms=3, color=COLOURS[group])
        for colour, (x, found) in zip(COLOURS, self.curves, strict=False):
            axes.plot(x, factor * found[name], color=colour)
            key["best cell's motion"] = Line2D([], [], color="0.3" if self.labels[1:] else colour)
        if not self.curves or min(x.size for x, _ in self.curves) == 1:
            (key["best cell's values"],) = axes.plot(self.x[rows], factor * computed, "k_", ms=9)
        missed = computed != values if name == "regime" else np.isnan(computed)
        if missed.any():
            (key["not in the model"],) = axes.plot(
                self.x[rows][missed], factor * values[missed], "kx", ms=7, mew=0.8
            )
        if name == "regime":
            axes.set_yticks(list(Regime), [regime.name.lower() for regime in Regime])
        words = name.replace("_", " ").replace("tank treading", "tank-treading")
        axes.set_ylabel(label(xr.DataArray(attrs={"long_name": words, "units": unit})))
        if self.along:
            axes.set(xlabel=label(_named(self.plan, self.along, self.x)), xscale=scale(self.x))
        else:
            axes.xaxis.set_major_locator(ticker.NullLocator())
        return key


def _verdict(fit: Fit) -> list[str]:
    words = {True: "the model fits", False: "the model does not fit", None: "the fit is untested"}
    said = [words[fit.fits]]
    if fit.reduced_chi_square is not None:
        said.append(rf"$\chi^2$ = {fit.reduced_chi_square:.3g} a degree of freedom")
    said += [f"{plural(fit.missed, 'observation')} missed"] * bool(fit.missed)
    return said + ["best cell on the grid's edge"] * any(e.on_edge for e in fit.parameters.values())


def draw_fit(results: Results) -> Sheet:
    """Draw a whole store. The best cell is integrated again, between the measurements too."""
    store = Store(location(results))
    if (found := read_landscape(store)) is None:
        raise SweepError("no cell of this fit has a result; `sweeps status` says why")
    (landscape, best, _), plan = found, store.plan()
    profiles = profiles_of(landscape, plan.settings)
    fit = assess(plan, profiles, best)
    curves = _Curves(plan, plan.grid.select([[i] for i in best.index]).cells(np.zeros(1, int)))
    pairs, observed = list(combinations(landscape.free[:_MAPPED], 2)), curves.table.observations

    counts = [count for count in (len(pairs) + len(landscape.free), len(observed)) if count]
    columns = min(max(counts), _COLUMNS)
    rows = [part.size for n in counts for part in np.array_split(range(n), math.ceil(n / columns))]
    figure = Sheet(max(3.9 * columns, 6), 3.1 * len(rows))
    strips = figure.subfigures(len(rows), squeeze=False)[:, 0]
    panels = [
        a for s, n in zip(strips, rows, strict=True) for a in s.subplots(1, n, squeeze=False)[0]
    ]
    unused = iter(panels)
    key: Key = {}
    for pair in pairs:
        _map(next(unused), plan, profiles, fit, pair)
        key["best cell"] = Line2D([], [], ls="", marker="+", color=_MARK, ms=9, mew=1.5)
        if not np.isfinite(landscape.chi_square).all():
            key["misses more, or not computed"] = Patch(color=BLANK)
    for free in landscape.free:
        _profile(next(unused), plan, profiles, fit, free)
        key["95% interval"] = Patch(color=_MARK, alpha=0.2, lw=0)
    for name, axes in zip(observed, unused, strict=True):
        key |= curves.draw(axes, name)
        axes.update_datalim([(x, 0) for x in curves.x], updatey=False)
        axes.autoscale_view()
    for axes in panels:
        tidy(axes.xaxis)
        tidy(axes.yaxis)
    data = open_results(location(results))
    figure.head(heading(data), fixed(data), _verdict(fit))
    figure.key(key)
    return figure
