import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import sweeps
from capsule import Regime, ScaledRun, Status, mean_rates
from sweeps import Sweep, SweepError, SweepWarning
from sweeps.plotting import layers
from tests.sweeps.plotting.support import drawn, legend, made_up, panels
from tests.sweeps.support import PHYSICAL, SCALED, spectrum

PAPER, REFINED = layers.THEORIES
PLANE = {"rho1": np.linspace(1, 3, 10), "omega": np.linspace(0, 2, 12)}


def heights(axes, layer=layers.VALUE):
    return np.array([line.get_ydata() for line in drawn(axes, layer)])


@pytest.fixture(scope="module")
def population():
    spans = {"rho0": {"start": -3, "stop": 3}, "phase0": {"start": 0, "stop": 1}}
    fixed = {k: v for k, v in SCALED.items() if k != "rho0"} | {"omega": [0.7, 1.3, 2.1]}
    return sweeps.lazy(Sweep(parameters=fixed, samples={"num": 8} | spans)).compute()


def test_a_family_of_lines_with_theory_and_residuals(finished, expected):
    top, bottom = sweeps.plot(finished, theory="everywhere").axes
    assert np.array_equal(heights(top), expected.tumbling_rate)
    assert np.array_equal(heights(top, PAPER.value), expected.predicted_tumbling_rate)
    inside = expected.tumbling_rate_residual.where(expected.theory_applies)
    assert np.array_equal(heights(bottom, PAPER.residual), inside, equal_nan=True)
    assert "tumbling rate" in top.get_ylabel()
    assert "frequency" in bottom.get_xlabel()


@pytest.mark.parametrize("select", [{}, {"rho1": 1}], ids=["map", "line"])
def test_both_theories_are_shown_whole(select):
    data = made_up(
        PLANE,
        peak_width=0.5,
        predicted_peak_width=1.0,
        theory_applies=True,
        refined_peak_width=0.4,
        refined_applies=True,
    )
    figure = sweeps.plot(data, select=select)
    wanted = {PAPER.value: 1, REFINED.value: 0.4, PAPER.residual: -0.5, REFINED.residual: 0.1}
    for layer, value in wanted.items():
        (artist,) = (artist for axes in figure.axes for artist in drawn(axes, layer))
        assert np.allclose(artist.get_ydata() if select else artist.get_array(), value)
        low, high = artist.axes.get_ylim() if select else artist.get_clim()
        assert low <= value <= high


def test_a_ripple_looks_like_one_unless_limits_are_given():
    data = made_up(PLANE, tumbling_rate=np.linspace(0, 0.002, 12))
    assert drawn(sweeps.plot(data).axes[0])[0].get_clim() == (0, 1)
    assert sweeps.plot(data, select={"rho1": 1}).axes[0].get_ylim()[1] >= 1
    zoomed = drawn(sweeps.plot(data, limits="0:0.001").axes[0])[0]
    assert (zoomed.get_clim(), zoomed.colorbar.extend) == ((0, 0.001), "max")


@pytest.mark.parametrize(("name", "last"), [("mean_theta_rate", -1), ("anything", 1)])
def test_signed_values_have_a_centred_scale(name, last):
    data = made_up(PLANE, **{name: np.linspace(-3, last, 12)})
    assert drawn(sweeps.plot(data, variable=name).axes[0])[0].get_clim() == (-3, 3)


def test_a_map_marks_sensitive_and_failed_cells_and_where_theory_fails():
    data = made_up(
        PLANE, tumbling_rate=0.3, predicted_tumbling_rate=0.3, theory_applies=PLANE["omega"] < 1
    )
    data.status[2, 5], data.status[7, 1] = Status.SENSITIVE, Status.STALLED
    data.tumbling_rate[7, 1] = np.nan
    figure = sweeps.plot(data, theory="everywhere")
    measured, theory = figure.axes[:2]
    for layer, (row, column) in ((layers.SENSITIVE, (2, 5)), (layers.FAILED, (7, 1))):
        assert np.allclose(
            drawn(measured, layer)[0].get_offsets(), [[data.omega[column], data.rho1[row]]]
        )
    hatched = drawn(theory, PAPER.fails)[0].get_path()
    assert [hatched.contains_point((x, 1.9)) for x in PLANE["omega"]] == list(PLANE["omega"] > 1)
    assert "no value: stalled" in legend(figure)


