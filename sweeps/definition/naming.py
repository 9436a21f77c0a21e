"""Sort the names in a sweep file: which are parameters, which are variables, and how each varies.

A parameter is a name of the model, such as `a1`. A variable is a name of the user's own, which
affects the motion only through the formulas that name it. Any other name is a mistake.
"""

import re
import reprlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from capsule.models import MODELS
from sweeps.definition.schema import Definition, Sampling
from sweeps.errors import SweepError, about, unknown
from sweeps.formulas.quantity import is_scalar, texts
from sweeps.formulas.tokens import RESERVED, words
from sweeps.plan import limits
from sweeps.plan.parameters import ALIASES, PARAMETERS

# Names that already mean something in a formula, a section or a store.
_TAKEN = (*RESERVED, *Sampling.model_fields, "case", "sample", "jobs", "computed_by", "row", "cell")
_MAX_NAME_LENGTH = 40
# The link that is added to a sweep that gives the shear stress.
RATE_FROM_STRESS = {"shear_rate": "shear_stress / eta_out"}


def canonical(key: str, variables: Collection[str] = ()) -> str:
    """The parameter or variable that a key stands for, such as `lam` for the key `lambda`."""
    name = ALIASES.get(key, key)
    if name in Definition.model_fields:
        raise SweepError(
            f"{key} is a setting and not a parameter; move it above the first [section]"
        )
    if name not in PARAMETERS and name not in variables:
        raise SweepError(unknown("parameter", key, [*PARAMETERS, *variables]))
    return name


@dataclass(frozen=True)
class Entries:
    """The values in a sweep file as the user wrote them, by name, sorted by how they vary."""

    single: dict[str, Any]  # fixed values and formulas
    axes: dict[str, Any]  # lists and ranges
    cases: dict[str, Any]  # the lists of [cases]
    samples: dict[str, Any]  # the distributions of [samples]
    searched: dict[str, Any]  # the name that [boundary] searches along, with that section
    variables: list[str]  # which of all these names are the user's own
    uncertain: dict[str, Any]  # the tables {mean, sd} of a fit, whose means are among `single`

    @property
    def varied(self) -> dict[str, Any]:
        """The entries that have more than one value."""
        return self.searched | self.axes | self.cases | self.samples


def _reserved_parameters(definition: Definition) -> set[str]:
    """The parameters whose names no variable of this sweep may have.

    Sweep files are older than the shear stress and the parameters of further models. So that they
    keep working, these names are free wherever the parameter could not be used anyway.
    """
    others = (model for name, model in MODELS.items() if name != definition.model)
    free = {parameter.name for model in others for parameter in model.PARAMETERS}
    keys = [*definition.parameters, *definition.cases, *definition.samples]
    keys += [definition.boundary.along] if definition.boundary else []
    has_flow = not {"shear_rate", "lam"}.isdisjoint(ALIASES.get(key, key) for key in keys)
    if has_flow or definition.shear_table or definition.measurements:
        free.add("shear_stress")
    return PARAMETERS.keys() - free


def _check_variables(names: list[str], parameters: set[str]) -> None:
    """Refuse names that are in use already, or that cannot name an array of the store."""
    if len(names) > limits.MAX_VARIABLES:
        raise SweepError(f"there are more than {limits.MAX_VARIABLES} variables; use fewer")
    # Each is a folder of the store, and some file systems ignore case.
    taken = {name.lower(): name for name in (*parameters, *_TAKEN, *Definition.model_fields)}
    for name in names:
        if ALIASES.get(name, name) in parameters:
            raise SweepError(f"{name} is a parameter; move it from [variables] to [parameters]")
        if len(name) > _MAX_NAME_LENGTH or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
            raise SweepError(
                f"{reprlib.repr(name)} cannot name a variable; a name starts with a letter, and "
                f"has up to {_MAX_NAME_LENGTH} of the letters a to z, digits and underscores"
            )
        if name.lower() in taken:
            raise SweepError(f"the name {taken[name.lower()]} is taken; rename the variable {name}")
        taken[name.lower()] = name


def _unknown_names_in_formulas(definition: Definition, parameters: set[str]) -> set[str]:
    """The words that stand where a formula can have a name, and that are not parameters."""
    equations = definition.equations or {}
    named = {f"{name}0" for name in equations}
    for key, given in (definition.variables | definition.parameters | equations).items():
        with about(key):
            if is_scalar(given):
                named |= {w.text for text in texts(given) for w in words(text) if w.may_be_name}
    return {word for word in named if ALIASES.get(word, word) not in parameters}


def sort_entries(definition: Definition) -> Entries:
    """Sort the values of a sweep file, and refuse names that are unknown or given twice."""
    samples = {k: v for k, v in definition.samples.items() if k not in Sampling.model_fields}
    searched = {definition.boundary.along: dict(definition.boundary)} if definition.boundary else {}
    # A variable in [cases], [samples] or [boundary] needs no line in [variables]. What tells it
    # from a misspelt parameter is that a formula names it.
    reserved = _reserved_parameters(definition)
    own = _unknown_names_in_formulas(definition, reserved)
    undeclared = (key for key in definition.cases | samples | searched if key in own)
    variables = list(dict.fromkeys([*definition.variables, *undeclared]))
    _check_variables(variables, reserved)
    for key in definition.parameters:
        if key in own and key not in (*variables, *PARAMETERS):
            raise SweepError(
                f"{key} is not a parameter; if it is a name of your own, move it to [variables]"
            )
    sections = (definition.variables, definition.parameters, definition.cases, samples)
    names = [canonical(key, variables) for section in sections for key in section]
    for name in names:
        if names.count(name) > 1:
            raise SweepError(f"{name} is given twice; remove one of the two")

    def by_name(section: dict[str, Any]) -> dict[str, Any]:
        return {canonical(key, variables): given for key, given in section.items()}

    with about("boundary"):
        searched = by_name(searched)
    listed = by_name(definition.variables | definition.parameters)
    uncertain = {k: v for k, v in listed.items() if isinstance(v, Mapping) and "sd" in v}
    listed = {k: v for k, v in listed.items() if k not in uncertain}
    listed |= {name: given["mean"] for name, given in uncertain.items() if "mean" in given}
    single = {name: given for name, given in listed.items() if is_scalar(given)}
    axes = {name: given for name, given in listed.items() if name not in single}
    if "shear_stress" in {*names, *searched}.difference(variables):
        if "shear_rate" in (*names, *searched):
            raise SweepError("shear_stress takes the place of shear_rate; remove one of the two")
        single |= RATE_FROM_STRESS
    cases = by_name(definition.cases)
    return Entries(single, axes, cases, by_name(samples), searched, variables, uncertain)
