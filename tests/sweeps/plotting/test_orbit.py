from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.backend_bases import MouseEvent
from PIL import Image, ImageSequence
from scipy.integrate import solve_ivp
from scipy.ndimage import binary_opening

import sweeps
from capsule import Status
from capsule.motion import paths
from sweeps import RunError, Sweep, SweepError, SweepWarning
from sweeps.plotting import layers, window
from sweeps.plotting.orbit import space
from sweeps.plotting.orbit.animation import membrane
from sweeps.plotting.orbit.pictures import picture
from sweeps.plotting.style import Look
from tests.sweeps.plotting.support import drawn, legend, made_up, panels
from tests.sweeps.support import PHYSICAL, SCALED, spectrum

CELL = {"rho1": 2, "omega": 1.4}
RED_CELL = {"a1": 4e-6, "a2": 1.5e-6, "a3": 4e-6, "eta_in": 0.01, "eta_out": 0.034}
RED_CELL |= {"membrane_viscosity": 0.7, "shear_modulus": 1.6, "membrane_thickness": 5e-8}


@pytest.mark.parametrize("clock", ["time", "tracer"])
def test_path_forcing_and_section_against_scipy(store, clock):
    alpha, lam, omega = 0.5, 0.8, 1.3
    given = {"alpha": alpha, "lam": lam, "chi_inv": 0.6, "chi_inv1": 0.3, "omega": omega}
    sweeps.run(Sweep(clock=clock, parameters=given | {"phase0": 0.2, "sigma_final": 23.7}), store)
    found = sweeps.orbit(store)

    def reading(t, theta, phi):
        return lam * t - np.pi / 2 if clock == "time" else -(theta + phi + np.pi / 4)

    def forcing(*state):
        return 0.6 + 0.3 * np.cos(2 * (omega * reading(*state) + 0.2))

    def rates(t, y):
        phi = -(forcing(t, *y) * np.sin(2 * y[1]) + np.cos(2 * y[0]))
        return -np.cos(alpha) * phi - lam * (1 - np.sin(alpha) * np.cos(2 * y[0])), phi

    exact = solve_ivp(
        rates, (0, 23.7 / lam), [np.pi / 4, 0], "DOP853", dense_output=True, rtol=1e-11, atol=1e-11
    ).sol
    assert np.allclose([found.theta, found.phi], exact(found.time), rtol=0, atol=1e-4)
    assert np.allclose(found.forcing, forcing(found.time.values, *exact(found.time)), atol=1e-4)
    at = found.section_time.values
    assert np.allclose([found.section_theta, found.section_phi], exact(at), rtol=0, atol=1e-4)
    periods = (reading(at, *exact(at)) + np.pi / 2) * omega / np.pi
    last = (reading(23.7 / lam, *exact(23.7 / lam)) + np.pi / 2) * omega / np.pi
    assert np.allclose(periods, np.arange(int(last) + 1), atol=1e-4)


def test_a_path_follows_the_flips_and_ends_where_the_store_says(finished, expected):
    found = sweeps.orbit(finished, select=CELL)
    theta, phi = (float(angle[-1] - angle[0]) for angle in (found.theta, found.phi))
    stored = float(expected.tumbling_rate.sel(CELL, method="nearest"))
    assert theta / (theta + phi) == pytest.approx(stored, abs=1e-6)
    assert found.tumbling_rate == stored
    assert np.abs(np.diff(found.delta)).max() < 0.2
    xr.testing.assert_identical(
        sweeps.orbit(sweeps.open_results(finished).isel(rho1=1, omega=6)), found
    )


@pytest.mark.filterwarnings("ignore:the motion in the shear plane is unstable")
@pytest.mark.parametrize("observables", [False, True, ["swing_amplitude"]])
def test_a_chaotic_path_is_the_very_one_of_the_sweep(store, observables):
    flow = {"shear_rate": 0, "shear_amplitude": [6, 6.8, 7], "frequency": 0.1, "duration": 803}
    results = sweeps.run(Sweep(observables=observables, parameters=RED_CELL | flow), store)
    found = sweeps.orbit(store, select={"shear_amplitude": 6.8})
    assert found.status == Status.SENSITIVE
    change = float(found.theta[-1] - found.theta[0])
    assert change == pytest.approx(803 * float(results.mean_theta_rate[1]), abs=1e-8)
    row = sweeps.orbit(store).sel(shear_amplitude=6.8)
    assert np.allclose(row.section_theta, found.section_theta[-row.sizes["crossing"] :], atol=1e-8)


