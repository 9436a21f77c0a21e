"""Turn what a kernel reports of each grid cell into rates, a regime and observables.

Every kernel reports the changes and the ranges of θ and φ after the transient, under the same
names, in an array of outcomes. The rules here are those of the shear plane, to which a model may
add. `cells` is always the run as `Run.cells` gives it. See docs/results.md.
"""

import numpy as np

from capsule._types import Booleans, Floats
from capsule.runs import Run
from capsule.status import FAILURES, Regime, Status

ResultArrays = dict[str, np.ndarray]  # flat arrays, under the names of the fields of a result

# An angle has gone round when it has covered this range. No threshold on the rate could tell that:
# a swinging run ends up to π/2 from where it began, which is half of what one tumble adds. But the
# range of a mere oscillation is π/2, or 3π/4 with the approach to it, and that of a turn is π.
TURN = 0.9 * np.pi
# The ends of the integrator's steps miss the extremes, so they may show a range of TURN as this.
_NEARLY_A_TURN = 0.8 * np.pi
_NO_REVERSAL = 1e-9  # radians; a flow that only stops may seem to go back so far, by rounding


def is_nearly_a_turn(*ranges: Floats) -> Booleans:
    """Where one of these ranges, taken over the ends of the steps, may in truth exceed TURN."""
    return np.any([(size > _NEARLY_A_TURN) & (size <= TURN) for size in ranges], axis=0)


def has_tumbling_rate(cells: np.ndarray, outcomes: np.ndarray) -> Booleans:
    """Where θ + φ advances, so that there is a net rotation of which θ can have a share.

    A flow that reverses can lock the capsule so that θ + φ only rocks, even if it has a mean.
    Its change then says only where in a period the run began and ended, and is no advance.
    """
    advance = np.abs(outcomes["theta_change"] + outcomes["phi_change"])
    # A reversal takes a sphere back by the rotation of the flow, and a red cell by 0.6 times that.
    # The factor leaves a margin, and the turn allows for the approach to the locked orbit.
    reverse = cells["reverse_rotation"]
    rocking = np.where(reverse > _NO_REVERSAL, 1.5 * reverse + np.pi, 0)
    # A run that is too short to get beyond that counts if it has turned the capsule mostly one way.
    return (cells["has_net_rotation"] != 0) & (
        advance > np.minimum(rocking, cells["gross_rotation"] / 2)
    )


def rates_and_regime(
    cells: np.ndarray, outcomes: np.ndarray, error_estimate: Floats
) -> ResultArrays:
    """The fields of `Motion`, for a capsule in the shear plane."""
    status = outcomes["status"].astype(np.uint8)
    failed = np.isin(status, FAILURES)
    theta_change = np.where(failed, np.nan, outcomes["theta_change"])
    phi_change = np.where(failed, np.nan, outcomes["phi_change"])
    rotation = theta_change + phi_change
    no_rotation = ~failed & ~has_tumbling_rate(cells, outcomes)
    status[no_rotation & (status == Status.OK)] = Status.NO_NET_ROTATION
    body_turns = outcomes["theta_range"] > TURN
    membrane_turns = outcomes["phi_range"] > TURN
    regime = np.select(
        [failed, body_turns & membrane_turns, body_turns, membrane_turns],
        [-1, Regime.INTERMITTENT, Regime.TUMBLING, Regime.SWINGING],
        Regime.UNDETERMINED,
    )
    window = cells["duration"] - cells["transient"]
    return {
        "tumbling_rate": theta_change / np.where(no_rotation, np.nan, rotation),
        "mean_theta_rate": theta_change / window,
        "mean_phi_rate": phi_change / window,
        "regime": regime.astype(np.int8),
        "status": status,
        "steps": outcomes["steps"],
        "error_estimate": np.where(failed, np.nan, error_estimate),
        "tilt_min": np.where(failed, np.nan, 0.0),
        "tilt_max": np.where(failed, np.nan, 0.0),
    }


def net_rotation(run: Run, cells: np.ndarray) -> Floats:
    """Half the net strain after the transient, without that of a modulation, in radians."""
    strain = cells["shear"] * (cells["duration"] - cells["transient"])
    if run.table is not None:
        start, end = (run.table.strain(cells[name]) for name in ("transient", "duration"))
        strain = cells["table_gain"] * (end - start)
    return cells["lam"] * np.abs(strain)


def observables(
    run: Run, cells: np.ndarray, outcomes: np.ndarray, regime: np.ndarray
) -> ResultArrays:
    """The fields that `Observation` adds to `Motion`, but for the tilt exponent."""
    body_only_rocks = np.isin(regime, (Regime.SWINGING, Regime.UNDETERMINED, Regime.FRISBEE))
    # The mean inclination is brought into the range from −π/2 to π/2.
    inclination = np.pi / 2 - (np.pi / 2 - outcomes["inclination"]) % np.pi
    # Where the angles mostly rock, the time in which they drift is no period.
    mostly_one_way = net_rotation(run, cells) > cells["gross_rotation"] / 2
    mostly_one_way &= has_tumbling_rate(cells, outcomes)
    theta_period = np.where(mostly_one_way, outcomes["theta_period"], np.nan)
    phi_period = np.where(mostly_one_way, outcomes["phi_period"], np.nan)
    return {
        "mean_inclination": np.where(body_only_rocks, inclination, np.nan),
        "swing_amplitude": np.where(body_only_rocks, outcomes["theta_range"] / 2, np.nan),
        # The shape memory repeats twice in a revolution of the membrane.
        "swing_period": np.where(body_only_rocks, phi_period, np.nan),
        "tank_treading_frequency": 1 / (2 * phi_period),
        "tumbling_period": theta_period,
        "lyapunov_exponent": outcomes["lyapunov"],
    }


def raise_on_failure(statuses: np.ndarray) -> None:
    """Raise an ArithmeticError if a grid cell failed. A trajectory has no status to say so."""
    for status in FAILURES:
        if np.any(statuses == status):
            raise ArithmeticError(status.explanation)
