"""Check the frames of tracks, tell the tracks apart, and count their times from the run's start.

Two objects that were taken for one would be fitted without any sign of trouble. So a track in which
a time repeats, or in which the clock starts again, is refused.
"""

from dataclasses import dataclass

import numpy as np

from sweeps.errors import SweepError, warn
from sweeps.measurements.observations import (
    LABELS,
    MAX_CONDITIONS,
    MeasuredColumn,
    MeasuredColumns,
    add_degrees,
    checked_conditions,
    deviations_of,
    groups,
    labelled,
)
from sweeps.measures.residuals import TRACKED
from sweeps.variables import Arrays

MIN_FRAMES = 3
MAX_FRAMES = 1_000_000  # of one specimen
_LATE_START = 0.1  # a track that starts later than this share of its length gets a warning
_LEAST_STRETCH = 10  # rows in order of time, on average. With fewer, the file is just not sorted.
_NOISE = 0.5  # rad; room for noise that was added to angles after they were wrapped


@dataclass(frozen=True)
class TrackRules:
    """How the frames in a file become tracks.

    `start` is the time on the file's clock at which each run begins, or None for the track's own
    first frame. `trim` says that the user has chosen it, so that earlier frames are dropped and not
    refused. θ is `sign` times the column, plus `offset`. `advice` says how to name objects.
    """

    start: float | None
    trim: bool
    sign: float
    offset: float
    advice: str


def read_tracks(columns: MeasuredColumns, rules: TrackRules) -> dict[str, list[Arrays]]:
    """Return the tracks of each specimen. A track may still be too short to fit."""
    if "time" not in columns:
        raise SweepError(
            "theta is a tracked inclination, and needs the time of each frame; add a column time, "
            "or name its heading with the key time. Frame numbers need frame_rate too. For a mean "
            "angle, use mean_inclination"
        )
    if any(np.any(column.shares) for column in columns.get("theta_sd", [])):
        raise SweepError(
            "an angle has no natural zero, so % cannot be used; "
            'give an angle, as in theta_sd = "1 deg"'
        )
    time, names = columns["time"][0], [name for name in TRACKED if name in columns]
    frames = {"time": time.values}
    for name in names:
        column = columns[name][0]
        frames |= {name: column.values, f"{name}_sd": np.full(time.values.size, np.nan)}
        if f"{name}_sd" in columns:
            frames[f"{name}_sd"] = deviations_of(name, column, columns)
    used = labelled(columns, [frames[name] for name in names])
    time.require(~used | ~np.isnan(time.values), "time is missing; fill it in")
    if rules.trim:
        used &= time.values >= rules.start
    conditions = checked_conditions(columns, used)
    labels = [columns[name][0].values for name in LABELS if name in columns]
    # Without a column of tracks, each flow makes one.
    keys = labels if "track" in columns else [*labels, *conditions.values()]
    tracks = groups(keys, used)
    _check_conditions(columns, conditions, tracks, groups(labels, used))
    tracks = [_in_order(time, rows, rules.advice) for rows in tracks]
    if "theta" in frames:
        if not columns["theta"][0].has_unit:
            _check_radians([frames["theta"][rows] for rows in tracks])
        if (rules.sign, rules.offset) != (1, 0):
            frames["theta"] = rules.sign * frames["theta"] + rules.offset
    found: dict[str, list[Arrays]] = {}
    for rows in tracks:
        track = {name: values[rows] for name, values in (frames | conditions).items()}
        track["time"] = _since_start(track["time"], rules, is_alone=len(tracks) == 1)
        name = columns["specimen"][0].label(rows[0]) if "specimen" in columns else ""
        found.setdefault(name, []).append(track)
    return found


def _check_conditions(
    columns: MeasuredColumns, conditions: Arrays, tracks: list[np.ndarray], named: list[np.ndarray]
) -> None:
    """Refuse a condition that changes within a track. `named` are the rows with the same labels.

    Only whole stretches of such rows may differ in their conditions, and then are separate tracks.
    """
    table = np.array(list(conditions.values()))
    changes = (rows[1:][np.diff(table[:, rows]).any(axis=0)] for rows in named if conditions)
    changed = np.concatenate([np.zeros(0, int), *changes])
    are_stretches = changed.size == len(tracks) - len(named)
    if changed.size and not (are_stretches and np.median(list(map(len, tracks))) >= MIN_FRAMES):
        rows = next(rows for rows in named if changed[0] in rows)
        name = next(name for name, values in conditions.items() if np.ptp(values[rows]) > 0)
        raise SweepError(
            f"{columns[name][0].place(changed[0])}: {name} changes within a track; give it one "
            "value for each track, and tell the tracks apart by a column track. A changing flow "
            "belongs in [shear_table], and a table of mean values has no column time"
        )


