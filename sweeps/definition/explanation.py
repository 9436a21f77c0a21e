"""What a sweep will do, said without running it."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from capsule import PhysicalRun, Regime, ScaledRun, scaling
from capsule.prediction import MAX_ALPHA, MAX_LAM, predict_rate
from capsule.runs import Run
from capsule.theory import refined
from capsule.theory.steady import steady_edges
from sweeps.definition.experiment import (
    RESONANCES,
    CriticalRates,
    Resonance,
    critical_rates,
    resonances,
)
from sweeps.definition.extents import Extent, extent_of, extent_text
from sweeps.definition.sweep import Sweep, resolve
from sweeps.definition.tables import FileTable
from sweeps.measures import measure_of
from sweeps.measures.sizing import cell_seconds, choose_chunks
from sweeps.output.files import PathLike
from sweeps.output.wording import duration, file_size, plural
from sweeps.plan.parameters import PARAMETERS
from sweeps.plan.plan import Plan
from sweeps.variables import Arrays

_COMPRESSION = 0.6  # flags and predictions shrink to little; rates hardly at all
_JUNCTIONS = 3e6  # in all typical cells; longer runs are taken at their long-time limit
_RATES = {Regime.SWINGING: 0.0, Regime.INTERMITTENT: 0.5, Regime.TUMBLING: 1.0}


@dataclass(frozen=True)
class Given:
    """A parameter or a variable as it was understood, in SI."""

    span: Extent
    unit: str
    description: str


@dataclass(frozen=True)
class Explanation:
    """Ranges are (least, greatest). Time and size are estimates, good to a factor of about 3.

    `regimes` gives the share of cells expected in each, and `steady_regimes` the same without the
    modulation. They are only rough unless `quasi_spherical`. `resonances_hz` are the nominal
    frequencies, and `resonances` the true ones of the cells that the refined theory covers.
    """

    name: str
    cells: int
    sizes: dict[str, int]
    chunks: int
    scaled: dict[str, Extent]
    regimes: dict[str, float]
    steady_regimes: dict[str, float]
    quasi_spherical: bool
    resonances_hz: dict[int, Extent]
    core_seconds: float
    store_bytes: float
    given: dict[str, Given] = field(default_factory=dict)
    shear_table: str | None = None
    measurements: str | None = None
    critical_rates: CriticalRates | None = None
    resonances: list[Resonance] = field(default_factory=list)
    measure: str = "tumbling_rate"

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def _given_lines(self) -> Iterator[str]:
        if self.given:
            yield "Values as understood"
        width = max(map(len, self.given), default=0)
        for name, given in self.given.items():
            value = extent_text(given.span, given.unit)
            yield f"  {name:<{max(width, 12)}} {value:<26} {given.description}".rstrip()
        if self.shear_table:
            yield f"Shear table: {self.shear_table}"
        if self.measurements:
            yield f"Measurements: {self.measurements}"

    def _planning_lines(self) -> Iterator[str]:
        if self.critical_rates:
            yield from self.critical_rates.lines()
            if not self.quasi_spherical:
                yield '  good to about 10%; measure = "boundary" finds them exactly'
        if not self.resonances_hz:
            return
        listed = ", ".join(extent_text(span, "Hz") for span in self.resonances_hz.values())
        yield f"Nominal resonance frequencies: {listed}"
        if not self.resonances:
            yield '  a shape that is not round shifts them; measure = "peak_width" finds them'
            return
        yield "Resonances by the refined theory" + (
            "" if self.quasi_spherical else ", for the cells that it covers"
        )
        opposite = {"swinging": "tumbling", "tumbling": "swinging"}
        induced = opposite.get(", ".join(self.steady_regimes), "the other motion")
        for resonance in self.resonances:
            yield from resonance.lines(induced)

    def __str__(self) -> str:
        grid = " x ".join(f"{size:,} {dim}" for dim, size in self.sizes.items())
        lines = [f"{self.name}: {plural(self.cells, 'cell')}" + (f" ({grid})" if grid else "")]
        lines += [*self._given_lines(), "Scaled parameters"] + [
            f"  {name:<12} {extent_text(span):<26} {PARAMETERS[name].description}"
            for name, span in self.scaled.items()
        ]
        where = " at the nominal frequency" if self.measure == "peak_width" else ""
        lines.append(f"Expected regime{where}: {_worded(self.regimes)}")
        if self.steady_regimes != self.regimes:
            lines.append(f"  without the modulation: {_worded(self.steady_regimes)}")
        if not self.quasi_spherical:
            lines.append(f"  a rough guide: the theory needs alpha and lam up to {MAX_LAM}")
        lines += self._planning_lines()
        time = duration(self.core_seconds) if self.core_seconds >= 0.1 else "under 0.1 s"
        lines.append(
            f"Estimate: {time} on one core, "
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
    """0 for swinging, 1 for tumbling, and 1/2 for what lies between, in steady shear."""
    swinging, tumbling = steady_edges(alpha=alpha, lam=lam)
    rate = np.where(chi_inv < swinging, 0.0, np.where(chi_inv < tumbling, 0.5, 1.0))
    return np.where(np.isnan(chi_inv), np.nan, rate)


def _expected_rate(run: Run, steady: np.ndarray, sigma_final: np.ndarray | None) -> np.ndarray:
    """As `_steady_rate` for any flow: by the refined theory, or beyond it by the paper's."""
    cells = run.cells()
    varies = (cells["elastic1"] != 0) | (cells["shear1"] != 0) | (cells["table_gain"] != 0)
    if not varies.any():
        return steady
    if sigma_final is None or np.sum(sigma_final) > _JUNCTIONS * np.pi:
        rate = refined.refine_limit(run)[0]
    else:
        regime = refined.map_motion(run.take()).regime
        rate = np.select([regime == kind for kind in _RATES], list(_RATES.values()), np.nan)
    return np.where(varies, np.where(np.isnan(rate), predict_rate(run).rate, rate), steady)


