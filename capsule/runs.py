"""The description of a simulation: a capsule, a shear flow, a start and a length of time.

A `ScaledRun` takes the paper's dimensionless parameters, and a `PhysicalRun` takes SI units. Every
numeric field may be an array. The arrays broadcast against each other, and each element is one
grid cell, that is, one independent simulation. A run checks its values when it is made, and
`Run.cells` converts them to the coefficients of the equations that the integrator solves.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from capsule import scaling
from capsule._docstrings import with_descriptions
from capsule._types import Floats
from capsule.history import ShearTable, reverse_strain
from capsule.integrator.in_plane.records import CELL
from capsule.models import MODEL_PARAMETERS, choose, needs
from capsule.models.base import Model, require
from capsule.parameters import PARAMETERS, Number, with_fields
from capsule.waveform import HARMONIC, Waveform

Clock = Literal["time", "tracer"]

DEFAULT_TOLERANCE = 1e-7
TOLERANCE_RANGE = (1e-13, 1e-3)
DEFAULT_MAX_STEPS = 10**10

# Relative differences of this size in a shear table's span or mean are taken to be rounding.
_TABLE_ROUNDING = 1e-9


def _declared(group: str) -> Any:
    """The decorator that gives a kind of run its parameters as fields, and describes them."""
    chosen = [p for p in (*PARAMETERS, *MODEL_PARAMETERS) if p.group in (group, "both")]
    return with_fields(chosen, default=None, metadata={"added": True})


@dataclass(frozen=True, kw_only=True, eq=False)
class Run(ABC):
    """What `ScaledRun` and `PhysicalRun` share. Their docstrings describe the fields."""

    phase0: Number = 0.0
    theta0: Number = np.pi / 4
    phi0: Number = 0.0
    tilt0: Number = None
    waveform: Waveform = HARMONIC
    model: str | Model = "full"
    tolerance: float = DEFAULT_TOLERANCE
    max_steps: int = DEFAULT_MAX_STEPS

    # The fields that hold the length of the run and of its transient.
    SPAN: ClassVar[tuple[str, str]]

    def __post_init__(self) -> None:
        for name, given in self.numbers().items():
            value = np.array(given, dtype=float)  # a copy, which the caller cannot change
            require(np.isfinite(value), f"{name} must be finite")
            object.__setattr__(self, name, value)
        low, high = TOLERANCE_RANGE
        require(low <= self.tolerance <= high, f"tolerance must lie in [{low:g}, {high:g}]")
        final, transient = (getattr(self, name) for name in self.SPAN)
        require(
            (transient >= 0) & (transient < final),
            "{1} must be at least 0 and less than {0}; lengthen {0}".format(*self.SPAN),
        )

    def _check_model(self) -> None:
        """Let the model refuse the run, and complete and check the declared parameters."""
        self.physics.check(self)
        for p in (p for p in (*PARAMETERS, *MODEL_PARAMETERS) if hasattr(self, p.name)):
            value = getattr(self, p.name)
            if p in MODEL_PARAMETERS and p not in self.physics.PARAMETERS:
                require(value is None or value == p.default, f"{p.name} {needs(p)}")
            elif self.__dataclass_fields__[p.name].metadata.get("added"):
                if value is None and p.default is not None:
                    object.__setattr__(self, p.name, np.array(p.default, float))
                require(value is None or p.allows(value), f"{p.name} must be {p.allowed}")

    @property
    def physics(self) -> Model:
        """The model, which declares its parameters, its results and what it can be used for."""
        return choose(self.model, self.tilt0 is not None)

    def _all_values(self) -> dict[str, Floats]:
        """List all values that a model may use.

        Returns
        -------
        dict of str to ndarray
            The `numbers` and, in a run that belongs to a sweep, the sweep's own variables.
        """
        return self.numbers()

    def numbers(self) -> dict[str, Floats]:
        """List the numeric fields that are given.

        Returns
        -------
        dict of str to ndarray
            The value of each, by name. The arrays are not broadcast.
        """
        given = {f.name: getattr(self, f.name) for f in fields(self) if f.type is Number}
        return {name: value for name, value in given.items() if value is not None}

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape to which the numeric fields broadcast, which is that of all results."""
        return np.broadcast_shapes(*(value.shape for value in self.numbers().values()))

    def replace(self, **changes: Any) -> Self:
        """Make a copy of the run with some fields changed.

        Parameters
        ----------
        **changes : Any
            The new values, by the names of the fields.

        Returns
        -------
        ScaledRun or PhysicalRun
            The new run, whose values have been checked.
        """
        return replace(self, **changes)

    def take(self, index: Any = slice(None)) -> Self:
        """Select grid cells from the flattened run.

        Parameters
        ----------
        index : int, slice or array_like, default all
            Positions in the run after it has been broadcast and flattened.

        Returns
        -------
        ScaledRun or PhysicalRun
            A run of those grid cells, in which all numeric fields have the same shape.
        """
        shape = self.shape
        return self.replace(
            **{name: np.broadcast_to(v, shape).flat[index] for name, v in self.numbers().items()}
        )

    @property
    def table(self) -> ShearTable | None:
        """The table of shear rates, if the flow is given by one."""
        return None

    def at_omega(self, omega: ArrayLike) -> Self:
        """Make a copy of the run that is modulated at another frequency.

        Parameters
        ----------
        omega : array_like
            The scaled frequency ω̃: the angular frequency over the mean shear rate.

        Returns
        -------
        ScaledRun or PhysicalRun
            The run with its `omega` or its `frequency` changed.
        """
        return self.replace(**self._frequency_field(omega))

    @abstractmethod
    def _frequency_field(self, omega: ArrayLike) -> dict[str, ArrayLike]:
        """The name and the value of the field that gives this kind of run the scaled frequency."""

    @abstractmethod
    def _coefficients(self) -> dict[str, ArrayLike]:
        """The fields of the integrator's record CELL that this kind of run sets, by name."""

    def cells(self) -> np.ndarray:
        """Convert the run to the coefficients of the equations that the integrator solves.

        Returns
        -------
        ndarray
            A flat structured array with one record for each grid cell. Its fields are described
            in `capsule.integrator.in_plane.records`. They do not include `tilt0`.
        """
        cells = np.zeros(self.shape, CELL)
        for name, value in self._coefficients().items():
            cells[name] = value
        cells["theta0"], cells["phi0"] = self.theta0, self.phi0
        if self.model == "quasi_spherical":
            cells["alpha"] = 0.0
        cells = cells.reshape(-1)
        # A modulation of no frequency is steady flow, which the integrator solves faster.
        no_frequency = (cells["phase_rate"] == 0) & (cells["phase_per_sigma"] == 0)
        for mean, amplitude in (("elastic", "elastic1"), ("shear", "shear1")):
            frozen = no_frequency & (cells[amplitude] != 0)
            cells[mean][frozen] += cells[amplitude][frozen] * self.waveform(cells["phase"][frozen])
            cells[amplitude][frozen] = 0.0
        steady = (cells["elastic1"] == 0) & (cells["shear1"] == 0)
        for name in ("phase", "phase_rate", "phase_per_sigma"):
            cells[name][steady] = 0.0
        return cells


