"""Figures for a paper: their size, legends, marks, degrees and theories."""

import sys

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

import sweeps
from capsule import Status
from sweeps import Sweep, SweepError, SweepWarning
from sweeps.plotting import layers, reducing
from sweeps.plotting.layers import PAPER
from sweeps.plotting.orbit.pictures import picture
from sweeps.plotting.style import Look, size_in_inches, styled
from tests.sweeps.plotting.support import drawn, legend, made_up, panels, pixels
from tests.sweeps.support import PHYSICAL

COLUMN = 8.6 / 2.54
PLANE = {"rho1": np.linspace(1, 3, 30), "omega": np.linspace(0, 2, 40)}


def crowded(coords):
    """Results whose legend has as many and as long entries as any."""
    status = np.resize([Status.SENSITIVE, Status.IN_PIECES, Status.UNCONVERGED, 0], 40)
    status[-4:] = Status.NO_NET_ROTATION, Status.TOO_MANY_STEPS, Status.PENDING, Status.STALLED
    rate = np.append(np.linspace(0, 1, 36), [np.nan] * 4)
    theory = {"predicted_tumbling_rate": 0.4, "refined_tumbling_rate": 0.5}
    theory |= dict.fromkeys(["theory_applies", "refined_applies"], PLANE["omega"] < 1)
    data = made_up(coords, tumbling_rate=rate, status=status, **theory)
    fixed = {"alpha": 0.123456, "lam": 0.0123, "rho0": -1.5, "sigma_final": 1234.5, "phi0": 0.7}
    return data.assign_coords(fixed).assign_attrs(name="a rather long name of a sweep, " * 3)


def assert_tidy(figure):
    """All lies inside the figure, and no legend touches a panel or its labels."""
    figure.canvas.draw()
    box = figure.get_tightbbox()
    assert box.x0 >= 0 and box.x1 <= figure.get_figwidth()
    assert box.y0 >= 0 and box.y1 <= figure.get_figheight()
    legends = [*figure.legends, *filter(None, (axes.get_legend() for axes in figure.axes))]
    assert legends
    for axes in figure.axes:
        for part in filter(None, (axes.bbox, axes.xaxis.get_tightbbox())):
            assert not any(part.overlaps(each.get_window_extent()) for each in legends)
    assert figure.axes[0].bbox.width > 0.45 * figure.bbox.width


@pytest.mark.parametrize("rho1", [[1.0, 2, 3], PLANE["rho1"]], ids=["lines", "maps"])
def test_everything_fits_a_journal_column(rho1):
    figure = sweeps.plot(crowded(PLANE | {"rho1": rho1}), size="8.6 cm", theory="everywhere")
    assert figure.get_figwidth() == pytest.approx(COLUMN)
    with styled(figure.look):
        assert_tidy(figure)


@pytest.mark.parametrize("layout", ["constrained", None])
@pytest.mark.parametrize("select", [{"rho1": 1}, {}], ids=["line", "map"])
def test_a_legend_in_the_users_own_column_figure(layout, select):
    figure = Figure(figsize=(COLUMN, 4), layout=layout)
    FigureCanvasAgg(figure)
    data = crowded(PLANE).isel(omega=slice(37))
    axes = figure.subplots(gridspec_kw={} if layout else {"left": 0.25, "right": 0.8})
    sweeps.plot(data.assign(status=data.status.clip(max=3)), select=select, ax=axes)
    assert_tidy(figure)


def test_the_picture_of_an_orbit_fits_a_journal_column(finished):
    found = sweeps.orbit(finished, select={"rho1": 2, "omega": 1.4})
    look = Look(COLUMN, degrees=True)
    figure = picture(found, look)
    with styled(look):
        assert_tidy(figure)
    (run,) = (axes for axes in figure.axes if axes.get_label() == "run")
    assert np.allclose(drawn(run, "theta")[0].get_ydata(), np.degrees(found.theta))


@pytest.mark.parametrize(
    ("size", "inches"),
    [
        ("8.6cm", (COLUMN, None)),
        ("86 x 50.8 mm", (COLUMN, 2)),
        ("3in,144pt", (3, 2)),
        (("8.6 cm", 2), (COLUMN, 2)),
        (3.4, (3.4, None)),
    ],
)
def test_sizes(size, inches):
    assert size_in_inches(size) == pytest.approx(inches)


