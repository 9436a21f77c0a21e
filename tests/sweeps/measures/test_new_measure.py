"""A measure is one class: nothing else must be told of it but the table `MEASURES`."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sweeps
from capsule import mean_rates
from sweeps import Sweep, SweepError
from sweeps.measures import MEASURES
from sweeps.measures.base import Measure
from sweeps.measures.tumbling_rate import TumblingRate
from sweeps.variables import Variable

ROUND = {"alpha": 1e-4, "lam": [0.01, 0.02, 0.05], "rho0": -1, "sigma_final": "20*pi"}


class SigmaRate(Measure):
    """The least that a measure can be. Σ of a round capsule advances at the rate λ."""

    def compared(self):
        return [Variable("sigma_rate", "mean rate of Sigma")]

    def others(self):
        return [Variable("a_step_count", "steps")]

    def compute(self, run, cells):
        motion = mean_rates(run)
        rate = -(motion.mean_theta_rate + motion.mean_phi_rate)
        return {"sigma_rate": rate, "a_step_count": motion.steps, "status": motion.status}

    def predict(self, run, cells):
        return {"predicted_sigma_rate": cells["lam"], "theory_applies": cells["alpha"] < 0.01}


class FirstTumble(Measure):
    """A search: the least of some slopes at which the capsule tumbles."""

    SEARCH_RESULTS = ("first_rho0",)
    SLOPES = (-1.5, -0.5, 0.5, 1.5)

    def compared(self):
        return []

    def others(self):
        return [Variable("first_rho0", "least slope that tumbles")]

    def searched(self):
        return "rho0"

    def trials(self, cells):
        return [cells | {"rho0": np.full_like(cells["lam"], self.SLOPES[0])}]

    def check(self, plan, cells):
        if cells["lam"].max() > 1:
            raise SweepError("slopes mean little at such a lam")

    def compute(self, run, cells):
        motion = mean_rates(run.replace(rho0=np.array(self.SLOPES)[:, None]))
        first = (motion.tumbling_rate > 0.5).argmax(axis=0)
        return {"first_rho0": np.take(self.SLOPES, first), "status": motion.status.max(axis=0)}

    def predict(self, run, cells):
        return {}


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(MEASURES, "sigma_rate", SigmaRate)
    monkeypatch.setitem(MEASURES, "first_tumble", FirstTumble)


def test_a_new_measure_goes_through_every_command(store, tmp_path):
    sweep = Sweep(measure="sigma_rate", parameters=ROUND)
    explanation = sweeps.explain(sweep)
    assert (explanation.measure, explanation.regimes) == ("sigma_rate", {"swinging": 1})
    assert "sigma_rate of 3 cells" in str(explanation)

    results = sweeps.run(sweep, store, workers=1)
    assert_allclose(results.sigma_rate, ROUND["lam"], rtol=1e-3)
    comparison = sweeps.compare(store, tolerance=1e-4)
    assert comparison.passed and list(comparison.errors) == ["sigma_rate"]

    rates, _residuals = sweeps.plot(store, tmp_path / "rates.png").axes
    assert "Sigma" in rates.get_ylabel()
    orbit = sweeps.orbit(store, select={"lam": 0.02})
    rate = (orbit.sigma[-1] - orbit.sigma[0]) / orbit.time[-1]
    assert rate == pytest.approx(float(results.sigma_rate.sel(lam=0.02)), rel=1e-6)


def test_the_orbit_of_a_new_search_is_that_at_which_it_ended(store):
    parameters = {name: value for name, value in ROUND.items() if name != "rho0"}
    sweep = Sweep(measure="first_tumble", parameters=parameters)
    assert sweeps.explain(sweep).regimes_at == "at the nominal rho0"
    assert (sweeps.run(sweep, store, workers=1).first_rho0 == 0.5).all()  # tumbling needs ρ > 0
    orbit = sweeps.orbit(store, select={"lam": 0.01})
    assert orbit.rho0 == 0.5
    assert orbit.theta[-1] < -15 * np.pi


@pytest.mark.parametrize(
    ("measure", "changes", "keys", "message"),
    [
        ("sigma_rate", {}, {"observables": True}, 'only with measure = "tumbling_rate"'),
        ("sigma_rate", {}, {"max_turns": 512}, 'only with measure = "long_time"'),
        ("sigma_rate", {"peak": 2}, {}, 'peak needs measure = "peak_width"'),
        ("sigma_rate", {"tilt0": 0.1}, {}, "cannot be used with tilt0, because it assumes"),
        ("first_tumble", {}, {}, "varies rho0 itself"),
        ("first_tumble", {"rho0": None, "lam": [0.1, 2]}, {}, "mean little"),
        ("first_tumble", {"rho0": None, "phi0": "rho0 / 2"}, {}, "names rho0, which measure"),
    ],
)
def test_a_new_measure_refuses_what_it_cannot_use(measure, changes, keys, message):
    parameters = {name: value for name, value in (ROUND | changes).items() if value is not None}
    with pytest.raises(SweepError, match=re.escape(message)):
        Sweep(measure=measure, parameters=parameters, **keys)


def test_a_subclass_inherits_the_keys_of_its_measure(monkeypatch):
    class Relabelled(TumblingRate):
        def compared(self):
            return [replace(v, description="share of tumbles") for v in super().compared()]

    monkeypatch.setitem(MEASURES, "relabelled", Relabelled)
    found = sweeps.lazy(Sweep(measure="relabelled", parameters=ROUND, observables=True))
    assert found.tumbling_rate.long_name == "share of tumbles"
    assert "swing_period" in found


def test_no_code_outside_the_measures_asks_for_one_by_name():
    names = "|".join(MEASURES)
    comparison = re.compile(rf'measure\b["\])]* (==|!=|in|not in) \(?"({names})"')
    package = Path(sweeps.__file__).parent
    sources = {path: path.read_text("utf-8") for path in package.rglob("*.py")}
    assert [path.name for path, text in sources.items() if comparison.search(text)] == []
