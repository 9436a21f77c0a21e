"""Read a typed value, such as "4 um" or "0.5 * eta_out", for a parameter with a given SI unit.

`expression` parses the arithmetic. This module checks the result against the unit that is wanted,
turns whatever goes wrong into a message, and tells how the values of a list or range are written.
"""

import math
import re
import reprlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import accumulate, pairwise
from numbers import Real
from typing import Any

from sweeps.errors import SweepError, warn
from sweeps.formulas.expression import Parser, Term, scaled, unit_term
from sweeps.formulas.tokens import MAX_LENGTH, NUMBER, RESERVED, is_word, respell, tokenise, words
from sweeps.formulas.units import PERCENT, Powers, is_unit, powers, si_factor, spell
from sweeps.plan.links import FUNCTIONS

_VALUE_KEYS = ("start", "stop", "step", "resolution", "mean", "sd")
# Numbers are matched too, so that the "e" of 1e-17 does not start a unit.
_NUMBER_OR_WORD = re.compile(rf"{NUMBER}|(?P<word>[^\W\d_]+|[°%])")
# What stands between the amount and the first word of its unit: "5 1/s", "5/s", "4*um".
_BEFORE_UNIT = re.compile(
    r"""
    (?:
        (?: (?<=[\w.)]) \s+ 1 \s* )?    # the 1 of "5 1/s"
        (?P<per>/) \s* (?P<open>\(?)    # a slash, and the parenthesis of "5/(m s)"
      | \*                              # or else a multiplication sign
    )?
    \s* $
    """,
    re.VERBOSE,
)


def to_si(value: object, unit: str) -> float:
    """Return a number, or a text that names no parameter, in the SI `unit`.

    `unit` is written like "1", "rad", "Pa s", "1/s", "Hz" or "m^3". A value without a unit of its
    own is taken to be in `unit`.
    """
    if isinstance(value, str):
        return float(read_value(value, unit, {}).steps[0])  # without names, it is one number
    with _explained(value):
        if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
            return float(value)
    raise SweepError(
        f'{reprlib.repr(value)} is not a finite number; give one, or a string such as "2*pi"'
    )


def read_value(
    text: str,
    unit: str,
    names: Mapping[str, Term],
    dimension: Powers | None = None,
    subject: str = "the value",
) -> Term:
    """Return the term for a value or formula, after checking that it suits the SI `unit`.

    `names` has a term for each name that `text` may use, and is empty if it uses none.
    `dimension` is given for a variable, whose unit may be inexact in text, as m^0.333 is.
    `subject` is what a message calls the value.
    """
    amount, written = _split_final_unit(text)
    if written and not names and not _has_mixed_sum(amount, written, unit):
        # Convert straight to the wanted unit. Unlike the parser, which sees only dimensions, this
        # can turn rpm into Hz, and can refuse degrees for a parameter that is no angle.
        with _explained(text):
            number = float(Parser(amount, {}).parse().steps[0])
            return Term((scaled(number, si_factor(written, unit)),))
    term = _parse(text, names, may_be_angle=unit == "rad" or dimension is not None)
    if not words(text):  # plain arithmetic is in the wanted unit
        return term
    wanted = powers(unit) if dimension is None else dimension
    if term.powers == wanted:
        return term
    # The parser took "k/2 s" for k/(2 s). Perhaps (k/2) s has the wanted dimension.
    with suppress(SweepError):
        if (other := _parse(text, names, whole_quotients=True)).powers == wanted:
            return other
    has = f"is in {spell(term.powers)}" if any(term.powers) else "has no unit"
    needs = f"is in {unit}" if any(wanted) else "has none"
    bare = [word for word, _ in words(text) if word in names and not names[word].has_unit]
    remedy = f", or give {' or '.join(dict.fromkeys(bare))} a unit" if bare else ""
    raise SweepError(f"{text!r} {has}, but {subject} {needs}; correct the formula{remedy}")


def read_rate(text: str, names: Mapping[str, Term], variable: Term, physical: bool) -> Term:
    """Return the term for the rate of a state variable, after checking its dimension."""
    parser = Parser(text, names, functions=FUNCTIONS)
    try:
        with _explained(text):
            term = parser.parse()
    except SweepError as error:
        place = f" (at the end of {parser.read_so_far!r})" if parser.read_so_far else ""
        raise SweepError(f"{error}{place}") from None
    wanted = tuple(a - physical * b for a, b in zip(variable.powers, powers("s"), strict=True))
    if words(text) and term.powers != wanted:
        has, needs = (
            f"the unit {spell(p)}" if any(p) else "no unit" for p in (term.powers, wanted)
        )
        raise SweepError(
            f"{text!r} has {has}, but this rate has {needs}; correct the formula, or the units in "
            "[variables]"
        )
    return term


