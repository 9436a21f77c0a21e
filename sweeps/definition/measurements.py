"""The `[measurements]` section: a file or lists, with conditions and observations."""

import math
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from capsule import Regime
from sweeps.definition.schema import Definition, unknown
from sweeps.definition.values import about, is_scalar
from sweeps.errors import SweepError
from sweeps.measures.misfit import UNITS, unit_of
from sweeps.plan.measurements import Measurements
from sweeps.plan.parameters import ALIASES, PARAMETERS
from sweeps.reading.labels import find_columns
from sweeps.reading.measured import Names, Readings, read_columns
from sweeps.reading.quantity import to_si
from sweeps.reading.units import si_factor

MAX_OBSERVATIONS = 10_000  # they are kept in the store's attributes
MAX_CONDITIONS = 1000

_CONDITIONS = [name for name, parameter in PARAMETERS.items() if parameter.group != "peak"]
_DEVIATIONS = [f"{name}_sd" for name in UNITS if name != "regime"]
_SPELLINGS = {name: name for name in (*_CONDITIONS, *UNITS, *_DEVIATIONS)} | ALIASES
_REGIMES = {regime.name.lower(): regime.value for regime in Regime} | {
    "tank treading": Regime.SWINGING.value
}


@dataclass(frozen=True)
class _Column:
    """Values in SI, NaN where there is none. `shares` marks deviations that are relative."""

    values: np.ndarray
    places: list[str]  # of the rows, for messages
    shares: np.ndarray | bool = False


Columns = dict[str, list[_Column]]


def build_measurements(definition: Definition, folder: Path) -> Measurements | None:
    """`folder` is what the path is relative to."""
    section = definition.measurements
    if (definition.measure == "misfit") != (section is not None):
        raise SweepError(
            'measure = "misfit" and a [measurements] section go together; add the other'
        )
    if section is None:
        return None
    with about("measurements"):
        if "path" in section:
            return _gather(_from_file(dict(section), folder, definition))
        return _gather(_from_lists(section, definition))


def _name(key: str, *others: str) -> str:
    if key not in _SPELLINGS:
        raise SweepError(unknown("key", key, [*others, *_SPELLINGS]))
    return _SPELLINGS[key]


def _si_unit(name: str, names: Mapping[str, Any], d: Definition) -> str:
    if name in PARAMETERS:
        return PARAMETERS[name].unit
    given = {*names, *d.parameters, *d.cases, *d.samples} & PARAMETERS.keys()
    return unit_of(name.removesuffix("_sd"), any(PARAMETERS[n].group == "physical" for n in given))


def _is_share(name: str, given: Any) -> bool:
    """Whether "5%" is a share of the value. Of a tumbling rate, itself a share, it is 0.05."""
    percent = isinstance(given, str) and given.strip().endswith("%")
    return percent and name in _DEVIATIONS and name != "tumbling_rate_sd"


def _regime(given: Any) -> float:
    text = str(given).lower().replace("-", " ").replace("_", " ")
    codes = {str(code): code for code in _REGIMES.values()}
    if (code := (_REGIMES | codes).get(text.removesuffix(".0"))) is None:
        raise SweepError(unknown("regime", given, _REGIMES))
    return code


def _listed(name: str, given: list[Any], places: list[str], si_unit: str) -> _Column:
    shares = np.array([_is_share(name, item) for item in given], bool)
    values = np.full(len(given), np.nan)
    for index, item in enumerate(given):
        if item is None or item == "" or (isinstance(item, float) and math.isnan(item)):
            continue
        with about(f"{name}, {places[index]}"):
            unit = "1" if shares[index] else si_unit
            values[index] = _regime(item) if name == "regime" else to_si(item, unit)
    return _Column(values, places, shares)


def _from_lists(section: Mapping[str, Any], definition: Definition) -> Columns:
    given = {_name(key, "path"): value for key, value in section.items()}
    lengths = {name: len(value) for name, value in given.items() if not is_scalar(value)}
    if any(isinstance(value, Mapping) for value in given.values()) or not lengths:
        raise SweepError("give a path, or else lists such as shear_rate = [5, 10]")
    if len(set(lengths.values())) > 1:
        listing = ", ".join(f"{name} has {size}" for name, size in lengths.items())
        raise SweepError(f"the lists must be of equal length, but {listing}")
    size = max(lengths.values())
    _check_size(size)
    places = [f"row {row + 1}" for row in range(size)]
    lists = {name: [v] * size if is_scalar(v) else list(v) for name, v in given.items()}
    return {k: [_listed(k, v, places, _si_unit(k, given, definition))] for k, v in lists.items()}


def _from_file(section: dict[str, Any], folder: Path, definition: Definition) -> Columns:
    path, sheet, decimal = (section.pop(key, None) for key in ("path", "sheet", "decimal"))
    if not isinstance(path, str | Path):
        raise SweepError(f"path = {reprlib.repr(path)}: it must be the name of a file")
    units = {_name(k[:-5]): str(section.pop(k)) for k in list(section) if k.endswith("_unit")}
    given = {_name(key, "sheet", "decimal"): value for key, value in section.items()}
    headings = {k: [v] if is_scalar(v) else list(v) for k, v in given.items()}
    headings = {k: [h for h in v if isinstance(h, str)] for k, v in headings.items()}
    names = Names(_SPELLINGS, headings, definition.variables)
    found = read_columns(folder / path, names, sheet=sheet, decimal=decimal)
    rows = next(iter(found.values()))[0].rows
    _check_size(len(rows))
    places = [f"line {row.line}" for row in rows]

    columns: Columns = {}
    with about(str(folder / path)):
        for name in units.keys() - found.keys():
            raise SweepError(f"no column is {name}; remove {name}_unit")
        for name, readings in found.items():
            si_unit = _si_unit(name, found, definition)
            columns[name] = [_converted(name, r, places, si_unit, found, units) for r in readings]
        for name, value in given.items():
            named = [r for r in found.get(name, []) if _is_among(r, headings[name])]
            if named and len(named) >= len(headings[name]):
                continue
            if name not in _DEVIATIONS or not is_scalar(value):
                raise SweepError(
                    f"{name} = {reprlib.repr(value)} must give headings of the file; "
                    "a value for all rows belongs in [parameters]"
                )
            if name in found:
                raise SweepError(f"{name} is both a column and a key; remove one")
            result = name.removesuffix("_sd")
            if not isinstance(value, str) and _written(result, found, units) not in ("", "1"):
                example = f"{value} {_written(result, found, units)}"
                raise SweepError(f'give {name} with its unit, as in "{example}"')
            si_unit = _si_unit(name, found, definition)
            one = _listed(name, [value], ["which is no heading of the file"], si_unit)
            columns[name] = [_Column(one.values.repeat(len(rows)), places, bool(one.shares))]
    return columns