def test_a_path_that_ends_elsewhere_is_reported(finished):
    results = sweeps.open_results(finished)
    results["mean_theta_rate"] = results.mean_theta_rate * 1.001
    with pytest.warns(SweepWarning, match="does not end where the stored rates say"):
        sweeps.orbit(results, select=CELL)


def test_joined_results_are_not_taken_for_their_first_store(finished):
    results = sweeps.open_results(finished)
    joined = xr.concat([results, results.assign_coords(lam=0.5)], "lam", data_vars="all")
    joined.encoding = results.encoding
    with pytest.raises(SweepError, match="differ from their store in lam"):
        sweeps.orbit(joined, select=CELL | {"lam": 0.5})


def test_a_variable_may_have_the_name_of_ours(store):
    given = SCALED | {"omega": 1, "sigma_final": "time * pi"}
    sweeps.run(Sweep(variables={"time": [4, 6]}, parameters=given), store)
    assert sweeps.orbit(store).section_theta.dims == ("time_given", "crossing")
    assert float(sweeps.orbit(store, select={"time": 6}).time[-1]) == pytest.approx(
        6 * np.pi / 0.02
    )


def test_a_table_is_the_forcing_and_sets_the_period(store):
    table = {"time": [5, 6, 9, 12], "rate": [0, 8, -3, 0], "periodic": True}
    sweeps.run(Sweep(shear_table=table, parameters=PHYSICAL | {"duration": 30}), store)
    found = sweeps.orbit(store, span=("7 s", None), points=24)
    assert np.allclose(found.time, np.arange(7, 31))
    assert np.allclose(found.forcing[:8], [0, 8, 13 / 3, 2 / 3, -3, -2, -1, 0])
    assert np.allclose(found.section_time, [7, 14, 21, 28])


def test_a_search_gives_the_orbit_where_it_ended(store):
    results = sweeps.run(Sweep(measure="peak_width", parameters=SCALED), store)
    found = sweeps.orbit(store)
    assert found.omega == results.peak_centre
    assert (found.theta[0] - found.theta[-1]) / np.pi == pytest.approx(20, abs=0.5)
    assert sweeps.orbit(store, select={"omega": 1.3}).omega == 1.3


def test_a_fit_has_its_own_picture_and_an_orbit_for_each_condition(store):
    table = {"chi_inv": [0.1, 1.5], "tumbling_rate": [0, 1], "tumbling_rate_sd": 0.05}
    given = {"alpha": 0.3, "lam": [0.3, 0.5, 0.7], "sigma_final": 60}
    results = sweeps.run(Sweep(measure="misfit", measurements=table, parameters=given), store)
    assert "the model fits" in sweeps.plot(store).get_suptitle()
    part = panels(sweeps.plot(results.isel(lam=[0, 1])))
    assert np.array_equal([drawn(a)[0].get_ydata() for a in part], [results.chi_square[:2], [0, 0]])
    for select in ({"chi_inv": 1.5}, {"condition": 1}):
        found = sweeps.orbit(store, select=select | {"lam": 0.5})
        assert (found.lam, found.forcing[0]) == (0.5, 1.5)
    assert sweeps.orbit(store, select={"lam": 0.5}).sizes["condition"] == 2
    assert sweeps.orbit(store, select={"condition": 0}).sizes["lam"] == 3


def test_a_long_time_cell_is_drawn_and_followed(store):
    given = {"alpha": 0.5, "lam": 2, "chi_inv": [0.31, 0.6]}
    results = sweeps.run(Sweep(measure="long_time", parameters=given), store).load()
    (line,) = drawn(sweeps.plot(store, variable="orbit").axes[0])
    assert (list(line.get_ydata()), line.get_linestyle()) == (list(results.orbit), "None")
    found = sweeps.orbit(store, select={"chi_inv": 0.31})
    turns = int(found.tumbles + found.swings)
    assert turns > 1
    assert sweeps.orbit(store, select={"chi_inv": 0.6}, span="5000:5010").time[-1] == 5010
    assert float(found.section_time[-1] - found.section_time[-1 - turns]) == pytest.approx(
        float(found.period), rel=1e-5
    )


