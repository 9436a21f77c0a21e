"""Call the compiled circle map of the refined theory on the grid cells that it can describe.

Every function returns a flat array, with NaN for the other cells. The compiled code is imported,
and compiled if need be, only when there is a cell for it.
"""

from typing import Any

import numpy as np

from capsule._types import Booleans, Floats
from capsule.history import ShearTable
from capsule.integrator.common.interrupts import interruptibly
from capsule.runs import PhysicalRun, Run

# A finite run, from the end of its transient to its own end.
MAP_OUTCOME = np.dtype(
    [
        ("theta_change", "f8"),  # in radians
        ("phi_change", "f8"),
        ("tumbles", "f8"),  # the flips of each kind that the angles show
        ("swings", "f8"),
        ("doubtful_junctions", "f8"),  # how many may really go the other way
    ]
)

# The map over one whole period of the forcing. In a field with two elements, the first is for the
# phases at which the capsule swings, and the second for those at which it tumbles.
MAP_SURVEY = np.dtype(
    [
        ("least_slip", "f8", 2),  # the range of slips that an orbit can keep up for ever
        ("most_slip", "f8", 2),
        ("share", "f8", 2),  # of all phases
        ("mean_slip", "f8"),  # over all phases
        ("slip_error", "f8"),  # the mean error of a slip
        ("share_error", "f8"),
        ("rate", "f8"),  # the tumbling rate in infinite time
    ]
)


# The α and λ up to which the theory applies. `python -m benchmarks.refined` shows its errors there.
_ALPHA_LIMIT, _LAM_LIMIT = 0.15, 0.2
_COMPUTED_UP_TO = 2.0  # times those limits; further from the sphere, the results are NaN
_MAX_JUNCTIONS = 1e7  # of a modulated run, which take about a second
_MAX_STEADY_JUNCTIONS = 1e13  # beyond which rounding hides where a run ends


def within_limits(cells: np.ndarray, factor: float = 1.0) -> Booleans:
    """Return where α and λ of `run.cells()` are within `factor` times the theory's limits."""
    return (cells["alpha"] <= factor * _ALPHA_LIMIT) & (cells["lam"] <= factor * _LAM_LIMIT)


def describable(run: Run, cells: np.ndarray) -> Booleans:
    """Return which of `run.cells()` are worth handing to the map."""
    near_sphere = within_limits(cells, _COMPUTED_UP_TO) & run.physics.TWO_ANGLES
    if run.table is None:
        return near_sphere & (cells["shear"] != 0)
    return near_sphere & (run.table.rate.min() > 0 or run.table.rate.max() < 0)


def _clock(run: Run, cells: np.ndarray, time: Floats) -> Floats:
    """Return half the strain from the start of the run to `time`."""
    if run.table is not None:
        return np.abs(run.table.strain(time)) / 2
    total = cells["shear"] * time
    if cells["shear1"].any():
        rate = cells["phase_rate"]
        for j, amplitude, shift in run.waveform.harmonics():
            midway = np.cos(2 * (j * (cells["phase"] + rate * time / 2) + shift))
            total += cells["shear1"] * amplitude * time * midway * np.sinc(j * rate * time / np.pi)
    return cells["lam"] * np.abs(total)


def follow_map(run: Run, cells: np.ndarray) -> np.ndarray:
    """Follow the map through the run, and return a MAP_OUTCOME for each of `run.cells()`."""
    outcomes = np.full(cells.size, np.nan, MAP_OUTCOME)
    index = np.flatnonzero(describable(run, cells))
    if not index.size:
        return outcomes
    from capsule.theory._circle_map import forcing, orbit

    cells = cells.take(index)
    begin, end = (_clock(run, cells, cells[name]) for name in ("transient", "duration"))
    varies = (cells["elastic1"] != 0) | (cells["shear1"] != 0) | (run.table is not None)
    end[end > np.where(varies, _MAX_JUNCTIONS, _MAX_STEADY_JUNCTIONS) * np.pi] = np.nan
    found = outcomes.take(index)
    if run.table is None:
        wave = forcing.wave_arrays(run.waveform)
        interruptibly(lambda stop: orbit.follow_periodic(cells, wave, begin, end, found, stop))
    else:
        table = forcing.table_arrays(run.table)
        cells["table_gain"] *= np.sign(run.table.mean)  # the sign that `table_arrays` drops
        interruptibly(lambda stop: orbit.follow_table(cells, table, begin, end, found, stop))
    outcomes.put(index, found)
    return outcomes


def compile_ahead(run: Run, *, survey: bool = False) -> None:
    """Start compiling in another process what `follow_map` or `survey_map` will need for the run.

    It returns at once, and does nothing if the code is cached or no grid cell needs it.
    """
    if (survey and run.table is not None) or not describable(run, run.cells()).any():
        return
    from capsule.integrator.common.cache import compile_in_background
    from capsule.theory._circle_map import mode_locking, orbit

    if survey:
        compile_in_background(mode_locking.survey, _compile_survey)
    elif run.table is None:
        compile_in_background(orbit.follow_periodic, _compile_periodic)
    else:
        compile_in_background(orbit.follow_table, _compile_table)


def _sample_run(**flow: Any) -> Run:
    """Return a short run of a microcapsule, with which the map can be made to compile."""
    return PhysicalRun(
        a1=1.01, a2=1, a3=1, eta_in=1, eta_out=1, elastic_energy=1, duration=1, **flow
    )


def _compile_periodic() -> None:
    run = _sample_run(shear_rate=1)
    follow_map(run, run.cells())


def _compile_table() -> None:
    run = _sample_run(shear_table=ShearTable(np.arange(2.0), np.ones(2)))
    follow_map(run, run.cells())


def _compile_survey() -> None:
    survey_map(_sample_run(shear_rate=1))


def survey_map(run: Run) -> np.ndarray:
    """Survey the map over a period of the forcing, and return a MAP_SURVEY for each grid cell."""
    return _over_a_period(run, "survey", MAP_SURVEY)


def map_slips(run: Run, phases: Floats) -> Floats:
    """Return the slip of each grid cell after a junction that meets its element of `phases`."""
    return _over_a_period(run, "slips", np.dtype(float), phases)


def _over_a_period(run: Run, name: str, dtype: np.dtype, *per_cell: Floats) -> np.ndarray:
    """Call the function of `mode_locking` that has this name, and gives one `dtype` for a cell."""
    cells = run.cells()
    results = np.full(cells.size, np.nan, dtype)
    if (index := np.flatnonzero(describable(run, cells))).size:
        from capsule.theory._circle_map import forcing, mode_locking

        given = cells.take(index), forcing.wave_arrays(run.waveform), *(v[index] for v in per_cell)
        found = results.take(index)
        interruptibly(lambda stop: getattr(mode_locking, name)(*given, found, stop))
        results.put(index, found)
    return results
