"""The numbers in the cells of a table, with a decimal point or a decimal comma."""

import math
import re
import reprlib
from decimal import Context
from fractions import Fraction

import numpy as np

from sweeps.errors import SweepError
from sweeps.reading.expression import NUMBER
from sweeps.reading.rows import Row

_NUMBER = re.compile(rf"[-+]?{NUMBER}")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_OTHER = {".": ",", ",": "."}
_EXACT = Context(prec=60, traps=[])  # far more digits than a float holds


def decimal_mark(rows: list[Row], columns: list[int], separator: str) -> str:
    """Return the decimal mark of `columns`, unless it could be a thousands separator."""
    marked = (
        (row.line, cell, mark)
        for row in rows
        for cell in map(row.cell, columns)
        for mark in ".,"
        if mark in cell and _NUMBER.fullmatch(cell.replace(",", "."))
    )
    first = next(marked, None)
    if first is None:
        return "."
    line, cell, mark = first
    if mark == "." and separator in ", ":
        return mark
    if any(_proves(other, mark) for row in rows for other in row.cells):
        return mark
    raise SweepError(
        f"line {line}: {cell!r} may have decimals or a thousands separator; "
        'set decimal = "." or decimal = "," in [shear_table]'
    )


def read_column(
    rows: list[Row], column: int, factor: Fraction, mark: str, *, grouped: bool
) -> np.ndarray:
    """Return a column times `factor`. With `grouped`, thousands may be separated."""
    other, scaled = _OTHER[mark], factor != 1
    values = []
    for row in rows:
        text = row.cell(column)
        if grouped and _GROUPED[mark].fullmatch(text):
            text = text.replace(other, "")
        if other in text or not _NUMBER.fullmatch(text := text.replace(mark, ".")):
            raise invalid_cell(row, column, mark)
        # Scaling the digits, not their float, makes 0.0125 min the very same number as 0.75 s.
        value = _scale(text, factor) if scaled else float(text)
        if not math.isfinite(value):
            raise invalid_cell(row, column, mark)
        values.append(value)
    return np.array(values)


def invalid_cell(row: Row, column: int, mark: str) -> SweepError:
    cell = row.cell(column)
    problem = f"{reprlib.repr(cell)} is not a finite number" if cell else "the cell is empty"
    remedy = "correct or delete the line"
    if _OTHER[mark] in cell and re.fullmatch(r"[-+\d.,eE]+", cell):
        problem += f' with the decimal mark "{mark}"'
        remedy += ', or set decimal = "." or decimal = "," in [shear_table]'
    return SweepError(f"line {row.line}, column {column + 1}: {problem}; {remedy}")


def _proves(cell: str, mark: str) -> bool:
    """Tell whether `mark` in `cell` can only be a decimal mark."""
    return (
        mark in cell
        and _NUMBER.fullmatch(cell.replace(mark, ".")) is not None
        and not _GROUPED[_OTHER[mark]].fullmatch(cell)
    )


def _scale(text: str, factor: Fraction) -> float:
    product = _EXACT.multiply(_EXACT.create_decimal(text), factor.numerator)
    return float(_EXACT.divide(product, factor.denominator))
