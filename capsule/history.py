"""A shear history given as a table of shear rate against time, and the strain that it builds up."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from capsule._types import Floats


@dataclass(frozen=True, eq=False)
class ShearTable:
    """Shear rates at given times, joined by straight lines.

    A run that uses the table starts at its first time.

    Parameters
    ----------
    time : array_like
        Increasing times, in s.
    rate : array_like
        The shear rate at each time, in 1/s.
    periodic : bool, default False
        Whether the table repeats. The period is the time from its first row to its last.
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
        """The time from the first row to the last, in s."""
        return float(self.time[-1] - self.time[0])

    @property
    def mean(self) -> float:
        """The shear rate averaged over the time of the table, in 1/s."""
        return float(self._strains[-1] / self.span)

    @cached_property
    def _strains(self) -> Floats:
        """The strain that has built up at each row."""
        return np.append(0.0, np.cumsum(np.diff(self.time) * (self.rate[1:] + self.rate[:-1]) / 2))

    def _segment(self, nodes: Floats, value: Floats) -> tuple[np.ndarray, Floats]:
        """Find the row after which each value lies among `nodes`, and dγ̇/dt from there on."""
        k = np.clip(np.searchsorted(nodes, value, "right") - 1, 0, nodes.size - 2)
        return k, (self.rate[k + 1] - self.rate[k]) / (self.time[k + 1] - self.time[k])

    def strain(self, elapsed: ArrayLike) -> Floats:
        """Compute the strain ∫γ̇ dt that builds up from the start of the table.

        A table that does not repeat is continued before its start and after its end at its first
        and last rates.

        Parameters
        ----------
        elapsed : array_like
            The time since the first row, in s.

        Returns
        -------
        ndarray
            The strain, dimensionless.
        """
        elapsed = np.asarray(elapsed, dtype=float)
        if self.periodic:
            periods, rest = np.divmod(elapsed, self.span)
            beyond = periods * self._strains[-1]
        else:
            rest = np.clip(elapsed, 0, self.span)
            beyond = (elapsed - rest) * np.where(elapsed < 0, self.rate[0], self.rate[-1])
        nodes = self.time - self.time[0]
        k, slope = self._segment(nodes, rest)
        dt = rest - nodes[k]
        return beyond + self._strains[k] + dt * (self.rate[k] + slope * dt / 2)

    def elapsed(self, strain: ArrayLike) -> Floats:
        """Compute the time in which a strain builds up, if all shear rates are positive.

        This is the inverse of `strain`, also beyond the ends of the table.

        Parameters
        ----------
        strain : array_like
            The strain ∫γ̇ dt, dimensionless.

        Returns
        -------
        ndarray
            The time since the first row, in s.
        """
        strain = np.asarray(strain, dtype=float)
        total = self._strains[-1]
        if self.periodic:
            periods, rest = np.divmod(strain, total)
            beyond = periods * self.span
        else:
            rest = np.clip(strain, 0, total)
            beyond = (strain - rest) / np.where(strain < 0, self.rate[0], self.rate[-1])
        k, slope = self._segment(self._strains, rest)
        gain = rest - self._strains[k]
        rate = self.rate[k]
        # The root of gain = rate·dt + slope·dt²/2, in the form that holds at slope = 0 too.
        dt = 2 * gain / (rate + np.sqrt(np.maximum(rate**2 + 2 * slope * gain, 0)))
        return beyond + self.time[k] - self.time[0] + dt


def reverse_strain(table: ShearTable) -> float:
    """Return the most strain that the flow of a table takes back, against its main direction."""
    nodes = table.time - table.time[0]
    before, after = table.rate[:-1], table.rate[1:]
    # The strain has its extremes at the rows, and where the rate passes through 0 between two.
    share = before / np.where(before * after < 0, before - after, np.inf)
    strain = table.strain(np.sort(np.append(nodes, nodes[:-1] + share * np.diff(nodes))))
    if table.periodic:
        strain = np.append(strain, strain + strain[-1])
    strain *= np.copysign(1, table.mean)
    return float(np.max(np.maximum.accumulate(strain) - strain))