def dimension_of(text: str, names: Mapping[str, Term]) -> Term:
    """Return a term with the dimension and the kind of a value whose unit is not prescribed."""
    written = written_unit(text)
    return unit_term(written) if written and not names else _parse(text, names)


def _parse(text: str, names: Mapping[str, Term], **options: Any) -> Term:
    with _explained(text):
        return Parser(text, names, **options).parse()


@contextmanager
def _explained(value: object) -> Iterator[None]:
    """Turn any failure in reading `value` into a message that quotes it."""
    try:
        yield
        return
    except SweepError as error:
        problem = str(error)
    except ZeroDivisionError:
        problem = "it divides by zero; check the divisor"
    except OverflowError:
        problem = "it leaves the range of floating-point numbers; check the exponents"
    except ValueError:
        problem = "it has no real value; check the roots and powers"
    shown = repr(value[:MAX_LENGTH]) if isinstance(value, str) else "the number"
    raise SweepError(f"cannot read {shown}: {problem}")


def written_unit(text: str) -> str:
    """Return the unit of a value that is plain arithmetic followed by one unit, and else ""."""
    return _split_final_unit(text)[1]


def is_bare(value: object) -> bool:
    """Tell whether a value is a number with no unit. A multiple of pi counts as radians.

    This does not check the number: True and infinity pass here, and `to_si` refuses them.
    """
    if isinstance(value, str):
        return bool(value.strip()) and not any(t == "pi" or is_word(t) for t in tokenise(value))
    return isinstance(value, Real) and value == value  # which NaN is not


def _split_final_unit(value: str) -> tuple[str, str]:
    """Return the amount and the unit of a value such as "90/4 deg", or the value itself and ""."""
    text = respell(value)
    found = (match for match in _NUMBER_OR_WORD.finditer(text) if match["word"])
    start = next((word.start() for word in found if word[0].lower() not in RESERVED), 0)
    joint = _BEFORE_UNIT.search(text[:start].rstrip())
    if not joint or not re.search(r"(?i)(?:[\d.)]|pi)\s*$", text[: joint.start()]):
        return value, ""
    written = (f"1/{joint['open']}" if joint["per"] else "") + text[start:].strip()
    # Unknown words right after a number are a misspelt unit. After an operator they are names.
    only_words = not joint[0] and all(map(is_word, tokenise(written)))
    # `is_unit` comes last, because it loads the units library, which is slow.
    if only_words or written == "1/s" or is_unit(written):
        return text[: joint.start()], written
    return value, ""


def _has_mixed_sum(amount: str, written: str, unit: str) -> bool:
    """Tell whether the unit belongs to the last summand alone, as in "1 - 5%" and "pi + 5 deg"."""
    tokens = tokenise(amount)
    if written not in PERCENT and not (unit == "rad" and "pi" in tokens):
        return False
    depths = accumulate((token == "(") - (token == ")") for token in tokens)
    return any(
        depth == 0 and sign in "+-" and before not in "+-*/^"
        for depth, (before, sign) in zip(depths, pairwise(tokens), strict=False)
    )


def is_scalar(given: Any) -> bool:
    """Tell a single value from a list, an array or a range."""
    return isinstance(given, str) or not hasattr(given, "__len__") or getattr(given, "ndim", 1) == 0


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


def warn_of_mixed_units(name: str, given: Any, unit: str) -> None:
    """Warn of values that are read in the SI `unit`, but seem to be in another.

    These are bare numbers among values with units, and arrays that are labelled with a unit.
    """

    def is_not_si(written: Any) -> bool:
        try:
            return isinstance(written, str) and bool(written) and si_factor(written, unit) != 1
        except SweepError:
            return False

    if unit == "1":
        return
    written = next(filter(is_not_si, map(written_unit, texts(given))), None)
    nonzero = (item for item in items(given) if is_bare(item) and to_si(item, unit))
    if written and (bare := next(nonzero, None)):  # zero is the same in any unit
        warn(
            f"{name} mixes bare numbers with units, so {bare} is read as {bare} {unit} and "
            f"not {bare} {written}; give every value its unit"
        )
    if is_not_si(labelled := getattr(given, "attrs", {}).get("units")):
        warn(f"{name} is an array labelled {labelled}, but is read in {unit}; convert its values")
