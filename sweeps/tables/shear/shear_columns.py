"""Find the columns of time and shear rate in one table of a rheometer's file.

A column is found by its usual name, or by the heading or number that the sweep file gives. A
column whose unit belongs to another quantity is ruled out, whatever its name.
"""

import re
import reprlib
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from sweeps.errors import SweepError, about
from sweeps.formulas.units import WrongDimension, si_factor
from sweeps.tables.blocks import TableBlock
from sweeps.tables.columns import ColumnUnit, NumberFormat, column_index, stated_units
from sweeps.tables.headings import columns_called, fold, mentioned_unit, usual_columns
from sweeps.tables.rows import Row, is_reading

_QUANTITY = {"time": "time", "rate": "shear rate"}
_REMEDY = {
    "time": "export the table again with the time of each point",
    "rate": "export the shear rate itself "
    "(a strain is its integral, and a rotation speed needs the geometry)",
}
# Units of other quantities that `si_factor` does not know: temperatures, speeds, torques and more.
_FOREIGN_UNIT = re.compile(
    r"(?i)[°º].*|deg ?[cf]|k|(?:u|tr?|r|giri|k) ?/ ?mi?n|rps|[mµμun]?nm|m?v|c?st|[-‰]|%.*|.*pa.?s?"
)
# Under a usual name, these may stand for min, for s⁻¹ without its exponent, or for no unit.
_GARBLED_UNITS = {"time": ["m", "-"], "rate": ["s", "sec", "-"]}
# Headings of other quantities. A speed is often given in 1/min, so its unit does not betray it.
_SPEED = re.compile(
    r"\b(?:rpm|drehzahl|(?:rotation\w*|angular) (?:speed|velocity)|de rotation|^n\b.*min)\b"
)
_STRAIN = re.compile(r"(?i)%|(?:strain|d[eé]formation)$")
_COUNTER = re.compile(r"(?i)\b(?:n[or]?|number|index|points?|pts?|step|messpunkt)\b|#")
_LISTED_COLUMNS = 20  # in one message


