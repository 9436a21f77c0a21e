"""Compare the results of a sweep with the paper's theory and with the refined one.

For a result X, the paper's prediction is the variable `predicted_X` and the refined one is
`refined_X`. Each theory also has a variable that marks the grid cells where it applies. The
results are read block by block, from a store or from a Dataset.
"""

import os
from collections.abc import Collection, Iterable, Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from sweeps.analysis.statistics import (
    DISCREPANCY_HEADINGS,
    Accumulator,
    Coordinates,
    Discrepancy,
    coordinates_in,
    discrepancy_row,
)
from sweeps.errors import SweepError
from sweeps.fitting import Fit, Population, summarise_fit
from sweeps.measures.evaluation import UNFINISHED, compare_block
from sweeps.output.html import html_notes, html_table
from sweeps.output.wording import plural
from sweeps.store.store import Location, Store
from sweeps.variables import PAPER, REFINED, THEORIES, Arrays

if TYPE_CHECKING:
    import xarray as xr

_BLOCK_CELLS = 2**20  # A Dataset is read in blocks of about this size.


@dataclass(frozen=True)
class Comparison:
    """How far the computed results of a sweep are from the two theories.

    The dictionaries map the name of a result to the `cells`, `median`, `p95`, `max` and `worst` of
    the absolute difference between its computed and its predicted values.

    Attributes
    ----------
    errors : dict
        The differences from the paper's theory, in the grid cells where it applies.
    overall : dict
        The differences from the paper's theory, in all grid cells.
    missing : int
        The number of grid cells that are left out because they are pending, failed or damaged.
    tolerance : float or None
        The largest difference that `passed` allows, if one was given.
    refined : dict
        The differences from the refined theory, in the grid cells where it applies.
    refined_overall : dict
        The differences from the refined theory, in all grid cells.
    fit : Fit, Population or None
        The fit, if the sweep has measurements. If they have a column `specimen`, it holds the
        `mean` and `spread` of each of its `parameters`, and a `Fit` for each of its `specimens`.
    """

    errors: dict[str, Discrepancy]
    overall: dict[str, Discrepancy]
    missing: int
    tolerance: float | None = None
    refined: dict[str, Discrepancy] = field(default_factory=dict)
    refined_overall: dict[str, Discrepancy] = field(default_factory=dict)
    fit: Fit | Population | None = None

    @property
    def passed(self) -> bool:
        """Whether no cell is missing, and the paper's theory meets the tolerance where it applies.

        Without a tolerance it is always true. With one, a sweep in which that theory applies to no
        grid cell does not pass, since nothing was checked.
        """
        if self.tolerance is None:
            return True
        largest = [found.max for found in self.errors.values() if found.max is not None]
        return not self.missing and bool(largest) and max(largest) <= self.tolerance

    def to_dict(self) -> dict[str, Any]:
        """Convert the comparison to plain Python objects.

        Returns
        -------
        dict
            The attributes and `passed`, as ``sweeps compare --json`` prints them.
        """
        return asdict(self) | {"passed": self.passed}

    def _parts(self) -> Iterator[tuple[str, str, Discrepancy, Discrepancy]]:
        """Yield each result's name, a theory, its errors where it applies, and those everywhere."""
        for name, applying in self.errors.items():
            yield name, f"the {PAPER}", applying, self.overall[name]
        for name, applying in self.refined.items():
            if self.refined_overall[name].cells:
                yield name, f"the {REFINED}", applying, self.refined_overall[name]

    def _notes(self) -> list[str]:
        notes = []
        if self.overall and not any(overall.cells for *_, overall in self._parts()):
            notes.append("No theory predicts these results. `sweeps explain` says why.")
        if self.missing:
            notes.append(f"Left out because they are not computed: {plural(self.missing, 'cell')}.")
        return notes + verdict(self.tolerance, self.passed)

    def __str__(self) -> str:
        lines = [str(self.fit)] if self.fit else []
        for name, theory, applying, overall in self._parts():
            lines.append(f"{name} against {theory} (absolute differences)")
            lines.append(f"  where it applies: {applying}")
            lines += [f"    {line}" for line in applying.worst_lines()]
            if overall.cells > applying.cells:
                lines.append(f"  everywhere: {overall}")
                lines += [f"    {line}" for line in overall.worst_lines()]
        return "\n".join(lines + self._notes())

    def _repr_html_(self) -> str:
        rows = [
            [name, theory, scope, *discrepancy_row(found)]
            for name, theory, applying, overall in self._parts()
            for scope, found in (("where it applies", applying), ("everywhere", overall))
        ]
        header = ["result", "against", "", *DISCREPANCY_HEADINGS]
        table = html_table("Absolute differences from theory", rows, header) if rows else ""
        return (self.fit._repr_html_() if self.fit else "") + table + html_notes(self._notes())


def check_tolerance(tolerance: float | None) -> None:
    """Refuse a tolerance that is negative or not finite."""
    if tolerance is not None and not 0 <= tolerance < np.inf:
        raise SweepError(f"the tolerance must be a number from 0 up, not {tolerance}")


def verdict(tolerance: float | None, passed: bool) -> list[str]:
    """Write the line that says whether a tolerance was met, if one was given."""
    if tolerance is None:
        return []
    return [f"The check against the tolerance {tolerance:g} {'passed' if passed else 'FAILED'}."]


