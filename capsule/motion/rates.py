"""Integrate a run: its mean rates and regime, what experiments observe, or the trajectory itself.

These are the public functions for finite runs. They check their arguments, choose between the
module `in_plane` and the module `general`, and shape the results.
"""

from collections.abc import Collection
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from capsule._docstrings import with_descriptions
from capsule._types import Floats
from capsule.models import MODEL_RESULTS
from capsule.models.tilted import require_free_axis
from capsule.motion import general, in_plane, stability
from capsule.motion.results import OBSERVABLES, USUAL_OBSERVABLES, Motion, Observation, Trajectory
from capsule.motion.summary import ResultArrays
from capsule.runs import Run, require_two_angles
from capsule.status import FAILURES, Status

_OBSERVABLES = tuple(observable.name for observable in OBSERVABLES)
# Every point of a trajectory is read, and not only its end, so it gets a tighter tolerance.
_PATH_TOLERANCE = 1e-9
_TIME_ROUNDING = 1e-12  # a time may pass the end of the run by this share


def _solver(run: Run) -> ModuleType:
    """The module that integrates this run. This is the one place where a kernel is chosen."""
    return in_plane if run.physics.TWO_ANGLES else general


def _shaped(run: Run, results: ResultArrays) -> ResultArrays:
    """Give flat results the shape of the run. Those of a single grid cell become scalars."""
    unknown = np.full(results["status"].shape, np.nan)  # for the results of other models
    results = {result.name: unknown for result in MODEL_RESULTS} | results
    return {name: values.reshape(run.shape)[()] for name, values in results.items()}


@with_descriptions()
def mean_rates(run: Run, *, verify: bool = True) -> Motion:
    """Integrate every grid cell of a run, and report its mean rates and its kind of motion.

    Parameters
    ----------
    {run}
    verify : bool, default True
        Whether a grid cell whose estimated error is too large is integrated again at a tighter
        tolerance, and marked SENSITIVE if even that cannot settle it.

    Returns
    -------
    Motion
        The tumbling rate, the regime and the other results after the transient.

    Examples
    --------
    A capsule swings in a strong flow (small χ⁻¹) and tumbles in a weak one.

    >>> from capsule import Regime, ScaledRun, mean_rates
    >>> run = ScaledRun(alpha=0.5, lam=1, chi_inv=[0.2, 1.2], sigma_final=1000)
    >>> motion = mean_rates(run)
    >>> [Regime(regime).name for regime in motion.regime]
    ['SWINGING', 'TUMBLING']
    >>> abs(motion.tumbling_rate).round(2)
    array([0., 1.])
    """
    return Motion(**_shaped(run, _solver(run).mean_rates(run, verify)))


def check_observables(run: Run, names: Collection[str]) -> None:
    """Raise a ValueError that gives the reason if `observe` cannot compute one of these."""
    if unknown := set(names) - set(_OBSERVABLES):
        choices = ", ".join(_OBSERVABLES)
        raise ValueError(f"{min(unknown)!r} is no observable; choose from {choices}")
    if "tilt_exponent" in names:
        require_two_angles(run.physics, "tilt_exponent")
        require_free_axis(run, "tilt_exponent")


def _with_tilt_exponent(run: Run, results: ResultArrays) -> ResultArrays:
    """Add the tilt exponent. A cell in which it fails, or is sensitive, takes on that status."""
    exponent, status, steps = stability.tilt_exponents(run)
    computed = ~np.isin(results["status"], FAILURES)
    status = np.where(computed & (status != Status.OK), status, results["status"])
    failed = np.isin(status, FAILURES)
    merged = {
        name: np.where(failed, -1 if name == "regime" else np.nan, values)
        for name, values in (results | {"tilt_exponent": exponent}).items()
    }
    return merged | {"status": status, "steps": results["steps"] + steps}


