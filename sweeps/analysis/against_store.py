"""Diff two stores on the cells that they have in common."""

from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from sweeps.analysis.against_theory import check_tolerance
from sweeps.analysis.statistics import Accumulator, Discrepancy
from sweeps.errors import SweepError
from sweeps.measures.evaluation import UNFINISHED
from sweeps.output.wording import plural
from sweeps.plan.grid import Grid, locate, same_value
from sweeps.store.gathering import gatherer
from sweeps.store.store import Location, Store
from sweeps.variables import INTEGRATIONS, STATUS

_ABOUT_THE_METHOD = (INTEGRATIONS.name, "error_estimate")
_LONGEST_SHOWN = 100  # characters of a setting; waveforms and measurements can fill pages


@dataclass(frozen=True)
class Difference:
    """|B − A| of each result over the common cells that both stores have finished.

    `mismatches` counts the cells in which a value is NaN on one side only, or the regime differs.
    `settings` names what else differs between the sweeps, with the value in A and in B.
    """

    cells: int
    differences: dict[str, Discrepancy]
    mismatches: dict[str, int]
    settings: dict[str, tuple[Any, Any]]
    tolerance: float | None = None

    @property
    def passed(self) -> bool:
        if self.tolerance is None:
            return True
        largest = max((found.max or 0 for found in self.differences.values()), default=0)
        return self.cells > 0 and not self.mismatches and largest <= self.tolerance

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"passed": self.passed}

    def __str__(self) -> str:
        lines = [f"{plural(self.cells, 'common cell')}"]
        for name, (a, b) in self.settings.items():
            telling = a != b and max(len(str(a)), len(str(b))) <= _LONGEST_SHOWN
            lines.append(f"{name} is {a} in A and {b} in B" if telling else f"{name} differs")
        for i, (name, found) in enumerate(self.differences.items()):
            lines.append(f"{name}: {'identical' if found.max == 0 else found}")
            lines += [f"    {line}" for line in found.worst_lines() if i == 0]
        lines += [f"{name} disagrees in {plural(n, 'cell')}" for name, n in self.mismatches.items()]
        if self.tolerance is not None:
            lines.append(f"Tolerance {self.tolerance:g}: {'passed' if self.passed else 'FAILED'}.")
        return "\n".join(lines)


def _overlap(a: Grid, b: Grid) -> tuple[list[np.ndarray], dict[str, np.ndarray]]:
    """Where each row of A lies in B, or −1; and the row of each dimension that only B has.

    An axis or a column of one store may be a fixed parameter of the other.
    """

    def rows(grid: Grid, dim: str) -> dict[str, np.ndarray]:
        names, own = a.dims.get(dim, {}) | b.dims.get(dim, {}), grid.dims.get(dim, {})
        if lacking := [name for name in names if name not in own and name not in grid.fixed]:
            raise SweepError(
                f"the stores do not share {', '.join(lacking)} in one form, so they have no cells "
                "in common; compare sweeps over the same parameters"
            )
        size = max(map(len, own.values()), default=1)
        return {k: own[k] if k in own else np.full(size, grid.fixed[k]) for k in names}

    found = {dim: locate(rows(a, dim), rows(b, dim)) for dim in b.dims | a.dims}
    return [found.pop(dim) for dim in a.dims], found


def _fixed(store: Store) -> dict[str, Any]:
    """The settings and fixed values. A link counts by its formula, wherever that varies."""
    settings = store.settings.to_json()
    del settings["links"], settings["variables"]
    return settings | store.layout.fixed | {k.name: k.formula for k in store.settings.links}


def _settings(a: Store, b: Store) -> dict[str, tuple[Any, Any]]:
    first, second = _fixed(a), _fixed(b)
    found = {}
    for name in (name for name in first if name in second):
        x, y = first[name], second[name]
        if not (same_value(x, y) if isinstance(x, float) and isinstance(y, float) else x == y):
            found[name] = (x, y)
    if repr(a.table) != repr(b.table) or (
        a.table
        and b.table
        and np.any((a.table.rate != b.table.rate) | ~same_value(a.table.time, b.table.time))
    ):
        found["shear_table"] = (repr(a.table), repr(b.table))
    return found


def diff(a: Location, b: Location, *, tolerance: float | None = None) -> Difference:
    """Compare the results of two stores wherever their coordinates match."""
    check_tolerance(tolerance)
    first, second = Store(a), Store(b)
    if (first.settings.measure, first.settings.physical) != (
        second.settings.measure,
        second.settings.physical,
    ):
        raise SweepError("the stores differ in measure or in units; compare two of one kind")
    grid, other = first.plan().grid, second.plan().grid
    sources, extra = _overlap(grid, other)
    if any((where < 0).all() for where in [*sources, *extra.values()]):
        raise SweepError("the stores have no cells in common; compare sweeps that overlap")
    variables = [
        v
        for v in (*first.measure.compared(), *first.measure.others())
        if first.has(v.name) and second.has(v.name) and v.name not in _ABOUT_THE_METHOD
    ]
    totals = {v.name: Accumulator() for v in variables if v.dtype == "float64"}
    mismatches, cells = dict.fromkeys((v.name for v in variables), 0), 0
    needed = [*variables, STATUS]
    gather = gatherer(second.layout, partial(second.load, variables=needed), needed)
    for chunk in first.written():
        if (mine := first.load(chunk, needed)) is None:
            continue
        region = first.chunks.region(chunk)
        where = {d: s[part] for d, s, part in zip(grid.dims, sources, region, strict=True)} | extra
        yours = {name: v.reshape(mine[name].shape) for name, v in gather(where).items()}
        common = ~np.isin(mine["status"], UNFINISHED) & ~np.isin(yours["status"], UNFINISHED)
        cells += int(common.sum())
        for name in mismatches:
            x, y = mine[name], yours[name]
            if name in totals:
                totals[name].add(np.where(common, y - x, np.nan), grid.select(region))
                x, y = np.isnan(x), np.isnan(y)
            mismatches[name] += int(np.count_nonzero(common & (x != y)))
    second.confirm()
    return Difference(
        cells,
        {name: total.result() for name, total in totals.items()},
        {name: count for name, count in mismatches.items() if count},
        _settings(first, second),
        tolerance,
    )
