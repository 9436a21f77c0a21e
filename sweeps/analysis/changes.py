"""Say where along an axis of the grid a variable with named values, such as `regime`, changes.

The axis is the longest one of the sweep. A *row* is the set of grid cells along it at one value of
every other dimension. A few rows are described one by one, by the intervals over which each value
holds. Many rows are described together, by the positions at which one value gives way to another.
Where the values alternate too often for that, as on a map of chaos, each is given the range of
every axis within which it occurs.
"""

from collections import defaultdict

import numpy as np

from sweeps.output.wording import plural, with_unit
from sweeps.plan.plan import Plan
from sweeps.variables import Arrays

_MAX_SEPARATE_ROWS = 4
_MAX_INTERVALS = 4  # of one value in one row; the widest are named
_MAX_CHANGES_IN_A_ROW = 3  # on average over the rows that change at all


def digits_to_tell_apart(values: np.ndarray, least: int = 4) -> int:
    """Find how many significant digits show which of these values differ, and at least so many."""
    values = np.unique(values)
    sizes = np.maximum(np.abs(values[1:]), np.abs(values[:-1]))
    return int(
        np.clip(np.ceil(np.log10(np.max(sizes / np.diff(values), initial=1))) + 1, least, 15)
    )


def _intervals(row: np.ndarray, axis: np.ndarray, unit: str, names: dict[int, str]) -> list[str]:
    """Describe one row, with a line for each value, in the order in which they first occur."""
    starts = np.append(0, np.flatnonzero(np.diff(row)) + 1)
    ends = np.append(starts[1:], row.size) - 1
    intervals = defaultdict(list)
    for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
        intervals[names.get(int(row[start]), "no result")].append((start, end))
    digits = digits_to_tell_apart(axis)
    lines = []
    for name, found in intervals.items():
        widest = sorted(sorted(found, key=lambda ends: ends[0] - ends[1])[:_MAX_INTERVALS])
        parts = (" to ".join(f"{axis[i]:.{digits}g}" for i in sorted({*ends})) for ends in widest)
        line = f"{name}: {with_unit(', '.join(parts), unit)}"
        if len(found) > len(widest):
            line += f", and {plural(len(found) - len(widest), 'more interval')}"
        lines.append(line)
    return lines


def _transitions(rows: np.ndarray, axis: np.ndarray, unit: str, names: dict[int, str]) -> list[str]:
    """Describe many rows, with a line for each kind of change between neighbouring grid cells."""
    kinds = []
    is_value = {value: found for value in names if (found := rows == value).any()}
    for before, is_before in is_value.items():
        for after in is_value.keys() - {before}:
            changes = is_before[:, :-1] & is_value[after][:, 1:]
            if (steps := np.flatnonzero(changes.any(axis=0))).size:
                kinds.append((int(changes.any(axis=1).sum()), before, after, steps[0], steps[-1]))
    digits = digits_to_tell_apart(axis)
    return [
        f"{names[before]} gives way to {names[after]} between "
        + with_unit(f"{axis[first]:.{digits}g} and {axis[last + 1]:.{digits}g}", unit)
        + f", in {count:,} of them"
        for count, before, after, first, last in sorted(kinds, reverse=True)
    ]


def _extents(plan: Plan, axes: Arrays, values: np.ndarray, names: dict[int, str]) -> list[str]:
    """Describe a whole grid, with a line for each value on the ranges within which it occurs."""
    lines = []
    for value, name in names.items():
        if (occurs := values == value).any():
            ranges = []
            for dim, axis in axes.items():
                others = tuple(i for i, other in enumerate(plan.grid.dims) if other != dim)
                found = axis[occurs.any(axis=others)]
                digits = digits_to_tell_apart(axis)
                text = " to ".join(
                    f"{end:.{digits}g}" for end in sorted({found.min(), found.max()})
                )
                ranges.append(f"{dim} {with_unit(text, plan.settings.parameter(dim).unit)}")
            lines.append(f"  {name} occurs within: {', '.join(ranges)}")
    return lines


def describe_changes(plan: Plan, values: np.ndarray, names: dict[int, str]) -> list[str]:
    """Write indented lines on where `values`, which cover the whole grid, change along its axis."""
    grid = plan.grid
    axes = {dim: columns[dim] for dim, columns in grid.dims.items() if dim in columns}
    if not any(positions.size > 1 for positions in axes.values()):
        return []  # Cases and samples have no order.
    along = max(reversed(axes), key=lambda dim: axes[dim].size)
    order = np.argsort(axes[along])
    axis = axes[along][order]
    unit = plan.settings.parameter(along).unit
    others = [dim for dim in grid.dims if dim != along]
    rows = np.moveaxis(values, list(grid.dims).index(along), -1)[..., order]
    if values.size > _MAX_SEPARATE_ROWS * axis.size:
        rows = rows.reshape(-1, axis.size)
        changes = np.count_nonzero(np.diff(rows), axis=1)
        if not 0 < changes.sum() <= _MAX_CHANGES_IN_A_ROW * np.count_nonzero(changes):
            return _extents(plan, axes, values, names)
        kind = "values" if len(others) == 1 else "combinations"
        title = f"  As {along} rises, at {len(rows):,} {kind} of {' and '.join(others)}:"
        found = _transitions(rows, axis, unit, names)
        return [title, *(f"    {line}" for line in found)] if found else []
    lines = []
    for index in np.ndindex(rows.shape[:-1]):
        where = ", ".join(
            with_unit(
                f"{name} = {column[i]:.{digits_to_tell_apart(column, 6)}g}",
                plan.settings.parameter(name).unit,
            )
            for dim, i in zip(others, index, strict=True)
            for name, column in grid.dims[dim].items()
        )
        lines.append(f"  Along {along}{', at ' if where else ''}{where}:")
        lines += [f"    {line}" for line in _intervals(rows[index], axis, unit, names)]
    return lines
