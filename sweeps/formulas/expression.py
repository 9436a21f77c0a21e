"""Parse arithmetic on numbers, units and names, such as `500pi` or `eta_out + 5 mPa s`.

Every value and formula in a sweep goes through this one recursive-descent parser. Python's own
parser knows neither units, nor implicit products, nor `^` as a power. The grammar is:

    sum     = product {("+" | "-") product}
    product = signed [unit] {["*" | "/"] signed [unit]}
    signed  = {"+" | "-"} atom ["^" signed]
    atom    = number | name | "pi" | [function] "(" sum ")"

Numbers are worked out at once. What depends on a name becomes a list of steps, which
`sweeps.plan.links` carries out for each grid cell. Stores keep those steps, and a sweep matches its
store only if they are equal to the last bit, so the order of the operations must not change.
"""

import difflib
import math
import operator
import re
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Literal, NamedTuple

from sweeps.errors import SweepError, warn
from sweeps.formulas.tokens import NUMBER, RESERVED, is_word, respell, tidy, tokenise
from sweeps.formulas.units import (
    PERCENT,
    PURE,
    Powers,
    is_unit,
    powers,
    scale,
    si_factor,
    si_unit,
    spell,
)
from sweeps.plan.links import Steps, evaluate
from sweeps.plan.parameters import PARAMETERS

MAX_DEPTH = 20  # parentheses and powers inside one another
_MAX_ROOT = 100  # the highest root that may be taken of a value with a unit


_OPERATIONS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
}

# These patterns match the outline of a text, which has one character for each token: 1 for the
# number 1, n for another number, v for a known name, u for a unit, w for an unknown word, p for pi,
# s for a function, and for a sign the sign itself. So "k * 5 mPa s" has the outline "v*nuu".
_EXPONENT = r"(?:\^-?[n1]|\^\(-?[n1]\))?"
_PER = r"/(?:u|\(u[^()]*\))"  # "/s" or "/(m s)"
_UNIT = re.compile(
    rf"(?:[uw]|1?{_PER}){_EXPONENT}"  # the first word: "um^3", "1/s" or "/s"
    rf"(?:(?:[uw]|[*.-]u|{_PER}){_EXPONENT})*"  # further words, as in "N s/m" or "mPa.s"
    r"(?P<bare_exponent>(?<=u)-[n1](?=\)|$))?"  # "s-1", unless more follows
)
# "4 ± 0.2" in its usual spellings, and "4 +0.2 -0.1". But "4 + -0.2" is a sum.
_PLUS_OR_MINUS = re.compile(
    rf"[±∓]|\\pm|\+ ?/ ?-|\+-|-\+|\+\s+-\s|^\s*-?{NUMBER}\s+\+{NUMBER}\s*/?\s*-{NUMBER}"
)
_DIGITS_IN_PARENTHESES = re.compile(r"[n1u]\([n1]u*\)")  # "4.0(2)" or "30 deg (2 deg)"


class Term(NamedTuple):
    """A parsed value in SI: the steps that work it out, in postfix order, and its dimension.

    Angles and percentages have no dimension, so `kind` tells them from other pure numbers.
    `angles` and `pis` count how many angles and how many factors of pi it is a product of: both are
    1 in "pi * theta0", and -1 in its inverse. They settle what a unit in degrees applies to.
    """

    steps: Steps
    powers: Powers = PURE
    kind: Literal["", "angle", "percent"] = ""
    angles: float = 0
    pis: float = 0

    @property
    def constant(self) -> float | None:
        """The value, or None if it depends on a name."""
        first = self.steps[0]
        return None if len(self.steps) > 1 or isinstance(first, str) else first

    @property
    def has_unit(self) -> bool:
        """Whether it has a dimension, or is an angle or a percentage."""
        return self.powers != PURE or bool(self.kind)


def unit_term(written: str) -> Term:
    """Return the term for an amount of 1 in the `written` unit, such as 1e-6 m for "um"."""
    unit = si_unit(written)
    factor = si_factor(written, unit)
    if unit == "1" and factor == Fraction(1, 100):
        return Term((float(factor),), PURE, "percent")
    return Term((float(factor),), powers(unit), "angle" if unit == "rad" else "", unit == "rad")


def scaled(amount: float, factor: Fraction) -> float:
    """Return `amount` times the factor of its unit, rounded once, so that 0.1 um is 1e-7 m."""
    value = _finite(scale(repr(amount), factor))
    if amount and not value:
        raise OverflowError
    return value + 0.0  # which turns -0.0 into 0.0


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise OverflowError
    return value


