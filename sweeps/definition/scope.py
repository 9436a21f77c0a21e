"""The names that a sweep's values may use, what a text means among them, and the links they form.

A `Scope` knows the unit of each name and the values that are fixed. It turns a text such as
"0.5 * eta_out" into a number, or into a link. The user may write links in any order, so
`resolve_names` sorts them, and `attach_links` finds the dimensions along which each varies.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from sweeps.errors import SweepError, about
from sweeps.formulas.expression import Term, unit_term
from sweeps.formulas.quantity import dimension_of, read_value, texts, to_si, written_unit
from sweeps.formulas.tokens import Word, tidy, words
from sweeps.formulas.units import si_unit, spell
from sweeps.measures import measure_of
from sweeps.plan.grid import Grid
from sweeps.plan.links import Link
from sweeps.plan.parameters import PARAMETERS, Parameter, variable
from sweeps.plan.plan import Plan


class Scope:
    """The parameters and the user's variables in one sweep.

    Call `declare` for each variable and `assign` for each single value, in an order in which every
    name comes after the `inputs` that it needs. `number` then reads any other value.

    Attributes
    ----------
    variables : dict
        The SI unit of each of the user's variables.
    links : dict
        The link of each name whose single value is a formula.
    fixed : dict
        The value in SI of each name that is the same in all grid cells, linked or not.
    """

    def __init__(self, variables: Iterable[str] = ()) -> None:
        self.variables = dict.fromkeys(variables, "1")
        self.links: dict[str, Link] = {}
        self.fixed: dict[str, float] = {}
        self._variable_terms = {name: Term((name,)) for name in self.variables}

    def parameter(self, name: str) -> Parameter:
        """Return the description of a parameter or a variable."""
        return variable(name, self.variables[name]) if name in self.variables else PARAMETERS[name]

    def _known_words(self, text: str) -> list[Word]:
        return [w for w in words(text) if w.text in PARAMETERS or w.text in self.variables]

    def _is_formula(self, name: str, text: str) -> bool:
        """Tell whether `text`, as a value of `name`, is more than a number with a unit.

        This needs care where a variable is named like a unit: "2 h" is two hours even beside a
        variable h, but "2*h" could be either.
        """
        written = written_unit(text)
        known = self._known_words(text)
        if not (written and known):
            return bool(words(text)) and not written
        try:
            to_si(text, si_unit(written) if name in self.variables else PARAMETERS[name].unit)
        except SweepError:
            return True
        doubtful = next((word for word, may_be_name in known if may_be_name), None)
        if doubtful and name not in self.variables:
            raise SweepError(
                f"in {text!r}, {doubtful} may be the unit or your variable; put the variable first "
                f'as in "{doubtful} * 2", or rename it'
            )
        return bool(doubtful)

    def _names_for(self, name: str, text: str) -> dict[str, Term]:
        """Return a term for each name that `text` may use, or none if it is no formula."""
        return self.terms if self._is_formula(name, text) else {}

    @property
    def terms(self) -> dict[str, Term]:
        """The term of each parameter and variable."""
        terms = {key: unit_term(p.unit)._replace(steps=(key,)) for key, p in PARAMETERS.items()}
        return terms | self._variable_terms

    def inputs(self, name: str, given: Any) -> list[str]:
        """Return the names that stand in the value or values of `name`."""
        formulas = (text for text in texts(given) if self._is_formula(name, text))
        return [w.text for text in formulas for w in self._known_words(text) if w.may_be_name]

    def declare(self, name: str, given: Any) -> None:
        """Give a variable the unit of the first of its values that has a unit or a name in it."""
        for text in filter(words, texts(given)):
            term = dimension_of(text, self._names_for(name, text))
            self._variable_terms[name] = term._replace(steps=(name,))
            if not self._is_formula(name, text):
                self.variables[name] = si_unit(written_unit(text))
            elif term.kind == "angle" and term.constant is not None:
                self.variables[name] = "rad"
            else:
                self.variables[name] = spell(term.powers)
            return

    def is_percentage(self, name: str, given: Any) -> bool:
        """Tell whether a value of `name` is written in %, itself or through a variable."""
        if not isinstance(given, str) or not words(given):
            return False
        return dimension_of(given, self._names_for(name, given)).kind == "percent"

    def _read(self, name: str, text: str, unit: str | None = None) -> Link:
        """Parse one value of `name` as a formula, and check its unit."""
        own = None if unit else self._variable_terms.get(name)
        names = self._names_for(name, text)
        term = read_value(text, unit or self.parameter(name).unit, names, own and own.powers, name)
        return Link(name, tidy(text), term.steps)

    def assign(self, name: str, given: Any) -> None:
        """Record the single value of `name`, which becomes a link if it names others."""
        if isinstance(given, str) and self.inputs(name, given):
            link = self.links[name] = self._read(name, given)
            if self.fixed.keys() >= set(link.inputs):
                self.fixed[name] = float(link(self.fixed))
        else:
            self.fixed[name] = self.number(name, given)

    def number(self, name: str, given: Any, unit: str | None = None) -> float:
        """Return one value of a parameter or variable in SI. It may name those that are fixed.

        `unit` replaces the SI unit of `name`, for a value that is a share of it.
        """
        if isinstance(given, np.ndarray) and given.ndim == 0:
            given = given.item()
        if isinstance(given, str):
            link = self._read(name, given, unit)
            for other in link.inputs:
                if other not in self.fixed:
                    raise SweepError(
                        f"{given!r} names {other}, which has no fixed value; vary a factor in "
                        f'[variables], and link to both, as in {name} = "factor * {other}"'
                    )
            given = float(link(self.fixed))
        return to_si(given, "1")


def resolve_names(scope: Scope, single: Mapping[str, Any], varied: Mapping[str, Any]) -> None:
    """Enter the units of the variables, the fixed values and the links into `scope`.

    `single` holds what the user wrote for the names that have one value or a formula, and `varied`
    for those that have a list, a range or a distribution.
    """
    scope.links.clear()
    entries = {k: v for k, v in varied.items() if k in scope.variables} | dict(single)
    inputs = {}
    # Sorted, so that the order of the links does not depend on that of the file.
    for name in sorted(entries):
        with about(name):
            inputs[name] = scope.inputs(name, entries[name])
    try:
        order = [name for name in TopologicalSorter(inputs).static_order() if name in entries]
    except CycleError as error:
        cycle = " needs ".join(reversed(error.args[1]))
        raise SweepError(
            f"the formulas form a cycle, in which {cycle}; give one of them a value"
        ) from None
    for name in order:
        with about(name):
            if name in scope.variables:
                scope.declare(name, entries[name])
            if name in single:
                scope.assign(name, single[name])


def attach_links(plan: Plan, links: Mapping[str, Link]) -> Plan:
    """Add the links to a plan, each with the dimensions along which it varies.

    A link that names only fixed values is evaluated here, and becomes a fixed value too.
    """
    grid = plan.grid
    fixed = dict(grid.fixed)
    dims = {name: {dim} for dim, columns in grid.dims.items() for name in columns}
    # The names that the measure sets. Each link that depends on one of them is added below.
    following = set(measure_of(plan.settings).supplied())
    attached = []
    for link in links.values():
        for name in link.inputs:
            if name not in fixed and name not in dims and name not in following:
                raise SweepError(
                    f"{link} names {name}, which this sweep does not set; a formula can name "
                    "only what is given or has a default"
                )
        if not following.isdisjoint(link.inputs):
            following.add(link.name)
            attached.append(replace(link, follows=True))
        elif along := {dim for name in link.inputs for dim in dims.get(name, ())}:
            dims[link.name] = along
            attached.append(replace(link, dims=tuple(dim for dim in grid.dims if dim in along)))
        else:
            attached.append(link)
            fixed[link.name] = float(link(fixed))
            plan.settings.check(link, {name: np.array(value) for name, value in fixed.items()})
    for equation in plan.settings.equations:
        state = (other.name for other in plan.settings.equations)
        known = {*fixed, *dims, *following, *state, "alpha", "lam"}
        if lacking := [name for name in equation.inputs if name not in known and name[0] != "@"]:
            raise SweepError(
                f"equations: {equation} names {lacking[0]}, which this sweep does not set; give it "
                "a value"
            )
    settings = replace(plan.settings, links=tuple(attached))
    return replace(plan, settings=settings, grid=Grid(fixed, grid.dims))
