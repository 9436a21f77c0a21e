"""An orbit against time, on the torus and in its section; and a bifurcation diagram."""

from typing import Any

import numpy as np
import xarray as xr

from capsule import Status
from sweeps.plotting.labels import label, name_axis, scale, setting, tidy
from sweeps.plotting.layers import flags
from sweeps.plotting.sources import fixed, heading
from sweeps.plotting.style import COLOURS, Sheet, styled
from sweeps.plotting.views import columns

ANGLES = {"theta": r"inclination $\theta/\pi$", "phi": r"membrane phase $\phi/\pi$"}
_TICKS = np.linspace(-0.5, 0.5, 5)


def wrapped(angle: Any) -> np.ndarray:
    """An angle in units of π, between −1/2 and 1/2. The capsule looks the same after π."""
    return (np.asarray(angle) / np.pi + 0.5) % 1 - 0.5


def broken(angles: list[np.ndarray], *others: np.ndarray) -> list[np.ndarray]:
    """Wrapped angles and further arrays, with a gap wherever an angle goes over the edge."""
    laps = np.floor(np.array(angles) / np.pi + 0.5)
    inside = np.array(angles) / np.pi - laps
    at = np.flatnonzero(np.diff(laps).any(axis=0))
    # Each piece runs one point past the edge, so that it reaches the frame.
    jump, gap = laps[:, at + 1] - laps[:, at], np.full(at.size, np.nan)
    extra = [(row[at + 1] + d, gap, row[at] - d) for row, d in zip(inside, jump, strict=True)]
    extra += [(row[at + 1], gap, row[at]) for row in others]
    where = np.repeat(at + 1, 3)
    rows = zip([*inside, *others], extra, strict=True)
    return [np.insert(row, where, np.column_stack(more).ravel()) for row, more in rows]


def last_part(found: xr.Dataset, turns: float, periods: float, most: float) -> xr.Dataset:
    """The last turns of the flow or periods of the forcing, whichever take longer."""
    turn, time = found.attrs["turn"], found.time.values
    length = min(np.fmax(turns * turn, periods * found.attrs["period"]), most * turn)
    if np.isnan(found.attrs["period"]) and np.ptp(found.forcing.values):
        length = most * turn  # a history that does not repeat
    return found.isel(
        time=slice(min(np.searchsorted(time, time[-1] - length), time.size - 2), None)
    )


def time_label(found: xr.Dataset) -> str:
    return label(found.time) + (r" $\tau$" if found.time.units == "1" else "")


def against_time(top: Any, bottom: Any, part: xr.Dataset) -> None:
    """The wrapped angles, and the forcing below them."""
    time = part.time.values
    for name, colour in zip(ANGLES, COLOURS, strict=False):
        angle, at = broken([part[name].values], time)
        top.plot(at, angle, color=colour, gid=name, label=ANGLES[name])
    top.set(ylabel=r"angle$/\pi$", ylim=(-0.5, 0.5), yticks=_TICKS, xlim=time[[0, -1]])
    top.tick_params(labelbottom=False)
    bottom.plot(time, part.forcing, color="k", gid="forcing")
    scaled = part.time.units == "1"
    if not scaled:
        bottom.axhline(0, color="0.6", lw=0.6)
    bottom.margins(y=0.15)
    bottom.set(
        xlabel=time_label(part), ylabel=r"$\chi^{-1}$" if scaled else r"$\dot\gamma$ (s$^{-1}$)"
    )
    tidy(bottom.xaxis)
    tidy(bottom.yaxis)


def _section_name(periods: Any) -> str:
    steady = np.isnan(periods)
    names = ["stroboscopic section: once a period", r"section: once each turn of $\Sigma$ by $\pi$"]
    return names[int(steady.all())] + (
        ", or once a turn in steady flow" if steady.any() != steady.all() else ""
    )


def outcome(found: xr.Dataset) -> list[str]:
    """What the store says of a cell."""
    said = [flags(found[n]).get(float(found[n]), "") for n in ("regime", "orbit") if n in found]  # type: ignore[call-overload]
    if "tumbling_rate" in found and found.tumbling_rate.notnull():
        said.append(setting(found.tumbling_rate))
    if "status" in found and found.status != Status.OK:
        said.append(Status(int(found.status)).name.lower().replace("_", " "))
    return [text for text in said if text]