def _is_among(readings: Readings, headings: list[str]) -> bool:
    return any(find_columns([readings.heading], "", heading) for heading in headings)


def _written(name: str, found: Mapping[str, list[Readings]], units: Mapping[str, str]) -> str:
    return units.get(name) or next((r.unit for r in found.get(name, []) if r.unit), "")


def _converted(
    name: str,
    readings: Readings,
    places: list[str],
    si_unit: str,
    found: Mapping[str, list[Readings]],
    units: Mapping[str, str],
) -> _Column:
    if name == "regime":
        return _listed(name, readings.texts(), places, si_unit)
    result = name.removesuffix("_sd")
    stated = [unit for unit in (readings.unit, units.get(name)) if unit not in (None, "", "-")]
    # A deviation without a unit has that of its values.
    stated = stated or [_written(result, found, units) or si_unit]
    shares = _is_share(name, stated[0])
    with about(f"column {readings.heading[:60]!r}"):
        factors = {si_factor(str(unit), "1" if shares else si_unit) for unit in stated}
        if len(factors) > 1:
            raise SweepError(f"{name}_unit says {stated[1]!r}; correct or remove one of them")
        if name != result and not shares and factors != {1} and not _written(result, found, units):
            raise SweepError(f"{result} has no unit, and would be read in {si_unit}; give it one")
    return _Column(readings.numbers(factors.pop()), places, shares)


def _check_size(size: int) -> None:
    if size > MAX_OBSERVATIONS:
        raise SweepError(f"there are more than {MAX_OBSERVATIONS:,} observations; average repeats")


def _require(holds: np.ndarray, column: _Column, problem: str) -> None:
    if not holds.all():
        raise SweepError(f"{column.places[holds.argmin()]}: {problem}")


def _deviations(name: str, column: _Column, columns: Columns) -> np.ndarray:
    if name == "regime":
        return np.zeros(column.values.size)
    if f"{name}_sd" not in columns:
        raise SweepError(
            f"{name} has no uncertainty; add a column {name}_sd, "
            f'or one value for all rows, such as {name}_sd = "5%"'
        )
    given = columns[f"{name}_sd"][0]
    deviations = given.values * np.where(given.shares, np.abs(column.values), 1)
    _require(np.isnan(column.values) | (deviations > 0), column, f"{name}_sd must be above 0")
    return deviations


def _gather(columns: Columns) -> Measurements:
    for name, same in columns.items():
        if len(same) > 1 and name not in UNITS:
            raise SweepError(f"{len(same)} columns are {name}; keep one")
        if name in _DEVIATIONS and name.removesuffix("_sd") not in columns:
            raise SweepError(f"{name} has no values to go with; add {name.removesuffix('_sd')}")
    observed = [(name, column) for name in UNITS for column in columns.get(name, [])]
    observed = [(name, column) for name, column in observed if not np.isnan(column.values).all()]
    if not observed:
        raise SweepError(
            f"nothing is observed; give values of {', '.join(UNITS)}. "
            'For a file, a key may name the heading, as in mean_inclination = "angle"'
        )
    present = ~np.isnan([column.values for _, column in observed])
    _check_size(present.sum())
    used = present.any(axis=0)

    conditions = {name: columns[name][0] for name in _CONDITIONS if name in columns}
    for name, column in conditions.items():
        _require(~used | ~np.isnan(column.values), column, f"{name} is missing; fill it in")
        allowed = PARAMETERS[name].allows(column.values)
        _require(~used | allowed, column, f"{name} must be {PARAMETERS[name].allowed}")
    table = np.array([np.zeros(used.size), *(column.values for column in conditions.values())]).T
    distinct, where = np.unique(table[used], axis=0, return_inverse=True)
    if len(distinct) > MAX_CONDITIONS:
        raise SweepError(f"there are more than {MAX_CONDITIONS:,} conditions; bin them")
    rows = np.zeros(used.size)
    rows[used] = where.ravel()

    observations: dict[str, list[list[float]]] = {}
    for (name, column), there in zip(observed, present, strict=True):
        if UNITS[name] == "rad":
            problem = f"{name} is beyond 90 degrees; without a unit an angle is in rad, so add deg"
            _require(~(np.abs(column.values) > np.pi / 2), column, problem)
        triples = np.column_stack([rows, column.values, _deviations(name, column, columns)])
        observations.setdefault(name, []).extend(triples[there].tolist())
    # Sorted, so that a store takes the same table with its rows in another order.
    return Measurements(
        dict(zip(conditions, distinct.T[1:].tolist(), strict=True)),
        {name: sorted(triples) for name, triples in observations.items()},
    )