@dataclass(frozen=True)
class ShearColumn(ColumnUnit):
    """What the sweep file says about the column of times or of rates.

    `key` is "time" or "rate". `choice` is the column's heading or number, if the user gave one.
    """

    choice: str | int | None = None

    def named_in(self, headings: list[str]) -> list[int]:
        """Return the indices of the headings that name this column, whatever their units."""
        if isinstance(self.choice, str):
            return columns_called(headings, self.choice)
        return usual_columns(headings, self.key)

    def candidates(self, block: TableBlock) -> list[int]:
        """Return the indices of the columns that have the right name and a possible unit."""
        if isinstance(self.choice, int):
            return [self.choice - 1] if 1 <= self.choice <= block.width else []
        headings = list(block.names)
        while wrong := [i for i in self.named_in(headings) if self._why_ruled_out(block, i)]:
            headings = ["" if i in wrong else heading for i, heading in enumerate(headings)]
        return self.named_in(headings)

    def locate(self, block: TableBlock, taken: list[int]) -> list[int]:
        """Return one candidate or more, or refuse. The other quantity has the columns `taken`."""
        with about(f"line {block.line}"):
            if isinstance(self.choice, int):
                return [column_index(self.key, self.choice, block.width)]
            if not block.heading:
                raise SweepError(
                    "no column names are recognised above this line; "
                    "give the column numbers in [shear_table], such as time = 1 and rate = 2"
                )
            # A column that has the name but is ruled out is refused later, with the reason.
            if found := self.candidates(block) or self.named_in(block.names)[:1]:
                return found
            wanted = repr(self.choice) if self.choice else _QUANTITY[self.key]
            named = [index for index, heading in enumerate(block.names) if heading]
            possible = [i for i in named if i not in taken and self._could_be(block, i)]
            raise self._undecided(block, f"there is no {wanted} column among", named, possible)

    def ambiguous(self, block: TableBlock, found: list[int]) -> SweepError:
        """Return the error for several columns that have the right name but differ."""
        problem = f"line {block.line}: more than one column may be the {_QUANTITY[self.key]}:"
        return self._undecided(block, problem, found, found)

    def _undecided(
        self, block: TableBlock, problem: str, shown: list[int], possible: list[int]
    ) -> SweepError:
        listed = ", ".join(f"{i + 1} {block.names[i][:40]!r}" for i in shown[:_LISTED_COLUMNS])
        remedy = _REMEDY[self.key]
        if possible:
            number = possible[0] + 1
            remedy = (
                f"give the right one by its number in [shear_table]: if column {number} is the "
                f"{_QUANTITY[self.key]}, set {self.key} = {number}"
            )
        return SweepError(f"{problem} {listed}; {remedy}")

    def _could_be(self, block: TableBlock, index: int) -> bool:
        """Tell whether a column is worth suggesting. A counter or a frequency is not."""
        if index in usual_columns(block.names, "frequency"):
            return False
        has_numbers = any(is_reading(row.field(index)) for row in block.body)
        counts = _COUNTER.search(block.names[index]) and not stated_units(block.heading, index)
        return has_numbers and not counts and not self._why_ruled_out(block, index)

    def _garbled_units(self, block: TableBlock, index: int) -> list[str]:
        is_usual = usual_columns(block.names[index : index + 1], self.key)
        return _GARBLED_UNITS[self.key] if is_usual else []

    def _why_ruled_out(self, block: TableBlock, index: int) -> str:
        """Return why a column holds another quantity, or "" if it may hold this one."""
        units = stated_units(block.heading, index).values()
        for unit in units:
            try:
                si_factor(unit, self.si_unit)
            except SweepError as error:
                foreign = isinstance(error, WrongDimension) or _FOREIGN_UNIT.fullmatch(unit)
                if foreign and unit not in self._garbled_units(block, index):
                    return f"{unit!r} has the wrong dimension"
        for heading in block.names[index : index + 1] if self.key == "rate" else ():
            if _SPEED.search(fold(heading)) or (not units and _STRAIN.search(heading)):
                return f"{heading[:40]!r} is no name"
        return ""

    def factor_in(self, block: TableBlock, index: int) -> Fraction:
        """Return the factor that takes a column of `block` to SI, or refuse the column."""
        quantity = _QUANTITY[self.key]
        if reason := self._why_ruled_out(block, index):
            raise SweepError(
                f"line {block.line}, column {index + 1}: {reason} for a {quantity}; "
                f"choose another column, or {_REMEDY[self.key]}"
            )
        stated = stated_units(block.heading, index)
        if not stated and self.given is None:
            texts = [(row.line, " ".join(row.fields)) for row in block.metadata]
            for line, text in texts + [(row.line, row.field(index)) for row in block.heading]:
                if unit := mentioned_unit(text, self.key):
                    raise SweepError(
                        f"column {index + 1} has no unit, but line {line} mentions "
                        f"{reprlib.repr(unit)}; set {self.key}_unit in [shear_table] to its unit"
                    )
        return self.factor(stated, self._garbled_units(block, index))


def oscillation_frequencies(block: TableBlock, rows: list[Row]) -> np.ndarray:
    """Return the frequency in Hz of each row of an oscillatory test, and 0 for the other rows.

    A row with a storage modulus but no frequency is oscillatory too, and is given infinity.
    """

    def numbers(index: int) -> np.ndarray:
        texts = (row.field(index).replace(",", ".") for row in rows)
        return np.nan_to_num([NumberFormat().value(text) for text in texts])

    for index in usual_columns(block.names, "frequency"):
        with suppress(SweepError):
            factor = ColumnUnit("frequency", "Hz").factor(stated_units(block.heading, index))
            return numbers(index) * float(factor)
    for index in usual_columns(block.names, "modulus"):
        return np.where(numbers(index) > 0, np.inf, 0)
    return np.zeros(len(rows))
