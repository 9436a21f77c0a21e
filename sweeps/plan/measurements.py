"""The data that a fit is made to: a table of observations or tracks, of one specimen or of many.

These are the checked contents of a sweep's `[measurements]` section, in SI units. They are part of
the sweep's settings, which a store keeps as JSON. The frames of tracks, and the rows of many
specimens, are too many for that. The JSON only identifies them, and the store has them as arrays.
"""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from sweeps.plan.parameters import PARAMETERS
from sweeps.variables import Arrays

# What the JSON leaves out. Stores that hold one track of angles have never had these keys.
_ONE_TRACK = {"names": ("time", "theta", "theta_sd"), "tracks": 1}


@dataclass(frozen=True)
class Rows:
    """The frames of tracks, or the rows of the tables of many specimens.

    Attributes
    ----------
    frames : int
        The number of rows.
    end : float
        The latest time, which is the length of the longest run. It is 0 for tables.
    digest : str
        A SHA-256 hash of the columns, by which two sets of measurements are compared.
    names : tuple of str
        The names of the columns. Tracks have `time` since the start of their run, in s (or τ in a
        scaled sweep), and `track`, which numbers those of a specimen from 0, if one has several.
        A measured X is NaN where it was not seen, and `X_sd` also where it is to be estimated.
        `theta` may be wrapped in any way. The rows of many specimens hold their conditions too.
    tracks : int
        The greatest number of tracks that a specimen has.
    columns : dict of arrays
        The values, in order of specimen, track and time. This is empty in settings that were read
        from JSON, until `Measurements.with_rows` fills it.
    first : int
        The row at which `columns` begin, if only some specimens have been read.
    """

    frames: int
    end: float
    digest: str
    names: tuple[str, ...]
    tracks: int
    columns: Arrays = field(default_factory=dict, compare=False, repr=False)
    first: int = field(default=0, compare=False)

    @classmethod
    def of(cls, columns: Arrays) -> Self:
        """Describe columns of equal length."""
        values = np.array(list(columns.values()), dtype="<f8")
        digest = hashlib.sha256(values.data).hexdigest()
        end, last = (float(np.max(columns.get(name, 0))) for name in ("time", "track"))
        return cls(values.shape[1], end, digest, tuple(columns), int(last) + 1, columns)


@dataclass(frozen=True)
class Measurements:
    """What an experiment observed, and under which conditions.

    With `specimens`, the lists in `conditions` and `observations` are empty; see `specimen`.

    Attributes
    ----------
    conditions : dict of lists
        A column for each parameter that the experiment set. Each track has a row. In a table, no
        row occurs twice.
    observations : dict of lists
        For each quantity in a table, one entry [row of `conditions`, value, standard deviation] for
        each time that it was measured. A regime has no standard deviation, and is given 0.
    rows : Rows or None
        The data that a store keeps as arrays. The table of a single specimen has none.
    specimens, sizes : tuple of str, tuple of int
        The names of the specimens, if each has a fit of its own, and how many `rows` each has.
    """

    conditions: dict[str, list[float]]
    observations: dict[str, list[list[float]]]
    rows: Rows | None = None
    specimens: tuple[str, ...] = ()
    sizes: tuple[int, ...] = ()

    @classmethod
    def of_one(cls, columns: Arrays) -> Self:
        """Make the measurements of one specimen from its columns, which are as in `Rows`."""
        names = [name for name in columns if name in PARAMETERS]
        measured = {name: values for name, values in columns.items() if name not in names}
        if "time" in columns:
            starts = np.unique(columns.get("track", 0), return_index=True)[1]
            return cls({k: columns[k][starts].tolist() for k in names}, {}, Rows.of(measured))
        # The column of zeros makes a table without conditions into one distinct row.
        table = np.array([np.zeros(_length(columns)), *(columns[name] for name in names)]).T
        distinct, row = np.unique(table, axis=0, return_inverse=True)
        observations = {}
        for name in _observed(columns):
            if (seen := ~np.isnan(columns[name])).any():
                triples = np.column_stack([row.ravel(), columns[name], columns[f"{name}_sd"]])
                observations[name] = sorted(triples[seen].tolist())
        return cls(dict(zip(names, distinct.T[1:].tolist(), strict=True)), observations)

    @classmethod
    def of_many(cls, specimens: Mapping[str, Arrays]) -> Self:
        """Join specimens, which all have the same columns."""
        parts = specimens.values()
        columns = {k: np.concatenate([part[k] for part in parts]) for k in next(iter(parts))}
        return cls(
            {name: [] for name in columns if name in PARAMETERS},
            {name: [] for name in _observed(columns) if "time" not in columns},
            Rows.of(columns),
            tuple(specimens),
            tuple(map(_length, parts)),
        )

    def specimen(self, number: int) -> Self:
        """Return the measurements of one specimen. Without `specimens`, that is all of them."""
        if not (self.rows and self.specimens):
            return self
        start = sum(self.sizes[:number]) - self.rows.first
        stop = start + self.sizes[number]
        assert start >= 0, "the specimen has not been read"
        assert stop <= _length(self.rows.columns), "the specimen has not been read"
        return self.of_one({name: values[start:stop] for name, values in self.rows.columns.items()})

    @property
    def track(self) -> Rows | None:
        """The frames, if the measurements are tracks."""
        return self.rows if self.rows and "time" in self.rows.names else None

    @property
    def runs(self) -> int:
        """The number of runs that a grid cell of one specimen needs: its tracks or conditions."""
        if self.track:
            return self.track.tracks
        return max(map(len, self.conditions.values()), default=1)

    @property
    def size(self) -> int:
        """The number of observations, or of frames in the tracks."""
        return self.rows.frames if self.rows else sum(map(len, self.observations.values()))

    def of(self, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the rows of conditions, the values and the standard deviations of one quantity."""
        rows, values, deviations = np.array(self.observations[name]).T
        return rows.astype(int), values, deviations

    def to_json(self) -> dict[str, Any]:
        """Return everything but the columns of `rows`, in a form that JSON can hold."""
        data: dict[str, Any] = {"conditions": self.conditions, "observations": self.observations}
        if self.rows:
            held = {k: getattr(self.rows, k) for k in ("frames", "end", "digest", *_ONE_TRACK)}
            data["track"] = {k: value for k, value in held.items() if value != _ONE_TRACK.get(k)}
        if self.specimens:
            data |= {"specimens": self.specimens, "sizes": self.sizes}
        return data

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        """Undo `to_json`. The `rows` still lack their columns afterwards."""
        held: dict[str, Any] = _ONE_TRACK | (data.get("track") or {})
        held["names"] = tuple(held["names"])
        rows = Rows(**held) if "frames" in held else None
        specimens, sizes = (tuple(data.get(key, ())) for key in ("specimens", "sizes"))
        return cls(data["conditions"], data["observations"], rows, specimens, sizes)

    def with_rows(self, read: Callable[[str, slice], np.ndarray], specimens: slice) -> Self:
        """Fill in the columns for some specimens. `read` returns a part of the named column."""
        assert self.rows is not None
        sizes = self.sizes or (self.rows.frames,)
        start, stop = (sum(sizes[:end]) for end in specimens.indices(len(sizes))[:2])
        columns = {name: read(name, slice(start, stop)) for name in self.rows.names}
        return replace(self, rows=replace(self.rows, columns=columns, first=start))


def _length(columns: Arrays) -> int:
    return max(map(len, columns.values()), default=0)


def _observed(columns: Arrays) -> list[str]:
    return [name for name in columns if f"{name}_sd" in columns]
