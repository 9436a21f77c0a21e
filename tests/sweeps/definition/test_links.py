"""Parameters that are linked to others, and the user's own variables."""

import re
import tracemalloc
from contextlib import suppress
from math import pi, sqrt

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

import sweeps
from capsule import Capsule, Status, critical_shear_rates
from sweeps import Sweep, SweepError
from sweeps.definition.sweep import resolve
from sweeps.formulas.quantity import to_si
from sweeps.measures.evaluation import evaluate
from tests.capsule.reference import CELL
from tests.sweeps.support import PHYSICAL, SCALED, assert_same, read

LAB = PHYSICAL | {"shear_rate": 5, "duration": 10}
DRIVEN = {
    "shear_amplitude": "depth * shear_rate",
    "frequency": "shear_rate / (2*pi)",
    "duration": "5 / frequency",
    "eta_in": "contrast * eta_out",
}


def lab(variables=None, sections=None, **changes):
    parameters = {k: v for k, v in (LAB | changes).items() if v is not None}
    return Sweep(variables=variables or {}, parameters=parameters, **(sections or {}))


def driven(depth=(0.1, 0.6), shear_rate=(2, 3, 5), **changes):
    return lab({"depth": depth, "contrast": 0.5}, shear_rate=shear_rate, **(DRIVEN | changes))


def fixed(sweep):
    return resolve(sweep).plan.grid.fixed


@pytest.mark.parametrize(
    ("name", "formula", "value"),
    [
        ("eta_in", "eta_out + 5 mPa s", 0.025),
        ("eta_in", "eta_out * 50 %", 0.01),
        ("eta_in", "stress / shear_rate", 0.4),
        ("eta_in", "eta_out * shear_rate / 2 1/s", 0.05),
        ("a3", "sqrt(a1 * a2)", sqrt(12) * 1e-6),
        ("a3", "3 * volume / (4*pi * a1 * a2)", 3 * 94e-18 / (48e-12 * pi)),
        ("a3", "(8 um^3 * n^3)^(1/3)", 6e-6),
        ("a3", "a1 − a2²/a1", 1.75e-6),
        ("a3", "2*h", 1e-6),
        ("duration", "2 h", 7200),
        ("duration", "-n^2 * -2 min", 1080),
        ("phi0", "theta0 + 45 deg", pi / 2),
    ],
)
def test_formulas(name, formula, value):
    variables = {"stress": "2 Pa", "volume": "94 fL", "n": 3, "h": "500 nm"}
    assert fixed(lab(variables, **{name: formula}))[name] == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize(
    ("variables", "changes", "message"),
    [
        ({}, {"a1": "2*a2", "a2": "a3", "a3": "a1/2"}, "a1 needs a2 needs a3 needs a1"),
        ({"x": "x + 1"}, {}, "cycle"),
        ({}, {"duration": "50 * shear_rate"}, "is in 1/s, but duration is in s"),
        ({"x": 2}, {"eta_in": "x"}, "give x a unit"),
        ({}, {"a3": "a1 - 1e-6"}, "joins a value in m and a pure number"),
        ({"n": 2}, {"a3": "a1^n"}, "plain exponent"),
        ({"contrast": 2}, {"eta_in": "contast * eta_out"}, "did you mean 'contrast'"),
        ({}, {"duration": "cycles / shear_rate"}, "unknown name 'cycles'"),
        ({}, {"duration": "2 * cycles / shear_rate"}, "unknown name 'cycles'"),
        ({"turns": 9}, {"phi0": "pi*turns"}, "the unit or your variable"),
        ({"w": "3 rad/s"}, {}, "turns or radians"),
        ({}, {"eta_in": "0.5 eta_out"}, "put * before eta_out"),
        ({}, {"eta_in": "lam * eta_out"}, "does not set"),
        ({}, {"duration": "50 / frequency"}, "is inf at frequency = 0"),
        ({"x": [1, 2, 3]}, {"eta_in": "eta_out * (x - 2)^2"}, "is 0 at eta_out = 0.02, x = 2"),
        ({"x": [1, 2, 3], "y": [0, 2, 9]}, {"duration": "1 s / (x - y)^2"}, "x = 2, y = 2"),
        ({"x": [0.5, 2]}, {"a2": "x * a1"}, 'check a2 = "x * a1"'),
        ({}, {"shear_rate": [1, 2], "duration": ["9 / shear_rate"]}, "no fixed value"),
        ({}, {"x": 2, "duration": "x * 1 s"}, "move it to [variables]"),
        ({"lam": 1}, {}, "is a parameter"),
        ({"status": 1}, {}, "name of a result"),
        ({"sample": 1}, {}, "taken"),
        ({"t": 1, "T": 2}, {}, "taken"),
        ({"../x": 1}, {}, "cannot name a variable"),
    ],
)
def test_refusals(variables, changes, message):
    with pytest.raises(SweepError, match=re.escape(message)):
        lab(variables, **changes)


