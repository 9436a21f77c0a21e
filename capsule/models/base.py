"""The base class of the models. A model holds physics only, and knows nothing of integrators."""

import hashlib
import inspect
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from capsule._types import Booleans, Floats
from capsule.integrator.general.system import Components, System
from capsule.parameters import Parameter, Result
from capsule.status import IN_PLANE_REGIMES, IN_PLANE_STATUSES

# Flat arrays with one element for each grid cell, by name: a dictionary, or an array of records.
Fields = Any


def require(condition: Any, message: str) -> None:
    """Raise a ValueError with the message unless the condition holds in every grid cell."""
    if not np.all(condition):
        raise ValueError(message)


class Model(System):
    """The equations of a capsule, with their parameters, their results and what they refuse.

    A subclass must name its VARIABLES and write `rates`, as `System` describes. Everything else has
    a default. The methods here take NumPy arrays. Their argument `given` has the run's parameters,
    together with α and λ, as attributes.

    Attributes
    ----------
    PARAMETERS : tuple of Parameter
        The parameters that only this model has. They become fields of the runs and keys of a sweep.
    RESULTS : tuple of Result
        The results that only this model has. They become fields of `Motion` and are stored. One
        that is named after one of the MEANS is its mean after the transient.
    REGIMES, STATUSES : tuple
        The members of `Regime` and of `Status` that can occur.
    TWO_ANGLES : bool
        Whether these are the paper's equations, on which the theories, the peak searches and the
        long-time limits rest.
    IN_PLANE : bool
        Whether the capsule's axis stays in the shear plane.
    FIXED_SHAPE : bool
        Whether the capsule keeps the semi-axes that it is given.
    WAY_BACK : str
        What to change in order to get the paper's equations, as a refusal advises it.
    STEP_COST : float
        The time of a step, in steps of the in-plane kernel. It only sizes the chunks of a sweep.
    """

    PARAMETERS: tuple[Parameter, ...] = ()
    RESULTS: tuple[Result, ...] = ()
    REGIMES = IN_PLANE_REGIMES
    STATUSES = IN_PLANE_STATUSES
    TWO_ANGLES = False
    IN_PLANE = True
    FIXED_SHAPE = True
    WAY_BACK = 'use model = "full"'
    STEP_COST = 0.8

    def __init_subclass__(cls) -> None:
        source = Path(inspect.getfile(cls)).read_bytes()
        cls.key = f"{cls.__qualname__} {hashlib.sha256(source).hexdigest()}"

    def check(self, run: Any) -> None:
        """Raise a ValueError that gives the reason if the model cannot compute a run."""

    def constants(self, given: SimpleNamespace) -> dict[str, Any]:
        """What `rates` finds in `c`: arrays or `Piecewise`. By default α, λ and PARAMETERS."""
        names = ("alpha", "lam", *(parameter.name for parameter in self.PARAMETERS))
        return {name: getattr(given, name) for name in names}

    def start(self, given: SimpleNamespace) -> Components:
        """The first value of each variable. By default, a variable x starts from parameter x0."""
        return [getattr(given, f"{name}0") for name in self.VARIABLES]

    def magnified(self, given: SimpleNamespace) -> Any:
        """How often the minor variables of `start` count as magnified already."""
        return 0.0

    def outcomes(self, first: Fields, last: Fields) -> dict[str, Floats]:
        """Work out further outcomes from the kernel's states after the transient and at the end."""
        return {}

    def errors(self, loose: Fields, tight: Fields, error: Floats) -> tuple[Floats, Floats]:
        """Compare the outcomes of two passes, whose rates differ by `error`.

        Returns the error that is reported, and the one that decides on a further pass. By default
        both also cover the RESULTS.
        """
        for result in self.RESULTS:
            error = np.maximum(error, np.abs(tight[result.name] - loose[result.name]))
        return error, error

    def is_borderline(self, outcomes: Fields) -> Booleans | bool:
        """Where `amend` needs extremes between the ends of the steps, from a detailed pass."""
        return False

    def amend(self, outcomes: Fields, results: dict[str, np.ndarray]) -> None:
        """Change the results in place, where the rules for a capsule in the plane do not hold."""

    def path(self, given: SimpleNamespace, y: Components) -> dict[str, Any]:
        """The further fields of `Trajectory`, from the variables at a row of times for each cell.

        By default the variables other than θ and φ are listed as they are.
        """
        named = zip(self.VARIABLES, y, strict=True)
        further = {name: values for name, values in named if name not in ("theta", "phi")}
        return {"variables": further} if further else {}


class TwoAngles(Model):
    """The paper's model of a fixed shape. Its equations are built into the in-plane kernel."""

    TWO_ANGLES = True