def _combine(sign: str, left: Term, right: Term) -> Term:
    """Apply an operator to two terms, and check their dimensions."""
    # Whether the result is an angle or a percentage. An angle wins, as in 10% of 30 deg.
    kinds = {left.kind, right.kind}
    kind = left.kind if left.kind == "angle" or not right.kind else right.kind
    if sign == "^":
        dimension = _dimension_of_power(left, right)
        kind = ""
    elif sign == "*":
        dimension = tuple(map(operator.add, left.powers, right.powers))
    elif sign == "/":
        dimension = tuple(map(operator.sub, left.powers, right.powers))
        kind = left.kind if len(kinds) > 1 else ""
    elif left.powers == right.powers:
        dimension = left.powers
        kind = kind if kind == "angle" or len(kinds) == 1 else ""
    else:
        sides = (
            f"a value in {spell(side.powers)}" if any(side.powers) else "a pure number"
            for side in (left, right)
        )
        raise SweepError(f"{sign} joins {' and '.join(sides)}; give both sides one unit")
    kind = "" if any(dimension) else kind
    steps: Steps = (*left.steps, *right.steps, sign)
    if left.constant is not None and right.constant is not None:
        steps = (_finite(_OPERATIONS[sign](left.constant, right.constant)),)
    weight = {"*": 1, "/": -1}.get(sign)
    pairs = (left.angles, right.angles), (left.pis, right.pis)
    if sign == "^":
        return Term(steps, dimension, kind, *(a * (right.constant or 0) for a, _ in pairs))
    return Term(
        steps, dimension, kind, *(a + weight * b if weight else max(a, b) for a, b in pairs)
    )


def _apply(function: str, term: Term) -> Term:
    """Apply a function to a term, and check its dimension."""
    if any(term.powers) and function != "abs":
        unit = spell(term.powers)
        raise SweepError(f"{function} gets a value in {unit}; divide that by a scale of its own")
    steps: Steps = (*term.steps, f"{function}()")
    if term.constant is not None:
        steps = (_finite(float(evaluate(steps, {}))),)
    return Term(steps, term.powers)


def _dimension_of_power(base: Term, exponent: Term) -> Powers:
    """Return the dimension of a power. With a unit, the exponent must be a simple fraction."""
    if any(exponent.powers):
        raise SweepError("an exponent has a unit; put parentheses round the power")
    if not any(base.powers):
        return PURE
    ratio = Fraction(exponent.constant or 0).limit_denominator(_MAX_ROOT)
    if exponent.constant is None or not math.isclose(ratio, exponent.constant, rel_tol=1e-12):
        raise SweepError("a value with a unit takes a plain exponent, such as 2 or (1/3)")
    return tuple(power * ratio for power in base.powers)


def _with_unit(term: Term, written: str) -> Term:
    """Return `term` times the `written` unit."""
    unit = unit_term(written)
    product = _combine("*", term, unit)
    if term.constant is not None:
        factor = si_factor(written, si_unit(written))
        return product._replace(steps=(scaled(term.constant, factor),))
    return product._replace(steps=term.steps) if unit.constant == 1 else product


