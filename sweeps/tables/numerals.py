"""Read the numbers in the fields of a table, with a decimal point or a decimal comma.

A number like 1,250 may have decimals or a thousands separator. It is read only if another number in
the file, or the key `decimal`, settles which.
"""

import math
import re
import reprlib
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain

import numpy as np

from sweeps.errors import SweepError
from sweeps.formulas.tokens import NUMBER
from sweeps.formulas.units import scale
from sweeps.tables.rows import SPACED_THOUSANDS, Row

_NUMBER = re.compile(rf"[-+]?{NUMBER}")
# Numbers with separators between the thousands, for each decimal mark.
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_OTHER = {".": ",", ",": "."}
_ADVICE = 'set decimal = "." or decimal = ","'


def decimal_mark(
    rows: list[Row], columns: list[int], separator: str, others: Iterable[Row] = ()
) -> str:
    """Return the decimal mark of `columns`, or refuse if it could be a thousands separator.

    Any number in `rows`, or in the `others` of the same file, may settle that.
    """
    marked = (
        (row.line, field, mark)
        for row in rows
        for field in map(row.field, columns)
        for mark in ".,"
        if mark in field and _NUMBER.fullmatch(_unspaced(field).replace(",", "."))
    )
    first = next(marked, None)
    if first is None:
        return "."
    line, field, mark = first
    if mark == "." and separator in ", ":
        return mark
    if any(_proves(other, mark) for row in chain(rows, others) for other in row.fields):
        return mark
    raise SweepError(
        f"line {line}: {field!r} may have decimals or a thousands separator; {_ADVICE}"
    )


def check_decimal(decimal: object) -> None:
    """Refuse a value of the key `decimal` that is no decimal mark."""
    if decimal not in (None, ".", ","):
        raise SweepError(f"{_ADVICE}, or leave it out")


@dataclass(frozen=True)
class NumberFormat:
    """How a table writes its numbers. With `grouped`, the other mark may separate thousands."""

    mark: str = "."
    grouped: bool = False

    def value(self, text: str, factor: Fraction | None = None) -> float:
        """Return the number in `text` times `factor`, or NaN if there is no finite one."""
        other = _OTHER[self.mark]
        if self.grouped and _GROUPED[self.mark].fullmatch(text):
            text = text.replace(other, "")
        if other in text:
            return math.nan
        text = text.replace(self.mark, ".")
        if not (_NUMBER.fullmatch(text) or _NUMBER.fullmatch(text := _unspaced(text))):
            return math.nan
        value = float(text) if factor is None else scale(text, factor)
        return value if math.isfinite(value) else math.nan

    def column(self, rows: list[Row], column: int, factor: Fraction) -> np.ndarray:
        """Return the `value` of each field in a column."""
        needed = None if factor == 1 else factor
        return np.array([self.value(row.field(column), needed) for row in rows])


def invalid_field(row: Row, column: int, mark: str) -> SweepError:
    """Return the error for a field that should hold a number and does not."""
    field = row.field(column)
    problem = f"{reprlib.repr(field)} is not a finite number" if field else "the field is empty"
    remedy = "correct or delete the line"
    if _OTHER[mark] in field and re.fullmatch(r"[-+\d.,eE]+", field):
        problem += f' with the decimal mark "{mark}"'
        remedy += f", or {_ADVICE}"
    return SweepError(f"line {row.line}, column {column + 1}: {problem}; {remedy}")


def _unspaced(field: str) -> str:
    return re.sub(r"[^-+\d.,]", "", field) if SPACED_THOUSANDS.fullmatch(field) else field


def _proves(field: str, mark: str) -> bool:
    """Tell whether `mark` in `field` can only be a decimal mark."""
    return (
        mark in field
        and _NUMBER.fullmatch(_unspaced(field).replace(mark, ".")) is not None
        and not _GROUPED[_OTHER[mark]].fullmatch(field)
    )
