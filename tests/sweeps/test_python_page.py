"""The reference names the whole interface as it is, and the tutorial's figures hold."""

import importlib
import inspect
import operator
import re

import numpy as np
import pytest

import sweeps
from capsule import Regime
from tests.release.surface import MODULES, PACKAGES
from tests.sweeps.test_docs import ROOT, blocks


def section(module):
    text = (ROOT / "docs/python.md").read_text("utf-8")
    return re.search(rf"(?ms)^## {re.escape(module)}\n(.*?)(?=^## |\Z)", text)[1]


@pytest.mark.parametrize("name", [*PACKAGES, *(m for m in MODULES if m != "sweeps.errors")])
def test_every_public_name_is_in_the_reference(name):
    module = importlib.import_module(name)
    own = [n for n, v in vars(module).items() if getattr(v, "__module__", None) == name]
    names = getattr(module, "__all__", [n for n in own if not n.startswith("_")])
    public = {n for n in names if not inspect.ismodule(getattr(module, n))}
    assert public - set(re.findall(r"`(\w+)[`(]", section(name))) == set()


@pytest.mark.parametrize("module", ["sweeps", "capsule"])
def test_the_signatures_are_the_real_ones(module):
    calls = re.findall(r"`(\w[\w.]*)\(([^`]*)\)`", section(module))
    assert calls
    for name, written in calls:
        function = operator.attrgetter(name)(importlib.import_module(module))
        parameters = inspect.signature(function).parameters.values()
        real = [p.name + "=" * (p.default is not p.empty) for p in parameters]
        if not written.startswith("**"):
            assert [word for word in written.split(", ") if word != "*"] == real, name


def test_the_figures_of_the_tutorial(tmp_path):
    text = (ROOT / "docs/tutorial.md").read_text("utf-8")
    capsule, batch = tmp_path / "capsule.toml", tmp_path / "batch.toml"
    files = [code for language, code in blocks(text) if language == "toml"]
    for path, code in zip((capsule, batch), files, strict=True):
        path.write_text(code, "utf-8")
    said = " ".join(str(sweeps.explain(capsule)).split())
    assert all(words in said and words in text for words in ("rate is 2.98", "must exceed 0.325"))
    peak = sweeps.lazy(capsule).sel(depth=0.2).compute()
    centre, reach = float(peak.peak_centre), float(peak.peak_width) / 2
    assert f"set {centre:.4f} Hz and hold it within {reach:.4f} Hz" in text
    assert 3.3 / (2 * np.pi) > centre + reach
    regime = (
        sweeps.lazy(batch).regime.sel(frequency=[0.523, 0.518, 0.5285], method="nearest").values
    )
    tumbling, both = (
        (regime == kind).mean(axis=1) for kind in (Regime.TUMBLING, Regime.INTERMITTENT)
    )
    assert round(10 * tumbling[0]) == 3
    assert both[0] < 0.05 < 0.5 < both[1:].min()
