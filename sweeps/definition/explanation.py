"""What a sweep will do, said without running it."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from capsule import PhysicalRun, ScaledRun, scaling
from capsule.prediction import MAX_ALPHA, MAX_LAM, predict_rate
from capsule.runs import Run
from sweeps.definition.sweep import Sweep, resolve
from sweeps.measures import measure_of
from sweeps.measures.sizing import cell_seconds, choose_chunks
from sweeps.output.files import PathLike
from sweeps.output.wording import duration, file_size, plural
from sweeps.plan.parameters import PARAMETERS

Span = tuple[float, float]

_RESONANCES = (1, 2, 3)
_COMPRESSION = 0.6  # flags and predictions shrink to little; rates hardly at all


def _span(values: np.ndarray) -> Span | None:
    values = np.asarray(values)[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if values.size else None


def _text(span: Span) -> str:
    low, high = (f"{value:.5g}" for value in span)
    return low if low == high else f"{low} to {high}"


@dataclass(frozen=True)
class Explanation:
    """Ranges are (least, greatest). Time and size are estimates, good to a factor of about 3.

    `regimes` gives the share of cells expected in each, and `steady_regimes` the same without the
    modulation. They are only rough unless `quasi_spherical`.
    """

    name: str
    cells: int
    sizes: dict[str, int]
    chunks: int
    scaled: dict[str, Span]
    regimes: dict[str, float]
    steady_regimes: dict[str, float]
    quasi_spherical: bool
    resonances_hz: dict[int, Span]
    core_seconds: float
    store_bytes: float

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        def shares(regimes: dict[str, float]) -> str:
            if len(regimes) == 1:
                return next(iter(regimes))
            return ", ".join(f"{share:.0%} {name}" for name, share in regimes.items())

        grid = " x ".join(f"{size:,} {dim}" for dim, size in self.sizes.items())
        lines = [f"{self.name}: {plural(self.cells, 'cell')}" + (f" ({grid})" if grid else "")]
        lines += ["Scaled parameters"] + [
            f"  {name:<12} {_text(span):<26} {PARAMETERS[name].description}"
            for name, span in self.scaled.items()
        ]
        lines.append(f"Expected regime: {shares(self.regimes)}")
        if self.steady_regimes != self.regimes:
            lines.append(f"  without the modulation: {shares(self.steady_regimes)}")
        if not self.quasi_spherical:
            lines.append(f"  a rough guide: the theory needs alpha and lam up to {MAX_LAM}")
        if self.resonances_hz:
            listed = ", ".join(f"{_text(span)} Hz" for span in self.resonances_hz.values())
            lines.append(f"Resonance frequencies: {listed}")
            lines.append("  a shape that is not round shifts them down; peak_width finds them")
        lines.append(
            f"Estimate: {duration(self.core_seconds)} on one core, "
            f"in {plural(self.chunks, 'chunk')}; store {file_size(self.store_bytes)}"
        )
        return "\n".join(lines)


def _scaled(run: Run) -> dict[str, np.ndarray]:
    if isinstance(run, PhysicalRun):
        values = run.scaled()
        values["sigma_final"] = scaling.sigma_of_time(run.duration, np.abs(run.mean_shear_rate))
        values["rho0"] = scaling.to_slopes(lam=values["lam"], chi_inv=values["chi_inv"]).rho0
        return values
    assert isinstance(run, ScaledRun)
    values = {"alpha": run.cells()["alpha"], "lam": run.lam} | run.forcing._asdict()
    values |= scaling.to_slopes(lam=run.lam, **run.forcing._asdict())._asdict()
    return values | {"omega": run.omega, "sigma_final": run.sigma_final}


def _steady_rate(alpha: np.ndarray, lam: np.ndarray, chi_inv: np.ndarray) -> np.ndarray:
    """0 for swinging, 1 for tumbling, and 1/2 for what may lie between, in steady shear.

    The edge of swinging is put at χ⁻² = 1 − λ/λc. That joins the paper's 1 − λ/2 near the sphere to
    Keller and Skalak's λc without elasticity. The top of the intermittent region is read off
    the phase diagrams, and is rougher still.
    """
    critical = np.cos(alpha) / (1 - np.sin(alpha))
    between = chi_inv < 0.4 + alpha / 4
    rate = np.where(chi_inv**2 < 1 - lam / critical, 0.0, np.where(between, 0.5, 1.0))
    return np.where(np.isnan(chi_inv), np.nan, rate)


def _shares(rate: np.ndarray) -> dict[str, float]:
    kinds = {
        "swinging": rate == 0,
        "intermittent": (rate > 0) & (rate < 1),
        "tumbling": rate == 1,
        "beyond the theory": np.isnan(rate),
    }
    return {name: float(np.mean(holds)) for name, holds in kinds.items() if holds.any()}


def explain(sweep: Sweep | PathLike) -> Explanation:
    """The scaled parameters, expected regime, resonances and cost of a sweep or a sweep file."""
    title, _, plan = resolve(sweep)
    measure = measure_of(plan.settings)
    runs = [plan.run(trial) for trial in measure.trials(plan.grid.typical_cells())]
    edges = [plan.run(trial) for trial in measure.trials(plan.grid.extreme_cells())]
    values = [_scaled(run) for run in runs + edges]
    spans = {k: _span(np.concatenate([np.ravel(v[k]) for v in values])) for k in values[0]}
    scaled = {name: span for name, span in spans.items() if span}

    steady = [_steady_rate(v["alpha"], v["lam"], v["chi_inv"]) for v in values[: len(runs)]]
    expected = [
        np.where(_is_steady(run), rate, predict_rate(run).rate)
        for run, rate in zip(runs, steady, strict=True)
    ]
    resonances = {}
    if plan.settings.physical:
        rates = np.abs(np.concatenate([np.ravel(run.mean_shear_rate) for run in edges]))  # type: ignore[attr-defined]
        found = {p: _span(scaling.physical_frequency(p, rates[rates > 0])) for p in _RESONANCES}
        resonances = {p: span for p, span in found.items() if span}
    chunks = len(choose_chunks(plan))
    widths = [np.dtype(variable.dtype).itemsize for variable in measure.variables()]
    return Explanation(
        name=title,
        cells=plan.grid.size,
        sizes=dict(zip(plan.grid.dims, plan.grid.shape, strict=True)),
        chunks=chunks,
        scaled=scaled,
        regimes=_shares(np.concatenate(expected)),
        steady_regimes=_shares(np.concatenate(steady)),
        quasi_spherical=scaled["alpha"][1] <= MAX_ALPHA and scaled["lam"][1] <= MAX_LAM,
        resonances_hz=resonances,
        core_seconds=plan.grid.size * cell_seconds(plan),
        store_bytes=_COMPRESSION * plan.grid.size * sum(widths) + 5e4,
    )


def _is_steady(run: Run) -> np.ndarray:
    cells = run.cells()
    return (cells["elastic1"] == 0) & (cells["shear1"] == 0) & (cells["table_gain"] == 0)