def _orbit(found: xr.Dataset, whole: bool) -> Sheet:
    figure = Sheet(11, 6.8)
    panels = figure.subplot_mosaic("ad;be;ce", width_ratios=[2.3, 1], height_ratios=[3.15, 2, 1])
    run, top, bottom, torus, section = (panels[name] for name in "abcde")
    bottom.sharex(top)
    time, settled = found.time.values, found.attrs["transient"]
    settled = settled if settled < time[-1] else 0
    part = found if whole else last_part(found, 8, 3, 40)
    key: dict[str, Any] = {}
    for name, colour in zip(ANGLES, COLOURS, strict=False):
        key[ANGLES[name]] = run.plot(time, found[name] / np.pi, color=colour, gid=name)[0]
    if settled > time[0]:
        key["transient"] = run.axvspan(time[0], settled, color="0.88", lw=0)
    if part.time[0] > time[0]:
        key["enlarged below"] = run.axvspan(
            float(part.time[0]), time[-1], color="#F0E442", alpha=0.4, lw=0
        )
    run.set(xlabel=time_label(found), ylabel=r"angle$/\pi$, not wrapped", xlim=time[[0, -1]])
    against_time(top, bottom, part)
    first = np.searchsorted(time, settled)
    for stretch, colour in ((slice(first + 1), "0.8"), (slice(first, None), COLOURS[2])):
        angles = broken([found[name].values[stretch] for name in ANGLES])
        torus.plot(*angles, color=colour, lw=0.5, rasterized=True, gid="torus")
    late = found.section_time.values >= settled
    for points, colour in ((~late, "0.7"), (late, "k")):
        angles = [wrapped(found[f"section_{name}"][points]) for name in ANGLES]
        section.plot(
            *angles,
            ".",
            ms=5 if late.size < 300 else 2,
            color=colour,
            gid="section",
            clip_on=False,
            in_layout=False,
        )
    if not late.size:
        section.text(0, 0, "the path is too short", ha="center")
    for axes, title in ((torus, "on the torus"), (section, _section_name(found.attrs["period"]))):
        axes.set(xlabel=ANGLES["theta"], ylabel=ANGLES["phi"], title=title)
        axes.set(xlim=(-0.5, 0.5), ylim=(-0.5, 0.5), xticks=_TICKS, yticks=_TICKS)
    tidy(run.xaxis)
    tidy(run.yaxis)
    figure.key(key)
    figure.head(heading(found), fixed(found, 6), outcome(found))
    return figure


def _bifurcations(found: xr.Dataset) -> Sheet:
    dim = str(found.section_theta.dims[0])
    names = columns(found, dim)
    along = found[names[0] if len(names) == 1 else dim]
    stored = next(
        (
            n
            for n in ("tumbling_rate", "mean_theta_rate")
            if n in found and found[n].notnull().any()
        ),
        None,
    )
    figure = Sheet(8, 7.2 if stored else 5.6)
    rows = figure.subplots(
        2 + bool(stored), sharex=True, height_ratios=[2, 2, 1.2][: 2 + bool(stored)]
    )
    x = np.repeat(along.values, found.sizes["crossing"])
    for axes, (name, text), colour in zip(rows, ANGLES.items(), COLOURS, strict=False):
        angles = wrapped(found[f"section_{name}"]).ravel()
        size = np.clip(400 / along.size, 1.2, 4)
        axes.plot(x, angles, ".", ms=size, mew=0, color=colour, rasterized=True, gid=name)
        axes.set(ylabel=text, ylim=(-0.5, 0.5), yticks=_TICKS)
    rows[0].set(title=_section_name(found.forcing_period.values), xscale=scale(along.values))
    rows[0].margins(x=0.01)
    if stored:
        rows[2].plot(along, found[stored], ".", ms=3, color="k", gid=stored)
        rows[2].update_datalim([(1, 0), (1, float(stored == "tumbling_rate"))], updatex=False)
        rows[2].set_ylabel(
            label(found[stored]).replace(" of the ", " of the\n").replace(" tumbling", "\ntumbling")
        )
        tidy(rows[2].yaxis)
    name_axis(rows[-1].xaxis, along)
    tidy(rows[-1].xaxis)
    figure.head(heading(found), fixed(found))
    return figure


def picture(found: xr.Dataset, *, whole: bool = False) -> Sheet:
    """The picture of what `orbit_data` gives. Unless `whole`, the end of a path is enlarged."""
    with styled():
        return _orbit(found, whole) if "theta" in found.data_vars else _bifurcations(found)
