"""Sort the keys of the `[measurements]` section, and find which column is which.

The section gives a file, or lists such as the columns of a DataFrame. A key is one of these: an
option for reading a file; a list of values; `NAME_unit`; the heading or number of the column that
is NAME; one value of NAME for all rows; or `start`.
"""

import difflib
import re
import reprlib
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from capsule import ShearTable
from sweeps.errors import SweepError, about, unknown, warn
from sweeps.formulas.quantity import is_bare, is_scalar, to_si
from sweeps.formulas.units import si_factor
from sweeps.measurements.columns import WrittenColumn, in_si, is_missing, written_units
from sweeps.measurements.finding import ColumnNames, read_columns
from sweeps.measurements.observations import (
    CONDITIONS,
    DEVIATIONS,
    MeasuredColumns,
    as_observations,
    as_track,
)
from sweeps.measures.misfit import UNITS, unit_of
from sweeps.plan.measurements import TRACK_COLUMNS, Measurements
from sweeps.plan.parameters import ALIASES, PARAMETERS
from sweeps.tables.columns import ColumnUnit
from sweeps.tables.headings import columns_called, fold, in_usual_case, split_heading
from sweeps.tables.text import locate_file

_SPELLINGS = {name: name for name in (*CONDITIONS, *UNITS, *TRACK_COLUMNS, *DEVIATIONS)}
_SPELLINGS |= ALIASES | {"θ": "theta", "θ_sd": "theta_sd"}
_WORD_FIRST = re.compile(r"(?i)(?!pi|sqrt)[a-z]")  # as in a heading, and never in a value
_SIMILAR = 0.8  # difflib's ratio for about one wrong letter in five


def read_measurements(
    keys: Mapping[str, Any],
    folder: Path,
    given: Collection[str],
    variables: Collection[str],
    flow: ShearTable | None,
) -> Measurements:
    """Return the checked contents of the section. A path is relative to `folder`.

    `given` are the names that the rest of the sweep sets, and `variables` the user's own.
    """
    section = _MeasurementsSection(dict(keys), folder, given, variables, flow is not None)
    with about(section.path):
        columns = section.columns_in_si()
        if section.start is None:
            # A track and a shear table share their clock, and the run starts with the table.
            start = float(flow.time[0]) if flow else 0.0
        elif not section.is_track:
            raise SweepError("start goes with a track of time and theta; remove it")
        else:
            with about("start"):
                start = to_si(section.start, section.si_unit("time"))
        trim = section.start is not None
        return as_track(columns, start, trim=trim) if section.is_track else as_observations(columns)


