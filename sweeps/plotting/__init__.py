"""Draw the results of sweeps as lines or maps. This module holds `plot`.

The work goes through these modules in turn: `sources` opens the results, `views` gives each of
their dimensions a role, `layers` gathers what is drawn with a variable, and `lines` or `maps` draws
it. A fit has a picture of its own in `fit`, and single orbits are drawn by the package `orbit`.
"""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from capsule import Status
from capsule._docstrings import with_descriptions
from sweeps.analysis.datasets import dataset_of, decoding
from sweeps.analysis.selecting import read_range
from sweeps.errors import SweepError, about
from sweeps.measures import plotted_by_default
from sweeps.output.files import PathLike
from sweeps.plotting import style, window
from sweeps.plotting.fit import draw_fit
from sweeps.plotting.labels import literal
from sweeps.plotting.layers import BANDS, TILTS, TheoryChoice
from sweeps.plotting.lines import draw_lines
from sweeps.plotting.maps import draw_maps
from sweeps.plotting.sources import Plottable, Source, fixed_settings, heading, sources_of
from sweeps.plotting.style import LOOK_PARAMETERS, Look, PlotFigure
from sweeps.plotting.views import Placement, PlotOptions, View, views_of
from sweeps.store.format.metadata import Rewritten
from sweeps.store.store import Store

# The statuses that a grid cell can have if it lacks a tumbling rate for want of a net rotation.
_WITHOUT_ROTATION = [Status.NO_NET_ROTATION, Status.SENSITIVE, Status.UNCONVERGED]
_MANY_WITHOUT_RATE = 0.1  # above this share of such cells, the results that they have are drawn too
_ALONE = ("tumbling_rate", "elongation_index")  # results that can do without further panels


def _listed(names: str | Sequence[str] | None) -> list[str]:
    return [names] if names and isinstance(names, str) else list(dict.fromkeys(names or ()))


def _default_variables(data: xr.Dataset, one_panel: bool) -> tuple[list[str], str]:
    """What to draw if the user does not say, and a remark for the title if that is unusual."""
    groups = plotted_by_default(data.attrs, data.data_vars)
    groups = groups or plotted_by_default({}, data.data_vars)
    names, remark = groups[0] if groups else [str(next(iter(data.data_vars)))], ""
    if groups[1:] and names[-1] == "tumbling_rate" and "status" in data:
        blank = data.tumbling_rate.isnull()
        share = float((blank & data.status.isin(_WITHOUT_ROTATION)).mean())
        if share and blank.all():
            names = [*names[:-1], *groups[1]]
            remark = "no net rotation, so the tumbling rate is undefined"
        elif share > _MANY_WITHOUT_RATE:
            names = [*names, *groups[1]]
    if groups and all(name in data for name in TILTS.names):
        names = list(dict.fromkeys([*["regime"] * ("regime" in data), *names, *TILTS.names]))
    return names[:1] if one_panel and names[0] in _ALONE else names, remark


def _views(sources: Sequence[Source], names: Sequence[str], options: PlotOptions) -> list[View]:
    """The views of all variables and sources, on the axes that the first of them chooses."""
    views: list[View] = []

    def views_of_all_sources(name: str, options: PlotOptions) -> list[View]:
        found: list[View] = []
        for source in sources:
            if (earlier := views or found) and (first := earlier[0]).x != "cell":
                options = replace(options, x=first.x, y=first.y, as_lines=first.y is None)
            with about(source.label) if source.label else nullcontext():
                found += views_of(source, name, options)
        return found

    waiting = list(names)
    while waiting:
        band = next((b for b in BANDS if set(waiting[:2]) == set(b.names)), None)
        if band and all(name in source.data for name in band.names for source in sources):
            together = views_of_all_sources(band.names[0], replace(options, band=band))
            # A map cannot show a band. Over samples, it would be mistaken for their spread.
            if together[0].y is None and not together[0].over:
                views += together
                del waiting[:2]
                continue
        views += views_of_all_sources(waiting.pop(0), options)
    return views


def _add_title(figure: PlotFigure, sources: list[Source], views: list[View], remark: str) -> None:
    """Give the name and the parameters that all sources share, and then those of each."""
    names = [heading(source.data) for source in sources]
    digits = 6 if len(sources) > 1 else 4
    settings = [fixed_settings(source.shown.squeeze(), digits) for source in sources]
    common = [text for text in settings[0] if all(text in others for others in settings)]
    paragraphs = [common]
    for source, texts in zip(sources, settings, strict=True):
        if own := [text for text in texts if text not in common]:
            paragraphs.append([f"{literal(source.label)}: {own[0]}", *own[1:]])
    if over := views[0].over:
        sizes = dict.fromkeys(f"{v.source.data.sizes[v.over]:,}" for v in views if v.over)
        what = "samples" if over == "sample" else f"values of {literal(over)}"
        paragraphs.append([f"over {' or '.join(sizes)} {what}"])
    figure.add_title(names[0] if len(set(names)) == 1 else "", *paragraphs, [remark])


def _is_whole_fit(sources: Sequence[Source]) -> bool:
    """Whether the results are those of one fit, just as its store holds them."""
    data = sources[0].data
    if sources[1:] or "chi_square" not in data or "source" not in data.encoding:
        return False
    try:
        return data.sizes == dataset_of(Store(data.encoding["source"])).sizes
    except Rewritten:  # a copy that was sorted or transposed, which only xarray can read
        return False


