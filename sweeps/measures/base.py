"""The base class of the measures. A measure is what a sweep computes in each grid cell.

A subclass declares its result variables, computes them and predicts them. Planning, the store,
`explain`, `compare`, `plot` and `orbit` learn all that they need of a measure from this class, and
never ask for its name. Only the four abstract methods must be written; the rest have defaults.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from capsule._docstrings import with_descriptions
from capsule.motion.cost import estimate_seconds
from capsule.runs import Run
from sweeps.plan.parameters import PARAMETERS
from sweeps.plan.plan import Plan, Settings
from sweeps.variables import STATUS, THEORY_APPLIES, Arrays, Variable, status_variable

_SCALED_OF_A_PHYSICAL_SWEEP = ("alpha", "lam", "chi_inv", "omega")

_documented = with_descriptions("""
run : ScaledRun or PhysicalRun
    The run of the first of the `trials` of the grid cells.
cells : dict of str to ndarray
    Every parameter and variable of the sweep, in SI, with one element for each grid cell.
""")


@dataclass(frozen=True)
class Measure(ABC):
    """What a sweep computes in each grid cell, and what the theory predicts for it.

    A measure turns flat arrays of grid cells into flat arrays of results. The results of one grid
    cell must not depend on which others are computed with it. To make a subclass available to
    sweep files, enter it in `sweeps.measures.MEASURES`.

    Parameters
    ----------
    settings : Settings
        What holds for all grid cells of the sweep, such as the model and the tolerance.

    Attributes
    ----------
    OWN_KEYS : tuple of str, default ()
        Which of the keys ``observables``, ``max_turns``, ``boundary`` and ``measurements`` the
        measure reads. A sweep file is refused if it gives another of them, or if it lacks a
        section that is listed here.
    LINKS_FOLLOW : bool, default False
        Whether the `supplied` parameters take values that the user chose, such as the conditions
        of an experiment. Formulas may then name them, and ``run.replace`` keeps those formulas
        true. Otherwise their values are only stand-ins, which formulas may not name and `explain`
        does not show.
    ENDLESS : bool, default False
        Whether the results describe the limit of infinite time, so that a run has no length.
    PLANE_ONLY_REASON : str or None
        Why the measure cannot be used with ``tilt0``, as a clause that follows "because". None
        means that it can. By default it cannot.
    PLOTTED : tuple of tuple of str, default ()
        Groups of results. `plot` draws the first group unless it is asked for others, and the
        second where the flow leaves the first undefined. By default it draws the main result.
    SEARCH_RESULTS : tuple of str, default ()
        The results that say at which value of the `searched` parameter the search ended. `orbit`
        shows the motion at the first of them that is not NaN.
    """

    settings: Settings

    OWN_KEYS: ClassVar[tuple[str, ...]] = ()
    LINKS_FOLLOW: ClassVar[bool] = False
    ENDLESS: ClassVar[bool] = False
    PLANE_ONLY_REASON: ClassVar[str | None] = "it assumes that the axis stays in the shear plane"
    PLOTTED: ClassVar[tuple[tuple[str, ...], ...]] = ()
    SEARCH_RESULTS: ClassVar[tuple[str, ...]] = ()

    # What the measure computes

    @abstractmethod
    def compared(self) -> list[Variable]:
        """Declare the results that the theory predicts.

        Returns
        -------
        list of Variable
            These results, with the main one first. The list may be empty.
        """

    @abstractmethod
    def others(self) -> list[Variable]:
        """Declare the results that the theory does not predict.

        Returns
        -------
        list of Variable
            These results, without ``status``, which every measure has.
        """

    @abstractmethod
    @_documented
    def compute(self, run: Run, cells: Arrays) -> Arrays:
        """Compute the results of some grid cells.

        Parameters
        ----------
        {run}
        {cells}

        Returns
        -------
        dict of str to ndarray
            Each variable of `compared` and `others`, and ``status``. Other entries are ignored.
        """

    @abstractmethod
    @_documented
    def predict(self, run: Run, cells: Arrays) -> Arrays:
        """Apply the theory to some grid cells, without integrating.

        Parameters
        ----------
        {run}
        {cells}

        Returns
        -------
        dict of str to ndarray
            ``predicted_X`` for each X of `compared`, ``theory_applies``, and the
            `further_predictions`. What is left out is stored as NaN or false.
        """

    def further_predictions(self) -> list[Variable]:
        """Declare what `predict` returns besides ``predicted_X`` and ``theory_applies``.

        Returns
        -------
        list of Variable
            By default none. `compare` holds a variable named ``refined_X`` against the result X.
        """
        return []

    def observables(self) -> tuple[str, ...]:
        """Name the observables that `compute` asks `capsule.observe` for.

        Observing changes the steps of the integrator, so `orbit` must know of it to follow the
        same orbit, and `explain` to estimate the time.

        Returns
        -------
        tuple of str
            By default those of the key ``observables``.
        """
        return self.settings.observables

    def unsettled(self, results: Arrays) -> np.ndarray:
        """Find the grid cells that must be computed again when ``max_turns`` is raised.

        Parameters
        ----------
        results : dict of str to ndarray
            The stored `results` of some grid cells, all of one shape.

        Returns
        -------
        ndarray of bool
            True where a longer run could give other results. By default nowhere.
        """
        return np.zeros(results[STATUS.name].shape, bool)

    # Which runs it makes

    def own_parameters(self) -> tuple[str, ...]:
        """Name the parameters that steer the measure and have no effect on the motion.

        Returns
        -------
        tuple of str
            By default none. Each must be declared in `sweeps.plan.parameters`.
        """
        return ()

    def searched(self) -> str | None:
        """Name the parameter along which the measure searches.

        Returns
        -------
        str or None
            By default None, which means that there is no search.
        """
        return None

    def conditions(self) -> Arrays:
        """List the conditions under each of which every grid cell is run.

        Returns
        -------
        dict of str to ndarray
            For each parameter, its value under each condition. By default there are none. The
            first of the `trials` must repeat each grid cell, with the conditions varying fastest.
        """
        return {}

    def supplied(self) -> tuple[str, ...]:
        """Name the parameters that `trials` fills in, and that a sweep must therefore leave out.

        Returns
        -------
        tuple of str
            By default the `searched` parameter and those of the `conditions`.
        """
        searched = self.searched()
        return (*([searched] if searched else []), *self.conditions())

    @_documented
    def trials(self, cells: Arrays) -> list[Arrays]:
        """Complete some grid cells with the `supplied` parameters, so that they can be run.

        Parameters
        ----------
        {cells}

        Returns
        -------
        list of dict
            One completed copy of `cells`, or, for a search between two ends, one for each end.
        """
        return [cells]

    def check(self, plan: Plan, cells: Arrays) -> None:  # noqa: B027
        """Raise `SweepError` if the measure cannot compute a sweep. By default it can.

        Parameters
        ----------
        plan : Plan
            The whole sweep, before any work is done.
        cells : dict of str to ndarray
            Some of its grid cells, among them those with the most extreme values.
        """

    # What it costs

    def integrations(self) -> float:
        """Estimate how many integrations a grid cell takes.

        Returns
        -------
        float
            By default 1.
        """
        return 1

    @_documented
    def seconds(self, run: Run, steps: np.ndarray) -> np.ndarray:
        """Estimate the time that `compute` and `predict` take together on one core.

        Parameters
        ----------
        {run}
        steps : ndarray
            The estimated number of steps in one integration of each element of `run`.

        Returns
        -------
        ndarray
            Times in s, whose mean is the time of one grid cell. By default they are those of the
            `integrations` alone.
        """
        return estimate_seconds(run, steps) * self.integrations()

    @_documented  # noqa: B027
    def compile_ahead(self, run: Run) -> None:
        """Start to compile what `predict` will need, and return at once. By default nothing is.

        On a first run, that code is then compiled at the same time as the integrator.

        Parameters
        ----------
        {run}
        """

    # What is stored. These follow from the declarations above.

    def derived(self) -> list[Variable]:
        """List the scaled parameters that are stored beside the results of a physical sweep.

        Returns
        -------
        list of Variable
            α, λ, χ⁻¹ and ω̃, or none in a scaled sweep.
        """
        if not self.settings.physical:
            return []
        parameters = (PARAMETERS[name] for name in _SCALED_OF_A_PHYSICAL_SWEEP)
        return [Variable(p.name, p.description, p.unit) for p in parameters]

    def linked(self) -> list[Variable]:
        """List the linked values that vary along several dimensions.

        Returns
        -------
        list of Variable
            These coordinates. They are as large as a result, so they are stored like one.
        """
        names = (link.name for link in self.settings.links if len(link.dims) > 1)
        return [
            Variable(p.name, p.description, p.unit, extra={"formula": p.formula}, coordinate=True)
            for p in map(self.settings.parameter, names)
        ]

    def results(self) -> list[Variable]:
        """List the variables that are stored when a grid cell is computed.

        Returns
        -------
        list of Variable
            In the order in which they are written, so ``status`` is last.
        """
        status = status_variable(self.settings.physics.STATUSES)
        return [*self.compared(), *self.others(), *self.derived(), *self.linked(), status]

    def comparison(self) -> list[Variable]:
        """List the variables that hold the comparison with theory.

        Returns
        -------
        list of Variable
            The predictions, the residuals and ``theory_applies``.
        """
        pairs = (v for result in self.compared() for v in (result.predicted, result.residual))
        return [*pairs, *self.further_predictions(), THEORY_APPLIES]

    def variables(self) -> list[Variable]:
        """List all variables that the measure stores.

        Returns
        -------
        list of Variable
            The `results`, followed by the `comparison`.
        """
        return [*self.results(), *self.comparison()]


def blanks(variables: list[Variable], shape: tuple[int, ...]) -> Arrays:
    """An array for each variable, filled with the value that means "not computed"."""
    return {variable.name: variable.blank(shape) for variable in variables}
