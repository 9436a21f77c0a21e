"""The figures that the first tutorial states."""

import numpy as np

import sweeps
from capsule import Regime
from tests.sweeps.test_docs import ROOT, blocks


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
