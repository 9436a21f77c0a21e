"""A shear history from a file that a rheometer or a spreadsheet saved."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from sweeps.errors import SweepError
from sweeps.reading.choosing import choose, listing, offer
from sweeps.reading.columns import Column
from sweeps.reading.numerals import check_decimal
from sweeps.reading.repeats import separate
from sweeps.reading.sheets import read_sheets, within
from sweeps.reading.steps import Request, Step, find_steps

_USUAL_GAP = 1.5  # between steps on one clock, in sampling intervals


@dataclass(frozen=True)
class History:
    """At least two strictly increasing times, in s, and their shear rates, in 1/s.

    `source` names the file and the steps that were read.
    """

    time: np.ndarray
    rate: np.ndarray
    source: str

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter((self.time, self.rate))


def read_shear_table(
    path: Path,
    *,
    time: str | int | None = None,
    rate: str | int | None = None,
    time_unit: str | None = None,
    rate_unit: str | None = None,
    block: object = None,
    sheet: object = None,
    join: bool = False,
    decimal: str | None = None,
) -> History:
    """The keywords are keys of `[shear_table]`. They settle what the file leaves open.

    Columns, blocks and sheets count from 1.
    """
    check_decimal(decimal)
    request = Request(
        Column("time", "s", time, time_unit), Column("rate", "1/s", rate, rate_unit), decimal
    )
    sheets = read_sheets(path, sheet)
    with within(path):
        steps = find_steps(sheets, request)
        if not steps:
            raise SweepError("it has no table; give at least two rows with a time and a shear rate")
        chosen = choose(steps, block)
        times, rates = _assemble(chosen, steps, join)
        if times.size < 2:
            line = chosen[0].rows[0].line
            raise SweepError(f"line {line} is the only row of its block; give at least two")
        source = path.name
        if len(steps) > 1 or chosen[0].titles:
            source += f", step{'s' * (len(chosen) > 1)} {listing(chosen)}"
            source += ", joined" * (join and len(chosen) > 1)
        return History(*separate(times, rates), source)


def _assemble(chosen: list[Step], steps: list[Step], join: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of the chosen steps on one clock."""
    if len(chosen) > 2 and all(s.restarts and len(s.rows) == 1 for s in chosen[1:]):
        raise SweepError("time falls from row to row; sort the rows by time")
    parts = [_read(step, chosen, steps) for step in chosen]
    shifted, offset = [parts[0][0]], 0.0
    for (before, step), ((earlier, _), (times, _)) in zip(
        pairwise(chosen), pairwise(parts), strict=True
    ):
        where = ", ".join(filter(None, [step.place, f"line {step.line}"]))
        inside = step.block is before.block
        if step.names != before.names and not all(map(_is_recognised, (before, step))):
            raise SweepError(f"{where}: a table with other columns starts, so {offer(steps)}")
        own = step.has_own_clock and (join or not inside) and not _continues(earlier, times)
        if times[0] < earlier[-1] or own:
            if not join:
                raise SweepError(f"{where}: {_restart(before, step, steps)}")
            if times[0] < 0:
                raise SweepError(f"{where}: a step that is joined cannot begin before time 0")
            offset = shifted[-1][-1]
        elif steps.index(step) > steps.index(before) + 1:
            raise SweepError(
                f"{where}: the steps that block leaves out make a gap in the clock; "
                "choose steps that follow one another"
            )
        shifted.append(times + offset)
    return np.concatenate(shifted), np.concatenate([rates for _, rates in parts])


def _read(step: Step, chosen: list[Step], steps: list[Step]) -> tuple[np.ndarray, np.ndarray]:
    try:
        return step.read()
    except SweepError as error:
        if all(other.fault for other in chosen) or len(chosen) == 1:
            raise
        raise SweepError(f"{error}. Or leave that step out: {offer(steps)}") from None


def _is_recognised(step: Step) -> bool:
    return any(map(step.request.is_header, step.block.heading[:1]))


def _continues(earlier: np.ndarray, times: np.ndarray) -> bool:
    """Tell whether times go on from earlier ones, although their heading says that they restart."""
    spacing = [_USUAL_GAP * np.diff(part).max(initial=0) for part in (earlier[-2:], times[:2])]
    gap = times[0] - earlier[-1]
    return bool(times[0] > spacing[1] > 0 and gap <= max(spacing))


def _restart(before: Step, step: Step, steps: list[Step]) -> str:
    joining = "set join = true in [shear_table] to read the steps one after another"
    if step.number == before.number and step.titles == before.titles:
        return (
            f"time restarts inside the block; {joining}, "
            "or repeat the column names above this line to make it a block of its own"
        )
    return f"time restarts; {joining}. Otherwise {offer(steps)}"
