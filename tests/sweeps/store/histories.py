"""State machines that drive a store through random histories, and compare it with a plain model.

The model is the set of grid cells that must be done. The right value of each comes straight from
the integrator. test_histories.py runs a few histories, and benchmarks/histories.py runs many.
"""

import json
import shutil
import tempfile
from collections import Counter
from contextlib import suppress
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, Phase, seed, settings, strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import sweeps
from capsule import Orbit, ScaledRun, Status, long_time_rates, mean_rates
from sweeps import RunError, Sweep, SweepError
from sweeps.service.running import execute
from sweeps.store.store import Store
from tests.sweeps.store.support import DAMAGE, Killed, dying, save
from tests.sweeps.support import snapshot

VALUES = {"lam": [0.5, 1.0, 2.0], "chi_inv": [0.4, 0.1, 0.7, 1.1], "theta0": [0.0, 0.5]}
NAME = "mean_theta_rate"
STEADY = {"alpha": 0.3, "sigma_final": 5}  # No two grid cells have the same value of NAME.
MODULATED = {"alpha": 0.6, "chi_inv1": 1, "omega": 1.3}  # Many have not settled after 256 turns.
MAX_TURNS = (256, 512, 1024)

STEPS = Counter()  # how often each kind of step has been taken


@cache
def finite_run(cell):
    return mean_rates(ScaledRun(**STEADY, **dict(zip(VALUES, cell, strict=True))))


@cache
def long_run(cell, max_turns):
    run = ScaledRun(**MODULATED, **dict(zip(VALUES, cell, strict=True)), sigma_final=1)
    return long_time_rates(run, max_turns=max_turns)


def cells_of(axes):
    return set(product(*(np.atleast_1d(axes[name]).tolist() for name in VALUES)))


def by_cell(array):
    labels = (array[name].variable.set_dims(array.sizes).values.flat for name in VALUES)
    return dict(zip(zip(*labels, strict=True), array.values.flat, strict=True))


class History(RuleBasedStateMachine):
    """A sweep of finite runs is resumed, extended, killed, damaged, edited and read."""

    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.store = self.folder / "out.zarr"
        self.axes = {name: values[0] for name, values in VALUES.items()}
        self.done = set()
        self.users_values = None
        self.readers = []
        self.is_finished = self.is_damaged = self.has_note = False

    def teardown(self):
        shutil.rmtree(self.folder)

    def sweep(self):
        return Sweep(parameters=STEADY | self.axes)

    def right_value(self, cell, attrs):
        """The value that a grid cell must have in a store with these attributes."""
        return float(finite_run(cell).mean_theta_rate)

    def update_model(self, attrs):
        """Take note of a change that a killed run may or may not have made."""

    def work(self, chunk_cells):
        execute(self.sweep(), self.store, "threads", 1, chunk_cells, False)
        self.update_model(Store(self.store).metadata.attrs)
        self.done = cells_of(self.axes)
        self.is_finished, self.is_damaged = True, False

    def work_until_killed(self, allowed):
        self.is_finished = False
        try:
            with dying(allowed):
                self.work(4)
        except Killed:
            STEPS["kills"] += 1

    def grow(self, data):
        name = data.draw(st.sampled_from(list(VALUES)))
        values = {
            *np.atleast_1d(self.axes[name]).tolist(),
            data.draw(st.sampled_from(VALUES[name])),
        }
        self.axes[name] = data.draw(st.permutations(sorted(values)))
        self.axes = dict(data.draw(st.permutations(list(self.axes.items()))))

    @initialize()
    def create(self):
        STEPS["histories"] += 1
        self.work(4)

    @rule()
    def run_again(self):
        self.work(4)

    @rule(data=st.data(), chunk_cells=st.sampled_from([2, 4, 24]))
    def extend(self, data, chunk_cells):
        self.grow(data)
        self.work(chunk_cells)

    @precondition(lambda self: not self.is_damaged)
    @rule(data=st.data(), allowed=st.integers(0, 150))
    def kill_an_extension(self, data, allowed):
        self.grow(data)
        self.work_until_killed(allowed)

    @precondition(lambda self: self.is_finished and not self.is_damaged)
    @rule(name=st.sampled_from([NAME, "status"]), how=st.sampled_from(list(DAMAGE)))
    def damage(self, name, how):
        DAMAGE[how](self.store / Store(self.store).layout.arrays[name].key(0))
        self.is_damaged = True
        with pytest.raises(RunError, match="damaged"):
            sweeps.export(self.store, self.folder / "out.csv")

    @precondition(lambda self: self.is_finished and not self.is_damaged)
    @rule(whole=st.booleans())
    def add_a_variable(self, whole):
        results = xr.open_zarr(self.store, chunks=None).load()
        results["mine"], results.attrs["note"] = 2 * results[NAME], "kept"
        save(results if whole else results.mine, self.store, mode="a")
        self.users_values, self.has_note = by_cell(results.mine), whole

    @precondition(lambda self: self.is_finished and not self.is_damaged and len(self.done) > 1)
    @rule()
    def reverse_a_copy(self):
        results, copy = xr.open_zarr(self.store, chunks=None), self.folder / "copy.zarr"
        save(results.isel(dict.fromkeys(results.dims, slice(None, None, -1))), copy, mode="w")
        before = snapshot(copy)
        with pytest.raises(SweepError, match="left as it is"):
            sweeps.run(self.sweep(), copy)
        assert snapshot(copy) == before

    @precondition(lambda self: not self.is_damaged and len(self.readers) < 3)
    @rule()
    def keep_a_reader_open(self):
        plain = xr.open_dataset(self.store, engine="zarr", cache=False)[NAME]
        for name in VALUES:
            plain[name].load()
        ours = sweeps.open_results(self.store)
        self.readers.append((plain, ours[NAME], ours.attrs, set(self.done)))

    @invariant()
    def no_cell_is_lost_or_wrong(self):
        STEPS["steps"] += 1
        status = sweeps.status(self.store)
        assert bool(status.damaged_chunks) == self.is_damaged
        if self.is_damaged:
            assert (status.pending, status.done + status.failed) == (0, len(self.done))
            return
        attrs = Store(self.store).metadata.attrs
        self.update_model(attrs)
        found = xr.open_zarr(self.store, chunks=None)
        done = {cell for cell, value in by_cell(found.status).items() if value != Status.PENDING}
        assert self.done <= done <= cells_of(self.axes)
        assert status.done == sweeps.status(self.store, verify=False).done == len(done)
        self.done = done
        for cell, value in by_cell(found[NAME]).items():
            assert value == self.right_value(cell, attrs) or (cell not in done and np.isnan(value))
        if self.users_values is not None:
            kept = {cell: v for cell, v in by_cell(found.mine).items() if not np.isnan(v)}
            assert kept == self.users_values
        assert not self.has_note or found.note == "kept"

    @invariant()
    def open_readers_read_their_own_cells(self):
        for plain, ours, attrs, done in self.readers:
            with suppress(ValueError, RuntimeError):
                for cell, value in by_cell(plain).items():
                    assert np.isnan(value) or value in self.possible_values(cell)
            with suppress(RunError):
                found = by_cell(ours.compute(scheduler="synchronous"))
                assert all(found[cell] == self.right_value(cell, attrs) for cell in done)

    def possible_values(self, cell):
        """The values that a grid cell can have at any time in a history."""
        return [self.right_value(cell, {})]


