"""Animate a capsule in its flow as a GIF, beside its angles against time.

A capsule in the shear plane is drawn as an ellipse, and a tilted spheroid in three dimensions. A
marker moves with the membrane. The parts of the figure that stand still are drawn only once, and
the moving parts are painted over them for each frame.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.collections import PolyCollection
from PIL import Image

from sweeps.analysis.orbits import SEMI_AXES
from sweeps.errors import SweepError
from sweeps.plotting.orbit import space
from sweeps.plotting.orbit.pictures import add_title, draw_against_time, last_part, vectors
from sweeps.plotting.style import COLOURS, Look, PlotFigure

_FRAMES_PER_CYCLE = 30
_LEAST_FRAMES_PER_CYCLE = 15  # with fewer, the eye cannot follow a flip
_FRAME_RANGE = (60, 900)
_MILLISECONDS_PER_FRAME = 50
_COLOURS_IN_GIF = 128
_LEAST_PIXELS_ACROSS = 900
_ARROW_HEIGHTS = np.array([-1.25, -0.85, -0.45, 0.45, 0.85, 1.25])  # in units of a₁
_SCENE_REACH = 1.75  # from the centre to the frame, in units of a₁
_COMPASS = np.array([-1.1, 1.1])  # where the three directions are named, clear of the capsule
_QUASI_SPHERICAL_ALPHA = 0.1  # that model has no shape, so it is drawn a tenth off round


def aspect_ratio(found: xr.Dataset) -> float:
    """The ratio a₂/a₁ of the short to the long semi-axis in the shear plane."""
    if "a1" in found and "a2" in found:
        return float(found.a2 / found.a1)
    alpha = float(found.get("alpha", 0)) or _QUASI_SPHERICAL_ALPHA
    return np.cos(alpha) / (1 + np.sin(alpha))


def membrane(theta: float, phi: np.ndarray, ratio: float) -> np.ndarray:
    """Where the points of phase φ lie in the shear plane, in units of a₁."""
    place = (np.cos(phi) + 1j * ratio * np.sin(phi)) * np.exp(1j * theta)
    return np.array([place.real, place.imag])


class _Ellipse:
    """A capsule in the shear plane, with its long axis and a marker on its membrane."""

    camera = np.eye(3)

    def __init__(self, axes: Any, path: xr.Dataset) -> None:
        self.time = path.time.values
        # The semi-axes a₁ and a₂ against time, in units of the greatest that occurs.
        if SEMI_AXES[0] in path:
            lengths = np.array([path[name] for name in SEMI_AXES[:2]])
        else:
            lengths = np.outer([1, aspect_ratio(path)], np.ones(path.time.size))
        self.state = [path.theta.values, path.phi.values, *lengths / lengths.max()]
        (self.body,) = axes.fill([0], [0], fc="#CFE6F5", ec="k")
        (self.axis,) = axes.plot([], [], color=COLOURS[0], lw=1.5)
        (self.marker,) = axes.plot([], [], "o", color=COLOURS[1], ms=9)
        self.artists = [self.body, self.axis, self.marker]

    def move_to(self, time: float) -> None:
        theta, phi, a1, a2 = (np.interp(time, self.time, values) for values in self.state)
        self.body.set_xy(a1 * membrane(theta, np.linspace(0, 2 * np.pi, 121), a2 / a1).T)
        self.axis.set_data(*a1 * membrane(theta, np.array([0, np.pi]), a2 / a1))
        self.marker.set_data(*a1 * membrane(theta, np.array([phi]), a2 / a1))


class _Spheroid:
    """A free spheroid, with its symmetry axis and a marker at the pole of its membrane."""

    camera = space.SCENE_CAMERA

    def __init__(self, axes: Any, path: xr.Dataset) -> None:
        self.time = path.time.values
        self.vectors = [vectors(path, name) for name in ("axis", "pole")]
        ratio = aspect_ratio(path)
        oblate = "a3" in path and abs(path.a3 - path.a1) < abs(path.a3 - path.a2)
        self.along, self.across = (ratio, 1.0) if oblate else (1.0, ratio)  # the semi-axes
        self.body = axes.add_collection(PolyCollection([], edgecolors="face", linewidths=0.3))
        self.far_end, self.near_end = axes.plot([], [], [], [], color=COLOURS[0], lw=2)
        (self.marker,) = axes.plot([], [], "o", color=COLOURS[1], ms=9)
        self.artists = [self.far_end, self.body, self.near_end, self.marker]
        space.draw_directions(axes, self.camera, _COMPASS, 0, 0.4)

    def move_to(self, time: float) -> None:
        axis, pole = (np.array([np.interp(time, self.time, c) for c in v]) for v in self.vectors)
        axis, pole = axis / np.linalg.norm(axis), pole / np.linalg.norm(pole)
        corners, colours = space.visible_facets(axis, self.along, self.across)
        self.body.set(verts=corners, facecolor=colours)
        seen = self.camera @ axis
        near_end = np.outer(np.copysign(1, seen[2]) * seen[:2], [self.along, self.along + 0.45])
        self.near_end.set_data(*near_end)
        self.far_end.set_data(*-near_end)
        shape = space.stretching(axis, self.along, self.across)
        self.marker.set_data(*(self.camera @ shape @ pole)[:2, None])
        faces_viewer = (self.camera @ np.linalg.solve(shape, pole))[2] > 0  # the surface normal
        self.marker.set_alpha(1 if faces_viewer else 0.3)


def _frame_times(path: xr.Dataset, whole: bool) -> np.ndarray:
    start, stop = path.time.values[[0, -1]]
    cycle = np.fmin(path.attrs["turn"], path.attrs["period"])
    longest = cycle * _FRAME_RANGE[1] / _LEAST_FRAMES_PER_CYCLE
    if whole and stop - start > longest:
        raise SweepError(
            f"the span is too long for the frames to follow the motion; give at most {longest:.3g}"
        )
    count = int(np.clip((stop - start) / cycle * _FRAMES_PER_CYCLE, *_FRAME_RANGE))
    return np.linspace(start, stop, count)


def animate(found: xr.Dataset, file: Path, look: Look, *, whole: bool = False) -> None:
    """Write a GIF of the last few turns of a path, or with `whole` of all of it."""
    path = found if whole else last_part(found, turns=4, periods=2, most_turns=12)
    times = _frame_times(path, whole)
    if look.columns(2) == 2:
        figure = PlotFigure(9, 3.6, look)
        panels = figure.subplot_mosaic("sa;sf", width_ratios=[1, 1.6], height_ratios=[2, 1])
    else:
        figure = PlotFigure(4.5, 7, look)
        panels = figure.subplot_mosaic("s;a;f", height_ratios=[4, 2, 1])
    figure.set_dpi(max(100, _LEAST_PIXELS_ACROSS / figure.get_figwidth()))
    # The letters of the mosaic stand for these three panels.
    scene, angles, forcing = (panels[name] for name in "saf")
    legend = draw_against_time(angles, forcing, path, look)
    limits = -_SCENE_REACH, _SCENE_REACH
    scene.set(xlim=limits, ylim=limits, aspect=1, xticks=[], yticks=[])
    capsule = _Spheroid(scene, path) if "tilt" in path else _Ellipse(scene, path)
    flow, gradient = capsule.camera[:2, :2].T
    style: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1, "minlength": 0}
    velocities = np.outer(flow, _ARROW_HEIGHTS)
    arrows = scene.quiver(*np.outer(gradient, _ARROW_HEIGHTS), *velocities, color="0.7", **style)
    cursors = [axes.axvline(times[0], color="0.3", lw=0.8) for axes in (angles, forcing)]
    moving = [arrows, *capsule.artists, *cursors]
    for artist in moving:
        artist.set_animated(True)
    figure.add_legend(legend)
    add_title(figure, found)
    canvas: Any = figure.canvas
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    # A scaled run modulates the elasticity, in a steady flow.
    shear = np.ones(path.time.size) if found.time.units == "1" else path.forcing.values
    shear = np.interp(times, path.time, shear) / (np.abs(shear).max() or 1)

    def frames() -> Iterator[Image.Image]:
        for time, strength in zip(times, shear, strict=True):
            arrows.set_UVC(*strength * velocities)
            capsule.move_to(time)
            for cursor in cursors:
                cursor.set_xdata([time, time])
            canvas.restore_region(background)
            for artist in moving:
                figure.draw_artist(artist)
            yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

    images = frames()
    first = next(images).quantize(_COLOURS_IN_GIF, Image.Quantize.MAXCOVERAGE)
    rest = (image.quantize(palette=first, dither=Image.Dither.NONE) for image in images)
    first.save(file, save_all=True, append_images=rest, duration=_MILLISECONDS_PER_FRAME, loop=0)
