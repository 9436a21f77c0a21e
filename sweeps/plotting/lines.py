"""Lines of a variable, with the theories beside them and their residuals below."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sweeps.analysis.selecting import is_text
from sweeps.plotting import layers, scales
from sweeps.plotting.labels import in_units, label, literal, name_axis, scale, tidy
from sweeps.plotting.layers import OTHER_EDGE, THEORIES, VALUE
from sweeps.plotting.reducing import bin_edges, extremes
from sweeps.plotting.style import COLOURS, Sheet
from sweeps.plotting.views import View, columns, positions

_FEW_POINTS, _DENSE = 60, 1000
_MAX_POINTS, _BINS = 50_000, 4000  # a longer line keeps the extremes of each bin
_DASHES = dict(zip(THEORIES, ((0, (5, 2.5)), (0, (1, 1.2))), strict=True))
Key = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Curve:
    """The layers of one line as arrays, in the order of x."""

    text: str
    x: np.ndarray
    layers: dict[str, np.ndarray]
    joined: bool
    interval: Sequence[float]  # in which edges were sought


def _curve(view: View, member: str, data: xr.Dataset) -> Curve:
    x = positions(data, view.x).compute()
    # Masks become values before any binning, so that each mark stays on a cell that earned it.
    data = data.assign({n: data[VALUE].where(data[n]) for n in layers.REMARKS if n in data})
    for theory in THEORIES:
        if theory.value in data:
            residual, fails = data[theory.residual], data[theory.fails]
            data = data.assign(
                {theory.residual: residual.where(~fails), theory.fails: residual.where(fails)}
            )
    steps = np.diff(x.values[np.isfinite(x.values)])
    joined = columns(data, str(x.dims[0])) == [view.x] or (steps > 0).all() or (steps < 0).all()
    if x.size > _MAX_POINTS:
        data = data.assign_coords({"x bin": x.variable.to_base_variable()})
        data["x place"] = x.variable.to_base_variable()
        found = extremes(data, {"x bin": bin_edges(x.values[np.isfinite(x.values)], _BINS)})
        arrays = {name: np.column_stack(pair).ravel() for name, pair in found.items()}
        places, joined = arrays.pop("x place"), True
    else:
        order = np.argsort(x.values, kind="stable")
        data = data.compute()
        if layers.ABSENT in data and not data[layers.ABSENT].all():
            order = order[~data[layers.ABSENT].values[order]]
        arrays = {str(n): a.values[order].astype(float) for n, a in data.items()}
        places = x.values[order]
    text = ", ".join(filter(None, [literal(view.source.label), member]))
    # A line from one kind to another would pass through kinds that do not occur.
    apart = is_text(data[view.x]) or scales.kinds(view.quantity, [arrays[VALUE]])
    return Curve(text, places, arrays, bool(joined) and not apart, view.source.interval)


def _has(curve: Curve, name: str) -> bool:
    return name in curve.layers and bool(np.isfinite(curve.layers[name]).any())


def _line(axes: Any, curve: Curve, name: str, marker: str, extra: float = 0, **look: Any) -> None:
    """A line whose points show where they are few, or where gaps leave one alone."""
    y, few = curve.layers[name], curve.x.size <= _FEW_POINTS
    known = np.pad(np.isfinite(y), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    if not curve.joined:
        look |= {"ls": "", "rasterized": y.size > 5000}
    elif not (few and name in (VALUE, OTHER_EDGE)):
        look |= {"markevery": alone.tolist()}
    axes.plot(curve.x, y, marker=marker, ms=(4 if few else 2.5) + extra, gid=name, **look)


def _band(curve: Curve) -> tuple[np.ndarray, np.ndarray]:
    """The two sides of the intermittent band.

    Beyond a lone edge the motion is mixed up to an end of the interval. Which end is not stored,
    so it is taken from the cells that have both edges, if they agree on their order.
    """
    swinging, tumbling = curve.layers[VALUE], curve.layers[OTHER_EDGE]
    rising, falling = (tumbling > swinging).any(), (tumbling < swinging).any()
    if not curve.interval or rising == falling:
        return swinging, tumbling
    ends = curve.interval[:: 1 if rising else -1]
    lone = np.isnan(swinging) != np.isnan(tumbling)
    return (
        np.where(lone & np.isnan(swinging), ends[0], swinging),
        np.where(lone & np.isnan(tumbling), ends[1], tumbling),
    )


def _measured(axes: Any, curve: Curve, colour: Any, extra: float, key: Key) -> None:
    x, found, edges = curve.x, curve.layers, OTHER_EDGE in curve.layers
    _line(axes, curve, VALUE, "v" if edges else "o", extra, color=colour)
    if edges:
        _line(axes, curve, OTHER_EDGE, "^", color=colour, mfc="w")
        fill = axes.fill_between if curve.joined and x.size > 1 else axes.vlines
        fill(x, *_band(curve), color=colour, alpha=0.2, gid="intermittent")
        key["edge of swinging"] = Line2D([], [], color="0.3", marker="v", ms=4)
        key["edge of tumbling"] = Line2D([], [], color="0.3", marker="^", ms=4, mfc="w")
        key["intermittent"] = Patch(color="0.3", alpha=0.2, lw=0)
    if _has(curve, layers.LOWER):
        band = axes.fill_between if curve.joined and x.size > 1 else axes.vlines
        band(
            x, found[layers.LOWER], found[layers.UPPER], color=colour, alpha=0.2, gid=layers.SPREAD
        )
        key["± standard deviation"] = Patch(color="0.3", alpha=0.2, lw=0)
    for name, (text, marker) in layers.REMARKS.items():
        if _has(curve, name):
            look = {"ls": "", "marker": marker, "ms": 5, "mew": 0.5, "mfc": "none", "color": "k"}
            key[text] = axes.plot(x, found[name], gid=name, **look)[0]
    if _has(curve, layers.WHY_BLANK):
        at = x[np.isfinite(found[layers.WHY_BLANK])]
        along = axes.get_xaxis_transform()
        ticks = {"ms": 7, "mew": 2, "color": colour, "alpha": 0.5, "transform": along}
        axes.plot(at, np.full(at.size, 0.012), "|", **ticks)
        text = f"no value: {layers.why_blank(found[layers.WHY_BLANK])}"
        key[text] = Line2D([], [], ls="", marker="|", mew=2, color="0.5")


def _predicted(top: Any, bottom: Any, curve: Curve, colour: Any, alone: bool, key: Key) -> None:
    for i, theory in enumerate(THEORIES):
        names = [theory.value, layers.OTHER_PREDICTION][: 1 if i else 2]
        if not (names := [name for name in names if _has(curve, name)]):
            continue
        shade, dashes = COLOURS[1 + i] if alone else colour, _DASHES[theory]
        # Wide dots show from under a line that agrees with them, but would blur a dense one.
        width, marker = 0.8 + i * (1.4 if curve.x.size < _DENSE else 0.2), "_+"[i]
        for name in names:
            _line(top, curve, name, marker, color=shade, ls=dashes, lw=width, zorder=1.6 - i / 10)
        look = {"ls": dashes, "lw": width} if curve.joined else {"ls": "", "marker": marker}
        # Without residuals, nothing else would say that the theory does not apply.
        outside = bottom is None and _has(curve, theory.fails)
        key[theory.label + ", not valid throughout" * outside] = Line2D(
            [], [], color=shade if alone else "0.3", **look
        )
        if bottom is None:
            continue
        dots = {"ms": 5 if curve.x.size <= _FEW_POINTS else 2.5, "mew": 0.6, "color": shade}
        dots["rasterized"] = curve.x.size > 5000
        face = "none" if i and not alone else shade
        bottom.plot(
            curve.x,
            curve.layers[theory.residual],
            ".*"[face == "none"],
            mfc=face,
            gid=theory.residual,
            **dots,
        )
        if face == "none" and _has(curve, theory.residual):
            key["residual of the refined theory"] = Line2D(
                [], [], ls="", marker="*", ms=6, mew=0.6, mfc=face, color="0.3"
            )
        if _has(curve, theory.fails):
            bottom.plot(
                curve.x, curve.layers[theory.fails], "x+"[i], alpha=0.55, gid=theory.fails, **dots
            )
            key[f"{theory.label} does not apply"] = Line2D(
                [], [], ls="", marker="x+"[i], ms=4, color=shade if alone else "0.5"
            )
    paper = curve.layers.get(THEORIES[0].value, np.nan)
    if alone and (np.abs(curve.layers.get(layers.BACKGROUND, np.nan) - paper) > 0).any():
        _line(top, curve, layers.BACKGROUND, "_", color="k", lw=1)
        key["infinite-time background"] = Line2D([], [], color="k", lw=1)


def _values(curves: Sequence[Curve], names: Sequence[str]) -> list[np.ndarray]:
    return [curve.layers[name] for curve in curves for name in names if name in curve.layers]


class Panel:
    """The views that share one pair of axes."""

    def __init__(self, views: Sequence[View]) -> None:
        self.views = views
        self.curves = [_curve(view, *member) for view in views for member in view.members()]
        self.residuals = _values(self.curves, [n for t in THEORIES for n in (t.residual, t.fails)])
        self.has_residuals = any(np.isfinite(values).any() for values in self.residuals)

    def draw(self, top: Any, bottom: Any, colours: dict[str, Any], key: Key) -> None:
        view = self.views[0]
        # Lines of kinds coincide exactly, so each has larger points than those drawn over it.
        nested = bool(scales.kinds(view.quantity, _values(self.curves, [VALUE])))
        step = nested * min(3.5, 12 / len(self.curves))
        for i, curve in enumerate(self.curves, 1):
            _measured(top, curve, colours[curve.text], step * (len(self.curves) - i), key)
            _predicted(top, bottom, curve, colours[curve.text], len(colours) == 1, key)
        places = np.concatenate([curve.x for curve in self.curves])
        top.set_xscale(scale(places))
        # Cells without a value take their room too.
        top.update_datalim([(np.nanmin(places), 1), (np.nanmax(places), 1)], updatey=False)
        top.margins(x=0.02)
        name_axis((bottom or top).xaxis, view.data[view.x])
        top.set(ylabel=label(view.quantity), title=view.title)


def _frame(panels: Sequence[tuple[Panel, Any, Any]], limits: scales.Limits | None) -> None:
    """Give the panels of one variable one scale."""
    curves = [curve for panel, _, _ in panels for curve in panel.curves]
    quantity = panels[0][0].views[0].quantity
    predicted = [layers.OTHER_PREDICTION, *(t.value for t in THEORIES)]
    shown = _values(curves, [VALUE, OTHER_EDGE, layers.LOWER, layers.UPPER, *predicted])
    kinds, norm = scales.kinds(quantity, shown), scales.norm(quantity, shown, limits)
    if not limits and norm.vmin == -norm.vmax:
        # Unlike colours, a line shows its sign without the half that it does not use.
        ends = np.nan_to_num(np.concatenate([[0], *shown]))
        norm = Normalize(ends.min(), ends.max()) if ends.any() else norm
    # The ticks of cells without a value must not read as the least value.
    below = 0.11 if any(_has(curve, layers.WHY_BLANK) for curve in curves) else 0.04
    low, high = norm.inverse([0, 1] if limits else [-below, 1.04])
    for _, top, bottom in panels:
        if kinds:
            top.set_yticks(list(kinds), list(kinds.values()))
            low, high = min(kinds) - 0.4, max(kinds) + 0.4
        elif isinstance(norm, LogNorm):
            top.set_yscale("log")
        top.set_ylim(low, high)
        if bottom is not None:
            size = (
                1.15
                * scales.residual_norm([r for p, _, _ in panels for r in p.residuals], norm).vmax
            )
            bottom.axhline(0, color="0.6", lw=0.6, zorder=1)
            what = "swinging edge" if OTHER_EDGE in curves[0].layers else "measured"
            bottom.set(ylabel=in_units(f"{what}\n− theory", quantity, "\n"), ylim=(-size, size))
        for axes in filter(None, (top, bottom)):
            tidy(axes.xaxis)
            tidy(axes.yaxis)


def _colours(panels: Sequence[Panel]) -> tuple[dict[str, Any], Key]:
    """A colour for each line's text, and the legend's entries for those."""
    curves = [curve for panel in panels for curve in panel.curves]
    texts = list(dict.fromkeys(curve.text for curve in curves))
    many = colormaps["turbo"](np.linspace(0.05, 0.95, len(texts)))
    colours = dict(zip(texts, COLOURS if len(texts) <= len(COLOURS) else many, strict=False))
    key = {}
    for text, colour in colours.items():
        mine = [curve for curve in curves if curve.text == text]
        plain = "mean" if layers.LOWER in mine[0].layers else "integration"
        lacking = [not any(_has(c, name) for c in mine) for name in (VALUE, OTHER_EDGE)]
        remark = " (no values)" if all(lacking) else ""
        if OTHER_EDGE in mine[0].layers and sum(lacking) == 1:
            remark = f" (no edge of {'swinging' if lacking[0] else 'tumbling'})"
        look: dict[str, Any] = {} if mine[0].joined else {"ls": "", "marker": "o", "ms": 3}
        key[(text or plain) + remark] = Line2D([], [], color=colour, **look)
    return colours, key


def draw_lines(
    views: Sequence[View], limits: scales.Limits | None, into: Any = None
) -> tuple[Any, list[tuple[Any, View]]]:
    """A row of panels for each variable, or the one panel `into` the user's axes.

    Returns the figure, and which view is in which axes.
    """
    groups: dict[Any, dict[str, list[View]]] = {}
    for view in views:
        groups.setdefault(view.quantity.name, {}).setdefault(view.title, []).append(view)
    variables = [[Panel(same) for same in group.values()] for group in groups.values()]
    colours, key = _colours([panel for panels in variables for panel in panels])
    if into is not None:
        figure, placed = into.get_figure(root=True), [[(variables[0][0], into, None)]]
    else:
        figure, placed = _sheet(variables)
    for panels in placed:
        for panel, top, bottom in panels:
            panel.draw(top, bottom, colours, key)
        _frame(panels, limits)
    if list(key) != ["integration"]:
        into.legend(key.values(), key.keys()) if into is not None else figure.key(key)
    return figure, [(top, v) for panels in placed for panel, top, _ in panels for v in panel.views]


def _sheet(
    variables: Sequence[Sequence[Panel]],
) -> tuple[Sheet, list[list[tuple[Panel, Any, Any]]]]:
    most = max(map(len, variables))
    across = 2 if most == 4 else min(most, 3)
    tall = 3.6 if most == len(variables) == 1 else 2.7
    heights: list[float] = []
    places = []
    for panels in variables:
        below = any(panel.has_residuals for panel in panels)
        places.append(
            [
                (len(heights) + i // across * (1 + below), i % across, below)
                for i in range(len(panels))
            ]
        )
        heights += [tall, 1.2][: 1 + below] * math.ceil(len(panels) / across)
    figure = Sheet(max(7.5, 4.4 * across), sum(heights) + 0.2)
    grid = figure.add_gridspec(len(heights), across, height_ratios=heights)
    placed: list[list[tuple[Panel, Any, Any]]] = []
    for panels, spots in zip(variables, places, strict=True):
        placed.append([])
        for panel, (row, column, below) in zip(panels, spots, strict=True):
            top = figure.add_subplot(grid[row, column])
            bottom = figure.add_subplot(grid[row + 1, column], sharex=top) if below else None
            top.tick_params(which="both", labelbottom=not below)
            placed[-1].append((panel, top, bottom))
    return figure, placed
