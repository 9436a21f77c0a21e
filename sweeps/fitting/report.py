"""Turn the solution of a fit, which is in positions from 0 to 1, into a `Fit` in SI units.

A *piece* is the stretch of one parameter, around one minimum, within which χ² has risen by less
than 1 (68%) or 3.84 (95%). The reported interval spans all pieces.
"""

import numpy as np

from sweeps.fitting import notes
from sweeps.fitting.objective import Point
from sweeps.fitting.profiles import Closure, IntervalEnd
from sweeps.fitting.result import ConfidenceInterval, Estimate, Fit, Rival
from sweeps.fitting.solution import Piece, Solution
from sweeps.fitting.space import FittedParameter
from sweeps.fitting.statistics import RISE_68, RISE_95, correlations, screen

_RIVAL_RISE = 9.0  # three standard deviations
_MAX_RIVALS = 5


def _outermost(fitted: FittedParameter, pieces: list[Piece]) -> Piece:
    """Return the ends of the interval that spans all pieces."""
    low = min((low for low, _ in pieces), key=lambda end: end.position)
    high = max((high for _, high in pieces), key=lambda end: end.position)
    if fitted.periodic and high.position - low.position >= 1 - 1e-9:
        return low._replace(closure=Closure.OWN_RANGE), high._replace(closure=Closure.OWN_RANGE)
    return low, high


def _interval(fitted: FittedParameter, pieces: list[Piece]) -> ConfidenceInterval:
    def value(end: IntervalEnd) -> float | None:
        return float(fitted.value_at(end.position)) if end.closure is Closure.RISE else None

    low, high = _outermost(fitted, pieces)
    return value(low), value(high)


def _separate_parts(pieces: list[Piece]) -> list[list[float]]:
    """Merge the pieces that overlap, and return the first and last position of each part."""
    parts: list[list[float]] = []
    for low, high in sorted((low.position, high.position) for low, high in pieces):
        if parts and low <= parts[-1][1]:
            parts[-1][1] = max(parts[-1][1], high)
        else:
            parts.append([low, high])
    return parts


def _estimate(solution: Solution, number: int) -> Estimate:
    space = solution.objective.space
    fitted, position = space.parameters[number], solution.best.position[number]
    narrow, wide = (solution.pieces[rise][number] for rise in (RISE_68, RISE_95))
    interval_95 = _interval(fitted, wide)
    parts = fitted.value_at(np.array(_separate_parts(wide))).tolist()
    return Estimate(
        value=float(fitted.value_at(position)),
        unit=space.plan.settings.parameter(fitted.name).unit,
        interval_68=_interval(fitted, narrow),
        interval_95=interval_95,
        minima=[(low, high) for low, high in parts],
        determined=None not in interval_95,
        on_edge=not fitted.periodic and position in (0, 1),
        resolved=solution.roughness is None,
    )


def _case_estimate(solution: Solution, name: str) -> Estimate:
    """Bound a parameter of the cases by the nearest values beyond those of the cases that fit."""
    space = solution.objective.space
    column = space.cases[name]

    def fitting(rise: float) -> np.ndarray:
        landscape, best = solution.landscape, solution.best
        close = (landscape.missed == best.missed) & (landscape.chi_square < best.chi_square + rise)
        refined = [point.case for point in solution.minima_within(rise)]
        return column[[*refined, *landscape.locate(np.flatnonzero(close))[1]]]

    def interval(values: np.ndarray) -> ConfidenceInterval:
        below, above = column[column < values.min()], column[column > values.max()]
        low = float(below.max()) if below.size else None
        high = float(above.min()) if above.size else None
        return low, high

    value, wide = float(column[solution.best.case]), fitting(RISE_95)
    return Estimate(
        value=value,
        unit=space.plan.settings.parameter(name).unit,
        interval_68=interval(fitting(RISE_68)),
        interval_95=interval(wide),
        minima=[(float(wide.min()), float(wide.max()))],
        determined=None not in interval(wide),
        on_edge=value in (float(column.min()), float(column.max())),
        resolved=False,
    )


def _correlations(solution: Solution) -> dict[str, dict[str, float]]:
    space = solution.objective.space
    if solution.roughness or not space.reported:
        return {}
    matrix, names = (
        correlations(solution.best),
        {i: space.parameters[i].name for i in space.reported},
    )
    return {a: {b: float(matrix[i, j]) for j, b in names.items()} for i, a in names.items()}


def _rivals(solution: Solution) -> list[Rival]:
    """List the good minima, but not those that merely lie along the valley of the best one."""
    if solution.roughness:  # a descent then ends wherever it meets a step
        return []
    # The first piece of each parameter is the one around the best minimum.
    own = {i: solution.pieces[RISE_95][i][0] for i in solution.objective.space.reported}

    def is_apart(point: Point) -> bool:
        return point.case != solution.best.case or any(
            not low.position <= point.position[i] <= high.position for i, (low, high) in own.items()
        )

    rivals = []
    for point in filter(is_apart, solution.minima_within(_RIVAL_RISE)[1:]):
        values = solution.objective.space.values(point.position, point.case)
        rivals.append(Rival({k: float(v) for k, v in values.items()}, point.chi_square))
    return rivals[:_MAX_RIVALS]


def _best_grid_cell(solution: Solution) -> dict[str, float]:
    landscape, grid = solution.landscape, solution.objective.space.plan.grid
    cell = grid.cells(landscape.grid_cell.flat[landscape.ranked()[:1]])
    return {name: float(values[0]) for name, values in cell.items() if name not in grid.fixed}


def report(solution: Solution) -> Fit:
    """Make the `Fit` of a solution."""
    objective, best = solution.objective, solution.best
    space, data = objective.space, objective.space.readings
    screening = screen(objective.of(data), best, solution.outliers)
    freedom, is_stated = screening.freedom, not data.noise
    fits, verdict = notes.verdict(solution, screening)
    remarks = [verdict, *notes.on_outliers(solution)]
    if data.tracked:
        remarks += notes.on_track(solution, screening)
    if not solution.convention:
        remarks += notes.on_roughness(solution)
    estimates = {}
    for number in space.reported:
        fitted = space.parameters[number]
        estimates[fitted.name] = _estimate(solution, number)
        ends = _outermost(fitted, solution.pieces[RISE_95][number])
        remarks += notes.on_parameter(solution, fitted, estimates[fitted.name], ends)
    estimates |= {name: _case_estimate(solution, name) for name in space.cases}
    rivals = _rivals(solution)
    remarks += [notes.on_rival(rival, best.chi_square) for rival in rivals]
    remarks += notes.on_stability(solution) + notes.on_shape(solution) + notes.on_sweep(solution)

    return Fit(
        best=_best_grid_cell(solution),
        chi_square=best.chi_square,
        missed=int(best.missed),
        observations=data.frames if data.tracked else data.size + data.regimes.shape[1],
        degrees_of_freedom=max(freedom, 0),
        reduced_chi_square=best.chi_square / freedom if freedom > 0 and is_stated else None,
        p_value=screening.p_value,
        fits=fits,
        parameters=estimates,
        notes=[verdict] if solution.convention else remarks,
        correlations=_correlations(solution),
        rivals=rivals,
        residual_correlation=screening.correlation,
        outliers=int(solution.outliers.sum()),
        noise=objective.readings.noise,
    )