def _draw(views: list[View], limits: Any, look: Look, ax: Any) -> tuple[PlotFigure, Placement]:
    """Draw views with their legend, in a new figure or into the user's Axes."""
    limits = tuple(limits) if isinstance(limits, list | np.ndarray) else limits
    unit = views[0].quantity.attrs.get("units", "1")  # that in which the first variable is drawn
    limits = read_range("limits", limits, unit, "a range, as in 0:0.01")
    panels = len({(v.quantity.name, v.title, v.y and v.source) for v in views})
    if ax is not None and panels > 1:
        raise SweepError(
            f"this picture has {panels} panels, but ax can hold only one; "
            "name one variable, and select a value of each further dimension"
        )
    draw = draw_lines if views[0].y is None else draw_maps
    placed, legend, colour_bars = draw(views, limits, look, ax)
    figure = placed[0][0].get_figure(root=True)
    if ax is None:
        figure.add_legend(legend)
    else:
        style.add_legend_below(ax, legend, colour_bars)
    return figure, placed


@with_descriptions(LOOK_PARAMETERS)
def plot(
    results: Plottable,
    output: PathLike | None = None,
    *,
    variable: str | Sequence[str] | None = None,
    x: str | None = None,
    y: str | None = None,
    select: Mapping[str, Any] | None = None,
    panels: str | Sequence[str] | None = None,
    over: str | None = None,
    limits: Any = None,
    theory: TheoryChoice = True,
    size: Any = None,
    title: bool | str = True,
    marks: bool = True,
    degrees: bool = False,
    ax: Any = None,
    show: bool = False,
) -> PlotFigure:
    """Draw the results of one or more sweeps as lines or maps.

    Parameters
    ----------
    results : str, path, xarray.Dataset or xarray.DataArray, or a list or dict of these
        The path of a store, or results that are already open. The keys of a dict label them.
    output : str or path, optional
        A file to write, ending in .png, .pdf or .svg.
    variable : str or list of str, optional
        The results to draw. By default, the main result of the sweep's measure.
    x : str, optional
        The coordinate or result on the horizontal axis.
    y : str, optional
        The coordinate or result on the vertical axis. Giving it makes the picture a map.
    select : dict, optional
        For each named coordinate, the value, list of values or range ``(low, high)`` to keep. A
        value selects the nearest one on the grid. Numbers are in SI, and strings may have units.
    panels : str or list of str, optional
        Dimensions that get a panel for each of their values.
    over : str, optional
        A dimension to average over. For `regime` and `orbit`, the share of each kind is drawn.
    limits : tuple or str, optional
        The range ``(low, high)`` of the vertical axis or the colour bar, in the unit that is shown.
    theory : bool, "everywhere" or "background", default True
        True draws each theory and its residuals in the grid cells where it applies, but on a map
        only if these are over a fifth of all. "everywhere" draws it in the others too, and marks
        them. "background" draws only the paper's curve between the resonances of a spectrum. False
        draws no theory.
    {size}
    {title}
    marks : bool, default True
        Whether to mark the grid cells whose value is doubtful or missing.
    {degrees}
    ax : matplotlib.axes.Axes, optional
        Draw the main panel here, in your own figure and without the residuals.
    show : bool, default False
        Whether to open a window, in which a click on a grid cell shows its orbit.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which you can go on to change and save.

    Examples
    --------
    >>> import sweeps
    >>> given = {"alpha": 0.3, "lam": 1, "chi_inv": [0.2, 0.6, 1], "sigma_final": 60}
    >>> results = sweeps.lazy(sweeps.Sweep(parameters=given))
    >>> figure = sweeps.plot(results, "rates.pdf", size="8.6 cm", title=False)
    >>> print(round(figure.get_figwidth() * 2.54, 1))
    8.6
    """
    if isinstance(theory, str) and theory not in ("everywhere", "background"):
        raise SweepError(f'theory is True, False, "everywhere" or "background", not {theory!r}')
    if size is not None and ax is not None:
        raise SweepError("with ax, the figure is your own; set its size there, and leave out size")
    look = Look(*style.size_in_inches(size), title=title, marks=marks, degrees=degrees)
    if output is not None:
        style.check_format(output)
    if ax is None:
        style.warn_if_latex_is_missing()
    if show:
        window.require()
    placed: Placement = []
    with decoding():
        # The name of a specimen chooses among the fits, and is no coordinate of the grid.
        is_specimen = list(select or ()) == ["specimen"] and _is_whole_fit(
            sources_of(results, None, degrees)
        )
        specimen, select = (
            (str(select["specimen"]), None) if select and is_specimen else (None, select)
        )
        sources = sources_of(results, select, degrees)
    with decoding(), style.styled(look) if ax is None else style.explaining_latex_errors():
        plain = not any([variable, x, y, select, panels, over, ax]) and limits is None
        if plain and _is_whole_fit(sources):
            figure = draw_fit(sources[0].data, look, specimen)
        elif specimen is not None:
            raise SweepError(
                "a specimen's name draws its fit; for its grid, select specimen_number"
            )
        else:
            names = _listed(variable)
            names, remark = (names, "") if names else _default_variables(sources[0].data, bool(ax))
            views = _views(sources, names, PlotOptions(x, y, _listed(panels), over, theory))
            figure, placed = _draw(views, limits, look, ax)
            if ax is None:
                _add_title(figure, sources, views, remark)
    if output is not None and ax is None:
        figure.write(output)
    elif output is not None:
        style.write(figure, output)
    if show:
        window.show(figure, placed)
    return figure