class _MeasurementsSection:
    """The keys of the section, sorted by their meaning, and the columns that they lead to."""

    def __init__(
        self,
        keys: dict[str, Any],
        folder: Path,
        given: Collection[str],
        variables: Collection[str],
        has_shear_table: bool,
    ) -> None:
        self._parameters, self._variables = set(given), variables
        self._has_shear_table = has_shear_table
        in_file = is_scalar(keys.get("path", []))
        lists = {} if in_file else {k: keys.pop(k) for k in list(keys) if not is_scalar(keys[k])}
        path, sheet, decimal = (
            keys.pop(key, None) if in_file else None for key in ("path", "sheet", "decimal")
        )
        if in_file and not isinstance(path, str | Path):
            raise SweepError(f"path = {reprlib.repr(path)}: it must be the name of a file")
        self.path = None if path is None else locate_file(path, folder)
        self.start = keys.pop("start", None)
        unit_keys = [key for key in keys if key.endswith("_unit")]
        self._units = {_name(key.removesuffix("_unit")): str(keys.pop(key)) for key in unit_keys}
        self._keys = {_name(key): value for key, value in keys.items()}

        usual = {"time": "time"}
        # A heading such as "rate" is taken for the shear rate only if nothing else gives the flow.
        if not (has_shear_table or {*self._parameters, *keys} & {"shear_rate", "lam"}):
            usual["shear_rate"] = "rate"
        chosen = {name: self._choices(name) for name in self._keys}
        self._names = ColumnNames(_SPELLINGS, usual, chosen, [*UNITS, "theta"])
        self._named: Mapping[int, tuple[str, WrittenColumn]]  # by the position of the column
        if self.path:
            self._headings, self._named = read_columns(self.path, self._names, sheet, decimal)
        else:
            self._headings = list(lists)
            self._named = self._named_lists(lists)
        self._present = {name for name, _ in self._named.values()} | self._keys.keys()
        self.is_track = "theta" in self._present and self._present.isdisjoint(UNITS)

    def _choices(self, name: str) -> list[str | int]:
        """Return the headings and column numbers that the key `name` may stand for."""
        given = self._keys.get(name, [])
        listed = [given] if is_scalar(given) else list(given)
        # For a deviation, a number is its value, unless the values' column is given by number too.
        result = name.removesuffix("_sd")
        by_number = self.path and (name == result or int in map(type, self._choices(result)))
        return [c for c in listed if isinstance(c, str) or (by_number and type(c) is int)]

    def _named_lists(self, lists: dict[str, Any]) -> dict[int, tuple[str, WrittenColumn]]:
        if not lists or any(isinstance(value, Mapping) for value in lists.values()):
            raise SweepError("give a path, or else lists such as shear_rate = [5, 10]")
        named: dict[int, tuple[str, WrittenColumn]] = {}
        for index, name in self._names.assign(self._headings).items():
            heading = self._headings[index]
            unit = in_usual_case(split_heading(heading, self._names.is_name)[1])
            units = {} if is_missing(unit) else {"its heading": unit}
            named[index] = name, WrittenColumn(heading, units, lists[heading])
        lengths = {column.heading: len(column.entries) for _, column in named.values()}
        if len(set(lengths.values())) > 1:
            listing = ", ".join(f"{heading} has {size}" for heading, size in lengths.items())
            raise SweepError(f"the lists must be of equal length, but {listing}")
        return named

    def si_unit(self, name: str) -> str:
        """Return the SI unit of a column. In a scaled sweep, times are pure numbers."""
        if name in PARAMETERS:
            return PARAMETERS[name].unit
        given = (self._present | self._parameters) & PARAMETERS.keys()
        physical = any(PARAMETERS[each].group == "physical" for each in given)
        if name == "time":
            return "s" if physical else "1"
        return "rad" if name in TRACK_COLUMNS else unit_of(name.removesuffix("_sd"), physical)

    def columns_in_si(self) -> MeasuredColumns:
        """Return the columns that the fit uses, and warn of others that may be meant for it."""
        for name in self._units.keys() - self._present:
            raise SweepError(f"no column is {name}; remove {name}_unit")
        for deviation in self._present & {*DEVIATIONS}:
            if (name := deviation.removesuffix("_sd")) not in self._present:
                raise SweepError(
                    f"{deviation} is given, but no column is named {name}. The headings are "
                    f"{self._listed_headings()}; "
                    + (f'choose one, as in {name} = "its heading"' if self.path else f"add {name}")
                )
        for index, heading in enumerate(self._headings):
            if (
                remedy := self._why_unused(index)
                if index in self._named
                else self._why_unnamed(heading)
            ):
                warn(f"the column {heading[:60]!r} is not used; {remedy}")
        units = {n: ColumnUnit(n, self.si_unit(n), self._units.get(n)) for n in self._present}
        written: dict[str, list[WrittenColumn]] = {}
        for name, column in self._named.values():
            if (name in TRACK_COLUMNS) == self.is_track:
                written.setdefault(name, []).append(column)
        rows = max((len(same[0].entries) for same in written.values()), default=1)
        single = [name for name in self._keys if self._is_single_value(name)]
        written |= {name: [WrittenColumn(name, {}, [self._keys[name]])] for name in single}
        for name in single:
            result, given = name.removesuffix("_sd"), self._keys[name]
            if result != name and result in written and is_bare(given) and name not in self._units:
                self._refuse_bare_deviation(name, written_units(written[result], units[result]))
        columns = in_si(written, units)
        for name in single:
            columns[name] = [replace(c, values=c.values.repeat(rows)) for c in columns[name]]
        return columns

    def _listed_headings(self) -> str:
        return ", ".join(repr(heading[:40]) for heading in self._headings[:20]) or "missing"

    def _is_single_value(self, name: str) -> bool:
        """Tell whether the key `name` is a value for all rows, and not the choice of a column."""
        given, choices = self._keys[name], self._names.chosen[name]
        found = [c for c in choices if isinstance(c, int) or columns_called(self._headings, c)]
        if found and len(found) == (1 if is_scalar(given) else len(given)):
            return False
        may_be_value = name in DEVIATIONS or not (self.path or self.is_track)
        is_heading = name != "regime" and isinstance(given, str) and _WORD_FIRST.match(given)
        if not may_be_value or not is_scalar(given) or is_heading:
            raise SweepError(
                f"{name} = {reprlib.repr(given)} must give headings or numbers of columns, and the "
                f"headings are {self._listed_headings()}"
                + ("; a value for all rows belongs in [parameters]" if name in PARAMETERS else "")
            )
        if any(each == name for each, _ in self._named.values()):
            raise SweepError(f"{name} is both a column and a key; remove one")
        return True

    def _refuse_bare_deviation(self, name: str, units_of_values: list[str]) -> None:
        """Refuse one number as the deviation of all rows, if its unit is in doubt."""
        given = self._keys[name]
        may_be_column = self.path and type(given) is int
        column = ""
        if may_be_column and 0 < given <= len(self._headings) and given - 1 not in self._named:
            column = (
                f'for column {given} set {name} = "{self._headings[given - 1]}"; for one value, '
            )
        for unit in units_of_values:
            if may_be_column or si_factor(unit, self.si_unit(name)) != 1:
                raise SweepError(
                    f'{column}give {name} with its unit, as in {name} = "{given} {unit}"'
                )

    def _why_unused(self, index: int) -> str:
        """Return why a column with a known name is left out, or "" if that needs no warning."""
        name = self._named[index][0]
        if name == "theta" and not self.is_track:
            return "a track is fitted on its own, so remove the other observations to fit it"
        # One file may serve both as the track and as the shear table.
        is_flow = name == "shear_rate" and self._has_shear_table
        if name in PARAMETERS and self.is_track and not is_flow:
            return f"a track is one run, so {name} is taken from [parameters]"
        return ""

    def _why_unnamed(self, heading: str) -> str:
        """Return advice on a heading that is not known, or "" if it resembles no known one."""
        without_unit = re.split(r" in |[/,(\[]|_unit", split_heading(heading)[0])[0]
        word = fold(without_unit).replace(" ", "_")
        if word in map(str.lower, self._variables):
            return "only a parameter can be a condition, so give that in the place of a variable"
        for close in difflib.get_close_matches(word, _SPELLINGS, n=1, cutoff=_SIMILAR):
            name = _SPELLINGS[close]
            is_settled = name in self._keys or (name in TRACK_COLUMNS and name in self._present)
            if heading.endswith("_unit") and close not in self._units:
                return f"give the unit once, with the key {close}_unit"
            if not is_settled:
                return f"if it is {name}, head it so"
        return ""


def _name(key: str) -> str:
    """Return the name of the column that a key of the section is about."""
    if key not in _SPELLINGS:
        raise SweepError(unknown("key", key, ["path", "sheet", "decimal", "start", *_SPELLINGS]))
    return _SPELLINGS[key]
