"""Which column of a block holds a quantity, and in which unit."""

import reprlib
from dataclasses import dataclass
from fractions import Fraction

from sweeps.errors import SweepError
from sweeps.reading.blocks import Block
from sweeps.reading.labels import find_columns, mentioned_unit, split_label
from sweeps.reading.rows import Row
from sweeps.reading.units import si_factor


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

    def factor(self, block: Block, index: int) -> Fraction:
        """Return the factor to SI on which the file and the sweep file agree."""
        stated: dict[Fraction, str] = {}
        if self.unit is not None:
            try:
                stated[si_factor(self.unit, self.si_unit)] = f"{self.key}_unit says {self.unit!r}"
            except SweepError as error:
                raise SweepError(f"{self.key}_unit in [shear_table]: {error}") from None
        for line, written in _written_units(block, index):
            try:
                stated[si_factor(written, self.si_unit)] = f"line {line} says {written!r}"
            except SweepError as error:
                if self.unit is None:
                    raise SweepError(
                        f"line {line}, column {index + 1}: {error}, "
                        f"or set {self.key}_unit in [shear_table]"
                    ) from None
        if len(stated) > 1:
            raise SweepError(f"{' but '.join(stated.values())}; correct or remove one of them")
        if not stated:
            self._check_si_is_meant(block, index)
        return next(iter(stated), Fraction(1))

    def _check_si_is_meant(self, block: Block, index: int) -> None:
        texts = [(row.line, " ".join(row.cells)) for row in block.metadata]
        for line, text in texts + [(row.line, row.cell(index)) for row in block.heading]:
            if unit := mentioned_unit(text, self.key):
                raise SweepError(
                    f"column {index + 1} has no unit, but line {line} mentions "
                    f"{reprlib.repr(unit)}; set {self.key}_unit in [shear_table], "
                    f'for example to "{self.si_unit}"'
                )


def _written_units(block: Block, index: int) -> list[tuple[int, str]]:
    units = []
    for row in block.heading:
        name, unit = split_label(row.cell(index))
        # Below the names, any text stands for a unit: one that is not understood must not pass.
        units.append((row.line, unit if row is block.heading[0] else unit or name))
    # Some programs write whole headings in capitals.
    return [(line, unit.lower() if unit.isupper() else unit) for line, unit in units if unit]
