"""Which column of a block holds a quantity, and in which unit."""

import re
import reprlib
from dataclasses import dataclass
from fractions import Fraction

from sweeps.errors import SweepError
from sweeps.reading.blocks import Block
from sweeps.reading.labels import find_columns, fold, mentioned_unit, split_label
from sweeps.reading.rows import Row
from sweeps.reading.units import WrongDimension, si_factor

_QUANTITY = {"time": "time", "rate": "shear rate"}
_WANTED = {
    "time": "a time; choose the column of times",
    "rate": "a shear rate; choose or export the shear rate itself "
    "(a strain is its integral, and a rotation speed needs the geometry)",
}
# time_unit and rate_unit stand in for a unit that is garbled, never for that of another quantity.
# These are such units that `si_factor` does not know.
_FOREIGN = re.compile(
    r"(?i)[°º].*|deg ?[cf]|k|(?:u|tr?|r|giri|k) ?/ ?mi?n|rps|[mµμun]?nm|m?v|c?st|[-‰]|%.*|.*pa.?s?"
)
# Under a usual name, these may stand for min, for s⁻¹ without its exponent, or for no unit.
_SLOPPY = {"time": ["m", "-"], "rate": ["s", "sec", "-"]}
# Headings of other quantities. A speed is often given in 1/min, so its unit does not betray it.
_SPEED = re.compile(
    r"\b(?:rpm|drehzahl|(?:rotation\w*|angular) (?:speed|velocity)|de rotation|^n\b.*min)\b"
)
_STRAIN = re.compile(r"(?i)%|(?:strain|d[eé]formation)$")


@dataclass(frozen=True)
class Column:
    """What the sweep file says about one column."""

    key: str
    si_unit: str
    choice: str | int | None
    unit: str | None

    def named_in(self, row: Row) -> list[int]:
        name = self.choice.strip() if isinstance(self.choice, str) else None
        return find_columns(row.cells, self.key, name)

    def locate(self, block: Block) -> int:
        """Return the index of the column in `block`."""
        if isinstance(self.choice, int):
            width = max(row.width for row in block.body)
            if isinstance(self.choice, bool) or not 1 <= self.choice <= width:
                raise SweepError(
                    f"line {block.line}: there are {width} columns; "
                    f"set {self.key} in [shear_table] to a name or a number from 1 to {width}"
                )
            return self.choice - 1
        if not block.heading:
            raise SweepError(
                f"line {block.line}: no column names are recognised above this line; "
                "give the column numbers in [shear_table], such as time = 1 and rate = 2"
            )
        found = self.named_in(block.heading[0])
        if len(found) == 1:
            return found[0]
        cells = block.heading[0].cells
        shown = found or [index for index, cell in enumerate(cells) if cell]
        listed = ", ".join(f"{index + 1} {cells[index][:40]!r}" for index in shown[:20])
        raise SweepError(
            f"line {block.line}: {'more than one' if found else 'no'} column is recognised as "
            f"{self.choice or self.key!r} among {listed}; "
            f"set {self.key} in [shear_table] to a column's name or number"
        )

    def written_units(self, block: Block, index: int) -> list[tuple[int, str]]:
        """Return what the heading states as the column's unit, with the lines."""
        units: list[tuple[int, str]] = []
        for row in reversed(block.heading):
            name, unit = split_label(row.cell(index))
            if not unit and row is not block.heading[0]:
                # Below the names, text stands for a unit: one that is not understood must not
                # pass. Only above a unit may it be a further word of the name.
                unit = name if not units or _is_unit(name) else ""
            if unit:  # some programs write whole headings in capitals
                units.insert(0, (row.line, unit.lower() if unit.isupper() else unit))
        return [each for each in units if each[1] != "-"] or units

    def factor(self, block: Block, index: int) -> Fraction:
        """Return the factor to SI on which the file and the sweep file agree."""
        stated: dict[Fraction, str] = {}
        if self.unit is not None:
            try:
                stated[si_factor(self.unit, self.si_unit)] = f"{self.key}_unit says {self.unit!r}"
            except SweepError as error:
                raise SweepError(f"{self.key}_unit in [shear_table]: {error}") from None
        units = self.written_units(block, index)
        for line, written in units:
            try:
                stated[si_factor(written, self.si_unit)] = f"line {line} says {written!r}"
            except SweepError as error:
                foreign = isinstance(error, WrongDimension) or _FOREIGN.fullmatch(written)
                usual = find_columns([block.heading[0].cell(index)], self.key, None)
                if foreign and not (usual and written in _SLOPPY[self.key]):
                    raise self._other_quantity(
                        line, index, f"{written!r} has the wrong dimension"
                    ) from None
                if self.unit is None:
                    raise SweepError(
                        f"line {line}, column {index + 1}: {error}, "
                        f"or set {self.key}_unit in [shear_table]"
                    ) from None
        if len(stated) > 1:
            raise SweepError(f"{' but '.join(stated.values())}; correct or remove one of them")
        if self.key == "rate" and block.heading:
            cell = block.heading[0].cell(index)
            if _SPEED.search(fold(cell)) or (not units and _STRAIN.search(cell)):
                raise self._other_quantity(block.line, index, f"{cell[:40]!r} is no name")
        if not stated:
            self._check_si_is_meant(block, index)
        return next(iter(stated), Fraction(1))

    def _other_quantity(self, line: int, index: int, problem: str) -> SweepError:
        return SweepError(f"line {line}, column {index + 1}: {problem} for {_WANTED[self.key]}")

    def _check_si_is_meant(self, block: Block, index: int) -> None:
        texts = [(row.line, " ".join(row.cells)) for row in block.metadata]
        for line, text in texts + [(row.line, row.cell(index)) for row in block.heading]:
            if unit := mentioned_unit(text, self.key):
                raise SweepError(
                    f"column {index + 1} has no unit, but line {line} mentions "
                    f"{reprlib.repr(unit)}; if the column is a {_QUANTITY[self.key]}, set "
                    f'{self.key}_unit in [shear_table], for example to "{self.si_unit}"'
                )


def _is_unit(text: str) -> bool:
    try:
        si_factor(text, "s")
    except SweepError as error:
        return isinstance(error, WrongDimension) or _FOREIGN.fullmatch(text) is not None
    return True
