"""Descend from a starting point to a local minimum of χ², with SciPy's `least_squares`.

The descent stays within the swept ranges. It never moves to where the model misses more of the
observations, and always accepts a move to where it misses fewer. It stops as soon as the linear
model of the residuals (the Gauss–Newton model) promises no worthwhile gain.

Several searches run side by side, so that their evaluations can be made in one batch.
A call of the integrator has a fixed cost as large as that of some hundred short runs, but SciPy's
optimisers ask for one point at a time. So each search gets a thread, which serves only to suspend
it while it waits for its point. No two threads ever run at once, and the results are exactly those
of running the searches one after another.
"""

import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np

from sweeps.fitting.objective import Evaluate, Objective, Point, Probe
from sweeps.fitting.space import ParameterSpace

# A gain in χ² that is not worth another step. It would move the end of a 68% interval by 0.1% of
# the interval's half-width.
NEGLIGIBLE_GAIN = 2e-3
_MAX_EVALUATIONS = 60
_FIRST_TRUST_RADIUS = 0.25  # as a change of position
_MARGIN = 1e-9  # `least_squares` needs a start that is strictly inside the bounds
# A point is stuck if a step of about 3% of the ranges should still gain this much in χ².
_STUCK_GAIN, _STUCK_REACH = 0.1, 0.03

Result = TypeVar("Result")


class _SuspendedSearch:
    """A search in a thread of its own, which runs only during a call of `resume`."""

    def __init__(self, search: Callable[[Callable[[Any], Any]], Any]) -> None:
        self.outcome: Future[Any] = Future()
        self._answers: SimpleQueue[Any] = SimpleQueue()
        self._requests: SimpleQueue[Any] = SimpleQueue()
        threading.Thread(target=self._run, args=(search,), daemon=True).start()

    def _run(self, search: Callable[[Callable[[Any], Any]], Any]) -> None:
        try:
            self._wait()
            self.outcome.set_result(search(self._ask))
        except BaseException as error:
            self.outcome.set_exception(error)
        self._requests.put(None)

    def _wait(self) -> Any:
        if isinstance(answer := self._answers.get(), CancelledError):
            raise answer
        return answer

    def _ask(self, request: Any) -> Any:
        self._requests.put(request)
        return self._wait()

    def resume(self, answer: Any) -> Any:
        """Hand over the answer to the last request, and wait for the next request or the end."""
        self._answers.put(answer)
        return self._requests.get()

    def cancel(self) -> None:
        """Make the thread end, if it is still waiting."""
        self._answers.put(CancelledError())


def run_in_lockstep(
    searches: Iterable[Callable[[Callable[[Any], Any]], Result]],
    answer_all: Callable[[list[Any]], Sequence[Any]],
) -> list[Result]:
    """Run the searches to their ends, and return their results in order.

    Each search is called with a function that takes one request and returns its answer. Whenever
    all unfinished searches are waiting, `answer_all` is called with the list of their requests.
    """
    started = [_SuspendedSearch(search) for search in searches]
    try:
        answers: dict[_SuspendedSearch, Any] = dict.fromkeys(started)
        while answers:
            requests = {search: search.resume(answer) for search, answer in answers.items()}
            waiting = [search for search in requests if not search.outcome.done()]
            answered = answer_all([requests[search] for search in waiting]) if waiting else []
            answers = dict(zip(waiting, answered, strict=True))
        return [search.outcome.result() for search in started]
    finally:
        for search in started:
            search.cancel()


def gauss_newton_step(
    point: Point, lower: np.ndarray, upper: np.ndarray, reach: float = 1.0
) -> tuple[np.ndarray, float]:
    """Return the best position within bounds by the linear model, and the gain in χ² it promises.

    A parameter whose two bounds are equal is held there. A step of the length `reach` is charged 1
    in χ², which keeps the step finite along directions in which χ² is flat.
    """
    from scipy.optimize import lsq_linear  # slow to import

    free = lower < upper
    position = np.where(free, point.position, lower)
    matrix = np.vstack([point.jacobian[:, free], np.eye(free.sum()) / reach])
    after_holding = point.residuals + point.jacobian @ (position - point.position)
    wanted = np.append(-after_holding, np.zeros(free.sum()))
    room = ((lower - position)[free], (upper - position)[free])
    step = np.linalg.lstsq(matrix, wanted)[0]
    if (step < room[0]).any() or (step > room[1]).any():
        step = lsq_linear(matrix, wanted, room, method="bvls").x
    position[free] += step
    gain = point.residuals @ point.residuals - np.sum((matrix @ step - wanted) ** 2)
    return position.clip(lower, upper), float(gain)