def _in_order(time: MeasuredColumn, rows: np.ndarray, advice: str) -> np.ndarray:
    """Sort the rows of a track by time, or refuse them if they seem to hold several objects."""
    times = time.values[rows]
    order = times.argsort(kind="stable")
    if (repeats := np.flatnonzero(np.diff(times[order]) == 0)).size:
        first, second = map(time.place, rows[order][repeats[0] :][:2])
        problem = (
            f"{first} and {second} have the same time; if the times are rounded, use the frame "
            f"numbers and frame_rate. If there are several tracks, {advice}"
        )
        # A camera repeats a time now and then. Two objects share frame after frame.
        spacing = np.diff(repeats).min(initial=_LEAST_STRETCH)
        if spacing < _LEAST_STRETCH or (np.abs(np.diff(order)[repeats]) > 1).any():
            raise SweepError(problem)
        warn(problem)
    # The frames of two objects alternate once they are sorted. Misplaced rows of one object do not.
    stretch = np.cumsum(np.diff(times, prepend=times[0]) < 0)
    restarts, alternations = stretch[-1], np.count_nonzero(np.diff(stretch[order]))
    if alternations > 4 * restarts and times.size >= _LEAST_STRETCH * (restarts + 1):
        raise SweepError(
            f"{time.place(rows[stretch.searchsorted(1)])}: the time starts again; if this is one "
            f"track, sort its rows by time. If there are several tracks, {advice}"
        )
    return rows[order]


def _check_radians(tracks: list[np.ndarray]) -> None:
    """Refuse angles without a unit that must be degrees, and warn of those that may be.

    Wrapped radians stay within one turn. Unwrapped ones start within a turn, and change by well
    under a radian from frame to frame, since an inclination is only defined up to half a turn.
    """
    tracks = [seen for angles in tracks if (seen := angles[~np.isnan(angles)]).size]
    largest = max((abs(angles).max() for angles in tracks), default=0)
    remedy = f"{add_degrees('theta')}. If it is in radians, state that unit in the same way"
    for angles in tracks:
        beyond = abs(angles) > 2 * np.pi + _NOISE
        if beyond[0] or (beyond.any() and np.median(abs(np.diff(angles))) > 1):
            raise SweepError(f"theta reaches {largest:.4g}, which looks like degrees; {remedy}")
    if any(abs(angles[0]) > np.pi + _NOISE for angles in tracks) or (
        np.pi + _NOISE < largest <= 2 * np.pi + _NOISE
    ):
        warn(f"theta reaches {largest:.4g}, which may be degrees; {remedy}")


def _since_start(times: np.ndarray, rules: TrackRules, *, is_alone: bool) -> np.ndarray:
    first = float(times[0])
    start = first if rules.start is None else rules.start
    remedy = f"give the time at which the run begins, as in start = {first!r}"
    if first < start:
        raise SweepError(
            f"the first frame comes before the run, which begins at {start:g}; {remedy}"
        )
    if is_alone and not rules.trim and first - start > _LATE_START * np.ptp(times) > 0:
        warn(
            f"the track begins at the time {first:g}, but the run at {start:g}, which is where "
            f"theta0 and phi0 apply; if that is not meant, {remedy}"
        )
    return times - start


def join_tracks(specimens: dict[str, list[Arrays]], *, trim: bool) -> dict[str, Arrays]:
    """Return the columns of each specimen, without the tracks that are too short to fit."""
    kept, short = {}, []
    for name, tracks in specimens.items():
        short += [(name, size) for track in tracks if (size := track["time"].size) < MIN_FRAMES]
        if tracks := [track for track in tracks if track["time"].size >= MIN_FRAMES]:
            kept[name] = tracks
    if not kept:
        raise SweepError(
            f"{max((size for _, size in short), default=0)} frames"
            f"{' from start on' if trim else ''} have an angle or an elongation; "
            f"give at least {MIN_FRAMES} for a track"
        )
    if short:
        names = ", ".join(list(dict.fromkeys(name for name, _ in short))[:10])
        warn(
            f"measurements: tracks of under {MIN_FRAMES} frames are left out, {len(short)} in all"
            + (names and f"; see the specimens {names}")
        )
    is_numbered = max(map(len, kept.values())) > 1
    joined = {}
    for name, tracks in kept.items():
        sizes = [track["time"].size for track in tracks]
        if sum(sizes) > MAX_FRAMES or len(sizes) > MAX_CONDITIONS:
            raise SweepError(
                f"a specimen may have {MAX_FRAMES:,} frames in {MAX_CONDITIONS:,} tracks; thin "
                "them out, or name different cells in a column specimen"
            )
        joined[name] = {key: np.concatenate([track[key] for track in tracks]) for key in tracks[0]}
        if is_numbered:
            joined[name]["track"] = np.arange(float(len(sizes))).repeat(sizes)
    return joined