@pytest.mark.parametrize(
    "size", ["8.6", "8,6cm", "wide", "1x2x3cm", "8.6 m", "8 mm", -3, np.nan, (), 1e4]
)
def test_a_bad_size_is_refused(size):
    with pytest.raises(SweepError, match="size"):
        size_in_inches(size)


def test_the_command_sets_the_size_and_says_if_it_is_too_small(command, finished, tmp_path):
    options = ["--no-title", "--no-marks", "--degrees", "--theory-everywhere", "-o", "a.png"]
    with mpl.rc_context({"savefig.bbox": "tight"}):
        assert command("plot", finished, "--size", "8.6x7cm", *options).code == 0
    with Image.open(tmp_path / "a.png") as image:
        assert np.divide(image.size, image.info["dpi"]) * 2.54 == pytest.approx([8.6, 7], abs=0.01)
    done = command("plot", finished, "--size", "4x4cm", "-o", "b.png")
    assert done.code == 2 and "larger size" in done.err and not (tmp_path / "b.png").exists()


@pytest.mark.parametrize("select", [{"rho1": 1}, {}], ids=["line", "map"])
def test_no_title_and_no_marks(select):
    figure = sweeps.plot(crowded(PLANE), select=select, title=False, marks=False, theory=False)
    assert not figure.get_suptitle()
    for layer in (*layers.REMARKS, layers.FAILED, layers.WHY_BLANK):
        assert not drawn(figure.axes[0], layer)
    assert not set(legend(figure)) & set(layers.REMARKS.values())


def test_a_title_of_the_users_own():
    assert sweeps.plot(crowded(PLANE), theory=False, title="Fig. 2").get_suptitle() == "Fig. 2"


@pytest.mark.parametrize("cells", [10, 81, 400])
def test_marks_leave_most_of_a_map_visible(cells):
    coords = {name: np.linspace(1, 2, cells) for name in PLANE}
    figure = sweeps.plot(made_up(coords, tumbling_rate=1.0, status=Status.SENSITIVE))
    image = pixels(figure, 100)
    left, bottom, right, top = (figure.axes[0].bbox.extents * 100 / figure.dpi).astype(int)
    inside = image[bottom + 3 : top - 3, left + 3 : right - 3]
    covered = 1 - inside[..., 0].mean() / colormaps["viridis"](1.0)[0]
    assert 0.01 < covered < 0.15


def test_a_map_of_lyapunov_exponents_needs_no_marks_for_chaos():
    data = made_up(PLANE, lyapunov_exponent=0.1, status=Status.SENSITIVE)
    assert not drawn(sweeps.plot(data).axes[0], layers.SENSITIVE)


@pytest.mark.parametrize("at_once", [2**20, 2000], ids=["loaded", "read in blocks"])
@pytest.mark.parametrize(("columns", "width", "dpi"), [(241, COLUMN, 300), (1001, 7.5, 200)])
def test_a_map_with_enough_pixels_is_not_reduced(monkeypatch, columns, width, dpi, at_once):
    monkeypatch.setattr(reducing, "CELLS_AT_ONCE", at_once)
    omega, rate = np.linspace(0, 1, columns), np.random.default_rng(0).random(columns)
    data = made_up({"rho1": np.arange(9.0), "omega": omega}, tumbling_rate=rate)
    figure = Figure(figsize=(width, 2), layout="constrained", dpi=dpi)
    sweeps.plot(data, ax=figure.subplots())
    image = pixels(figure, dpi)
    x, y = figure.axes[0].transData.transform(np.column_stack([omega, 0 * omega + 4])).T
    seen = image[y.astype(int)[:, None], x.astype(int)[:, None] + [-1, 0, 1]]
    misses = np.abs(seen - colormaps["viridis"](rate)[:, None, :3]).max(axis=2).min(axis=1)
    assert misses[3:-3].max() < 0.01  # the frame covers the outermost cells


def test_a_theory_is_drawn_only_where_it_applies():
    applies = PLANE["omega"] < 1
    data = made_up(PLANE, tumbling_rate=0.3, predicted_tumbling_rate=0.4, theory_applies=applies)
    data["predicted_background"] = 0 * data.tumbling_rate + 0.5
    top, bottom = sweeps.plot(data, select={"rho1": 1}).axes
    assert np.array_equal(np.isfinite(drawn(top, PAPER.value)[0].get_ydata()), applies)
    assert np.isnan(drawn(top, layers.BACKGROUND)[0].get_ydata()[~applies]).all()
    assert not drawn(bottom, PAPER.fails)
    (prediction,) = drawn(sweeps.plot(data).axes[1], PAPER.value)
    assert (np.isfinite(prediction.get_array().filled(np.nan)) == applies).all()