@with_descriptions()
@dataclass(frozen=True, kw_only=True, eq=False)
@_declared("scaled")
class ScaledRun(Run):
    """A simulation in the dimensionless variables of the paper.

    The inverse capillary number is χ⁻¹ = chi_inv + chi_inv1·waveform(omega·s + phase0). Here s is
    −π/2 + λτ on the time clock, with τ the scaled time, and the capsule's own angle Σ on the
    tracer clock. Give either `chi_inv` and `chi_inv1`, or the slopes `rho0` and `rho1`. `alpha`
    may be left out of the quasi-spherical model. With `tilt0` the capsule is taken to be a
    spheroid; an oblate and a prolate one with the same α, λ and χ⁻¹ give the same results.

    Parameters
    ----------
    {declared}
    {waveform}
    {model}
    {tolerance}
    {max_steps}
    {clock}

    Examples
    --------
    Two values of λ and three of χ⁻¹ make six grid cells.

    >>> from capsule import ScaledRun
    >>> run = ScaledRun(alpha=0.5, lam=[[0.5], [1]], chi_inv=[0.2, 0.6, 1], sigma_final=100)
    >>> run.shape
    (2, 3)
    """

    alpha: Number = None
    lam: Number
    chi_inv: Number = None
    chi_inv1: Number = None
    rho0: Number = None
    rho1: Number = None
    omega: Number = 0.0
    sigma_final: Number
    sigma_transient: Number = 0.0
    clock: Clock = "time"

    SPAN: ClassVar = ("sigma_final", "sigma_transient")

    def __post_init__(self) -> None:
        super().__post_init__()
        given = set(self.numbers()) & {"chi_inv", "chi_inv1", "rho0", "rho1"}
        require(
            given in ({"chi_inv"}, {"chi_inv", "chi_inv1"}, {"rho0"}, {"rho0", "rho1"}),
            "give the forcing in one form: chi_inv (with chi_inv1), or rho0 (with rho1)",
        )
        require(self.clock in ("time", "tracer"), "clock is 'time' or 'tracer'")
        self._check_model()
        require(self.lam > 0, "lam must be positive")
        if self.alpha is None:
            require(self.model == "quasi_spherical", "alpha is missing; the full model needs it")
        else:
            require((self.alpha >= 0) & (self.alpha < np.pi / 2), "alpha must lie in [0, pi/2)")

    @property
    def forcing(self) -> scaling.InverseCapillary:
        """Mean and amplitude of χ⁻¹, in whichever form they were given."""
        if self.rho0 is None:
            amplitude = np.zeros(()) if self.chi_inv1 is None else self.chi_inv1
            return scaling.InverseCapillary(self.chi_inv, amplitude)
        rho1 = 0.0 if self.rho1 is None else self.rho1
        return scaling.from_slopes(lam=self.lam, rho0=self.rho0, rho1=rho1)

    def _frequency_field(self, omega: ArrayLike) -> dict[str, ArrayLike]:
        return {"omega": omega}

    def _coefficients(self) -> dict[str, ArrayLike]:
        chi_inv, chi_inv1 = self.forcing
        # The modulation is a function of s, whose value at the start depends on the clock.
        if self.clock == "time":
            start = -np.pi / 2
            clock = {"phase_rate": self.omega * self.lam}
        else:
            start = -(self.theta0 + self.phi0 + np.pi / 4)
            clock = {"phase_per_sigma": self.omega}
        return clock | {
            "alpha": 0.0 if self.alpha is None else self.alpha,
            "lam": self.lam,
            "elastic": chi_inv,
            "elastic1": chi_inv1,
            "shear": 1.0,
            "peak_shear": 1.0,
            "phase": self.omega * start + self.phase0,
            "transient": self.sigma_transient / self.lam,
            "duration": self.sigma_final / self.lam,
            "gross_rotation": self.sigma_final - self.sigma_transient,
            "has_net_rotation": 1.0,
        }


