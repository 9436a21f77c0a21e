"""Raising `max_turns` computes again just the grid cells that had not settled."""

import json
import shutil
from itertools import count

import numpy as np
import pytest

import sweeps
from capsule import Orbit, Status
from sweeps.measures import MEASURES
from tests.sweeps.store.support import Killed, dying
from tests.sweeps.support import assert_same, read


def limits(max_turns, chi_inv=(0.1, 0.4, 0.7, 1.1)):
    fixed = {"alpha": 0.6, "chi_inv1": 1, "omega": 1.3}
    axes = {"lam": [0.5, 1], "chi_inv": list(chi_inv)}
    return sweeps.Sweep(measure="long_time", max_turns=max_turns, parameters=fixed | axes)


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    """For each of two limits, a store that has never had another."""
    folder = tmp_path_factory.mktemp("limits")
    for max_turns in (256, 1024):
        sweeps.run(limits(max_turns), folder / str(max_turns), chunk_cells=4)
    return lambda max_turns: folder / str(max_turns)


@pytest.fixture
def computed(monkeypatch):
    """The values of lam and chi_inv in each grid cell that is computed."""
    cells, compute = [], MEASURES["long_time"].compute

    def noting(self, run, given):
        cells.extend(zip(given["lam"], given["chi_inv"], strict=True))
        return compute(self, run, given)

    monkeypatch.setattr(MEASURES["long_time"], "compute", noting)
    return cells


def test_a_higher_limit_gives_the_results_of_a_new_store(fresh, store, computed, capsys):
    before = read(shutil.copytree(fresh(256), store))
    orbits = before.orbit.to_series()
    unsettled = list(orbits[orbits.isin([Orbit.CHAOTIC, Orbit.UNDECIDED])].index)
    assert 0 < len(unsettled) < 8
    sweeps.run(limits(1024), store)
    assert sorted(computed) == unsettled
    assert "raised from 256 to 1,024" in capsys.readouterr().err
    assert_same(store, read(fresh(1024)))
    assert not read(store).mean_theta_rate.equals(before.mean_theta_rate)
    sweeps.run(limits(1024), store)
    assert len(computed) == len(unsettled)


def test_a_lower_limit_keeps_the_higher_one_for_old_and_new_cells(fresh, store, computed, capsys):
    sweeps.run(limits(1024, chi_inv=[0.1, 0.7]), store)
    found = sweeps.run(limits(256), store).load()
    assert len(computed) == 8
    assert "max_turns = 1,024, and keeps that limit" in capsys.readouterr().err
    assert_same(found, read(fresh(1024)))
    assert json.loads(found.definition)["max_turns"] == 1024


def test_a_kill_never_leaves_results_of_both_limits(fresh, tmp_path):
    expected, seen = {limit: read(fresh(limit)) for limit in (256, 1024)}, set()
    for allowed in count(0, 23):
        store = shutil.copytree(fresh(256), tmp_path / str(allowed))
        try:
            with dying(allowed):
                sweeps.run(limits(1024), store)
            break
        except Killed:
            found = read(store)
        limit = json.loads(found.definition)["max_turns"]
        done = (found.status != Status.PENDING).values
        seen.add((limit, bool(done.all())))
        rates = (results.mean_theta_rate.values[done] for results in (found, expected[limit]))
        assert np.array_equal(*rates)
        sweeps.run(limits(1024), store)
        assert_same(store, expected[1024])
    assert seen >= {(256, True), (1024, False)}
    assert (256, False) not in seen