class Parser:
    """Parses one text. `names` has a term for each parameter and variable that it may name.

    In "k/2 s" the unit may belong to the divisor or to the whole quotient. `whole_quotients` picks
    the second reading, so that the caller can try both for the dimension that it needs.
    `may_be_angle` is false if the value is for a parameter that is no angle. `functions` are those
    that it may use beside sqrt.
    """

    def __init__(
        self,
        text: str,
        names: Mapping[str, Term],
        *,
        whole_quotients: bool = False,
        may_be_angle: bool = True,
        functions: Sequence[str] = (),
    ) -> None:
        self._functions = [name for name in functions if name not in names]
        self._text = text
        self._names = names
        self._whole_quotients = whole_quotients
        self._may_be_angle = may_be_angle
        self._tokens = tokenise(text)
        self._outline = "".join(map(self._classify, self._tokens))
        self._position = 0  # of the next token
        self._units: list[str] = []  # those that have been read

    def _classify(self, token: str) -> str:
        """Return the character that stands for a token in the outline."""
        if token in self._functions:
            return "s"
        if is_word(token):
            return "v" if token in self._names else "u" if is_unit(token) else "w"
        return "n" if token != "1" and re.fullmatch(NUMBER, token) else token[0]

    def parse(self) -> Term:
        """Return the term for the whole text."""
        if "," in self._outline:
            raise SweepError("write decimals with a point, as in 0.5, and no commas")
        enclosed = _DIGITS_IN_PARENTHESES.finditer(self._outline)
        if _PLUS_OR_MINUS.search(respell(self._text)) or not all(map(self._is_product, enclosed)):
            raise SweepError(
                "it seems to have an uncertainty; give the value alone. To sweep over its scatter, "
                'draw it in [samples], as in { mean = "4 um", sd = "0.2 um" }'
            )
        term = self._sum(depth=0)
        self._expect("")
        return term

    @property
    def read_so_far(self) -> str:
        """The text up to the present token, which after an error is its place."""
        return tidy(" ".join(self._tokens[: self._position]))

    def _is_product(self, enclosed: re.Match[str]) -> bool:
        """Tell the factors of "2(10)^-1" and "3(94 fL)/a1^2" from an uncertainty like "4.0(2)"."""
        before, _, digits, *unit, _ = self._tokens[enclosed.start() : enclosed.end()]
        if self._outline.startswith("^", enclosed.end()):
            return digits == "10" or before.isdigit()
        return (
            bool(unit) and unit[0] not in PERCENT and not is_word(before) and "v" in self._outline
        )

    @property
    def _next(self) -> str:
        return self._tokens[self._position] if self._position < len(self._tokens) else ""

    def _take(self) -> str:
        token = self._next
        self._position += 1
        return token

    def _expect(self, token: str) -> None:
        if self._next != token:
            problem = f"unexpected {self._next!r}" if self._next else "it is incomplete"
            raise SweepError(
                f"{problem}; use numbers, + - * / ^, paired parentheses, pi and sqrt()"
            )
        self._take()

    def _sum(self, depth: int) -> Term:
        term = self._product(depth)
        while self._next in ("+", "-"):
            sign = self._take()
            right = self._product(depth)
            term = _combine(sign, self._first_summand(term, right), right)
        return term

    def _first_summand(self, left: Term, right: Term) -> Term:
        """Return the left side of a sum, with the unit of the right side if it shares that.

        A final unit applies to all of a sum of plain numbers, as in "4 + 0.2 um" and
        "90 - 180/pi deg". But "1 - 5%" is 0.95, and in "pi/4 + 5 deg" the multiple of pi is in rad.
        """
        is_angle = "angle" in (left.kind, right.kind)
        bare = right if left.has_unit else left
        if left.has_unit == right.has_unit or (is_angle and bare.pis > 0):
            return left
        plain_numbers = left.constant is not None and right.constant is not None
        has_final_unit = right.has_unit and self._next in ("", ")") and len(set(self._units)) == 1
        if plain_numbers and has_final_unit and right.kind != "percent":
            return _with_unit(left, self._units[-1])
        if plain_numbers and has_final_unit and (number := abs(left.constant or 0)) > 1:
            warn(f"in {self._text!r}, {number:g} is not in %; if it is, put the sum in parentheses")
        units = map(unit_term, self._units)
        if is_angle and any(unit.kind == "angle" and unit.constant != 1 for unit in units):
            warn(
                f"{self._text!r} adds degrees to a number without a unit, which is read in "
                "radians; give that number a unit too"
            )
        return left

    def _product(self, depth: int) -> Term:
        start = self._position  # of the last factor
        term = self._factor(depth)
        while self._next in ("*", "/") or self._at_implicit_factor():
            before, start = self._tokens[start : self._position], self._position
            if self._at_implicit_factor() or self._take() == "*":
                term = _combine("*", term, self._factor(depth))
                continue
            term = self._quotient(term, before, depth)
            if self._at_implicit_factor():
                raise SweepError("a form like 1/2pi is ambiguous; write 1/(2*pi) or 1/2*pi")
        return term

    def _at_implicit_factor(self) -> bool:
        # Never a number: "1 000" is more likely a thousand than a product.
        return self._next in (*RESERVED, *self._functions, "(")

    def _factor(self, depth: int) -> Term:
        """Take a signed power, with its unit if it has one."""
        term = self._signed(depth)
        written = self._unit_after(term)
        return _with_unit(term, written) if written else term

    def _quotient(self, dividend: Term, before: list[str], depth: int) -> Term:
        """Divide by what follows, and decide whether its unit belongs to it or to the quotient.

        `before` has the tokens of the last factor of the dividend.
        """
        is_fraction = self._outline[self._position - 2] in "n1"  # a number over a number, as in 1/2
        divisor = self._signed(depth)
        is_number = self._outline[self._position - 1] in "n1"
        written = self._unit_after(divisor)
        if not written:
            return _combine("/", dividend, divisor)
        unit = unit_term(written)
        suits = self._may_be_angle or unit.kind == "percent"
        is_ratio = dividend.kind == unit.kind or (unit.angles and dividend.angles > 0)
        # "180/pi deg" and "100*x/2 %" convert to their unit, whatever they are a multiple of.
        converts = divisor.pis > 0 if unit.angles else "100" in self._tokens or not is_number
        is_share = not converts and not (unit.angles and suits)
        if not unit.kind or unit.constant == 1:  # the dimension will show a wrong reading
            whole = self._whole_quotients or (is_fraction and not dividend.has_unit)
        elif is_ratio and not (unit.angles and converts):  # as in "theta0 / 90 deg"
            whole = False
        elif any(map(self._is_quantity, before)) and (any(dividend.powers) or is_share):
            whole = False  # it needs no further unit, as in "eta_out / 50 %" and "(1 - p) / 50 %"
        else:  # degrees or per cent, as in "90*k/4 deg"
            whole = True
            remedy = f"write (k/4) {written} or k/(4 {written})"
            if not is_fraction and (dividend.has_unit or self._next in ("*", "/") or not suits):
                raise SweepError(f"a form like k/4 {written} is ambiguous here; {remedy}")
            if not is_fraction and not unit.angles and "v" in self._outline:
                warn(f"in {self._text!r}, the whole quotient is read in %; to be clear, {remedy}")
        if whole:
            return _with_unit(_combine("/", dividend, divisor), written)
        return _combine("/", dividend, _with_unit(divisor, written))

    def _is_quantity(self, token: str) -> bool:
        """Tell a unit, a parameter or a variable with a unit from a plain number or variable."""
        is_plain = (
            token in self._names and token not in PARAMETERS and not self._names[token].has_unit
        )
        return is_word(token) and not is_plain

    def _signed(self, depth: int) -> Term:
        if depth > MAX_DEPTH:
            raise SweepError(f"it is nested more than {MAX_DEPTH} deep; simplify it")
        negative = False
        while self._next in ("+", "-"):
            negative ^= self._take() == "-"
        term = self._atom(depth)
        if self._next == "^":
            term = _combine(self._take(), term, self._signed(depth + 1))
            if self._at_implicit_factor():
                raise SweepError("a form like 2^3pi is ambiguous; write 2^(3*pi) or 2^3*pi")
        return _combine("*", Term((-1.0,)), term) if negative else term

    def _atom(self, depth: int) -> Term:
        if is_word(self._next) and self._next not in self._functions:
            return self._name()
        if re.fullmatch(NUMBER, self._next):
            digits = self._take()
            if float(digits) == 0 and re.match(r"[0.]*[1-9]", digits):  # such as 1e-999
                raise OverflowError
            return Term((_finite(float(digits)),))
        if self._next == "pi":
            self._take()
            return Term((math.pi,), pis=1)
        function = self._next in ("sqrt", *self._functions) and self._take()
        self._expect("(")
        term = self._sum(depth + 1)
        self._expect(")")
        if function != "sqrt":
            return _apply(function, term) if function else term
        root = _combine("^", term, Term((0.5,)))
        # The last bit of sqrt(x) and x^0.5 can differ. Stores hold the first for plain numbers.
        if term.constant is not None and "v" not in self._outline:
            return root._replace(steps=(math.sqrt(term.constant),))
        return root

    def _name(self) -> Term:
        """Take a word that stands in the place of a value, and so must be a known name."""
        word = self._take()
        if word in self._names:
            return self._names[word]
        close = difflib.get_close_matches(word, self._names, n=1)
        remedy = f"did you mean {close[0]!r}?" if close else "define it in [variables]"
        if not self._names:
            remedy = "give a number here, with or without a unit"
        elif is_unit(word) and not (close and self._functions):
            remedy = f"define it in [variables], or for the unit write 1 {word}"
        if self._next == "(":
            known = ", ".join(self._functions)
            remedy = f"the functions are {known} and sqrt" if known else "the only function is sqrt"
        raise SweepError(f"unknown name {word!r}; {remedy}")

    def _unit_after(self, term: Term) -> str:
        """Take the unit that follows `term`, such as `um^3`, `mPa s` or `1/s`, if one does."""
        match = _UNIT.match(self._outline, self._position)
        # In "k / s", the s may as well be a name that the user forgot to define.
        after_name = self._outline[self._position - 1] == "v"
        written = ""
        if match and not (self._next == "/" and (after_name or term.has_unit)):
            if term.has_unit or (after_name and match[0].startswith("w")):
                raise SweepError(f"put an operator before {self._next}")
            end = match.end()
            if match["bare_exponent"]:  # "s-1" is a unit, but "s - 1" and "%-1" are differences
                word, sign, digit = self._tokens[end - 3 : end]
                if unit_term(word).kind or word + sign + digit not in respell(self._text):
                    end -= 2
            spaced = " ".join(self._tokens[self._position : end])
            written = re.sub(r" ?([-*./^(]) ?| (?=\))", r"\1", spaced)
            self._position = end
            self._units.append(written)
        if self._next in self._names:
            rename = ", or rename the variable if the unit is meant" if is_unit(self._next) else ""
            raise SweepError(f"put * before {self._next}{rename}")
        return written
