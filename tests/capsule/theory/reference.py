"""SciPy solutions of the equations that the theory approximates."""

from math import cos, pi, sin

import numpy as np
from scipy.integrate import odeint


def quasi_spherical(sigma, lam, rho):
    """Δ at increasing `sigma` for a slope ρ(Σ), from Δ = 0 at Σ = −π/2."""

    def slope(delta, s):
        return 4 / lam * sin(s) * sin(delta[0]) + 1 + (rho(s) - 1) * cos(s - delta[0])

    # The cap on the step keeps a stiff method from striding over a junction.
    options = {"rtol": 1e-12, "atol": 1e-10, "hmax": lam**0.5 / 4, "mxstep": 10**6}
    return odeint(slope, [0.0], np.append(-pi / 2, sigma), **options)[1:, 0]


def integrated_rate(junctions, lam, rho):
    """The tumbling rate over a run that passes so many junctions."""
    (delta,) = quasi_spherical((junctions - 0.5) * pi, lam, rho)
    return (1 + round(delta / pi) / junctions) / 2


def harmonic(rho0, rho1, omega, phase0=0.0):
    """The harmonic slope ρ(Σ)."""
    return lambda s: rho0 + rho1 * np.cos(2 * (omega * s + phase0))
