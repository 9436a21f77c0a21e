"""The statistics of a fit, for errors that are independent and normally distributed."""

from typing import NamedTuple

import numpy as np

from sweeps.fitting.objective import Objective, Point

# The rise of χ² above its minimum at the ends of a 68% and a 95% interval. These are the quantiles
# of the χ² distribution with one degree of freedom.
RISE_68, RISE_95 = 1.0, 3.841458820694124
REJECTION_LEVEL = 0.01  # a model does not fit if its p-value is lower
_SIGNIFICANT_DEVIATIONS = 3  # independent residuals exceed this in one track out of 700


def p_value(chi_square: float, degrees_of_freedom: int) -> float | None:
    """Return the chance of so large a χ² if the model is right, or None if there is no test."""
    from scipy.special import chdtrc  # slow to import

    return float(chdtrc(degrees_of_freedom, chi_square)) if degrees_of_freedom > 0 else None


def covariance(point: Point) -> np.ndarray:
    """Return the covariance of the positions, from the curvature of χ² at a minimum.

    The variance along a direction in which χ² is flat is 1, the square of a whole range.
    """
    _, slopes, axes = np.linalg.svd(point.jacobian)
    return axes.T / (slopes**2 + 1) @ axes


class FrameCorrelation(NamedTuple):
    """The correlation between the residuals of successive frames of a track."""

    coefficient: float
    significant: bool

    @property
    def widening(self) -> float:
        """The factor by which intervals are too narrow, if the correlation decays exponentially."""
        return float(np.sqrt((1 + self.coefficient) / (1 - self.coefficient)))


def frame_correlation(objective: Objective, point: Point) -> FrameCorrelation:
    """Compute the lag-1 autocorrelation of a track's residuals, and test whether it is positive."""
    (residuals,), _ = objective.residuals(point.position[None], np.array([point.case]))
    total = residuals @ residuals
    # Residuals far below the stated noise, as for synthetic data without any, are rounding errors.
    if not total > 1e-6 * residuals.size:
        return FrameCorrelation(0.0, False)
    coefficient = float(residuals[1:] @ residuals[:-1] / total)
    return FrameCorrelation(
        coefficient, coefficient * residuals.size**0.5 > _SIGNIFICANT_DEVIATIONS
    )
