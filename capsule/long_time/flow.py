"""The properties of each grid cell's flow that decide how its long-time limit is sought.

`FlowTraits.of` reads them off the coefficients of a run, without integrating. θ is the inclination
of the capsule and φ the phase of its membrane. Their combination Σ = −(θ + φ + π/4) advances by π
in each turn, and at a junction, once in a turn, the capsule either tumbles or swings. The forcing
follows time or, on the tracer clock, Σ. χ⁻¹ = elastic/shear is the inverse capillary number. α is
the eccentricity and λ the shifted viscosity contrast. See docs/long-time.md.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np

from capsule._types import Booleans, Floats, Indices
from capsule.integrator.in_plane.records import forgets_its_past
from capsule.runs import Run

_ZERO_MEAN = 1e-9  # a mean shear rate below this share of the peak is only rounding error
# Below this λ a junction is so short that it tumbles or swings as a step function of the phase.
_SHARP_LAM = 0.2
# For such λ the steady boundary lies between χ⁻¹ = 1 − 0.52λ and 1. A forcing that stays this many
# times λ outside 1 − λ/2 to 1 therefore never crosses it.
_CLEARANCE = 0.1


class FlowClass(IntEnum):
    """The classes of flow whose orbits are followed in different ways."""

    STEADY = 0
    ZERO_MEAN = 1
    FORGETTING = 2  # modulated, at a λ so small that every turn erases the orbit's past
    MODULATED = 3  # any other


@dataclass(frozen=True)
class FlowTraits:
    """The properties of the flow, with one element for each grid cell."""

    flow_class: Indices  # a `FlowClass`
    sigma_rate: Floats  # the typical speed of Σ = −(θ + φ + π/4), which is half the shear rate
    rotates: Booleans  # whether the mean shear rate is not 0
    frequency: Floats  # periods of the forcing in unit time; 0 unless it follows time
    periods_per_turn: Floats  # periods of the forcing in a turn of Σ; 0 unless on the tracer clock
    # Whether the capsule can both tumble and swing, with an abrupt change between two phases.
    discontinuous: Booleans
    can_lock: Booleans  # whether Σ can fall into step with the forcing
    # Whether a symmetry turns every orbit into a neighbouring one, so that no cycle can attract:
    # a shift of φ if there is no elasticity, and in effect a shift of Σ if α = 0.
    symmetric: Booleans

    @classmethod
    def of(cls, run: Run, cells: np.ndarray) -> Self:
        """Work out the traits of `run.cells()`."""
        mean = np.abs(cells["shear"])
        peak = cells["peak_shear"]
        frequency = np.abs(cells["phase_rate"]) / np.pi
        if run.table is not None:
            mean = cells["table_gain"] * abs(run.table.mean)
            frequency = np.full(cells.size, 1 / run.table.span)
        periods_per_turn = np.abs(cells["phase_per_sigma"])
        steady = frequency + periods_per_turn == 0
        rotates = mean > _ZERO_MEAN * peak
        forgets = forgets_its_past(cells["lam"], cells["shear"], cells["shear1"])
        inelastic = (cells["elastic"] == 0) & (cells["elastic1"] == 0)
        return cls(
            flow_class=np.select(
                [steady, ~rotates, forgets],
                [FlowClass.STEADY, FlowClass.ZERO_MEAN, FlowClass.FORGETTING],
                FlowClass.MODULATED,
            ),
            sigma_rate=cells["lam"] * np.maximum(mean, (peak - mean) / 2),
            rotates=rotates,
            frequency=frequency,
            periods_per_turn=periods_per_turn,
            discontinuous=(cells["lam"] < _SHARP_LAM) & ~steady & ~_one_sided(run, cells),
            can_lock=cells["alpha"] * frequency > 0,
            symmetric=inelastic | ((cells["alpha"] == 0) & (frequency > 0)),
        )

    def __getitem__(self, index: Indices) -> Self:
        return type(self)(**{name: value[index] for name, value in vars(self).items()})

    @property
    def has_zero_exponent(self) -> Booleans:
        """Where one Lyapunov exponent is exactly 0: by symmetry, or because time does not enter."""
        return self.symmetric | (self.frequency == 0)

    def forcing_periods(self, time: Floats, theta: Floats, phi: Floats) -> Floats:
        """Return the periods of the forcing that go with these changes. Axis 0 is the cell."""
        column = (-1,) + (1,) * (np.ndim(time) - 1)
        turns = np.abs(theta + phi) / np.pi
        return time * self.frequency.reshape(column) + turns * self.periods_per_turn.reshape(column)


def _one_sided(run: Run, cells: np.ndarray) -> Booleans:
    """Return where χ⁻¹ stays so far from the steady boundary that all junctions go one way."""
    height = np.abs(run.waveform.amplitudes).sum()
    elastic, shear = np.abs(cells["elastic"]), np.abs(cells["shear"])
    elastic1, shear1 = height * np.abs(cells["elastic1"]), height * np.abs(cells["shear1"])
    swings = elastic + elastic1 < (shear - shear1) * (1 - (0.5 + _CLEARANCE) * cells["lam"])
    tumbles = elastic - elastic1 > (shear + shear1) * (1 + _CLEARANCE * cells["lam"])
    return (swings | tumbles) & (shear > shear1)
