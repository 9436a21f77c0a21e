"""Show a plot in a window, in which a click on a grid cell opens a picture of its orbit.

A click is traced back through the `View` that was drawn there to the coordinates of the nearest
grid cell, and from these to the store. pyplot is imported only here, since it looks for a display.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.backends import BackendFilter, backend_registry

from sweeps.analysis.cells import check_origin, location
from sweeps.analysis.orbits import orbit_data
from sweeps.errors import RunError, SweepError, SweepWarning
from sweeps.plotting.labels import literal
from sweeps.plotting.layers import OTHER_EDGE, VALUE
from sweeps.plotting.orbit.pictures import picture
from sweeps.plotting.style import DEFAULT_LOOK, styled
from sweeps.plotting.views import Placement, View, positions
from sweeps.store.store import Store

# How many pixels around a click are searched: for points of a line, and for cells of a map.
_LINE_REACH = 12
_MAP_REACH = 2
_HINT = "Click on a grid cell to see its orbit."


def require() -> None:
    """Refuse before any work, if no window can be opened."""
    from matplotlib import pyplot

    try:
        pyplot.switch_backend(backend := pyplot.get_backend())
    except ImportError:
        backend = "agg"
    without_window = backend_registry.list_builtin(BackendFilter.NON_INTERACTIVE)
    if "inline" in backend or backend.lower() in without_window:
        raise SweepError(
            "cannot open a window, which needs a display (ssh -X gives one) and a toolkit "
            "(pip install PySide6, or your system's python3-tk; in a notebook, ipympl). "
            "Without a window, `sweeps orbit --select` shows the orbit of a grid cell"
        )


def _near(axes: Any, data: xr.Dataset, axis: int, pixel: float, reach: float) -> xr.Dataset:
    """Keep the grid cells within `reach` of a pixel along one axis, or else the nearest ones."""
    along = positions(data, ("x place", "y place")[axis])
    if along.ndim > 1:
        return data
    points = np.ones((along.size, 2))
    points[:, axis] = along.values
    apart = np.abs(axes.transData.transform(points)[:, axis] - pixel)
    return data.isel({along.dims[0]: np.flatnonzero(apart <= max(reach, np.nanmin(apart)))})


def _hits(axes: Any, view: View, data: xr.Dataset, click: tuple[float, float]) -> Iterator[tuple]:
    """Find the grid cell that a click means, in a map or in each line of a band.

    Yield its distance from the click in pixels, the view, the grid cell and the layer.
    """
    x, y = (positions(data, name) for name in (view.x, view.y or view.x))
    places = {"x place": x.variable.to_base_variable(), "y place": y.variable.to_base_variable()}
    data = data.assign_coords(places)
    grid = x.ndim == y.ndim == 1 and x.dims != y.dims
    if grid or view.y is None:
        data = _near(axes, data, 0, click[0], _MAP_REACH if grid else _LINE_REACH)
    if grid:
        data = _near(axes, data, 1, click[1], _MAP_REACH)
    data = data.compute()
    sizes = dict(data[VALUE].sizes)
    for layer in (name for name in (VALUE, OTHER_EDGE) if name in data):
        values = data[layer].values.ravel()
        names = ("x place", "y place" if view.y else layer)
        points = np.column_stack([data[n].variable.set_dims(sizes).values.ravel() for n in names])
        blank = np.isnan(points[:, 1])
        offsets = axes.transData.transform(np.where(np.isnan(points), 1, points)) - click
        # The cells of a line that have no value are marked along the lower frame.
        offsets[blank, 1] = axes.bbox.y0 - click[1]
        apart = np.where(np.isnan(points[:, 0]), np.inf, np.hypot(*offsets.T))
        if grid and values.size > 4 and np.isfinite(values).any():
            # Of the cells in a pixel, the one that stands out is the one that is seen.
            odd = np.nan_to_num(np.abs(values - np.nanmedian(values)))
            apart[odd < odd.max()] = np.inf
        index = np.unravel_index(apart.argmin(), tuple(sizes.values()))
        yield apart.min(), view, data.isel(dict(zip(sizes, index, strict=True))), layer


def orbit_at(placed: Placement, axes: Any, click: tuple[float, float]) -> xr.Dataset:
    """The orbit of the grid cell that is drawn nearest to a pixel."""
    shown = [view for where, view in placed if where is axes]
    if over := shown[0].over:
        raise SweepError(
            f"this point is a mean of many grid cells; select one {over} to see its orbit"
        )
    hits = (h for v in shown for _, data in v.members() for h in _hits(axes, v, data, click))
    _, view, cell, layer = min(hits, key=lambda hit: hit[0])
    return _orbit_of(view, cell, layer)


def _orbit_of(view: View, cell: xr.Dataset, layer: str) -> xr.Dataset:
    """Integrate the grid cell that was picked from a view."""

    def stored(array: xr.DataArray, like: xr.DataArray) -> Any:
        in_degrees = view.source.degrees and like.attrs.get("units") == "deg"
        return np.radians(array.item()) if in_degrees else array.item()

    store = Store(location(view.source.given))
    check_origin(store, view.source.data)
    if lost := [dim for dim in store.layout.dims if dim not in cell.coords]:
        raise SweepError(f"these results have lost {lost[0]}; plot the store to see orbits")
    select = {dim: stored(cell[dim], cell[dim]) for dim in store.layout.dims}
    # A click on the result of a search, such as one of two edges, means the orbit at that value.
    searched = store.measure.searched()
    if searched and view.quantity.name in store.measure.SEARCH_RESULTS and cell[layer].notnull():
        select[searched] = stored(cell[layer], view.quantity)
    return orbit_data(store.url, select)


def _open(figure: Any, title: str) -> Any:
    """Hand a figure that was made without pyplot to pyplot, and return its window."""
    from matplotlib import pyplot

    if figure.canvas.manager is None:
        pyplot.figure(FigureClass=lambda *_, **__: figure)  # type: ignore[arg-type]
        pyplot.get_current_fig_manager().set_window_title(title)  # type: ignore[union-attr]
    return figure.canvas.manager


def _open_orbit(found: xr.Dataset) -> None:
    _open(picture(found), "orbit").show()


def connect(figure: Any, placed: Placement) -> None:
    """Make a click on a panel open an orbit. If none can be opened, say why in a corner."""
    note = figure.text(0.005, 0.005, _HINT, fontsize=8, color="0.3", wrap=True, in_layout=False)
    note.set_bbox({"color": "w", "pad": 1})

    def clicked(event: Any) -> None:
        busy = figure.canvas.widgetlock.locked()  # the toolbar is zooming or panning
        if busy or event.button != 1 or not any(event.inaxes is axes for axes, _ in placed):
            return
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", SweepWarning)
                found = orbit_at(placed, event.inaxes, (event.x, event.y))
            said = [str(w.message) for w in caught if w.category is SweepWarning]
            _open_orbit(found)
        except (SweepError, RunError) as error:
            said = [str(error)]
        text = literal(". ".join(said)) or _HINT
        if text != note.get_text():
            note.set(text=text, color="r" if said else "0.3")
            figure.canvas.draw_idle()

    figure.canvas.mpl_connect("button_press_event", clicked)


def show(figure: Any, placed: Placement) -> None:
    """Open a figure, and unless Matplotlib is interactive, wait until all windows are closed."""
    from matplotlib import pyplot

    _open(figure, "sweeps plot")
    if placed:
        connect(figure, placed)
    with styled(getattr(figure, "look", DEFAULT_LOOK)):
        pyplot.show()