def bounds_holding(
    space: ParameterSpace, held: int | None = None, at: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Return the lower and upper bounds, with the parameter number `held` fixed at a position."""
    lower, upper = space.lower.copy(), space.upper.copy()
    if held is not None:
        lower[held] = upper[held] = at
    return lower, upper


def is_stuck(point: Point, lower: np.ndarray, upper: np.ndarray) -> bool:
    """Tell whether χ² still slopes where a descent has ended, as it does at a jump or a kink."""
    return gauss_newton_step(point, lower, upper, _STUCK_REACH)[1] > _STUCK_GAIN


class _Interrupt(Exception):
    """Raised from within `least_squares` to end it."""


def minimise(
    evaluate: Evaluate,
    start: Point,
    lower: np.ndarray,
    upper: np.ndarray,
    *,
    negligible: float = NEGLIGIBLE_GAIN,
    max_evaluations: int = _MAX_EVALUATIONS,
) -> Point:
    """Return the best point of a descent. A parameter whose two bounds are equal is held."""
    from scipy.optimize import least_squares  # slow to import

    free = lower < upper
    if start.missed == np.inf or gauss_newton_step(start, lower, upper)[1] < negligible:
        return start
    origin = start.position[free].clip(lower[free] + _MARGIN, upper[free] - _MARGIN)
    best = latest = start

    def residuals(shift: np.ndarray) -> np.ndarray:
        nonlocal best, latest
        if not shift.any():
            return start.residuals
        position = start.position.copy()
        position[free] = origin + shift
        latest = evaluate(Probe(position.clip(lower, upper), start.case, best))
        if latest.rank < best.rank:
            best = latest
            if best.missed < start.missed or gauss_newton_step(best, lower, upper)[1] < negligible:
                raise _Interrupt
        # Residuals that are not finite make `least_squares` try a shorter step.
        return latest.residuals if latest.missed == start.missed else latest.residuals + np.inf

    with suppress(_Interrupt), np.errstate(divide="ignore", invalid="ignore"):
        least_squares(
            residuals,
            np.zeros(origin.size),
            jac=lambda _: latest.jacobian[:, free],  # always asked for at the latest point
            bounds=(lower[free] - origin, upper[free] - origin),
            x_scale=_FIRST_TRUST_RADIUS,
            ftol=max(0.1 * negligible / (start.chi_square + 1), 1e-14),
            xtol=1e-7,
            max_nfev=max_evaluations,
        )
    if best.missed < start.missed:  # χ² has gained a term, so this is a new problem
        return minimise(
            evaluate, best, lower, upper, negligible=negligible, max_evaluations=max_evaluations
        )
    return best


def polish(objective: Objective, minimum: Point) -> Point:
    """Locate a minimum to about 0.001 standard deviations, and exactly on a bound that holds it."""
    lower, upper = bounds_holding(objective.space)

    def evaluate(probe: Probe) -> Point:
        return objective.points([probe])[0]

    best = minimise(evaluate, minimum, lower, upper, negligible=1e-6, max_evaluations=6)
    # `least_squares` approaches a bound without ever reaching it.
    position, _ = gauss_newton_step(best, lower, upper)
    if ((position == lower) | (position == upper)).any():
        on_bound = evaluate(Probe(position, best.case, best))
        if on_bound.rank < (best.missed, best.chi_square + NEGLIGIBLE_GAIN):
            return on_bound
    return best


def same_minimum(space: ParameterSpace, better: Point, other: Point) -> bool:
    """Tell whether two points are within one standard deviation, as measured at the better one."""
    apart = space.nearest_image(other.position, better.position) - better.position
    return better.case == other.case and bool(np.linalg.norm(better.jacobian @ apart) < 1)


def distinct_minima(space: ParameterSpace, points: Iterable[Point]) -> list[Point]:
    """Sort points, the best first, and drop those that failed or repeat a better one."""
    distinct: list[Point] = []
    for point in sorted(points, key=lambda point: point.rank):
        if point.missed < np.inf and not any(same_minimum(space, d, point) for d in distinct):
            distinct.append(point)
    return distinct


def descend_from(objective: Objective, starts: Iterable[Probe], **limits: Any) -> list[Point]:
    """Descend from each start, and return the distinct minima, the best first.

    The `limits` are those of `minimise`.
    """
    lower, upper = bounds_holding(objective.space)

    def descend(start: Probe, evaluate: Evaluate) -> Point:
        return minimise(evaluate, evaluate(start), lower, upper, **limits)

    minima = run_in_lockstep([partial(descend, start) for start in starts], objective.points)
    return distinct_minima(objective.space, minima)
