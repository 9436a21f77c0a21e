"""A Fourier series of period π, whose coefficients may differ from one grid cell to the next.

Whether a capsule tumbles or swings depends on a Gaussian average of the forcing over a short part
of each turn (a junction; see docs/theory.md). That average damps each harmonic by a known factor,
so it is easiest to take on a Fourier series.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from capsule._types import Floats
from capsule.waveform import Waveform

# A harmonic that is damped by e⁻⁴⁰ more than the lowest one is below rounding error.
NEGLIGIBLE_DAMPING = 40.0


@dataclass(frozen=True, eq=False)
class FourierSeries:
    """The function Σⱼ cosines[j − 1] cos 2jx + sines[j − 1] sin 2jx.

    The first axis of the coefficients counts harmonics. Any further axes are those of the grid
    cells; without them, all cells share one series.
    """

    cosines: Floats
    sines: Floats | None  # None for an even function, which halves the work
    lowest: int = 1  # the order of the lowest harmonic that is present

    @classmethod
    def of(cls, wave: "Waveform | FourierSeries") -> "FourierSeries":
        """Convert a waveform to a series. A series is returned as it is."""
        if isinstance(wave, FourierSeries):
            return wave
        terms = np.multiply(wave.amplitudes, np.exp(2j * np.array(wave.phases)))
        sines = -terms.imag if terms.imag.any() else None
        return cls(terms.real, sines, next(wave.harmonics())[0])

    def _changed(self, change: Callable[[Floats], Floats]) -> Self:
        """Apply `change` to the coefficients of the cosines and to those of the sines."""
        sines = None if self.sines is None else change(self.sines)
        return replace(self, cosines=change(self.cosines), sines=sines)

    def take(self, index: Any) -> Self:
        """Select the series of the grid cells at `index`."""
        if self.cosines.ndim == 1:
            return self
        return self._changed(lambda terms: terms.take(index, axis=1))

    def damped(self, decay: Floats) -> Self:
        """Multiply harmonic j by exp(−decay·(j² − j₀²)), and drop those that become negligible.

        The damping is relative to that of the lowest harmonic j₀, so that the series as a whole
        never underflows.
        """
        excess = np.maximum(np.arange(1, len(self.cosines) + 1) ** 2 - self.lowest**2, 0)
        least_decay = np.min(decay, initial=NEGLIGIBLE_DAMPING, where=decay >= 0)
        kept = np.count_nonzero(excess * least_decay <= NEGLIGIBLE_DAMPING)
        exponent = decay[..., None] * excess[:kept]
        factor = np.where(exponent > NEGLIGIBLE_DAMPING, 0.0, np.exp(-exponent))

        def damp(terms: Floats) -> Floats:
            harmonics_last = np.moveaxis(terms[:kept], 0, -1) * factor
            return np.ascontiguousarray(np.moveaxis(harmonics_last, -1, 0))

        return self._changed(damp)

    def bound(self, order: int = 0) -> Floats:
        """Return an upper bound on the size of the series, or of its derivative of this order."""
        sizes = np.abs(self.cosines) if self.sines is None else np.hypot(self.cosines, self.sines)
        return sum((size * (2 * j) ** order for j, size in enumerate(sizes, 1)), np.zeros(()))

    def __call__(self, x: Floats) -> Floats:
        cosine = np.cos(2 * x)
        first, second = _clenshaw(self.cosines, 2 * cosine)
        total = first * cosine - second
        if self.sines is not None:
            total = total + _clenshaw(self.sines, 2 * cosine)[0] * np.sin(2 * x)
        return total


WaveformOrSeries = Waveform | FourierSeries


def _clenshaw(terms: Floats, twice_cosine: Floats) -> tuple[Any, Any]:
    """Return the last two values of Clenshaw's recurrence, which sums a Fourier series.

    Zero coefficients at the top change no bit of the result. So a grid cell's value does not
    depend on how many harmonics the other cells need.
    """
    first, second = terms[-1], 0.0
    for term in terms[-2::-1]:
        first, second = twice_cosine * first - second + term, first
    return first, second