class TheoryErrors:
    """Collects the differences between the results and one theory, block by block.

    `names` are the variables of the sweep. Each result that has a prediction among them is
    compared, either where the theory applies or, with `everywhere`, in all grid cells.
    """

    def __init__(self, theory: str, names: Collection[str], *, everywhere: bool = False) -> None:
        self._prefix, self._applies = THEORIES[theory]
        self._everywhere = everywhere
        self._totals = {name: Accumulator() for name in names if self._prefix + name in names}

    @property
    def needed(self) -> list[str]:
        """The names of the variables that `add` reads."""
        pairs = [prefix + name for name in self._totals for prefix in ("", self._prefix)]
        return [*pairs, self._applies] if pairs else []

    def add(self, arrays: Arrays, coordinates: Coordinates) -> None:
        """Take in one block of grid cells."""
        for name, total in self._totals.items():
            residual = arrays[name] - arrays[self._prefix + name]
            counted = self._everywhere or arrays[self._applies]
            total.add(np.where(counted, residual, np.nan), coordinates)

    def result(self) -> dict[str, Discrepancy]:
        """Summarise the differences of each result."""
        return {name: total.result() for name, total in self._totals.items()}


def _needed(names: Collection[str]) -> set[str]:
    """Name those of a sweep's variables that a comparison reads."""
    return {"status", *(name for theory in THEORIES for name in TheoryErrors(theory, names).needed)}


def _compare_blocks(
    names: Collection[str], blocks: Iterable[tuple[Arrays, Coordinates]], size: int
) -> Comparison:
    """Compare blocks with the variables `names`, which have `size` cells if none is missing."""
    totals = {
        "errors": TheoryErrors(PAPER, names),
        "overall": TheoryErrors(PAPER, names, everywhere=True),
        "refined": TheoryErrors(REFINED, names),
        "refined_overall": TheoryErrors(REFINED, names, everywhere=True),
    }
    done = 0
    for arrays, coordinates in blocks:
        done += int(np.count_nonzero(~np.isin(arrays["status"], UNFINISHED)))
        for total in totals.values():
            total.add(arrays, coordinates)
    found: dict[str, Any] = {name: total.result() for name, total in totals.items()}
    return Comparison(**found, missing=size - done)


def _compare_store(store: Store) -> Comparison:
    """Compare the stored results with predictions that are worked out afresh."""
    names = [variable.name for variable in store.measure.variables()]
    results = [variable for variable in store.measure.results() if variable.name in _needed(names)]

    def blocks() -> Iterator[tuple[Arrays, Coordinates]]:
        for chunk in store.written():
            if (arrays := store.read(chunk, results)) is not None:
                plan = store.plan(store.chunks.region(chunk))
                if len(results) > 1:
                    arrays |= compare_block(plan, arrays)
                yield arrays, coordinates_in(plan.grid)

    found = _compare_blocks(names, blocks(), store.size)
    return replace(found, fit=summarise_fit(store)) if store.settings.measurements else found


def _coordinates_in_dataset(block: "xr.Dataset", flat: np.ndarray) -> Arrays:
    varying = (name for name, values in block.coords.items() if values.dims)
    spread = {str(name): block[name].broadcast_like(block.status) for name in varying}
    return {name: v.transpose(*block.status.dims).values.flat[flat] for name, v in spread.items()}


def _compare_dataset(dataset: "xr.Dataset") -> Comparison:
    """Compare the results in a Dataset with the predictions that it holds."""
    from sweeps.analysis.datasets import as_dataset, decoding

    names = [str(name) for name in as_dataset(dataset).data_vars]
    wanted = _needed(names)
    if wanted == {"status"} or not wanted <= set(names):
        source = dataset.encoding.get("source")
        raise SweepError(
            "this Dataset holds no complete predictions, and a fit is worked out from its store; "
            f"pass the path of the store{f', {source!r}' if source else ''}"
        )
    dims = dataset.status.dims
    parts = [dataset[sorted(wanted)].transpose(*dims, ...)]
    if dataset.status.size > _BLOCK_CELLS:
        longest = max(dims, key=dataset.sizes.__getitem__)
        length = dataset.sizes[longest]
        step = max(1, length * _BLOCK_CELLS // dataset.status.size)
        parts = [parts[0].isel({longest: slice(i, i + step)}) for i in range(0, length, step)]

    def blocks() -> Iterator[tuple[Arrays, Coordinates]]:
        for part in parts:
            with decoding():
                block = part.compute()
            arrays = {name: block[name].values for name in wanted}
            yield arrays, partial(_coordinates_in_dataset, block)

    return _compare_blocks(names, blocks(), dataset.status.size)


def compare(store: "Location | xr.Dataset", *, tolerance: float | None = None) -> Comparison:
    """Summarise how far the results of a sweep are from the paper's theory and the refined one.

    For a sweep with measurements, the fit is reported instead. Nothing is written.

    Parameters
    ----------
    store : str, path or xarray.Dataset
        The place of a store, whose predictions are then worked out afresh. A Dataset of results,
        or any selection from one, is compared with the predictions that it holds. A fit needs the
        place of its store.
    tolerance : float, optional
        The largest difference from the paper's theory that `Comparison.passed` allows, in the unit
        of the result.

    Returns
    -------
    Comparison
        The sizes of the differences, and the grid cells where they are largest.

    Examples
    --------
    >>> import sweeps
    >>> parameters = {"alpha": 0.001, "lam": 0.01, "rho0": [-1, 1], "sigma_final": "50*pi"}
    >>> results = sweeps.lazy(sweeps.Sweep(parameters=parameters))
    >>> sweeps.compare(results, tolerance=0.02).passed
    True
    """
    check_tolerance(tolerance)
    if hasattr(store, "data_vars"):  # an isinstance check would have to import xarray
        found = _compare_dataset(store)  # type: ignore[arg-type]
    elif isinstance(store, str | os.PathLike):
        found = _compare_store(Store(store))
    else:
        raise SweepError(
            f"compare takes a store's path or a Dataset of results, not a {type(store).__name__}"
        )
    return replace(found, tolerance=tolerance)