@with_descriptions()
@dataclass(frozen=True, kw_only=True, eq=False)
@_declared("physical")
class PhysicalRun(Run):
    """A simulation of an experiment, in SI units.

    The shear rate is γ̇ = shear_rate + shear_amplitude·waveform(π·frequency·t + phase0). With the
    default waveform the last factor is cos(2π·frequency·t + 2·phase0). With `tilt0` the capsule
    must be a spheroid: `a3` equals `a1` for an oblate one, and `a2` for a prolate one.

    Parameters
    ----------
    {declared}
    {waveform}
    {model}
    {tolerance}
    {max_steps}
    shear_table : ShearTable, optional
        The shear rate against time, in place of `shear_rate`, `shear_amplitude` and `frequency`.

    Examples
    --------
    A red blood cell at three shear rates, for a minute.

    >>> from capsule import PhysicalRun
    >>> run = PhysicalRun(
    ...     a1=4e-6, a2=1.5e-6, a3=4e-6, eta_in=0.01, eta_out=0.034, elastic_energy=1e-17,
    ...     shear_rate=[1, 3, 10], duration=60,
    ... )
    >>> run.shape
    (3,)
    """

    a1: Number
    a2: Number
    a3: Number
    eta_in: Number
    eta_out: Number
    elastic_energy: Number = None
    shear_modulus: Number = None
    membrane_viscosity: Number = 0.0
    membrane_thickness: Number = None
    surface_viscosity: Number = None
    surface_shear_modulus: Number = None
    shear_rate: Number = None
    shear_amplitude: Number = 0.0
    frequency: Number = 0.0
    shear_table: ShearTable | None = None
    duration: Number
    transient: Number = 0.0

    SPAN: ClassVar = ("duration", "transient")

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.capsule  # Making the capsule checks its fields.
        self._check_model()
        if self.table is None:
            require(self.shear_rate is not None, "shear_rate is missing; give it or a shear table")
            return
        require(
            self.shear_rate is None and not (self.shear_amplitude.any() or self.frequency.any()),
            "a shear table replaces shear_rate, shear_amplitude and frequency; remove them",
        )
        require(
            self.table.periodic or np.all(self.duration <= self.table.span * (1 + _TABLE_ROUNDING)),
            f"duration is longer than the shear table, which spans {self.table.span:g} s; "
            "shorten it, or make the table periodic",
        )

    @property
    def table(self) -> ShearTable | None:
        """The table of shear rates, if the flow is given by one."""
        return self.shear_table

    @cached_property
    def capsule(self) -> scaling.Capsule:
        """The capsule and its fluids, without the flow."""
        return scaling.Capsule(**{f.name: getattr(self, f.name) for f in fields(scaling.Capsule)})

    @property
    def mean_shear_rate(self) -> Floats:
        """The mean γ̇₀ of the shear table or of the modulated shear rate, in 1/s."""
        if self.table is not None:
            return np.asarray(self.table.mean)
        frozen = self.shear_amplitude * self.waveform(self.phase0)
        return self.shear_rate + np.where(self.frequency == 0, frozen, 0.0)

    def scaled(self) -> dict[str, Floats]:
        """Convert the run to the dimensionless parameters of the paper.

        Returns
        -------
        dict of str to ndarray
            `alpha`, `lam`, `chi_inv` and `omega`. The last two are taken at the mean shear rate,
            and are NaN where that is 0. `omega` is also NaN for a table that does not repeat.
        """
        frequency = self.frequency
        if self.table is not None:
            frequency = 1 / self.table.span if self.table.periodic else np.nan
        rate = np.where(self.mean_shear_rate == 0, np.nan, np.abs(self.mean_shear_rate))
        return {
            "alpha": self.capsule.alpha,
            "lam": self.capsule.lam,
            "chi_inv": self.capsule.chi_inv(rate),
            "omega": scaling.scaled_frequency(frequency, rate),
        }

    def _frequency_field(self, omega: ArrayLike) -> dict[str, ArrayLike]:
        return {"frequency": scaling.physical_frequency(omega, np.abs(self.shear_rate))}

    def _coefficients(self) -> dict[str, ArrayLike]:
        lam = self.capsule.lam
        window = self.duration - self.transient
        gain = 1 / (2 * lam)  # dτ = γ̇ dt/(2λ)
        flow: dict[str, ArrayLike]
        # After the transient, the net strain is |∫γ̇ dt| and the gross strain is ∫|γ̇| dt. The
        # latter only sets the scale of errors, so a rough value does for a modulation.
        if self.table is None:
            amplitude = np.abs(self.shear_amplitude) * np.abs(self.waveform.amplitudes).sum()
            peak = np.abs(self.shear_rate) + amplitude
            net = np.abs(self.mean_shear_rate) * window
            gross = np.maximum(net, np.where(self.frequency == 0, 0.0, amplitude * window / 2))
            # The strain of one reversal. It is exact for a cosine without a mean, else too large.
            excess = np.maximum(amplitude - np.abs(self.shear_rate), 0)
            reverse = excess / np.where(self.frequency == 0, np.inf, np.pi * np.abs(self.frequency))
            flow = {"shear": gain * self.shear_rate, "shear1": gain * self.shear_amplitude}
        else:
            table = self.table
            peak = np.abs(table.rate).max()
            unsigned = ShearTable(table.time, np.abs(table.rate), table.periodic)
            net = np.abs(table.strain(self.duration) - table.strain(self.transient))
            gross = unsigned.strain(self.duration) - unsigned.strain(self.transient)
            reverse = np.minimum(reverse_strain(table), gross - net)
            if table.periodic and abs(table.mean) < _TABLE_ROUNDING * peak:
                net = 0.0  # The strain of an unfinished last period is no net strain.
            flow = {"table_gain": gain}
        return flow | {
            "alpha": self.capsule.alpha,
            "lam": lam,
            "elastic": gain * self.capsule.elastic_rate,
            "peak_shear": gain * peak,
            "phase": self.phase0,
            "phase_rate": np.pi * self.frequency,
            "transient": self.transient,
            "duration": self.duration,
            "gross_rotation": gross / 2,
            "reverse_rotation": reverse / 2,
            # The tumbling rate is the body's share of the net rotation. It is undefined if the
            # flow mostly undoes itself and its net strain is less than that of one turn, 2π.
            "has_net_rotation": (net > 2 * np.pi) | (net > gross / 2),
        }


def require_two_angles(model: Model, what: str) -> None:
    """Refuse other equations than the paper's. `what` names what needs them."""
    require(
        model.TWO_ANGLES,
        f"{what} rests on the paper's equations, for the two angles of a fixed shape that is held "
        f"in the shear plane; {model.WAY_BACK}",
    )
