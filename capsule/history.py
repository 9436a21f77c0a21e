"""A shear rate tabulated against time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from capsule._types import Floats


@dataclass(frozen=True, eq=False)
class ShearTable:
    """Shear rates (1/s) at times (s), joined by straight lines. A run starts at the first time.

    A periodic table repeats with the period last time − first time.
    """

    time: Floats
    rate: Floats
    periodic: bool = False

    def __post_init__(self) -> None:
        for name in ("time", "rate"):
            object.__setattr__(self, name, np.array(getattr(self, name), dtype=float))
        if self.time.ndim != 1 or self.time.shape != self.rate.shape or self.time.size < 2:
            raise ValueError("time and rate must be lists of equal length, with two rows or more")
        if not (np.isfinite(self.time).all() and np.isfinite(self.rate).all()):
            raise ValueError("time and rate must be finite; remove the rows that are not")
        if np.any(np.diff(self.time) <= 0):
            row = np.argmax(np.diff(self.time) <= 0) + 2
            raise ValueError(f"time must increase from row to row, and does not at row {row}")

    def __repr__(self) -> str:
        return f"ShearTable({self.time.size} rows, {self.span:g} s, periodic={self.periodic})"

    @property
    def span(self) -> float:
        """Seconds from the first row to the last."""
        return float(self.time[-1] - self.time[0])

    @property
    def mean(self) -> float:
        """The shear rate averaged over the table."""
        return float(self._strains[-1] / self.span)

    @cached_property
    def _strains(self) -> Floats:
        return np.append(0.0, np.cumsum(np.diff(self.time) * (self.rate[1:] + self.rate[:-1]) / 2))

    def _segment(self, knots: Floats, value: Floats) -> tuple[np.ndarray, Floats]:
        k = np.clip(np.searchsorted(knots, value, "right") - 1, 0, knots.size - 2)
        return k, (self.rate[k + 1] - self.rate[k]) / (self.time[k + 1] - self.time[k])

    def strain(self, elapsed: ArrayLike) -> Floats:
        """∫γ̇ dt over the first `elapsed` seconds."""
        laps, rest = np.divmod(np.asarray(elapsed, dtype=float), self.span)
        knots = self.time - self.time[0]
        k, slope = self._segment(knots, rest)
        dt = rest - knots[k]
        return laps * self._strains[-1] + self._strains[k] + dt * (self.rate[k] + slope * dt / 2)

    def elapsed(self, strain: ArrayLike) -> Floats:
        """The inverse of `strain`, for positive rates.

        A table that does not repeat is continued at its first and last rates.
        """
        strain, total = np.asarray(strain, dtype=float), self._strains[-1]
        if self.periodic:
            laps, rest = np.divmod(strain, total)
            beyond = laps * self.span
        else:
            rest = np.clip(strain, 0, total)
            beyond = (strain - rest) / np.where(strain < 0, self.rate[0], self.rate[-1])
        k, slope = self._segment(self._strains, rest)
        gain, rate = rest - self._strains[k], self.rate[k]
        dt = 2 * gain / (rate + np.sqrt(np.maximum(rate**2 + 2 * slope * gain, 0)))
        return beyond + self.time[k] - self.time[0] + dt
