"""Which panels a figure has, where they stand, and what its legends list."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import sweeps
from capsule import Regime, Status
from sweeps.plotting import layers
from sweeps.plotting.layers import PAPER
from sweeps.variables import flags
from tests.sweeps.plotting.support import drawn, legend, made_up, panels

PHASES = {"chi_inv": np.linspace(0, 1.25, 11), "lam": np.linspace(0.02, 5, 20)}


def rows(figure):
    """The row of each map."""
    return [axes.get_subplotspec().rowspan.start for axes in panels(figure)]


def test_a_phase_diagram_fits_one_column():
    theory = {"predicted_tumbling_rate": 0.5, "theory_applies": PHASES["lam"] < 0.3}
    data = made_up({"alpha": [0.01, 0.5, 1]} | PHASES, tumbling_rate=0.3, **theory)
    figure = sweeps.plot(data, size="8.6 cm")
    *maps, bar = figure.axes
    assert maps == panels(figure) and "tumbling" in bar.get_ylabel()
    assert 2.54 * figure.get_figheight() < 20
    assert [axes.get_title("left")[:2] for axes in maps] == ["a)", "b)", "c)"]
    assert [bool(axes.get_xlabel()) for axes in maps] == [False, False, True]
    lam, chi_inv = drawn(maps[0], "boundary")[0].get_data()
    assert np.allclose(chi_inv, 1 - lam / 2)
    assert drawn(sweeps.plot(data, select={"lam": ":1", "alpha": 1}, y="lam").axes[1], PAPER.value)


@pytest.mark.parametrize("options", [{"theory": False}, {"select": {"lam": "2:"}}])
def test_a_boundary_that_is_not_seen_is_not_listed(options):
    assert not legend(sweeps.plot(made_up(PHASES, tumbling_rate=0.3), **options))


def test_pairs_of_maps_stay_in_one_row():
    values = dict.fromkeys(["regime", "tumbling_rate", "tilt_min", "tilt_max"], 0.0)
    figure = sweeps.plot(made_up(PHASES, **values))
    assert rows(figure) == [0, 0, 1, 1]
    assert ["tilt" in bar.get_ylabel() for bar in figure.axes[4:]] == [False, False, True, True]
    pairs = sweeps.plot(made_up({"alpha": [0.1, 1]} | PHASES, **values))
    assert rows(pairs) == [0, 0, 1, 1, 2, 2, 3, 3]


@pytest.mark.parametrize(("size", "wanted"), [(None, [0, 0, 0, 1, 1]), ("13 cm", [0, 1, 1, 2, 2])])
def test_the_two_theories_stand_side_by_side_above_their_residuals(size, wanted):
    rates = dict.fromkeys(["tumbling_rate", "predicted_tumbling_rate", "refined_tumbling_rate"], 1)
    places = [
        axes.get_subplotspec() for axes in sweeps.plot(made_up(PHASES, **rates), size=size).axes[:5]
    ]
    assert [place.rowspan.start for place in places] == wanted
    assert [place.colspan for place in places[1:3]] == [place.colspan for place in places[3:]]


def test_only_regimes_that_occur_are_listed_and_they_keep_their_colours():
    def shown(*regimes):
        data = made_up(PHASES, regime=np.resize(regimes, 20))
        data.regime.attrs = flags(Regime)
        axes, bar = sweeps.plot(data, variable="regime").axes
        mesh = drawn(axes)[0]
        names = [text.get_text() for text in bar.get_yticklabels()]
        return dict(zip(names, map(tuple, mesh.to_rgba(bar.get_yticks())), strict=True))

    two, one = shown(Regime.SWINGING, Regime.FRISBEE), shown(Regime.FRISBEE)
    assert list(two) == ["swinging", "frisbee"] and one == {"frisbee": two["frisbee"]}


@pytest.mark.parametrize("rho1", [[2.0], [2.0, 3]], ids=["line", "family"])
def test_a_spectrum_can_keep_its_background_alone(rho1):
    theories = {"predicted_tumbling_rate": 0.4, "refined_tumbling_rate": 0.5}
    coords = {"rho1": rho1, "omega": np.arange(1.0, 12)}
    data = made_up(coords, tumbling_rate=0.3, predicted_background=0.2, **theories)
    figure = sweeps.plot(data, theory="background")
    (axes,) = figure.axes
    assert [line.get_ydata()[0] for line in drawn(axes, layers.BACKGROUND)] == [0.2] * len(rho1)
    assert not any("theory" in text for text in legend(figure))


def test_a_map_that_mostly_lacks_a_tumbling_rate_says_so_and_shows_what_is_known():
    locked = PHASES["lam"] > 1
    rates = {"tumbling_rate": np.where(locked, np.nan, 1), "mean_theta_rate": -0.1}
    data = made_up(PHASES, regime=0, status=locked * Status.NO_NET_ROTATION, **rates)
    figure = sweeps.plot(data)
    rate, _, theta_rate = (drawn(axes)[0].get_array().filled(np.nan) for axes in panels(figure))
    assert (np.isnan(rate) == locked).all() and (theta_rate == -0.1).all()
    assert "no value: no net rotation" in legend(figure)
    assert len(panels(sweeps.plot(data, ax=Figure().subplots()))) == 1


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_transposed_copy_is_drawn_beside_itself(command, finished, tmp_path):
    copy = xr.open_zarr(finished).load().drop_encoding().transpose()
    copy.to_zarr(tmp_path / "copy.zarr")
    assert command("plot", tmp_path / "copy.zarr").code == 0
    assert (tmp_path / "copy.png").exists()
