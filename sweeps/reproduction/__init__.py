"""Redraw the figures of the paper (arXiv:0902.4547), and check the claims that go with them.

Each figure is one function in `paper` or `beyond`, which is handed two functions.
`results(name)` runs the packaged example of that name and opens its results, or raises if any grid
cell fails. `check` records a claim, which compares a computed number with the one that is expected.
"""

from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

import cluster
from sweeps.analysis.datasets import open_results
from sweeps.definition.sweep import Sweep
from sweeps.definition.templates import example
from sweeps.definition.toml import read_toml
from sweeps.errors import RunError, SweepError
from sweeps.formulas.quantity import to_si
from sweeps.output.files import PathLike, writing
from sweeps.plan.parameters import PARAMETERS
from sweeps.plotting.style import styled, warn_if_latex_is_missing
from sweeps.reproduction import beyond, paper
from sweeps.reproduction.claims import Claim, table
from sweeps.service.running import execute

__all__ = ["Claim", "reproduce"]

# For the name of each file, the figure's name in the table of claims, and its function.
_FIGURES = {
    "fig3_trajectories": ("3", paper.trajectories),
    "fig4_phase_diagrams": ("4", paper.phase_diagrams),
    "fig5_fixed_points": ("5", paper.fixed_points),
    "fig7_matched_asymptotics": ("7", paper.matched_asymptotics),
    "fig8_resonance": ("8", paper.resonance),
    "fig10_phase_circles": ("10", paper.phase_circles),
    "fig11_peak_widths": ("11", paper.peak_widths),
    "fig12_dynamic_phase_diagram": ("12", paper.dynamic_phase_diagram),
    "clocks": ("clocks", paper.clocks),
    "devils_staircase": ("staircase", beyond.devils_staircase),
    "arnold_tongues": ("tongues", beyond.arnold_tongues),
    "red_cell_chaos": ("chaos", beyond.red_cell_chaos),
    "red_cell_motions": ("red cell", beyond.red_cell_motions),
    "fig4_free_capsule": ("4, free", beyond.free_phase_diagrams),
}
_REFINEMENT = 10  # how many times as many intervals each range has with `full`


def _sweep(name: str, clock: str | None, full: bool) -> Sweep:
    """A packaged example, on another clock and with finer ranges if these are asked for."""
    definition = read_toml(example(name))
    for key, given in (definition["parameters"] | definition.get("variables", {})).items():
        if full and isinstance(given, dict) and "step" in given:
            given["step"] = to_si(given["step"], PARAMETERS[key].unit) / _REFINEMENT
        elif full and isinstance(given, dict):
            given["num"] = (given["num"] - 1) * _REFINEMENT + 1
    if clock not in (None, definition.get("clock", "time")):
        name = f"{name}_{clock}"
        definition["clock"] = clock
    return Sweep(name=name, **definition)


def reproduce(
    output: PathLike = "reproduction",
    *,
    full: bool = False,
    scheduler: Any = "threads",
    workers: int | None = None,
    progress: bool = True,
) -> list[Claim]:
    """Redraw the paper's figures and some beyond it, and check the claims that go with them.

    Like any run, this resumes where it was stopped.

    Parameters
    ----------
    output : str or path, default "reproduction"
        The folder for the figures as PNG and PDF, the stores behind them, and ``claims.md``.
    full : bool, default False
        Whether to make every range ten times as fine. That gives some 30 million grid cells, and
        is meant for a cluster.
    scheduler : str or dask.distributed.Client, default "threads"
        Where to compute, as in `run`.
    workers : int, optional
        The number of threads or processes. By default there is one for each core.
    progress : bool, default True
        Whether to show the progress of each sweep.

    Returns
    -------
    list of Claim
        Every claim that was checked, whether or not it passed.
    """
    folder = Path(output).expanduser()
    claims = []

    def check(figure: str, statement: str, computed: Any, *, expected: Any, within: float) -> None:
        claims.append(Claim(figure, statement, float(expected), within, float(computed)))

    warn_if_latex_is_missing()
    try:
        with cluster.connect(scheduler, workers) as client:

            def results(name: str, clock: str | None = None) -> xr.Dataset:
                sweep = _sweep(name, clock, full)
                store = folder / ("stores_full" if full else "stores") / f"{sweep.name}.zarr"
                where, threads = (client, None) if client else ("threads", workers)
                status = execute(sweep, store, where, threads, None, progress, recompute=True)
                # A failed grid cell is not done. So no claim is ever checked on one.
                if status.done < status.total:
                    raise RunError(str(status))
                return open_results(store)

            for name, (number, draw) in _FIGURES.items():
                with styled():
                    figure = draw(results, partial(check, number))
                for suffix in ("png", "pdf"):
                    figure.write(folder / f"{name}.{suffix}")
    except cluster.ClusterError as error:
        raise SweepError(str(error)) from None
    with writing(folder / "claims.md") as path:
        path.write_text(table(claims), "utf-8")
    return claims
