"""The names of one sweep, and what a string means among them."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from sweeps.errors import SweepError
from sweeps.plan.links import Link
from sweeps.plan.parameters import PARAMETERS, Parameter, variable
from sweeps.reading.formula import read_formula, tidy, words
from sweeps.reading.quantity import to_si, written_unit
from sweeps.reading.units import PURE, Powers, WrongDimension, powers, si_unit, spell

_VALUE_KEYS = ("start", "stop", "step", "resolution", "mean", "sd")


def items(given: Any) -> Iterator[Any]:
    """The values as written in a scalar, a list, a range or a distribution."""
    if isinstance(given, Mapping):
        yield from (given[key] for key in _VALUE_KEYS if given.get(key) is not None)
    elif isinstance(given, str) or not hasattr(given, "__len__"):
        yield given
    elif getattr(given, "ndim", 1) and getattr(getattr(given, "dtype", None), "kind", "O") in "OU":
        yield from given


def texts(given: Any) -> Iterator[str]:
    return (item for item in items(given) if isinstance(item, str))


class Scope:
    """The parameters and the user's variables. Each is declared after those that it names."""

    def __init__(self, variables: Iterable[str] = ()) -> None:
        self.variables = dict.fromkeys(variables, "1")  # their units
        self.links: dict[str, Link] = {}
        self.fixed: dict[str, float] = {}  # the links of fixed values among them
        self._powers: dict[str, Powers] = dict.fromkeys(self.variables, PURE)

    def parameter(self, name: str) -> Parameter:
        return PARAMETERS.get(name) or variable(name, self.variables[name])

    def _is_formula(self, name: str, text: str) -> bool:
        found = words(text)
        known = [(w, placed) for w, placed in found if w in PARAMETERS or w in self.variables]
        if not known and not (found and found[0][1]):
            return False
        try:
            to_si(text, PARAMETERS[name].unit if name in PARAMETERS else _own_unit(text))
        except SweepError as error:
            return bool(known) or not isinstance(error, WrongDimension)
        twofold = next((word for word, placed in known if placed), None)
        if twofold and name in PARAMETERS:
            raise SweepError(
                f"in {text!r}, {twofold} may be the unit or your variable; put the variable first "
                f'as in "{twofold} * 2", or rename it'
            )
        return bool(twofold)

    def inputs(self, name: str, given: Any) -> list[str]:
        """The names that stand in the value or values of `name`."""
        formulas = (text for text in texts(given) if self._is_formula(name, text))
        found = (word for text in formulas for word, placed in words(text) if placed)
        return [word for word in found if word in PARAMETERS or word in self.variables]

    def _read(self, name: str, text: str) -> tuple[Link, Powers]:
        known = {k: powers(p.unit) for k, p in PARAMETERS.items()} | self._powers
        term = read_formula(text, known)
        return Link(name, tidy(text), term.steps), term.powers

    def _link(self, name: str, text: str) -> Link:
        link, found = self._read(name, text)
        unit = self.parameter(name).unit
        wanted = self._powers[name] if name in self.variables else powers(unit)
        if found != wanted:
            bare = [k for k in link.inputs if self.variables.get(k) == "1"]
            remedy = f", or give {' or '.join(bare)} a unit" if bare else ""
            has = f"is in {spell(found)}" if any(found) else "has no unit"
            needs = f"is in {unit}" if any(wanted) else "has none"
            raise SweepError(f"{text!r} {has}, but {name} {needs}; correct the formula{remedy}")
        return link

    def declare(self, name: str, given: Any) -> None:
        """Give a variable the unit of the first of its values that has one."""
        for text in texts(given):
            if self._is_formula(name, text):
                self._powers[name] = self._read(name, text)[1]
                self.variables[name] = spell(self._powers[name])
                return
            if written_unit(text):
                self.variables[name] = _own_unit(text)
                self._powers[name] = powers(self.variables[name])
                return

    def assign(self, name: str, given: Any) -> None:
        """Take note of a single value, which is a link if it is a formula."""
        if not (isinstance(given, str) and self._is_formula(name, given)):
            self.fixed[name] = self.number(name, given)
            return
        link = self.links[name] = self._link(name, given)
        if self.fixed.keys() >= set(link.inputs):
            self.fixed[name] = float(link(self.fixed))

    def number(self, name: str, given: Any) -> float:
        """One value of a parameter or variable, in SI. It may name those that are fixed."""
        if isinstance(given, np.ndarray) and given.ndim == 0:
            given = given.item()
        if isinstance(given, str) and self._is_formula(name, given):
            link = self._link(name, given)
            for other in link.inputs:
                if other not in self.fixed:
                    raise SweepError(
                        f"{given!r} names {other}, which has no fixed value; vary a factor in "
                        f'[variables], and link to both, as in {name} = "factor * {other}"'
                    )
            given = float(link(self.fixed))
        return to_si(given, self.parameter(name).unit)


def _own_unit(text: str) -> str:
    written = written_unit(text)
    return si_unit(written) if written else "1"
