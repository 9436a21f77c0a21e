"""Stores of format 2 stay readable, and can be carried on by versions with more variables."""

import shutil
import warnings
from pathlib import Path

import pytest
import xarray as xr

import sweeps
from sweeps import SweepError, SweepWarning
from sweeps.measures.tumbling_rate import ERROR_ESTIMATE, TumblingRate
from tests.sweeps.store.support import PROMISED_ACCURACY
from tests.sweeps.support import assert_same, read, snapshot, spectrum

FILES = sorted(Path(__file__).with_name("format2").glob("*.toml"))
MAIN = {"peaks": "peak_width", "edges": "tumbling_boundary", "fit": "chi_square"}
MAIN |= {"track": "chi_square", "tilted": "tilt_max"}


@pytest.mark.parametrize("file", FILES, ids=lambda path: path.stem)
def test_the_store_opens_whole_and_is_kept_by_a_run(file, store, monkeypatch):
    shutil.unpack_archive(file.with_suffix(".zip"), store)
    untouched, before, main = snapshot(store), read(store), MAIN.get(file.stem, "tumbling_rate")
    xr.testing.assert_allclose(
        before[main], sweeps.lazy(file)[main], rtol=0, atol=PROMISED_ACCURACY
    )
    assert before.format_version == 2
    assert sweeps.status(store, verify=True).done == before.status.size
    assert sweeps.compare(store).missing == 0
    assert sweeps.diff(store, store, tolerance=0).cells == before.status.size
    assert snapshot(store) == untouched
    monkeypatch.setattr("sweeps.service.tasks.evaluate", lambda *_: pytest.fail("computed"))
    with warnings.catch_warnings(action="ignore"):
        assert_same(sweeps.run(file, store)[list(before.data_vars)].load(), before)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("rates", '["5 mPa s"', '["8 mPa s", "5 mPa s"'), ("limits", "[0.2,", "[0.1, 0.2,")],
)
def test_the_store_is_extended_although_statuses_and_regimes_have_been_added(
    store, tmp_path, name, old, new
):
    file = FILES[0].with_stem(name)
    shutil.unpack_archive(file.with_suffix(".zip"), store)
    (wider := tmp_path / file.name).write_text(file.read_text("utf-8").replace(old, new), "utf-8")
    before = read(store)
    with pytest.warns(SweepWarning, match="mixes builds"):
        after = sweeps.run(wider, store).load()
    assert after.status.size > before.status.size
    assert_same(after[list(before.data_vars)].sel(dict(before.indexes)), before)
    assert set(before.status.flag_meanings.split()) <= set(after.status.flag_meanings.split())
    assert sweeps.status(store).state == "done"


def test_a_version_with_more_variables_adds_them_and_one_with_fewer_only_reads(
    store, monkeypatch, computed
):
    others = TumblingRate.others

    def fewer(self):
        return [variable for variable in others(self) if variable is not ERROR_ESTIMATE]

    with monkeypatch.context() as patch:
        patch.setattr(TumblingRate, "others", fewer)
        before = sweeps.run(spectrum(), store).load()
    assert sweeps.status(store).state == "done"
    with pytest.warns(SweepWarning, match="has no error_estimate in 24 older grid cells"):
        after = sweeps.run(spectrum(), store).load()
    assert sum(computed) == 24
    assert after.error_estimate.isnull().all()
    assert_same(after.drop_vars("error_estimate"), before)
    monkeypatch.setattr(TumblingRate, "others", fewer)
    assert sweeps.status(store).state == "done"
    with pytest.raises(SweepError, match="has error_estimate, which this version cannot compute"):
        sweeps.run(spectrum(), store)
