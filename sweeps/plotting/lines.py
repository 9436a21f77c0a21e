"""Draw variables as lines, with the theories beside them and the residuals in a strip below.

Each variable has its own rows of panels, which share one vertical scale. A panel holds one `Curve`
for each store and each member of a family. The drawing functions add what they draw to a common
legend. A very long line is reduced to the least and the greatest value in each of a few thousand
bins, so that every peak is still drawn.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, rcParams
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sweeps.analysis.selecting import is_text
from sweeps.plotting import layers, scales
from sweeps.plotting.labels import axis_scale, label, literal, name_axis, tidy_ticks, with_unit
from sweeps.plotting.layers import OTHER_EDGE, PAPER, REFINED, THEORIES, VALUE, TheoryNames
from sweeps.plotting.reducing import bin_edges, extremes
from sweeps.plotting.style import COLOURS, LegendEntries, Look, PlotFigure, letter
from sweeps.plotting.views import Drawn, View, coordinates_along, positions

MAX_POINTS = 50_000  # a longer line is reduced
_BINS = 4000  # about twice the pixels across a saved file

_FEW_POINTS = 60  # up to here, each point of a line gets a marker
_DENSE_POINTS = 1000  # from here on, a broad line would blur the peaks
_MANY_MARKERS = 5000  # more than these are rasterized, to keep a PDF small
_LINE_THICKNESS = 0.004  # about, as a share of a panel's height
_MUCH_HIDDEN = 0.75  # a curve is drawn larger if another covers more than this share of its points
_COMPUTED = "computed"
_NEUTRAL = "0.3"  # the colour of a symbol in the legend that stands for lines of all colours
_REMARK_MARKERS = dict(zip(layers.REMARKS, "oD^s", strict=True))  # in the order of REMARKS
_EDGE_SYMBOLS = ({"marker": "v"}, {"marker": "^", "mfc": "w"})  # of the two lines of a band
# A theory has its own colour beside a single curve. In a family it takes the colour of its curve.
_THEORY_COLOURS = {PAPER: COLOURS[1], REFINED: COLOURS[2]}
_THEORY_LINES: dict[TheoryNames, dict[str, Any]] = {
    PAPER: {"ls": (0, (5, 2.5)), "lw": 0.8},
    # A broad, pale line shows from under a computed line that agrees with it. Unlike a dotted one,
    # it does not look like data where it applies only in short stretches.
    REFINED: {"lw": 3.5, "alpha": 0.4, "solid_capstyle": "round"},
}
_THEORY_ZORDERS = {PAPER: 1.6, REFINED: 1.5}  # both lie under the computed line
_SAMPLE_MARKERS = {PAPER: "_", REFINED: "+"}  # of predictions for samples, which no line joins
_INVALID_MARKERS = {PAPER: "x", REFINED: "+"}  # of a residual where the theory does not apply
# Margins of the vertical axis, as shares of the range of the values.
_MARGIN = 0.04
_MARGIN_FOR_TICKS = 0.11
_RESIDUAL_HEADROOM = 1.15  # the end of the residuals' axis, over the greatest of them
_TICK_HEIGHT = 0.012  # of the mark for a missing value, as a share of the panel's height


class Curve:
    """One line of a plot, made from one of `view.members()`.

    The layers of remarks, and of where a theory fails, are no longer masks here. They hold the
    height at which the mark is drawn, and NaN where there is none.
    """

    colour: Any  # set by `_assign_colours`, as is the next
    alone: bool  # whether all curves of the figure have this colour

    def __init__(self, view: View, member: str, data: xr.Dataset) -> None:
        x = positions(data, view.x).compute()
        data = _masks_as_heights(data)
        finite_x = x.values[np.isfinite(x.values)]
        # Random samples differ in other parameters too, so a line through them would mean nothing.
        monotonic = (np.diff(finite_x) > 0).all() or (np.diff(finite_x) < 0).all()
        joined = monotonic or coordinates_along(data, str(x.dims[0])) == [view.x]
        if x.size > MAX_POINTS:
            data = data.assign_coords({"x bin": x.variable.to_base_variable()})
            data["x place"] = x.variable.to_base_variable()
            found = extremes(data, {"x bin": bin_edges(finite_x, _BINS)})
            arrays = {name: np.column_stack(pair).ravel() for name, pair in found.items()}
            self.x = arrays.pop("x place")
            joined = True
        else:
            order = np.argsort(x.values, kind="stable")
            data = data.compute()
            if layers.ABSENT in data and not data[layers.ABSENT].all():
                order = order[~data[layers.ABSENT].values[order]]
            arrays = {str(name): array.values[order].astype(float) for name, array in data.items()}
            self.x = x.values[order]
        if layers.BACKGROUND in arrays and PAPER.value in arrays:
            # The paper's finite-run rate has gaps where a single turn could go either way. These do
            # not concern its background, which is drawn from the first prediction to the last.
            drawn = np.isfinite(arrays[PAPER.value])
            inside = np.logical_or.accumulate(drawn) & np.logical_or.accumulate(drawn[::-1])[::-1]
            arrays[layers.BACKGROUND][~(inside if joined else drawn)] = np.nan
        if view.theory == "background":
            arrays = {name: array for name, array in arrays.items() if name not in layers.PREDICTED}
        self.view, self.layers = view, arrays
        self.text = ", ".join(filter(None, [literal(view.source.label), member]))  # for the legend
        # A line from one regime to another would pass through regimes that do not occur.
        discrete = is_text(data[view.x]) or scales.kinds(view.quantity, [arrays[VALUE]])
        self.joined = bool(joined) and not discrete  # whether neighbouring points are connected

    def has(self, name: str) -> bool:
        """Whether a layer exists and holds any value."""
        return name in self.layers and bool(np.isfinite(self.layers[name]).any())

    def band(self) -> tuple[np.ndarray, np.ndarray]:
        """The two sides of the filled space between the variables of a `Band`.

        Where a boundary search found only one edge, the motion is intermittent from there to an
        end of the searched interval. The store does not say which end, so that is taken from the
        grid cells that have both edges, if these agree on their order.
        """
        first, second = self.layers[VALUE], self.layers[OTHER_EDGE]
        rising, falling = (second > first).any(), (second < first).any()
        interval = self.view.source.searched_interval
        if not interval or rising == falling:
            return first, second
        start, stop = interval if rising else interval[::-1]
        no_first, no_second = np.isnan(first), np.isnan(second)
        first = np.where(no_first & ~no_second, start, first)
        return first, np.where(no_second & ~no_first, stop, second)


def _masks_as_heights(data: xr.Dataset) -> xr.Dataset:
    """Replace masks by the values to mark, so that after binning a mark still lies on its value."""
    data = data.assign({n: data[VALUE].where(data[n]) for n in layers.REMARKS if n in data})
    for theory in THEORIES:
        if theory.value in data:
            residual, fails = data[theory.residual], data[theory.fails]
            data[theory.residual] = residual.where(~fails)
            data[theory.fails] = residual.where(fails)
    return data


def _symbol(color: Any = _NEUTRAL, **style: Any) -> Line2D:
    """A symbol for the legend."""
    return Line2D([], [], color=color, **style)


def _draw_line(axes: Any, curve: Curve, layer: str, extra_size: float = 0, **style: Any) -> None:
    """Draw one layer. Its points get markers if they are few, or if gaps leave one alone."""
    y = curve.layers[layer]
    few = curve.x.size <= _FEW_POINTS
    if not curve.joined:
        style |= {"ls": "", "rasterized": y.size > _MANY_MARKERS}
    elif not (few and layer in (VALUE, OTHER_EDGE)):
        known = np.pad(np.isfinite(y), 1)
        style |= {"markevery": (known[1:-1] & ~known[:-2] & ~known[2:]).tolist()}
    axes.plot(curve.x, y, ms=(4 if few else 2.5) + extra_size, gid=layer, **style)


def _fill(axes: Any, curve: Curve, low: Any, high: Any, gid: str) -> Patch:
    """Shade the space between two lines, and return a symbol for the legend."""
    fill = axes.fill_between if curve.joined and curve.x.size > 1 else axes.vlines
    fill(curve.x, low, high, color=curve.colour, alpha=0.2, gid=gid)
    return Patch(color=_NEUTRAL, alpha=0.2, lw=0)


def _draw_computed(axes: Any, curve: Curve, extra_size: float, legend: LegendEntries) -> None:
    """Draw the computed values, with the second line of a band or the spread of a mean."""
    band = curve.view.band
    style = {"color": curve.colour, "lw": rcParams["lines.linewidth"] + extra_size / 2}
    _draw_line(axes, curve, VALUE, extra_size, marker="v" if band else "o", **style)
    if band:
        _draw_line(axes, curve, OTHER_EDGE, extra_size, **_EDGE_SYMBOLS[1], **style)
        for layer, text, symbol in zip((VALUE, OTHER_EDGE), band.texts, _EDGE_SYMBOLS, strict=True):
            if curve.has(layer) and (curve.x.size <= _FEW_POINTS or band is layers.EDGES):
                legend[text] = _symbol(ms=4, **symbol)
        if (np.abs(np.subtract(*(sides := curve.band()))) > 0).any():
            legend[band.between] = _fill(axes, curve, *sides, band.between)
    if curve.has(layers.LOWER):
        ends = curve.layers[layers.LOWER], curve.layers[layers.UPPER]
        legend["± standard deviation"] = _fill(axes, curve, *ends, layers.SPREAD)


def draw_remark(axes: Any, layer: str, x: np.ndarray, y: np.ndarray) -> LegendEntries:
    """Ring doubtful values from behind; `y` is NaN for the others. Return the legend's entry."""
    size = 7.5 if x.size <= _FEW_POINTS else 5
    style = {"ms": size, "mew": 0.5, "mfc": "none", "color": "0.45", "zorder": 1.2}
    return {layers.REMARKS[layer]: axes.plot(x, y, _REMARK_MARKERS[layer], gid=layer, **style)[0]}


