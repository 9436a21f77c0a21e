"""Tumbling rates from counting the junctions whose mean slope is positive."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from capsule._types import Floats
from capsule.theory._arrays import flattened
from capsule.theory._series import Series, Wave
from capsule.theory.junction import mean_slope
from capsule.waveform import HARMONIC, Waveform

# Mean slopes are evaluated in tiles of cells × junctions that fit the processor's cache.
_TILE_CELLS = 256
_TILE_SIZE = 2**15
# A run that ends this close to a junction, in units of π, ends on it: rounding must not decide.
_ON_JUNCTION = 1e-9


class JunctionCount(NamedTuple):
    """The share of junctions that tumble, their number, and the smallest |ρ̄ₖ| among them.

    A small `margin` means that a small error in the theory could change the count. `rate` and
    `margin` are NaN where no junction is passed or a parameter is not finite.
    """

    rate: Floats
    junctions: NDArray[np.int64]
    margin: Floats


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
    waveform: Wave = HARMONIC,
) -> JunctionCount:
    """The tumbling rate of a finite run: sigma_transient ≤ kπ − sigma_start < sigma_final.

    The flip follows its junction, so one at the very start counts and one at the very end
    does not.
    """
    series = Series.of(waveform)
    shape, (start, transient, final, *values) = flattened(
        sigma_start, sigma_transient, sigma_final, lam, rho0, rho1, omega, phase0
    )
    forcing = dict(zip(("lam", "rho0", "rho1", "omega", "phase0"), values, strict=True))
    with np.errstate(invalid="ignore"):
        first = np.ceil((start + transient) / np.pi - _ON_JUNCTION)
        passed = np.ceil((start + final) / np.pi - _ON_JUNCTION) - first
        slope = mean_slope(first, **forcing, waveform=waveform)
    junctions = np.where(np.isfinite(passed) & (passed > 0), passed, 0).astype(np.int64)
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
    """The infinite-time tumbling rate at ω̃ = p/q, where the mean slopes repeat after q junctions.

    Counting them gives the paper's floor-and-ceiling formula, and holds as well for any waveform,
    a negative amplitude or a fraction not in lowest terms.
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
    """Groups of cells, each with a range of junction offsets, that together cover every run."""
    # Runs of similar length share a tile, so little of it is padding.
    cells = cells[np.argsort(junctions[cells])]
    for start in range(0, cells.size, _TILE_CELLS):
        group, done = cells[start : start + _TILE_CELLS], 0
        while group.size:
            stop = min(done + _TILE_SIZE // group.size, junctions[group[-1]])
            yield group, np.arange(done, stop)
            group, done = group[junctions[group] > stop], stop
