"""What a sweep with `measure = "misfit"` says about its parameters."""

import textwrap
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from sweeps.analysis.intervals import RISE_68, RISE_95, Profiles, Span
from sweeps.analysis.landscape import Best, Free, Landscape, read_landscape
from sweeps.output.wording import plural
from sweeps.plan.plan import Plan, Settings
from sweeps.store.store import Store

Interval = tuple[float | None, float | None]

REJECTION = 0.01  # the model does not fit if chance gives so large a χ² less often than this
_TOO_GOOD = 0.999


@dataclass(frozen=True)
class Estimate:
    """One fitted parameter, in SI. An end of an interval that the sweep has not found is None.

    `value` is where χ² is least, between the cells too. `minima` are the separate parts of the 95%
    interval. Unless `resolved`, the grid is too coarse, and the intervals are wider than need be.
    """

    value: float
    unit: str
    interval_68: Interval
    interval_95: Interval
    minima: list[tuple[float, float]]
    determined: bool
    on_edge: bool
    resolved: bool


@dataclass(frozen=True)
class Fit:
    """`best` holds the coordinates of the best cell, to which the χ² and `missed` belong.

    `p_value` is the chance of a χ² as large as the least one, between the cells too. `fits` is None
    where that cannot be judged. `notes` say in words all that limits the result.
    """

    best: dict[str, float]
    chi_square: float
    missed: int
    observations: int
    degrees_of_freedom: int
    reduced_chi_square: float | None
    p_value: float | None
    fits: bool | None
    parameters: dict[str, Estimate]
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        where = ", ".join(f"{name} = {value:.5g}" for name, value in self.best.items())
        quality = f"  chi-square {self.chi_square:,.4g}"
        if self.reduced_chi_square is not None:
            quality += (
                f" for {plural(self.degrees_of_freedom, 'degree')} of freedom: "
                f"{self.reduced_chi_square:,.3g} each"
            )
        lines = [
            f"Fit of {plural(len(self.parameters), 'parameter')} to "
            f"{plural(self.observations, 'observation')}",
            f"  best cell: {where or 'the only one'}",
            quality,
        ]
        rows = [["parameter", "value", "68% interval", "95% interval", "unit"]]
        for name, found in self.parameters.items():
            intervals = map(_worded, (found.interval_68, found.interval_95))
            rows.append([name, f"{found.value:.5g}", *intervals, found.unit * (found.unit != "1")])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        if self.parameters:
            lines += [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]
        return "\n".join(lines + [textwrap.fill(note, 100) for note in self.notes])


def _worded(interval: Interval) -> str:
    low, high = interval
    if low is None or high is None:
        one = f"above {low:.4g}" if low is not None else high is not None and f"below {high:.4g}"
        return one or "not determined"
    size, width = max(abs(low), abs(high)), high - low
    digits = int(np.clip(np.log10(size / width) + 3.5, 3, 12)) if width else 5
    return f"{low:.{digits}g} to {high:.{digits}g}"


def _interval(free: Free, span: Span) -> Interval:
    low, high = (
        None if is_open or leans else free.value_at(float(end))
        for end, is_open, leans in zip(span.ends, span.open, span.leans, strict=True)
    )
    return low, high


def profiles_of(landscape: Landscape, settings: Settings) -> Profiles:
    bounded = {}
    for free in landscape.free:
        parameter = settings.parameter(free.name)
        ends = (free.values.min() <= parameter.low, free.values.max() >= parameter.high)
        bounded[free.name] = (bool(ends[0]), bool(ends[1]))
    return Profiles(landscape, bounded)


def _on_edge(free: Free, value: float, span: Span, count: int) -> bool:
    """Samples have no edge, so there it is a rim as wide as the distance between two."""
    rim = 0 if free.ordered else free.values.size ** (-1 / count)
    low, high = value <= free.value_at(rim), value >= free.value_at(1 - rim)
    return (low or high) if free.ordered else (low and span.open[0]) or (high and span.open[1])


def _verdict(best: Best, freedom: int, bounds: tuple[float, float]) -> tuple[Any, Any, str]:
    """The p-value, whether the model fits, and that in words."""
    from scipy.special import chdtrc

    kindest, p = (float(chdtrc(freedom, each)) if freedom > 0 else None for each in bounds)
    void = "The intervals assume a model that fits, so do not quote them."
    if best.sensitive:
        cause = (
            "under some condition the best cell is sensitive, as a chaotic orbit is, so its "
            "chi-square may be small or large by luck"
        )
        remedy = "Do not quote the intervals; leave out that condition, or shorten its run."
        return p, None, f"The fit cannot be tested: {cause}. {remedy}"
    if best.missed:
        cause = (
            f"even the best cell lacks {plural(best.missed, 'observation')}, as it moves in "
            "another way or its run is too short. Chi-square leaves those out"
        )
        return p, False, f"The model does not fit: {cause}. {void}"
    if p is None or kindest is None:
        return p, None, "The fit cannot be tested: that takes more values than parameters."
    if p > _TOO_GOOD:
        return p, True, "The model fits better than chance allows; are the uncertainties too large?"
    if p >= REJECTION:
        return p, True, f"The model fits: chance gives a larger chi-square {p:.0%} of the time."
    if kindest >= REJECTION:
        return p, None, "The model does not fit in any cell, though it may between them."
    chance = f"of {p:.1g}" if p > 1e-9 else "below 1e-9"
    cause = f"with the stated uncertainties, so large a chi-square has a chance {chance}"
    return p, False, f"The model does not fit within these ranges: {cause}. {void}"