class LongTimeHistory(History):
    """The same for long-time limits, whose `max_turns` is raised and lowered as well."""

    def __init__(self):
        super().__init__()
        self.axes["chi_inv"] = VALUES["chi_inv"][:2]  # one unsettled grid cell and one settled
        self.asked = self.stored = MAX_TURNS[0]

    def sweep(self):
        return Sweep(measure="long_time", max_turns=self.asked, parameters=MODULATED | self.axes)

    def right_value(self, cell, attrs):
        max_turns = json.loads(attrs["definition"])["max_turns"]
        return float(long_run(cell, max_turns).mean_theta_rate)

    def possible_values(self, cell):
        return [float(long_run(cell, max_turns).mean_theta_rate) for max_turns in MAX_TURNS]

    def update_model(self, attrs):
        max_turns = json.loads(attrs["definition"])["max_turns"]
        assert max_turns in (self.stored, max(self.stored, self.asked))
        if max_turns > self.stored:
            STEPS["raised limits"] += 1
            settled = (Orbit.PERIODIC, Orbit.QUASI_PERIODIC)
            self.done = {c for c in self.done if long_run(c, self.stored).orbit in settled}
            self.stored = max_turns

    @rule(max_turns=st.sampled_from(MAX_TURNS))
    def change_max_turns(self, max_turns):
        self.asked = max_turns
        self.work(4)
        assert self.stored >= max_turns

    @precondition(lambda self: not self.is_damaged and self.stored < MAX_TURNS[-1])
    @rule(allowed=st.integers(0, 150))
    def kill_a_raise_of_max_turns(self, allowed):
        self.asked = 2 * self.stored
        self.work_until_killed(allowed)


def run_histories(machine, histories, steps, random_seed=0):
    """Run so many histories of up to so many steps, and raise an error at the first fault."""
    limits = settings(
        max_examples=histories,
        stateful_step_count=steps,
        suppress_health_check=list(HealthCheck),
        deadline=None,
        database=None,
        derandomize=False,
        phases=(Phase.generate, Phase.shrink),
    )
    run_state_machine_as_test(seed(random_seed)(lambda: machine()), settings=limits)
