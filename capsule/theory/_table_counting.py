"""Count the junctions that tumble when the shear rate is given as a table.

A nearly round capsule in shear flow either tumbles or swings each time its angle Σ, which advances
with the flow, passes a multiple of π. That moment is called a junction. χ⁻¹ is the inverse
capillary number, which is inversely proportional to the shear rate. The slope is its distance from
the boundary between the two motions, in units of λ/2. α is the eccentricity and λ the shifted
viscosity contrast. See docs/theory.md.

A junction tumbles if the Gaussian mean of χ⁻¹ over Σ exceeds the steady boundary. Since χ⁻¹ dΣ is
proportional to dt, integrating by parts turns that mean into the first moment of the time t(Σ).
That function is smooth enough for the trapezoidal rule, however rough the table is.
"""

import numpy as np

from capsule import scaling
from capsule._types import Booleans, Floats
from capsule.history import ShearTable
from capsule.theory import _validity
from capsule.theory._arc_counting import MAX_JUNCTIONS
from capsule.theory._slope_forcing import sigma_at_start
from capsule.theory.counting import junctions_passed
from capsule.theory.steady import steady_boundary

# The trapezoidal rule for a standard normal distribution, out to six standard deviations.
_NODES = np.linspace(-6, 6, 49)
_WEIGHTS = np.exp(-(_NODES**2) / 2) * (_NODES[1] - _NODES[0]) / np.sqrt(2 * np.pi)
_QUADRATURE_MARGIN = 1e-6  # well above its relative error
_JUNCTIONS_AT_A_TIME = 1024  # so that their nodes stay in the processor's cache
_SLOPES_AT_A_TIME = 2**18  # more than any one countable run has junctions


def count_under_table(cells: np.ndarray, table: ShearTable) -> tuple[Floats, Booleans]:
    """Return the tumbling rate of each of `run.cells()`, and where the theory applies.

    All shear rates in the table must be positive.
    """
    alpha, lam = cells["alpha"], cells["lam"]
    start = sigma_at_start(cells)
    transient, final = (table.strain(cells[name]) / 2 for name in ("transient", "duration"))
    first, junctions = junctions_passed(start, transient, final)
    countable = (junctions > 0) & (junctions < MAX_JUNCTIONS / _NODES.size)
    nearly_round = _validity.nearly_round(alpha, lam)
    rate = np.full(cells.size, np.nan)
    applies = np.zeros(cells.size, bool)

    # If χ⁻¹ stays on one side of the boundary, the rate is known without any mean.
    elastic_rate = cells["elastic"] / cells["table_gain"]
    tumbles = elastic_rate / table.rate.max() > steady_boundary(lam) + _QUADRATURE_MARGIN
    swings = elastic_rate / table.rate.min() < steady_boundary(lam) - _QUADRATURE_MARGIN
    one_sided = countable & (tumbles | swings) & ~nearly_round
    rate[one_sided] = tumbles[one_sided]

    # Cells that differ only in their elasticity share the moments, so they are taken together.
    index = np.flatnonzero(countable & ~one_sided)
    keys = np.column_stack([lam, start, first, junctions])[index]
    order = np.lexsort(keys.T)
    changes = np.flatnonzero(np.diff(keys[order], axis=0).any(axis=1)) + 1
    for group in np.split(index[order], changes) if index.size else ():
        i = group[0]
        centres = (first[i] + np.arange(junctions[i])) * np.pi - start[i]
        moments = _time_moments(table, centres, lam[i])
        for part in np.array_split(group, -(-group.size * centres.size // _SLOPES_AT_A_TIME)):
            rate[part], applies[part] = _count(cells[part], final[part], moments)
    return rate, applies & nearly_round & (junctions >= _validity.MIN_JUNCTIONS)


def _count(cells: np.ndarray, sigma_final: Floats, moments: Floats) -> tuple[Floats, Booleans]:
    """Return the rate of cells that share their `_time_moments`, and where it is not in doubt."""
    alpha, lam, elastic = (cells[name][:, None] for name in ("alpha", "lam", "elastic"))
    width = np.sqrt(lam) / 2
    per_moment = lam * elastic / width
    slope = scaling.to_slopes(lam=lam, chi_inv=per_moment * moments[0]).rho0
    steepest = np.abs(2 / lam * per_moment / width * np.abs(moments[1]).max())  # of the slope, by Σ
    error = _validity.slope_error(alpha, lam, np.ptp(slope, axis=1, keepdims=True) / 2)
    error += _validity.clock_drift(alpha, lam, sigma_final[:, None]) * steepest
    doubtful_share = np.mean(np.abs(slope) < error, axis=1)
    return np.mean(slope > 0, axis=1), doubtful_share <= _validity.MAX_DOUBTFUL_SHARE


def _time_moments(table: ShearTable, centres: Floats, lam: float) -> Floats:
    """Return the Gaussian means of z·t and of (z² − 1)·t, for Σ = centre + width·z, as two rows."""
    width = np.sqrt(lam) / 2  # the standard deviation of the junction's Gaussian, in Σ
    moments = np.empty((2, centres.size))
    for first in range(0, centres.size, _JUNCTIONS_AT_A_TIME):
        part = slice(first, first + _JUNCTIONS_AT_A_TIME)
        time = table.elapsed(2 * (centres[part, None] + width * _NODES))
        time -= time[:, [_NODES.size // 2]]
        moments[0, part] = (time * _NODES * _WEIGHTS).sum(axis=1)
        moments[1, part] = (time * (_NODES**2 - 1) * _WEIGHTS).sum(axis=1)
    return moments
