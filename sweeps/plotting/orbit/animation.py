"""A capsule in its flow, with a marker on its membrane, as a GIF."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from PIL import Image

from sweeps.errors import SweepError
from sweeps.plotting.orbit.pictures import against_time, last_part, outcome
from sweeps.plotting.sources import fixed, heading
from sweeps.plotting.style import COLOURS, Sheet

_FRAMES_A_CYCLE, _MIN_FRAMES, _MAX_FRAMES = 30, 60, 900
_MILLISECONDS = 50
_HEIGHTS = np.array([-1.25, -0.85, -0.45, 0.45, 0.85, 1.25])  # of the arrows of the flow


def aspect(found: xr.Dataset) -> float:
    """a₂/a₁. The quasi-spherical model, which has no shape, is drawn a tenth off round."""
    if "a1" in found and "a2" in found:
        return float(found.a2 / found.a1)
    alpha = float(found.get("alpha", 0)) or 0.1
    return np.cos(alpha) / (1 + np.sin(alpha))


def membrane(theta: float, phi: np.ndarray, ratio: float) -> np.ndarray:
    """Where the points of phase φ lie in the shear plane, in units of a₁."""
    place = (np.cos(phi) + 1j * ratio * np.sin(phi)) * np.exp(1j * theta)
    return np.array([place.real, place.imag])


def animate(found: xr.Dataset, path: Path, *, whole: bool = False) -> None:
    part = found if whole else last_part(found, 4, 2, 12)
    time = part.time.values
    cycles = np.ptp(time) / np.fmin(found.attrs["turn"], found.attrs["period"])
    if whole and cycles * _FRAMES_A_CYCLE > 2 * _MAX_FRAMES:
        longest = np.ptp(time) / cycles * 2 * _MAX_FRAMES / _FRAMES_A_CYCLE
        raise SweepError(
            f"the frames could not follow the motion; give a span of at most {longest:.3g}"
        )
    times = np.linspace(
        time[0], time[-1], int(np.clip(cycles * _FRAMES_A_CYCLE, _MIN_FRAMES, _MAX_FRAMES))
    )
    scaled, ratio = found.time.units == "1", aspect(found)
    figure = Sheet(9, 3.6)
    grid = figure.add_gridspec(2, 2, width_ratios=[1, 1.6], height_ratios=[2, 1])
    scene, top = figure.add_subplot(grid[:, 0]), figure.add_subplot(grid[0, 1])
    bottom = figure.add_subplot(grid[1, 1], sharex=top)
    against_time(top, bottom, part)
    top.legend(loc="lower center", bbox_to_anchor=(0.5, 0.98), ncols=2)
    scene.set(xlim=(-1.4, 1.4), ylim=(-1.4, 1.4), aspect=1, xticks=[], yticks=[])
    look: dict[str, Any] = {
        "angles": "xy",
        "scale_units": "xy",
        "scale": 1,
        "color": "0.7",
        "minlength": 0,
    }
    arrows = scene.quiver(0 * _HEIGHTS, _HEIGHTS, _HEIGHTS, 0 * _HEIGHTS, **look)
    (body,) = scene.fill([0], [0], fc="#CFE6F5", ec="k")
    (axis,) = scene.plot([], [], color=COLOURS[0], lw=1.5)
    (marker,) = scene.plot([], [], "o", color=COLOURS[1], ms=9)
    cursors = [axes.axvline(time[0], color="0.3", lw=0.8) for axes in (top, bottom)]
    moving = [arrows, body, axis, marker, *cursors]
    for artist in moving:
        artist.set_animated(True)
    figure.head(heading(found), fixed(found, 6), outcome(found))
    canvas = figure.canvas
    canvas.draw()
    still = canvas.copy_from_bbox(figure.bbox)  # type: ignore[attr-defined]
    strongest = np.abs(part.forcing.values).max() or 1

    def frames() -> Iterator[Image.Image]:
        for now in times:
            theta, phi, forcing = (
                np.interp(now, time, part[n].values) for n in ("theta", "phi", "forcing")
            )
            # A scaled run modulates the elasticity, in a steady flow.
            arrows.set_UVC(_HEIGHTS * (1 if scaled else forcing / strongest), 0 * _HEIGHTS)
            body.set_xy(membrane(theta, np.linspace(0, 2 * np.pi, 121), ratio).T)
            axis.set_data(*membrane(theta, np.array([0, np.pi]), ratio))
            marker.set_data(*membrane(theta, np.array([phi]), ratio))
            for cursor in cursors:
                cursor.set_xdata([now, now])
            canvas.restore_region(still)  # type: ignore[attr-defined]
            for artist in moving:
                figure.draw_artist(artist)
            yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")  # type: ignore[attr-defined]

    images = frames()
    first = next(images).quantize(128, Image.Quantize.MAXCOVERAGE)
    rest = (image.quantize(palette=first, dither=Image.Dither.NONE) for image in images)
    first.save(path, save_all=True, append_images=rest, duration=_MILLISECONDS, loop=0)
