"""The answer with which `sweeps run` ends: what the sweep found, in words and with units.

The text follows from the variables that the measure declares, so a new measure needs nothing here:

- A variable with named values, such as `regime`, gets the share of each value, and the places
  along an axis at which it changes.
- The numerical results are listed for a small grid, and given as ranges for a large one.
- A fit is reported in place of both.
- Each theory gets one line where it applies.
- A warning follows if the motion had not settled, or if a real capsule may tilt.

The store is read chunk by chunk, and once.
"""

import math
import textwrap
from collections import Counter

import numpy as np

from capsule import Status
from capsule.motion.stability import could_tilt
from sweeps.analysis.against_theory import TheoryErrors
from sweeps.analysis.changes import describe_changes, digits_to_tell_apart
from sweeps.analysis.settling import settling_advice
from sweeps.analysis.statistics import coordinates_in
from sweeps.fitting import summarise_fit
from sweeps.measures.evaluation import UNFINISHED
from sweeps.output.wording import heading, plural, text_table, with_unit
from sweeps.store.store import Store
from sweeps.variables import STATUS, THEORIES, Arrays, Variable, value_names

_MAX_LISTED_CELLS = 40  # A grid of up to this size is listed cell by cell.
# The limit is lower where a variable such as `regime` can be summarised by its shares instead.
_MAX_LISTED_BESIDE_SHARES = 12
# To find where a variable changes, all its values are held in memory, at one byte each.
_MAX_CELLS_FOR_CHANGES = 20_000_000
_LINE_LENGTH = 96
_FAR_FROM_ROUND = 0.15  # the eccentricity α above which a spheroid is said to be apt to tilt
# These describe the computation, or repeat what the tumbling rate says.
_NOT_REPORTED = ("integrations", "error_estimate", "mean_theta_rate", "mean_phi_rate")

# What a reader should know when a variable takes one of these values.
_CAVEATS = {
    ("orbit", "chaotic"): "A long chaotic transient is also labelled chaotic, although the orbit "
    "locks later. A larger max_turns tells more of them apart.",
}

_HELD_IN_THE_PLANE = (
    "These results hold the capsule's axis in the shear plane. A real capsule of this shape often "
    "tilts out of it and moves quite differently."
)


class _Findings:
    """What one pass over a store finds out about the variables that are reported.

    Attributes
    ----------
    done
        The number of finished grid cells. Only those are taken into account.
    counts
        For each variable with named values, the number of grid cells with each value.
    defined
        For each variable, the number of grid cells in which it has a value.
    ranges
        The least and the greatest value of each numerical variable.
    listed
        Whether the grid is small enough to list each of its cells.
    whole
        All values of those variables that are small enough to be held.
    theories
        The differences from each theory, where it applies.
    """

    def __init__(self, store: Store, reported: list[Variable]) -> None:
        stored = {v.name: v for v in store.measure.variables() if store.has(v.name)}
        self.done = 0
        named = [v for v in reported if value_names(v.extra)]
        self.counts: dict[str, Counter[int]] = {v.name: Counter() for v in named}
        self.defined = {v.name: 0 for v in reported}
        self.ranges = {v.name: (math.inf, -math.inf) for v in reported if v not in named}
        self.theories = {theory: TheoryErrors(theory, stored) for theory in THEORIES}
        self.listed = store.size <= (_MAX_LISTED_BESIDE_SHARES if named else _MAX_LISTED_CELLS)
        held = named if store.size <= _MAX_CELLS_FOR_CHANGES else []
        held = [*reported, STATUS] if self.listed else held
        self.whole = {v.name: v.blank(store.chunks.shape) for v in held}

        predictions = (name for errors in self.theories.values() for name in errors.needed)
        needed = [stored[name] for name in {STATUS.name, *self.defined, *predictions}]
        for chunk in store.written():
            if (arrays := store.read(chunk, needed)) is None:
                continue
            region = store.chunks.region(chunk)
            for name, values in self.whole.items():
                values[region] = arrays[name]
            self._count(arrays)
            coordinates = coordinates_in(store.plan(region).grid)
            for errors in self.theories.values():
                errors.add(arrays, coordinates)

    def _count(self, arrays: Arrays) -> None:
        finished = ~np.isin(arrays["status"], UNFINISHED)
        self.done += int(finished.sum())
        for name, counts in self.counts.items():
            values = arrays[name][finished & (arrays[name] >= 0)]  # −1 stands for no value
            self.defined[name] += values.size
            counts.update({k: n for k, n in enumerate(np.bincount(values).tolist()) if n})
        for name, (low, high) in self.ranges.items():
            values = arrays[name][finished & ~np.isnan(arrays[name])]
            self.defined[name] += values.size
            if values.size:
                self.ranges[name] = (min(low, values.min()), max(high, values.max()))


