"""Parameter sweeps of elastic capsules in shear flow: define, run, compare and plot.

Names are imported on first use, so that `sweeps --help` need not load numba, Dask and xarray.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sweeps.comparison import Comparison, compare
    from sweeps.difference import Difference, diff
    from sweeps.errors import RunError, SweepError, SweepWarning
    from sweeps.explanation import Explanation, explain
    from sweeps.exporting import export
    from sweeps.job import Job, cancel, jobs, status, wait
    from sweeps.plotting import plot
    from sweeps.reporting import Status
    from sweeps.reproduction import Claim, reproduce
    from sweeps.results import lazy, open_results
    from sweeps.running import run, submit
    from sweeps.sweep import Sweep
    from sweeps.templates import example, new
    from sweeps.widths import peak_widths

__all__ = [
    "Claim",
    "Comparison",
    "Difference",
    "Explanation",
    "Job",
    "RunError",
    "Status",
    "Sweep",
    "SweepError",
    "SweepWarning",
    "cancel",
    "compare",
    "diff",
    "example",
    "explain",
    "export",
    "jobs",
    "lazy",
    "new",
    "open_results",
    "peak_widths",
    "plot",
    "reproduce",
    "run",
    "status",
    "submit",
    "wait",
]

_HOMES = {
    "comparison": ("Comparison", "compare"),
    "difference": ("Difference", "diff"),
    "errors": ("RunError", "SweepError", "SweepWarning"),
    "explanation": ("Explanation", "explain"),
    "exporting": ("export",),
    "job": ("Job", "cancel", "jobs", "status", "wait"),
    "plotting": ("plot",),
    "reporting": ("Status",),
    "reproduction": ("Claim", "reproduce"),
    "results": ("lazy", "open_results"),
    "running": ("run", "submit"),
    "sweep": ("Sweep",),
    "templates": ("example", "new"),
    "widths": ("peak_widths",),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("sweeps.version").release()
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"sweeps.{module}"), name)
    raise AttributeError(f"module 'sweeps' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