@pytest.mark.parametrize("remark", ["SENSITIVE", "IN_PIECES", "UNCONVERGED"])
def test_a_line_marks_values_with_a_remark(remark):
    data = made_up({"lam": [1.0, 2, 3]}, peak_width=[4, 5, 6], status=[0, Status[remark], 0])
    marks = heights(sweeps.plot(data).axes[0], getattr(layers, remark))
    assert np.array_equal(marks, [[np.nan, 5, np.nan]], equal_nan=True)


def test_a_boundary_has_both_edges_and_names_what_it_lacks():
    lam, nan = np.linspace(0.1, 1, 5), np.full(5, np.nan)
    data = made_up(
        {"alpha": [0.1, 0.2, 0.3], "lam": lam},
        swinging_boundary=[1 - lam, nan, nan],
        tumbling_boundary=[1 - lam / 2, 1 - lam / 3, nan],
    )
    figure = sweeps.plot(data)
    assert np.array_equal(heights(figure.axes[0]), data.swinging_boundary, equal_nan=True)
    assert np.array_equal(
        heights(figure.axes[0], layers.OTHER_EDGE), data.tumbling_boundary, equal_nan=True
    )
    band = figure.axes[0].collections[0].get_paths()[0]
    assert [band.contains_point((0.6, y)) for y in (0.3, 0.55, 0.8)] == [False, True, False]
    assert legend(figure)[1].endswith("(no edge of swinging)")
    assert legend(figure)[2].endswith("(no values)")


def test_the_band_goes_on_where_an_edge_has_left_the_interval():
    sweep = Sweep(
        measure="boundary",
        boundary={"along": "chi_inv", "start": 0.8, "stop": "0.7/2", "resolution": 1e-3},
        parameters={"alpha": 0.52, "lam": [1, 1.3, 2, 3], "sigma_final": "60*pi"},
    )
    data = sweeps.lazy(sweep).compute()
    assert data.swinging_boundary[2:].isnull().all()
    band = drawn(sweeps.plot(data).axes[0], "intermittent")[0].get_paths()[0]
    for chi_inv in (0.38, 0.7):
        run = ScaledRun(alpha=0.52, lam=2.5, chi_inv=chi_inv, sigma_final=60 * np.pi)
        mixed = mean_rates(run).regime == Regime.INTERMITTENT
        assert band.contains_point((2.5, chi_inv)) == mixed == (chi_inv < 0.5)
    assert not band.contains_point((2.5, 0.3))  # nothing is known outside the interval


def test_over_samples_each_edge_has_its_own_spread():
    data = made_up(
        {"sample": [0, 1], "lam": [1.0, 2]},
        swinging_boundary=[[1], [2]],
        tumbling_boundary=[[3, 3], [5, np.nan]],
    )
    swinging, tumbling = sweeps.plot(data).axes
    assert np.array_equal([heights(swinging)[0], heights(tumbling)[0]], [[1.5, 1.5], [4, 3]])
    assert drawn(tumbling, layers.SPREAD) and drawn(tumbling, layers.PARTIAL)


def test_both_edges_have_their_prediction():
    edges = {"swinging_boundary": 1.0, "tumbling_boundary": 2.0}
    edges |= {f"predicted_{name}": 2 * value for name, value in edges.items()}
    top = sweeps.plot(made_up({"lam": [1.0, 2]}, theory_applies=True, **edges)).axes[0]
    assert (heights(top, PAPER.value) == 2).all()
    assert np.array_equal(heights(top, layers.OTHER_PREDICTION), [[4, 4]])
    assert top.get_ylim()[1] > 4


def test_a_theory_without_values_gets_no_map():
    predicted = np.full((2, 10, 12), np.nan)
    predicted[0, :3] = 0.4
    data = made_up({"alpha": [0.1, 1]} | PLANE, tumbling_rate=0.3, refined_tumbling_rate=predicted)
    figure = sweeps.plot(data)
    assert sum(len(drawn(axes, REFINED.value)) for axes in figure.axes) == 1
    assert "no prediction applies" in legend(figure)


