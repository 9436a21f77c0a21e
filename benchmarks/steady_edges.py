"""Fit the constants of `capsule.theory.steady.steady_edges`: python -m benchmarks.steady_edges

The edges of the intermittent band in steady shear are found by integration on a grid of shapes and
viscosities. The constants that minimise the relative errors are printed beside those in use, which
are rounded.
"""

import argparse
from unittest import mock

import numpy as np
from scipy.optimize import minimize

from capsule import ScaledRun, find_boundaries
from capsule.keller_skalak import critical_lam
from capsule.theory import steady

CONSTANTS = ("_SWINGING_BULGE", "_TUMBLING_DECAY", "_BAND_OPENS")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=12, help="of alpha, and of lam")
    points = parser.parse_args().points
    alpha, share = np.meshgrid(np.linspace(0.02, 1.15, points), np.geomspace(0.05, 4, points))
    lam = share * critical_lam(alpha)
    length = {"sigma_final": 300 * np.pi, "sigma_transient": 60 * np.pi}
    run = ScaledRun(alpha=alpha, lam=lam, chi_inv=1, **length)
    found = find_boundaries(run, along="chi_inv", start=0, stop=1.3, resolution=1e-3)
    integrated = np.array([found.swinging_boundary, found.tumbling_boundary])

    def errors(values):
        with mock.patch.multiple(steady, **dict(zip(CONSTANTS, values, strict=True))):
            relative = np.array(steady.steady_edges(alpha=alpha, lam=lam)) / integrated - 1
        return np.abs(relative[np.isfinite(relative)])

    in_use = [getattr(steady, name) for name in CONSTANTS]
    fitted = minimize(lambda values: np.mean(errors(values) ** 2), in_use, method="Nelder-Mead").x
    for title, values in (("In use", in_use), ("Fitted", fitted)):
        listed = ", ".join(f"{n} = {v:.3g}" for n, v in zip(CONSTANTS, values, strict=True))
        error = errors(values)
        print(f"{title}: {listed}; median error {np.median(error):.1%}, largest {error.max():.1%}")


if __name__ == "__main__":
    main()
