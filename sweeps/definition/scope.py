"""The names that a sweep's values may use, and what a text means among them.

A value such as "0.5 * eta_out" may name parameters and the user's own variables. A `Scope` knows
the unit of each name and the values that are fixed. It turns a text into a number, or into a link:
a formula that is worked out for each grid cell.

A `Term` is a parsed value: its `steps` in postfix order, the `powers` of kg, m and s in its unit,
and a `kind` that marks angles and percentages.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from sweeps.errors import SweepError
from sweeps.formulas.expression import Term, unit_term
from sweeps.formulas.quantity import dimension_of, read_value, to_si, written_unit
from sweeps.formulas.tokens import Word, tidy, words
from sweeps.formulas.units import si_unit, spell
from sweeps.plan.links import Link
from sweeps.plan.parameters import PARAMETERS, Parameter, variable

_VALUE_KEYS = ("start", "stop", "step", "resolution", "mean", "sd")


def items(given: Any) -> Iterator[Any]:
    """Yield the values as written in a scalar, a list, a range or a distribution.

    An array of numbers yields nothing, because it can hold neither units nor names.
    """
    if isinstance(given, Mapping):
        yield from (given[key] for key in _VALUE_KEYS if given.get(key) is not None)
    elif isinstance(given, str) or not hasattr(given, "__len__"):
        yield given
    # What is left is a list, or an array of objects (O), of strings (U) or of numbers.
    elif getattr(given, "ndim", 1) and getattr(getattr(given, "dtype", None), "kind", "O") in "OU":
        yield from given


def texts(given: Any) -> Iterator[str]:
    """Yield those of the `items` that are strings."""
    return (item for item in items(given) if isinstance(item, str))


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
        return PARAMETERS.get(name) or variable(name, self.variables[name])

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
            to_si(text, PARAMETERS[name].unit if name in PARAMETERS else si_unit(written))
        except SweepError:
            return True
        doubtful = next((word for word, may_be_name in known if may_be_name), None)
        if doubtful and name in PARAMETERS:
            raise SweepError(
                f"in {text!r}, {doubtful} may be the unit or your variable; put the variable first "
                f'as in "{doubtful} * 2", or rename it'
            )
        return bool(doubtful)

    def _names_for(self, name: str, text: str) -> dict[str, Term]:
        """Return a term for each name that `text` may use, or none if it is no formula."""
        if not self._is_formula(name, text):
            return {}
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
