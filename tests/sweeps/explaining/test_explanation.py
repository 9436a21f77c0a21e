"""What `explain` tells an experimenter, held against runs of the experiment."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import sweeps
from capsule import PhysicalRun, Regime, mean_rates
from sweeps import Sweep
from tests.capsule.theory.test_refined import MICROCAPSULE, MODULATED

RED_CELL = {"a1": 4e-6, "a2": 1.5e-6, "a3": 4e-6, "eta_in": 0.01, "eta_out": 0.034}
RED_CELL |= {"membrane_viscosity": 0.7, "shear_modulus": 1.6, "membrane_thickness": 50e-9}


def explain(parameters, **sections):
    return sweeps.explain(Sweep(parameters=parameters, **sections))


def said(explanation):
    """The text of an explanation, on one line."""
    return " ".join(str(explanation).split())


def regimes(parameters, **changes):
    return mean_rates(PhysicalRun(**parameters | changes)).regime


@pytest.fixture(scope="module")
def planned():
    return explain(MODULATED | {"frequency": [1.5, 1.6]})


@pytest.mark.parametrize(("capsule", "margin"), [(MICROCAPSULE, 0.001), (RED_CELL, 0.1)])
def test_the_motion_changes_at_the_critical_shear_rates(capsule, margin):
    found = explain(capsule | {"shear_rate": 5, "duration": 10}).critical_rates
    rates = np.outer([found.tumbles_below[0], found.swings_above[0]], [1 - margin, 1 + margin])
    computed = regimes(capsule, shear_rate=rates, transient=100, duration=500)
    assert_array_equal(computed[0] == Regime.TUMBLING, [True, False])
    assert_array_equal(computed[1] == Regime.SWINGING, [False, True])


def test_a_capsule_that_cannot_swing_is_said_to():
    found = explain(RED_CELL | {"eta_out": 0.001, "shear_rate": 5, "duration": 10})
    assert found.critical_rates.swings_above is None
    assert "to swing at any rate" in said(found)
    assert not found.resonances


def test_tumbling_sets_in_at_the_amplitude_given(planned):
    for resonance in planned.resonances:
        # A little off the resonance, so that the junctions meet every phase.
        frequency = resonance.centre_hz[0] * 1.01
        amplitudes = resonance.least_amplitude[0] * np.array([0.98, 1.02])
        found = regimes(MODULATED, frequency=frequency, shear_amplitude=amplitudes, duration=600)
        assert list(found) == [Regime.SWINGING, Regime.INTERMITTENT]


def test_a_resonance_must_be_held_as_closely_as_is_said(planned):
    assert [resonance.peak for resonance in planned.resonances] == [1, 2, 3]
    for resonance in planned.resonances[:2]:
        offsets = resonance.tolerance_hz[0] * np.array([-1.3, -0.7, 0, 0.7, 1.3])
        found = regimes(MODULATED, frequency=resonance.centre_hz[0] + offsets)
        (kind,) = resonance.kinds
        assert_array_equal(found == Regime[kind.upper()], [0, 1, 1, 1, 0])
        assert f"{resonance.centre_hz[0]:.5g} Hz" in said(planned)
    assert json.loads(json.dumps(planned.to_dict(), allow_nan=False))["resonances"][0]["applies"]


def test_the_advice_on_the_phase_turns_a_dip_into_a_peak(planned):
    assert planned.resonances[1].kinds == ["swinging"]
    assert said(planned).count("change phase0") == 1
    shifted = MODULATED | {"phase0": np.pi / 2}
    centre, _ = explain(shifted | {"frequency": 3}).resonances[1].centre_hz
    assert regimes(shifted, frequency=centre) == Regime.TUMBLING


def test_a_steady_sweep_is_told_where_its_resonances_would_be(planned):
    steady = explain(MODULATED | {"shear_amplitude": 0}).resonances[0]
    assert steady.least_amplitude == planned.resonances[0].least_amplitude
    assert steady.tolerance_hz is steady.locked_from_hz is None
    motion = mean_rates(PhysicalRun(**MODULATED | {"shear_amplitude": 0, "duration": 1e4}))
    turns = -(motion.mean_theta_rate + motion.mean_phi_rate) / np.pi
    assert steady.centre_hz[0] == pytest.approx(turns, rel=3e-4)


@pytest.mark.parametrize("transient", [0, 20])
def test_the_expected_regimes_are_those_of_the_run(transient):
    sweep = MODULATED | {"frequency": np.linspace(1.55, 1.62, 40), "transient": transient}
    computed, expected = regimes(sweep), explain(sweep).regimes
    assert len(set(computed)) > 1
    for regime in Regime:
        share = expected.get(regime.name.lower(), 0)
        assert share == pytest.approx(np.mean(computed == regime), abs=0.03)


def test_turning_round_at_the_start_of_a_reversed_flow_is_no_tumble():
    flow = {"shear_rate": -0.3, "shear_amplitude": 0.1, "frequency": 0.05, "duration": 500}
    sweep = RED_CELL | {"a2": 3.8e-6, "membrane_viscosity": 0, "shear_modulus": 0.5} | flow
    assert regimes(sweep) == Regime.SWINGING
    assert explain(sweep).regimes == {"swinging": 1}


def test_a_rare_regime_is_not_rounded_away():
    rates = [1, *range(10, 300)]
    found = explain(RED_CELL | {"shear_rate": rates, "duration": 10})
    assert "swinging in over 99% of the grid cells and tumbling in under 1%" in said(found)


def test_the_ends_of_a_search_do_not_stand_for_its_resonances():
    search = {"along": "shear_rate", "start": 1, "stop": 100}
    found = explain(MICROCAPSULE | {"duration": 100}, measure="boundary", boundary=search)
    assert found.critical_rates and not found.resonances


def test_a_peak_search_says_at_which_frequency_its_regime_is_expected():
    found = explain(MODULATED | {"peak": 1}, measure="peak_width")
    assert "At the nominal frequency, the motion should be" in said(found)


def test_values_are_echoed_as_understood():
    parameters = {"eta_out": ["1 cP", "50 mPa s"], "eta_in": "contrast * eta_out"}
    flow = {"shear_rate": 2, "duration": "2 min"}
    found = explain(RED_CELL | parameters | flow, variables={"contrast": 0.5})
    assert found.given["eta_in"].span == pytest.approx((0.0005, 0.025))
    for text in ("0.001 to 0.05 Pa s", "120 s", "= contrast * eta_out"):
        assert text in said(found)
    assert "phase0" not in found.given


def test_the_step_of_a_shear_table_is_named(tmp_path):
    step = "[step]\n{}\nTime (s),Shear rate (1/s)\n0,{}\n30,9\n60,12\n\n"
    (tmp_path / "test.csv").write_text(step.format("Preshear", 1) + step.format("Ramp", 8))
    found = explain(MICROCAPSULE, shear_table={"path": str(tmp_path / "test.csv"), "block": 2})
    assert "step 2 'Ramp'" in found.shear_table
    assert "3 rows over 60 s, at 8 to 12 1/s" in said(found)


def test_a_resonance_is_planned_in_a_whole_sentence():
    found = explain(MODULATED | {"frequency": 1.6, "theta0": "40 deg"})
    within = f"{found.resonances[0].tolerance_hz[0]:.2g} Hz"
    assert (
        f"if the frequency stays within {within} of the resonance, a capsule that starts at "
        "theta = 40 deg tumbles throughout the run."
    ) in said(found)


def test_a_notebook_shows_the_same_with_the_user_s_text_escaped():
    parameters = MICROCAPSULE | {"shear_rate": [9, 12], "duration": "turns / shear_rate"}
    sweep = Sweep(name="<b>&", parameters=parameters, variables={"turns": 90})
    for html in (sweep._repr_html_(), sweeps.explain(sweep)._repr_html_()):
        assert "&lt;b&gt;&amp;" in html and "<b>" not in html
        assert ">9 to 12 1/s<" in html and ">= turns / shear_rate<" in html
