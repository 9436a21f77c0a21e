"""Read the section `[equations]`, in which each key is a state variable and its value a rate."""

import re
from collections.abc import Collection
from typing import Any

from sweeps.definition.scope import Scope
from sweeps.errors import SweepError, about
from sweeps.formulas.expression import Term, unit_term
from sweeps.formulas.quantity import read_rate
from sweeps.formulas.tokens import RESERVED, tidy
from sweeps.formulas.units import powers
from sweeps.plan.equations import ELASTIC, SHEAR, TIME
from sweeps.plan.links import FUNCTIONS, Link
from sweeps.plan.parameters import ALIASES, PARAMETERS

_ANGLES = ("theta", "phi")
_MOST_FURTHER = 6


def _present_values(physical: bool) -> dict[str, Term]:
    """Express each quantity that changes with the flow by TIME, SHEAR and ELASTIC."""
    chi_inv = (ELASTIC, SHEAR, "/") if physical else (ELASTIC,)
    slope = (*chi_inv, 1.0, "-", 2.0, "lam", "/", "*", 1.0, "+")
    terms = {"time": Term((TIME,)), "chi_inv": Term(chi_inv), "rho0": Term(slope)}
    if physical:
        rate = (SHEAR, 2.0, "lam", "*", "*")
        terms["time"] = Term((TIME,), powers("s"))
        terms["shear_rate"] = Term(rate, powers("1/s"))
        terms["shear_stress"] = Term((*rate, "eta_out", "*"), powers("Pa"))
    return terms


def _state_terms(given: Collection[str], scope: Scope) -> dict[str, Term]:
    """The term of each state variable, with the two angles first. Wrong names are refused."""
    further = sorted(set(given).difference(_ANGLES), key=str)
    if lacking := [name for name in _ANGLES if name not in given]:
        raise SweepError(f'the rate of {lacking[0]} is missing; add it, as in {lacking[0]} = "0"')
    if len(further) > _MOST_FURTHER:
        raise SweepError(f"there can be {_MOST_FURTHER} variables beside theta and phi; use fewer")
    if taken := scope.variables.keys() & {*given, "time"}:
        raise SweepError(f"{min(taken)} has a meaning here; rename it in [variables]")
    terms = {name: unit_term("rad")._replace(steps=(name,)) for name in _ANGLES}
    known = {*PARAMETERS, *ALIASES, *FUNCTIONS, *RESERVED, "time", "alignment"}
    for name in further:
        if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) or known & {name, f"{name}0"}:
            raise SweepError(f"{name!r} cannot name a state variable; choose another name")
        if f"{name}0" not in scope.variables:
            raise SweepError(
                f"{name} has no start; add {name}0 to [variables], with the unit of {name}"
            )
        terms[name] = scope.terms[f"{name}0"]._replace(steps=(name,))
    return terms


def read_equations(given: dict[str, Any], scope: Scope, physical: bool) -> tuple[Link, ...]:
    """Parse the formulas, and check their names and dimensions."""
    state = _state_terms(given, scope)
    names = scope.terms | _present_values(physical) | state
    equations = []
    for name, term in state.items():
        with about(name):
            if isinstance(given[name], bool) or not isinstance(given[name], str | int | float):
                raise SweepError(
                    'give one formula, as in "-k * phi"; to vary k, put it in [variables]'
                )
            text = str(given[name])
            equations.append(Link(name, tidy(text), read_rate(text, names, term, physical).steps))
    return tuple(equations)
