"""Sort the keys of the `[measurements]` section, and find which column is which.

The section gives a file, or lists such as the columns of a DataFrame. A key is one of these: an
option for reading a file; a list of values; `NAME_unit`; the heading or number of the column that
is NAME; one value of NAME for all rows; or an option for tracks.
"""

import difflib
import re
import reprlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from capsule import PhysicalRun, ScaledRun, ShearTable
from sweeps.errors import SweepError, about, unknown, warn
from sweeps.formulas.quantity import is_bare, is_scalar, to_si
from sweeps.formulas.units import is_unit, si_factor
from sweeps.measurements.columns import (
    FileColumn,
    WrittenColumn,
    as_labels,
    in_si,
    is_missing,
    written_units,
)
from sweeps.measurements.finding import ColumnNames, read_columns
from sweeps.measurements.observations import (
    CONDITIONS,
    DEVIATIONS,
    LABELS,
    MeasuredColumn,
    MeasuredColumns,
    groups,
    read_tables,
)
from sweeps.measurements.tracks import TrackRules, read_tracks
from sweeps.measures.misfit import UNITS, column_unit
from sweeps.measures.residuals import TRACKED
from sweeps.plan.parameters import ALIASES, PARAMETERS
from sweeps.tables.columns import ColumnUnit
from sweeps.tables.headings import columns_called, fold, in_usual_case, split_heading, usual_columns
from sweeps.variables import Arrays

_ONLY_IN_TRACKS = ("time", "theta", "theta_sd", "track")
_IN_TRACKS = (*_ONLY_IN_TRACKS, "elongation_index", "elongation_index_sd", "specimen")
_TRACK_OPTIONS = ("start", "frame_rate", "theta_sign", "theta_offset")
_SPELLINGS = {name: name for name in (*CONDITIONS, *UNITS, *_IN_TRACKS, *DEVIATIONS)}
_SPELLINGS |= ALIASES | {"θ": "theta", "θ_sd": "theta_sd"}
_SPELLINGS |= {"ei": "elongation_index", "ei_sd": "elongation_index_sd"}
# The headings under which trackers number their objects, spelt as `fold` leaves them.
_OBJECTS = re.compile(
    r"(?:track|trajectory|particle|cell|capsule) ?(?:id|no|n°|number)?|trackobjects label.*"
)
_WORD_FIRST = re.compile(r"(?i)(?!pi|sqrt)[a-z]")  # as in a heading, and never in a value
_GIVE_FRAME_RATE = 'give the frames per second, as in frame_rate = "25 Hz", and no time_unit'
_SIMILAR = 0.8  # difflib's ratio for about one wrong letter in five


@dataclass(frozen=True)
class Setting:
    """What the rest of the sweep says, as far as it bears on the meaning of a column."""

    given: Collection[str]  # the names that it sets
    variables: Collection[str]  # the user's own
    flow: ShearTable | None
    model: str | None  # None for the user's own equations
    separators: dict[str, str] = field(default_factory=dict)  # see `ColumnNames`


