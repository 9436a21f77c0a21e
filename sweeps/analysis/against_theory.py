"""Diff a store against the theory."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from sweeps.analysis.statistics import Accumulator, Discrepancy
from sweeps.errors import SweepError
from sweeps.measures.evaluation import UNFINISHED, compare_block
from sweeps.output.wording import plural
from sweeps.store.preparing import restore
from sweeps.store.store import Location, Store
from sweeps.variables import STATUS, THEORY_APPLIES


@dataclass(frozen=True)
class Comparison:
    """|measured − predicted| of each variable: `errors` where the theory applies, and `overall`.

    `missing` counts the cells that are pending, failed or damaged.
    """

    errors: dict[str, Discrepancy]
    overall: dict[str, Discrepancy]
    missing: int
    tolerance: float | None = None

    @property
    def passed(self) -> bool:
        """With a tolerance: all cells are there, and those that the theory covers are within it.

        A sweep in which the theory covers no cell does not pass, since nothing was checked.
        """
        largest = [found.max for found in self.errors.values() if found.max is not None]
        if self.tolerance is None:
            return True
        return not self.missing and bool(largest) and max(largest) <= self.tolerance

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"passed": self.passed}

    def __str__(self) -> str:
        lines = []
        for name, applying in self.errors.items():
            overall = self.overall[name]
            lines += [f"{name} against theory", f"  where it applies: {applying}"]
            lines += [f"    {line}" for line in applying.worst_lines()]
            if overall.cells > applying.cells:
                lines.append(f"  everywhere: {overall}")
                lines += [f"    {line}" for line in overall.worst_lines()]
        if self.missing:
            lines.append(f"Left out, as not computed: {plural(self.missing, 'cell')}.")
        if self.tolerance is not None:
            lines.append(f"Tolerance {self.tolerance:g}: {'passed' if self.passed else 'FAILED'}.")
        return "\n".join(lines)


def check_tolerance(tolerance: float | None) -> None:
    if tolerance is not None and not 0 <= tolerance < np.inf:
        raise SweepError(f"the tolerance must be a number from 0 up, not {tolerance}")


def summarise(store: Store, *, refresh: bool = False, tolerance: float | None = None) -> Comparison:
    """Summarise the stored residuals or, with `refresh`, work them out and store them first."""
    compared = store.measure.compared()
    totals = {v.name: (Accumulator(), Accumulator()) for v in compared}
    needed = (
        [*compared, STATUS]
        if refresh
        else [STATUS, THEORY_APPLIES, *(v.residual for v in compared)]
    )
    done = 0
    for chunk in store.written():
        if (arrays := store.read(chunk, needed)) is None:
            continue
        plan = store.plan(store.chunks.region(chunk))
        if refresh:
            fresh = compare_block(plan, arrays)
            stored = store.read(chunk, store.measure.comparison())
            if not stored or not all(np.array_equal(stored[k], v, True) for k, v in fresh.items()):
                store.write(chunk, fresh)
            arrays |= fresh
        done += int(np.count_nonzero(~np.isin(arrays["status"], UNFINISHED)))
        for variable in compared:
            residual, (applying, overall) = arrays[variable.residual.name], totals[variable.name]
            applying.add(np.where(arrays["theory_applies"], residual, np.nan), plan.grid)
            overall.add(residual, plan.grid)
    errors, everywhere = ({name: pair[i].result() for name, pair in totals.items()} for i in (0, 1))
    return Comparison(errors, everywhere, store.size - done, tolerance)


def compare(store: Location, *, tolerance: float | None = None) -> Comparison:
    """Put predictions, residuals and `theory_applies` in a store, and summarise them.

    Nothing is integrated, and nothing is written to a store that is up to date.
    """
    check_tolerance(tolerance)
    opened = Store(store)
    if not all(opened.has(variable.name) for variable in opened.measure.comparison()):
        opened = restore(opened, opened.plan(), opened.description)
    return summarise(opened, refresh=True, tolerance=tolerance)
