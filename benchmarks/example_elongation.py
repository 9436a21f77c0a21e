"""Write the synthetic curve of the example "elongation": python -m benchmarks.example_elongation

It is the deformable model's own elongation index of a red cell, with normal noise.
"""

from pathlib import Path

import numpy as np

import sweeps
from capsule import PhysicalRun, mean_rates

CELL = {"a1": 4.3e-6, "a2": 1.21e-6, "a3": 4.3e-6, "stress_free_volume": 0.99, "eta_in": 0.01}
TRUTH = {"surface_shear_modulus": 1.2e-6, "strain_hardening": 2}
NOISE = 0.005


def text():
    """Return the content of the file."""
    stress = np.geomspace(0.3, 60, 15).round(2)
    rate = stress / 0.03
    flow = {"eta_out": 0.03, "shear_rate": rate, "transient": 100 / rate, "duration": 300 / rate}
    run = PhysicalRun(model="deformable", **CELL, **TRUTH, **flow, surface_viscosity=5e-8)
    index = mean_rates(run).elongation_index + NOISE * np.random.default_rng(0).normal(size=15)
    lines = ["# Synthetic data: the model's own values, with noise", "shear_stress (Pa),EI"]
    return "\n".join([*lines, *map("{:g},{:.3f}".format, stress, index), ""])


if __name__ == "__main__":
    Path(sweeps.example("elongation")).with_suffix(".csv").write_text(text(), "utf-8")