def _draw_marks(axes: Any, curve: Curve, legend: LegendEntries) -> None:
    """Ring the doubtful values from behind, and tick the lower frame where there is no value."""
    for layer in filter(curve.has, layers.REMARKS):
        legend |= draw_remark(axes, layer, curve.x, curve.layers[layer])
    if curve.has(layers.WHY_BLANK):
        x = curve.x[np.isfinite(curve.layers[layers.WHY_BLANK])]
        style = {"ms": 7, "mew": 2, "color": curve.colour, "alpha": 0.5, "gid": layers.WHY_BLANK}
        heights = np.full(x.size, _TICK_HEIGHT)
        axes.plot(x, heights, "|", transform=axes.get_xaxis_transform(), **style)
        legend[layers.why_blank(curve.layers)] = _symbol("0.5", ls="", marker="|", mew=2)


def _draw_residuals(axes: Any, curve: Curve, theory: TheoryNames, legend: LegendEntries) -> None:
    """Draw the residuals of one theory. Beside a curve that is alone, each has its colour."""
    x, colour = curve.x, _THEORY_COLOURS[theory] if curve.alone else curve.colour
    size = 5 if x.size <= _FEW_POINTS else 2.5
    style = {"ms": size, "mew": 0.6, "color": colour, "rasterized": x.size > _MANY_MARKERS}
    starred = theory is REFINED and not curve.alone
    symbol = {"marker": "*", "mfc": "none"} if starred else {"marker": "."}
    axes.plot(x, curve.layers[theory.residual], ls="", gid=theory.residual, **symbol, **style)
    if starred and curve.has(theory.residual):
        legend["residual of the refined theory"] = _symbol(ls="", ms=6, mew=0.6, **symbol)
    if curve.has(theory.fails):
        marker = _INVALID_MARKERS[theory]
        axes.plot(x, curve.layers[theory.fails], marker, alpha=0.55, gid=theory.fails, **style)
        cross = _symbol(colour if curve.alone else "0.5", ls="", marker=marker, ms=4)
        legend[f"{theory.label} does not apply"] = cross


