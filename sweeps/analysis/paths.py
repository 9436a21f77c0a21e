"""The path of one run: its forcing, a sampling that follows the flips, and its section."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from capsule import PhysicalRun, ScaledRun, Trajectory
from capsule.motion.rates import replay
from capsule.runs import Run
from sweeps.errors import RunError

POINTS_A_CYCLE = 64
_MAX_STEP = 0.05  # radians between two points of a path
_REFINEMENTS = 2
_POINTS_A_CROSSING = 32


@dataclass(frozen=True, eq=False)
class Track:
    """A run of one cell. Times are τ in a scaled run, and seconds in a physical one."""

    run: Run
    observing: bool = False

    def _time(self, name: str) -> float:
        length = float(getattr(self.run, name))
        return length / float(self.run.lam) if isinstance(self.run, ScaledRun) else length

    @property
    def end(self) -> float:
        return self._time(self.run.SPAN[0])

    @property
    def transient(self) -> float:
        return self._time(self.run.SPAN[1])

    @property
    def on_tracer_clock(self) -> bool:
        return isinstance(self.run, ScaledRun) and self.run.clock == "tracer"

    @cached_property
    def period(self) -> float | None:
        """That of the forcing; on the tracer clock, roughly."""
        run = self.run
        if isinstance(run, ScaledRun):
            modulated = run.omega and run.forcing[1]
            return np.pi / float(run.omega * run.lam) if modulated else None
        assert isinstance(run, PhysicalRun)
        if run.table is not None:
            return run.table.span if run.table.periodic else None
        return 1 / float(run.frequency) if run.frequency and run.shear_amplitude else None

    @cached_property
    def turn(self) -> float:
        """The time in which the flow, whichever way it goes, turns a sphere by π."""
        if isinstance(self.run, ScaledRun):
            return np.pi / float(self.run.lam)
        time = np.linspace(0, self.period or self.end, 4096)
        rate = np.abs(self.forcing(Trajectory(time, time, time))).mean()
        return 2 * np.pi / rate if rate else self.end

    @property
    def cycle(self) -> float:
        """The shortest time in which something happens."""
        return min(self.turn, self.period or np.inf, self.end)

    def forcing(self, path: Trajectory) -> np.ndarray:
        """χ⁻¹ or the shear rate along a path."""
        run, time = self.run, path.time
        if isinstance(run, ScaledRun):
            clock = path.sigma if self.on_tracer_clock else run.lam * time - np.pi / 2
            return run.forcing[0] + run.forcing[1] * run.waveform(run.omega * clock + run.phase0)
        assert isinstance(run, PhysicalRun)
        if (table := run.table) is not None:
            elapsed = time % table.span if table.periodic else time
            return np.interp(table.time[0] + elapsed, table.time, table.rate)
        wave = run.waveform(np.pi * run.frequency * time + run.phase0)
        return run.shear_rate + run.shear_amplitude * wave

    def at(self, times: np.ndarray) -> Trajectory:
        try:
            return replay(self.run, times, observing=self.observing)
        except ArithmeticError as error:
            raise RunError(f"this cell has no orbit: {error}") from None

    def even_times(self, start: float, stop: float) -> np.ndarray:
        return np.linspace(
            start, stop, max(int(POINTS_A_CYCLE * (stop - start) / self.cycle), 1000) + 1
        )

    def path(self, start: float, stop: float) -> Trajectory:
        """The angles at times that lie closer together where the capsule moves fast."""
        times = self.even_times(start, stop)
        if (table := self.run.table) is not None:
            laps = np.arange(start // table.span, stop // table.span + 1)
            if laps.size * table.time.size < 20 * times.size:  # the corners of the shear rate
                knots = np.add.outer(laps * table.span, table.time - table.time[0])
                times = np.union1d(times, knots[(knots > start) & (knots < stop)])
        found = self.at(times)
        for _ in range(_REFINEMENTS):
            steps = np.abs(np.diff([found.theta, found.phi])).max(axis=0)
            if steps.max() <= _MAX_STEP:
                break
            marks = np.append(0, np.cumsum(np.clip(np.ceil(steps / _MAX_STEP), 1, 64)))
            found = self.at(np.unique(np.interp(np.arange(marks[-1] + 1), marks, found.time)))
        return found

    def section(self, start: float, stop: float) -> Trajectory:
        """The state at each whole period of the forcing since the start of the run.

        A flow without a period is cut where Σ has advanced by a further multiple of π.
        """
        if self.period is not None and not self.on_tracer_clock:
            first, last = np.ceil(start / self.period - 1e-9), stop / self.period + 1e-9
            times = np.clip(np.arange(first, np.floor(last) + 1) * self.period, 0, self.end)
            return self.at(times) if times.size else Trajectory(times, times, times)
        assert self.period is None or isinstance(self.run, ScaledRun)
        spacing = np.pi / float(self.run.omega) if self.period else np.pi  # type: ignore[attr-defined]
        origin = -float(self.run.theta0 + self.run.phi0 + np.pi / 4)
        coarse = self.at(self.even_times(start, stop)[:: POINTS_A_CYCLE // 16])
        sign = np.sign(coarse.sigma[-1] - coarse.sigma[0]) or 1
        # Σ of an elongated capsule can fall back for a while. The first passage counts.
        reached = np.maximum.accumulate(sign * (coarse.sigma - origin) / spacing)
        levels = np.arange(np.ceil(reached[0] - 1e-9), np.ceil(reached[-1]))
        if not levels.size:
            return Trajectory(levels, levels, levels)
        after = np.maximum(np.searchsorted(reached, levels), 1)
        low, high, rows = coarse.time[after - 1], coarse.time[after], np.arange(levels.size)
        for _ in range(2):
            grid = np.linspace(low, high, _POINTS_A_CROSSING, axis=1)
            times, back = np.unique(grid, return_inverse=True)
            passed = (
                sign * (self.at(times).sigma[back.reshape(grid.shape)] - origin) / spacing
                - levels[:, None]
            )
            after = np.clip((passed >= 0).argmax(axis=1), 1, None)
            low, high = grid[rows, after - 1], grid[rows, after]
        before, beyond = passed[rows, after - 1], passed[rows, after]
        share = np.clip(before / np.minimum(before - beyond, -1e-300), 0, 1)
        return self.at(low + share * (high - low))
