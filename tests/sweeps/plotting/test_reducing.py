"""Peaks and dips of one cell must reach the pixels."""

import numpy as np
import pytest
from dask.callbacks import Callback
from matplotlib import colormaps

import sweeps
from sweeps.plotting import lines, reducing
from tests.sweeps.plotting.support import drawn, made_up, pixels


def comb(size, space=np.linspace):
    """Nine peaks and eight dips, each of one cell, on a noisy background."""
    rng = np.random.default_rng(size)
    rate = rng.uniform(0.45, 0.55, size)
    at = np.linspace(0.05 * size, 0.95 * size, 17).astype(int) + rng.integers(0, 9, 17)
    rate[at] = np.arange(1, 18) % 2
    return space(0.1, 10, size), rate, at


def colours_near(figure, picture, dpi, x, y):
    column, row = (figure.axes[0].transData.transform((x, y)) * dpi / figure.dpi).astype(int)
    return picture[row, column - 4 : column + 5]


@pytest.mark.parametrize(
    ("size", "space", "dpi", "at_once"),
    [
        (4500, np.linspace, 200, 2**20),
        (4500, np.geomspace, 60, 2**20),
        (30_011, np.linspace, 100, 50_000),
    ],
)
def test_a_map_keeps_every_extreme(monkeypatch, size, space, dpi, at_once):
    monkeypatch.setattr(reducing, "CELLS_AT_ONCE", at_once)
    omega, rate, at = comb(size, space)
    figure = sweeps.plot(made_up({"rho1": np.arange(9.0), "omega": omega}, tumbling_rate=rate))
    picture = pixels(figure, dpi)
    for i in at:
        near = colours_near(figure, picture, dpi, omega[i], 4)
        assert np.abs(near - colormaps["viridis"](rate[i])[:3]).max(axis=1).min() < 0.01
    between = colours_near(figure, picture, dpi, omega[(at[0] + at[1]) // 2], 4)
    assert np.abs(between - colormaps["viridis"](0.5)[:3]).max() < 0.1


@pytest.mark.parametrize("at_once", [2**20, 20_000])
def test_a_map_shows_a_dip_beside_a_peak(monkeypatch, at_once):
    monkeypatch.setattr(reducing, "CELLS_AT_ONCE", at_once)
    omega, rate, at = comb(4500)
    rate[at + 1] = 1 - rate[at]
    figure = sweeps.plot(made_up({"rho1": np.arange(9.0), "omega": omega}, tumbling_rate=rate))
    picture = pixels(figure, 100)
    for i in [*at, *at + 1]:
        near = colours_near(figure, picture, 100, omega[i], 4)
        assert np.abs(near - colormaps["viridis"](rate[i])[:3]).max(axis=1).min() < 0.01


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_merging_keeps_a_step_clean_and_a_dense_comb_striped(turn):
    def merged(low, high):
        low, high = (turn(np.tile(np.array(row, float), (7, 1))) for row in (low, high))
        return turn(reducing.most_unusual(low, high, (True, True)))

    step = merged([0] * 5 + [1] * 4, [0] * 4 + [1] * 5)
    assert (np.diff(step) >= 0).all() and (step == step[0]).all()
    pair = merged([1, 1, 1, 1, 0, 1, 1, 1, 1], [1, 1, 1, 1, 2, 1, 1, 1, 1])
    assert (np.sort(pair[:, 3:6]) == [0, 1, 2]).all()
    assert 0.25 < merged([0] * 12, [1] * 12).mean() < 0.75


@pytest.mark.parametrize("size", [4500, 3 * lines.MAX_POINTS])
def test_a_family_of_lines_keeps_every_extreme(size):
    omega, rate, at = comb(size)
    data = made_up({"rho1": [1.0, 2.0], "omega": omega[::-1]}, tumbling_rate=rate[::-1])
    figure = sweeps.plot(data)
    assert drawn(figure.axes[0])[0].get_xdata().size <= 8000
    picture = pixels(figure, 100)
    for i in at:
        assert colours_near(figure, picture, 100, omega[i], 0.02 + 0.96 * rate[i]).min() < 0.7
        assert colours_near(figure, picture, 100, omega[i], 0.9 - 0.8 * rate[i]).min() == 1


def test_a_large_store_is_read_in_blocks(monkeypatch):
    monkeypatch.setattr(reducing, "CELLS_AT_ONCE", 4000)
    omega, rate, _ = comb(2000)
    data = made_up({"rho1": np.arange(12.0), "omega": omega}, tumbling_rate=rate).chunk(rho1=1)
    sizes = []
    with Callback(posttask=lambda key, result, *_: sizes.append(getattr(result, "size", 0))):
        mesh = drawn(sweeps.plot(data).axes[0])[0]
    assert 0 < max(sizes) <= 4000
    assert ((mesh.get_array() == 1).sum(axis=1) == 9).all()


def test_many_samples_keep_the_odd_one():
    x, y = np.random.default_rng(0).random((2, 60_000))
    data = made_up({"sample": np.arange(x.size)}, tumbling_rate=np.arange(x.size) == 7.0)
    mesh = drawn(sweeps.plot(data.assign_coords(omega=("sample", x), rho1=("sample", y))).axes[0])[
        0
    ]
    ((row, column),) = np.argwhere(mesh.get_array().filled(0) == 1)
    assert np.allclose(mesh.get_coordinates()[row, column], [x[7], y[7]], atol=0.006)
