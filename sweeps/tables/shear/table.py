"""Read a shear history from a file that a rheometer or a spreadsheet saved.

`steps` divides the file into the steps of the test, and this module picks those that are wanted and
puts them on one clock. The key `block` names a step by its number, its title or its first line.
Without that key all steps are read, except side tables such as the geometry's dimensions.

The times of a step may go on from those of the step before, or start again. In that case the key
`join` lays the steps end to end. If the steps cannot be read, the error suggests some that can.
"""

import json
import reprlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from numbers import Real
from pathlib import Path

import numpy as np

from sweeps.errors import SweepError, about, warn
from sweeps.tables.columns import check_decimal
from sweeps.tables.headings import fold
from sweeps.tables.shear.repeats import separate
from sweeps.tables.shear.shear_columns import ShearColumn
from sweeps.tables.shear.steps import ProtocolStep, TableOptions, find_steps
from sweeps.tables.sheets import read_sheets

# Gaps between two steps, in sampling intervals. One clock that runs on leaves a gap of 1, and the
# first limit allows for jitter. Beyond the second, at least two points are missing.
_USUAL_GAP = 1.5
_UNRECORDED_GAP = 3

_LISTED_STEPS = 12  # the most that one message names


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
) -> tuple[np.ndarray, np.ndarray, str]:
    """Return the times in s and the shear rates in 1/s of a file, and which steps were read.

    The keyword arguments are the keys of `[shear_table]`, which docs/shear-tables.md describes.
    They settle what the file leaves open. Columns, blocks and sheets count from 1.
    """
    check_decimal(decimal)
    columns = ShearColumn("time", "s", time_unit, time), ShearColumn("rate", "1/s", rate_unit, rate)
    sheets = read_sheets(path, sheet)
    with about(path):
        steps = find_steps(sheets, TableOptions(*columns, decimal))
        if not steps:
            raise SweepError("it has no table; give at least two rows with a time and a shear rate")
        test, cautions = _without_side_tables(steps)
        try:
            chosen = test if block is None else _choose(steps, block)
            times, rates = _on_one_clock(chosen, test, join)
        except SweepError as error:
            raise SweepError(f"{error}{_advice(test, steps, join)}") from None
        if times.size < 2:
            line = chosen[0].rows[0].line
            raise SweepError(f"line {line} is the only row of its block; give at least two")
        source = path.name
        if len(steps) > 1 or chosen[0].titles:
            source += f", step{'s' * (len(chosen) > 1)} {_listing(chosen)}"
            source += ", joined" if join and len(chosen) > 1 else ""
        times, rates = separate(times, rates)
    cautions = cautions if block is None else []
    cautions += [text for step in chosen for text in step.points.warnings]
    cautions += [text for pair in pairwise(chosen) for text in _unrecorded_time(*pair)]
    for text in list(dict.fromkeys(cautions))[:_LISTED_STEPS]:
        warn(f"{path}: {text}")
    return times, rates, source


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
        if runs and len(runs[-1]) < _LISTED_STEPS and can_be_read(runs[-1][-1], step):
            runs[-1].append(step)
        else:
            runs.append([step])
    runs = [run for run in runs if np.ptp(np.concatenate([s.points.times for s in run])) > 0]
    if not runs or len(steps) == 1:
        return ""
    longest = max(runs, key=lambda run: sum(len(step.rows) for step in run))
    return (
        f". The steps are {_listing(steps)}. To read only some of them, name them in "
        f"[shear_table], as in block = {_block_value(longest, steps)}"
    )


def _without_side_tables(steps: list[ProtocolStep]) -> tuple[list[ProtocolStep], list[str]]:
    """Return the steps that make up the test, and warnings about tables that are left out.

    A table that lacks the time or the shear rate is left out. It may still be a step of the test,
    with an unknown flow, if it has a time, or has several rows and follows the test on its sheet.
    Such a table gets a warning. Between complete tables it is kept, so that reading it is refused.
    """
    has_time = [bool(step.options.time.candidates(step.block)) for step in steps]
    has_rate = [bool(step.options.rate.candidates(step.block)) for step in steps]
    complete = [index for index in range(len(steps)) if has_time[index] and has_rate[index]]
    if not complete:  # the error should come from a table that has at least one of the columns
        return [s for i, s in enumerate(steps) if has_time[i] or has_rate[i]] or steps, []
    kept: list[ProtocolStep] = []
    warnings = []
    for index, step in enumerate(steps):
        # Its rows may belong to the test, if a stray line was taken for their heading.
        follows = kept and kept[-1].sheet is step.sheet
        continues = (follows or not step.block.heading) and len(step.block.body) > 1
        inside = complete[0] <= index <= complete[-1]
        if inside and (has_time[index] or has_rate[index] or continues):
            kept.append(step)
        elif has_time[index] or continues:
            lacking = "shear rate" if has_time[index] else "time"
            warnings.append(f"the table at {step.place} has no {lacking}, and is left out")
    return kept, warnings


def _choose(steps: list[ProtocolStep], block: object) -> list[ProtocolStep]:
    """Return the steps that the key `block` names. It is one name, or a list of them."""
    wanted = list(block) if isinstance(block, list | tuple) else [block]
    chosen = [step for each in wanted for step in _matching(steps, each)]
    if not chosen or any(steps.index(a) >= steps.index(b) for a, b in pairwise(chosen)):
        raise SweepError("block must list the steps once each, in the order of the file")
    return chosen


def _matching(steps: list[ProtocolStep], wanted: object) -> list[ProtocolStep]:
    """Return the neighbouring steps that have one number, title or starting line."""
    found: list[ProtocolStep] = []
    if isinstance(wanted, str) and not wanted.strip().isdecimal():
        for spell in (str.strip, fold):
            found = found or [s for s in steps if spell(wanted) in map(spell, [*s.titles, s.place])]
    elif isinstance(wanted, str | Real) and not isinstance(wanted, bool):
        found = [step for step in steps if step.number == float(wanted)]
    if not found and len(steps) == 1:
        raise SweepError("it has only one block; remove block from [shear_table]")
    if not found:
        raise SweepError(f"block = {reprlib.repr(wanted)} is none of its steps")
    apart = steps.index(found[-1]) - steps.index(found[0]) >= len(found)
    if apart or len({step.number for step in found}) > 1:
        raise SweepError(f"more than one step is called {wanted!r}")
    return found


def _block_value(chosen: list[ProtocolStep], steps: list[ProtocolStep]) -> str:
    """Return a value of `block`, as it is written in TOML, that chooses exactly these steps."""
    for name in [*chosen[0].titles, chosen[0].number, chosen[0].place]:
        with suppress(SweepError):
            if _matching(steps, name) == chosen:
                return json.dumps(name, ensure_ascii=False)
    if len(chosen) == 1:
        return json.dumps(chosen[0].place, ensure_ascii=False)
    return f"[{', '.join(_block_value([step], steps) for step in chosen)}]"


def _listing(steps: list[ProtocolStep]) -> str:
    """Return the number, title and starting line of each step, for a message."""
    entries = []
    for step in steps[:_LISTED_STEPS]:
        title = repr(step.titles[0][:60]) if step.titles else ""
        entries.append(" ".join(filter(None, [str(step.number or ""), title, f"({step.place})"])))
    return ", ".join(entries) + (", …" if len(steps) > _LISTED_STEPS else "")
