"""A model whose rates the caller supplies, as the section `[equations]` of a sweep does."""

from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from capsule.integrator.general.system import Components, Flow
from capsule.models.base import Fields, Model, require
from capsule.status import IN_PLANE_STATUSES, Status


class Formulas(Model):
    """Equations of which nothing is known, except that the first two variables are θ and φ.

    Parameters
    ----------
    variables
        The names of the state variables. A variable x starts from the value x0.
    rates
        A function like `System.rates`, which returns the rates of the variables.
    constants
        A function that takes all values of some grid cells by name, and returns the constants
        that `rates` receives as its argument `c`.
    key
        A text that changes whenever `rates` does.
    """

    STATUSES = (*IN_PLANE_STATUSES, Status.TOO_STIFF)
    WAY_BACK = "remove [equations]"
    MEANS = ("alignment",)  # If two integrations ever part ways, their means of cos 2θ differ.
    # The paper's equations need half as many steps for a turn, even at λ = 1e-4.
    MOST_STEPS_PER_TURN = 20_000

    def __init__(
        self,
        variables: Sequence[str],
        rates: Callable[..., Components],
        constants: Callable[[dict[str, Any]], dict[str, Any]],
        key: str,
    ) -> None:
        self.VARIABLES, self.RELATIVE = tuple(variables), tuple(variables[2:])
        self._rates, self._constants = rates, constants
        self.key += key

    def check(self, run: Any) -> None:
        """Refuse a free axis and the tracer clock."""
        require(
            run.tilt0 is None,
            "tilt0 cannot be used with [equations], because it brings equations of its own; remove "
            "it, and make the tilt a variable of yours",
        )
        require(
            getattr(run, "clock", "time") == "time",
            "with [equations] the modulation follows time; remove clock, and write the modulation "
            "into the formulas as a function of theta + phi",
        )

    def constants(self, given: SimpleNamespace) -> dict[str, Any]:
        """The constants that the caller works out."""
        return self._constants(vars(given))

    def rates(self, y: Components, c: Any, now: Flow, xp: Any) -> Components:
        """The caller's rates."""
        return [*self._rates(y, c, now, xp), xp.cos(2.0 * y[0])]

    def amend(self, outcomes: Fields, results: dict[str, np.ndarray]) -> None:
        """Set the tumbling rate to NaN where θ + φ comes to rest or only rocks.

        With a user's own equations that can happen in any flow, even in steady shear.
        """
        advance = np.abs(outcomes["theta_change"] + outcomes["phi_change"])
        least = np.maximum(np.minimum(np.pi, outcomes["rotation"] / 2), outcomes["psi_range"] / 2)
        results["tumbling_rate"][advance < least] = np.nan
        no_rate = np.isnan(results["tumbling_rate"])
        results["status"][no_rate & (results["status"] == Status.OK)] = Status.NO_NET_ROTATION