def test_lines_of_kinds_do_not_hide_each_other():
    data = made_up({"rho1": [1.0, 2, 3], "omega": np.arange(9.0)}, regime=0)
    data.regime.attrs = {"flag_values": [0, 1], "flag_meanings": "swinging tumbling"}
    sizes = [line.get_markersize() for line in drawn(sweeps.plot(data, variable="regime").axes[0])]
    assert (np.diff(sizes) < -2).all()


def test_a_line_that_another_would_hide_is_drawn_larger():
    rates = np.array([[0.2], [0.7], [0.2]]) + np.where(np.arange(9) < 5, np.nan, 0)
    data = made_up({"rho1": [1.0, 2, 3], "omega": np.arange(9.0)}, tumbling_rate=rates)
    hidden, apart, on_top = drawn(sweeps.plot(data).axes[0])
    assert hidden.get_markersize() > on_top.get_markersize() == apart.get_markersize()
    assert hidden.get_linewidth() > on_top.get_linewidth() == apart.get_linewidth()


def test_ticks_of_a_short_logarithmic_axis_and_of_whole_numbers():
    data = made_up({"case": [0, 1], "a1": np.geomspace(1e-6, 2e-5, 9)}, peak_width=1.0)
    axes = sweeps.plot(data, y="case").axes[0]
    ticks = dict(zip(axes.get_xticks(), axes.get_xticklabels(), strict=True))
    assert [t.get_text() for x, t in ticks.items() if 9e-7 < x < 3e-5] == [
        "1",
        "2",
        "5",
        "10",
        "20",
    ]
    assert "10^{-6}" in axes.get_xlabel()
    assert not (axes.get_yticks() % 1).any()


def test_a_variable_that_the_frequency_follows_is_horizontal():
    data = made_up({"ratio": np.arange(9.0), "rho1": np.arange(20.0)}, tumbling_rate=0.5)
    assert sweeps.plot(data.assign_coords(omega=2 * data.ratio)).axes[0].get_xlabel() == "ratio"


def test_the_title_names_the_waveform_and_residuals_have_a_unit():
    flow = {"shear_rate": 9, "shear_amplitude": 2, "frequency": [0.2, 0.3], "duration": 5}
    data = sweeps.lazy(Sweep(waveform="square", parameters=PHYSICAL | flow))
    made = made_up({"lam": [1.0, 2]}, peak_width=2e-5, predicted_peak_width=1e-5)
    made.peak_width.attrs["units"] = "Hz"
    figure = sweeps.plot(made.assign_attrs(data.attrs))
    assert "(square wave)" in figure.get_suptitle()
    assert figure.axes[1].get_ylabel().endswith("($10^{-6}$ Hz)")


def test_zero_mean_shear_shows_what_is_defined():
    flow = {"shear_rate": 0, "shear_amplitude": [2, 9], "frequency": 0.2, "duration": 20}
    data = sweeps.lazy(Sweep(parameters=PHYSICAL | flow)).compute()
    figure = sweeps.plot(data)
    assert np.array_equal(
        [heights(a)[0] for a in panels(figure)], [data.regime, data.mean_theta_rate]
    )
    assert "no net rotation" in figure.get_suptitle()
    assert "no value: no net rotation" in legend(sweeps.plot(data, variable="tumbling_rate"))


def test_text_stays_on_the_sheet_and_powers_go_into_labels():
    data = made_up({"a1": np.linspace(3e-6, 5e-6, 9)}, peak_width=np.linspace(1e-5, 2e-5, 9))
    data = data.assign_coords({f"a_long_name_{i}": 1.234e-7 for i in range(12)})
    data.a1.attrs["units"] = "m"
    figure = sweeps.plot(data.assign_attrs(name=r"a $\oops$ title " * 15 + "x" * 200))
    figure.canvas.draw()
    box, (axes,) = figure.get_tightbbox(), figure.axes
    assert box.x0 >= 0 and box.x1 <= figure.get_figwidth() and box.y1 <= figure.get_figheight()
    assert axes.get_xlabel().endswith("($10^{-6}$ m)") and axes.get_ylabel().endswith("($10^{-6}$)")
    assert "{4.0" in "".join(text.get_text() for text in axes.get_xticklabels())
    assert not axes.xaxis.get_offset_text().get_visible()


