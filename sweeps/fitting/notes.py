"""The sentences of a fit's report: whether the model fits, and what limits the result.

Each function `on_...` returns the sentences on one subject, and `report` puts them in order. A
*rival* is a local minimum of χ² that is nearly as low as the best one.
"""

import numpy as np

from capsule.motion.stability import sampled_stability
from sweeps.definition.fixed_shape import shape_notes
from sweeps.fitting.profiles import Closure
from sweeps.fitting.result import Estimate, Rival, chi_square_text, interval_text
from sweeps.fitting.searching import MAX_CASES, MAX_TRACK_CASES, frame_rotations
from sweeps.fitting.solution import COUNTED_TURNS, Piece, Roughness, Solution
from sweeps.fitting.space import FittedParameter
from sweeps.fitting.statistics import LEAST_FREEDOM, RISE_95, Screening
from sweeps.output.wording import plural

_TOO_GOOD = 0.999  # a p-value above this suggests that the standard deviations are overstated
_DO_NOT_QUOTE = "The intervals assume a model that fits, so do not quote them."
_LISTED_PARTS = 5
_LISTED_OUTLIERS = 5
_STABILITY_RUNS = 16  # conditions under which the stability of the shear plane is tested


def _other_convention(solution: Solution) -> str:
    """Say with which reading of the angles the model does fit."""
    assert solution.convention is not None
    sign, offset, unsigned = solution.convention
    if unsigned:
        return (
            "the angles have no sign: they all lie between 0 and 90 deg, and their size alone "
            "fits. No key can restore the sign, so measure them again with a program that keeps it"
        )
    keys = [*["theta_sign = -1"] * (sign < 0), *['theta_offset = "90 deg"'] * (offset != 0)]
    return (
        f"the angles seem to follow another convention: it fits with {' and '.join(keys)} in "
        "[measurements]. If you have set such a key already, reverse the sign or add the 90 deg"
    )


def verdict(solution: Solution, screening: Screening) -> tuple[bool | None, str]:
    """Return whether the model fits, or None if that cannot be tested, and the same in words."""
    p_value = screening.p_value
    if solution.convention:
        return False, f"The model does not fit, because {_other_convention(solution)}."
    if solution.roughness is Roughness.CHAOS:
        return None, (
            "The fit cannot be tested: at the best values the motion is sensitive to the smallest "
            "change, as chaotic motion is, so chi-square may be small or large by luck. Do not "
            "quote the intervals. Shorten that run, or leave out the condition that causes this."
        )
    if missed := int(solution.best.missed):
        return False, (
            f"The model does not fit: even at the best values it lacks "
            f"{plural(missed, 'observation')}, because it moves in another way or its run is too "
            f"short. Chi-square leaves those out. {_DO_NOT_QUOTE}"
        )
    if screening.faults:
        faults = ", and ".join(screening.faults.values())
        return False, f"The model does not fit within these ranges: {faults}. {_DO_NOT_QUOTE}"
    if screening.kept.noise:
        if screening.freedom < LEAST_FREEDOM:
            return None, "The fit cannot be tested, as the noise is unknown and the frames are few."
        return True, (
            "The model fits: the residuals are uncorrelated, as noise is. There is no p-value, "
            "because the size of the noise was estimated from the same residuals."
        )
    if p_value is None:
        return None, "The fit cannot be tested, as that takes more measured values than parameters."
    if p_value > _TOO_GOOD:
        return True, (
            "The model fits better than chance allows (p > 0.999). Are the stated uncertainties "
            "too large?"
        )
    digits = 3 if p_value > 0.99 else 2
    return True, (
        f"The model fits: chance gives a larger chi-square {100 * p_value:.{digits}g}% of the "
        f"time (p = {p_value:.{digits}g})."
    )