def _draw_theories(axes: Any, residual_axes: Any, curve: Curve, legend: LegendEntries) -> None:
    """Draw the predictions that go with a curve."""
    for theory, zorder in _THEORY_ZORDERS.items():
        names = [theory.value, layers.OTHER_PREDICTION] if theory is PAPER else [theory.value]
        if not (names := list(filter(curve.has, names))):
            continue
        colour = _THEORY_COLOURS[theory] if curve.alone else curve.colour
        line = _THEORY_LINES[theory] if curve.joined else {}
        if line and curve.x.size >= _DENSE_POINTS:
            line = line | {"lw": min(line["lw"], 1.8)}
        # A lone prediction between two gaps looks like a short piece of its line.
        marker = "o" if curve.joined and theory is REFINED else _SAMPLE_MARKERS[theory]
        points = {"marker": marker, "mew": 0} if marker == "o" else {"marker": marker}
        for name in names:
            _draw_line(axes, curve, name, color=colour, zorder=zorder, **line, **points)
        text = theory.label
        if residual_axes is not None:
            _draw_residuals(residual_axes, curve, theory, legend)
        elif curve.has(theory.fails):  # nothing else would say so
            text += ", not valid throughout"
        symbol = line or {"ls": "", "marker": marker}
        legend[text] = _symbol(colour if curve.alone else _NEUTRAL, **symbol)
    background = curve.layers.get(layers.BACKGROUND, np.nan)
    differs = np.abs(background - curve.layers.get(PAPER.value, np.inf)) > 0
    if (curve.alone or curve.view.theory == "background") and np.any(differs):
        colour, dashes = ("k", "-") if curve.alone else (curve.colour, "--")
        _draw_line(axes, curve, layers.BACKGROUND, marker="", color=colour, ls=dashes)
        legend["infinite-time background"] = _symbol("k", ls=dashes)


