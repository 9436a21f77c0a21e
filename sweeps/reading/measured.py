"""The columns of a table of measurements, found by their names."""

import difflib
import re
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from sweeps.errors import SweepError, SweepWarning
from sweeps.reading.blocks import resembles_number
from sweeps.reading.labels import find_columns, fold, split_label
from sweeps.reading.numerals import Numerals, check_decimal, decimal_mark, invalid_cell
from sweeps.reading.rows import SEPARATORS, Row, is_reading, slipped, split_rows
from sweeps.reading.sheets import Sheet, read_sheets, within
from sweeps.reading.totals import is_summary
from sweeps.reading.units import WrongDimension, si_factor

_NOT_MEASURED = re.compile(r"(?i)|[-–—]+|nan|n/?a|n\.a\.|#n/a|null|none")
_UNIT = re.compile(r" *[(\[{](.*)[)\]}]|(?: +in +| *[/,] *)(.+)|_(.+)| +([°%]|deg)")
_HEADING_LINES = 200  # how far down the heading may stand


@dataclass(frozen=True)
class Readings:
    """One column. `unit` is what the file says, and may be empty."""

    heading: str
    unit: str
    index: int
    rows: list[Row]
    numerals: Numerals

    def texts(self) -> list[str]:
        """The cells, empty where nothing was measured."""
        cells = (row.cell(self.index) for row in self.rows)
        return ["" if _NOT_MEASURED.fullmatch(cell) else cell for cell in cells]

    def numbers(self, factor: Fraction) -> np.ndarray:
        """The cells times `factor`, NaN where nothing was measured."""
        values = self.numerals.column(self.rows, self.index, factor)
        for row, text, value in zip(self.rows, self.texts(), values, strict=True):
            if text and np.isnan(value):
                raise invalid_cell(row, self.index, self.numerals.mark)
        return values


@dataclass(frozen=True)
class Names:
    """The names that columns may have, and the headings that the user has given for some."""

    spellings: Mapping[str, str]  # each with the name that it stands for
    chosen: Mapping[str, list[str]]
    variables: Collection[str] = ()  # the user's own names, which no column can set

    def find(self, cells: list[str]) -> dict[int, tuple[str, str]]:
        """Return the name and the written unit of each column that has a name."""
        found = {}
        for index, cell in enumerate(cells):
            named = self._parse(cell)
            if named and not any(find_columns(cells, "", h) for h in self.chosen.get(named[0], ())):
                found[index] = named
        for name, headings in self.chosen.items():
            for index in (i for heading in headings for i in find_columns(cells, "", heading)):
                unit = re.fullmatch(r".*[(\[{](.*)[)\]}]|.* (?:in|/) (.*)", cells[index])
                found[index] = name, (unit[1] or unit[2] or "") if unit else ""
        return found

    def _parse(self, cell: str) -> tuple[str, str] | None:
        text = re.sub("[ -]", "_", cell.lower())
        for spelling in sorted(filter(text.startswith, self.spellings), key=len, reverse=True):
            rest = cell[len(spelling) :]
            if not rest:
                return self.spellings[spelling], ""
            if (unit := _UNIT.fullmatch(rest)) and not (unit[3] and _is_no_unit(_cased(unit[3]))):
                written = unit[3].replace("1_", "1/").replace("_", " ") if unit[3] else ""
                return self.spellings[spelling], written or next(filter(None, unit.groups()), "")
        return None


def _is_no_unit(suffix: str) -> bool:
    """Tell "_err" in a heading from "_deg"."""
    try:
        si_factor(suffix.replace("1_", "1/").replace("_", " "), "1")
    except SweepError as error:
        return not isinstance(error, WrongDimension)
    return suffix.isdigit()


def _holds_units(cells: list[str]) -> bool:
    units = (unit or name for name, unit in map(split_label, filter(None, cells)))
    return not any(map(resembles_number, cells)) and not all(map(_is_no_unit, map(_cased, units)))


def _cased(unit: str) -> str:
    """Some programs capitalise headings, units and all."""
    return unit.lower() if _is_no_unit(unit) and not _is_no_unit(unit.lower()) else unit


