"""Rewrite the forcing of a run so that one period of it is its shortest period.

A periodic shear table may hold several identical cycles, and a waveform may have only harmonics
that are multiples of some number. The flow then repeats sooner than its description says, and the
period of an orbit would come out as a multiple of the true one.
"""

import math

import numpy as np

from capsule.history import ShearTable
from capsule.runs import PhysicalRun, Run
from capsule.waveform import Waveform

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
