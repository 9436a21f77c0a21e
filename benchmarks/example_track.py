"""Write the synthetic track of the example "track": python -m benchmarks.example_track

It is the model's own motion of a red cell, filmed at 25 frames a second, with normal noise. One
frame in twenty is lost at random, and so are two whole seconds, as if the cell had left the focus.
"""

from pathlib import Path

import numpy as np

import sweeps
from benchmarks.experiments import RED_CELL, track_values

TRUTH = RED_CELL | {"shear_rate": 5, "theta0": np.radians(20), "phi0": np.radians(50)}
NOISE = 1.5  # degrees


def text():
    """Return the content of the file."""
    random = np.random.default_rng(0)
    times = np.arange(750) / 25
    angles = np.degrees(track_values(TRUTH, times)) + NOISE * random.normal(size=times.size)
    lost = (random.random(times.size) < 0.05) | ((times >= 17) & (times < 19))
    lines = ["# Synthetic data: the model's own motion, with noise", "time (s),theta (deg)"]
    for time, angle, is_lost in zip(times, angles, lost, strict=True):
        lines.append(f"{time:.2f}," if is_lost else f"{time:.2f},{angle:.1f}")
    return "\n".join([*lines, ""])


if __name__ == "__main__":
    Path(sweeps.example("track")).with_suffix(".csv").write_text(text(), "utf-8")