TOKENS = [*"/^-+*() 12.", "m", "s", "h", "min", "pi", "n", "a1", "shear_rate", "sqrt", "%"]


@pytest.mark.filterwarnings("ignore::sweeps.errors.SweepWarning")
@given(st.lists(st.sampled_from(TOKENS), max_size=7).map("".join), st.booleans())
def test_any_string_keeps_its_meaning_or_is_a_formula_or_a_message(text, own):
    with suppress(SweepError):
        found = fixed(lab({"n": 2} | ({"h": 3, "s": text} if own else {}), duration=text))
        assert found["duration"] > 0
        assert found["duration"] == to_si(text, "s")


def test_ranges_may_name_fixed_values():
    ranged = {"start": "lowest", "stop": "3 * lowest", "step": "lowest"}
    assert list(sweeps.lazy(lab({"lowest": "2 1/s"}, shear_rate=ranged)).shear_rate) == [2, 4, 6]


def test_a_linked_sweep_is_the_same_as_its_cells_written_out(store):
    sweeps.run(driven(), store, chunk_cells=2)
    found = read(store)
    assert found.tumbling_rate.dims == found.shear_amplitude.dims == ("depth", "shear_rate")
    assert (found.duration.dims, found.eta_in.dims) == (("shear_rate",), ())
    assert set(DRIVEN) <= set(found.coords)
    assert (found.duration.units, found.duration.formula) == ("s", "5 / frequency")
    depth, rate = np.repeat([0.1, 0.6], 3), np.tile([2, 3, 5], 2)
    cases = {"shear_rate": rate, "shear_amplitude": depth * rate, "frequency": rate / (2 * pi)}
    cases["duration"] = 10 * pi / rate
    plain = sweeps.lazy(Sweep(parameters=PHYSICAL, cases=cases)).compute()
    for name in ("shear_amplitude", "tumbling_rate", "mean_phi_rate", "omega"):
        assert_allclose(found[name].values.ravel(), plain[name], atol=1e-6)


@pytest.mark.parametrize("depth", [[0.6], 0.6])
def test_a_linked_sweep_can_be_extended_but_not_relinked(store, tmp_path, depth):
    sweeps.run(driven(depth, [2, 5]), store)
    sweeps.run(driven(duration="5/frequency"), store)
    sweeps.run(driven(), tmp_path / "whole.zarr")
    assert_same(store, read(tmp_path / "whole.zarr"))
    with pytest.raises(SweepError, match="different sweep"):
        sweeps.run(driven(duration="6 / frequency"), store)


def test_shapes_of_one_volume_in_cases_and_samples():
    shape = {"a1": "(3 * volume / (4*pi * ratio))^(1/3)", "a2": "ratio * a1", "a3": "a1"}
    sections = {
        "cases": {"ratio": [0.3, 0.95]},
        "samples": {"num": 4, "volume": {"mean": "94 um^3", "sd": "10 um^3"}},
    }
    found = sweeps.lazy(lab(None, sections, **shape)).compute()
    assert (found.volume.units, found.a1.dims) == ("m^3", ("case", "sample"))
    assert_allclose(4 * pi / 3 * found.a1 * found.a2 * found.a3 / found.volume, 1)
    assert_allclose(np.tan(found.alpha) * 2 * found.ratio / (1 - found.ratio**2), 1)


def test_links_follow_a_search_along_a_variable():
    """The run lasts as many turns at every stress, so the edge is that of the scaled model."""
    search = {"along": "stress", "start": "2 mPa", "stop": "2 Pa", "resolution": "1e-8 Pa"}
    flow = {"shear_rate": "stress / eta_out", "duration": "800*pi / shear_rate"}
    flow |= {"transient": "duration / 2", "eta_out": [0.02, 0.04]}
    found = sweeps.lazy(lab(None, {"measure": "boundary", "boundary": search}, **flow)).compute()
    viscosity = found.eta_out.values
    capsule = Capsule(**(CELL | {"eta_out": viscosity}), elastic_energy=2e-17)
    expected = viscosity * critical_shear_rates(capsule)[1]
    assert found.swinging_boundary.units == "Pa"
    assert_allclose(found.swinging_boundary, expected, rtol=1e-4)
    assert "duration" not in found.coords


