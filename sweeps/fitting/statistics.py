"""The statistics of a fit: outliers, the size of the noise, and whether the model fits.

The errors are taken to be independent and normally distributed, apart from a few outliers.
"""

from typing import NamedTuple

import numpy as np

from sweeps.fitting.objective import Objective, Point
from sweeps.measures.residuals import LEAST_NOISE, MEDIAN_DEVIATION, Readings, wrapped

# The rise of χ² above its minimum at the ends of a 68% and a 95% interval. These are the quantiles
# of the χ² distribution with one degree of freedom.
RISE_68, RISE_95 = 1.0, 3.841458820694124
REJECTION_LEVEL = 0.01  # a model does not fit if its p-value is lower
_SIGNIFICANT_DEVIATIONS = 3  # independent residuals exceed this in one track out of 700
# The level of each further test of the model. Several are made, and together they should reject
# fewer good fits than the test of χ² does.
_STRICT_LEVEL = 0.001
_LAGS = 10  # frames, up to which the correlation of the residuals is tested
_HARMLESS_CORRELATION = 0.05  # which a very long track can detect, but which changes no interval
_FALSE_OUTLIERS = 0.002  # their expected share of all outliers, and the chance of one in clean data
LEAST_FREEDOM = 12  # With fewer degrees of freedom, neither outliers nor correlations can be told.
_MOST_OUTLIERS = {True: 0.2, False: 0.1}  # as a share of the readings of tracks, and of a table
_LARGEST_NOISE = np.radians(15)  # An angle that scatters more than this has not been explained.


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


def correlations(point: Point) -> np.ndarray:
    """Return the matrix of correlation coefficients, which does not depend on the swept ranges."""
    lengths = np.linalg.norm(point.jacobian, axis=0)
    _, slopes, axes = np.linalg.svd(point.jacobian / np.where(lengths > 0, lengths, 1))
    matrix = axes.T / (slopes**2 + 1e-12) @ axes  # a flat direction gives a correlation of ±1
    deviations = np.sqrt(matrix.diagonal())
    return ((matrix + matrix.T) / 2 / np.outer(deviations, deviations)).clip(-1, 1)


