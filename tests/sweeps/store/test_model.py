"""A store is driven through random histories, and held to a plain model: a set of done cells."""

import shutil
import tempfile
from contextlib import suppress
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, settings, strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import sweeps
from capsule import ScaledRun, Status, mean_rates
from sweeps import RunError, Sweep, SweepError
from sweeps.service.running import execute
from sweeps.store.store import Store
from tests.sweeps.store.support import DAMAGE, Killed, dying, save
from tests.sweeps.support import snapshot

FIXED = {"alpha": 0.3, "sigma_final": 5}
VALUES = {"lam": [0.5, 1.0, 2.0], "chi_inv": [0.1, 0.4, 0.7, 1.1], "theta0": [0.0, 0.5]}
NAME = "mean_theta_rate"  # no two cells have the same


@cache
def truth(cell):
    return float(
        mean_rates(ScaledRun(**FIXED, **dict(zip(VALUES, cell, strict=True)))).mean_theta_rate
    )


def cells_of(axes):
    return set(product(*(np.atleast_1d(axes[name]).tolist() for name in VALUES)))


def by_cell(array):
    labels = (array[name].variable.set_dims(array.sizes).values.flat for name in VALUES)
    return dict(zip(zip(*labels, strict=True), array.values.flat, strict=True))


class History(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.store = self.folder / "out.zarr"
        self.axes = {name: values[0] for name, values in VALUES.items()}
        self.done, self.mine, self.held = set(), None, []
        self.settled, self.damaged, self.noted = False, False, False

    def teardown(self):
        shutil.rmtree(self.folder)

    def work(self, cells):
        execute(Sweep(parameters=FIXED | self.axes), self.store, "threads", 1, cells, False)
        self.done, self.settled, self.damaged = cells_of(self.axes), True, False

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
        self.work(4)

    @rule()
    def run_again(self):
        self.work(4)

    @rule(data=st.data(), cells=st.sampled_from([2, 4, 24]))
    def extend(self, data, cells):
        self.grow(data)
        self.work(cells)

    @precondition(lambda self: not self.damaged)
    @rule(data=st.data(), allowed=st.integers(0, 150))
    def interrupt(self, data, allowed):
        self.grow(data)
        self.settled = False
        with suppress(Killed), dying(allowed):
            self.work(4)

    @precondition(lambda self: self.settled and not self.damaged)
    @rule(name=st.sampled_from([NAME, "status"]), how=st.sampled_from(list(DAMAGE)))
    def damage(self, name, how):
        DAMAGE[how](self.store / Store(self.store).layout.arrays[name].key(0))
        self.damaged = True
        with pytest.raises(RunError, match="damaged"):
            sweeps.export(self.store, self.folder / "out.csv")

    @precondition(lambda self: self.settled and not self.damaged)
    @rule(whole=st.booleans())
    def add_a_variable(self, whole):
        results = xr.open_zarr(self.store, chunks=None).load()
        results["mine"], results.attrs["note"] = 2 * results[NAME], "kept"
        save(results if whole else results.mine, self.store, mode="a")
        self.mine, self.noted = set(self.done), whole

    @precondition(lambda self: self.settled and not self.damaged and len(self.done) > 1)
    @rule()
    def reverse_a_copy(self):
        results, copy = xr.open_zarr(self.store, chunks=None), self.folder / "copy.zarr"
        save(results.isel(dict.fromkeys(results.dims, slice(None, None, -1))), copy, mode="w")
        before = snapshot(copy)
        with pytest.raises(SweepError, match="left as it is"):
            sweeps.run(Sweep(parameters=FIXED | self.axes), copy)
        assert snapshot(copy) == before

    @precondition(lambda self: not self.damaged and len(self.held) < 3)
    @rule()
    def hold(self):
        plain = xr.open_dataset(self.store, engine="zarr", cache=False)[NAME]
        for name in VALUES:
            plain[name].load()
        ours = sweeps.open_results(self.store)[NAME]
        self.held.append((plain, ours, set(self.done)))

    @invariant()
    def no_cell_is_lost_or_wrong(self):
        status = sweeps.status(self.store)
        assert bool(status.damaged_chunks) == self.damaged
        if self.damaged:
            assert (status.pending, status.done + status.failed) == (0, len(self.done))
            return
        found = xr.open_zarr(self.store, chunks=None)
        done = {cell for cell, value in by_cell(found.status).items() if value != Status.PENDING}
        assert self.done <= done <= cells_of(self.axes)
        assert status.done == sweeps.status(self.store, verify=False).done == len(done)
        self.done = done
        for cell, value in by_cell(found[NAME]).items():
            assert value == truth(cell) or (cell not in done and np.isnan(value))
        if self.mine is not None:
            kept = {
                cell: value for cell, value in by_cell(found.mine).items() if not np.isnan(value)
            }
            assert kept == {cell: 2 * truth(cell) for cell in self.mine}
        assert not self.noted or found.note == "kept"

    @invariant()
    def held_readers_read_their_own_cells(self):
        for plain, ours, done in self.held:
            with suppress(ValueError, RuntimeError):
                for cell, value in by_cell(plain).items():
                    assert np.isnan(value) or value == truth(cell)
            with suppress(RunError):
                found = by_cell(ours.compute(scheduler="synchronous"))
                assert all(found[cell] == truth(cell) for cell in done)


def test_any_history():
    limits = settings(
        max_examples=6, stateful_step_count=12, suppress_health_check=list(HealthCheck)
    )
    run_state_machine_as_test(History, settings=limits)