def test_a_bifurcation_diagram_counts_the_period(store):
    """On the tracer clock, Σ repeats modulo π after p periods at ω̃ = p/q."""
    sweeps.run(spectrum({"clock": "tracer"}, rho1=2, omega=[1, 1.5, 5 / 3]), store)
    found = sweeps.orbit(store)
    points = drawn(picture(found).axes[1], "phi")[0].get_xydata()
    for omega, period in zip(found.omega.values, [1, 3, 5], strict=True):
        column = np.sort(points[(points[:, 0] == omega) & np.isfinite(points[:, 1]), 1])
        assert 1 + np.count_nonzero(np.diff(column) > 0.01) == period


def test_a_bifurcation_diagram_integrates_its_orbits_together(store, monkeypatch, capsys):
    given = {"alpha": 0.5, "lam": 1, "chi_inv": 0.6, "chi_inv1": 0.2, "sigma_final": 40}
    sweeps.run(Sweep(parameters=given | {"omega": np.linspace(0.5, 2, 441)}), store, progress=False)
    sizes, replay = [], paths.replay
    monkeypatch.setattr(
        paths, "replay", lambda run, *a, **k: sizes.append(run.shape[0]) or replay(run, *a, **k)
    )
    found = sweeps.orbit(store, points=7)
    assert sum(sizes) == 441 and len(sizes) < 10
    assert "441 of 441" in capsys.readouterr().err
    assert found.section_theta.shape == (441, 7)
    assert np.allclose(found.section_time.diff("crossing") * found.omega, np.pi)


def test_a_bifurcation_diagram_leaves_out_cells_that_fail(store):
    given = {"alpha": 0.5, "lam": 1, "chi_inv": 0.6, "chi_inv1": 0.2, "omega": 1.3}
    with pytest.warns(SweepWarning):
        sweeps.run(Sweep(max_steps=900, parameters=given | {"sigma_final": [9, 1e7, 12]}), store)
    with pytest.warns(SweepWarning, match="left out 1 grid cell.*max_steps"):
        found = sweeps.orbit(store)
    assert found.section_time.notnull().any("crossing").values.tolist() == [True, False, True]


def test_a_section_alone_has_as_many_points_as_asked_for(command, finished, tmp_path):
    cell = ["--select", "rho1=2", "--select", "omega=1.4", "--section", "--points", "300"]
    assert command("orbit", finished, *cell, "--degrees", "--units", "-o", "a.csv").code == 0
    table = pd.read_csv(tmp_path / "a.csv")
    found = sweeps.orbit(finished, select=CELL, section=True, points=300)
    assert np.allclose(table["section_theta (deg)"], np.degrees(found.section_theta))
    assert np.allclose(np.diff(table.section_time), np.pi / (1.4 * 0.02))
    (axes,) = picture(found).axes
    assert drawn(axes, "section")[1].get_xdata().size == 300


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"select": CELL, "span": "3000:9000"}, "cut short, because the run lasts from 0 to 3141"),
        ({"select": CELL, "span": (-5, 100)}, "cut short"),
        ({"select": {"rho1": 2}, "span": "3000:9000"}, "cut short"),
        ({"select": CELL, "span": "1:500", "section": True, "points": 9}, "4 points instead of 9"),
    ],
)
def test_what_is_cut_short_says_so(finished, options, message):
    with pytest.warns(SweepWarning, match=message):
        sweeps.orbit(finished, **options)


def test_an_unstable_motion_in_the_plane_points_to_tilt0(store):
    """The red cell's tumbling is unstable to a tilt, and its swinging is stable."""
    sweeps.run(Sweep(parameters=RED_CELL | {"shear_rate": [1, 6], "duration": 20}), store)
    with pytest.warns(SweepWarning, match="is unstable: .* tilt0"):
        found = sweeps.orbit(store, select={"shear_rate": 1})
    assert "unstable" in picture(found).get_suptitle()
    with pytest.warns(SweepWarning, match="1 of 2 grid cells"):
        sweeps.orbit(store)
    assert "stability" not in sweeps.orbit(store, select={"shear_rate": 6}).attrs


