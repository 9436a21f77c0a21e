"""Find where pure swinging and pure tumbling end, by bisection along one parameter.

Each grid cell has two searches, one for the edge of each regime. With n grid cells, search i is for
the swinging boundary of cell i, and search n + i for its tumbling boundary. The bisection does not
verify the global error of its integrations, so each edge is confirmed afterwards at check points.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from capsule._docstrings import with_descriptions
from capsule._types import Booleans, Floats, Indices
from capsule.runs import Run, ScaledRun
from capsule.scaling import Capsule
from capsule.searches.trials import Trials, bisect
from capsule.status import Regime, Status

DEFAULT_RESOLUTION = 1e-6

# Check points stand in pairs on both sides of an edge. The nearest pair must confirm the edge. Its
# distance is the resolution, or this many tolerances of the integrator if that is larger, taken
# relative to the larger of the edge and the interval.
_NEAR_IN_TOLERANCES = 30.0
# The other pairs are far enough away that only chaos makes them sensitive. These distances are
# relative to the interval.
_FAR = np.array([1e-4, 1e-3])


@dataclass(frozen=True)
class Boundaries:
    """The edges of pure swinging and of pure tumbling in each grid cell.

    Attributes
    ----------
    swinging_boundary : ndarray
        The value of the searched parameter at which pure swinging gives way to other motion. It is
        NaN if there is no such edge in the interval.
    tumbling_boundary : ndarray
        The same for pure tumbling.
    integrations : ndarray
        The number of integrations that the two searches took.
    status : ndarray of uint8
        A member of `Status`: OK, NO_BOUNDARY, SENSITIVE, or the failure of an integration.
    """

    swinging_boundary: Floats
    tumbling_boundary: Floats
    integrations: Floats
    status: NDArray[np.uint8]


class _EdgeSearches:
    """The two searches of every grid cell of a one-dimensional run.

    Attributes
    ----------
    owner, wanted
        The grid cell of each search, and the regime whose edge it looks for.
    inside, outside
        A value of the parameter at which that regime holds, and one at which it does not.
    bracketed
        Whether those two values have been found, so that an edge lies between them.
    sensitive_end
        Whether an end of the interval is sensitive: the start for the first n, then the stop.
    """

    def __init__(self, run: Run, along: str, start: float, stop: float, resolution: float) -> None:
        self.trials = Trials(run, lambda cells, values: cells.replace(**{along: values}))
        self._limits = (min(start, stop), max(start, stop))
        self._resolution = resolution
        self._tolerance = run.tolerance
        size = self.trials.integrations.size
        self.owner = np.tile(np.arange(size), 2)
        self.wanted = np.repeat([Regime.SWINGING, Regime.TUMBLING], size)

        ends = self.trials(self.owner, np.repeat([start, stop], size), verify=True)
        self.sensitive_end = ends.status == Status.SENSITIVE
        regimes = ends.regime.reshape(2, size)[:, self.owner]
        at_start, at_stop = regimes == self.wanted
        self.inside = np.where(at_start, start, stop)
        self.outside = np.where(at_start, stop, start)
        self.bracketed = at_start != at_stop

        still_at_start, still_at_stop = regimes == Regime.UNDETERMINED
        searches = np.flatnonzero((still_at_start != still_at_stop) & ~self.bracketed)
        if searches.size:
            self.outside[searches] = np.where(still_at_start[searches], stop, start)
            self._replace_still_end(searches, np.where(still_at_start[searches], start, stop))

    def _replace_still_end(self, searches: Indices, still: Floats) -> None:
        """Move an end at which no angle goes round to the nearest value at which one does."""
        cells = self.owner[searches]
        moving = self.outside[searches]

        def moves(index: Indices, values: Floats) -> Booleans:
            return self.trials(cells[index], values).regime != Regime.UNDETERMINED

        step = _FAR[0] * (moving - still)
        place = bisect(moves, moving, still, lambda *_: np.abs(step)) + step
        self.inside[searches] = np.clip(place, np.minimum(still, moving), np.maximum(still, moving))
        regime = self.trials(cells, self.inside[searches], verify=True).regime
        self.bracketed[searches] = regime == self.wanted[searches]

    def find_edges(self, searches: Indices, verify: bool) -> Floats:
        """Bisect for the edges of some searches."""

        def holds(index: Indices, values: Floats) -> Booleans:
            chosen = searches[index]
            motion = self.trials(self.owner[chosen], values, verify=verify)
            return motion.regime == self.wanted[chosen]

        inside, outside = self.inside[searches], self.outside[searches]
        return bisect(holds, inside, outside, lambda *_: self._resolution)

    def check(self, searches: Indices, edges: Floats) -> tuple[Booleans, Booleans]:
        """Tell whether verified integrations confirm each edge, and whether it lies amid chaos."""
        length = self._limits[1] - self._limits[0]
        near = _NEAR_IN_TOLERANCES * self._tolerance * np.fmax(abs(edges), length)
        near = np.maximum(near, self._resolution)
        distances = np.maximum(near, length * np.append(0, _FAR)[:, None])
        # The axes of `places` are the side (inside first), the distance and the search.
        inwards = np.stack([distances, -distances]) * np.sign(self.inside - self.outside)[searches]
        places = np.clip(edges + inwards, *self._limits)
        cells = np.resize(self.owner[searches], places.size)
        motion = self.trials(cells, places.ravel(), verify=True)
        as_expected = motion.regime.reshape(places.shape) == self.wanted[searches]
        as_expected[1] = ~as_expected[1]
        sensitive = motion.status.reshape(places.shape) == Status.SENSITIVE
        # Chaos may well begin at a sharp edge, so outside it counts only where it blurs the edge.
        chaotic = sensitive[0, 1:].any(axis=0) | (sensitive & ~as_expected).any(axis=(0, 1))
        return as_expected[:, 0].all(axis=0), chaotic


@with_descriptions()
def find_boundaries(
    run: Run, *, along: str, start: float, stop: float, resolution: float = DEFAULT_RESOLUTION
) -> Boundaries:
    """Find where pure swinging and pure tumbling end, as one parameter goes through an interval.

    Parameters
    ----------
    {run}
    along : str
        The name of the field of `run` to vary. Its own value in `run` is ignored.
    start, stop : float
        The ends of the interval, in the unit of that field.
    resolution : float, default 1e-6
        The accuracy to which each edge is located, in the same unit.

    Returns
    -------
    Boundaries
        Both edges of each grid cell.

    Notes
    -----
    An edge is found if its regime holds at exactly one end of the interval. An end at which no
    angle goes round, as at a shear rate of 0, counts as the motion that sets in next to it. Where
    a regime comes and goes several times, one of its edges is returned. An edge that lies amid
    chaos has the status SENSITIVE.

    Examples
    --------
    A nearly round capsule stops swinging at χ⁻¹ = 1 − λ/2:

    >>> from capsule import ScaledRun, find_boundaries
    >>> run = ScaledRun(alpha=0.001, lam=0.01, chi_inv=0, sigma_transient=20, sigma_final=200)
    >>> found = find_boundaries(run, along="chi_inv", start=0, stop=1.1)
    >>> print(f"{found.swinging_boundary:.3f}")
    0.995
    """
    if not resolution > 0:
        raise ValueError("resolution must be positive")
    run = run.replace(**{along: float(start)})
    if not run.physics.IN_PLANE:
        raise ValueError(
            "a boundary search needs a capsule that is held in the shear plane, because a free one "
            f"has further regimes; {run.physics.WAY_BACK}"
        )
    searches = _EdgeSearches(run.take(), along, float(start), float(stop), resolution)
    edges = np.full(searches.owner.size, np.nan)
    doubtful = np.zeros(searches.owner.size, bool)
    # An edge that its check points do not confirm is sought again, with every integration verified.
    active = np.flatnonzero(searches.bracketed)
    for verify in (False, True):
        if active.size:
            edges[active] = searches.find_edges(active, verify)
            confirmed, chaotic = searches.check(active, edges[active])
            doubtful[active] = chaotic | ~confirmed
            active = active[~confirmed]

    edges = np.where(searches.trials.failed, np.nan, edges.reshape(2, -1))
    missing = np.isnan(edges).all(axis=0)
    # That there is no edge was concluded from the two ends alone, so those must be reliable.
    doubtful |= missing[searches.owner] & searches.sensitive_end
    conditions = [doubtful.reshape(2, -1).any(axis=0), missing]
    outcome = np.select(conditions, [Status.SENSITIVE, Status.NO_BOUNDARY], Status.OK)
    values: list[np.ndarray] = [
        *edges,
        searches.trials.integrations,
        searches.trials.status(outcome),
    ]
    return Boundaries(*(value.reshape(run.shape)[()] for value in values))


def critical_shear_rates(capsule: Capsule, *, turns: int = 200) -> tuple[Floats, Floats]:
    """Find by integration the steady shear rates between which a capsule changes its motion.

    The capsule may have any shape, and its axis is held in the shear plane. Between the two shear
    rates the motion is intermittent.

    Parameters
    ----------
    capsule : Capsule
        The capsule and the fluid around it.
    turns : int, default 200
        The length of each trial run, in turns, after a transient of as many.

    Returns
    -------
    tumbles_below : ndarray
        The shear rate below which the capsule only tumbles, in 1/s, or NaN if there is none.
    swings_above : ndarray
        The shear rate above which it only swings, in 1/s. It is NaN for a capsule that is so
        viscous that it never swings.
    """
    run = ScaledRun(
        alpha=capsule.alpha,
        lam=capsule.lam,
        chi_inv=0.0,
        sigma_transient=turns * np.pi,
        sigma_final=2 * turns * np.pi,
    )
    # Above χ⁻¹ = 1 the flow cannot lift the membrane over its barrier, so no edge lies beyond it.
    found = find_boundaries(run, along="chi_inv", start=0.0, stop=1.001, resolution=1e-7)
    return capsule.shear_rate(found.tumbling_boundary), capsule.shear_rate(found.swinging_boundary)
