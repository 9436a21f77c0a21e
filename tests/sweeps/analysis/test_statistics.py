import numpy as np

from sweeps.analysis.statistics import Accumulator, coordinates_in
from sweeps.plan.grid import Grid


def test_quantiles_of_many_blocks_agree_with_numpy():
    values = np.random.default_rng(0).normal(size=(4, 250_000))
    total, grid = Accumulator(), Grid({}, {"omega": {"omega": np.arange(250_000.0)}})
    for row in values:
        total.add(row, coordinates_in(grid))
    found = total.result()
    quantiles = np.quantile(np.abs(values), [0.5, 0.95])
    np.testing.assert_allclose([found.median, found.p95], quantiles, rtol=1e-4)
    assert found.max == np.abs(values).max()
    assert found.worst[0]["omega"] == np.abs(values).max(0).argmax()
