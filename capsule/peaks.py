"""Find a resonance peak of the tumbling rate, and bracket its edges."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike, NDArray

from capsule._search import Booleans, Indices, Probe, bisect
from capsule._types import Floats
from capsule.runs import PhysicalRun, Run, ScaledRun
from capsule.scaling import physical_frequency
from capsule.status import Status

DEFAULT_THRESHOLD = 0.999
MAX_DENOMINATOR = 100
TYPICAL_INTEGRATIONS = 40

_RESOLUTION = 2e-4  # of an edge, relative to the width
_LOCKED = 0.02  # radians of forcing phase slipped in the whole run
_MAX_ROUNDS = 40
_REACH = 0.45  # how far an edge may lie from the peak, relative to the spacing 1/q


@dataclass(frozen=True)
class Peak:
    """Width and centre in ω̃, or in Hz for a physical run, and the tumbling rate at the centre."""

    peak_width: Floats
    peak_centre: Floats
    peak_height: Floats
    integrations: Floats
    status: NDArray[np.uint8]


def denominators(peak: ArrayLike) -> Floats:
    """q of each nominal frequency p/q."""
    values, inverse = np.unique(np.asarray(peak, dtype=float), return_inverse=True)
    ratios = [Fraction(value).limit_denominator(MAX_DENOMINATOR) for value in values]
    for value, ratio in zip(values, ratios, strict=True):
        if value <= 0 or abs(value - ratio) > 1e-9:
            raise ValueError(
                f"peak = {value:g} is no positive fraction p/q with q up to {MAX_DENOMINATOR}; "
                'write it as one, such as "1/3"'
            )
    return np.array([ratio.denominator for ratio in ratios], dtype=float)[inverse]


def _on_plateau(rate: Floats, height: Floats, q: Floats, threshold: Floats) -> Booleans:
    """Whether `rate` belongs to the peak or dip at p/q, inside which it is `height`."""
    slack = 1 - threshold
    integer = np.where(height > 0.5, rate > threshold, rate < slack)
    return np.where(q == 1, integer, np.abs(rate - height) < slack)


def _locate(probe: Probe, peak: Floats, sigma_rate: Floats, span: Floats) -> Floats:
    """The frequency at which the forcing keeps step with the capsule's own Σ.

    Σ drifts against the time clock, which moves the peak by many of its widths, so the rate gives
    no hint where to look. The phase that slips between forcing and Σ does: it grows steadily with
    frequency and vanishes inside the peak.
    """
    omega, stride = peak.copy(), np.ones_like(peak)
    below, above = np.full_like(peak, np.nan), np.full_like(peak, np.nan)
    going = np.arange(peak.size)
    for _ in range(_MAX_ROUNDS):
        motion = probe(going, omega[going])
        speed = np.abs(motion.mean_theta_rate + motion.mean_phi_rate) / sigma_rate[going]
        excess = omega[going] - peak[going] * speed
        slipping = np.abs(excess) * span[going] > _LOCKED
        going, excess = going[slipping], excess[slipping]
        if not going.size:
            break
        below[going] = np.where(excess < 0, omega[going], below[going])
        above[going] = np.where(excess > 0, omega[going], above[going])
        # Where the capsule follows the forcing the slip hardly responds, hence the growing stride.
        trial = np.maximum(omega[going] - stride[going] * excess, omega[going] / 2)
        stride[going] *= 1.5
        outside = (trial <= below[going]) | (trial >= above[going])
        omega[going] = np.where(outside, (below[going] + above[going]) / 2, trial)
    return omega


def find_peak(run: Run, *, peak: ArrayLike = 1.0, threshold: ArrayLike = DEFAULT_THRESHOLD) -> Peak:
    """Measure the peak or dip of each cell that belongs to the nominal frequency ω̃ = `peak`.

    Its width is that of the interval in which the tumbling rate stays above `threshold`; for a dip,
    below 1 − `threshold`; and at p/q, within 1 − `threshold` of its height. The run's own frequency
    is ignored.
    """
    if run.table is not None:
        raise ValueError("a peak is found by varying the frequency, which a shear table lacks")
    shape = np.broadcast_shapes(run.shape, np.shape(peak), np.shape(threshold))
    peak, threshold = (np.broadcast_to(v, shape).astype(float).ravel() for v in (peak, threshold))
    if not np.all((threshold > 0.5) & (threshold < 1)):
        raise ValueError("threshold must lie between 0.5 and 1")
    q = denominators(peak)
    run = run.at_omega(peak.reshape(shape)).take()
    cells = run.cells()
    sigma_rate = cells["lam"] * np.abs(cells["shear"])
    if not np.all(sigma_rate > 0):
        raise ValueError("peaks lie at multiples of the mean shear rate, so it must not be 0")
    span = sigma_rate * cells["duration"]

    whole = Probe(run.replace(**{run.SPAN[1]: 0.0}), lambda cell, omega: cell.at_omega(omega))
    in_step = isinstance(run, ScaledRun) and run.clock == "tracer"
    seed = peak if in_step else _locate(whole, peak, sigma_rate, span)
    probe = Probe(run, lambda cell, omega: cell.at_omega(omega))
    height = probe(np.arange(peak.size), seed).tumbling_rate

    # Search i is for the lower edge of cell i, and search n + i for its upper edge.
    owner, side = np.tile(np.arange(peak.size), 2), np.repeat([-1.0, 1.0], peak.size)

    def inside(search: Indices, distance: Floats) -> Booleans:
        i = owner[search]
        rate = probe(i, seed[i] + side[search] * distance).tumbling_rate
        return _on_plateau(rate, height[i], q[i], threshold[i])

    reach = (_REACH * np.minimum(1 / q, seed))[owner]
    inner, outer = np.zeros(owner.size), np.full(owner.size, np.nan)
    trial = np.minimum((np.pi / (8 * q * span))[owner], reach)
    going = np.flatnonzero(_on_plateau(height, height, q, threshold)[owner])
    while going.size:
        within = inside(going, trial[going])
        outer[going[~within]] = trial[going[~within]]
        going = going[within & (trial[going] < reach[going])]
        inner[going], trial[going] = trial[going], np.minimum(2 * trial[going], reach[going])

    def both(distance: Floats) -> Floats:
        return distance[: peak.size] + distance[peak.size :]

    outer[np.isnan(both(outer))[owner]] = np.nan
    edges = bisect(inside, inner, outer, lambda a, b: _RESOLUTION * both(np.minimum(a, b))[owner])
    width, centre = both(edges), seed + both(side * edges) / 2
    found = np.flatnonzero(np.isfinite(width))
    top = np.full_like(width, np.nan)
    top[found] = probe(found, centre[found]).tumbling_rate

    status = np.maximum(whole.status, probe.status)
    status[(status == Status.OK) & np.isnan(width)] = Status.NO_PEAK
    if isinstance(run, PhysicalRun):
        width, centre = (physical_frequency(v, np.abs(run.shear_rate)) for v in (width, centre))
    values = [np.where(status == Status.OK, v, np.nan) for v in (width, centre, top)]
    values += [whole.integrations + probe.integrations, status]
    return Peak(*(value.reshape(shape)[()] for value in values))
