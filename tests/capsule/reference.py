"""Reference solutions for the tests: the equations as the paper writes them, solved by SciPy.

Nothing here uses the integrator under test. `rows` reads the tables of reference values in data/.
"""

from itertools import pairwise
from math import cos, pi, sin
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import odeint

from capsule import geometry

START = (pi / 4, 0.0)
FIG8 = {"alpha": 0.001 * pi, "lam": 0.01, "rho0": -1, "rho1": 2, "sigma_final": 500 * pi}
CELL = {"a1": 4e-6, "a2": 3e-6, "a3": 3.5e-6, "eta_in": 0.01, "eta_out": 0.02}
RED_CELL = {"a1": 4e-6, "a2": 1.5e-6, "a3": 4e-6, "eta_in": 0.01, "eta_out": 0.034}
RED_CELL |= {"membrane_viscosity": 0.7, "shear_modulus": 1.6, "membrane_thickness": 50e-9}


def rows(name):
    """The rows of a table in data/, each as a dict."""
    path = Path(__file__).parent / "data" / f"{name}.csv"
    return pd.read_csv(path).to_dict("records")


def solve(field, times, start=START, atol=1e-12, **options):
    """θ and φ at the given times, with a row for each time."""
    return odeint(field, start, times, rtol=3e-14, atol=atol, mxstep=10**8, **options)


def scaled_field(
    alpha, lam, chi_inv, chi_inv1=0, omega=0, phase0=0, clock="time", wave=lambda x: cos(2 * x)
):
    """The right-hand side of the full model in scaled variables, for `solve`."""

    def field(y, tau):
        theta, phi = y.tolist()
        s = -pi / 2 + lam * tau if clock == "time" else -(phi + theta + pi / 4)
        elastic = chi_inv + chi_inv1 * wave(omega * s + phase0)
        phi_rate = -(elastic * sin(2 * phi) + cos(2 * theta))
        return -cos(alpha) * phi_rate - lam * (1 - sin(alpha) * cos(2 * theta)), phi_rate

    return field


def scaled_rate(*, sigma_final, sigma_transient=0, start=START, atol=1e-12, **model):
    """The tumbling rate of a finite run of `scaled_field`."""
    times = np.array([0, sigma_transient, sigma_final]) / model["lam"]
    _, first, last = solve(scaled_field(**model), times, start, atol)
    return (last - first)[0] / (last - first).sum()


def physical_field(shear, *, a1, a2, a3, eta_in, eta_out, elastic_energy):
    """Skotheim and Secomb's equations in seconds, for a shear rate that is a function of time."""
    f1, f2, f3 = map(float, geometry.shape_factors(a1, a2, a3))
    volume, resistance = 4 / 3 * pi * a1 * a2 * a3, f2 - f1 * eta_in / eta_out

    def field(y, t):
        theta, phi = y.tolist()
        torque = elastic_energy / (volume * eta_out) * sin(2 * phi) - f3 * shear(t) * cos(2 * theta)
        phi_rate = torque / resistance
        jeffery = shear(t) / 2 * ((a1**2 - a2**2) / (a1**2 + a2**2) * cos(2 * theta) - 1)
        return jeffery - 2 * a1 * a2 / (a1**2 + a2**2) * phi_rate, phi_rate

    return field


def through_knots(field, knots):
    """The final angles, with the solver restarted at each kink of the forcing."""
    state = START
    for span in pairwise(knots):
        state = solve(field, span, state)[-1]
    return state
