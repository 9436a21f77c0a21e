"""Arithmetic on names and on numbers with units, such as `eta_out + 5 mPa s`.

The grammar is that of `expression`, with two more atoms: a name, and a number followed by a unit.
A unit stands nowhere else, so a name that was never defined cannot pass for one.
"""

import difflib
import math
import re
from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

from sweeps.errors import SweepError
from sweeps.plan.links import Steps
from sweeps.plan.parameters import ALIASES
from sweeps.reading.expression import NUMBER, OPERATIONS, RESERVED, Parser, plain, reading
from sweeps.reading.quantity import to_si
from sweeps.reading.units import PURE, Powers, is_unit, powers, si_unit, spell

_WORD = r"[^\W\d]\w*|[°%]"
_TOKEN = re.compile(rf"{NUMBER}|{_WORD}|\S")


class Term(NamedTuple):
    """How to work out a value, and its dimension. Numbers alone are worked out at once."""

    steps: Steps
    powers: Powers

    @property
    def constant(self) -> float | None:
        first = self.steps[0]
        return None if len(self.steps) > 1 or isinstance(first, str) else first


def _tokens(text: str) -> list[str]:
    tokens = _TOKEN.findall(plain(text))
    return [token.lower() if token.lower() in RESERVED else token for token in tokens]


def _is_word(token: str) -> bool:
    return token not in RESERVED and bool(re.fullmatch(_WORD, token))


def words(text: str) -> list[tuple[str, bool]]:
    """Each name or unit in `text`, and whether it stands where a name may."""
    tokens = ["", "", "(", *_tokens(text)]
    found = []
    for i, token in enumerate(tokens):
        if _is_word(token):
            per = tokens[i - 2 : i] == ["1", "/"] and re.fullmatch(NUMBER, tokens[i - 3])  # 5 1/s
            found.append((ALIASES.get(token, token), tokens[i - 1] in "(+-*/^" and not per))
    return found


def tidy(text: str) -> str:
    """`text` in one spelling, however it was spaced."""
    spaced = " ".join(ALIASES.get(token, token) for token in _tokens(text))
    spaced = re.sub(r"(^|[-+*/^(] )([-+]) ", r"\1\2", spaced)
    return re.sub(r"(?<=[(^]) | (?=[)^])|(?<=\bsqrt) ", "", spaced)


def read_formula(text: str, names: Mapping[str, Powers]) -> Term:
    """Parse a formula in `names`, and check its units."""
    with reading(text):
        return _FormulaParser(_tokens(text), names).whole()


class _FormulaParser(Parser[Term]):
    def __init__(self, tokens: list[str], names: Mapping[str, Powers]) -> None:
        super().__init__(tokens)
        self.names, self.all = names, tokens

    def number(self, value: float) -> Term:
        return Term((value,), PURE)

    def apply(self, sign: str, left: Term, right: Term) -> Term:
        pairs = list(zip(left.powers, right.powers, strict=True))
        if sign == "^":
            dimension = self.power(left, right)
        elif sign in "*/":
            dimension = tuple(a + b if sign == "*" else a - b for a, b in pairs)
        elif left.powers == right.powers:
            dimension = left.powers
        else:
            kinds = (
                f"a value in {spell(t.powers)}" if any(t.powers) else "a pure number"
                for t in (left, right)
            )
            raise SweepError(f"{sign} joins {' and '.join(kinds)}; give both sides one unit")
        if left.constant is None or right.constant is None:
            return Term((*left.steps, *right.steps, sign), dimension)
        return Term((OPERATIONS[sign](left.constant, right.constant),), dimension)

    def root(self, value: Term) -> Term:
        return self.apply("^", value, self.number(0.5))

    def power(self, base: Term, exponent: Term) -> Powers:
        if any(exponent.powers):
            raise SweepError("an exponent has a unit; put parentheses round the power")
        if not any(base.powers):
            return PURE
        ratio = Fraction(exponent.constant or 0).limit_denominator(100)
        if exponent.constant is None or not math.isclose(ratio, exponent.constant, rel_tol=1e-12):
            raise SweepError("a value with a unit takes a plain exponent, such as 2 or (1/3)")
        return tuple(power * ratio for power in base.powers)

    def ahead(self, count: int) -> str:
        return self.tokens[max(-1 - count, -len(self.tokens))]

    def is_name(self, token: str) -> bool:
        return ALIASES.get(token, token) in self.names

    def atom(self, depth: int) -> Term:
        if _is_word(self.next):
            return self.name()
        if not re.fullmatch(NUMBER, self.next):
            return super().atom(depth)
        before = ["", "", *self.all[: len(self.all) + 1 - len(self.tokens)]][-2:]
        amount, written = super().atom(depth), self.unit()
        if not written:
            return amount
        if before[1] == "/" and re.fullmatch(NUMBER, before[0]):
            raise SweepError("a form like 1/2 s is ambiguous; write 1/(2 s) or 0.5 s")
        unit = si_unit(written)
        return Term((to_si(f"{amount.constant!r} {written}", unit),), powers(unit))

    def name(self) -> Term:
        word = self.tokens.pop()
        if not self.is_name(word):
            close = difflib.get_close_matches(word, self.names, n=1)
            remedy = f"did you mean {close[0]!r}?" if close else "define it in [variables]"
            if is_unit(word):
                remedy = f"define it in [variables], or for the unit write 1 {word}"
            if self.next == "(":
                remedy = "the only function is sqrt"
            raise SweepError(f"unknown name {word!r}; {remedy}")
        if _is_word(self.next):
            raise SweepError(f"put an operator between {word} and {self.next}")
        name = ALIASES.get(word, word)
        return Term((name,), self.names[name])

    def unit(self) -> str:
        """The unit that stands next, as in `um^3`, `mPa s`, `1/s` or `N s/m`, if one does."""
        if (self.next, self.ahead(1)) == ("1", "/") and _is_word(self.ahead(2)):
            self.tokens.pop()
        written = ""
        while True:
            word, joined = self.ahead(1), self.next == "/" or (self.next == "*" and written)
            if joined and _is_word(word) and not self.is_name(word) and is_unit(word):
                written += self.tokens.pop()
            elif not _is_word(self.next):
                return written.strip()
            elif self.is_name(self.next):
                other = ", or rename the variable if the unit is meant" * is_unit(self.next)
                raise SweepError(f"put * before {self.next}{other}")
            written += " " + self.tokens.pop()
            if self.next == "^":
                length = 3 if self.ahead(1) == "-" else 2
                written += "".join(self.tokens.pop() for _ in range(length) if self.next)
