"""The unit of a column, and its values in SI, for shear tables and measurements alike.

A unit may be stated in the column's heading, in a row below the heading, and by a key of the sweep
file such as `time_unit`. All of these must agree. The key also stands in for a unit in the file
that is not understood.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from sweeps.errors import SweepError, about
from sweeps.formulas.units import WrongDimension, is_unit, si_factor
from sweeps.tables.clocks import CLOCK_TIME, ClockReader
from sweeps.tables.headings import in_usual_case, is_usual_name, split_heading
from sweeps.tables.rows import Row

StatedUnits = Mapping[str, str]  # each place that states a column's unit, with the unit there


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
            with about(f"{self.key}_unit"):
                factors[si_factor(self.given, self.si_unit)] = (
                    f"{self.key}_unit says {self.given!r}"
                )
        for place, unit in stated.items():
            try:
                factors[si_factor(unit, self.si_unit)] = f"{place} says {unit!r}"
            except SweepError as error:
                if isinstance(error, WrongDimension) and unit not in replaceable:
                    raise SweepError(f"{place}: {error}") from None
                if self.given is None:
                    raise SweepError(
                        f"{place}: {error}, or set {self.key}_unit to the unit that is meant, "
                        f'as in {self.key}_unit = "{self.si_unit}"'
                    ) from None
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
