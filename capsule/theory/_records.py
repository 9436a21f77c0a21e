"""The records in which the compiled circle map returns its results, one for each grid cell.

A nearly round capsule in shear flow either tumbles or swings each time its angle Σ, which advances
with the flow, passes a multiple of π. That moment is called a junction. The turn that follows is
the flip. The circle map takes the phase of the forcing from one junction to the next, and the slip
is what half the strain gains on Σ meanwhile. θ is the inclination and φ the membrane phase. See
docs/refined-theory.md.
"""

import numpy as np

# A finite run, from the end of its transient to its own end.
MAP_OUTCOME = np.dtype(
    [
        ("theta_change", "f8"),  # in radians
        ("phi_change", "f8"),
        ("tumbles", "f8"),  # the flips of each kind that the angles show
        ("swings", "f8"),
        ("doubtful_junctions", "f8"),  # how many may really go the other way
    ]
)

# The map over one whole period of the forcing. In a field with two elements, the first is for the
# phases at which the capsule swings, and the second for those at which it tumbles.
MAP_SURVEY = np.dtype(
    [
        ("least_slip", "f8", 2),  # the range of slips that an orbit can keep up for ever
        ("most_slip", "f8", 2),
        ("share", "f8", 2),  # of all phases
        ("mean_slip", "f8"),  # over all phases
        ("slip_error", "f8"),  # the mean error of a slip
        ("share_error", "f8"),
        ("rate", "f8"),  # the tumbling rate in infinite time
    ]
)
