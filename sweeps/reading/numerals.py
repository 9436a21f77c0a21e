"""The numbers in the cells of a table, with a decimal point or a decimal comma."""

import math
import re
import reprlib
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Context
from fractions import Fraction
from itertools import chain

import numpy as np

from sweeps.errors import SweepError
from sweeps.reading.expression import NUMBER
from sweeps.reading.rows import SPACED, Row

_NUMBER = re.compile(rf"[-+]?{NUMBER}")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_OTHER = {".": ",", ",": "."}
_SET = 'set decimal = "." or decimal = ","'
_EXACT = Context(prec=60, traps=[])  # far more digits than a float holds


def decimal_mark(
    rows: list[Row], columns: list[int], separator: str, others: Iterable[Row] = ()
) -> str:
    """Return the decimal mark of `columns`, unless it could be a thousands separator.

    Any number in `rows`, or in the `others` of the same file, may settle that.
    """
    marked = (
        (row.line, cell, mark)
        for row in rows
        for cell in map(row.cell, columns)
        for mark in ".,"
        if mark in cell and _NUMBER.fullmatch(_unspaced(cell).replace(",", "."))
    )
    first = next(marked, None)
    if first is None:
        return "."
    line, cell, mark = first
    if mark == "." and separator in ", ":
        return mark
    if any(_proves(other, mark) for row in chain(rows, others) for other in row.cells):
        return mark
    raise SweepError(f"line {line}: {cell!r} may have decimals or a thousands separator; {_SET}")


def check_decimal(decimal: object) -> None:
    if decimal not in (None, ".", ","):
        raise SweepError(f"{_SET}, or leave it out")


@dataclass(frozen=True)
class Numerals:
    """How a table writes its numbers. With `grouped`, the other mark may separate thousands."""

    mark: str
    grouped: bool

    def value(self, text: str, factor: Fraction) -> float:
        """Return the number in `text` times `factor`, or NaN if there is no finite one."""
        other = _OTHER[self.mark]
        if self.grouped and _GROUPED[self.mark].fullmatch(text):
            text = text.replace(other, "")
        if other in text:
            return math.nan
        text = text.replace(self.mark, ".")
        if not (_NUMBER.fullmatch(text) or _NUMBER.fullmatch(text := _unspaced(text))):
            return math.nan
        # Scaling the digits, not their float, makes 0.0125 min the very same number as 0.75 s.
        value = float(text) if factor == 1 else _scale(text, factor)
        return value if math.isfinite(value) else math.nan

    def column(self, rows: list[Row], column: int, factor: Fraction) -> np.ndarray:
        return np.array([self.value(row.cell(column), factor) for row in rows])


def invalid_cell(row: Row, column: int, mark: str) -> SweepError:
    cell = row.cell(column)
    problem = f"{reprlib.repr(cell)} is not a finite number" if cell else "the cell is empty"
    remedy = "correct or delete the line"
    if _OTHER[mark] in cell and re.fullmatch(r"[-+\d.,eE]+", cell):
        problem += f' with the decimal mark "{mark}"'
        remedy += f", or {_SET}"
    return SweepError(f"line {row.line}, column {column + 1}: {problem}; {remedy}")


def _unspaced(cell: str) -> str:
    return re.sub(r"[^-+\d.,]", "", cell) if SPACED.fullmatch(cell) else cell


def _proves(cell: str, mark: str) -> bool:
    """Tell whether `mark` in `cell` can only be a decimal mark."""
    return (
        mark in cell
        and _NUMBER.fullmatch(_unspaced(cell).replace(mark, ".")) is not None
        and not _GROUPED[_OTHER[mark]].fullmatch(cell)
    )


def _scale(text: str, factor: Fraction) -> float:
    product = _EXACT.multiply(_EXACT.create_decimal(text), factor.numerator)
    return float(_EXACT.divide(product, factor.denominator))
