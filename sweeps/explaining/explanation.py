"""`explain`: what a sweep means, what it should find and what it will cost, without running it.

This module gathers the figures, from a sample of the grid cells. The regimes come from
`expected_regimes`, and the advice for experiments from `experiment`. `explanation_text` words them.
"""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from capsule import PhysicalRun, scaling
from capsule.prediction import MAX_ALPHA, MAX_LAM
from capsule.runs import Run
from sweeps.definition.extents import Extent, extent_of, extent_text
from sweeps.definition.fixed_shape import shape_notes
from sweeps.definition.sweep import Sweep, resolve
from sweeps.definition.tables import FileTable
from sweeps.explaining import experiment, explanation_text
from sweeps.explaining.expected_regimes import expected_regimes, scaled_parameters, steady_regimes
from sweeps.explaining.experiment import CriticalRates, PlaneStability, Resonance
from sweeps.measures import measure_of
from sweeps.measures.sizing import choose_chunks
from sweeps.measures.timing import sweep_seconds
from sweeps.output.files import PathLike
from sweeps.output.wording import plural
from sweeps.plan.parameters import PARAMETERS
from sweeps.plan.plan import Plan
from sweeps.variables import Arrays

# The size of a store is about this share of its arrays, plus its metadata. Flags and predictions
# compress to little, and rates hardly at all.
_COMPRESSED_SHARE = 0.6
_METADATA_BYTES = 5e4


@dataclass(frozen=True)
class Given:
    """The least and greatest value of a parameter or a variable, as understood, in SI."""

    span: Extent
    unit: str
    description: str


@dataclass(frozen=True)
class Explanation:
    """What `explain` found. Print it for the same in sentences.

    A figure that can differ between grid cells is a pair: its least and its greatest value.

    Attributes
    ----------
    name : str
        The title of the sweep.
    cells : int
        The number of grid cells.
    sizes : dict of str to int
        The length of each dimension.
    chunks : int
        The number of chunks, each of which is one task.
    scaled : dict of str to tuple
        The paper's dimensionless parameters.
    regimes : dict of str to float
        The share of grid cells that theory expects to be "swinging", "intermittent" and "tumbling",
        and the share that is "beyond the theory".
    steady_regimes : dict of str to float
        The same without the modulation.
    quasi_spherical : bool
        Whether all capsules are round enough for the theory. If not, the regimes are rough.
    resonances_hz : dict of int to tuple
        In a physical sweep, the nominal frequencies p γ̇₀/2π of the resonances p = 1, 2 and 3.
    core_seconds : float
        The time that computing takes on one core, without starting the program and compiling. It
        comes from timing a sample of the grid cells, and is good to a factor of about 2. For a
        sweep that is very short, or whose grid cells are very long, it comes from a rougher model.
    store_bytes : float
        The size of the store, roughly.
    given : dict
        For each physical parameter, variable and link, its ``span`` in SI, its ``unit`` and its
        ``description``. Parameters that are at their default are left out.
    shear_table : str or None
        What was read from the shear table, in words.
    measurements : str or None
        What was read from the measurements, in words.
    critical_rates : CriticalRates or None
        In a physical sweep, the steady shear rates ``tumbles_below`` and ``swings_above``, in 1/s.
    resonances : list of Resonance
        For nearly round capsules in a physical sweep, the true frequency ``centre_hz`` of each
        resonance, its ``least_amplitude`` in 1/s, and its ``tolerance_hz``.
    measure : str
        What the sweep computes.
    regimes_at : str
        For a search, where along it the `regimes` are expected, in words.
    tilted : bool
        Whether the sweep gives ``tilt0``, so that the capsule may leave the shear plane.
    plane_stability : PlaneStability or None
        For spheroids that a physical sweep holds in the shear plane: how many runs were ``tested``,
        in how many of them that motion is ``unstable``, and at which values (``unstable_at``).
    model_notes : list of str
        Why no theory predicts the motion, if the model has other equations than the paper's.
    shape_notes : list of str
        How far the flow would deform a capsule whose shape the model takes to be fixed.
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
    regimes_at: str = field(default="", kw_only=True)
    tilted: bool = field(default=False, kw_only=True)
    plane_stability: PlaneStability | None = field(default=None, kw_only=True)
    model_notes: list[str] = field(default_factory=list, kw_only=True)
    shape_notes: list[str] = field(default_factory=list, kw_only=True)

    def to_dict(self) -> dict[str, Any]:
        """Convert the explanation to plain values.

        Returns
        -------
        dict
            The attributes, as ``sweeps explain --json`` prints them.
        """
        return asdict(self)

    def __str__(self) -> str:
        return explanation_text.as_text(self)

    def _repr_html_(self) -> str:
        return explanation_text.as_html(self)


def _given(plan: Plan, trials: list[Arrays], runs: list[Run]) -> dict[str, Given]:
    """The physical values, the user's variables and the links, without those left at default."""
    settings = plan.settings
    measure = measure_of(settings)
    stand_ins = () if measure.LINKS_FOLLOW else measure.supplied()
    values = [trial | run.numbers() for trial, run in zip(trials, runs, strict=True)]
    errors = {
        name: f"with an sd of {100 * sd:g}%" if is_share else f"with an sd of {sd:g}"
        for name, sd, is_share in settings.uncertain
    }
    given = {}
    for name in (*dict(settings.variables), *PARAMETERS):
        if name not in values[0] or name in stand_ins:
            continue
        parameter = settings.parameter(name)
        extent = extent_of(*(v[name] for v in values))
        is_default = extent == (parameter.default, parameter.default)
        meaning = "" if parameter.group == "variable" else parameter.description
        if parameter.formula:
            meaning = f"= {parameter.formula}"
        elif name in errors:
            meaning = f"{meaning}, {errors[name]}".removeprefix(", ")
        elif is_default or (parameter.group == "scaled" and not settings.physical):
            continue
        if extent:
            given[name] = Given(extent, parameter.unit, meaning)
    return given


