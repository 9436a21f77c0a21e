"""Compute the reference tables in tests/capsule/data, by a method independent of the integrator.

    python -m benchmarks.reference_data [--write] [--rows N] [TABLE ...]

The parameters in each row are the input. The results are computed from the equations as the paper
writes them, with heyoka's Taylor method at machine precision. The script prints the largest
difference from the table, and with --write replaces the table's results. To add a case, append a
row of parameters with empty results; a peak also needs a first guess of its centre and width.
All tables together take about a minute.
"""

import argparse
from functools import cache
from math import isnan, pi
from pathlib import Path

import heyoka as hy
import numpy as np
import pandas as pd
from scipy.optimize import brentq

from capsule.geometry import shape_factors

DATA = Path(__file__).resolve().parent.parent / "tests" / "capsule" / "data"
START = (pi / 4, 0.0)  # θ and φ
PEAK_THRESHOLD = 0.999
LONG_TURNS = 40_000  # of Σ, over which a long-time rate is averaged
PLATEAU_SCAN = np.linspace(0.95, 1.02, 281)  # the values of ω̃ at which a plateau is sought


@cache
def _integrator(kind):
    """Build an integrator for "physical" units, or for scaled ones on the clock of that name."""
    theta, phi = hy.make_vars("theta", "phi")
    p = hy.par
    if kind == "physical":
        shear = p[0] + p[1] * hy.cos(2 * pi * p[2] * hy.time)
        phi_rate = p[3] * hy.sin(2 * phi) - p[4] * shear * hy.cos(2 * theta)
        theta_rate = shear / 2 * (p[5] * hy.cos(2 * theta) - 1) - p[6] * phi_rate
    else:
        cos_alpha, sin_alpha, lam, chi_inv, chi_inv1, omega, phase0 = (p[k] for k in range(7))
        clock = -pi / 2 + lam * hy.time if kind == "time" else -(phi + theta + pi / 4)
        elastic = chi_inv + chi_inv1 * hy.cos(2 * (omega * clock + phase0))
        phi_rate = -(elastic * hy.sin(2 * phi) + hy.cos(2 * theta))
        theta_rate = -cos_alpha * phi_rate - lam * (1 - sin_alpha * hy.cos(2 * theta))
    return hy.taylor_adaptive([(theta, theta_rate), (phi, phi_rate)], list(START))


def _angles(kind, parameters, times):
    """Return θ and φ at increasing times from 0, with a row for each time."""
    integrator = _integrator(kind)
    integrator.pars[:] = parameters
    integrator.state[:] = START
    integrator.time = 0.0
    return integrator.propagate_grid(np.asarray(times, float))[-1]


def _scaled_angles(row, sigmas):
    alpha = 0 if row.get("model") == "quasi_spherical" else row["alpha"]
    forcing = [row["chi_inv"], row["chi_inv1"], row["omega"], row.get("phase0", 0)]
    parameters = [np.cos(alpha), np.sin(alpha), row["lam"], *forcing]
    return _angles(row.get("clock", "time"), parameters, np.divide(sigmas, row["lam"]))


def _physical_angles(row, times):
    a1, a2, a3 = row["a1"], row["a2"], row["a3"]
    f1, f2, f3 = map(float, shape_factors(a1, a2, a3))
    resistance = f2 - f1 * row["eta_in"] / row["eta_out"]
    elastic = row["elastic_energy"] / (4 / 3 * pi * a1 * a2 * a3 * row["eta_out"])
    flow = [row["shear_rate"], row["shear_amplitude"], row["frequency"]]
    shape = np.array([a1**2 - a2**2, 2 * a1 * a2]) / (a1**2 + a2**2)
    return _angles("physical", [*flow, elastic / resistance, f3 / resistance, *shape], times)


def scaled(row):
    """Return the tumbling rate of a finite run in scaled variables."""
    sigmas = np.unique([0, row.get("sigma_transient", 0), row["sigma_final"]])
    theta, phi = np.diff(_scaled_angles(row, sigmas), axis=0)[-1]
    return {"tumbling_rate": theta / (theta + phi)}


