"""This integrator and the other solvers that it is compared with, its peers, behind one interface.

A solver's `settings(run)` lists its variants. Each is a list of settings, whose tolerances go from
loose to tight. `build(run, **setting)` returns a function that takes a run like that one and
returns the changes of θ and φ after the transient as two rows. Of the peers, only heyoka is given
runs with a transient.
"""

import math
import os
from contextlib import contextmanager
from itertools import product

import numpy as np

from capsule import mean_rates, observe
from capsule.motion.summary import has_tumbling_rate

START = (np.pi / 4, 0.0)
# The angles grow without bound, so only an absolute tolerance means anything.
NO_RTOL = 3e-14  # LSODA refuses less


def ladder(loosest, tightest, **variant):
    """Return the settings of a variant, with tolerances half a decade apart."""
    exponents = np.arange(math.log10(loosest), math.log10(tightest) - 0.1, -0.5)
    return [{"tol": float(f"{10**exponent:.0e}"), **variant} for exponent in exponents]


def columns(run):
    """Return the parameters of `equations`, with a column per cell, and the two end times."""
    c = run.cells()
    rows = (np.cos(c["alpha"]), np.sin(c["alpha"]), c["lam"], c["elastic"], c["shear"])
    rows += (c["elastic1"] + c["shear1"], 2 * c["phase_rate"], 2 * c["phase"])
    return np.array(rows), np.array([c["transient"], c["duration"]])


def equations(sin, cos, run):
    """Return the right-hand side of the full model on the time clock, for any library's sine."""
    cells = run.cells()
    elastic_varies, shear_varies = (bool(cells[name].any()) for name in ("elastic1", "shear1"))
    unit_shear = bool((cells["shear"] == 1).all()) and not shear_varies

    def field(t, theta, phi, p):
        elastic = p[3] + p[5] * cos(p[6] * t + p[7]) if elastic_varies else p[3]
        shear = p[4] + p[5] * cos(p[6] * t + p[7]) if shear_varies else p[4]
        drag = cos(2.0 * theta) if unit_shear else shear * cos(2.0 * theta)
        phi_rate = -elastic * sin(2.0 * phi) - drag
        return p[2] * (p[1] * drag - (1.0 if unit_shear else shear)) - p[0] * phi_rate, phi_rate

    return field


def changes(run, motion):
    """Return the changes of θ and φ that the mean rates of a `Motion` stand for."""
    window = np.diff(columns(run)[1], axis=0)
    return np.array([motion.mean_theta_rate, motion.mean_phi_rate]) * window


def errors(run, found, truth):
    """Return the error of the tumbling rate or, without one, of the angles over the rotation."""
    cells = run.cells()
    with np.errstate(all="ignore"):
        of_rate = np.abs(found[0] / found.sum(0) - truth[0] / truth.sum(0))
    of_angles = np.abs(found - truth).max(0) / cells["gross_rotation"]
    has_rate = has_tumbling_rate(cells, {"theta_change": truth[0], "phi_change": truth[1]})
    return np.where(has_rate, of_rate, of_angles)


class Ours:
    """This integrator as a user calls it, with its error estimate and all further passes."""

    name = "capsule-sweeps"

    def __init__(self, observing=False):
        self.integrate = observe if observing else mean_rates

    def settings(self, run):
        """Return the settings to try, for each variant."""
        return [[{"tol": run.tolerance}]]

    def build(self, run, tol):
        """Return the function that solves runs like this one."""
        return lambda run: changes(run, self.integrate(run.replace(tolerance=tol)))


class Heyoka:
    """heyoka's Taylor method in batch mode, which integrates several `lanes` at once.

    Its tolerance becomes relative as the angles grow, so they are reduced to one turn at the end
    of each of `wraps` equal parts of the run.
    """

    name = "heyoka"

    def settings(self, run):
        """Return the settings to try, for each variant."""
        import heyoka

        native = heyoka.recommended_simd_size()
        variants = product((native, 2 * native), (1, 6, 50))
        return [ladder(1e-4, 1e-12, lanes=lanes, wraps=wraps) for lanes, wraps in variants]

    def build(self, run, tol, lanes=4, wraps=1, fast_math=True):
        """Return the function that solves runs like this one."""
        import heyoka as hy

        angles = hy.make_vars("theta", "phi")
        field = equations(hy.sin, hy.cos, run)(hy.time, *angles, hy.par)
        system = list(zip(angles, field, strict=True))
        batch = hy.taylor_adaptive_batch(system, np.zeros((2, lanes)), tol=tol, fast_math=fast_math)

        def solve(run):
            parameters, (starts, ends) = columns(run)
            # A batch lasts as long as its dearest cell, so cells of like cost go together.
            speed = np.abs(parameters[3:6]).sum(0) * (1 + parameters[2]) + parameters[6] / 4
            order, final = np.argsort(ends * speed), np.empty((2, ends.size))
            state = batch.state
            for first in range(0, ends.size, lanes):
                cells = np.resize(order[first : first + lanes], lanes)
                batch.pars[:] = parameters[: len(batch.pars), cells]
                state[:] = np.transpose([START])
                batch.set_time(0.0)
                if starts.any():
                    batch.propagate_until(starts[cells])
                wound, window = -state, ends[cells] - starts[cells]
                for part in range(1, wraps + 1):
                    batch.propagate_until(starts[cells] + window * (part / wraps))
                    whole = np.pi * np.rint(state / np.pi)
                    state -= whole
                    wound += whole
                final[:, cells] = state + wound
            return final

        return solve


