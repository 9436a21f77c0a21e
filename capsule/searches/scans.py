"""Read a resonance peak off a frequency scan that has already been computed.

The rule is that of the search in `peaks`. Since no further frequency can be tried, each edge is put
half-way between the last sample on the plateau and the first one off it.
"""

from typing import NamedTuple

import numpy as np

from capsule._types import Floats
from capsule.searches import plateaus
from capsule.status import Regime, Status

# A long-time limit has no length. Its rates are turned into the counts of a run of so many turns.
_TURNS_OF_A_LIMIT = 1e5


class Scan(NamedTuple):
    """Results at many frequencies, in any order. Each field has one value for each frequency."""

    frequency: Floats  # in the unit in which the peak is wanted
    omega: Floats  # the scaled frequency
    alpha: Floats
    depth: Floats  # the amplitude of the shear rate over its mean; 0 in scaled units
    sigma_rate: Floats  # the nominal dΣ/dt, in the unit of the mean rates
    sigma_span: Floats  # the nominal advance of Σ after the transient; NaN for a long-time limit
    mean_theta_rate: Floats
    mean_phi_rate: Floats
    tumbling_rate: Floats
    regime: Floats  # not used for a long-time limit
    status: Floats


class ScannedPeak(NamedTuple):
    """The fields of `capsule.Peak` that a scan can give, and the largest error of the width."""

    peak_width: float = np.nan
    peak_centre: float = np.nan
    peak_height: float = np.nan
    peak_width_uncertainty: float = np.nan
    status: int = Status.OK


def _spectrum(scan: Scan, peak: Floats, q: Floats, tracer: bool) -> plateaus.Spectrum:
    """Count the whole turns at each frequency."""
    is_limit = np.isnan(scan.sigma_span)
    span = np.where(is_limit, np.pi * _TURNS_OF_A_LIMIT, scan.sigma_span)
    theta = scan.mean_theta_rate * span / scan.sigma_rate
    phi = scan.mean_phi_rate * span / scan.sigma_rate
    regime = np.select(
        [~is_limit, np.abs(phi) < np.pi / 2, np.abs(theta) < np.pi / 2],
        [scan.regime, Regime.TUMBLING, Regime.SWINGING],
        Regime.INTERMITTENT,
    )
    counted = plateaus.counted_spectrum(
        scan.omega, theta, phi, regime, peak=peak, q=q, clock_advance=None if tracer else span
    )
    return counted._replace(frequency=scan.frequency)


def peak_in_scan(
    scan: Scan, *, peak: Floats, q: Floats, threshold: Floats, tracer: bool
) -> ScannedPeak:
    """Find the plateau at the nominal frequency `peak` = p/q, if both its edges are in the scan.

    `tracer` says whether the scan was made on the tracer clock.
    """
    order = np.argsort(scan.frequency)[: np.isfinite(scan.frequency).sum()]
    if not order.size:
        return ScannedPeak(status=Status.NO_PEAK)
    scan = Scan(*(field[order] for field in scan))
    spectrum = _spectrum(scan, peak, q, tracer)
    ripple = (not tracer) * plateaus.mismatch_ripple(peak, q, scan.alpha, scan.depth)
    found = plateaus.find_plateau(spectrum, q, 1 - threshold, np.fmax.reduce(ripple))
    chaotic = scan.status == Status.SENSITIVE
    if not found or found.first == 0 or found.last + 1 == order.size:
        hidden_by_chaos = chaotic[np.abs(spectrum.mismatch) < 1].any()
        return ScannedPeak(status=Status.SENSITIVE if hidden_by_chaos else Status.NO_PEAK)
    first, last = found.first, found.last
    for neighbour in (first - 1, last + 1):
        if np.isnan(scan.tumbling_rate[neighbour]):
            return ScannedPeak(status=int(scan.status[neighbour]))
    low, high = scan.frequency[first - 1 : first + 1], scan.frequency[last : last + 2]
    centre = (low.mean() + high.mean()) / 2
    middle = np.argmin(np.abs(scan.frequency - centre))
    status = Status.IN_PIECES if found.pieces > 1 else Status.OK
    if chaotic[middle] or (found.pieces > 1 and chaotic[[first, last]].any()):
        status = Status.SENSITIVE
    uncertainty = (np.ptp(low) + np.ptp(high)) / 2
    height = scan.tumbling_rate[middle]
    return ScannedPeak(high.mean() - low.mean(), centre, height, uncertainty, status)
