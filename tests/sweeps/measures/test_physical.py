"""Sweeps in laboratory units."""

from math import pi

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sweeps
from capsule import Regime, Status
from sweeps import Sweep, SweepError
from tests.capsule.reference import CELL, physical_field, through_knots
from tests.sweeps.support import PHYSICAL, read, write_sweep


def test_a_physical_sweep_and_its_scaled_twin_agree(store):
    rates = np.array([0.3, 1, 3, 10])
    physical = sweeps.run(
        Sweep(parameters=PHYSICAL, cases={"shear_rate": rates, "duration": 200 / rates}), store
    )
    cases = {name: physical[name].values for name in ("alpha", "lam", "chi_inv")}
    scaled = sweeps.lazy(Sweep(parameters={"sigma_final": 100}, cases=cases))
    assert physical.tumbling_rate[0] > 0.9 > 0.1 > physical.tumbling_rate[-1]
    assert_allclose(physical.tumbling_rate, scaled.tumbling_rate, atol=1e-5)
    per_second = rates / (2 * cases["lam"])
    assert_allclose(physical.mean_phi_rate, scaled.mean_phi_rate * per_second, atol=1e-5)
    assert (physical.a1.units, physical.mean_phi_rate.units) == ("m", "rad/s")


def test_modulation_at_the_frequency_that_explain_names_makes_a_capsule_tumble():
    file = sweeps.example("modulated_shear")
    explanation = sweeps.explain(file)
    assert explanation.steady_regimes == {"swinging": 1}
    resonance, _ = explanation.resonances_hz[1]
    assert resonance == pytest.approx(10 / (2 * pi))
    assert f"{resonance:.5g} Hz" in str(explanation)
    found = sweeps.lazy(file).compute()
    assert found.tumbling_rate.sel(frequency=resonance, method="nearest") > 0.99
    assert found.tumbling_rate.sel(frequency=1.7) < 0.6
    fixed = {name: float(found[name]) for name in (*PHYSICAL, "shear_rate", "duration")}
    assert sweeps.lazy(Sweep(parameters=fixed)).regime == Regime.SWINGING


def test_a_flow_without_net_rotation_has_mean_rates_only(store):
    flow = {"shear_rate": 0, "shear_amplitude": 9, "frequency": 0.5, "duration": 20}
    found = sweeps.run(Sweep(parameters=PHYSICAL | flow), store).load()
    assert found.status == Status.NO_NET_ROTATION
    assert np.isnan([found.tumbling_rate, found.predicted_tumbling_rate, found.chi_inv]).all()
    assert np.isfinite([found.mean_theta_rate, found.mean_phi_rate]).all()
    assert sweeps.status(store).reasons == {"no_net_rotation": 1}


def test_a_table_from_a_file_is_integrated_and_kept(tmp_path, store):
    time, rate = [0, 6, 15, 30], [2.5, 8, -3, 4]
    table = tmp_path / "protocol.csv"
    table.write_text("Time [min];Shear rate [1/s]\n0;2,5\n0,1;8\n0,25;-3\n0,5;4\n", "utf-16")
    file = write_sweep(tmp_path / "lab.toml", PHYSICAL, '[shear_table]\npath = "protocol.csv"')
    found = sweeps.run(file, store)
    field = physical_field(lambda t: np.interp(t, time, rate), **CELL, elastic_energy=2e-17)
    assert found.mean_phi_rate == pytest.approx(through_knots(field, time)[1] / 30, abs=8e-5)
    kept = read(store, group="shear_table")
    assert (list(kept.time), list(kept.rate)) == (time, rate)
    sweeps.run(Sweep(parameters=PHYSICAL, shear_table={"time": time, "rate": rate}), store)
    with pytest.raises(SweepError, match="shear table differs"):
        sweeps.run(Sweep(parameters=PHYSICAL, shear_table={"time": time, "rate": time}), store)
    table.unlink()
    assert sweeps.compare(store).missing == 0


def test_observables_are_stored_on_request_only():
    rigid = PHYSICAL | {"eta_in": 1e5, "shear_rate": 3, "duration": 50}
    assert "tumbling_period" not in sweeps.lazy(Sweep(parameters=rigid))
    found = sweeps.lazy(Sweep(parameters=rigid, observables=["tumbling_period"])).compute()
    assert "swing_period" not in found
    assert found.tumbling_period == pytest.approx(pi * (4 / 3 + 3 / 4) / 3, rel=1e-5)