def _varied(plan: Plan, trial: Arrays) -> Arrays:
    """Those values of a trial that the user chose to vary, which leaves out the linked ones."""
    measure = measure_of(plan.settings)
    names = [name for columns in plan.grid.dims.values() for name in columns]
    names += measure.supplied() if measure.LINKS_FOLLOW else ()
    return {
        name: trial[name] for name in names if np.ptp(trial[name]) or name == measure.searched()
    }


def _scaled(runs: list[Run], endless: bool) -> dict[str, Extent]:
    """The extent of each of the paper's parameters that the runs have."""
    values = [scaled_parameters(run) for run in runs]
    names = (name for name in values[0] if not (endless and name == "sigma_final"))
    extents = {name: extent_of(*(v[name] for v in values)) for name in names}
    return {name: extent for name, extent in extents.items() if extent}


def _nominal_resonances(runs: list[PhysicalRun]) -> dict[int, Extent]:
    """The frequencies, in Hz, at which a round capsule would resonate."""
    rates = np.abs(np.concatenate([np.ravel(run.mean_shear_rate) for run in runs]))
    rates = rates[rates > 0]
    found = {p: extent_of(scaling.physical_frequency(p, rates)) for p in experiment.RESONANCES}
    return {peak: extent for peak, extent in found.items() if extent}


def _table_text(plan: Plan) -> str | None:
    if (table := plan.table) is None:
        return None
    source = f" (read from {table.source})" if isinstance(table, FileTable) and table.source else ""
    rates = extent_text((table.rate.min(), table.rate.max()), "1/s")
    rows = f"{plural(table.time.size, 'row')} over {table.span:g} s"
    return f"{rows}{', repeated' if table.periodic else ''}, at {rates}{source}"


