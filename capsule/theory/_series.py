"""A Fourier series that may differ from cell to cell, as a junction smooths it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from capsule._types import Floats
from capsule.waveform import Waveform

_NEGLIGIBLE = 40.0  # e-foldings of damping, beside the lowest harmonic


@dataclass(frozen=True, eq=False)
class Series:
    """Σⱼ cosines[j − 1] cos 2jx + sines[j − 1] sin 2jx. The axes after the first are the cells'."""

    cosines: Floats
    sines: Floats
    lowest: int = 1  # the order of the harmonic that the junction damps least

    @classmethod
    def of(cls, wave: "Waveform | Series") -> "Series":
        if isinstance(wave, Series):
            return wave
        terms = np.multiply(wave.amplitudes, np.exp(2j * np.array(wave.phases)))
        return cls(terms.real, -terms.imag, next(wave.harmonics())[0])

    def take(self, index: Any) -> Self:
        """That of some cells, unless all have the same."""
        if self.cosines.ndim == 1:
            return self
        return replace(self, cosines=self.cosines[:, index], sines=self.sines[:, index])

    def damped(self, decay: Floats) -> Self:
        """Harmonic j times exp(−decay·(j² − j₀²)). The lowest, j₀, stays, lest all underflow."""
        excess = np.maximum(np.arange(1, len(self.cosines) + 1) ** 2 - self.lowest**2, 0)
        least = np.min(decay, initial=_NEGLIGIBLE, where=decay >= 0)
        kept = np.count_nonzero(excess * least <= _NEGLIGIBLE)
        exponent = decay[..., None] * excess[:kept]
        factor = np.where(exponent > _NEGLIGIBLE, 0.0, np.exp(-exponent))
        cosines, sines = (
            np.moveaxis(np.moveaxis(terms[:kept], 0, -1) * factor, -1, 0)
            for terms in (self.cosines, self.sines)
        )
        return replace(self, cosines=cosines, sines=sines)

    def bound(self, order: int = 0) -> Floats:
        """On the size of a derivative by x, or of the series itself."""
        sizes = enumerate(np.hypot(self.cosines, self.sines), 1)
        return sum((size * (2 * j) ** order for j, size in sizes), np.zeros(()))

    def __call__(self, x: Floats) -> Floats:
        cosine = np.cos(2 * x)
        first, second = _clenshaw(self.cosines, 2 * cosine)
        total = first * cosine - second
        if self.sines.any():
            total = total + _clenshaw(self.sines, 2 * cosine)[0] * np.sin(2 * x)
        return total


Wave = Waveform | Series


def _clenshaw(terms: Floats, twice_cosine: Floats) -> tuple[Any, Any]:
    """The last two values of Clenshaw's recurrence. Zeros at the top change no bit of them."""
    used = np.flatnonzero(terms.reshape(len(terms), -1).any(axis=1))
    first, second = (terms[used[-1]] if used.size else 0.0), 0.0
    for term in terms[: used[-1] if used.size else 0][::-1]:
        first, second = twice_cosine * first - second + term, first
    return first, second