class Diffrax:
    """diffrax's Runge-Kutta methods, compiled by JAX and mapped over the cells."""

    name = package = "diffrax"

    def settings(self, run):
        """Return the settings to try, for each variant."""
        # The implicit Kvaerno5 can only pay where the problem is stiff.
        stiff = ["Kvaerno5"] if run.lam.max() < 1e-3 else []
        return [ladder(1e-4, 1e-11, method=method) for method in ("Tsit5", "Dopri8", *stiff)]

    def __init__(self):
        self._compiled = {}  # the tolerance is an argument, so all settings share the code

    def build(self, run, tol, method):
        """Return the function that solves runs like this one."""
        import diffrax
        import jax
        import jax.numpy as jnp

        jax.config.update("jax_enable_x64", True)
        field = equations(jnp.sin, jnp.cos, run)
        term = diffrax.ODETerm(lambda t, y, p: field(t, *y, p))

        def integrate(p, end, tol):
            control = diffrax.PIDController(rtol=NO_RTOL, atol=tol)
            problem = (term, getattr(diffrax, method)(), 0.0, end, None, START, p)
            options = {"stepsize_controller": control, "max_steps": None, "throw": False}
            return diffrax.diffeqsolve(*problem, **options).ys

        final = self._compiled.setdefault((run, method), jax.jit(jax.vmap(integrate, (0, 0, None))))

        def solve(run):
            parameters, (_, ends) = columns(run)
            return (np.array(final(parameters.T, ends, tol))[..., 0].T - START).T

        return solve


class Odeint:
    """SciPy's LSODA, with a right-hand side that numba has compiled."""

    name, package = "odeint", "scipy"

    def settings(self, run):
        """Return the settings to try, for each variant."""
        return [ladder(1e-5, 1e-12)]

    def build(self, run, tol):
        """Return the function that solves runs like this one."""
        from numba import njit
        from scipy.integrate import odeint

        field = njit(equations(math.sin, math.cos, run))
        slopes = njit(lambda y, t, p: field(t, y[0], y[1], p))
        options = {"rtol": NO_RTOL, "atol": tol, "mxstep": 10**9}

        def solve(run):
            parameters, (_, ends) = columns(run)
            cells = zip(parameters.T.copy(), ends, strict=True)
            final = [odeint(slopes, START, [0, end], (p,), **options)[-1] for p, end in cells]
            return np.subtract(final, START).T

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
    """numbalsoda's LSODA and DOP853, which call the right-hand side without Python."""

    name = package = "numbalsoda"

    def settings(self, run):
        """Return the settings to try, for each variant."""
        return [ladder(1e-5, 1e-12, method=method) for method in ("lsoda", "dop853")]

    def build(self, run, tol, method):
        """Return the function that solves runs like this one."""
        os.environ["GFORTRAN_UNBUFFERED_PRECONNECTED"] = "y"
        import numbalsoda
        from numba import cfunc, njit

        field = njit(equations(math.sin, math.cos, run))

        @cfunc(numbalsoda.lsoda_sig)
        def slopes(t, y, out, p):
            out[0], out[1] = field(t, y[0], y[1], p)

        def final(p, end):
            problem = (slopes.address, np.array(START), np.array([0, end]), p)
            path, ok = getattr(numbalsoda, method)(*problem, NO_RTOL, tol, 10**9)
            return path[-1] if ok else (np.nan, np.nan)

        @muted()
        def solve(run):
            parameters, (_, ends) = columns(run)
            return np.subtract(list(map(final, parameters.T.copy(), ends)), START).T

        return solve


def reference(run):
    """Return the changes of θ and φ by heyoka's Taylor method at machine precision."""
    return Heyoka().build(run, tol=np.finfo(float).eps, lanes=8, wraps=50, fast_math=False)(run)


def condition(run, truth, change=1e-11):
    """Return the condition number: the change of the result per relative change of viscosity."""
    name = "lam" if hasattr(run, "lam") else "eta_out"
    moved = reference(run.replace(**{name: getattr(run, name) * (1 + change)}))
    return errors(run, moved, truth) / change
