"""What the compiled circle map hands back."""

import numpy as np

from capsule.integrator.in_plane.records import floats


class Orbit:
    """What became of a cell after the transient."""

    theta_change: float
    phi_change: float
    tumbles: float
    swings: float
    doubt: float  # how many junctions may go the other way


ORBIT = floats(Orbit)

# The map over a whole period of the forcing. Pairs are for swinging and for tumbling.
CIRCLE = np.dtype(
    [
        ("least", "f8", 2),  # the range of slips that an orbit can keep up for ever
        ("most", "f8", 2),
        ("share", "f8", 2),  # of the phases
        ("slip", "f8"),  # the mean over all phases
        ("error", "f8"),  # of a slip
        ("doubt", "f8"),  # the error of a share
        ("rate", "f8"),  # in infinite time
    ]
)