def test_a_tilted_orbit_is_drawn_and_exported(store, tmp_path):
    """After a long run the red cell hovers as a frisbee, at a tilt of 49.4° in a shear of 3/s."""
    flow = {"shear_rate": [1, 3], "tilt0": "85 deg", "transient": 80, "duration": 101}
    sweeps.run(Sweep(parameters=RED_CELL | flow), store)
    found = sweeps.orbit(store, tmp_path / "a.csv", select={"shear_rate": 3})
    last = pd.read_csv(tmp_path / "a.csv").iloc[-1]
    assert np.degrees(last.tilt) == pytest.approx(49.4, abs=0.1)
    assert last.axis_z == pytest.approx(np.sin(last.tilt))
    # The axis of an oblate spheroid is at right angles to its long axis in the plane.
    assert last.axis_x * np.cos(last.theta) + last.axis_y * np.sin(last.theta) == pytest.approx(0)
    parts = {axes.get_label(): axes for axes in picture(found).axes}
    assert np.allclose(drawn(parts["tilt"], "tilt")[0].get_ydata() * np.pi, found.tilt)
    seen = drawn(parts["state space"], "sphere")[1].get_xydata()[-1]
    assert np.allclose(seen, space.SPHERE_CAMERA[:2] @ last[["axis_x", "axis_y", "axis_z"]])
    row = sweeps.orbit(store)
    tilts = row.section_tilt.sel(shear_rate=1).dropna("crossing")
    assert tilts.size and (tilts >= row.tilt_min[0]).all() and (tilts <= row.tilt_max[0]).all()
    assert drawn(picture(row).axes[2], "tilt")


def test_a_rolling_cell_is_not_drawn_as_if_it_tumbled(store):
    flow = {"shear_rate": 2.2, "tilt0": "60 deg", "transient": 400, "duration": 500}
    sweeps.run(Sweep(parameters=RED_CELL | flow), store)
    found = sweeps.orbit(store)
    figure = picture(found)
    parts = {axes.get_label(): axes for axes in figure.axes}
    theta = drawn(parts["run"], "theta")[0].get_ydata()
    assert np.array_equal(np.isnan(theta), found.tilt > np.radians(85))
    assert np.isnan(drawn(parts["angles"], "theta")[0].get_ydata()).all()
    assert parts["angles"].get_ylim()[1] > 0.52  # a tilt of π/2 is clear of the frame
    assert any("vorticity axis" in text for text in legend(figure))


def test_a_diagram_marks_doubtful_rates_and_a_lone_point_of_a_section_is_large(store):
    given = {"alpha": 0.3, "lam": 1, "chi_inv": [0.1, 0.2, 0.3], "sigma_final": 60}
    sweeps.run(Sweep(parameters=given), store)
    row = sweeps.orbit(store)
    row["status"] = row.status.copy(data=[Status.OK, Status.SENSITIVE, Status.OK])
    (marks,) = drawn(picture(row).axes[-1], layers.SENSITIVE)
    assert np.isfinite(marks.get_ydata()).tolist() == [False, True, False]
    assert not drawn(picture(row, Look(marks=False)).axes[-1], layers.SENSITIVE)
    swinging = sweeps.orbit(store, select={"chi_inv": 0.2}, section=True, points=1000)
    assert drawn(picture(swinging).axes[0], "section")[-1].get_markersize() > 8


@pytest.mark.parametrize("a3", [4e-6, 1.5e-6], ids=["oblate", "prolate"])
def test_an_animated_spheroid_has_the_outline_of_its_shape(store, tmp_path, a3):
    flow = {"a3": a3, "shear_rate": 1, "tilt0": 0.6, "duration": 3}
    sweeps.run(Sweep(parameters=RED_CELL | flow), store)
    found = sweeps.orbit(store, tmp_path / "a.gif", title=False).isel(time=0)
    with Image.open(tmp_path / "a.gif") as film:
        frame = np.asarray(film.convert("RGB"), int)[::-1, :330]
    coloured = np.abs(frame[..., 2] - frame[..., 0]) > 25  # the marker lies on the body
    body = np.argwhere(binary_opening(coloured, iterations=4))[:, ::-1]  # without thin lines
    # The long axis in the plane starts at θ = 45°. An oblate spheroid's own axis is normal to it.
    azimuth = np.pi / 4 + np.pi / 2 * (a3 == 4e-6)
    axis = np.array([np.cos(0.6) * np.cos(azimuth), np.cos(0.6) * np.sin(azimuth), np.sin(0.6)])
    assert np.allclose([found.axis_x, found.axis_y, found.axis_z], axis)
    along = 5.5e-6 - a3
    squared = a3**2 * np.eye(3) + (along**2 - a3**2) * np.outer(axis, axis)
    outline = space.SCENE_CAMERA[:2] @ squared @ space.SCENE_CAMERA[:2].T
    moments = np.cov(body.T)
    assert np.allclose(moments / moments.trace(), outline / outline.trace(), atol=0.03)


