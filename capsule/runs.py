"""What to integrate: a capsule, a flow and a span of time, in scaled or in laboratory units.

Every numeric field may be an array. They broadcast, and each element is one cell.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from capsule import scaling
from capsule._types import Floats
from capsule.history import ShearTable
from capsule.integrator.in_plane.records import CELL
from capsule.waveform import HARMONIC, Waveform

Model = Literal["full", "quasi_spherical"]
Clock = Literal["time", "tracer"]
Number = Any  # a float or anything array-like, held as a float array

DEFAULT_TOLERANCE = 1e-7
TOLERANCE_RANGE = (1e-13, 1e-3)
DEFAULT_MAX_STEPS = 10**10


def _require(condition: ArrayLike, message: str) -> None:
    if not np.all(condition):
        raise ValueError(message)


@dataclass(frozen=True, kw_only=True, eq=False)
class Run(ABC):
    """What scaled and physical runs share.

    `tolerance` is the error aimed at in one step, in radians. A cell gives up after `max_steps`.
    """

    phase0: Number = 0.0
    theta0: Number = np.pi / 4
    phi0: Number = 0.0
    waveform: Waveform = HARMONIC
    model: Model = "full"
    tolerance: float = DEFAULT_TOLERANCE
    max_steps: int = DEFAULT_MAX_STEPS

    # The fields that hold the length of the run and of its transient.
    SPAN: ClassVar[tuple[str, str]]

    def __post_init__(self) -> None:
        for name, given in self.numbers().items():
            value = np.asarray(given, dtype=float)
            _require(np.isfinite(value), f"{name} must be finite")
            object.__setattr__(self, name, value)
        _require(self.model in ("full", "quasi_spherical"), "model is 'full' or 'quasi_spherical'")
        low, high = TOLERANCE_RANGE
        _require(low <= self.tolerance <= high, f"tolerance must lie in [{low:g}, {high:g}]")
        final, transient = (getattr(self, name) for name in self.SPAN)
        _require(
            (transient >= 0) & (transient < final),
            "{1} must be at least 0 and less than {0}; lengthen {0}".format(*self.SPAN),
        )

    def numbers(self) -> dict[str, Floats]:
        """The numeric fields that are given."""
        given = {f.name: getattr(self, f.name) for f in fields(self) if f.type is Number}
        return {name: value for name, value in given.items() if value is not None}

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(value.shape for value in self.numbers().values()))

    def replace(self, **changes: Any) -> Self:
        """The same run with some fields changed."""
        return replace(self, **changes)

    def take(self, index: Any = slice(None)) -> Self:
        """The cells at `index` of the flattened run."""
        shape = self.shape
        return self.replace(
            **{name: np.broadcast_to(v, shape).flat[index] for name, v in self.numbers().items()}
        )

    @property
    def table(self) -> ShearTable | None:
        return None

    @abstractmethod
    def at_omega(self, omega: ArrayLike) -> Self:
        """The same run, modulated at the scaled frequency ω̃."""

    @abstractmethod
    def _coefficients(self) -> dict[str, ArrayLike]:
        """The fields of CELL that are not zero."""

    def cells(self) -> np.ndarray:
        """The run as the kernel takes it: a flat array of CELL."""
        cells = np.zeros(self.shape, CELL)
        for name, value in self._coefficients().items():
            cells[name] = value
        cells["theta0"], cells["phi0"] = self.theta0, self.phi0
        if self.model == "quasi_spherical":
            cells["alpha"] = 0.0
        cells = cells.reshape(-1)
        # A modulation of no frequency is steady flow, for which the kernel has short cuts.
        still = (cells["phase_rate"] == 0) & (cells["phase_per_sigma"] == 0)
        for mean, amplitude in (("elastic", "elastic1"), ("shear", "shear1")):
            frozen = still & (cells[amplitude] != 0)
            cells[mean][frozen] += cells[amplitude][frozen] * self.waveform(cells["phase"][frozen])
            cells[amplitude][frozen] = 0.0
        steady = (cells["elastic1"] == 0) & (cells["shear1"] == 0)
        for name in ("phase", "phase_rate", "phase_per_sigma"):
            cells[name][steady] = 0.0
        return cells


@dataclass(frozen=True, kw_only=True, eq=False)
class ScaledRun(Run):
    """A run in the paper's variables: χ⁻¹ = chi_inv + chi_inv1·waveform(omega·s + phase0).

    Give the forcing either as `chi_inv` and `chi_inv1`, or as the slopes `rho0` and `rho1`.
    s is −π/2 + λτ on the time clock, and the state's own Σ on the tracer clock.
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
        _require(
            given in ({"chi_inv"}, {"chi_inv", "chi_inv1"}, {"rho0"}, {"rho0", "rho1"}),
            "give the forcing in one form: chi_inv (with chi_inv1), or rho0 (with rho1)",
        )
        _require(self.clock in ("time", "tracer"), "clock is 'time' or 'tracer'")
        _require(self.lam > 0, "lam must be positive")
        if self.alpha is None:
            _require(self.model != "full", "alpha is missing; the full model needs it")
        else:
            _require((self.alpha >= 0) & (self.alpha < np.pi / 2), "alpha must lie in [0, pi/2)")

    @property
    def forcing(self) -> scaling.InverseCapillary:
        """Mean and amplitude of χ⁻¹, in whichever form they were given."""
        if self.rho0 is None:
            amplitude = np.zeros(()) if self.chi_inv1 is None else self.chi_inv1
            return scaling.InverseCapillary(self.chi_inv, amplitude)
        rho1 = 0.0 if self.rho1 is None else self.rho1
        return scaling.from_slopes(lam=self.lam, rho0=self.rho0, rho1=rho1)

    def at_omega(self, omega: ArrayLike) -> Self:
        return self.replace(omega=omega)

    def _coefficients(self) -> dict[str, ArrayLike]:
        chi_inv, chi_inv1 = self.forcing
        if self.clock == "time":
            start, clock = -np.pi / 2, {"phase_rate": self.omega * self.lam}
        else:
            start, clock = -(self.theta0 + self.phi0 + np.pi / 4), {"phase_per_sigma": self.omega}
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


