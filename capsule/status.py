"""The categories that results are reported in: `Status`, `Regime` and `Orbit`.

`Status` says whether a grid cell was computed and can be trusted. `Regime` says how its capsule
moved during a finite run, and `Orbit` says what the motion settles on in infinite time. Stores hold
the numbers of the members, so a member is never renumbered and new ones are added at the end.
"""

from enum import IntEnum


class Status(IntEnum):
    """Whether the values of a grid cell hold, and if some are missing, why.

    `explanation` gives the meaning of each member in words. TOO_MANY_STEPS, STALLED, TOO_STIFF and
    ERROR are failures, which leave no values. The others but PENDING belong to computed cells.
    """

    OK = 0
    PENDING = 1
    SENSITIVE = 2
    NO_NET_ROTATION = 3
    NO_PEAK = 4
    NO_BOUNDARY = 5
    TOO_MANY_STEPS = 6
    STALLED = 7
    ERROR = 8
    IN_PIECES = 9
    UNCONVERGED = 10
    OUT_OF_PLANE = 11
    TOO_STIFF = 12

    @property
    def failed(self) -> bool:
        """Whether the computation failed, so that running the sweep again retries it."""
        return self in FAILURES

    @property
    def explanation(self) -> str:
        """What the status means, and the remedy where there is one."""
        return _EXPLANATIONS[self]


FAILURES = (Status.TOO_MANY_STEPS, Status.STALLED, Status.ERROR, Status.TOO_STIFF)

_EXPLANATIONS = {
    Status.OK: "computed",
    Status.PENDING: "not computed yet",
    Status.SENSITIVE: "the motion is chaotic, or on the very edge between a swing and a tumble, so "
    "the smallest change of a parameter gives other values. In a run of finite length, no digit "
    "of the rates holds, and not even their sign. Long-time rates hold to their error estimate",
    Status.NO_NET_ROTATION: "the flow has no net rotation, or it only rocks the capsule back and "
    "forth, so the tumbling rate is undefined; use mean_theta_rate and mean_phi_rate",
    Status.NO_PEAK: "no peak or dip near this frequency passes the threshold",
    Status.NO_BOUNDARY: "the capsule moves in the same way at both ends of the interval that was "
    "searched; widen it",
    Status.TOO_MANY_STEPS: "the integration needed more steps than max_steps; raise it, or shorten "
    "the run",
    Status.STALLED: "the integrator's step became too small to advance the time. With [equations], "
    "a variable has blown up or left the domain of a function, so check the formulas; otherwise "
    "raise the tolerance, or shorten the run",
    Status.ERROR: "an unexpected error was raised",
    Status.IN_PIECES: "the plateau of the peak has gaps, and the values are those of its widest "
    "piece; sweep the frequency to see all pieces",
    Status.UNCONVERGED: "the long-time rate had not settled after max_turns, and is only as good "
    "as its error estimate; raise max_turns",
    Status.OUT_OF_PLANE: "the capsule rolls, hovers like a frisbee or comes within 5 degrees of "
    "the vorticity axis, so the tumbling rate is undefined; use regime, tilt_min and tilt_max",
    Status.TOO_STIFF: "the equations are too stiff, or an angle turns ever faster, so that a turn "
    "of the flow takes many thousand steps; slow down the fastest variable, or eliminate it",
}


class Regime(IntEnum):
    """The kind of motion after the transient, judged by which angles went all the way round.

    Attributes
    ----------
    SWINGING : 0
        The membrane goes round the body (it tank-treads), while the inclination only oscillates.
    INTERMITTENT : 1
        Both the body and the membrane go round.
    TUMBLING : 2
        The body goes round, while the membrane only oscillates on it.
    UNDETERMINED : 3
        Neither goes round: the run is too short, or the flow is too weak or undoes itself.
    ROLLING : 4
        The symmetry axis stays within 5° of the vorticity, like a wheel's. It needs `tilt0`.
    FRISBEE : 5
        The axis hovers at a tilt while the membrane spins about its own pole. It needs `tilt0`.
    """

    SWINGING = 0
    INTERMITTENT = 1
    TUMBLING = 2
    UNDETERMINED = 3
    ROLLING = 4
    FRISBEE = 5


# The members that can occur with the paper's equations. A store lists only those of its model.
IN_PLANE_STATUSES = tuple(status for status in Status if status < Status.OUT_OF_PLANE)
IN_PLANE_REGIMES = tuple(r for r in Regime if r not in (Regime.ROLLING, Regime.FRISBEE))


class Orbit(IntEnum):
    """What the motion settles on in infinite time.

    Attributes
    ----------
    PERIODIC : 0
        It repeats exactly. In modulated shear, it is locked to the modulation.
    QUASI_PERIODIC : 1
        It is regular, but its frequencies have no common period.
    CHAOTIC : 2
        Nearby motions separate exponentially.
    UNDECIDED : 3
        None of these could be established within `max_turns`.
    """

    PERIODIC = 0
    QUASI_PERIODIC = 1
    CHAOTIC = 2
    UNDECIDED = 3
