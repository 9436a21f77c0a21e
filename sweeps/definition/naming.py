"""Sort the keys of a definition into parameters and the user's own variables."""

import re
import reprlib
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from sweeps.definition import values
from sweeps.definition.schema import Definition, Sampling, unknown
from sweeps.definition.scope import texts
from sweeps.definition.values import about
from sweeps.errors import SweepError
from sweeps.plan import limits
from sweeps.plan.parameters import ALIASES, PARAMETERS
from sweeps.reading.expression import RESERVED
from sweeps.reading.formula import words

# Names that a formula, a section or a store has a use for.
_TAKEN = (*RESERVED, *Sampling.model_fields, "case", "sample", "jobs", "computed_by", "row", "cell")


def canonical(key: str, variables: Collection[str] = ()) -> str:
    """The parameter or variable that a key names."""
    name = ALIASES.get(key, key)
    if name in Definition.model_fields:
        raise SweepError(f"{key} is no parameter; move it to the top, above the first [section]")
    if name not in PARAMETERS and name not in variables:
        raise SweepError(unknown("parameter", key, [*PARAMETERS, *variables]))
    return name


@dataclass(frozen=True)
class Entries:
    """The values of a definition as they are written, by name."""

    single: dict[str, Any]  # fixed values and links
    axes: dict[str, Any]
    cases: dict[str, Any]
    samples: dict[str, Any]
    searched: dict[str, Any]
    variables: list[str]

    @property
    def varied(self) -> dict[str, Any]:
        return self.searched | self.axes | self.cases | self.samples


def _check_variables(names: list[str]) -> None:
    if len(names) > limits.MAX_VARIABLES:
        raise SweepError(f"there are more than {limits.MAX_VARIABLES} variables; use fewer")
    # Each is a folder of the store, and some file systems ignore case.
    taken = {name.lower(): name for name in (*PARAMETERS, *_TAKEN, *Definition.model_fields)}
    for name in names:
        if ALIASES.get(name, name) in PARAMETERS:
            raise SweepError(f"{name} is a parameter; move it from [variables] to [parameters]")
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name):
            raise SweepError(
                f"{reprlib.repr(name)} cannot name a variable; use up to 40 of the letters a to z, "
                "digits and _, a letter first"
            )
        if name.lower() in taken:
            raise SweepError(f"the name {taken[name.lower()]} is taken; rename the variable {name}")
        taken[name.lower()] = name


def sort_entries(d: Definition) -> Entries:
    samples = {k: v for k, v in d.samples.items() if k not in Sampling.model_fields}
    searched = {d.boundary.along: dict(d.boundary)} if d.boundary else {}
    named = set()
    for key, given in (d.variables | d.parameters).items():
        with about(key):
            if values.is_scalar(given):
                named |= {word for text in texts(given) for word, placed in words(text) if placed}
    own = {key for key in named if ALIASES.get(key, key) not in PARAMETERS}
    # Elsewhere a variable needs no declaration. That a formula names it tells it from a slip.
    variables = list(
        dict.fromkeys([*d.variables, *(k for k in d.cases | samples | searched if k in own)])
    )
    _check_variables(variables)
    for key in d.parameters:
        if key in own and key not in variables:
            raise SweepError(f"{key} is no parameter; if it is your own, move it to [variables]")
    sections = (d.variables, d.parameters, d.cases, samples)
    names = [canonical(key, variables) for section in sections for key in section]
    for name in names:
        if names.count(name) > 1:
            raise SweepError(f"{name} is given twice; keep one")
    with about("boundary"):
        searched = {canonical(key, variables): given for key, given in searched.items()}
    both, cases, samples = (
        {canonical(key, variables): given for key, given in section.items()}
        for section in (d.variables | d.parameters, d.cases, samples)
    )
    single = {name: given for name, given in both.items() if values.is_scalar(given)}
    axes = {name: given for name, given in both.items() if name not in single}
    return Entries(single, axes, cases, samples, searched, variables)