@dataclass(frozen=True, kw_only=True, eq=False)
class PhysicalRun(Run):
    """A run in SI units: γ̇ = shear_rate + shear_amplitude·waveform(π·frequency·t + phase0).

    With the default waveform that is a cosine of 2π·frequency·t + 2·phase0. A `shear_table`
    replaces the three shear parameters. The capsule's fields are those of `Capsule`.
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
        _ = self.capsule  # which checks its own fields
        if self.table is None:
            _require(self.shear_rate is not None, "shear_rate is missing; give it or a shear table")
            return
        _require(
            self.shear_rate is None and not (self.shear_amplitude.any() or self.frequency.any()),
            "a shear table replaces shear_rate, shear_amplitude and frequency; remove them",
        )
        _require(
            self.table.periodic or np.all(self.duration <= self.table.span * (1 + 1e-9)),
            f"duration is longer than the shear table, which spans {self.table.span:g} s; "
            "shorten it, or make the table periodic",
        )

    @property
    def table(self) -> ShearTable | None:
        return self.shear_table

    @cached_property
    def capsule(self) -> scaling.Capsule:
        return scaling.Capsule(**{f.name: getattr(self, f.name) for f in fields(scaling.Capsule)})

    @property
    def mean_shear_rate(self) -> Floats:
        """γ̇₀: the mean of the table or of the modulation."""
        if self.table is not None:
            return np.asarray(self.table.mean)
        frozen = self.shear_amplitude * self.waveform(self.phase0)
        return self.shear_rate + np.where(self.frequency == 0, frozen, 0.0)

    def scaled(self) -> dict[str, Floats]:
        """α, λ, and χ⁻¹ and ω̃ at the mean shear rate; the last two are NaN where that is 0."""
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

    def at_omega(self, omega: ArrayLike) -> Self:
        return self.replace(frequency=scaling.physical_frequency(omega, np.abs(self.shear_rate)))

    def _coefficients(self) -> dict[str, ArrayLike]:
        lam, window = self.capsule.lam, self.duration - self.transient
        gain = 1 / (2 * lam)  # dτ = γ̇ dt/(2λ)
        flow: dict[str, ArrayLike]
        if self.table is None:
            swing = np.abs(self.shear_amplitude) * np.abs(self.waveform.amplitudes).sum()
            peak, net = np.abs(self.shear_rate) + swing, np.abs(self.mean_shear_rate) * window
            gross = np.maximum(net, np.where(self.frequency == 0, 0.0, swing * window / 2))
            flow = {"shear": gain * self.shear_rate, "shear1": gain * self.shear_amplitude}
        else:
            table = self.table
            peak, unsigned = np.abs(table.rate).max(), ShearTable(table.time, np.abs(table.rate))
            net = np.abs(table.strain(self.duration) - table.strain(self.transient))
            gross = unsigned.strain(self.duration) - unsigned.strain(self.transient)
            if table.periodic and abs(table.mean) < 1e-9 * peak:
                net = 0.0  # whatever part of a period is left over at the end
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
            # A flow that mostly undoes itself, and nets less than one turn, gives no share to take.
            "has_net_rotation": (net > 2 * np.pi) | (net > gross / 2),
        }
