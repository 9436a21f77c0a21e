"""Find a resonance peak of the tumbling rate, and bracket its edges."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike, NDArray

from capsule._types import Booleans, Floats, Indices
from capsule.motion.rates import Motion, mean_rates
from capsule.runs import PhysicalRun, Run
from capsule.scaling import physical_frequency
from capsule.searches.spectra import Spectra, at_omega
from capsule.searches.trials import Probe, Solver
from capsule.status import Status

DEFAULT_THRESHOLD = 0.999
MAX_DENOMINATOR = 100
TYPICAL_INTEGRATIONS = 70

_LOCKED = 0.05  # radians of forcing phase slipped in the whole run
_JUMP = 0.4  # radians, likewise: a bracket this narrow holds a jump of the slip, and no zero
_MAX_ROUNDS, _MAX_LOOKS = 40, 3
# Places in widths from the lower edge: a first look for further pieces, and a close one.
_GLANCE = np.array([-0.7, 1.7])
_CLOSE_LOOK = np.linspace(-1, 2, 121)[:-1] + 0.0125
# Verified orbits that must bear the edges out, and those that follow if one of them is sensitive.
_WITNESSES = np.array([0.5, -0.01, 0.01, 0.99, 1.01])
_MORE_WITNESSES = np.array([-0.05, -0.03, -0.02, 0.02, 0.03, 0.05])  # from that edge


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


def _locate(probe: Probe, peak: Floats, sigma_rate: Floats, span: Floats) -> Floats:
    """The frequency at which the forcing keeps step with the capsule's own Σ.

    Σ drifts against the time clock, which moves the peak by many of its widths, so the rate gives
    no hint where to look. The phase that slips between forcing and Σ does: it grows with frequency,
    and vanishes inside the peak or jumps through zero at its edge.
    """
    omega, stride = peak.copy(), np.ones_like(peak)
    below, above = np.full_like(peak, np.nan), np.full_like(peak, np.nan)
    going = np.arange(peak.size)
    for _ in range(_MAX_ROUNDS):
        motion = probe(going, omega[going])
        speed = np.abs(motion.mean_theta_rate + motion.mean_phi_rate) / sigma_rate[going]
        excess = omega[going] - peak[going] * speed
        slipping = np.abs(excess) * span[going] > _LOCKED
        slipping &= ~((above - below)[going] * span[going] < _JUMP)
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


def _explore(search: Spectra, seed: Floats) -> None:
    """Bracket the plateaus, with as many samples as it takes to see whether they are whole."""
    # A transient hides part of the slip, and at a fraction the level is close to the background.
    intricate = (search.q > 1) | (search.cells["transient"] > 0)
    search.march(seed, np.where(intricate, 1.0, 0.25))
    search.bracket(np.flatnonzero(~intricate))
    unseen = np.flatnonzero(~search.found)
    search.survey(unseen)
    search.bracket(unseen)
    plain = np.flatnonzero(search.found & ~intricate)
    search.scan(plain, search.low, search.high, _GLANCE)
    doubtful = search.found & intricate | search.ragged(plain)
    # A gap makes the plateau narrower, and the close look must then be closer still.
    for _ in range(_MAX_LOOKS):
        cells, width = np.flatnonzero(doubtful), search.high - search.low
        search.scan(cells, search.low, search.high, _CLOSE_LOOK)
        search.bracket(cells)
        doubtful &= np.abs((search.high - search.low) / width - 1) > 0.1


def _examine(search: Spectra, seed: Floats) -> tuple[Floats, NDArray[np.integer]]:
    """The rate at each centre, and what verified orbits say of the search.

    Chaos at an edge need not blur it, since a chaotic orbit may still tumble at every junction. So
    there a sensitive witness counts only if it, or one near it, falls on the wrong side.
    """
    found = search.found
    # Without a plateau the witnesses stand beside the seed, which may itself be a watershed.
    beside = np.minimum(search.unit, seed) / 4
    low = np.where(found, search.low, seed - beside)
    width = np.where(found, search.high - search.low, 3 * beside)

    def call(cells: Indices, places: Floats) -> tuple[Motion, Booleans, Booleans]:
        omega = np.abs(low[cells] + width[cells] * places).ravel()
        owner = np.tile(cells, len(places))
        motion = search.probe(owner, omega, verify=True)
        inside = search.holds(owner, search.count(owner, omega, motion)).reshape(len(places), -1)
        wrong = inside != ((places > 0) & (places < 1))
        return motion, (motion.status == Status.SENSITIVE).reshape(wrong.shape), wrong

    motion, sensitive, wrong = call(np.arange(seed.size), _WITNESSES[:, None])
    chaotic = np.where(found, sensitive[0] | (sensitive & wrong).any(axis=0), sensitive.any(axis=0))
    broken = wrong.any(axis=0) | (search.pieces > 1)
    edge, suspects = np.nonzero(sensitive[1:].reshape(2, 2, -1).any(axis=1) & ~chaotic)
    if suspects.size:
        _, sensitive, wrong = call(suspects, edge + _MORE_WITNESSES[:, None])
        chaotic[suspects[(sensitive & wrong).any(axis=0)]] = True
        broken[suspects[wrong.any(axis=0)]] = True
    remarks = [Status.SENSITIVE, Status.NO_PEAK, Status.IN_PIECES]
    return motion.tumbling_rate[: seed.size], np.select(
        [chaotic, ~found, broken], remarks, Status.OK
    )


def find_peak(run: Run, *, peak: ArrayLike = 1.0, threshold: ArrayLike = DEFAULT_THRESHOLD) -> Peak:
    """Measure the peak or dip of each cell that belongs to the nominal frequency ω̃ = `peak`.

    Its width is that of the interval in which the share of tumbles among the whole turns stays
    above `threshold`; for a dip, below 1 − `threshold`; and at p/q, within 1 − `threshold` of its
    value on the plateau. The run's own frequency is ignored.
    """
    return search_peak(run, peak, threshold, mean_rates)


def search_peak(run: Run, peak: ArrayLike, threshold: ArrayLike, solve: Solver) -> Peak:
    """`find_peak`, with the motion taken from `solve`."""
    if run.table is not None:
        raise ValueError("a peak is found by varying the frequency, which a shear table lacks")
    shape = np.broadcast_shapes(run.shape, np.shape(peak), np.shape(threshold))
    peak, threshold = (np.broadcast_to(v, shape).astype(float).ravel() for v in (peak, threshold))
    if not np.all((threshold > 0.5) & (threshold < 1)):
        raise ValueError("threshold must lie between 0.5 and 1")
    q = denominators(peak)
    run = run.at_omega(peak.reshape(shape)).take()
    search = Spectra(run, peak, q, 1 - threshold, solve)
    whole = Probe(run.replace(**{run.SPAN[1]: 0.0}), at_omega, solve)
    span = search.sigma_rate * search.cells["duration"]
    seed = peak if search.tracer else _locate(whole, peak, search.sigma_rate, span)
    _explore(search, seed)
    top, remark = _examine(search, seed)
    probe, width, centre = search.probe, search.high - search.low, (search.low + search.high) / 2
    if isinstance(run, PhysicalRun):
        width, centre = (physical_frequency(v, np.abs(run.shear_rate)) for v in (width, centre))
    known = search.found & ~probe.failed & ~whole.failed
    values = [np.where(known, v, np.nan) for v in (width, centre, top)]
    values += [whole.integrations + probe.integrations, whole.status(probe.status(remark))]
    return Peak(*(value.reshape(shape)[()] for value in values))
