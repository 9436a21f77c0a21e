"""A store is carried on by a release that has more parameters, observables or results."""

from dataclasses import replace

import numpy as np
import pytest

import sweeps
from sweeps import SweepError, SweepWarning
from sweeps.definition import planning
from sweeps.measures import MEASURES
from sweeps.measures.tumbling_rate import TumblingRate
from sweeps.plan.parameters import PARAMETERS
from tests.sweeps.support import assert_same, read, snapshot, spectrum


@pytest.fixture
def without_phi0(store, monkeypatch):
    """The results of a release that had no parameter phi0."""
    with monkeypatch.context() as patch:
        patch.setitem(PARAMETERS, "phi0", replace(PARAMETERS["phi0"], default=None))
        before = sweeps.run(spectrum(), store).load()
    assert "phi0" not in before.coords
    return before


def test_a_new_parameter_had_its_default(without_phi0, store, computed):
    untouched = snapshot(store)
    with pytest.raises(SweepError, match=r"phi0 is 0\.0 in the store and 0\.5 in this sweep"):
        sweeps.run(spectrum(phi0=0.5), store)
    assert snapshot(store) == untouched
    after = sweeps.run(spectrum(), store).load()
    assert (after.phi0, computed) == (0, [])
    assert_same(after.drop_vars("phi0"), without_phi0)


def test_a_new_parameter_becomes_an_axis(without_phi0, store, tmp_path, computed):
    with pytest.raises(SweepError, match="it has phi0 = 0, and a sweep can only gain"):
        sweeps.run(spectrum(phi0=[0.5, 1]), store)
    sweeps.run(spectrum(phi0=[0.5, 0]), store)
    assert sum(computed) == 24
    assert_same(store, sweeps.run(spectrum(phi0=[0.5, 0]), tmp_path / "fresh").load())


@pytest.mark.parametrize("name", ["mean_inclination", "mean_phi_rate"])
def test_old_cells_are_kept_and_said_to_lack_a_new_result(
    name, store, tmp_path, monkeypatch, computed
):
    sweep, wider = (spectrum({"observables": True}, rho1=rho1) for rho1 in ([2], [1.4, 2]))
    others, usual = TumblingRate.others, planning.USUAL_OBSERVABLES
    with monkeypatch.context() as patch:
        patch.setattr(planning, "USUAL_OBSERVABLES", tuple(k for k in usual if k != name))
        patch.setattr(TumblingRate, "others", lambda m: [v for v in others(m) if v.name != name])
        before = sweeps.run(sweep, store).load()
    assert name not in before

    for again in (sweep, sweep, wider):
        with pytest.warns(SweepWarning, match=f"has no {name} in 12 older grid cells.*--recompute"):
            after = sweeps.run(again, store).load()
    assert sum(computed) == 24
    assert_same(after[list(before.data_vars)].sel(rho1=[2]), before)
    assert np.isnan(after[name].sel(rho1=2)).all()
    assert "not computed" in after[name].comment
    assert f"without_{name}" in str(sweeps.status(store))

    sweeps.run(wider, store, recompute=True)
    assert sum(computed) == 36
    fresh = sweeps.run(wider, tmp_path / "fresh").load()
    assert_same(read(store).drop_vars("computed_by"), fresh.drop_vars("computed_by"))


def test_a_range_with_num_is_extended_with_the_step_that_the_refusal_names(store, computed):
    sweeps.run(spectrum(omega={"start": 0.1, "stop": 1.1, "num": 4}), store)
    with pytest.raises(SweepError, match=r"give step = 0\.333333333333333 in its place"):
        sweeps.run(spectrum(omega={"start": 0.1, "stop": 2.1, "num": 4}), store)
    sweeps.run(spectrum(omega={"start": 0.1, "stop": 2.1, "step": 0.333333333333333}), store)
    assert sum(computed) == 2 * 7


def test_a_measure_that_this_installation_lacks_is_named(store, monkeypatch):
    sweeps.run(spectrum(), store)
    monkeypatch.delitem(MEASURES, "tumbling_rate")
    with pytest.raises(SweepError, match="measure 'tumbling_rate', which this installation lacks"):
        sweeps.status(store)
