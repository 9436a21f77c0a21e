"""Draw in three dimensions: the path of a spheroid's axis on a sphere, and the spheroid itself.

The flow is along x, its gradient along y, and z is the vorticity axis. Points are projected
orthographically onto an ordinary two-dimensional Axes. Both bodies are convex, so what is hidden is
simply what faces away, and Matplotlib's slow three-dimensional toolkit is not needed. An array of
vectors has x, y and z along its first axis.
"""

from typing import Any

import numpy as np

_NAMES = ("flow", "gradient", "vorticity")
_NEARLY_LEVEL = 0.25  # the greatest drop of such an arrow, for a unit length
# The angles around a spheroid's axis and from it, for facets of 10°.
_AROUND, _POLAR = np.linspace(0, 2 * np.pi, 37), np.linspace(0, np.pi, 19)
_LIGHT = np.array([-0.4, 0.5, 0.77])  # in the camera's frame: from the upper left
_SURFACE = np.array([0.70, 0.85, 0.97])  # the colour where the light falls squarely


def _camera(towards_viewer: tuple[float, ...], up: tuple[float, ...]) -> np.ndarray:
    """The rotation that takes a vector to its parts to the right, upwards and to the viewer."""
    near = np.array(towards_viewer) / np.linalg.norm(towards_viewer)
    right = np.cross(up, near)
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(near, right), near])


# On the sphere the shear plane is the equator, so that the tilt is the latitude.
SPHERE_CAMERA = _camera((0.45, 0.55, 0.75), up=(0, 0, 1))
# A spheroid is seen nearly as in the shear plane, with the flow to the right.
SCENE_CAMERA = _camera((0.5, 0.35, 1), up=(0, 1, 0))


def draw_directions(axes: Any, camera: np.ndarray, origin: Any, start: float, stop: float) -> None:
    """Draw and name the three directions, from `start` to `stop` away from `origin`."""
    for name, direction in zip(_NAMES, camera[:2].T, strict=True):
        tail, head = origin + start * direction, origin + stop * direction
        arrow = {"arrowstyle": "->", "lw": 0.7, "color": "0.3", "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", head, tail, arrowprops=arrow)
        # The name of a nearly level arrow goes above it, where no other arrow points.
        above = direction[1] > -_NEARLY_LEVEL
        place = {"ha": "center", "va": "bottom" if above else "top", "size": "small"}
        axes.annotate(name, head, (0, 3 if above else -3), textcoords="offset points", **place)


def draw_on_sphere(axes: Any, vectors: np.ndarray, **style: Any) -> None:
    """Draw a curve on the unit sphere, faintly where it passes behind."""
    x, y, depth = SPHERE_CAMERA @ vectors
    axes.plot(x, np.where(depth < 0, y, np.nan), **style | {"alpha": 0.25, "gid": None})
    axes.plot(x, np.where(depth >= 0, y, np.nan), **style)


def draw_sphere(axes: Any) -> None:
    """Draw the unit sphere with the shear plane, and with circles at tilts of 30° and 60°."""
    around = np.linspace(0, 2 * np.pi, 181)
    circle = np.array([np.cos(around), np.sin(around)])
    axes.plot(*circle, color="0.4", lw=0.7)
    for tilt in np.radians([0, 30, 60]):
        ring = np.vstack([np.cos(tilt) * circle, np.full(around.size, np.sin(tilt))])
        draw_on_sphere(axes, ring, color="0.4", lw=0.4 if tilt else 0.8, ls=":" if tilt else "-")
    draw_directions(axes, SPHERE_CAMERA, 0, 1, 1.5)
    axes.set(xlim=(-1.4, 1.4), ylim=(-1.1, 1.25), aspect=1)
    axes.set_axis_off()


def stretching(axis: np.ndarray, along: float, across: float) -> np.ndarray:
    """The matrix that takes the unit sphere to a spheroid with these semi-axes about `axis`."""
    return across * np.eye(3) + (along - across) * np.outer(axis, axis)


def visible_facets(axis: np.ndarray, along: float, across: float) -> tuple[np.ndarray, np.ndarray]:
    """The projected corners and the colours of the facets of a spheroid that face the viewer."""
    frame = np.linalg.qr(np.column_stack([axis, np.eye(3)]))[0]  # its first column is ±axis
    around, polar = np.meshgrid(_AROUND, _POLAR)
    ring = np.sin(polar)
    sphere = np.dstack([np.cos(polar), ring * np.cos(around), ring * np.sin(around)])
    corners = [sphere[:-1, :-1], sphere[:-1, 1:], sphere[1:, 1:], sphere[1:, :-1]]
    facets = np.stack(corners, axis=2).reshape(-1, 4, 3)
    semi_axes = np.array([along, across, across])
    to_camera = (SCENE_CAMERA @ frame).T
    normals = facets.mean(axis=1) / semi_axes @ to_camera
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    visible = normals[:, 2] > 0
    brightness = 0.55 + 0.45 * np.clip(normals[visible] @ _LIGHT, 0, 1)
    return (facets[visible] * semi_axes @ to_camera)[..., :2], np.outer(brightness, _SURFACE)
