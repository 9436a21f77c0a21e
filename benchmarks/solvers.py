"""This integrator and its peers, behind one interface.

A solver's `settings(run)` lists its variants, each a ladder of tolerances from loose to tight.
`build(run, **setting)` returns a function from a run like that one to its tumbling rates.
"""

import math
import os
from contextlib import contextmanager
from itertools import product

import numpy as np

from capsule import mean_rates

START = (np.pi / 4, 0.0)
# The angles grow without bound, so only an absolute tolerance means anything.
NO_RTOL = 3e-14  # LSODA refuses less


def ladder(loosest, tightest, **variant):
    exponents = np.arange(math.log10(loosest), math.log10(tightest) - 0.1, -0.5)
    return [{"tol": float(f"{10**exponent:.0e}"), **variant} for exponent in exponents]


def columns(run):
    """The parameters of `field`, a column a cell, and the time at which each cell ends."""
    rows = (np.cos(run.alpha), np.sin(run.alpha), run.lam, *run.forcing)
    rows += (2 * run.omega * run.lam, -np.pi * run.omega)
    return np.array(np.broadcast_arrays(*rows)), run.sigma_final / run.lam


def equations(sin, cos, forced):
    """The full model on the time clock, in the functions of any library."""

    def field(t, theta, phi, p):
        elastic = p[3] + p[4] * cos(p[5] * t + p[6]) if forced else p[3]
        cos_theta = cos(2.0 * theta)
        phi_rate = -elastic * sin(2.0 * phi) - cos_theta
        return p[2] * (p[1] * cos_theta - 1.0) - p[0] * phi_rate, phi_rate

    return field


def rate(theta, phi):
    return (theta - START[0]) / (theta + phi - sum(START))


class Ours:
    name = "capsule-sweeps"

    def settings(self, run):
        return [[{"tol": run.tolerance}]]

    def build(self, run, tol):
        return lambda run: mean_rates(run.replace(tolerance=tol)).tumbling_rate


class Heyoka:
    """Batch mode. Its tolerance turns relative as the angles grow, unless they are wrapped."""

    name = "heyoka"

    def settings(self, run):
        import heyoka

        native = heyoka.recommended_simd_size()
        variants = product((native, 2 * native), (1, 6, 50))
        return [ladder(1e-4, 1e-12, lanes=lanes, wraps=wraps) for lanes, wraps in variants]

    def build(self, run, tol, lanes=4, wraps=1, fast_math=True):
        import heyoka as hy

        angles = hy.make_vars("theta", "phi")
        field = equations(hy.sin, hy.cos, run.omega.any())(hy.time, *angles, hy.par)
        system = list(zip(angles, field, strict=True))
        batch = hy.taylor_adaptive_batch(system, np.zeros((2, lanes)), tol=tol, fast_math=fast_math)

        def solve(run):
            parameters, ends = columns(run)
            # A batch lasts as long as its dearest cell, so cells of like cost go together.
            order, final = np.lexsort((run.omega, ends)), np.empty((2, ends.size))
            state = batch.state
            for first in range(0, ends.size, lanes):
                cells = np.resize(order[first : first + lanes], lanes)
                batch.pars[:] = parameters[: len(batch.pars), cells]
                state[:], wound = np.transpose([START]), 0.0
                batch.set_time(0.0)
                for leg in range(1, wraps + 1):
                    batch.propagate_until(ends[cells] * (leg / wraps))
                    whole = np.pi * np.rint(state / np.pi)
                    state -= whole
                    wound += whole
                final[:, cells] = state + wound
            return rate(*final)

        return solve


class Diffrax:
    name = "diffrax"

    def settings(self, run):
        # The implicit Kvaerno5 can only pay where the problem is stiff.
        stiff = ["Kvaerno5"] if run.lam.max() < 1e-3 else []
        return [ladder(1e-4, 1e-11, method=method) for method in ("Tsit5", "Dopri8", *stiff)]

    def build(self, run, tol, method):
        import diffrax
        import jax
        import jax.numpy as jnp

        jax.config.update("jax_enable_x64", True)
        field = equations(jnp.sin, jnp.cos, run.omega.any())
        term = diffrax.ODETerm(lambda t, y, p: field(t, *y, p))
        control = diffrax.PIDController(rtol=NO_RTOL, atol=tol)

        @jax.jit
        @jax.vmap
        def final(p, end):
            problem = (term, getattr(diffrax, method)(), 0.0, end, None, START, p)
            options = {"stepsize_controller": control, "max_steps": None, "throw": False}
            return diffrax.diffeqsolve(*problem, **options).ys

        def solve(run):
            parameters, ends = columns(run)
            return rate(*np.array(final(parameters.T, ends))[..., 0])

        return solve


class Odeint:
    name = "odeint"

    def settings(self, run):
        return [ladder(1e-5, 1e-12)]

    def build(self, run, tol):
        from numba import njit
        from scipy.integrate import odeint

        field = njit(equations(math.sin, math.cos, run.omega.any()))
        slopes = njit(lambda y, t, p: field(t, y[0], y[1], p))
        options = {"rtol": NO_RTOL, "atol": tol, "mxstep": 10**9}

        def solve(run):
            parameters, ends = columns(run)
            cells = zip(parameters.T.copy(), ends, strict=True)
            final = [odeint(slopes, START, [0, end], (p,), **options)[-1] for p, end in cells]
            return rate(*np.transpose(final))

        return solve


@contextmanager
def muted():
    """Drop what compiled code prints. The Fortran DOP853 reports stiffness thousands of times."""
    kept, null = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    os.dup2(null, 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)
        os.close(null)


class Numbalsoda:
    name = "numbalsoda"

    def settings(self, run):
        return [ladder(1e-5, 1e-12, method=method) for method in ("lsoda", "dop853")]

    def build(self, run, tol, method):
        os.environ["GFORTRAN_UNBUFFERED_PRECONNECTED"] = "y"
        import numbalsoda
        from numba import cfunc, njit

        field = njit(equations(math.sin, math.cos, run.omega.any()))

        @cfunc(numbalsoda.lsoda_sig)
        def slopes(t, y, out, p):
            out[0], out[1] = field(t, y[0], y[1], p)

        def final(p, end):
            problem = (slopes.address, np.array(START), np.array([0, end]), p)
            path, ok = getattr(numbalsoda, method)(*problem, NO_RTOL, tol, 10**9)
            return path[-1] if ok else (np.nan, np.nan)

        @muted()
        def solve(run):
            parameters, ends = columns(run)
            return rate(*np.transpose(list(map(final, parameters.T.copy(), ends))))

        return solve


def reference(run):
    """The tumbling rates by a Taylor method at machine precision."""
    return Heyoka().build(run, tol=np.finfo(float).eps, lanes=8, wraps=50, fast_math=False)(run)
