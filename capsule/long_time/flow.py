"""The properties of each grid cell's flow that decide how its long-time limit is sought.

`FlowTraits.of` reads them off the coefficients of a run, without integrating.

A periodic shear table may hold several identical cycles, and a waveform may have only harmonics
that are multiples of some number. The period of an orbit would then come out as a multiple of the
true one, so `with_shortest_forcing_period` rewrites such a forcing first.
"""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np

from capsule._types import Booleans, Floats, Indices
from capsule.history import ShearTable
from capsule.integrator.in_plane.records import forgets_its_past
from capsule.runs import PhysicalRun, Run
from capsule.waveform import Waveform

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


# Two cycles of a table are the same if they differ by less than this share of the largest shear
# rate everywhere. That allows for a file whose times and rates are rounded to six digits.
_SAME_RATE = 1e-5


def with_shortest_forcing_period(run: Run) -> Run:
    """Return a run with the same flow, in which the table or the waveform holds a single cycle."""
    if run.table is not None:
        if np.ptp(run.table.rate) == 0:
            return run.replace(shear_table=None, shear_rate=run.table.rate[0])
        return run.replace(shear_table=_first_cycle(run.table))
    factor = math.gcd(*(order for order, _, _ in run.waveform.harmonics()))
    if factor == 1:
        return run
    kept = slice(factor - 1, None, factor)
    frequency = "frequency" if isinstance(run, PhysicalRun) else "omega"
    return run.replace(
        waveform=Waveform(run.waveform.amplitudes[kept], run.waveform.phases[kept]),
        phase0=factor * run.phase0,
        **{frequency: factor * getattr(run, frequency)},
    )


def _first_cycle(table: ShearTable) -> ShearTable:
    """Return the shortest beginning of a periodic table that gives the same flow if it repeats."""
    time = table.time - table.time[0]
    # Every cycle rises equally often through any level. This one is unlikely to be that of a row.
    above = table.rate > table.rate.min() + np.ptp(table.rate) / math.e
    rises = np.count_nonzero(above & ~np.roll(above, 1))
    for cycles in (n for n in range(rises, 1, -1) if rises % n == 0):
        period = table.span / cycles
        # A row that rounding has put just before the end of the cycle is replaced by that end.
        cycle_time = np.append(time[time < period * (1 - 1e-9)], period)
        cycle_rate = np.interp(cycle_time, time, table.rate)
        # Both the table and the repeated cycle are straight between their rows.
        repeated_time = (cycle_time + period * np.arange(cycles)[:, None]).ravel()
        repeated_rate = np.tile(cycle_rate, cycles)
        differences = np.append(
            np.interp(repeated_time, time, table.rate) - repeated_rate,
            np.interp(time % period, cycle_time, cycle_rate) - table.rate,
        )
        if np.abs(differences).max() <= _SAME_RATE * np.abs(table.rate).max():
            return ShearTable(cycle_time, cycle_rate, periodic=True)
    return table