def _shares(rate: np.ndarray) -> dict[str, float]:
    kinds = {
        "swinging": rate == 0,
        "intermittent": (rate > 0) & (rate < 1),
        "tumbling": rate == 1,
        "beyond the theory": np.isnan(rate),
    }
    return {name: float(np.mean(holds)) for name, holds in kinds.items() if holds.any()}


def _worded(shares: dict[str, float]) -> str:
    def percent(share: float) -> str:
        return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"

    if len(shares) == 1:
        return next(iter(shares))
    return ", ".join(f"{percent(share)} {name}" for name, share in shares.items())


def _given(plan: Plan, trials: list[Arrays], runs: list[Run], hidden: set[str]) -> dict[str, Given]:
    """The physical values, the user's variables and the links, without those left at default."""
    given, values = {}, [trial | run.numbers() for trial, run in zip(trials, runs, strict=True)]
    order = [*dict(plan.settings.variables), *PARAMETERS]
    for name in (name for name in order if name in values[0] and name not in hidden):
        parameter, span = plan.settings.parameter(name), extent_of(*(v[name] for v in values))
        own = parameter.group == "variable"
        if span and (parameter.formula or own or plan.settings.physical):
            description = "" if own else parameter.description
            if parameter.formula:
                description = f"= {parameter.formula}"
            if parameter.formula or span != (parameter.default, parameter.default):
                given[name] = Given(span, parameter.unit, description)
    return given


def _table_text(plan: Plan) -> str | None:
    if (table := plan.table) is None:
        return None
    source = f"{table.source}; " if isinstance(table, FileTable) and table.source else ""
    rates = extent_text((table.rate.min(), table.rate.max()), "1/s")
    rows = f"{plural(table.time.size, 'row')} over {table.span:g} s"
    return f"{source}{rows}{', repeated' * table.periodic}, at {rates}"


def _measurements_text(plan: Plan) -> str | None:
    if (table := plan.settings.measurements) is None:
        return None
    conditions = f", under {plural(table.runs, 'condition')} of {', '.join(table.conditions)}"
    return f"{table.size} of {', '.join(table.observations)}{conditions * bool(table.conditions)}"


def explain(sweep: Sweep | PathLike) -> Explanation:
    """What a sweep or a sweep file means, what it should find, and what it will cost."""
    title, _, plan = resolve(sweep)
    measure = measure_of(plan.settings)
    typical = measure.trials(plan.grid.typical_cells())
    trials = typical + measure.trials(plan.grid.extreme_cells())
    every = [plan.run(trial) for trial in trials]
    runs, values = every[: len(typical)], [_scaled(run) for run in every]
    # What a measure supplies is its own affair, unless it is searched along or was measured.
    hidden = set() if measure.LINKS_FOLLOW else set(measure.supplied())
    timed = not measure.ENDLESS
    spans = {
        k: extent_of(*(v[k] for v in values)) for k in values[0] if timed or k != "sigma_final"
    }
    scaled = {name: span for name, span in spans.items() if span}

    steady = [_steady_rate(v["alpha"], v["lam"], v["chi_inv"]) for v in values[: len(runs)]]
    expected = [
        _expected_rate(run, rate, v["sigma_final"] if timed else None)
        for run, rate, v in zip(runs, steady, values, strict=False)
    ]
    physical, nominal = [run for run in every if isinstance(run, PhysicalRun)], {}
    if physical:
        rates = np.abs(np.concatenate([np.ravel(run.mean_shear_rate) for run in physical]))
        found = {p: extent_of(scaling.physical_frequency(p, rates[rates > 0])) for p in RESONANCES}
        nominal = {p: span for p, span in found.items() if span}
    # The two ends of a search say nothing of the resonances between them.
    planned = [] if len(typical) > 1 else physical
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
        resonances_hz=nominal,
        core_seconds=plan.grid.size * cell_seconds(plan),
        store_bytes=_COMPRESSION * plan.grid.size * sum(widths) + 5e4,
        given=_given(plan, trials, every, hidden),
        shear_table=_table_text(plan),
        measurements=_measurements_text(plan),
        critical_rates=critical_rates(physical) if physical else None,
        resonances=resonances(planned, timed=timed) if planned else [],
        measure=plan.settings.measure,
    )
