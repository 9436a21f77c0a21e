"""Which steps of a file to read, and how to name them to the user."""

import reprlib
from itertools import groupby, pairwise
from numbers import Real

from sweeps.errors import SweepError
from sweeps.reading.labels import fold
from sweeps.reading.steps import Step

_LISTED = 12


def choose(steps: list[Step], block: object) -> list[Step]:
    """Return the steps that `block` names: a number, a title, or a list of those."""
    if block is None:
        return steps
    wanted = list(block) if isinstance(block, list | tuple) else [block]
    chosen = [step for each in wanted for step in _matching(steps, each)]
    if not chosen or any(steps.index(a) >= steps.index(b) for a, b in pairwise(chosen)):
        raise SweepError("block must list the steps once each, in the order of the file")
    return chosen


def _matching(steps: list[Step], wanted: object) -> list[Step]:
    found: list[Step] = []
    if isinstance(wanted, str) and not wanted.strip().isdecimal():
        for spell in (str.strip, fold):
            found = found or [step for step in steps if spell(wanted) in map(spell, step.titles)]
    elif isinstance(wanted, str | Real) and not isinstance(wanted, bool):
        found = [step for step in steps if step.number == float(wanted)]
    if not found and len(steps) == 1:
        raise SweepError("it has only one block; remove block from [shear_table]")
    if not found:
        raise SweepError(f"block = {reprlib.repr(wanted)} is none of its steps; {offer(steps)}")
    apart = steps.index(found[-1]) - steps.index(found[0]) >= len(found)
    if apart or len({step.number for step in found}) > 1:
        raise SweepError(f"more than one step is called {wanted!r}; {offer(steps)}")
    return found


def offer(steps: list[Step]) -> str:
    """Return the list of all steps, and how to choose among them."""
    count = max(step.number or 0 for step in steps)
    if count > 1:
        return (
            f"there are {count} blocks: {listing(steps)}. To read one, set block = 1 to "
            f"block = {count} in [shear_table], or its title"
        )
    return f"its steps are {listing(steps)}. To read one, set block in [shear_table] to its title"


def listing(steps: list[Step]) -> str:
    """Return the number, title and first line of each step."""
    entries = []
    for (number, titles, _), group in groupby(steps, lambda s: (s.number, s.titles, id(s.block))):
        first = next(group)
        title = repr(titles[0][:60]) if titles else ""
        sheet = first.place if titles[:1] != [first.sheet.name] else ""
        where = ", ".join(filter(None, [sheet, f"line {first.line}"]))
        where += ", by title only" * (number is None and bool(title))
        entries.append(" ".join(filter(None, [str(number or ""), title, f"({where})"])))
    return ", ".join(entries[:_LISTED]) + ", …" * (len(entries) > _LISTED)