def _measurements_text(plan: Plan) -> str | None:
    if (data := plan.settings.measurements) is None:
        return None
    if data.track:
        unit = " s" if plan.settings.physical else " in scaled time"
        frames, length = plural(data.size, "frame"), f"{data.track.end:g}{unit}"
        text = f"a track of {frames} over {length}"
        if data.specimens or data.runs > 1:
            text = f"{frames} in tracks of up to {length}, at most {data.runs} for a specimen"
    else:
        text = f"{plural(data.size, 'observation')} of {', '.join(data.observations)}"
    if data.conditions:
        count = "conditions" if data.specimens else plural(data.runs, "condition")
        text += f", under {count} of {', '.join(data.conditions)}"
    return f"of {plural(len(data.specimens), 'specimen')}: {text}" if data.specimens else text


def explain(sweep: Sweep | PathLike) -> Explanation:
    """Say what a sweep means, what it should find and what it will cost, without running it.

    For a physical sweep, this also gives what is needed to plan an experiment: the critical shear
    rates, the frequency and amplitude of each resonance, and whether the capsule stays in the shear
    plane. To estimate the time, a small sample of the grid cells is computed. Nothing is stored.

    Parameters
    ----------
    sweep : Sweep, str or path-like
        The sweep, or the path of a sweep file.

    Returns
    -------
    Explanation
        The figures. Printing it gives the text of the command ``sweeps explain``.

    Examples
    --------
    >>> import sweeps
    >>> explanation = sweeps.explain(sweeps.example("modulated_shear"))
    >>> explanation.steady_regimes
    {'swinging': 1.0}
    >>> least, greatest = explanation.resonances[0].centre_hz
    >>> round(least, 3)
    1.591
    """
    title, _, plan = resolve(sweep)
    measure = measure_of(plan.settings)
    model, endless = plan.settings.physics, measure.ENDLESS
    # Shares come from a fair sample of the grid. Extents need its extreme cells as well.
    typical_trials = measure.trials(plan.grid.typical_cells())
    trials = typical_trials + measure.trials(plan.grid.extreme_cells())
    runs = [plan.run(trial) for trial in trials]
    typical = runs[: len(typical_trials)]
    scaled = _scaled(runs, endless)

    searches_an_interval = len(typical) > 1
    regimes_at = f"at the nominal {measure.searched()}" if measure.searched() else ""
    if searches_an_interval:
        regimes_at = "at the two ends of the search"

    physical = [run for run in runs if isinstance(run, PhysicalRun)]
    advice: dict[str, Any] = {}
    if not model.TWO_ANGLES:
        advice["model_notes"] = [
            "No theory predicts the motion, because the theories are for the two angles of a fixed "
            f"shape in the shear plane. To see what they expect, {model.WAY_BACK}."
        ]
    elif physical:
        advice["critical_rates"] = experiment.critical_rates(physical)
        varied = [_varied(plan, trial) for trial in typical_trials]
        advice["plane_stability"] = experiment.plane_stability(physical[: len(typical)], varied)
        if not searches_an_interval:  # whose ends say nothing of the resonances between them
            advice["resonances"] = experiment.resonances(physical, endless=endless)

    cell_bytes = sum(np.dtype(variable.dtype).itemsize for variable in measure.variables())
    return Explanation(
        name=title,
        cells=plan.grid.size,
        sizes=dict(zip(plan.grid.dims, plan.grid.shape, strict=True)),
        chunks=len(choose_chunks(plan)),
        scaled=scaled,
        regimes=expected_regimes(typical, endless=endless),
        steady_regimes=steady_regimes(typical),
        quasi_spherical=scaled["alpha"][1] <= MAX_ALPHA and scaled["lam"][1] <= MAX_LAM,
        resonances_hz=_nominal_resonances(physical) if physical else {},
        core_seconds=sweep_seconds(plan),
        store_bytes=_COMPRESSED_SHARE * plan.grid.size * cell_bytes + _METADATA_BYTES,
        given=_given(plan, trials, runs),
        shear_table=_table_text(plan),
        measurements=_measurements_text(plan),
        measure=plan.settings.measure,
        regimes_at=regimes_at,
        tilted=not model.IN_PLANE,
        shape_notes=[] if plan.settings.measurements else shape_notes(runs),  # A fit reports it.
        **advice,
    )