def physical(row):
    """Return the mean rates of both angles in a finite run in SI units."""
    theta, phi = (_physical_angles(row, [0, row["duration"]])[-1] - START) / row["duration"]
    return {"mean_theta_rate": theta, "mean_phi_rate": phi}


def long_time(row):
    """Return the tumbling rate in infinite time, as a weighted Birkhoff average.

    With a weight that vanishes smoothly at both ends, the mean over a periodic or quasi-periodic
    orbit converges faster than any power of its length.
    """
    share = np.linspace(0, 1, 4 * LONG_TURNS + 1)
    middle = (share[1:] + share[:-1]) / 2
    weights = np.exp(-1 / (middle * (1 - middle)))
    theta, phi = weights @ np.diff(_scaled_angles(row, share * LONG_TURNS * pi), axis=0)
    return {"tumbling_rate": theta / (theta + phi)}


def _edges(excess, inside, outside):
    """Return the width and the centre of the interval around `inside` in which `excess` is > 0."""
    low, high = (brentq(excess, inside, end, xtol=1e-9 * abs(end - inside)) for end in outside)
    return {"peak_width": high - low, "peak_centre": (low + high) / 2}


def peaks(row):
    """Return the interval of ω̃ in which the tumbling rate is above the threshold."""
    lam = row["lam"]
    forcing = {"chi_inv": 1 + (row["rho0"] - 1) * lam / 2, "chi_inv1": row["rho1"] * lam / 2}

    def excess(omega):
        return scaled(row | forcing | {"omega": omega})["tumbling_rate"] - PEAK_THRESHOLD

    centre, width = row["peak_centre"], row["peak_width"]
    return _edges(excess, centre, (centre - width, centre + width))


def plateaus(row):
    """Return the interval of frequencies near the first resonance in which no turn is a swing."""

    def excess(frequency):
        """Return 1 if the membrane never goes round, which takes φ past ±π/2, and else −1."""
        times = np.linspace(0, row["duration"], 2000)
        phi = _physical_angles(row | {"frequency": frequency}, times)[:, 1]
        return 1 if np.abs(phi).max() < pi / 2 else -1

    frequencies = PLATEAU_SCAN * row["shear_rate"] / (2 * pi)
    inside = np.flatnonzero([excess(frequency) > 0 for frequency in frequencies])
    if not inside.size:
        return {"peak_width": np.nan, "peak_centre": np.nan}
    outside = frequencies[[inside[0] - 1, inside[-1] + 1]]
    return _edges(excess, frequencies[inside[inside.size // 2]], outside)


TABLES = {table.__name__: table for table in (scaled, physical, long_time, peaks, plateaus)}


def main():
    """Compute the tables named on the command line, or all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="TABLE", help=", ".join(TABLES))
    parser.add_argument("--write", action="store_true", help="replace the results in the tables")
    parser.add_argument("--rows", type=int, help="compute only so many rows, spread over the table")
    options = parser.parse_args()
    for name in options.names or TABLES:
        table = pd.read_csv(DATA / f"{name}.csv")
        count = min(options.rows or len(table), len(table))
        chosen = table.iloc[np.linspace(0, len(table) - 1, count).round().astype(int)]
        found = pd.DataFrame(map(TABLES[name], chosen.to_dict("records")), index=chosen.index)
        for column in found:
            # Peaks are compared relative to their width.
            scale = chosen.get("peak_width", 1)
            largest = ((found[column] - chosen[column]).abs() / scale).max()
            unlike = (found[column].map(isnan) != chosen[column].map(isnan)).sum()
            print(f"{name}, {column}: {count} rows differ by at most {largest:.1e}", end="")
            print(f"; {unlike} are empty on one side only" if unlike else "", flush=True)
        if options.write:
            table.loc[found.index, found.columns] = found
            table.to_csv(DATA / f"{name}.csv", index=False)


if __name__ == "__main__":
    main()