@pytest.mark.parametrize(
    ("omega", "kept"),
    [("0.6:1", [2, 3, 4]), ((None, 0.4), [0, 1]), (slice(2.2, None), [10, 11]), ("0.2, 1", [0, 4])],
)
def test_ranges_and_lists(expected, omega, kept):
    (axes,) = sweeps.plot(expected, select={"rho1": "2", "ω": omega}, theory=False).axes
    assert np.array_equal(heights(axes)[0], expected.tumbling_rate[1, kept])


@pytest.mark.parametrize("rho1", [50, 1.8])
def test_a_value_that_the_axis_lacks_is_reported(expected, rho1):
    with pytest.warns(SweepWarning, match=f"no value {rho1}; the nearest is taken, 2"):
        sweeps.plot(expected, select={"rho1": rho1})


def test_further_dimensions_become_panels_and_frequency_is_horizontal():
    coords = {"omega": np.arange(9.0), "phase0": [0, 1.0], "rho1": np.linspace(3, 1, 20)}
    data = made_up(coords, tumbling_rate=np.random.default_rng(1).random((9, 2, 20)))
    shown = panels(sweeps.plot(data))
    assert [a.get_title("left") for a in shown] == [r"a) $\varphi_0 = 0$", r"b) $\varphi_0 = 1$"]
    assert np.array_equal(drawn(shown[1])[0].get_array(), data.tumbling_rate[:, 1, ::-1].T)
    with pytest.warns(SweepWarning, match="12 of the 20 values of rho1"):
        shown = panels(sweeps.plot(data, panels="rho1"))
    assert np.array_equal(heights(shown[-1]), data.tumbling_rate[..., -1].T)


def test_several_stores_keep_their_own_grids(expected):
    other = sweeps.lazy(spectrum({"clock": "tracer"}, rho1=2, omega=[0.5, 1, 1.5])).compute()
    figure = sweeps.plot(
        [expected, other], select={"rho1": 2}, variable=["tumbling_rate", "regime"]
    )
    for axes, name in zip(panels(figure), ["tumbling_rate", "regime"], strict=True):
        for line, data in zip(drawn(axes), [expected.sel(rho1=2), other], strict=True):
            assert np.array_equal(line.get_data(), [data.omega, data[name]])
    assert legend(figure)[:2] == ["time clock", "tracer clock"]


def test_samples_are_scattered_or_put_on_x(population):
    one = population.isel(omega=0)
    points = drawn(sweeps.plot(one, variable="regime").axes[0])[0].get_offsets()
    assert np.array_equal(points.T, [one.rho0, one.phase0])
    (line,) = drawn(sweeps.plot(one, x="phase0").axes[0])
    assert np.array_equal(line.get_ydata(), one.tumbling_rate.sortby("phase0"))
    assert line.get_linestyle() == "None"  # neighbours differ in rho0 too


def test_mean_spread_and_shares_over_samples(population):
    rate, shares = panels(sweeps.plot(population, variable=["tumbling_rate", "regime"]))
    values = population.tumbling_rate.transpose("omega", "sample").values
    assert np.allclose(heights(rate)[0], values.mean(axis=1))
    band = drawn(rate, layers.SPREAD)[0].get_paths()[0].vertices
    upper = np.minimum(values.mean(axis=1) + values.std(axis=1), values.max(axis=1))
    assert np.allclose([band[band[:, 0] == x, 1].max() for x in population.omega.values], upper)
    expected = [(population.regime == k).mean("sample") for k in np.unique(population.regime)]
    assert np.allclose(heights(shares), expected)


def test_a_mean_says_where_samples_lack_a_value():
    data = made_up({"sample": [0, 1], "lam": [1.0, 2]}, swing_amplitude=[[1, 2], [3, np.nan]])
    (axes,) = sweeps.plot(data, variable="swing_amplitude").axes
    assert np.array_equal(heights(axes)[0], [2, 2])
    assert np.array_equal(heights(axes, layers.PARTIAL)[0], [np.nan, 2], equal_nan=True)


