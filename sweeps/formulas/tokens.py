"""Split a typed value, such as "2×10⁻³ mPa s" or "0.5 * eta_out", into tokens.

A token is a number, a word, or a single sign. A word is either a name (of a parameter or a
variable) or part of a unit; `expression` decides which.
"""

import re
import reprlib
from typing import NamedTuple

from sweeps.errors import SweepError
from sweeps.plan.links import FUNCTIONS
from sweeps.plan.parameters import ALIASES

MAX_LENGTH = 1000  # characters in one value
RESERVED = ("pi", "sqrt")
NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"

_WORD = re.compile(r"[^\W\d]\w*|[°%]")
_TOKEN = re.compile(rf"{NUMBER}|{_WORD.pattern}|\S")
_TYPOGRAPHIC_SIGNS = str.maketrans("−–‐‑×·⋅∙÷", "----****/")
_SUPERSCRIPTS = str.maketrans("⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "+-0123456789")


def respell(text: str) -> str:
    """Return `text` with one spelling for each operator and for pi, or refuse it as too long."""
    if len(text) > MAX_LENGTH:
        raise SweepError(f"{reprlib.repr(text)} has over {MAX_LENGTH} characters; shorten it")
    text = text.replace("**", "^").replace("π", " pi ").translate(_TYPOGRAPHIC_SIGNS)
    # Unicode normalisation is no use here, as it would turn 10² into 102.
    return re.sub("[⁺⁻]?[⁰¹²³⁴-⁹]+", lambda run: f"^{run[0].translate(_SUPERSCRIPTS)} ", text)


def tokenise(text: str) -> list[str]:
    """Return the tokens of `text`, with names such as λ replaced by their usual spelling."""
    tokens = _TOKEN.findall(respell(text))
    return [t.lower() if t.lower() in RESERVED else ALIASES.get(t, t) for t in tokens]


def is_word(token: str) -> bool:
    """Tell whether a token is a name or part of a unit."""
    return token not in RESERVED and _WORD.fullmatch(token) is not None


class Word(NamedTuple):
    """A word of a value. After an operator it may be a name, and elsewhere only a unit."""

    text: str
    may_be_name: bool


def words(text: str) -> list[Word]:
    """Return the words in `text`. The s of "5 1/s" is no name, although it follows an operator."""
    tokens = ["", "", "(", *tokenise(text)]  # padded, so that each word has three tokens before it
    found = []
    for i, token in enumerate(tokens):
        if is_word(token):
            per_unit = tokens[i - 2 : i] == ["1", "/"] and re.fullmatch(NUMBER, tokens[i - 3])
            found.append(Word(token, tokens[i - 1] in "(+-*/^" and not per_unit))
    return found


def tidy(text: str) -> str:
    """Return a formula with standard spacing, for storing and showing it."""
    spaced = re.sub(r"(^|[-+*/^(] )([-+]) ", r"\1\2", " ".join(tokenise(text)))
    spaced = re.sub(rf"\b(sqrt|{'|'.join(FUNCTIONS)}) \(", r"\1(", spaced)
    return re.sub(r"(?<=[(^]) | (?=[)^])", "", spaced)
