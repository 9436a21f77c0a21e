"""Draw the results of sweeps."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from capsule import Status
from sweeps.analysis.datasets import decoding, open_results
from sweeps.analysis.selecting import bounds, selected
from sweeps.definition.values import about
from sweeps.errors import SweepError
from sweeps.output.files import PathLike
from sweeps.plotting import window
from sweeps.plotting.fit import draw_fit
from sweeps.plotting.labels import literal
from sweeps.plotting.layers import EDGES
from sweeps.plotting.lines import draw_lines
from sweeps.plotting.maps import draw_maps
from sweeps.plotting.scales import Limits
from sweeps.plotting.sources import Plottable, Source, fixed, heading, sources_of
from sweeps.plotting.style import Sheet, check_format, styled, write
from sweeps.plotting.views import View, Wishes, views_of

_MAIN = ("tumbling_rate", "peak_width", *EDGES, "chi_square", "missed")
_WITHOUT_RATE = ("regime", "mean_theta_rate"), ("orbit", "lyapunov_exponent")


def _listed(names: str | Sequence[str] | None) -> list[str]:
    return [names] if names and isinstance(names, str) else list(dict.fromkeys(names or ()))


def _main_variables(data: xr.Dataset) -> tuple[list[str], str]:
    """What to draw if the user does not say, and a remark if that is not the usual."""
    main = [name for name in _MAIN if name in data.data_vars]
    # A cell that misses observations has fewer terms, so its χ² must not be seen alone.
    if main[:2] in (list(EDGES), ["chi_square", "missed"]):
        return main[:2], ""
    if main[:1] == ["tumbling_rate"] and "status" in data:
        rate, others = (
            data.tumbling_rate,
            [name for name in _WITHOUT_RATE["orbit" in data] if name in data],
        )
        # One cell settles the usual case, without a pass through the store.
        undefined = rate[(0,) * rate.ndim].isnull() and rate.isnull().all()
        if (
            others
            and undefined
            and data.status.isin([Status.NO_NET_ROTATION, Status.SENSITIVE]).any()
        ):
            return others, "the flow has no net rotation, so the tumbling rate is undefined"
    return main[:1] or [str(next(iter(data.data_vars)))], ""


def _arranged(found: Sequence[Source], names: Sequence[str], wishes: Wishes) -> list[View]:
    """The views of all variables and sources, on the axes that the first one chooses."""
    if list(names) == list(EDGES):
        banded = _arranged(found, names[:1], replace(wishes, both_edges=True))
        # Over samples each edge has a spread of its own, which the band would be taken for.
        if banded[0].y is None and not banded[0].over:
            return banded
    arranged: list[View] = []
    for name in names:
        for source in found:
            if not source.label:
                arranged += views_of(source, name, wishes)
            else:
                with about(source.label):
                    arranged += views_of(source, name, wishes)
            if (first := arranged[0]).x != "cell":
                wishes = replace(wishes, x=first.x, y=first.y, as_lines=first.y is None)
    return arranged


def _head(figure: Sheet, found: Sequence[Source], arranged: Sequence[View], remark: str) -> None:
    """The name and the settings that all sources share, and then those of each."""
    names = [heading(source.data) for source in found]
    settings = [fixed(source.data.squeeze(), 6 if len(found) > 1 else 4) for source in found]
    common = [text for text in settings[0] if all(text in others for others in settings)]
    own = [[text for text in texts if text not in common] for texts in settings]
    paragraphs = [
        [f"{literal(source.label)}: {texts[0]}", *texts[1:]]
        for source, texts in zip(found, own, strict=True)
        if texts
    ]
    if over := arranged[0].over:
        sizes = " or ".join(
            dict.fromkeys(f"{v.source.data.sizes[v.over]:,}" for v in arranged if v.over)
        )
        paragraphs.append(
            [f"over {sizes} " + ("samples" if over == "sample" else f"values of {literal(over)}")]
        )
    figure.head(
        names[0] if len(set(names)) == 1 else "", common, *paragraphs, [remark][: bool(remark)]
    )


def _is_whole_fit(found: Sequence[Source]) -> bool:
    """Whether the results are those of a misfit sweep, just as its store has them."""
    data = found[0].data
    if found[1:] or data.attrs.get("measure") != "misfit" or "source" not in data.encoding:
        return False
    return data.sizes == open_results(data.encoding["source"]).sizes


def _limits(given: Any, view: View) -> Limits | None:
    if given is None:
        return None
    with about("limits"):
        unit = view.quantity.attrs.get("units", "1")
        if (
            ends := bounds(tuple(given) if isinstance(given, list | np.ndarray) else given, unit)
        ) is None:
            raise SweepError("give a range, as in 0:0.01")
    return ends


def _draw(
    found: Sequence[Source], names: list[str], wishes: Wishes, limits: Any, ax: Any
) -> tuple[Sheet, window.Placed]:
    names, remark = (names, "") if names else _main_variables(found[0].data)
    arranged = _arranged(found, names, wishes)
    draw, ends = draw_lines if arranged[0].y is None else draw_maps, _limits(limits, arranged[0])
    if ax is None:
        with styled():
            figure, placed = draw(arranged, ends)
            _head(figure, found, arranged, remark)
        return figure, placed
    if (needed := len({(v.quantity.name, v.title, v.y and v.source) for v in arranged})) > 1:
        raise SweepError(
            f"this picture has {needed} panels, and ax takes one; "
            "name one variable, and select a value of each further dimension"
        )
    return draw(arranged, ends, ax)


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
    theory: bool = True,
    ax: Any = None,
    show: bool = False,
) -> Sheet:
    """Draw results as lines or maps, and return the figure.

    `results` is a store, a Dataset or a DataArray; or several, in a list or under labels in a dict.
    `select` narrows coordinates to their nearest value, to a list, or to a range (low, high).
    `x` and `y` name the coordinates on the axes, `panels` the dimensions that get a panel for each
    value, and `over` the one to average over. `limits` is the range (low, high) of the values.
    With `theory`, predictions and residuals are shown too. `ax` takes the main panel in place of a
    new figure. `show` opens a window, in which a click on a cell shows its orbit.
    """
    if output is not None:
        check_format(output)
    if show:
        window.require()
    placed: window.Placed = []
    with decoding():
        found = [replace(s, data=selected(s.data, select)) for s in sources_of(results)]
        plain = not any([variable, x, y, select, panels, over, ax]) and limits is None
        if plain and _is_whole_fit(found):
            with styled():
                figure = draw_fit(found[0].data)
        else:
            wishes = Wishes(x, y, _listed(panels), over, theory)
            figure, placed = _draw(found, _listed(variable), wishes, limits, ax)
    if output is not None:
        figure.write(output) if ax is None else write(figure, output)
    if show:
        window.show(figure, placed)
    return figure
