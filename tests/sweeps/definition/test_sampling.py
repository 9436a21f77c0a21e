"""Normal and log-normal samples."""

import numpy as np
import pytest
from scipy import stats

from sweeps import Sweep, SweepError
from sweeps.definition.sweep import resolve
from tests.sweeps.support import PHYSICAL


def drawn(name, distribution, num=4096, **options):
    parameters = PHYSICAL | {"a2": "1 um", "shear_rate": 5, "duration": 10}
    parameters.pop(name)
    sweep = Sweep(parameters=parameters, samples={"num": num, name: distribution, **options})
    return resolve(sweep).plan.grid.dims["sample"][name]


@pytest.mark.parametrize("method", ["sobol", "latin_hypercube"])
@pytest.mark.parametrize(
    ("name", "distribution", "expected"),
    [
        ("a1", {"mean": "4 um", "sd": "0.3 um"}, stats.norm(4e-6, 3e-7)),
        ("eta_in", {"mean": 0.01, "sd": 0.02}, stats.truncnorm(-0.5, np.inf, 0.01, 0.02)),
        ("duration", {"mean": 9, "sd": 2, "start": 8, "stop": 13}, stats.truncnorm(-0.5, 2, 9, 2)),
    ],
)
def test_normal_samples_are_cut_to_the_range(name, distribution, expected, method):
    values = drawn(name, distribution, method=method)
    low, high = expected.support()
    assert low < values.min() < values.max() < high
    assert stats.kstest(values, expected.cdf).statistic < 1e-3


def test_a_log_normal_sample_has_the_mean_and_sd_that_are_given():
    values = drawn("elastic_energy", {"mean": 1e-17, "sd": 3e-18, "scale": "log"}) / 1e-17
    assert (values.mean(), values.std()) == pytest.approx((1, 0.3), rel=3e-3)
    assert abs(stats.skew(np.log(values))) < 0.02


def test_a_larger_sample_begins_with_the_smaller():
    normal = {"mean": "4 um", "sd": "0.3 um"}
    assert list(drawn("a1", normal, 100)[:37]) == list(drawn("a1", normal, 37))


@pytest.mark.parametrize(
    ("distribution", "message"),
    [
        ({"mean": 4e-6}, "sd is missing"),
        ({"mean": 4e-6, "std": 1e-7}, "did you mean 'sd'"),
        ({"mean": 4e-6, "sd": 0}, "sd must be positive"),
        ({"mean": -4e-6, "sd": 1e-7}, "out of range"),
        ({"mean": 4e-6, "sd": 1e-7, "start": 5e-6}, "between start and stop"),
        ({"mean": 4e-6, "sd": 1e300, "scale": "log"}, "far too large"),
        ({"mean": 1.1e-6, "sd": 1e-7}, "bound the samples"),
    ],
)
def test_refusals(distribution, message):
    with pytest.raises(SweepError, match=message):
        drawn("a1", distribution)


def scaled_sample(distribution, **variables):
    parameters = {"alpha": 0.01, "chi_inv": 0.5, "sigma_final": 10}
    sweep = Sweep(
        variables=variables, parameters=parameters, samples={"num": 1024, "lam": distribution}
    )
    return resolve(sweep).plan.grid.dims["sample"]["lam"]


@pytest.mark.parametrize(
    ("distribution", "sd"),
    [
        ({"mean": 0.02, "sd": "10%"}, 0.002),
        ({"mean": 0.02, "sd": "10 %", "scale": "log"}, 0.002),
        ({"mean": "typical", "sd": "2 * scatter"}, 0.002),
        ({"mean": "typical", "sd": "10% * typical"}, 0.002),
        ({"mean": "2%", "sd": "0.1%"}, 0.001),
    ],
)
def test_sd_in_per_cent_is_a_share_of_the_mean_unless_that_is_in_per_cent(distribution, sd):
    values = scaled_sample(distribution, typical=0.02, scatter="5%")
    assert (values.mean(), values.std()) == pytest.approx((0.02, sd), rel=0.01)


def test_sd_in_per_cent_of_a_value_with_a_unit():
    assert drawn("a1", {"mean": "4 um", "sd": "5%"}).std() == pytest.approx(2e-7, rel=0.01)


def test_sd_that_may_be_a_share_or_not_is_refused():
    with pytest.raises(SweepError, match="may be a share of the mean or the deviation itself"):
        scaled_sample({"mean": 0.02, "sd": "k * 10%"}, k=0.02)