@with_descriptions()
def observe(run: Run, *, only: Collection[str] | None = None) -> Observation:
    """Integrate a run as `mean_rates` does, and add the quantities that experiments report.

    Parameters
    ----------
    {run}
    only : collection of str, optional
        The names of the observables to compute, from the attributes of `Observation`. The others
        are NaN. By default all but `tilt_exponent` are computed. That one needs a spheroid on the
        time clock, in a run without `tilt0`.

    Returns
    -------
    Observation
        The results of `mean_rates`, and the observables.

    Examples
    --------
    This capsule tumbles, and it would not stay in the shear plane if it were free.

    >>> from capsule import ScaledRun, observe
    >>> run = ScaledRun(alpha=0.8, lam=1, chi_inv=1, sigma_final=300, sigma_transient=100)
    >>> seen = observe(run, only=["tumbling_period", "tilt_exponent"])
    >>> print(f"{seen.tumbling_period:.2f} {seen.tilt_exponent:.2f}")
    5.19 0.07
    """
    wanted = set(USUAL_OBSERVABLES if only is None else [only] if isinstance(only, str) else only)
    check_observables(run, wanted)
    results = _solver(run).observe(run, wanted)
    if "tilt_exponent" in wanted:
        results = _with_tilt_exponent(run, results)
    for name in set(_OBSERVABLES) - wanted:
        results[name] = np.full(results["status"].shape, np.nan)
    return Observation(**_shaped(run, results))


def _rows_of_times(run: Run, times: Floats) -> tuple[Floats, np.ndarray]:
    """Check the times, and arrange them as the kernels take them: in rows that end in infinities.

    Also returns the column in which each of the given times is now found.
    """
    ends = run.cells()["duration"][:, None]
    if times.ndim == 1:
        ends = ends.min(keepdims=True)
    elif times.shape[:-1] != run.shape:
        raise ValueError(
            f"times must be one list, or a list for each grid cell of the shape {run.shape}"
        )
    rows = times.reshape(len(ends), times.shape[-1])
    outside = (rows < 0) | (rows > ends * (1 + _TIME_ROUNDING))
    wrong = outside | (rows < np.fmax.accumulate(rows, axis=1))
    if wrong.any():
        end = ends[wrong.any(axis=1)].min()
        raise ValueError(f"times must increase and lie between 0 and the end of the run, {end:g}")
    rows = np.where(np.isnan(rows), np.inf, np.minimum(rows, ends))
    order = np.argsort(rows, axis=1, kind="stable")
    return np.take_along_axis(rows, order, axis=1), np.argsort(order, axis=1)


def replay(run: Run, times: ArrayLike, *, observing: bool = False) -> Trajectory:
    """The very orbit that `mean_rates` follows, or `observe` if `observing`, even in chaos.

    `times` is one increasing list, or has the shape (*run.shape, n) with a list for each grid
    cell. A time that is NaN is passed over, and gives NaN.
    """
    times = np.array(times, dtype=float, ndmin=1)
    rows, columns = _rows_of_times(run, times)
    found = _solver(run).path(run, rows, observing, min(run.tolerance, _PATH_TOLERANCE))

    def shaped(values: Any) -> Any:
        if isinstance(values, dict):
            return {name: shaped(part) for name, part in values.items()}
        index = columns if values.ndim == 2 else columns[:, None]
        return np.take_along_axis(values, index, -1).reshape(run.shape + values.shape[1:])

    return Trajectory(times, **shaped(found))


@with_descriptions()
def trajectory(run: Run, *, points: int = 2001, times: ArrayLike | None = None) -> Trajectory:
    """Integrate a run, and return the orientation of the capsule against time.

    Parameters
    ----------
    {run}
    points : int, default 2001
        Number of evenly spaced times from the start to the end of the run, transient included.
    times : array_like, optional
        Increasing times to use instead, in s, or as τ in a scaled run. With the shape
        ``(*run.shape, n)``, each grid cell has times of its own. A time that is NaN gives NaN.

    Returns
    -------
    Trajectory
        The angles at these times. For a run with `tilt0` it also has the tilt, axis and pole.

    Raises
    ------
    ArithmeticError
        If the integration of a grid cell fails.

    Examples
    --------
    A swinging capsule that starts with a tilt returns to the shear plane.

    >>> from capsule import ScaledRun, trajectory
    >>> run = ScaledRun(alpha=0.5, lam=0.5, chi_inv=0.2, tilt0=0.5, sigma_final=200)
    >>> path = trajectory(run, points=101)
    >>> path.tilt[[0, -1]].round(3)
    array([0.5, 0. ])
    """
    if times is None:
        ends = run.cells()["duration"]
        if ends.max() > ends.min():
            raise ValueError("the cells run for different times; give times that suit them all")
        times = np.linspace(0, ends.min(), points)
    return replay(run.replace(tolerance=min(run.tolerance, _PATH_TOLERANCE)), times, observing=True)