def read_columns(
    path: Path, names: Names, *, sheet: object = None, decimal: str | None = None
) -> dict[str, list[Readings]]:
    """Return the columns that have one of the names. Several may have the same."""
    check_decimal(decimal)

    def separator(text: str) -> str:
        start = "\n".join(text.split("\n", _HEADING_LINES)[:_HEADING_LINES])
        ways = {each: split_rows(start, each)[0] for each in SEPARATORS}
        data = {each: sum(row.is_data for row in rows) for each, rows in ways.items()}
        return max(ways, key=lambda each: (_heading(ways[each], names)[0], data[each]))

    sheets = read_sheets(path, sheet, separator)
    with within(path):
        tables = [each for each in sheets if _heading(each.rows, names)[0]]
        if not tables:
            raise SweepError(
                "no line holds the names of columns; head them like shear_rate (1/s) and "
                'mean_inclination (deg), or name a heading, as in mean_inclination = "angle"'
            )
        if len(tables) > 1:
            listed = ", ".join(repr(each.name) for each in tables[:20])
            raise SweepError(f"several sheets hold measurements; set sheet to one of {listed}")
        return _columns(tables[0], names, decimal)


def _heading(rows: list[Row], names: Names) -> tuple[int, int]:
    """Return how many columns the best row names, and its index. "eta_out, 0.03" is metadata."""
    counts = [
        0 if any(map(is_reading, row.cells)) else len(names.find(row.cells))
        for row in rows[:_HEADING_LINES]
    ]
    return max(counts, default=0), int(np.argmax(counts or [0]))


def _columns(sheet: Sheet, names: Names, decimal: str | None) -> dict[str, list[Readings]]:
    heading, *below = sheet.rows[_heading(sheet.rows, names)[1] :]
    found = names.find(heading.cells)
    _warn_of_slips(heading, found, names)
    below = [row for row in below if not row.comment and any(map(row.cell, found))]
    units = {index: unit for index, (_, unit) in found.items()}
    if below and _holds_units([below[0].cell(index) for index in found]):
        row = below.pop(0)
        for index in found:
            name, unit = split_label(row.cell(index))
            if not _NOT_MEASURED.fullmatch(unit := unit or name):
                if units[index] not in ("", unit):
                    raise SweepError(
                        f"column {index + 1} has the units {units[index]!r} and {unit!r}; keep one"
                    )
                units[index] = unit
    # Closing remarks have one cell, and no number.
    while below and below[-1].width == 1 < heading.width and not resembles_number(below[-1].first):
        below.pop()
    rows = [row for row in below if not is_summary(row, below[0], min(found))]
    if not rows:
        raise SweepError(f"no rows stand below the heading in line {heading.line}; add them")
    for row in rows:
        if row.width > len(heading.cells) or (sheet.separator == " " and row.width < heading.width):
            raise slipped(row, heading, sheet.separator)
    numerals = Numerals(decimal or decimal_mark(rows, list(found), sheet.separator), bool(decimal))
    columns: dict[str, list[Readings]] = {}
    for index, (name, _) in sorted(found.items()):
        unit = _cased(units[index].strip())
        column = Readings(heading.cells[index], unit, index, rows, numerals)
        columns.setdefault(name, []).append(column)
    return columns


def _warn_of_slips(heading: Row, found: Mapping[int, object], names: Names) -> None:
    """A condition that is left out for a slip in its name would give a wrong fit."""
    for index, cell in enumerate(heading.cells):
        word = fold(split_label(cell)[0]).replace(" ", "_")
        close = difflib.get_close_matches(word, names.spellings, n=1, cutoff=0.8)
        if index in found:
            continue
        if word in map(str.lower, names.variables):
            remedy = "only a parameter can be a condition, so give that in the place of a variable"
        elif close and close[0] not in names.chosen:
            remedy = f"if it is {close[0]}, head it so"
        else:
            continue
        warnings.warn(f"the column {cell[:60]!r} is not used; {remedy}", SweepWarning, stacklevel=2)
