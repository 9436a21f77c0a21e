"""What a measure must provide."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from capsule.motion.cost import estimate_seconds
from capsule.runs import Run
from sweeps.plan.parameters import PARAMETERS
from sweeps.plan.plan import Settings
from sweeps.variables import STATUS, THEORY_APPLIES, Arrays, Variable

_DERIVED = ("alpha", "lam", "chi_inv", "omega")


@dataclass(frozen=True)
class Measure(ABC):
    """Turns flat arrays of cells into flat arrays of results. A cell must not affect another."""

    settings: Settings

    # Whether a link may name what the measure supplies. `run.replace` then keeps the link true.
    LINKS_FOLLOW: ClassVar[bool] = False

    @abstractmethod
    def compared(self) -> list[Variable]:
        """The results that the theory predicts, the main one first."""

    @abstractmethod
    def others(self) -> list[Variable]:
        """The remaining results, but for `status`."""

    @abstractmethod
    def compute(self, run: Run, cells: Arrays) -> Arrays:
        """All results, and `status`."""

    @abstractmethod
    def predict(self, run: Run, cells: Arrays) -> Arrays:
        """`predicted_X` for each compared X, `theory_applies`, and the further predictions."""

    def further_predictions(self) -> list[Variable]:
        return []

    def own_parameters(self) -> tuple[str, ...]:
        """The parameters that are the measure's and not the physics'."""
        return ()

    def searched(self) -> str | None:
        """The parameter along which the measure searches, if it does."""
        return None

    def supplied(self) -> tuple[str, ...]:
        """The parameters that `trials` fills in, and that a sweep therefore leaves out."""
        searched = self.searched()
        return (searched,) if searched else ()

    def trials(self, cells: Arrays) -> list[Arrays]:
        """The cells with the supplied parameters filled in, as at either end of a search."""
        return [cells]

    def integrations(self) -> float:
        """How many a cell takes, roughly."""
        return 1

    def seconds(self, run: Run, steps: np.ndarray) -> np.ndarray:
        """The time of each cell on one core, given the steps of one integration of a trial."""
        return estimate_seconds(run, steps) * self.integrations()

    def derived(self) -> list[Variable]:
        """The scaled parameters that are stored with a physical sweep."""
        chosen = (PARAMETERS[name] for name in _DERIVED if self.settings.physical)
        return [Variable(p.name, p.description, p.unit) for p in chosen]

    def linked(self) -> list[Variable]:
        """The links that span several dimensions. They may be as large as any result."""
        chosen = (self.settings.parameter(k.name) for k in self.settings.links if len(k.dims) > 1)
        return [
            Variable(p.name, p.description, p.unit, extra={"formula": p.formula}, coordinate=True)
            for p in chosen
        ]

    def results(self) -> list[Variable]:
        """What computing stores. `status` is last, which is the order of writing too."""
        return [*self.compared(), *self.others(), *self.derived(), *self.linked(), STATUS]

    def comparison(self) -> list[Variable]:
        """What comparing stores."""
        pairs = (v for measured in self.compared() for v in (measured.predicted, measured.residual))
        return [*pairs, *self.further_predictions(), THEORY_APPLIES]

    def variables(self) -> list[Variable]:
        return [*self.results(), *self.comparison()]


def blanks(variables: list[Variable], shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    return {variable.name: variable.blank(shape) for variable in variables}
