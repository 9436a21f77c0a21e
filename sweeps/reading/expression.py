"""Arithmetic as people type it, such as `500pi` or `2×10⁻³`.

Python's own parser knows neither implicit products nor `^` as a power, hence this grammar:

    sum     = product {("+" | "-") product}
    product = signed {["*" | "/"] signed}
    signed  = {"+" | "-"} atom ["^" signed]
    atom    = number | "pi" | ["sqrt"] "(" sum ")"
"""

import math
import operator
import re
import reprlib

from sweeps.errors import SweepError

MAX_LENGTH = 200  # characters
MAX_DEPTH = 20  # parentheses and powers inside one another

NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{NUMBER}|[^\W\d]+|\S")
_SIGNS = str.maketrans("−–‐‑×·⋅∙÷", "----****/")
_SUPERSCRIPTS = str.maketrans("⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "+-0123456789")
_OPERATIONS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
}
_END = ""


def evaluate(text: str) -> float:
    """Return the finite value of an expression in numbers, + - * / ^ **, pi and sqrt()."""
    tokens = _TOKEN.findall(plain(text))
    try:
        if "," in tokens:
            raise SweepError("write decimals with a point, as in 0.5, and no commas")
        parser = _Parser(tokens)
        value = parser.sum(depth=0)
        parser.expect(_END)
        return value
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


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise OverflowError
    return value


class _Parser:
    def __init__(self, tokens: list[str]) -> None:
        self.tokens = [_END, *reversed([token.lower() for token in tokens])]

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

    def sum(self, depth: int) -> float:
        value = self.product(depth)
        while self.next in ("+", "-"):
            value = _finite(_OPERATIONS[self.tokens.pop()](value, self.product(depth)))
        return value

    def product(self, depth: int) -> float:
        value, sign = self.signed(depth), "*"
        while self.next in ("*", "/") or self.at_implicit_factor():
            if sign == "/" and self.at_implicit_factor():
                raise SweepError("a form like 1/2pi is ambiguous; write 1/(2*pi) or 1/2*pi")
            sign = "*" if self.at_implicit_factor() else self.tokens.pop()
            value = _finite(_OPERATIONS[sign](value, self.signed(depth)))
        return value

    def at_implicit_factor(self) -> bool:
        # Never a number: "1 000" and "pi2" are more likely slips than products.
        return self.next in ("pi", "sqrt", "(")

    def signed(self, depth: int) -> float:
        if depth > MAX_DEPTH:
            raise SweepError(f"it is nested more than {MAX_DEPTH} deep; simplify it")
        sign = 1
        while self.next in ("+", "-"):
            sign *= -1 if self.tokens.pop() == "-" else 1
        value = self.atom(depth)
        if self.next == "^":
            value = _OPERATIONS[self.tokens.pop()](value, self.signed(depth + 1))
            if self.at_implicit_factor():
                raise SweepError("a form like 2^3pi is ambiguous; write 2^(3*pi) or 2^3*pi")
        return sign * value

    def atom(self, depth: int) -> float:
        if re.fullmatch(NUMBER, self.next):
            digits = self.tokens.pop()
            if float(digits) == 0 and re.match(r"[0.]*[1-9]", digits):
                raise OverflowError
            return _finite(float(digits))
        if self.next == "pi":
            self.tokens.pop()
            return math.pi
        root = self.next == "sqrt"
        if root:
            self.tokens.pop()
        self.expect("(")
        value = self.sum(depth + 1)
        self.expect(")")
        return math.sqrt(value) if root else value
