"""The shape of a periodic modulation of the flow, written as a Fourier series."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from capsule._types import Floats

# Amplitude and phase of harmonic j in each ideal wave of unit height.
_PRESETS: dict[str, Callable[[int], tuple[float, float]]] = {
    "cosine": lambda j: (float(j == 1), 0.0),
    "square": lambda j: (4 / math.pi * (-1) ** (j // 2) / j if j % 2 else 0.0, 0.0),
    "triangle": lambda j: (8 / (math.pi * j) ** 2 if j % 2 else 0.0, 0.0),
    "sawtooth": lambda j: (-2 / math.pi * (-1) ** j / j, -math.pi / 4),
}


@dataclass(frozen=True)
class Waveform:
    """A periodic function with the period π and a mean of zero.

    It is b(x) = Σⱼ amplitudes[j−1] cos 2(jx + phases[j−1]), summed over the harmonics j = 1, 2, ….
    A run evaluates it at the phase x of its modulation. Call it to do the same.

    Parameters
    ----------
    amplitudes : sequence of float
        The amplitude of each harmonic, starting with the first.
    phases : sequence of float
        The phase of each harmonic, in radians.
    """

    amplitudes: tuple[float, ...]
    phases: tuple[float, ...]

    def __post_init__(self) -> None:
        for name in ("amplitudes", "phases"):
            values = np.asarray(getattr(self, name), dtype=float)
            if values.ndim != 1 or not np.isfinite(values).all():
                raise ValueError(f"{name} must be a list of finite numbers, one for each harmonic")
            # Lists and arrays are accepted, but only tuples can be hashed.
            object.__setattr__(self, name, tuple(values.tolist()))
        if len(self.amplitudes) != len(self.phases):
            raise ValueError(
                f"amplitudes and phases must have the same length, "
                f"not {len(self.amplitudes)} and {len(self.phases)}"
            )
        if not any(self.amplitudes):
            raise ValueError("a waveform needs at least one amplitude that is not zero")

    @classmethod
    def preset(cls, name: str, terms: int = 15) -> Self:
        """Make the Fourier series of a standard wave of unit height.

        The series is not rescaled, so it overshoots next to a jump.

        Parameters
        ----------
        name : {"cosine", "square", "triangle", "sawtooth"}
            The wave. The first three peak at x = 0, where the sawtooth rises through zero.
        terms : int, default 15
            The highest harmonic to keep.

        Returns
        -------
        Waveform
            The series, without trailing harmonics of zero amplitude.
        """
        if name not in _PRESETS:
            raise ValueError(f"unknown waveform {name!r}; choose from {', '.join(_PRESETS)}")
        if terms < 1:
            raise ValueError(f"terms must be at least 1, not {terms}")
        series = [_PRESETS[name](j) for j in range(1, terms + 1)]
        while series[-1][0] == 0:
            series.pop()
        return cls(*zip(*series, strict=True))

    def harmonics(self) -> Iterator[tuple[int, float, float]]:
        """Iterate over the harmonics that are present, the lowest first.

        Yields
        ------
        tuple of (int, float, float)
            The order j, the amplitude and the phase.
        """
        for j, (amplitude, phase) in enumerate(zip(self.amplitudes, self.phases, strict=True), 1):
            if amplitude:
                yield j, amplitude, phase

    def __call__(self, x: ArrayLike) -> Floats:
        """Evaluate the waveform at the phases `x`, in radians."""
        x = np.asarray(x, dtype=float)
        terms = (a * np.cos(2 * (j * x + phase)) for j, a, phase in self.harmonics())
        return sum(terms, np.zeros_like(x))


HARMONIC = Waveform((1.0,), (0.0,))
