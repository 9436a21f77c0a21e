"""Choose the steps of a rheometer's file that are read, and name them in messages.

The key `block` of a sweep file names a step by its number, by its title, or by the line at which it
starts. Without that key all steps are read, except side tables such as the geometry's dimensions.

A step is one stage of the rheometer's test, such as a hold or a ramp.
"""

import json
import reprlib
from contextlib import suppress
from itertools import pairwise
from numbers import Real

from sweeps.errors import SweepError
from sweeps.tables.headings import fold
from sweeps.tables.shear.steps import ProtocolStep

LISTED_STEPS = 12  # the most that one message names


def without_side_tables(steps: list[ProtocolStep]) -> tuple[list[ProtocolStep], list[str]]:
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


def choose(steps: list[ProtocolStep], block: object) -> list[ProtocolStep]:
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


def block_value(chosen: list[ProtocolStep], steps: list[ProtocolStep]) -> str:
    """Return a value of `block`, as it is written in TOML, that chooses exactly these steps."""
    for name in [*chosen[0].titles, chosen[0].number, chosen[0].place]:
        with suppress(SweepError):
            if _matching(steps, name) == chosen:
                return json.dumps(name, ensure_ascii=False)
    if len(chosen) == 1:
        return json.dumps(chosen[0].place, ensure_ascii=False)
    return f"[{', '.join(block_value([step], steps) for step in chosen)}]"


def listing(steps: list[ProtocolStep]) -> str:
    """Return the number, title and starting line of each step, for a message."""
    entries = []
    for step in steps[:LISTED_STEPS]:
        title = repr(step.titles[0][:60]) if step.titles else ""
        entries.append(" ".join(filter(None, [str(step.number or ""), title, f"({step.place})"])))
    return ", ".join(entries) + (", …" if len(steps) > LISTED_STEPS else "")
