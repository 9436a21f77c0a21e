"""Follow the orbit of each grid cell, segment by segment, until it settles or reaches its limit.

The lengths of the segments, their tolerances, and the numbers of crossings at which an orbit may be
found to have settled are all fixed in advance. The limit only cuts this schedule short. So an orbit
that settles gives the same bits at any higher limit, and need not be computed again.

One chaotic orbit keeps only one lane of the integrator's SIMD vectors busy, and its mean converges
slowly. So a strongly chaotic orbit is followed for only 4,096 crossings, and the rest of its
statistics comes from replicas: copies that start a tiny distance away, and run beside it.
"""

import math
from typing import NamedTuple

import numpy as np

from capsule._types import Booleans, Floats, Indices
from capsule.long_time import means
from capsule.long_time.examining import examine, looks_chaotic
from capsule.long_time.flow import FlowClass, FlowTraits
from capsule.long_time.records import blank_limits, write
from capsule.long_time.sections import Crossings, continued, sections
from capsule.motion.passes import cells_of
from capsule.runs import Run
from capsule.status import Orbit

MIN_TURNS = 256  # from here on, an orbit is also examined at every power of two

# An orbit that is slow to settle is near the edge of a locked plateau, where the rate is sensitive
# to the error of the steps. So the tolerance falls 32-fold each time the length grows fourfold.
_TIGHTENING_POWER = 2.5
_TIGHTEST_TOLERANCE = 1e-10

_REPLICAS_START = 1024  # the crossing at which replicas branch off
_REPLICAS_END = 4096
# Replica n starts √n times this many radians away in θ. Even the weakest chaos that gets replicas
# makes it independent within 500 crossings, where the weights are still small.
_REPLICA_DISTANCE = 1e-4
# The replicas and the orbit together make this share of the limit. With `birkhoff.parabola`, their
# mean is then as accurate as a mean over the whole limit with `birkhoff.bump`: 1.2/1.96 = 0.61.
_REPLICAS_SHARE = 5 / 8

_CROSSINGS_AT_A_TIME = 2**21  # of 32 bytes each; this bounds the memory


class Schedule(NamedTuple):
    """The segments in which the orbits of one class of flow are followed."""

    first_ends: tuple[int, ...]  # the numbers of crossings at which the first segments end
    growth: int  # each later segment makes the orbit this many times as long
    loose_until: int  # the number of crossings beyond which the tolerance is tightened


# In every segment the integrator must search for a cycle anew. In steady and in forgetting flows it
# must also build anew the interpolated Poincaré map with which it skips turns, so they get few.
SCHEDULES = {
    FlowClass.STEADY: Schedule((32, 512), 4, 512),  # most orbits close at once
    FlowClass.ZERO_MEAN: Schedule((1024,), 2, 1024),  # an orbit either closes or is chaotic
    FlowClass.FORGETTING: Schedule((1536, 8192), 4, 1536),
    FlowClass.MODULATED: Schedule(
        (64, 96, 128, 180, 256, 360, 512, 720, 1024, 1536, 2048), 2, 1536
    ),
}


def follow(run: Run, max_turns: int | Indices, tolerance: Floats | None = None) -> np.ndarray:
    """Return a LIMIT record for each grid cell of a flat run.

    `max_turns` may be an array of powers of two, one for each cell. Then no replicas are used.
    `tolerance` replaces that of the run, also with one value for each cell.
    """
    follower = _OrbitFollower(run, max_turns, tolerance)
    for flow_class, schedule in SCHEDULES.items():
        index = np.flatnonzero(follower.flow.flow_class == flow_class)
        follower.follow_segment(index, None, schedule, schedule.first_ends[0])
    return follower.limits


def _next_end(schedule: Schedule, end: int) -> int:
    """Return where the segment after the one that ends at `end` ends."""
    return next((later for later in schedule.first_ends if later > end), end * schedule.growth)