def test_the_picture_shows_the_path(finished):
    found = sweeps.orbit(finished, select=CELL)
    figure = picture(found)
    figure.canvas.draw()
    parts = {axes.get_label(): axes for axes in figure.axes}
    assert parts["angles"].get_position().width > 0.5
    assert np.allclose(drawn(parts["run"], "theta")[0].get_ydata() * np.pi, found.theta)
    time, angle = drawn(parts["angles"], "phi")[0].get_data()
    offsets = angle - np.interp(time, found.time, found.phi) / np.pi
    assert np.nanmax(np.abs(offsets - offsets.round())) < 1e-9
    assert (
        np.nanmax(np.abs(np.diff(drawn(parts["state space"], "torus")[1].get_xydata(), axis=0)))
        < 0.05
    )
    section = drawn(parts["section"], "section")[1].get_xdata()
    assert np.allclose(np.sin(section * np.pi - found.section_theta), 0)


def test_a_changing_shape_and_further_variables_are_carried_and_shown(store, tmp_path, monkeypatch):
    resolved_path = paths.resolved_path

    def stretching(*arguments):
        path = resolved_path(*arguments)
        growth = 1 + path.time / path.time[-1]
        further = {"semi_axes": 1e-6 * np.array([4 * growth, 3 + 0 * growth, 3 / growth])}
        further |= {"elongation": growth / 5, "variables": {"s": -growth, "forcing": growth}}
        return SimpleNamespace(**vars(path) | further, sigma=path.sigma, delta=path.delta)

    monkeypatch.setattr(paths, "resolved_path", stretching)
    sweeps.run(Sweep(parameters=PHYSICAL | {"shear_rate": 20, "duration": 0.5}), store)
    found = sweeps.orbit(store, tmp_path / "cell.gif", title=False)
    assert found.semi_axis_1[-1] == 8e-6 and (found.forcing == 20).all()
    figure = picture(found)
    for name, last in {"elongation": 0.4, "s": -2, "forcing_state": 2}.items():
        (line,) = (line for axes in figure.axes for line in drawn(axes, name))
        assert line.get_ydata()[-1] == last
    with Image.open(tmp_path / "cell.gif") as film:
        frames = [np.asarray(f.convert("RGB"), int)[:, :330] for f in ImageSequence.Iterator(film)]
    first, last = ((np.abs(f[..., 2] - f[..., 0]) > 25).sum() for f in (frames[0], frames[-1]))
    assert last / first == pytest.approx(2, rel=0.05)  # the area of the ellipse


def test_exports(command, finished, tmp_path):
    found = sweeps.orbit(finished, "path.nc", select=CELL)
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "path.nc"), found)
    result = command(
        "orbit", finished, "--select", "rho1=2", "--select", "omega=1.4", "-o", "path.csv"
    )
    assert "omega = 1.4" in result.out
    table = pd.read_csv(tmp_path / "path.csv")
    assert list(table) == ["time", "theta", "phi", "sigma", "delta", "forcing"]
    assert np.allclose(table.phi, found.phi)
    assert command("orbit", finished, "--select", "rho1=2", "-o", "row.csv").code == 0
    assert pd.read_csv(tmp_path / "row.csv").omega.nunique() == 12


