"""Diff a store against the theory."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from sweeps.analysis.fitting import Fit, summarise_fit
from sweeps.analysis.statistics import Accumulator, Discrepancy
from sweeps.errors import SweepError
from sweeps.measures.evaluation import UNFINISHED, compare_block
from sweeps.measures.tumbling_rate import REFINED_APPLIES, refined
from sweeps.output.wording import plural
from sweeps.plan.grid import Grid
from sweeps.store.store import Location, Store
from sweeps.variables import STATUS, THEORY_APPLIES, Arrays, Variable


@dataclass(frozen=True)
class Comparison:
    """|measured − predicted| of each variable: `errors` where the theory applies, and `overall`.

    Those two are for the paper's theory, and `refined` and `refined_overall` for the refined one.
    `missing` counts the cells that are pending, failed or damaged. `fit` is for a misfit sweep.
    """

    errors: dict[str, Discrepancy]
    overall: dict[str, Discrepancy]
    missing: int
    tolerance: float | None = None
    refined: dict[str, Discrepancy] = field(default_factory=dict)
    refined_overall: dict[str, Discrepancy] = field(default_factory=dict)
    fit: Fit | None = None

    @property
    def passed(self) -> bool:
        """With a tolerance: all cells are there, and within it where the paper's theory applies.

        A sweep in which the theory covers no cell does not pass, since nothing was checked.
        """
        largest = [found.max for found in self.errors.values() if found.max is not None]
        if self.tolerance is None:
            return True
        return not self.missing and bool(largest) and max(largest) <= self.tolerance

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"passed": self.passed}

    def __str__(self) -> str:
        lines = [str(self.fit)] if self.fit else []
        for theory, errors, everywhere in (
            ("the paper's theory", self.errors, self.overall),
            ("the refined theory", self.refined, self.refined_overall),
        ):
            for name, applying in errors.items():
                overall = everywhere[name]
                if not overall.cells and errors is self.refined:
                    continue
                lines += [f"{name} against {theory}", f"  where it applies: {applying}"]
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


class _Tally:
    """The errors of one theory, for each variable: where it applies, and everywhere."""

    def __init__(self, predictions: dict[str, Variable], applies: Variable) -> None:
        self.variables = [*predictions.values(), applies] if predictions else []
        self._applies = applies.name
        self._predictions = {name: variable.name for name, variable in predictions.items()}
        self._totals = {name: (Accumulator(), Accumulator()) for name in self._predictions}

    def add(self, arrays: Arrays, grid: Grid) -> None:
        for name, (applying, overall) in self._totals.items():
            residual = arrays[name] - arrays[self._predictions[name]]
            applying.add(np.where(arrays[self._applies], residual, np.nan), grid)
            overall.add(residual, grid)

    def result(self, *, everywhere: bool) -> dict[str, Discrepancy]:
        return {name: pair[everywhere].result() for name, pair in self._totals.items()}


def summarise(store: Store, *, refresh: bool = False, tolerance: float | None = None) -> Comparison:
    """Summarise the errors of the stored predictions or, with `refresh`, of fresh ones."""
    measure = store.measure
    declared = {variable.name for variable in measure.comparison()}
    improved = [v for v in measure.results() if refined(v).name in declared]
    paper = _Tally({v.name: v.predicted for v in measure.compared()}, THEORY_APPLIES)
    better = _Tally({v.name: refined(v) for v in improved}, REFINED_APPLIES)
    predictions = [*paper.variables, *better.variables]
    # Stores of format 1 hold no refined predictions.
    refresh = bool(predictions) and (refresh or not all(store.has(v.name) for v in predictions))
    needed = [STATUS, *measure.compared(), *improved, *([] if refresh else predictions)]
    needed = list({variable.name: variable for variable in needed}.values())
    done = 0
    for chunk in store.written():
        if (arrays := store.read(chunk, needed)) is None:
            continue
        plan = store.plan(store.chunks.region(chunk))
        if refresh:
            arrays |= compare_block(plan, arrays)
        done += int(np.count_nonzero(~np.isin(arrays["status"], UNFINISHED)))
        paper.add(arrays, plan.grid)
        better.add(arrays, plan.grid)
    return Comparison(
        errors=paper.result(everywhere=False),
        overall=paper.result(everywhere=True),
        missing=store.size - done,
        tolerance=tolerance,
        refined=better.result(everywhere=False),
        refined_overall=better.result(everywhere=True),
        fit=summarise_fit(store) if store.settings.measurements else None,
    )


def compare(store: Location, *, tolerance: float | None = None) -> Comparison:
    """Summarise how far the results in a store are from the paper's theory and the refined one.

    The predictions are worked out afresh. Nothing is integrated, and nothing is written.
    """
    check_tolerance(tolerance)
    return summarise(Store(store), refresh=True, tolerance=tolerance)
