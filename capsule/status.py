"""What became of a cell, and how its capsule moved. Stores hold these numbers: never renumber."""

from enum import IntEnum


class Status(IntEnum):
    """Why a cell has the value it has, or none."""

    OK = 0
    PENDING = 1
    # Computed, with a remark.
    SENSITIVE = 2
    NO_NET_ROTATION = 3
    NO_PEAK = 4
    NO_BOUNDARY = 5
    # Failed.
    TOO_MANY_STEPS = 6
    STALLED = 7
    ERROR = 8
    # Computed, with a remark.
    IN_PIECES = 9
    UNCONVERGED = 10

    @property
    def failed(self) -> bool:
        return self in FAILURES

    @property
    def explanation(self) -> str:
        """The cause, and the remedy where there is one."""
        return _EXPLANATIONS[self]


FAILURES = (Status.TOO_MANY_STEPS, Status.STALLED, Status.ERROR)

_EXPLANATIONS = {
    Status.OK: "computed",
    Status.PENDING: "not computed yet",
    Status.SENSITIVE: "the orbit is chaotic or grazes a junction, so no digit of the values is "
    "assured, not even the sign: they belong to one of many nearby orbits. Only a long-time "
    "mean holds, to its error estimate",
    Status.NO_NET_ROTATION: "the flow has no net rotation, so the tumbling rate is undefined; "
    "use the mean rates",
    Status.NO_PEAK: "no peak or dip that passes the threshold was found at this frequency",
    Status.NO_BOUNDARY: "the motion is of one kind at both ends of the interval; widen it",
    Status.TOO_MANY_STEPS: "the integration passed max_steps; raise it, or shorten the run",
    Status.STALLED: "the step size vanished; raise the tolerance, or shorten the run",
    Status.ERROR: "an unexpected error was raised",
    Status.IN_PIECES: "the plateau is in pieces, and the values are those of the widest; "
    "sweep the frequency to see them all",
    Status.UNCONVERGED: "the long-time rate had not settled at max_turns, and is only as good as "
    "its error estimate; raise max_turns",
}


class Regime(IntEnum):
    """Which of the angles went all the way round after the transient."""

    SWINGING = 0  # only the membrane, φ
    INTERMITTENT = 1  # both
    TUMBLING = 2  # only the body, θ
    UNDETERMINED = 3  # neither: the run is too short, or the flow too weak


class Orbit(IntEnum):
    """What the motion settles on in the long run."""

    PERIODIC = 0
    QUASI_PERIODIC = 1
    CHAOTIC = 2
    UNDECIDED = 3  # at the limit of turns
