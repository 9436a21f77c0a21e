"""Tumbling rates by counting junctions.

The flip at junction k, where Σ = kπ, is a tumble if the mean slope ρ̄ₖ, a Gaussian average of ρ, is
positive. The tumbling rate of a run is the share of tumbles. ω̃ is the angular frequency of the
forcing over the mean shear rate. See docs/theory.md.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from capsule._docstrings import with_descriptions
from capsule._types import Floats
from capsule.theory._arrays import MODULATION, THEORY, flattened
from capsule.theory._series import FourierSeries, WaveformOrSeries
from capsule.theory.junction import mean_slope
from capsule.waveform import HARMONIC, Waveform

# Mean slopes are evaluated in tiles of cells × junctions that fit the processor's cache.
_TILE_CELLS = 256
_TILE_SIZE = 2**15
# A run that ends this close to a junction, in units of π, is taken to end exactly on it.
_ON_JUNCTION = 1e-9


class JunctionCount(NamedTuple):
    """The result of `junction_count`.

    Attributes
    ----------
    rate : ndarray
        The share of the junctions at which the capsule tumbles. It is NaN if no junction is passed
        or a parameter is not finite.
    junctions : ndarray of int
        The number of junctions that are passed after the transient.
    margin : ndarray
        The smallest size of a mean slope among them, or NaN where `rate` is. If it is small, a
        small error of the theory could change the count.
    """

    rate: Floats
    junctions: NDArray[np.int64]
    margin: Floats


def junctions_passed(
    start: Floats, transient: Floats, final: Floats
) -> tuple[Floats, NDArray[np.int64]]:
    """Return the number k of the first junction after the transient, and how many are passed.

    Σ begins at `start`. The transient and the run end when it has advanced by the given amounts.
    """
    with np.errstate(invalid="ignore"):
        first = np.ceil((start + transient) / np.pi - _ON_JUNCTION)
        passed = np.ceil((start + final) / np.pi - _ON_JUNCTION) - first
    return first, np.where(np.isfinite(passed) & (passed > 0), passed, 0).astype(np.int64)


@with_descriptions(THEORY)
def junction_count(
    *,
    lam: ArrayLike,
    rho0: ArrayLike,
    rho1: ArrayLike = 0.0,
    omega: ArrayLike = 0.0,
    phase0: ArrayLike = 0.0,
    sigma_final: ArrayLike,
    sigma_transient: ArrayLike = 0.0,
    sigma_start: ArrayLike = -np.pi / 2,
    waveform: WaveformOrSeries = HARMONIC,
) -> JunctionCount:
    """Predict the tumbling rate of a finite run by counting the junctions that tumble.

    Junction k counts if sigma_transient ≤ kπ − sigma_start < sigma_final. The flip follows its
    junction, so a junction at the very start counts, and one at the very end does not.

    Parameters
    ----------
    {lam}
    {rho0}
    {rho1}
    {omega}
    {phase0}
    {sigma_final}
    {sigma_transient}
    {sigma_start}
    {waveform}

    Returns
    -------
    JunctionCount
        The rate, the number of junctions, and the smallest size of a mean slope.
    """
    series = FourierSeries.of(waveform)
    shape, (start, transient, final, *values) = flattened(
        sigma_start, sigma_transient, sigma_final, lam, rho0, rho1, omega, phase0
    )
    forcing = dict(zip(("lam", "rho0", "rho1", "omega", "phase0"), values, strict=True))
    first, junctions = junctions_passed(start, transient, final)
    with np.errstate(invalid="ignore"):
        slope = mean_slope(first, **forcing, waveform=waveform)
    defined = (junctions > 0) & np.isfinite(slope)

    # In steady shear and at integer frequencies the first junction stands for all of them.
    varying = defined & (forcing["rho1"] != 0) & (forcing["omega"] != np.round(forcing["omega"]))
    tumbles = np.where(~varying & (slope > 0), junctions, 0)
    margin = np.where(defined, np.abs(slope), np.nan)
    for cells, offsets in _tiles(np.flatnonzero(varying), junctions):
        last = junctions[cells, None] - 1
        # A run that ends inside the tile repeats its last junction, which leaves the margin alone.
        k = first[cells, None] + np.minimum(offsets, last)
        tile = {name: value[cells, None] for name, value in forcing.items()}
        slopes = mean_slope(k, **tile, waveform=series.take(cells[:, None]))
        tumbles[cells] += np.count_nonzero((slopes > 0) & (offsets <= last), axis=1)
        margin[cells] = np.minimum(margin[cells], np.abs(slopes).min(axis=1))

    rate = tumbles / np.where(defined, junctions, np.nan)
    return JunctionCount(
        rate.reshape(shape)[()], junctions.reshape(shape)[()], margin.reshape(shape)[()]
    )


@with_descriptions(THEORY, MODULATION)
def rational_rate(
    p: ArrayLike,
    q: ArrayLike,
    *,
    lam: ArrayLike,
    rho0: ArrayLike,
    rho1: ArrayLike,
    phase0: ArrayLike = 0.0,
    waveform: Waveform = HARMONIC,
) -> Floats:
    """Predict the tumbling rate in infinite time at the rational frequency ω̃ = p/q.

    There the mean slopes repeat after q junctions. Counting those gives the paper's formula with
    floors and ceilings. It also holds for any waveform, for a negative amplitude, and for a
    fraction that is not in lowest terms.

    Parameters
    ----------
    p : array_like of int
        Numerator of the scaled frequency.
    q : array_like of int
        Its denominator, at least 1.
    {lam}
    {rho0}
    {rho1}
    {phase0}
    {waveform}

    Returns
    -------
    ndarray
        The tumbling rate, a multiple of 1/q.
    """
    p, q = np.asarray(p), np.asarray(q)
    if np.any(p != np.round(p)) or np.any(q != np.round(q)) or np.any(q < 1):
        raise ValueError("p and q must be integers, with q at least 1")
    return junction_count(
        lam=lam,
        rho0=rho0,
        rho1=rho1,
        omega=p / q,
        phase0=phase0,
        sigma_final=q * np.pi,
        waveform=waveform,
    ).rate


def _tiles(
    cells: NDArray[np.intp], junctions: NDArray[np.int64]
) -> Iterator[tuple[NDArray[np.intp], NDArray[np.int64]]]:
    """Yield groups of cells, each with a range of junction offsets, that cover every run."""
    # Runs of similar length share a tile, so little of it is padding.
    cells = cells[np.argsort(junctions[cells])]
    for start in range(0, cells.size, _TILE_CELLS):
        group = cells[start : start + _TILE_CELLS]
        done = 0
        while group.size:
            stop = min(done + _TILE_SIZE // group.size, junctions[group[-1]])
            yield group, np.arange(done, stop)
            group = group[junctions[group] > stop]
            done = stop
