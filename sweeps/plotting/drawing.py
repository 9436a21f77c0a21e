"""Lines, maps and scatter plots of one variable, beside its prediction and its residual."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, colors
from matplotlib.lines import Line2D

from sweeps.plotting.labels import label, scale, setting
from sweeps.plotting.style import COLOURS, Sheet

_FEW_POINTS = 60


def coordinate(data: xr.Dataset, dim: str) -> xr.DataArray:
    """What to put on the axis of a dimension: its parameter, unless it has several."""
    along = [name for name in data.coords if data[name].dims == (dim,) and name != dim]
    return data[along[0] if len(along) == 1 else dim]


def _flags(array: xr.DataArray) -> tuple[list[int], list[str]]:
    return list(array.attrs.get("flag_values", [])), array.attrs.get("flag_meanings", "").split()


def lines(data: xr.Dataset, name: str, x: str, family: str | None) -> Sheet:
    """One line, or one for each value of `family`."""
    predicted, residual = f"predicted_{name}", f"{name}_residual"
    theory = predicted in data
    figure = Sheet(7.5, 5.4 if theory else 4.2)
    rows = figure.subplots(
        1 + theory, sharex=True, squeeze=False, height_ratios=[3, 1][: 1 + theory]
    )
    top, bottom = rows[0, 0], rows[-1, 0]
    data = data.sortby(coordinate(data, x))
    positions = coordinate(data, x)
    marker, dot = ("o", 6) if positions.size <= _FEW_POINTS else ("", 3)
    members = [data.isel({family: i}) for i in range(data.sizes[family])] if family else [data]
    for i, member in enumerate(members):
        colour = COLOURS[i % len(COLOURS)]
        varied = [
            c for c in data.coords if data[c].dims == (family,) and c not in ("case", "sample")
        ]
        text = ", ".join(setting(member[c]) for c in varied) or "integration"
        top.plot(positions, member[name], marker=marker, ms=3.5, color=colour, label=text)
        if theory:
            shade = colour if family else COLOURS[1]
            top.plot(positions, member[predicted], "--", color=shade, lw=0.8, zorder=1.5)
            for holds, sign, alpha in (
                (member.theory_applies, ".", 1),
                (~member.theory_applies, "x", 0.4),
            ):
                errors = member[residual].where(holds)
                bottom.plot(positions, errors, sign, ms=dot, mew=0.6, color=colour, alpha=alpha)
    handles = top.get_legend_handles_labels()[0]
    if theory:
        handles.append(
            Line2D([], [], ls="--", color="0.3" if family else COLOURS[1], label="theory")
        )
        background = data.get("predicted_background", data[predicted])
        background = background.where(data.get("omega", 1) != 0)
        if not family and (abs(background - data[predicted]) > 0).any():
            handles += top.plot(
                positions, background, color="k", lw=1, label="infinite-time background"
            )
        if (~data.theory_applies & data[residual].notnull()).any():
            text = "theory does not apply"
            handles.append(Line2D([], [], ls="", marker="x", ms=4, color="0.5", label=text))
        bottom.axhline(0, color="0.6", lw=0.6, zorder=1)
        bottom.set_ylabel("measured − theory")
    if len(handles) > 1:
        figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 4))
    if _flags(data[name])[0]:
        top.set_yticks(*_flags(data[name]))
    top.set(ylabel=label(data[name]), xscale=scale(positions.values))
    top.margins(x=0.02)
    bottom.set_xlabel(label(positions))
    return figure


def colouring(array: xr.DataArray, like: xr.DataArray | None = None) -> dict[str, Any]:
    """Colours for a variable, on the scale of `like` if that is given."""
    values, _ = _flags(array)
    if values:
        norm = colors.BoundaryNorm(np.arange(len(values) + 1) - 0.5, len(values))
        return {"cmap": colormaps["tab10"].resampled(len(values)), "norm": norm}
    finite = (array if like is None else like).values.astype(float)
    finite = finite[np.isfinite(finite)] if np.isfinite(finite).any() else np.array([0.0, 1.0])
    if str(array.name).endswith("_residual"):
        return {"cmap": "RdBu_r", "norm": colors.CenteredNorm(0, np.abs(finite).max() or 1)}
    return {"cmap": "viridis", "norm": colors.Normalize(finite.min(), finite.max())}


def field(axes: Any, array: xr.DataArray, x: xr.DataArray, y: xr.DataArray, **look: Any) -> Any:
    """A map over two axes, or a scatter plot where x and y run along the same dimension."""
    axes.set(xlabel=label(x), ylabel=label(y), xscale=scale(x.values), yscale=scale(y.values))
    axes.set_facecolor("0.85")  # what is not computed
    if x.dims == y.dims:
        return axes.scatter(x, y, c=array, s=np.clip(2e4 / x.size, 1, 30), rasterized=True, **look)
    array = array.sortby([x, y]).transpose(*y.dims, *x.dims)
    edges = (_edges(np.sort(c.values)) for c in (x, y))
    return axes.pcolormesh(*edges, array, rasterized=True, **look)


def _edges(centres: np.ndarray) -> np.ndarray:
    if scale(centres) == "log":
        return np.exp(_between(np.log(centres)))
    return _between(centres)


def _between(centres: np.ndarray) -> np.ndarray:
    padded = np.pad(centres.astype(float), 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def maps(data: xr.Dataset, name: str, x: xr.DataArray, y: xr.DataArray) -> Sheet:
    """A map of the variable, and where there is a theory, one of that and one of the residual."""
    panels = {
        name: "integration",
        f"predicted_{name}": "theory",
        f"{name}_residual": "measured − theory",
    }
    panels = {key: title for key, title in panels.items() if key in data}
    figure = Sheet(1.8 + 3.9 * len(panels), 4.2)
    row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (key, title) in zip(row, panels.items(), strict=True):
        like = None if key.endswith("_residual") else data[name]
        drawn = field(axes, data[key], x, y, **colouring(data[key], like))
        bar = figure.colorbar(drawn, ax=axes, label=label(data[key]) if key == name else "")
        if _flags(data[key])[0]:
            bar.set_ticks(_flags(data[key])[0], labels=_flags(data[key])[1])
        axes.set_title(title if len(panels) > 1 else "")
        axes.label_outer()
    return figure