def test_a_red_cell_gets_no_theory_unless_that_is_asked_for():
    flow = {"a2": "1.44 um", "a3": "4 um", "shear_rate": [0.3, 3, 20], "duration": 60}
    samples = {"num": 4, "eta_in": {"start": "8 mPa s", "stop": "10 mPa s"}}
    given = {name: value for name, value in PHYSICAL.items() if name != "eta_in"}
    data = sweeps.lazy(Sweep(parameters=given | flow, samples=samples)).compute()
    assert not data.theory_applies.any()
    (axes,) = sweeps.plot(data).axes
    assert not drawn(axes, PAPER.value)
    assert drawn(sweeps.plot(data, theory="everywhere").axes[0], PAPER.value)
    with pytest.raises(SweepError, match="everywhere"):
        sweeps.plot(data, theory="all")


def test_degrees_apply_to_values_axes_limits_and_titles():
    data = made_up({"theta0": np.radians([10, 20, 30])}, swing_amplitude=np.radians([1, 2, 3]))
    data = data.assign_coords(phi0=0.5, alpha=0.25)
    for name in ("theta0", "swing_amplitude", "phi0", "alpha"):
        data[name].attrs["units"] = "rad"
    options = {"select": {"theta0": "15 deg:"}, "variable": "swing_amplitude", "degrees": True}
    figure = sweeps.plot(data, limits="0:5", **options)
    (axes,) = figure.axes
    assert np.allclose(drawn(axes)[0].get_xydata(), [[20, 2], [30, 3]])
    assert axes.get_xlabel().endswith("(deg)") and axes.get_ylabel().endswith("(deg)")
    assert axes.get_ylim() == (0, 5)
    assert r"28.65^\circ" in figure.get_suptitle() and "0.25" in figure.get_suptitle()
    assert sweeps.plot(data, limits=":0.1 rad", **options).axes[0].get_ylim()[1] == pytest.approx(
        np.degrees(0.1)
    )


def test_a_tilted_sweep_shows_its_regimes_and_the_band_of_tilts():
    given = {"alpha": 0.52, "lam": 3, "chi_inv": [0.8, 1.2], "tilt0": 0.5}
    lengths = {"sigma_transient": 300, "sigma_final": 400}
    data = sweeps.lazy(Sweep(parameters=given | lengths)).compute()
    regime, _, tilt = panels(sweeps.plot(data, degrees=True))
    names = {text.get_position()[1]: text.get_text() for text in regime.get_yticklabels()}
    assert [names[y] for y in drawn(regime)[0].get_ydata()] == ["rolling", "tumbling"]
    assert np.allclose(drawn(tilt)[0].get_ydata(), np.degrees(data.tilt_min))
    assert np.allclose(drawn(tilt, layers.OTHER_EDGE)[0].get_ydata(), np.degrees(data.tilt_max))
    assert drawn(tilt, layers.TILTS.between) and tilt.get_ylim()[1] >= 90


@pytest.mark.parametrize("arguments", [["plot"], ["orbit", "--select", "rho1=2"]])
def test_a_missing_latex_is_no_obstacle(command, finished, monkeypatch, tmp_path, arguments):
    monkeypatch.setenv("PATH", str(tmp_path))
    with mpl.rc_context({"text.usetex": True}):
        done = command(*arguments, finished, "-o", "a.svg")
    assert done.code == 0 and done.err.count("without it") == 1
    done = command(*arguments, finished, "-o", "a.pgf")
    assert done.code == 2 and "write .pdf or .svg" in done.err


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in for LaTeX is a shell script")
def test_a_latex_that_fails_is_reported_in_one_line(expected, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with mpl.rc_context({"text.usetex": True}):
        with pytest.raises(SweepError, match="usetex off"):
            sweeps.plot(expected, tmp_path / "a.png", ax=Figure().subplots())
        with pytest.warns(SweepWarning, match="LaTeX"):
            sweeps.plot(expected)
        for name in ("latex", "dvipng"):
            (tmp_path / name).write_text("#!/bin/sh\nexit 1\n")
            (tmp_path / name).chmod(0o755)
        with pytest.raises(SweepError, match="usetex off"):
            sweeps.plot(expected, tmp_path / "a.png")
