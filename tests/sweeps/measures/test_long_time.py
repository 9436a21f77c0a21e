import numpy as np
import pytest

import sweeps
from capsule import Orbit, ScaledRun, Status, theory
from sweeps import Sweep, SweepError
from tests.sweeps.support import PHYSICAL, read

NEAR_SPHERE = {"alpha": 0.04, "lam": 0.04, "rho0": -2, "rho1": 5}


def test_a_sweep_is_diffed_against_the_background_and_the_locked_band(store):
    cases = {"alpha": [0.04, 1e-5], "lam": [0.04, 0.01], "omega": [0.994, 2**0.5]}
    sweep = Sweep(
        measure="long_time", max_turns=2048, parameters={"rho0": -2, "rho1": 5}, cases=cases
    )
    sweeps.run(sweep, store)
    locked, free = (read(store).isel(case=i) for i in (0, 1))
    assert (locked.tumbling_rate, locked.refined_tumbling_rate) == (1, 1)
    assert (locked.orbit, locked.tumbles, locked.swings) == (Orbit.PERIODIC, 1, 0)
    assert locked.period == pytest.approx(np.pi / (0.04 * 0.994))
    assert not locked.theory_applies
    assert free.status == Status.UNCONVERGED
    assert free.predicted_tumbling_rate == pytest.approx(np.arccos(0.4 * np.exp(0.01)) / np.pi)
    assert free.theory_applies
    assert sweeps.compare(store, tolerance=0.01).passed


def test_a_physical_sweep_has_its_units():
    found = sweeps.lazy(Sweep(measure="long_time", parameters=PHYSICAL | {"shear_rate": [0, 50]}))
    assert (found.period.units, found.lyapunov_exponent.units) == ("s", "1/s")
    assert list(found.status.values) == [Status.NO_NET_ROTATION, Status.OK]


def test_a_run_length_is_refused():
    with pytest.raises(SweepError, match="sigma_final"):
        Sweep(measure="long_time", parameters=NEAR_SPHERE | {"omega": 1, "sigma_final": 100})


def test_the_width_of_a_locked_band_is_read_off_a_long_time_sweep():
    omega = {"start": 0.99, "stop": 0.998, "num": 61}
    sweep = Sweep(measure="long_time", max_turns=1024, parameters=NEAR_SPHERE | {"omega": omega})
    lower, upper = theory.locked_band(ScaledRun(**NEAR_SPHERE, sigma_final=1))
    found = sweeps.peak_widths(sweeps.lazy(sweep))
    assert found.peak_width == pytest.approx(upper - lower, rel=0.1)


def test_a_periodic_table_of_several_cycles_has_the_period_of_one():
    table = {"time": list(range(9)), "rate": [0, 3, 0, -3] * 2 + [0], "periodic": True}
    given = {name: value for name, value in PHYSICAL.items() if name != "shear_rate"}
    found = sweeps.lazy(Sweep(measure="long_time", parameters=given, shear_table=table)).compute()
    assert found.period == 4
    assert np.isnan([found.predicted_tumbling_rate, found.refined_tumbling_rate]).all()
    assert not (found.theory_applies or found.refined_applies)
