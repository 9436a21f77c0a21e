"""Read back what a figure shows."""

import io

import numpy as np
import xarray as xr
from PIL import Image

from sweeps.plotting.layers import VALUE


def drawn(axes, layer=VALUE):
    """The artists of one layer."""
    return [artist for artist in axes.get_children() if artist.get_gid() == layer]


def panels(figure):
    return [axes for axes in figure.axes if drawn(axes)]


def legend(figure):
    return [text.get_text() for box in figure.legends for text in box.get_texts()]


def pixels(figure, dpi=None):
    """The picture as rows from the bottom up, which is how Matplotlib counts."""
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=dpi)
    return np.asarray(Image.open(file).convert("RGB"), float)[::-1] / 255


def made_up(coords, **variables):
    """Results with known values, which broadcast against the coordinates."""
    shape = [len(values) for values in coords.values()]
    arrays = {"status": 0} | variables
    return xr.Dataset(
        {name: (list(coords), np.broadcast_to(v, shape).copy()) for name, v in arrays.items()},
        coords,
    )