def test_links_follow_a_search_along_a_parameter():
    def edge(along, stop, **links):
        parameters = {"alpha": 0.003, "lam": 0.01, "omega": 1.414, "sigma_final": "60*pi"} | links
        search = {"along": along, "start": 0, "stop": stop}
        return sweeps.lazy(Sweep(parameters=parameters, measure="boundary", boundary=search))

    # With rho0 = rho1 - 3 the edge is where rho1 is the threshold amplitude of that mean.
    linked = edge("rho1", 2.5, rho0="rho1 - 3").compute()
    for name in ("swinging_boundary", "predicted_swinging_boundary"):
        plain = edge("rho1", 2.5, rho0=float(linked[name]) - 3)
        assert float(plain[name]) == pytest.approx(float(linked[name]), abs=1e-5)
    with pytest.raises(SweepError, match="it must be at least 0"):
        edge("rho1", 2, rho0=-1, omega="(rho1 - 1)^2 - 0.5")


def test_a_peak_search_takes_links_to_the_nominal_frequency_only():
    def search(variables, **changes):
        return Sweep(measure="peak_width", variables=variables, parameters=SCALED | changes)

    linked = search({"depth": [1.4, 2]}, rho1="-depth * rho0", sigma_final="20*pi / peak")
    plain = search({}, rho1=[1.4, 2])
    assert list(sweeps.lazy(linked).peak_width.values) == list(sweeps.lazy(plain).peak_width.values)
    with pytest.raises(SweepError, match="write peak in the place of omega"):
        search({}, sigma_final="20*pi / omega")


def test_widths_are_read_along_an_axis_that_the_run_length_follows():
    capsule = {"a1": 1e-4, "a2": 99e-6, "a3": 1e-4, "eta_in": 1, "eta_out": 1}
    flow = {"elastic_energy": 2.05e-12, "shear_rate": "10 Pa / eta_out"}
    flow["shear_amplitude"] = "depth * shear_rate"
    scan = {"frequency": {"start": 1.55, "stop": 1.63, "num": 201}, "duration": "32 / frequency"}
    variables = {"depth": [0.1, 0.15]}
    read_off = sweeps.peak_widths(
        sweeps.lazy(Sweep(variables=variables, parameters=capsule | flow | scan))
    )
    flow["duration"] = "32 * 2*pi / shear_rate"
    searched = Sweep(measure="peak_width", variables=variables, parameters=capsule | flow)
    assert_allclose(read_off.peak_width, sweeps.lazy(searched).peak_width, rtol=0.06)


def test_a_hundred_million_linked_cells_take_little_memory():
    depth, rate = ({"start": a, "stop": b, "num": 10**4} for a, b in ((0, 1), (1, 20)))
    driven()  # so that imports are not counted
    tracemalloc.start()
    try:
        plan = resolve(driven(depth, rate)).plan
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert plan.grid.size == 10**8
    assert peak < 40e6  # one array of all cells would take 800 MB
    corner = evaluate(plan.select([slice(-2, None)] * 2)).arrays
    assert corner["shear_amplitude"][-1, -1] == 20


def test_a_cell_whose_link_has_no_value_says_so():
    """In a large grid, planning cannot try every cell."""
    axis = {"start": 0, "stop": 1999, "step": 1}
    needle = "1 s + 1 s / (1 + 1 / ((x - 700)^2 + (y - 901)^2 - 0.5))"
    plan = resolve(lab({"x": axis, "y": axis}, duration=needle)).plan
    block = evaluate(plan.select([slice(700, 702), slice(901, 902)]))
    assert list(block.arrays["status"].ravel() == Status.ERROR) == [True, False]
    assert "is 0 at x = 700, y = 901" in block.errors[0]


def test_a_long_time_limit_has_no_run_length_to_link_to():
    with pytest.raises(SweepError, match='names duration, which measure = "long_time" sets'):
        lab(None, {"measure": "long_time"}, duration=None, frequency="50 / duration")
