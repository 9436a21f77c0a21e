"""Reports show as tables in a real Jupyter kernel, and the user's text stays text."""

import os
from html.parser import HTMLParser
from pathlib import Path

import nbclient
import nbformat
import pandas as pd

NAME = "<script>alert(1)</script> & $co$"

SET_UP = f"""
import sweeps

fixed = {{"alpha": 0.003, "lam": 0.02, "sigma_final": "20*pi"}}
sweep = sweeps.Sweep(name={NAME!r}, parameters=fixed | {{"rho0": [-1, 1]}})
sweeps.run(sweep, "a.zarr")
sweeps.run(sweeps.Sweep(parameters=fixed | {{"rho0": [1, 2]}}, tolerance=1e-8), "b.zarr")
sweeps.run(sweeps.example("fit"), "fit.zarr")
"""
# Each report, and some text that its table must show.
REPORTS = {
    "sweep": NAME,
    "sweeps.explain(sweep)": NAME,
    "sweeps.status('a.zarr')": NAME,
    "sweeps.compare('a.zarr')": "the refined theory",
    "sweeps.diff('a.zarr', 'b.zarr')": "tolerance is 1e-07 in A and 1e-08 in B",
    "sweeps.compare('fit.zarr').fit": "95% interval",
}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def execute(notebook, tmp_path, monkeypatch):
    monkeypatch.setenv("JUPYTER_RUNTIME_DIR", os.fspath(tmp_path))
    monkeypatch.setenv("IPYTHONDIR", os.fspath(tmp_path))
    nbclient.execute(notebook, cwd=os.fspath(tmp_path), kernel_name="python3", timeout=300)


def test_the_manuals_notebook_finds_its_population(tmp_path, monkeypatch):
    notebook = nbformat.read(Path(__file__).parents[2] / "docs/population.ipynb", as_version=4)
    execute(notebook, tmp_path, monkeypatch)
    assert "image/png" in notebook.cells[-3].outputs[-1].data
    assert int(notebook.cells[-1].outputs[0].text) >= 17  # of the 20 intervals
    assert len(pd.read_csv(tmp_path / "cells.csv")) == 20


def test_reports_show_as_tables(tmp_path, monkeypatch):
    notebook = nbformat.v4.new_notebook(
        cells=[nbformat.v4.new_code_cell(code) for code in (SET_UP, *REPORTS)]
    )
    execute(notebook, tmp_path, monkeypatch)
    for cell, (code, text) in zip(notebook.cells[1:], REPORTS.items(), strict=True):
        page = Page(cell.outputs[-1].data["text/html"])
        assert "table" in page.tags and "script" not in page.tags, code
        assert text in page.text, code
