"""Which share of a sweep's grid cells should swing, tumble or do both, by theory alone.

A regime is expressed here by a tumbling rate: 0 is swinging, 1 is tumbling, anything between is
intermittent, and NaN means that no theory covers the grid cell.
"""

import numpy as np

from capsule import PhysicalRun, Regime, ScaledRun, scaling
from capsule.prediction import predict_rate
from capsule.runs import Run
from capsule.theory import refined
from capsule.theory.steady import steady_edges
from sweeps.variables import Arrays

UNKNOWN = "beyond the theory"

# To follow so many junctions, in all grid cells together, takes the refined theory a fraction of a
# second. Longer runs are taken at their long-time limit instead.
_MAX_JUNCTIONS = 3e6
_RATE_OF_REGIME = {Regime.SWINGING: 0.0, Regime.INTERMITTENT: 0.5, Regime.TUMBLING: 1.0}


def scaled_parameters(run: Run) -> Arrays:
    """The paper's parameters of a scaled or physical run, with the forcing in both of its forms."""
    if isinstance(run, PhysicalRun):
        values = run.scaled()
        values["sigma_final"] = scaling.sigma_of_time(run.duration, np.abs(run.mean_shear_rate))
        values["rho0"] = scaling.to_slopes(lam=values["lam"], chi_inv=values["chi_inv"]).rho0
        return values
    assert isinstance(run, ScaledRun)
    values = {"alpha": run.cells()["alpha"], "lam": run.lam} | run.forcing._asdict()
    values |= scaling.to_slopes(lam=run.lam, **run.forcing._asdict())._asdict()
    return values | {"omega": run.omega, "sigma_final": run.sigma_final}


def _steady_rate(scaled: Arrays) -> np.ndarray:
    """The regime in steady shear at the mean rate, for any shape."""
    chi_inv = scaled["chi_inv"]
    swinging, tumbling = steady_edges(alpha=scaled["alpha"], lam=scaled["lam"])
    rate = np.where(chi_inv < swinging, 0.0, np.where(chi_inv < tumbling, 0.5, 1.0))
    return np.where(np.isnan(chi_inv), np.nan, rate)


def _rate(run: Run, scaled: Arrays, endless: bool) -> np.ndarray:
    """The regime in the run's own flow: by the refined theory or, beyond that, by the paper's."""
    cells = run.cells()
    steady = _steady_rate(scaled)
    # Whether the elasticity or the shear rate is modulated, or the flow comes from a table.
    varies = (cells["elastic1"] != 0) | (cells["shear1"] != 0) | (cells["table_gain"] != 0)
    if not varies.any():
        return steady
    if endless or np.sum(scaled["sigma_final"]) > _MAX_JUNCTIONS * np.pi:
        rate = refined.refine_limit(run)[0]
    else:
        regime = refined.map_motion(run.take()).regime
        rates = list(_RATE_OF_REGIME.values())
        rate = np.select([regime == kind for kind in _RATE_OF_REGIME], rates, np.nan)
    return np.where(varies, np.where(np.isnan(rate), predict_rate(run).rate, rate), steady)


def _shares(rates: list[np.ndarray]) -> dict[str, float]:
    rate = np.concatenate(rates)
    regimes = {
        "swinging": rate == 0,
        "intermittent": (rate > 0) & (rate < 1),
        "tumbling": rate == 1,
        UNKNOWN: np.isnan(rate),
    }
    return {name: float(np.mean(holds)) for name, holds in regimes.items() if holds.any()}


def expected_regimes(runs: list[Run], *, endless: bool) -> dict[str, float]:
    """The share of the runs' grid cells in each regime. With `endless`, that in infinite time."""
    if not runs[0].physics.TWO_ANGLES:
        return {UNKNOWN: 1.0}
    return _shares([_rate(run, scaled_parameters(run), endless) for run in runs])


def steady_regimes(runs: list[Run]) -> dict[str, float]:
    """The share of the runs' grid cells in each regime, if the shear were steady at its mean."""
    if not runs[0].physics.TWO_ANGLES:
        return {UNKNOWN: 1.0}
    return _shares([_steady_rate(scaled_parameters(run)) for run in runs])