class _OrbitFollower:
    """The state of one call of `follow`. An `index` selects grid cells of its run."""

    def __init__(self, run: Run, max_turns: int | Indices, tolerance: Floats | None) -> None:
        self.run = run
        self.cells = cells_of(run)
        self.flow = FlowTraits.of(run, self.cells)
        self.limits = blank_limits(self.cells.size)
        self.max_turns = np.broadcast_to(max_turns, self.cells.shape)
        self.may_use_replicas = np.ndim(max_turns) == 0
        # Whatever the run's tolerance is, the error of the steps must not use up the accuracy.
        asked = self.cells["tolerance"] if tolerance is None else tolerance
        self.loosest = np.minimum(asked, means.LOOSEST_TOLERANCE)
        self.converges_slowly = np.zeros(self.cells.size, bool)
        self.cells["tolerance"] = self.loosest

    def follow_segment(
        self, index: Indices, past: Crossings | None, schedule: Schedule, end: int
    ) -> None:
        """Follow orbits up to crossing number `end`, and then go on with those that need it."""
        if not index.size:
            return
        count = min(end, int(self.max_turns[index].max()))
        size = max(_CROSSINGS_AT_A_TIME // count, 4)
        for rows in (slice(first, first + size) for first in range(0, index.size, size)):
            cells = self.cells[index[rows]]
            if past is None:
                orbit = sections(self.run, count, cells, end)
            else:
                orbit = continued(self.run, count, cells, past[rows], end)
            going = self._examine_segment(index[rows], orbit, end)
            orbit = orbit[going]  # this frees the memory of the others
            self._go_on(index[rows][going], orbit, schedule)

    def _examine_segment(self, index: Indices, orbit: Crossings, end: int) -> Indices:
        """Examine orbits at each due point of their last segment. Return the rows that go on."""
        powers = (2**k for k in range(orbit.count.bit_length()))
        due = {n for n in powers if n >= MIN_TURNS and n > orbit.segment_starts[-1]} | {end}
        going = np.arange(index.size)
        for count in sorted({min(n, orbit.count) for n in due}):
            if not going.size:
                break
            own = index[going]
            so_far = orbit.first(count)
            is_last = self.max_turns[own] <= count
            so_far = so_far if going.size == index.size else so_far[going]
            self.limits[own] = found = examine(so_far, self.flow[own], count in due, is_last)
            going = going[(found["orbit"] == Orbit.UNDECIDED) & ~is_last]
        return going

    def _go_on(self, index: Indices, past: Crossings, schedule: Schedule) -> None:
        """Choose the next segment and its tolerance for orbits that have not settled."""
        if not index.size:
            return
        end = _next_end(schedule, past.count)
        chaotic = looks_chaotic(past.log_stretch)
        tight = means.LOOSEST_TOLERANCE * (schedule.loose_until / end) ** _TIGHTENING_POWER
        # No tolerance helps in chaos, nor on a discontinuous map, whose means converge as 1/count
        # until the orbit closes.
        rough = self.limits["roughness"][index] > means.MAX_ROUGHNESS
        self.converges_slowly[index] |= self.flow.discontinuous[index] & rough
        needed = np.where(
            chaotic | self.converges_slowly[index], 1, max(tight, _TIGHTEST_TOLERANCE)
        )
        self.cells["tolerance"][index] = np.minimum(needed, self.loosest[index])
        if past.count == _REPLICAS_START and chaotic.any():
            rows = np.flatnonzero(chaotic)
            if self.may_use_replicas and self.max_turns[0] > _REPLICAS_END:
                self._follow_with_replicas(index[rows], past[rows], schedule)
            else:
                self.follow_segment(index[rows], past[rows], schedule, _REPLICAS_END)
            index = index[~chaotic]
            past = past[np.flatnonzero(~chaotic)]
        self.follow_segment(index, past, schedule, end)

    def _follow_with_replicas(self, index: Indices, past: Crossings, schedule: Schedule) -> None:
        """Continue chaotic orbits beside their replicas, and conclude those that all stay chaotic.

        If any replica leaves the chaos, that may be a transient, so the orbit itself is followed
        on to its limit. A higher limit only adds replicas, and so cannot undo that decision.
        """
        length = _REPLICAS_END - _REPLICAS_START
        copies = max(math.ceil(_REPLICAS_SHARE * self.max_turns[0] / length), 2)
        size = max(_CROSSINGS_AT_A_TIME // (copies * _REPLICAS_END), 1)
        for first in range(0, index.size, size):
            own = index[first : first + size]
            rows = np.repeat(first + np.arange(own.size), copies)
            # The first of each cell's copies is the orbit itself.
            nudge = np.tile(np.sqrt(np.arange(copies)), own.size) * _REPLICA_DISTANCE
            cells = self.cells[index[rows]]
            orbits = continued(self.run, _REPLICAS_END, cells, past[rows], nudge=nudge)
            going = self._examine_segment(own, orbits[::copies], _REPLICAS_END)
            concluded = self._conclude_chaos(own, orbits, going, past.steps[rows[::copies]])
            going = going[~concluded]
            self._go_on(own[going], orbits[going * copies], schedule)

    def _conclude_chaos(
        self, index: Indices, orbits: Crossings, going: Indices, shared_steps: np.ndarray
    ) -> Booleans:
        """Record the means of the rows in `going` whose copies are all chaotic. Return which."""
        copies = orbits.status.size // index.size
        chaotic = looks_chaotic(orbits.log_stretch[:, _REPLICAS_START:])
        concluded = np.asarray(chaotic.reshape(-1, copies)[going].all(axis=1))
        rows = going[concluded]
        if rows.size:
            members = (rows[:, None] * copies + np.arange(copies)).ravel()
            changes = orbits.changes(members, "time", "theta", "phi", "log_stretch")
            changes = changes[..., _REPLICAS_START:].reshape(4, rows.size, copies, -1)
            with np.errstate(divide="ignore", invalid="ignore"):
                values = means.chaotic_means(
                    changes, self.flow[index[rows]], self.loosest[index[rows]]
                )
            steps = orbits.steps[members].reshape(-1, copies).sum(axis=1)
            values["steps"] = steps - (copies - 1) * shared_steps[rows]
            values["turns"] = _REPLICAS_START + copies * (_REPLICAS_END - _REPLICAS_START)
            write(self.limits, index[rows], values | {"orbit": Orbit.CHAOTIC})
        return concluded
