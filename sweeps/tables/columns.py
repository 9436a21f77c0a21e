"""The unit of a column, and its numbers in SI, for shear tables and measurements alike.

A unit may be stated in the column's heading, in a row below the heading, and by a key of the sweep
file such as `time_unit`. All of these must agree. The key also stands in for a unit in the file
that is not understood.

A number like 1,250 may have decimals or a thousands separator. It is read only if another number in
the file, or the key `decimal`, settles which.
"""

import math
import re
import reprlib
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain

import numpy as np

from sweeps.errors import SweepError, about
from sweeps.formulas.tokens import NUMBER
from sweeps.formulas.units import WrongDimension, is_unit, scale, si_factor
from sweeps.tables.clocks import CLOCK_TIME, ClockReader
from sweeps.tables.headings import in_usual_case, is_usual_name, split_heading
from sweeps.tables.rows import SPACED_THOUSANDS, Row

StatedUnits = Mapping[str, str]  # each place that states a column's unit, with the unit there

_NUMBER = re.compile(rf"[-+]?{NUMBER}")
# Numbers with separators between the thousands, for each decimal mark.
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_OTHER = {".": ",", ",": "."}
_ADVICE = 'set decimal = "." or decimal = ","'


def stated_units(
    heading: list[Row], index: int, is_name: Callable[[str], bool] = is_usual_name
) -> StatedUnits:
    """Return the units that the rows of a heading state for the column at `index`.

    Text below the names may be a unit, more of the name, or a sample's label. If no row holds a
    known unit, the lowest text is taken for one, so that an unknown unit is never overlooked.
    """
    texts = {}
    for row in heading:
        name, unit = split_heading(row.field(index), is_name)
        if text := unit if unit or row is heading[0] else name:
            texts[f"line {row.line}"] = in_usual_case(text)
    if len(texts) < 2:
        return texts
    # A label does no harm beside a known unit, but a scale factor such as "x1000" would.
    known = {at: text for at, text in texts.items() if is_unit(text) or text[:2] in ("x1", "×1")}
    # Otherwise take the text that stands lowest, but a dash only if there is nothing else.
    return known or dict([max(reversed(texts.items()), key=lambda item: item[1] != "-")])


def column_index(key: str, number: int, width: int) -> int:
    """Return the index of the column that the key gives by its number, which counts from 1."""
    if isinstance(number, bool) or not 1 <= number <= width:
        raise SweepError(
            f"there are {width} columns; set {key} to a heading or to a number from 1 to {width}"
        )
    return number - 1


@dataclass(frozen=True)
class ColumnUnit:
    """The SI unit of the column that `key` names, and the sweep file's `KEY_unit`, if given."""

    key: str
    si_unit: str
    given: str | None = None

    def factor(self, stated: StatedUnits, replaceable: Collection[str] = ()) -> Fraction:
        """Return the factor from the column's unit to SI, which is 1 if no unit is stated.

        `KEY_unit` overrides a unit of the wrong dimension only if that is among `replaceable`.
        """
        factors = {}
        if self.given is not None:
            with about(key := f"{self.key}_unit"):
                factors[si_factor(self.given, self.si_unit)] = f"{key} says {self.given!r}"
        for place, unit in stated.items():
            try:
                factors[si_factor(unit, self.si_unit)] = f"{place} says {unit!r}"
            except SweepError as error:
                if isinstance(error, WrongDimension) and unit not in replaceable:
                    raise SweepError(f"{place}: {error}") from None
                if self.given is None:
                    remedy = f"or set {self.key}_unit to the unit that is meant"
                    raise SweepError(f"{place}: {error}, {remedy}") from None
        if len(factors) > 1:
            raise SweepError(f"{' but '.join(factors.values())}; correct or remove one of them")
        return next(iter(factors), Fraction(1))

    def clock_times(
        self, rows: list[Row], index: int, stated: StatedUnits, clock: ClockReader
    ) -> np.ndarray | None:
        """Return a column in seconds if it holds clock times such as 0:01:30, and else None."""
        if not any(CLOCK_TIME.fullmatch(row.field(index)) for row in rows[:1] + rows[-1:]):
            return None
        unit = self.given or next(reversed(list(stated.values())), "")
        with about(f"line {rows[0].line}"):
            return np.array([clock.seconds(row.field(index), unit) for row in rows])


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
        texts = [row.field(column) for row in rows]
        values = {text: self.value(text, needed) for text in set(texts)}  # Many texts repeat.
        return np.array([values[text] for text in texts])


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
