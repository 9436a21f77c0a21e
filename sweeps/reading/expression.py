"""Arithmetic as people type it, such as `500pi` or `2×10⁻³`.

Python's own parser knows neither implicit products nor `^` as a power, hence this grammar:

    sum     = product {("+" | "-") product}
    product = signed {["*" | "/"] signed}
    signed  = {"+" | "-"} atom ["^" signed]
    atom    = number | "pi" | ["sqrt"] "(" sum ")"
"""

import math
import re
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

from sweeps.errors import SweepError

MAX_LENGTH = 200  # characters
MAX_DEPTH = 20  # parentheses and powers inside one another

NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{NUMBER}|[^\W\d]+|\S")
_SIGNS = str.maketrans("−–‐‑×·⋅∙÷", "----****/")
_SUPERSCRIPTS = str.maketrans("⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "+-0123456789")
_END = ""
RESERVED = ("pi", "sqrt")

T = TypeVar("T")


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise OverflowError
    return value


OPERATIONS: dict[str, Callable[[float, float], float]] = {
    "+": lambda a, b: _finite(a + b),
    "-": lambda a, b: _finite(a - b),
    "*": lambda a, b: _finite(a * b),
    "/": lambda a, b: _finite(a / b),
    "^": math.pow,
}


def evaluate(text: str) -> float:
    """Return the finite value of an expression in numbers, + - * / ^ **, pi and sqrt()."""
    tokens = _TOKEN.findall(plain(text))
    with reading(text):
        return _Calculator([token.lower() for token in tokens]).whole()


@contextmanager
def reading(text: str) -> Iterator[None]:
    """Turn whatever goes wrong with the arithmetic of `text` into a message."""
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
    raise SweepError(f"cannot evaluate {text!r}: {problem}")


def plain(text: str) -> str:
    """Return `text`, if it is short enough, with one spelling for each operator and for pi."""
    if len(text) > MAX_LENGTH:
        raise SweepError(f"{reprlib.repr(text)} has over {MAX_LENGTH} characters; shorten it")
    text = text.replace("**", "^").replace("π", " pi ").translate(_SIGNS)
    # Unicode normalisation would turn 10² into 102.
    return re.sub("[⁺⁻]?[⁰¹²³⁴-⁹]+", lambda run: f"^{run[0].translate(_SUPERSCRIPTS)} ", text)


class Parser(ABC, Generic[T]):
    """The grammar, apart from what its values are."""

    def __init__(self, tokens: list[str]) -> None:
        self.tokens = [_END, *reversed(tokens)]

    @abstractmethod
    def number(self, value: float) -> T: ...

    @abstractmethod
    def apply(self, sign: str, left: T, right: T) -> T: ...

    @abstractmethod
    def root(self, value: T) -> T: ...

    def whole(self) -> T:
        if "," in self.tokens:
            raise SweepError("write decimals with a point, as in 0.5, and no commas")
        value = self.sum(depth=0)
        self.expect(_END)
        return value

    @property
    def next(self) -> str:
        return self.tokens[-1]

    def expect(self, token: str) -> None:
        if self.next != token:
            raise self.unexpected()
        self.tokens.pop()

    def unexpected(self) -> SweepError:
        problem = f"unexpected {self.next!r}" if self.next else "it is incomplete"
        return SweepError(f"{problem}; use numbers, + - * / ^, paired parentheses, pi and sqrt()")

    def sum(self, depth: int) -> T:
        value = self.product(depth)
        while self.next in ("+", "-"):
            value = self.apply(self.tokens.pop(), value, self.product(depth))
        return value

    def product(self, depth: int) -> T:
        value, sign = self.signed(depth), "*"
        while self.next in ("*", "/") or self.at_implicit_factor():
            if sign == "/" and self.at_implicit_factor():
                raise SweepError("a form like 1/2pi is ambiguous; write 1/(2*pi) or 1/2*pi")
            sign = "*" if self.at_implicit_factor() else self.tokens.pop()
            value = self.apply(sign, value, self.signed(depth))
        return value

    def at_implicit_factor(self) -> bool:
        # Never a number: "1 000" and "pi2" are more likely slips than products.
        return self.next in ("pi", "sqrt", "(")

    def signed(self, depth: int) -> T:
        if depth > MAX_DEPTH:
            raise SweepError(f"it is nested more than {MAX_DEPTH} deep; simplify it")
        sign = 1
        while self.next in ("+", "-"):
            sign *= -1 if self.tokens.pop() == "-" else 1
        value = self.atom(depth)
        if self.next == "^":
            value = self.apply(self.tokens.pop(), value, self.signed(depth + 1))
            if self.at_implicit_factor():
                raise SweepError("a form like 2^3pi is ambiguous; write 2^(3*pi) or 2^3*pi")
        return value if sign > 0 else self.apply("*", self.number(-1.0), value)

    def atom(self, depth: int) -> T:
        if re.fullmatch(NUMBER, self.next):
            digits = self.tokens.pop()
            if float(digits) == 0 and re.match(r"[0.]*[1-9]", digits):
                raise OverflowError
            return self.number(_finite(float(digits)))
        if self.next == "pi":
            self.tokens.pop()
            return self.number(math.pi)
        root = self.next == "sqrt"
        if root:
            self.tokens.pop()
        self.expect("(")
        value = self.sum(depth + 1)
        self.expect(")")
        return self.root(value) if root else value


class _Calculator(Parser[float]):
    def number(self, value: float) -> float:
        return value

    def apply(self, sign: str, left: float, right: float) -> float:
        return OPERATIONS[sign](left, right)

    def root(self, value: float) -> float:
        return math.sqrt(value)