def _percent(share: float) -> str:
    """Write a share so that a few cells never read as 0%, nor all but a few as 100%."""
    if 0 < share <= 0.005 or 0.995 <= share < 1:
        return "under 1%" if share < 0.5 else "over 99%"
    return f"{share:.0%}"


def _shares(store: Store, variable: Variable, findings: _Findings) -> list[str]:
    """Say how often a variable takes each of its named values, and where it changes."""
    names = value_names(variable.extra)
    counts = findings.counts[variable.name]
    shares = (f"{names[k]} {_percent(n / findings.done)}" for k, n in counts.most_common())
    title = variable.description[0].upper() + variable.description[1:]
    line = f"{title} in {plural(findings.done, 'grid cell')}: {', '.join(shares)}."
    lines = [] if findings.listed else [line]  # A list of the grid cells says it all.
    if len(counts) > 1 and lines and variable.name in findings.whole:
        lines += describe_changes(store.plan(), findings.whole[variable.name], names)
    caveats = (_CAVEATS.get((variable.name, names[value])) for value in counts)
    for caveat in filter(None, caveats):
        lines += (f"  {line}" for line in textwrap.wrap(caveat, _LINE_LENGTH))
    return lines


def _listing(store: Store, reported: list[Variable], findings: _Findings) -> list[str]:
    """List the coordinates and the results of every grid cell. A dash stands for no value."""
    grid = store.plan().grid
    columns = []
    for name, values in coordinates_in(grid)(np.arange(grid.size)).items():
        entries = [f"{value:.{digits_to_tell_apart(values, 6)}g}" for value in values]
        columns.append([heading(name, store.settings.parameter(name).unit), *entries])
    shown = [v for v in reported if findings.defined[v.name]]
    if np.any(findings.whole["status"] != Status.OK):
        shown.append(STATUS)
    for variable in shown:
        values = findings.whole[variable.name].ravel()
        if names := value_names(variable.extra):
            entries = [names.get(value, "-") for value in values]
        else:
            entries = ["-" if math.isnan(value) else f"{value:.6g}" for value in values]
        columns.append([heading(variable.name, variable.unit), *entries])
    return text_table(list(zip(*columns, strict=True)))


def _ranges(reported: list[Variable], findings: _Findings) -> list[str]:
    """Give the range of each numerical result over the grid."""
    rows = []
    for variable in reported:
        if variable.name in findings.ranges and (cells := findings.defined[variable.name]):
            low, high = findings.ranges[variable.name]
            text = with_unit(f"{low:.5g} to {high:.5g}", variable.unit)
            if variable.unit == "rad":
                text += f" ({math.degrees(low):.1f} to {math.degrees(high):.1f} degrees)"
            if cells < findings.done:
                text += f", defined in {plural(cells, 'grid cell')}"
            rows.append([f"  {variable.name}", text])
    return ["Range of each result:", *text_table(rows)] if rows else []


def _theories(reported: list[Variable], findings: _Findings) -> list[str]:
    """Say how close each theory is where it applies."""
    units = {variable.name: variable.unit for variable in reported}
    return [
        f"The {theory} applies to {plural(found.cells, 'grid cell')}: {name} is off by "
        + with_unit(f"{found.median:.2g} (median), at most {found.max:.2g}", units[name])
        for theory, errors in findings.theories.items()
        for name, found in errors.result().items()
        if found.cells
    ]


def may_leave_the_plane(store: Store) -> bool:
    """Tell whether a sweep holds in the shear plane a spheroid that is far from round.

    Such a capsule often tilts when it is free. Finding out for certain is left to `explain`, since
    it needs the tilted kernel, which would have to be compiled for every first run.
    """
    if not store.settings.physical:
        return False
    plan = store.plan()
    try:
        run = plan.run(store.measure.trials(plan.grid.typical_cells())[0])
    except ValueError:  # An impossible grid cell has been reported by its status already.
        return False
    return bool(np.any(could_tilt(run).ravel() & (run.cells()["alpha"] > _FAR_FROM_ROUND)))


def summarise_results(store: Store, *, progress: bool = True) -> str:
    """Say what the finished grid cells of a store show. The text is empty if there are none."""
    if store.settings.measurements:
        return str(summarise_fit(store, progress=progress) or "")
    results = [*store.measure.compared(), *store.measure.others()]
    reported = [v for v in results if store.has(v.name) and v.name not in _NOT_REPORTED]
    findings = _Findings(store, reported)
    if not findings.done:
        return ""
    paragraphs = [_shares(store, v, findings) for v in reported if v.name in findings.counts]
    paragraphs.append(
        _listing(store, reported, findings) if findings.listed else _ranges(reported, findings)
    )
    paragraphs.append(_theories(reported, findings))
    for warning in (settling_advice(store), _HELD_IN_THE_PLANE * may_leave_the_plane(store)):
        paragraphs.append(textwrap.wrap(warning, _LINE_LENGTH))
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)
