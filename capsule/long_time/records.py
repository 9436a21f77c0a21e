"""The record that holds what is known of one grid cell's long-time limit while it is computed."""

import numpy as np
from numpy.typing import ArrayLike

from capsule._types import Booleans, Floats, Indices
from capsule.status import Orbit, Status

ACCURACY = 1e-6  # to which a rate must be known before an orbit counts as settled

# All fields but the last two are those of `LongTime`, which describes them.
LIMIT = np.dtype(
    [
        ("tumbling_rate", "f8"),
        ("mean_theta_rate", "f8"),
        ("mean_phi_rate", "f8"),
        ("error_estimate", "f8"),
        ("orbit", "i1"),
        ("period", "f8"),
        ("tumbles", "f8"),
        ("swings", "f8"),
        ("lyapunov_exponent", "f8"),
        ("turns", "f8"),
        ("steps", "f8"),
        ("status", "u1"),
        ("log_amplification", "f8"),  # of the most that any small displacement has grown
        ("roughness", "f8"),  # a quick estimate of the error of the means; see `means.roughness`
    ]
)

LimitValues = dict[str, ArrayLike]  # some of those fields, for some grid cells


def blank_limits(size: int) -> np.ndarray:
    """Return records for so many grid cells, of which nothing is known yet."""
    limits = np.zeros(size, LIMIT)
    for name in LIMIT.names or ():
        limits[name] = {"orbit": -1, "status": Status.OK, "steps": 0}.get(name, np.nan)
    return limits


def write(limits: np.ndarray, rows: Indices, values: LimitValues) -> None:
    """Put `values` into the records at `rows`."""
    for name, value in values.items():
        limits[name][rows] = value


def is_settled(limits: np.ndarray) -> Booleans:
    """Return where the orbit is known to be periodic or quasi-periodic."""
    return np.isin(limits["orbit"], (Orbit.PERIODIC, Orbit.QUASI_PERIODIC))


def tumbling_rate(theta: Floats, phi: Floats, rotates: Booleans) -> Floats:
    """Return Δθ/(Δθ + Δφ), or NaN where there is no net rotation. Adding 0.0 turns −0 into 0."""
    return theta / np.where(rotates & (theta + phi != 0), theta + phi, np.nan) + 0.0
