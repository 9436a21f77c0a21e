"""Read a shear history from a file that a rheometer or a spreadsheet saved.

`dividing` splits the file into the steps of the test, and `choosing` picks those that are wanted.
This module puts them on one clock. If that fails, the error suggests steps that can be read.

A step is one stage of the test, such as a hold or a ramp. Its times may go on from those of the
step before, or start again. In that case the option `join` lays the steps end to end.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from sweeps.errors import SweepError, about, warn
from sweeps.tables.numerals import check_decimal
from sweeps.tables.shear.choosing import (
    LISTED_STEPS,
    block_value,
    choose,
    listing,
    without_side_tables,
)
from sweeps.tables.shear.dividing import find_steps
from sweeps.tables.shear.repeats import separate
from sweeps.tables.shear.shear_columns import ShearColumn
from sweeps.tables.shear.steps import ProtocolStep, TableOptions
from sweeps.tables.sheets import read_sheets

# Gaps between two steps, in sampling intervals. One clock that runs on leaves a gap of 1, and the
# first limit allows for jitter. Beyond the second, at least two points are missing.
_USUAL_GAP = 1.5
_UNRECORDED_GAP = 3


@dataclass(frozen=True)
class ShearHistory:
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
) -> ShearHistory:
    """Read the shear history in a text file or a workbook.

    The keyword arguments are the keys of `[shear_table]`, which docs/shear-tables.md describes.
    They settle what the file leaves open. Columns, blocks and sheets count from 1.
    """
    check_decimal(decimal)
    options = TableOptions(
        ShearColumn("time", "s", time_unit, time),
        ShearColumn("rate", "1/s", rate_unit, rate),
        decimal,
    )
    sheets = read_sheets(path, sheet)
    with about(path):
        steps = find_steps(sheets, options)
        if not steps:
            raise SweepError("it has no table; give at least two rows with a time and a shear rate")
        test, cautions = without_side_tables(steps)
        try:
            chosen = test if block is None else choose(steps, block)
            times, rates = _on_one_clock(chosen, test, join)
        except SweepError as error:
            raise SweepError(f"{error}{_advice(test, steps, join)}") from None
        if times.size < 2:
            line = chosen[0].rows[0].line
            raise SweepError(f"line {line} is the only row of its block; give at least two")
        source = path.name
        if len(steps) > 1 or chosen[0].titles:
            source += f", step{'s' * (len(chosen) > 1)} {listing(chosen)}"
            source += ", joined" if join and len(chosen) > 1 else ""
        history = ShearHistory(*separate(times, rates), source)
    cautions = cautions if block is None else []
    cautions += [text for step in chosen for text in step.points.warnings]
    cautions += [text for pair in pairwise(chosen) for text in _unrecorded_time(*pair)]
    for text in cautions[:LISTED_STEPS]:
        warn(f"{path}: {text}")
    return history


def _on_one_clock(
    chosen: list[ProtocolStep], test: list[ProtocolStep], join: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and rates of the chosen steps, which are among those of the `test`."""
    if len(chosen) > 2 and all(step.restarts and len(step.rows) == 1 for step in chosen[1:]):
        raise SweepError("time falls from row to row; sort the rows by time")
    rates = np.concatenate([step.points.rates for step in chosen])
    times = [chosen[0].points.times]
    offset = 0.0
    for before, step in pairwise(chosen):
        with about(step.place):
            both_named = all(map(_has_named_columns, (before, step)))
            if step.column_names != before.column_names and not both_named:
                raise SweepError("a table with other columns starts")
            if _clock_restarts(before, step, join):
                if not join:
                    raise SweepError(
                        "time restarts; to read the steps one after another, "
                        "set join = true in [shear_table]"
                    )
                if step.points.times[0] < 0:
                    raise SweepError("a step that is joined cannot begin before time 0")
                offset = times[-1][-1]
            elif test.index(step) > test.index(before) + 1:
                raise SweepError(
                    "the steps that block leaves out make a gap in the clock; "
                    "choose steps that follow one another"
                )
        times.append(step.points.times + offset)
    return np.concatenate(times), rates


def _has_named_columns(step: ProtocolStep) -> bool:
    return any(map(step.options.is_heading, step.block.heading[:1]))


def _clock_restarts(before: ProtocolStep, step: ProtocolStep, join: bool) -> bool:
    """Tell whether the times of `step` count from its own start.

    They do if they fall back. They also do if the heading says so, as "Step time" does, unless they
    plainly go on from the step before, with the usual interval.
    """
    earlier, times = before.points.times, step.points.times
    if times[0] < earlier[-1]:
        return True
    if not step.has_own_clock or (step.block is before.block and not join):
        return False
    gap_before, gap_after = (
        _USUAL_GAP * np.diff(t).max(initial=0) for t in (earlier[-2:], times[:2])
    )
    return not (times[0] > gap_after > 0 and times[0] - earlier[-1] <= max(gap_before, gap_after))


def _unrecorded_time(before: ProtocolStep, step: ProtocolStep) -> Iterator[str]:
    """Yield a warning if the test went on between two steps, with a flow that is not known."""
    earlier, times = before.points.times, step.points.times
    interval = max(np.diff(part).max(initial=0) for part in (earlier, times))
    runs_on = not _clock_restarts(before, step, join=True)
    if runs_on and times[0] - earlier[-1] > _UNRECORDED_GAP * interval > 0:
        yield (
            f"nothing is recorded from {earlier[-1]:g} to {times[0]:g} s, before {step.place}, so "
            "the shear rate is interpolated there; add rows for that time, "
            "or read the steps on one side only, with the key block"
        )
    elif step.opens_table and any(map(step.options.is_heading, step.block.metadata)):
        yield f"the step before {step.place} has no valid point, so its flow is left out"


def _advice(test: list[ProtocolStep], steps: list[ProtocolStep], join: bool) -> str:
    """Return sentences that list the steps, and name the longest run of them that can be read.

    The run is found by trying to read it, so the advice works when it is followed.
    """

    def can_be_read(*chosen: ProtocolStep) -> bool:
        try:
            _on_one_clock(list(chosen), test, join)
        except SweepError:
            return False
        return True

    runs: list[list[ProtocolStep]] = []
    for step in filter(can_be_read, test):
        if runs and len(runs[-1]) < LISTED_STEPS and can_be_read(runs[-1][-1], step):
            runs[-1].append(step)
        else:
            runs.append([step])
    runs = [run for run in runs if np.ptp(np.concatenate([s.points.times for s in run])) > 0]
    if not runs or len(steps) == 1:
        return ""
    longest = max(runs, key=lambda run: sum(len(step.rows) for step in run))
    return (
        f". The steps are {listing(steps)}. To read only some of them, name them in [shear_table], "
        f"as in block = {block_value(longest, steps)}"
    )