class Section:
    """The keys of the section, sorted by their meaning, and the columns that they lead to.

    The columns are those of the file at `path`, or without one the lists among the keys.
    """

    def __init__(self, keys: dict[str, Any], path: Path | None, setting: Setting) -> None:
        self._parameters, self._setting, self.path = set(setting.given), setting, path
        self._lists = {} if path else {k: keys.pop(k) for k in list(keys) if not is_scalar(keys[k])}
        sheet, decimal = (keys.pop(key, None) if path else None for key in ("sheet", "decimal"))
        self._options = {k: v for k in _TRACK_OPTIONS if (v := keys.pop(k, None)) is not None}
        unit_keys = [key for key in keys if key.endswith("_unit")]
        self._units = {_name(key.removesuffix("_unit")): str(keys.pop(key)) for key in unit_keys}
        self._keys = {_name(key): value for key, value in keys.items()}

        usual = [("time", "time"), *[("time", "frame")] * ("frame_rate" in self._options)]
        # A heading such as "rate" is taken for the shear rate only if nothing else gives the flow.
        if not (setting.flow or {*self._parameters, *keys} & {"shear_rate", "shear_stress", "lam"}):
            usual.append(("shear_rate", "rate"))
        chosen = {name: self._choices(name) for name in self._keys}
        self._names = ColumnNames(_SPELLINGS, usual, chosen, [*UNITS, "theta"], setting.separators)
        self._named: Mapping[int, tuple[str, WrittenColumn]]  # by the position of the column
        if self.path:
            self._headings, self._named = read_columns(self.path, self._names, sheet, decimal)
        else:
            self._headings = list(self._lists)
            self._named = self._named_lists(self._lists)
        self._present = {name for name, _ in self._named.values()} | self._keys.keys()
        observed = self._present & {*UNITS, "theta"}
        self._ignores_elongation = setting.model != "deformable" and len(observed) > 1
        is_timed = "theta" in observed or "time" in self._present
        self.is_track = bool(observed) and is_timed and observed <= TRACKED.keys()

    def read(self, *, is_alone: bool) -> dict[str, list[Arrays]]:
        """Return each specimen's tracks, or the parts of its table. One without a name has "".

        `is_alone` says that there are no other files.
        """
        columns = self._columns_in_si()
        for name, same in columns.items():
            if len(same) > 1 and (self.is_track or name not in UNITS):
                raise SweepError(f"{len(same)} columns are {name}; keep one")
        if not self.is_track:
            for key in self._options:
                raise SweepError(f"{key} goes with a track of time and theta; remove it")
            return read_tables(columns)
        self._refuse_unnamed_objects(columns)
        sign, offset = self._option("theta_sign", "1", 1), self._option("theta_offset", "rad", 0)
        if abs(sign) != 1:
            raise SweepError("theta_sign must be 1 or -1")
        if abs(offset) > 2 * np.pi:
            raise SweepError('theta_offset is over a turn; give its unit, as in "90 deg"')
        # A track and a shear table share their clock, and the run starts with the table.
        flow = self._setting.flow
        start = self._option("start", self.si_unit("time"), float(flow.time[0]) if flow else 0)
        is_modulated = {"frequency", "omega"} & {*self._parameters, *columns}
        is_steady = not (flow or is_modulated) and self._setting.model is not None
        may_be_many = not is_alone or bool(columns.keys() & {*LABELS, *CONDITIONS})
        trim = "start" in self._options
        advice = (
            'name the column that tells them apart: specimen = "its heading" gives each its own '
            'fit, and track = "its heading" takes them for tracks of one specimen. The headings '
            f"are {self._listed_headings()}"
        )
        for name, column in self._named.values():
            if name in self._parameters and len(as_labels(column.entries)[1]) > 1:
                advice = f"remove {name} from [parameters], so that its column is used"
        own_start = is_steady and may_be_many and not trim
        rules = TrackRules(None if own_start else start, trim, sign, offset, advice)
        return read_tracks(columns, rules)

    def _option(self, key: str, unit: str, default: float) -> float:
        with about(key):
            return to_si(self._options[key], unit) if key in self._options else default

    def _refuse_unnamed_objects(self, columns: MeasuredColumns) -> None:
        """Refuse a tracker's column of several objects, which need not share any frame."""
        column = next(iter(self._named.values()))[1]
        rows = column.rows if isinstance(column, FileColumn) else []
        for index, heading in enumerate(self._headings):
            if index in self._named or not _OBJECTS.fullmatch(name := fold(heading)):
                continue
            objects = as_labels([row.field(index) for row in rows] or list(self._lists[heading]))[0]
            # Different cells are tracks of one specimen only if the user has named that specimen.
            are_cells = name.startswith(("cell", "capsule")) and "specimen" not in columns
            labels = [columns[k][0].values for k in LABELS if k in columns and not are_cells]
            known = ~np.isnan(sum(labels, objects))
            if len(groups([*labels, objects], known)) > len(groups(labels, known)):
                raise SweepError(
                    f'there are several objects; set specimen = "{heading}" to give each its own '
                    f'fit, or track = "{heading}" if they are tracks of one specimen'
                )

    def _times(self, column: WrittenColumn, unit: ColumnUnit) -> MeasuredColumn:
        """Convert the column of times, which with `frame_rate` counts frames."""
        stated = [*column.units.values(), *filter(None, [unit.given, *set(column.own_units)])]
        of_time = [each for each in stated if not usual_columns([each], "frame")]
        if "frame_rate" in self._options:
            rate = self._option("frame_rate", "Hz" if unit.si_unit == "s" else "1", 0)
            if not rate > 0:
                raise SweepError("frame_rate must be above 0")
            if any(map(is_unit, of_time)):
                raise SweepError(
                    f"frame_rate is given, but {column.heading!r} is in {of_time[-1]}; remove "
                    "frame_rate, or name the column of frame numbers with the key time"
                )
            numbers = replace(column, units={}).numbers(ColumnUnit("frame", "1"))
            times = MeasuredColumn((numbers - np.fmin.reduce(numbers)) / rate, column.place)
            times.require(~(numbers % 1 > 0), "frame numbers are whole; or else remove frame_rate")
            return times
        # At 1,000 frames a second, "ms" is a true unit for a column of frame numbers.
        is_named_so = bool(usual_columns([column.heading], "frame")) and not column.units
        if is_named_so and of_time and is_unit(of_time[0]):
            is_named_so = si_factor(of_time[0], unit.si_unit) == 1
        if is_named_so or len(of_time) < len(stated):
            raise SweepError(f"{column.heading!r} counts frames; {_GIVE_FRAME_RATE}")
        times = in_si({"time": [column]}, {"time": unit})["time"][0]
        steps = np.diff(np.unique(times.values[~np.isnan(times.values)]))
        if unit.si_unit == "s" and not unit.given and steps.size > 9 and np.median(steps) == 1:
            doubt = f"{column.heading!r} rises in steps of 1, as frame numbers do; if it counts "
            doubt += f'frames, {_GIVE_FRAME_RATE}. If it is in seconds, set time_unit = "s"'
            if not (stated or usual_columns([column.heading], "time")):
                raise SweepError(doubt)
            warn(doubt)
        return times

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
        given = (self._present | self._parameters) & PARAMETERS.keys()
        physical = any(PARAMETERS[each].group == "physical" for each in given)
        return column_unit(name, physical)

    def _columns_in_si(self) -> MeasuredColumns:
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
        for index, (name, column) in self._named.items():
            if self._why_unused(index) is None:
                written.setdefault(name, []).append(column)
        rows = max((len(same[0].entries) for same in written.values()), default=1)
        single = [name for name in self._keys if self._is_single_value(name)]
        written |= {name: [WrittenColumn(name, {}, [self._keys[name]])] for name in single}
        for name in single:
            result, given = name.removesuffix("_sd"), self._keys[name]
            if result != name and result in written and is_bare(given) and name not in self._units:
                self._refuse_bare_deviation(name, written_units(written[result], units[result]))
        times = [self._times(column, units["time"]) for column in written.pop("time", [])]
        columns = in_si(written, units) | ({"time": times} if times else {})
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
        may_be_value = name in DEVIATIONS or not (self.path or self.is_track or name in LABELS)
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

    def _why_unused(self, index: int) -> str | None:
        """Return why a column with a known name is left out: "" needs no warning, None is used."""
        name = self._named[index][0]
        if name == "theta" and not self.is_track:
            return "a track is fitted on its own, so remove the other observations to fit it"
        if name.startswith("elongation_index") and self._ignores_elongation:
            return "" if name in DEVIATIONS else 'to fit it, set model = "deformable"'
        flow = self._setting.flow
        if name == "shear_stress" and (flow or "shear_rate" in {*self._present, *self._parameters}):
            return ""
        if not self.is_track:
            return "" if name in _ONLY_IN_TRACKS else None
        # One file may serve both as the track and as the shear table.
        if (name == "shear_rate" and flow) or name in (*PhysicalRun.SPAN, *ScaledRun.SPAN):
            return ""
        if name in PARAMETERS and name in self._parameters:
            return f"{name} is taken from [parameters], so remove it there to use the column"
        return None if name in PARAMETERS or name in _IN_TRACKS else ""

    def _why_unnamed(self, heading: str) -> str:
        """Return advice on a heading that is not known, or "" if it resembles no known one."""
        without_unit = re.split(r" in |[/,(\[]|_unit", split_heading(heading)[0])[0]
        word = fold(without_unit).replace(" ", "_")
        if word in map(str.lower, self._setting.variables):
            return "only a parameter can be a condition, so give that in the place of a variable"
        for close in difflib.get_close_matches(word, _SPELLINGS, n=1, cutoff=_SIMILAR):
            name = _SPELLINGS[close]
            is_settled = name in self._keys or (name in _IN_TRACKS and name in self._present)
            if heading.endswith("_unit") and close not in self._units:
                return f"give the unit once, with the key {close}_unit"
            if not (is_settled or name in LABELS):
                return f"if it is {name}, head it so"
        return ""


def _name(key: str) -> str:
    """Return the name of the column that a key of the section is about."""
    key = key.replace("EI", "ei")
    if key not in _SPELLINGS:
        raise SweepError(
            unknown("key", key, ["path", "sheet", "decimal", *_TRACK_OPTIONS, *_SPELLINGS])
        )
    return _SPELLINGS[key]