def on_outliers(solution: Solution) -> list[str]:
    """Count the outliers, and say where the first of them are."""
    data = solution.objective.space.readings
    if not (outliers := np.flatnonzero(solution.outliers)).size:
        return []

    def place(i: int) -> str:
        if data.tracked:
            return f"{data.time[i]:g}"
        values = (f"{name} = {column[data.row[i]]:g}" for name, column in data.conditions.items())
        return f"{data.names[data.quantity[i]]} at {' and '.join(values)}"

    places = ", ".join(map(place, outliers[:_LISTED_OUTLIERS]))
    return [
        f"Left out: {plural(outliers.size, 'outlier')} ({outliers.size / data.size:.1%}), which "
        f"the plot marks. {'Times: ' if data.tracked else 'Check '}{places}"
        f"{', ...' if outliers.size > _LISTED_OUTLIERS else '.'}"
    ]


def on_roughness(solution: Solution) -> list[str]:
    """Say why the intervals are only outer bounds, if they are."""
    if solution.roughness is None or not solution.objective.space.size:
        return []
    counted = [n for n in COUNTED_TURNS if n in solution.objective.readings.names]
    cause = {
        Roughness.CHAOS: "it varies at random in chaotic motion",
        Roughness.COUNTED_TURNS: (
            f"the model's {' and '.join(counted)} can change in steps as the run gains a turn "
            "(tumbling_period and tank_treading_frequency do not)"
        ),
        Roughness.MISSED: (
            "close to the best values the model changes its regime or loses an observation"
        ),
        Roughness.JUMP: (
            "it has a jump or a kink close to the best values, as it can near a change of regime"
        ),
    }[solution.roughness]
    return [
        f"Chi-square is not smooth, because {cause}. The intervals are therefore outer bounds, "
        "which may be wider than necessary."
    ]


def on_parameter(
    solution: Solution, fitted: FittedParameter, estimate: Estimate, outermost: Piece
) -> list[str]:
    """Say what limits the estimate of one parameter, given the ends of its 95% interval."""
    name, notes = fitted.name, []
    if estimate.on_edge:
        side = int(estimate.value == fitted.high)
        remedy = "; widen it" if fitted.dimension else "; check its mean and sd"
        remedy = ", and it can go no further" if fitted.at_physical_limit[side] else remedy
        notes.append(
            f"The best value of {name} is at the {('lower', 'upper')[side]} end of its range"
            f"{remedy}."
        )
    ends = dict(zip(("lower", "upper"), outermost, strict=True))
    causes = []
    if unlimited := [side for side, end in ends.items() if end.closure is Closure.OWN_RANGE]:
        causes.append(f"the data set no {' and no '.join(unlimited)} limit within its range")
    if held := {side: end.held_by for side, end in ends.items() if end.held_by}:
        parameters = solution.objective.space.parameters
        others = " and ".join(parameters[i].name for i in sorted(set().union(*held.values())))
        causes.append(
            f"a change in {others} makes up for it until the swept range ends, so its "
            f"{' and '.join(held)} limit would move if you widened the range of {others}"
        )
    if causes:
        notes.append(f"{name} is not determined: {', and '.join(causes)}.")
    if len(parts := estimate.minima) > 1:
        listed = ", ".join(map(interval_text, parts[:_LISTED_PARTS]))
        listed += ", ..." if len(parts) > _LISTED_PARTS else ""
        notes.append(f"The 95% interval of {name} spans {len(parts)} separate minima: {listed}.")
    return notes


def on_rival(rival: Rival, least_chi_square: float) -> str:
    """Describe a rival minimum."""
    where = ", ".join(f"{name} = {value:.5g}" for name, value in rival.values.items())
    if rival.chi_square - least_chi_square < RISE_95:
        judgement = "The data cannot tell it from the best one"
    else:
        judgement = "The data favour the best one, but not by three standard deviations"
    return (
        f"A rival minimum has a chi-square of {chi_square_text(rival.chi_square)}, at {where}. "
        f"{judgement}."
    )


