import numpy as np
import pytest

import sweeps
from sweeps import Sweep, SweepError, SweepWarning
from tests.sweeps.support import SCALED, spectrum


def test_a_family_of_lines_with_theory_and_residuals(finished, expected):
    top, bottom = sweeps.plot(finished).axes
    drawn = [line.get_ydata() for line in top.lines]
    assert np.array_equal(drawn[::2], expected.tumbling_rate)
    assert np.array_equal(drawn[1::2], expected.predicted_tumbling_rate)
    assert "tumbling rate" in top.get_ylabel()
    assert "frequency" in bottom.get_xlabel()


def test_one_selected_line_without_theory(finished, expected):
    (axes,) = sweeps.plot(finished, select={"rho1": "2"}, theory=False).axes
    assert np.array_equal(axes.lines[0].get_ydata(), expected.tumbling_rate[1])


def test_a_map_of_a_cube_says_what_it_leaves_out():
    cube = sweeps.lazy(spectrum(rho1=np.linspace(3, 1, 10), phase0=[0, 1])).compute()
    with pytest.warns(SweepWarning, match="first value of phase0"):
        mesh = sweeps.plot(cube).axes[0].collections[0]
    assert np.array_equal(mesh.get_array(), cube.tumbling_rate[::-1, :, 0])


def test_samples_are_scattered():
    spans = {"omega": {"start": 0, "stop": 3}, "phase0": {"start": 0, "stop": 1}}
    found = sweeps.lazy(Sweep(parameters=SCALED, samples={"num": 8} | spans)).compute()
    points = sweeps.plot(found, variable="regime").axes[0].collections[0].get_offsets()
    assert np.array_equal(points.T, [found.omega, found.phase0])


def test_a_name_is_drawn_as_text(tmp_path):
    sweeps.plot(sweeps.lazy(Sweep(name=r"$\oops$", parameters=SCALED)), tmp_path / "one.svg")
    assert (tmp_path / "one.svg").read_text().startswith("<?xml")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variable": "tumbling"}, "did you mean 'tumbling_rate'"),
        ({"select": {"lam": 1}}, "unknown dimension"),
        ({"output": "figure.doc"}, "end its name in"),
    ],
)
def test_bad_options(finished, options, message):
    with pytest.raises(SweepError, match=message):
        sweeps.plot(finished, **options)
