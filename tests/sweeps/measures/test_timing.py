"""Which sweeps `explain` times a sample of. How good the estimate is, a benchmark tests."""

import numpy as np
import pytest

import sweeps
from sweeps import Sweep
from sweeps.measures import timing
from tests.sweeps.support import SCALED, spectrum


def test_a_sample_from_all_over_the_grid_stands_for_a_long_sweep(monkeypatch):
    samples, times = [], iter([9.0, 0.5])  # the first pass compiles

    def timed(plan):
        samples.append(timing.evaluate(plan).arrays)
        return next(times)

    monkeypatch.setattr(timing, "_cpu_seconds", timed)
    monkeypatch.setattr(timing, "_SAMPLE_SECONDS", 0.01)
    axes = {"omega": np.linspace(0, 3, 1000), "rho1": "depth * omega"}
    sweep = Sweep(parameters=SCALED | axes, variables={"depth": np.linspace(0, 1, 1000)})
    seconds = sweeps.explain(sweep).core_seconds
    rho1 = samples[0]["rho1"]
    assert seconds == pytest.approx(0.5 * 10**6 / rho1.size)
    assert rho1.mean() == pytest.approx(0.75, rel=0.1)
    assert np.isfinite(samples[0]["tumbling_rate"]).all()


@pytest.mark.parametrize("sigma_final", ["20*pi", 3e7])
def test_nothing_is_computed_of_a_short_sweep_or_of_very_long_grid_cells(computed, sigma_final):
    assert sweeps.explain(spectrum(sigma_final=sigma_final, lam=1, alpha=0.5)).core_seconds > 0
    assert computed == []