def _remarks(name: str, found: Estimate, spans: dict[str, Span], natural: bool) -> list[str]:
    notes, span = [], spans[name]
    if found.on_edge and natural:
        notes.append(f"The best cell lies on the grid's edge in {name}, which can go no further.")
    elif found.on_edge:
        notes.append(f"The best cell lies on the grid's edge in {name}; widen its range.")
    if not found.determined:
        ends = [
            side
            for side, end in zip(("lower", "upper"), found.interval_95, strict=True)
            if end is None
        ]
        cause = f"the sweep finds no {' and no '.join(ends)} limit"
        leaning = (a and not b for a, b in zip(span.leans, span.open, strict=True))
        if found.resolved and any(leaning):
            others = ", ".join(k for k, other in spans.items() if k != name and any(other.open))
            cause += f", as a change in {others} makes up for it as far as the grid reaches"
        notes.append(f"{name} is not determined: {cause}.")
    if len(found.minima) > 1:
        listed = ", ".join(map(_worded, found.minima[:5])) + ", ..." * (len(found.minima) > 5)
        notes.append(f"{name} has {len(found.minima)} separate minima that fit as well: {listed}.")
    return notes


def assess(plan: Plan, profiles: Profiles, best: Best, pending: int = 0) -> Fit:
    """`plan` is that of the whole sweep."""
    assert plan.settings.measurements is not None
    grid, free = plan.grid, profiles.landscape.free
    cell = grid.select([[i] for i in best.index]).cells(np.zeros(1, int))
    place = {name: float(values[0]) for name, values in cell.items() if name not in grid.fixed}
    narrow, wide = profiles.spans(RISE_68), profiles.spans(RISE_95)
    freedom = best.terms - len(free)
    p, fits, verdict = _verdict(best, freedom, profiles.least())
    estimates, notes = {}, [verdict]
    for each in free:
        span, parameter = wide[each.name], plan.settings.parameter(each.name)
        interval, resolved = _interval(each, span), profiles.is_resolved(each)
        # Whatever limits the wider interval limits the narrower one.
        inner = zip(_interval(each, narrow[each.name]), interval, strict=True)
        low, high = (outer if end is None else end for end, outer in inner)
        estimates[each.name] = found = Estimate(
            value=each.value_at(profiles.centre(each)) if resolved else place[each.name],
            unit=parameter.unit,
            interval_68=(low, high),
            interval_95=interval,
            minima=[(each.value_at(float(a)), each.value_at(float(b))) for a, b in span.pieces],
            determined=None not in interval,
            on_edge=_on_edge(each, place[each.name], span, len(free)),
            resolved=resolved,
        )
        natural = place[each.name] in (parameter.low, parameter.high)
        notes += _remarks(each.name, found, wide, natural)
    if coarse := [name for name, found in estimates.items() if not found.resolved]:
        notes.append(
            "The grid is too coarse to resolve the minimum, so the intervals of "
            f"{', '.join(coarse)} are only rough bounds; add cells near the best one."
        )
    if unsure := profiles.landscape.sensitive:
        notes.append(
            f"No digit of chi-square is assured in {plural(unsure, 'sensitive cell')}, where "
            "minima and the ends of intervals may be chance."
        )
    if pending:
        notes.append(f"A better fit may lie in the {plural(pending, 'cell')} not computed.")
    return Fit(
        best=place,
        chi_square=best.chi_square,
        missed=best.missed,
        observations=plan.settings.measurements.size,
        degrees_of_freedom=max(freedom, 0),
        reduced_chi_square=best.chi_square / freedom if freedom > 0 else None,
        p_value=p,
        fits=fits,
        parameters=estimates,
        notes=notes,
    )


def summarise_fit(store: Store) -> Fit | None:
    """The fit in a store, or None while no cell is finished. Nothing is integrated."""
    if (found := read_landscape(store)) is None:
        return None
    landscape, best, done = found
    return assess(store.plan(), profiles_of(landscape, store.settings), best, store.size - done)