def _arrays(curves: Sequence[Curve], names: Sequence[str]) -> list[np.ndarray]:
    return [curve.layers[name] for curve in curves for name in names if name in curve.layers]


def _hides(upper: Curve, lower: Curve, norm: Any) -> bool:
    """Whether one curve would cover much of another. `norm` turns values into heights, 0 to 1."""
    if not np.array_equal(upper.x, lower.x):
        return False
    distance = np.abs(norm(upper.layers[VALUE]) - norm(lower.layers[VALUE]))
    covered = np.count_nonzero(np.ma.filled(distance, np.nan) <= _LINE_THICKNESS)
    return bool(covered > _MUCH_HIDDEN * np.count_nonzero(np.isfinite(lower.layers[VALUE])))


def _extra_sizes(curves: Sequence[Curve]) -> list[float]:
    """How much larger to draw each curve, so that it shows from under the later ones."""
    quantity, values = curves[0].view.quantity, _arrays(curves, [VALUE])
    of_kinds = bool(scales.kinds(quantity, values))
    norm = scales.value_norm(quantity, values, None)
    covers = [0] * len(curves)  # how many curves lie on top of each other above each one
    for i in reversed(range(len(curves))):
        later = range(i + 1, len(curves))
        # Curves of regimes coincide exactly wherever they agree.
        above = [j for j in later if of_kinds or _hides(curves[j], curves[i], norm)]
        covers[i] = max((covers[j] + 1 for j in above), default=0)
    return [count * min(3.5, 12 / len(curves)) for count in covers]


class LinePanel:
    """The curves that share one Axes, and the Axes of their residuals below it."""

    axes: Any = None
    residual_axes: Any = None

    def __init__(self, views: Sequence[View]) -> None:
        self.views = views
        self.curves = [Curve(view, *member) for view in views for member in view.members()]
        self.residuals = _arrays(self.curves, [n for t in THEORIES for n in (t.residual, t.fails)])
        self.has_residuals = any(np.isfinite(values).any() for values in self.residuals)

    def draw(self, legend: LegendEntries, look: Look) -> None:
        """Draw the curves, and set up the horizontal axis."""
        view = self.views[0]
        for curve, extra_size in zip(self.curves, _extra_sizes(self.curves), strict=True):
            _draw_computed(self.axes, curve, extra_size, legend)
            if look.marks:
                _draw_marks(self.axes, curve, legend)
            _draw_theories(self.axes, self.residual_axes, curve, legend)
        x = np.concatenate([curve.x for curve in self.curves])
        self.axes.set_xscale(axis_scale(x))
        # The axis also covers the grid cells that have no value.
        self.axes.update_datalim([(np.nanmin(x), 1), (np.nanmax(x), 1)], updatey=False)
        self.axes.margins(x=0.02)
        name_axis((self.residual_axes or self.axes).xaxis, view.data[view.x])
        self.axes.set_ylabel(label(view.quantity))


def _set_vertical_scales(panels: Sequence[LinePanel], limits: scales.Limits, look: Look) -> None:
    """Give the panels of one variable one scale for their values, and one for their residuals."""
    curves = [curve for panel in panels for curve in panel.curves]
    view = panels[0].views[0]
    predicted = [layers.OTHER_PREDICTION, *(theory.value for theory in THEORIES)]
    shown = _arrays(curves, [VALUE, OTHER_EDGE, layers.LOWER, layers.UPPER, *predicted])
    kinds = scales.kinds(view.quantity, shown)
    norm = scales.value_norm(view.quantity, shown, limits)
    if not limits and norm.vmin == -norm.vmax:
        # Colours must be centred on zero to show a sign. For a line it is enough to include zero.
        values = np.nan_to_num(np.concatenate([[0], *shown]))
        norm = Normalize(values.min(), values.max()) if values.any() else norm
    # The ticks for missing values get a margin of their own, so as not to read as the least value.
    has_ticks = look.marks and any(curve.has(layers.WHY_BLANK) for curve in curves)
    lower_margin = _MARGIN_FOR_TICKS if has_ticks else _MARGIN
    low, high = norm.inverse([0, 1] if limits else [-lower_margin, 1 + _MARGIN])
    residuals = [values for panel in panels for values in panel.residuals]
    residual_end = _RESIDUAL_HEADROOM * scales.residual_norm(residuals, norm).vmax
    what = "residual,\nswinging" if view.band is layers.EDGES else "residual"
    for panel in panels:
        if kinds:
            panel.axes.set_yticks(list(kinds), list(kinds.values()))
            low, high = min(kinds) - 0.4, max(kinds) + 0.4
        elif isinstance(norm, LogNorm):
            panel.axes.set_yscale("log")
        panel.axes.set_ylim(low, high)
        if panel.residual_axes is not None:
            panel.residual_axes.axhline(0, color="0.6", lw=0.6, zorder=1)
            panel.residual_axes.set_ylabel(with_unit(what, view.quantity, "\n"))
            panel.residual_axes.set_ylim(-residual_end, residual_end)
        tidy_ticks(*filter(None, (panel.axes, panel.residual_axes)))