def _outliers(residuals: np.ndarray, freedom: float, least_scatter: float) -> np.ndarray:
    """Mark the residuals that are too large for the scatter of the others.

    The limit is that of Benjamini and Hochberg, so it falls as more outliers are found. The scatter
    is first taken from the median, and then from the residuals that are not marked.
    """
    from scipy.special import stdtr  # slow to import

    sizes = np.abs(residuals)
    ordered = np.sort(sizes)[::-1]
    allowed = _FALSE_OUTLIERS * np.arange(1, sizes.size + 1) / sizes.size
    scatter, count = np.median(sizes) / MEDIAN_DEVIATION, 0
    for _ in range(4 if freedom >= LEAST_FREEDOM else 0):
        left = max(freedom - count, 1)
        chances = 2 * stdtr(left, -ordered[: sizes.size // 2] / max(scatter, least_scatter))
        count = np.flatnonzero(chances < allowed[: chances.size]).max(initial=-1) + 1
        scatter = np.sqrt((ordered[count:] ** 2).sum() / max(freedom - count, 1))
    return sizes > ordered[count]


def _are_isolated(table: Readings, outliers: np.ndarray) -> bool:
    """Tell whether each outlier of a table lies between two good readings of its quantity.

    One at an end of the range of conditions may just as well show where the model begins to fail.
    """
    order = np.lexsort([*(v[table.row] for v in table.conditions.values()), table.quantity])
    good, alike = ~outliers[order], np.diff(table.quantity[order]) == 0
    flanked = np.append(False, good[:-1] & alike) & np.append(good[1:] & alike, False)
    return bool((good | flanked).all() and outliers.mean() <= _MOST_OUTLIERS[False])


def _pattern(tracks: Readings, residuals: np.ndarray, outliers: np.ndarray) -> str | None:
    """Say how the outliers of tracks differ from occasional slips of a tracker, if they do."""
    from scipy.special import ndtr, pdtrc  # slow to import

    count = outliers.sum()
    if outliers.mean() > _MOST_OUTLIERS[True]:
        return "are too many to be accidents"
    pairs = (outliers[1:] & outliers[:-1]).sum()
    if pairs > 1 and pdtrc(pairs - 1, count * (count - 1) / outliers.size) < _STRICT_LEVEL:
        return "come in runs of successive frames"
    if count:
        steps = np.abs(wrapped(np.diff(tracks.value + residuals * tracks.sd)))  # of the model
        ranks = (np.append(steps, 0) + np.append(0, steps)).argsort().argsort() / outliers.size
        if ndtr((0.5 - ranks[outliers].mean()) * np.sqrt(12 * count)) < _STRICT_LEVEL:
            return "lie where the capsule moves fastest"
    return None


class Screening(NamedTuple):
    """What the residuals of all readings show at one point.

    Attributes
    ----------
    kept : Readings
        The readings without their outliers, with any unknown noise estimated from the residuals.
    freedom, p_value : int, float or None
        The degrees of freedom, and the test of χ². There is none if a noise has been estimated.
    correlation : float or None
        For tracks, the correlation between the residuals of successive frames.
    faults : dict of str
        The tests that the model fails, each with a clause that says how.
    """

    kept: Readings
    freedom: int
    p_value: float | None
    correlation: float | None
    faults: dict[str, str]

    @property
    def is_correlated(self) -> bool:
        """Whether successive residuals are so alike that the intervals are too narrow."""
        return (self.correlation or 0) * self.kept.size**0.5 > _SIGNIFICANT_DEVIATIONS


def _autocorrelations(residuals: np.ndarray) -> np.ndarray:
    """Return the correlations between residuals that are 1, 2, ... frames apart."""
    total = residuals @ residuals
    lags = range(1, min(_LAGS, residuals.size // 5 + 1) + 1)
    # Residuals far below the stated noise, as for synthetic data without any, are rounding errors.
    if not total > 1e-6 * residuals.size:
        return np.zeros(1)
    return np.array([residuals[lag:] @ residuals[:-lag] / total for lag in lags])


def screen(objective: Objective, point: Point, marked: np.ndarray | None = None) -> Screening:
    """Find the outliers unless they are `marked`, estimate the noise, and test the model."""
    from scipy.special import stdtrit  # slow to import

    data, space = objective.readings, objective.space
    (found,), _ = objective.residuals(point.position[None], np.array([point.case]))
    residuals, constraints = np.split(found, [data.size])
    fitted = space.size + bool(space.cases) - constraints.size  # a choice of case counts as one
    terms = int(np.isfinite(residuals).sum())
    outliers, noise = np.zeros(data.size, bool) if marked is None else marked, {}
    if data.tracked:
        for name in data.names:
            own = data.part(name)
            errors = residuals[own] * data.sd[own]
            freedom = errors.size * (1 - fitted / data.size)
            least = LEAST_NOISE / data.noise[name] if name in data.noise else 1
            if marked is None:
                outliers[own] = _outliers(residuals[own], freedom, least)
            if name in data.noise:
                freedom = max(freedom - outliers[own].sum(), 1)
                # Student's factor allows for the error of this estimate in the 95% intervals.
                variance = (errors[~outliers[own]] ** 2).sum() / freedom
                noise[name] = np.sqrt(variance / RISE_95) * stdtrit(freedom, 0.975)
    elif marked is None and not point.missed and terms - fitted >= LEAST_FREEDOM:
        suspects = _outliers(residuals, terms - fitted, 1)
        is_rejected = (p_value(found @ found, terms - fitted) or 0) < REJECTION_LEVEL
        outliers = suspects & (is_rejected and _are_isolated(data, suspects))
    kept = data.with_noise(noise).take(~outliers)
    rest = (residuals * data.sd)[~outliers] / kept.sd
    freedom = terms - int(outliers.sum()) - fitted
    strain = float(constraints @ constraints)
    chance = None if noise else p_value(float(np.nansum(rest**2)) + strain, freedom)

    faults, correlation = {}, None
    if chance is not None and chance < REJECTION_LEVEL:
        text = f"p = {chance:.1g}" if chance > 1e-9 else "p < 1e-9"
        faults["chi_square"] = (
            "with the stated uncertainties, chance would hardly ever give so large a chi-square "
            f"({text})"
        )
    if data.tracked:
        lagged = _autocorrelations(rest)
        correlation = float(lagged[0])
        chance_of_lags = p_value(rest.size * lagged @ lagged, lagged.size) or 0  # Box and Pierce
        if chance_of_lags < _STRICT_LEVEL and np.abs(lagged).max() > _HARMLESS_CORRELATION:
            faults["correlation"] = "the residuals follow a pattern in time, which noise does not"
        if pattern := _pattern(data, residuals, outliers):
            faults["outliers"] = f"the outliers {pattern}"
        if noise.get("theta", 0) > _LARGEST_NOISE and freedom >= LEAST_FREEDOM:
            faults["noise"] = f"the angles scatter about it by {np.degrees(noise['theta']):.0f} deg"
    if constraints.size and (p_value(strain, constraints.size) or 0) < _STRICT_LEVEL:
        worst = np.abs(constraints).argmax()
        faults["constraints"] = (
            f"it needs {space.parameters[space.swept + worst].name} to be "
            f"{abs(constraints[worst]):.1f} standard deviations from its stated value"
        )
    return Screening(kept, freedom, chance, correlation, faults)


def spikes(tracks: Readings) -> np.ndarray:
    """Mark the frames that stand out from their neighbours, without any model.

    They are left out while the minimum is sought, because a single one can lead a descent astray.
    """
    marked = np.zeros(tracks.size, bool)
    for own in map(tracks.part, tracks.names):
        values = tracks.value[own]
        if values.size > LEAST_FREEDOM:
            # The distance to the second nearest of four neighbours, as one may be an outlier too.
            gaps = np.abs(wrapped(_windows(values, 5) - values[:, None]))
            distance = np.sort(gaps, axis=1)[:, 2]
            usual = max(np.median(distance), np.median(tracks.sd[own]) / 2)
            marked[own] = distance > np.maximum(6 * usual, 3 * np.median(_windows(distance, 7), 1))
    return marked


def _windows(values: np.ndarray, width: int) -> np.ndarray:
    """Return a row of neighbouring values for each value. The rows at the ends are repeated."""
    rows = np.lib.stride_tricks.sliding_window_view(values, width)
    return np.pad(rows, [(width // 2, width // 2), (0, 0)], "edge")