def test_the_marker_of_an_animation_moves_with_the_membrane(store, tmp_path):
    sweeps.run(Sweep(parameters=PHYSICAL | {"shear_rate": 20, "duration": 2}), store)
    found = sweeps.orbit(store, tmp_path / "cell.gif", span="1:1.5")
    with Image.open(tmp_path / "cell.gif") as film:
        frames = [
            np.asarray(frame.convert("RGB"), int)[::-1, :330]
            for frame in ImageSequence.Iterator(film)
        ]
    seen = np.array(
        [np.argwhere(np.abs(f - [213, 94, 0]).sum(-1) < 40).mean(0)[::-1] for f in frames[::6]]
    )
    times = np.linspace(1, 1.5, len(frames))[::6]
    theta, phi = (np.interp(times, found.time, found[name]) for name in ("theta", "phi"))
    x, y = np.cos(phi), 0.75 * np.sin(phi)
    wanted = np.column_stack(
        [x * np.cos(theta) - y * np.sin(theta), x * np.sin(theta) + y * np.cos(theta)]
    )
    seen, wanted = seen - seen.mean(0), wanted - wanted.mean(0)
    assert np.allclose(seen / seen.std(), wanted / wanted.std(), atol=0.05)
    assert np.allclose(membrane(np.pi / 2, np.array([0.0]), 0.5).ravel(), [0, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "rho1, omega are still free"),
        ({"select": {"rho1": 2}, "output": "a.gif"}, "select a value of omega"),
        ({"select": CELL, "span": "1e6:"}, "the run lasts"),
        ({"select": CELL, "points": 1}, "whole number from 2"),
        ({"select": CELL, "section": True, "output": "a.gif"}, "leave out section"),
        ({"select": {"rho1": 2}, "points": 10**6}, "fewer points"),
        ({"select": CELL, "output": "a.mp4"}, r"\.gif"),
    ],
)
def test_bad_options(finished, options, message):
    with pytest.raises(SweepError, match=message):
        sweeps.orbit(finished, **options)


def test_a_failed_cell_says_why(store):
    with pytest.warns(SweepWarning):
        sweeps.run(spectrum({"max_steps": 3}), store)
    with pytest.raises(RunError, match="max_steps"):
        sweeps.orbit(store, select=CELL)


@pytest.fixture
def click(monkeypatch):
    """Plot with `show` but without a screen, click on a point, and give the orbits that open."""
    opened = []
    monkeypatch.setattr(window, "require", lambda: None)
    monkeypatch.setattr(window, "show", window.connect)
    monkeypatch.setattr(window, "_open_orbit", opened.append)

    def call(results, point, **options):
        figure = sweeps.plot(results, show=True, **options)
        figure.canvas.draw()
        pixel = figure.axes[0].transData.transform(point)
        event = MouseEvent("button_press_event", figure.canvas, *pixel, button=1)
        figure.canvas.callbacks.process(event.name, event)
        return opened, figure.texts[-1].get_text()

    return call


@pytest.mark.parametrize("y", [None, "rho1"], ids=["lines", "map"])
def test_a_click_opens_the_orbit_of_that_cell(click, finished, expected, y):
    results, cell = sweeps.open_results(finished), expected.isel(rho1=1, omega=7)
    results["height"] = results.rho1 + 0 * results.tumbling_rate
    (found,), _ = click(results, (cell.omega + 0.01, 1.98), y=y, variable="height")
    assert (found.rho1, found.omega) == (cell.rho1, cell.omega)


def test_a_click_on_a_fine_map_finds_the_peak_that_is_seen(click, monkeypatch):
    monkeypatch.setattr(window, "_orbit_of", lambda view, cell, layer: cell)
    omega = np.linspace(0, 9, 4501)
    data = made_up({"rho1": np.arange(9.0), "omega": omega}, tumbling_rate=1.0 * (omega == 4))
    (cell,), _ = click(data, (4.01, 3.2))
    assert (cell.omega, cell.rho1) == (4, 3)


def test_a_click_on_a_mean_says_why_nothing_opens(click, finished):
    opened, note = click(finished, (1, 0.5), over="rho1")
    assert not opened
    assert "select one rho1" in note


def test_without_a_display_the_remedy_is_named(command, finished, monkeypatch):
    monkeypatch.setattr("matplotlib.pyplot.get_backend", lambda: "agg")
    result = command("plot", finished, "--show")
    assert result.code == 2
    assert "pip install PySide6" in result.err