def _assign_colours(curves: Sequence[Curve]) -> LegendEntries:
    """Give each distinct text of the curves a colour and an entry in the legend."""
    texts = list(dict.fromkeys(curve.text for curve in curves))
    many = colormaps["turbo"](np.linspace(0.05, 0.95, len(texts)))
    legend = {}
    for text, colour in zip(texts, COLOURS if len(texts) <= len(COLOURS) else many, strict=False):
        same = [curve for curve in curves if curve.text == text]
        for curve in same:
            curve.colour, curve.alone = colour, len(texts) == 1
        lacking = [not any(curve.has(name) for curve in same) for name in (VALUE, OTHER_EDGE)]
        remark = " (no values)" if all(lacking) else ""
        if (band := same[0].view.band) and sum(lacking) == 1:
            remark = f" (no {band.texts[lacking.index(True)]})"
        name = text or ("mean" if layers.LOWER in same[0].layers else _COMPUTED)
        style: dict[str, Any] = {} if same[0].joined else {"ls": "", "marker": "o", "ms": 3}
        legend[name + remark] = _symbol(color=colour, **style)
    return legend


def _new_figure(variables: Sequence[Sequence[LinePanel]], look: Look) -> None:
    """Make a figure with rows of panels for each variable, and give each panel its Axes."""
    most = max(map(len, variables))
    across = look.across(most)
    panel_height = 3.6 if most == len(variables) == 1 else 2.7  # inches
    residual_height = 1.2
    heights: list[float] = []
    places = []
    for panels in variables:
        has_residuals = any(panel.has_residuals for panel in panels)
        row = [panel_height, residual_height] if has_residuals else [panel_height]
        for i, panel in enumerate(panels):
            places.append((panel, len(heights) + i // across * len(row), i % across, has_residuals))
        heights += row * math.ceil(len(panels) / across)
    figure = PlotFigure(max(7.5, 4.4 * across), sum(heights) + 0.2, look)
    grid = figure.add_gridspec(len(heights), across, height_ratios=heights)
    width = 0.75 * figure.get_figwidth() / across
    for number, (panel, top, column, has_residuals) in enumerate(places):
        panel.axes = figure.add_subplot(grid[top, column])
        letter(panel.axes, number if places[1:] else None, panel.views[0].title, width)
        if has_residuals:
            panel.residual_axes = figure.add_subplot(grid[top + 1, column], sharex=panel.axes)
            panel.axes.tick_params(which="both", labelbottom=False)


def draw_lines(views: Sequence[View], limits: scales.Limits, look: Look, into: Any) -> Drawn:
    """Draw views as lines in a new figure, or their one panel `into` an Axes."""
    groups: dict[Any, dict[str, list[View]]] = {}
    for view in views:
        groups.setdefault(view.quantity.name, {}).setdefault(view.title, []).append(view)
    variables = [[LinePanel(same) for same in group.values()] for group in groups.values()]
    all_panels = [panel for panels in variables for panel in panels]
    legend = _assign_colours([curve for panel in all_panels for curve in panel.curves])
    all_panels[0].axes = into
    if into is None:
        _new_figure(variables, look)
    for panels in variables:
        for panel in panels:
            panel.draw(legend, look)
        _set_vertical_scales(panels, limits, look)
    placed = [(panel.axes, view) for panel in all_panels for view in panel.views]
    return placed, {} if list(legend) == [_COMPUTED] else legend, []  # a lone line needs no legend