def on_track(solution: Solution, screening: Screening) -> list[str]:
    """Warn of correlated residuals and of aliases, and suggest why a track does not fit."""
    if screening.freedom < 1 or solution.roughness is Roughness.CHAOS:
        return []
    notes, data, best = [], screening.kept, solution.best
    if screening.is_correlated:
        r = screening.correlation or 0
        notes.append(
            f"The residuals are correlated from frame to frame (coefficient {r:.2f}), so the "
            f"intervals are too narrow, by a factor of about {np.sqrt((1 + r) / (1 - r)):.1f} or "
            "more. Either the model misses a part of the motion, as it does if the shear rate or "
            "the frame rate is wrong, or the tracking has smoothed the angles. In the second case, "
            "fit the raw angles, or only frames that are far enough apart to be independent."
        )
    elif list(screening.faults) == ["chi_square"] or (screening.p_value or 0) > _TOO_GOOD:
        names = " and ".join(f"{name}_sd" for name in data.names)
        notes.append(
            f"The residuals are {np.sqrt(best.chi_square / best.terms):.3g} times as large as "
            f"{names}. Unless you have measured the noise, leave out {names}. The noise is then "
            "estimated, and the model is judged by the correlation of the residuals."
        )
    # No swing is faster than the flow, which rotates by π in the shortest possible period. A few
    # close frames are enough to tell a frequency from its aliases.
    steps = np.diff(frame_rotations(solution.objective, best.position, best.case))
    if (steps > 0).any() and (step := np.quantile(steps[steps > 0], 0.1)) > np.pi / 2:
        notes.append(
            "The frames are too far apart to rule out an alias: a faster or slower motion can pass "
            "through the same angles, so the fitted values may be far off even if the model fits. "
            f"Film at over {step / (np.pi / 2):.2g} times this frame rate."
        )
    fixed = [
        name for name in ("theta0", "phi0") if name in solution.objective.space.plan.grid.fixed
    ]
    if fixed and screening.faults and "theta" in data.names:
        notes.append(
            f"The start of the motion is not fitted. Unless you know it, sweep "
            f"{' and '.join(fixed)} from 0 to pi."
        )
    return notes


def on_stability(solution: Solution) -> list[str]:
    """Warn if the fitted capsule is held in the shear plane, but a free one would leave it."""
    best = solution.best
    if not np.isfinite(best.chi_square):
        return []
    run = solution.objective.run_at(best.position[None], np.array([best.case]))
    tested, unstable = (found.size for found in sampled_stability(run, _STABILITY_RUNS))
    if not unstable:
        return []
    where = f" under {unstable} of the {tested} conditions tested" if tested > 1 else ""
    return [
        "The fit holds the capsule's axis in the shear plane, but at the fitted values that motion "
        f"is unstable{where}: a small tilt would grow. Check that your capsule stayed in the "
        "plane. If it did not, add tilt0 to the fitted parameters."
    ]


def on_shape(solution: Solution) -> list[str]:
    """Say what the model's assumption about the shape means for the constants."""
    best = solution.best
    if solution.objective.space.plan.settings.physics.FIXED_SHAPE:
        if not np.isfinite(best.chi_square):
            return []
        return shape_notes([solution.objective.run_at(best.position[None], np.array([best.case]))])
    return [
        "The constants are effective ones: they belong to this model, in which the cell stays an "
        "ellipsoid, and may differ from those that other methods give for the same membrane."
    ]


def on_sweep(solution: Solution) -> list[str]:
    """Say what the cases, and the sensitive or unfinished grid cells, mean for the result."""
    landscape, space = solution.landscape, solution.objective.space
    notes = []
    if space.cases:
        notes.append(
            f"The values of {', '.join(space.cases)} are those of the best case. Nothing between "
            "the cases was tried, so their intervals reach to the nearest values that do not fit."
        )
        refined = MAX_TRACK_CASES if space.readings.tracked else MAX_CASES
        if space.size and len(next(iter(space.cases.values()))) > refined:
            notes.append("There are so many cases that only the most promising were refined.")
    if count := landscape.sensitive_cells:
        notes.append(
            f"No digit of chi-square is assured in {plural(count, 'sensitive grid cell')}, where "
            "the motion is chaotic or nearly so. A minimum among those could be overlooked."
        )
    if count := space.plan.grid.size - landscape.finished_cells:
        notes.append(
            f"A better fit may lie near the {plural(count, 'grid cell')} without a result."
        )
    return notes
