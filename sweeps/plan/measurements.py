"""The data that a fit is made to: a table of observations, or one tracked inclination.

These are the checked contents of a sweep's `[measurements]` section, in SI units. They are part of
the sweep's settings, which a store keeps as JSON. The frames of a track are too many for that, so
the JSON only identifies them, and the store keeps them as arrays.
"""

import hashlib
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from sweeps.variables import Arrays

TRACK_COLUMNS = ("time", "theta", "theta_sd")


@dataclass(frozen=True)
class InclinationTrack:
    """The inclination of one capsule in each frame of a video.

    Attributes
    ----------
    frames : int
        The number of frames that have an angle.
    end : float
        The time of the last frame, which is the length of the run.
    digest : str
        A SHA-256 hash of the columns, by which two tracks are compared.
    columns : dict of arrays
        `time` since the start of the run, in increasing order, in s (or τ in a scaled sweep);
        `theta` in radians, wrapped in any way; and its standard deviation `theta_sd`. This is
        empty in settings that were read from JSON, until `Measurements.with_frames` fills it.
    """

    frames: int
    end: float
    digest: str
    columns: Arrays = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def of(cls, time: np.ndarray, theta: np.ndarray, theta_sd: np.ndarray) -> Self:
        """Make a track from finite columns of equal length, whose rows may be in any order."""
        rows = np.array([time, theta, theta_sd], dtype="<f8")
        rows = np.ascontiguousarray(rows[:, np.lexsort(rows[::-1])])
        digest = hashlib.sha256(rows.data).hexdigest()
        columns = dict(zip(TRACK_COLUMNS, rows, strict=True))
        return cls(rows.shape[1], float(rows[0, -1]), digest, columns)


@dataclass(frozen=True)
class Measurements:
    """What an experiment observed, and under which conditions.

    Attributes
    ----------
    conditions : dict of lists
        A column for each parameter that the experiment varied. No row occurs twice.
    observations : dict of lists
        For each observed quantity, one entry [row of `conditions`, value, standard deviation] for
        each time that it was measured. A regime has no standard deviation, and is given 0.
    track : InclinationTrack or None
        A tracked inclination. If there is one, `conditions` and `observations` are empty.
    """

    conditions: dict[str, list[float]]
    observations: dict[str, list[list[float]]]
    track: InclinationTrack | None = None
    specimens: tuple[str, ...] = ()

    def specimen(self, number: int) -> Self:
        """Return the measurements of one specimen."""
        return self

    @property
    def runs(self) -> int:
        """The number of runs that one grid cell needs: one for each row of conditions."""
        return max(map(len, self.conditions.values()), default=1)

    @property
    def size(self) -> int:
        """The number of observations, or of frames in a track."""
        return self.track.frames if self.track else sum(map(len, self.observations.values()))

    def of(self, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the rows of conditions, the values and the standard deviations of one quantity."""
        rows, values, deviations = np.array(self.observations[name]).T
        return rows.astype(int), values, deviations

    def to_json(self) -> dict[str, Any]:
        """Return everything but the frames of a track, in a form that JSON can hold."""
        data: dict[str, Any] = {"conditions": self.conditions, "observations": self.observations}
        if self.track:
            data["track"] = {key: getattr(self.track, key) for key in ("frames", "end", "digest")}
        return data

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        """Undo `to_json`. A track still lacks its frames afterwards."""
        track = InclinationTrack(**data["track"]) if data.get("track") else None
        return cls(data["conditions"], data["observations"], track)

    def with_frames(self, columns: Arrays) -> Self:
        """Return these measurements with the `TRACK_COLUMNS` of their track filled in."""
        assert self.track is not None
        return replace(self, track=replace(self.track, columns=columns))
