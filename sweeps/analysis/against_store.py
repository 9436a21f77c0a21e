"""Compare the results of two stores, A and B, in the grid cells that they have in common.

The grids may differ in size, in order and in which parameters are axes. Each chunk of A is read in
turn, together with the grid cells of B that have the same coordinates.
"""

from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from sweeps.analysis.against_theory import check_tolerance, verdict
from sweeps.analysis.statistics import (
    DISCREPANCY_HEADINGS,
    Accumulator,
    Discrepancy,
    coordinates_in,
    discrepancy_row,
)
from sweeps.errors import SweepError
from sweeps.measures.evaluation import UNFINISHED
from sweeps.output.html import html_notes, html_table
from sweeps.output.wording import plural
from sweeps.plan.grid import Grid, locate, same_value
from sweeps.store.gathering import gatherer
from sweeps.store.store import Location, Store
from sweeps.variables import INTEGRATIONS, STATUS

# These describe how a result was computed, and may differ where the results agree.
_ABOUT_THE_METHOD = (INTEGRATIONS.name, "error_estimate")
_LONGEST_SHOWN = 100  # characters of a setting; waveforms and measurements can fill pages


@dataclass(frozen=True)
class Difference:
    """How far the results of two stores, A and B, are apart.

    Attributes
    ----------
    cells : int
        The number of grid cells that both stores have and have finished.
    differences : dict
        For each numerical result, the `cells`, `median`, `p95`, `max` and `worst` of |B − A|.
    mismatches : dict
        For each result, the number of grid cells in which only one store has a value, or in which a
        named value such as the regime differs. Results without any are left out.
    settings : dict
        Each setting or fixed parameter that differs between the sweeps, with its values in A and B.
        The value is None in a sweep that does not give it.
    tolerance : float or None
        The largest difference that `passed` allows, if one was given.
    """

    cells: int
    differences: dict[str, Discrepancy]
    mismatches: dict[str, int]
    settings: dict[str, tuple[Any, Any]]
    tolerance: float | None = None

    @property
    def passed(self) -> bool:
        """Whether the stores agree within the tolerance. Without one it is always true."""
        if self.tolerance is None:
            return True
        largest = max((found.max or 0 for found in self.differences.values()), default=0)
        return self.cells > 0 and not self.mismatches and largest <= self.tolerance

    def to_dict(self) -> dict[str, Any]:
        """Convert the difference to plain Python objects.

        Returns
        -------
        dict
            The attributes and `passed`, as ``sweeps diff --json`` prints them.
        """
        return asdict(self) | {"passed": self.passed}

    def _changed_settings(self) -> list[str]:
        lines = []
        for name, (a, b) in self.settings.items():
            telling = a != b and max(len(str(a)), len(str(b))) <= _LONGEST_SHOWN
            a, b = ("not given" if value is None else value for value in (a, b))
            lines.append(f"{name} is {a} in A and {b} in B" if telling else f"{name} differs")
        return lines

    def _notes(self) -> list[str]:
        lines = [f"{name} disagrees in {plural(n, 'cell')}" for name, n in self.mismatches.items()]
        return lines + verdict(self.tolerance, self.passed)

    def __str__(self) -> str:
        lines = [f"Absolute differences in {plural(self.cells, 'common cell')}"]
        lines += self._changed_settings()
        for i, (name, found) in enumerate(self.differences.items()):
            lines.append(f"{name}: {'identical' if found.max == 0 else found}")
            if i == 0:  # the main result
                lines += [f"    {line}" for line in found.worst_lines()]
        return "\n".join(lines + self._notes())

    def _repr_html_(self) -> str:
        title = f"Absolute differences between A and B, in {plural(self.cells, 'common cell')}"
        rows = [[name, *discrepancy_row(found)] for name, found in self.differences.items()]
        table = html_table(title, rows, ["result", *DISCREPANCY_HEADINGS])
        return table + html_notes(self._changed_settings() + self._notes())


def _overlap(a: Grid, b: Grid) -> tuple[list[np.ndarray], dict[str, np.ndarray]]:
    """Match the grid cells of A to those of B.

    The first result gives, for each dimension of A, the position in B of each of its values, or −1.
    The second gives the one matching position along each dimension that only B has. That case
    arises when an axis of B is a fixed parameter of A.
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
    """Collect the settings and fixed parameters of a store, and the formula of each link."""
    # Each of these three shows in the parameters.
    left_out = ("links", "variables", "tilted")
    settings = {k: v for k, v in store.settings.to_json().items() if k not in left_out}
    return settings | store.layout.fixed | {k.name: k.formula for k in store.settings.links}


def _settings(a: Store, b: Store) -> dict[str, tuple[Any, Any]]:
    """Find the settings and fixed parameters that differ, or that only one store has."""
    first, second = _fixed(a), _fixed(b)
    found = {}
    # What varies in either store has been matched grid cell by grid cell.
    axes = {name for store in (a, b) for dim in store.plan().grid.dims.values() for name in dim}
    for name in (name for name in first | second if name not in axes):
        x, y = first.get(name), second.get(name)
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
    """Compare the results of two stores wherever their coordinates match.

    Use it to check a result against a tighter tolerance, or a cluster against a laptop.

    Parameters
    ----------
    a, b : str or path
        The places of two stores with the same measure, both in scaled or both in physical units.
    tolerance : float, optional
        The largest difference in any result that `Difference.passed` allows.

    Returns
    -------
    Difference
        The sizes of the differences, and the settings in which the sweeps differ.
    """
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
    mismatches = dict.fromkeys((v.name for v in variables), 0)
    cells = 0
    needed = [*variables, STATUS]
    gather = gatherer(second.layout, partial(second.load, variables=needed), needed)
    for chunk in first.written():
        if (in_a := first.load(chunk, needed)) is None:
            continue
        region = first.chunks.region(chunk)
        where = {d: s[part] for d, s, part in zip(grid.dims, sources, region, strict=True)} | extra
        in_b = {name: v.reshape(in_a[name].shape) for name, v in gather(where).items()}
        common = ~np.isin(in_a["status"], UNFINISHED) & ~np.isin(in_b["status"], UNFINISHED)
        cells += int(common.sum())
        for name in mismatches:
            x, y = in_a[name], in_b[name]
            if name in totals:
                totals[name].add(
                    np.where(common, y - x, np.nan), coordinates_in(grid.select(region))
                )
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