def test_a_linked_coordinate_of_two_dimensions_on_x():
    fixed = {"shear_rate": [2, 4], "shear_amplitude": "depth * shear_rate", "frequency": 0.3}
    sweep = Sweep(
        variables={"depth": [0.1, 0.2, 0.5]}, parameters=PHYSICAL | fixed | {"duration": 30}
    )
    data = sweeps.lazy(sweep).compute()
    lines = drawn(sweeps.plot(data, x="shear_amplitude").axes[0])
    assert np.allclose([line.get_xdata() for line in lines], [[0.2, 0.4, 1], [0.4, 0.8, 2]])
    assert np.array_equal(lines[1].get_ydata(), data.tumbling_rate.sel(shear_rate=4))
    # The scaled frequency is stored for every cell, but varies with the shear rate alone.
    line = drawn(sweeps.plot(data, x="omega").axes[0])[0]
    assert np.allclose(line.get_xdata(), 2 * np.pi * 0.3 / np.array([4, 2]))


def test_what_xarray_makes_of_results(population, expected):
    mean = population.mean("sample")
    for given, name in ((mean, "tumbling_rate"), (mean, "regime"), (mean.tumbling_rate, None)):
        line = heights(sweeps.plot(given, variable=name).axes[0])[0]
        assert np.array_equal(line, mean[name or "tumbling_rate"])
    assert np.array_equal(heights(sweeps.plot(xr.DataArray([3, 1, 2])).axes[0]), [[3, 1, 2]])
    parts = [expected.isel(rho1=0, omega=slice(i, None, 2)) for i in (0, 1)]
    joined = xr.concat(parts, xr.DataArray(["a $", "b"], dims="run"), join="outer")
    figure = sweeps.plot(joined)
    assert legend(figure)[:2] == [r"a \$", "b"]
    assert np.array_equal(heights(figure.axes[0]), [part.tumbling_rate for part in parts])
    axes = sweeps.plot(joined, select={"omega": 0.2}, theory=False).axes[0]
    assert [text.get_text() for text in axes.get_xticklabels()] == [r"a \$", "b"]
    assert len(drawn(sweeps.plot(joined, select={"run": "b"}).axes[0])) == 1


def test_drawing_into_given_axes(expected):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert sweeps.plot(expected, ax=left) is figure
    sweeps.plot(expected, y="rho1", ax=right)
    assert np.array_equal(heights(left), expected.tumbling_rate)
    assert np.array_equal(drawn(right)[0].get_array(), expected.tumbling_rate)
    with pytest.raises(SweepError, match="2 panels"):
        sweeps.plot(expected, panels="rho1", ax=left)


def test_the_command_takes_several_stores(command, finished, tmp_path):
    options = ["--variable", "regime", "--variable", "mean_phi_rate", "--select", "omega=1:2"]
    assert command("plot", finished, finished, *options, "-o", "two.svg").code == 0
    assert "results 2" in (tmp_path / "two.svg").read_text()


def test_of_a_name_selected_twice_the_last_counts(command, finished):
    done = command("plot", finished, "--select", "rho1=none", "--select", "rho1=2", "-o", "a.svg")
    assert done.code == 0 and "twice" in done.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variable": "tumbling"}, "did you mean 'tumbling_rate'"),
        ({"select": {"omeg": 1}}, "did you mean 'omega'"),
        ({"select": {"lam": 1}}, "fixed at 0.02"),
        ({"select": {"omega": "7:8"}}, "run from 0.2 to 2.4"),
        ({"select": {"omega": "2:1"}}, "lower end"),
        ({"x": "lam"}, "has one value"),
        ({"x": "omega", "y": "omega"}, "both axes"),
        ({"x": "omega", "over": "omega"}, "in a mean and also"),
        ({"limits": 3}, "give a range"),
        ({"output": "figure.doc"}, "end its name in"),
    ],
)
def test_bad_options(expected, options, message):
    with pytest.raises(SweepError, match=message):
        sweeps.plot(expected, **options)
