"""Sweeps whose capsule may leave the shear plane."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sweeps
from capsule import Regime, Status
from sweeps import Sweep, SweepError
from tests.sweeps.support import assert_same, read

RED_CELL = {"a1": 4e-6, "a2": 1.5e-6, "a3": 4e-6, "eta_in": 0.01, "eta_out": 0.034}
RED_CELL |= {"membrane_viscosity": 0.7, "shear_modulus": 1.6, "membrane_thickness": 50e-9}
FREE = RED_CELL | {"shear_rate": 2, "duration": 31.7, "tilt0": "5 deg"}
SCALED = {"alpha": 0.5, "lam": 1, "chi_inv": [0.2, 0.9], "sigma_final": 57}
SEARCH = {"along": "shear_rate", "start": 1, "stop": 9}


def define(base, changes, **keys):
    return Sweep(parameters={k: v for k, v in (base | changes).items() if v is not None}, **keys)


def test_the_example_shows_the_red_cell_s_motions_and_two_that_coexist():
    """The expected values come from a separate integration of the equations for the two vectors."""
    found = sweeps.lazy(sweeps.example("red_cell_tilt")).compute()
    assert (found.status.isin([Status.OK, Status.OUT_OF_PLANE])).mean() > 0.9
    found = found.sel(shear_rate=[1, 2.25, 3, 4, 5.5])
    low, high = (found.isel(tilt0=i) for i in (0, 1))
    common = [Regime.TUMBLING, Regime.ROLLING, Regime.FRISBEE]
    assert_array_equal(low.regime, [*common, Regime.SWINGING, Regime.SWINGING])
    assert_array_equal(high.regime, [*common, Regime.FRISBEE, Regime.SWINGING])
    assert_allclose(np.degrees(high.tilt_min), [18.5, 90, 49.4, 22.8, 0], atol=0.1)
    assert_allclose(np.degrees(high.tilt_max), [49.3, 90, 49.4, 22.8, 0], atol=0.1)
    assert_array_equal(np.isnan(high.tumbling_rate), [False, True, True, True, False])


def test_only_a_sweep_with_tilt0_stores_tilts_and_their_regimes(store, tmp_path):
    sweeps.run(define(SCALED, {}), store)
    sweeps.run(define(SCALED, {"tilt0": [0, "90 deg"]}), tmp_path / "free.zarr")
    held, free = read(store), read(tmp_path / "free.zarr")
    assert set(free.variables) - set(held.variables) == {"tilt0", "tilt_min", "tilt_max"}
    assert held.regime.flag_meanings == "swinging intermittent tumbling undetermined"
    assert free.regime.flag_meanings == held.regime.flag_meanings + " rolling frisbee"
    assert free.status.flag_meanings == held.status.flag_meanings + " out_of_plane"
    assert "tilted" not in held.layout
    # Both the plane and the vorticity axis are invariant.
    assert_allclose(free.tumbling_rate.sel(tilt0=0), held.tumbling_rate, atol=1e-5)
    assert (free.regime.sel(tilt0=np.pi / 2) == Regime.ROLLING).all()
    assert not (free.theory_applies | free.refined_applies).any()
    assert free.predicted_tumbling_rate.isnull().all()
    for sweep, other in ((define(SCALED, {}), "free.zarr"), (define(SCALED, {"tilt0": 0}), store)):
        with pytest.raises(SweepError, match=r"different sweep.*tilt"):
            sweeps.run(sweep, tmp_path / other)


def test_a_tilted_sweep_can_be_extended(store, tmp_path):
    sweeps.run(define(FREE, {"tilt0": 0.3}), store)
    for path in (store, tmp_path / "whole.zarr"):
        sweeps.run(define(FREE, {"tilt0": [0.1, 0.3], "shear_rate": [2, 5]}), path)
    assert_same(store, read(tmp_path / "whole.zarr"))


@pytest.mark.parametrize(
    ("changes", "keys"),
    [
        ({"tilt0": None}, {"cases": {"tilt0": ["10 deg", "70 deg"], "phi0": [0, 1]}}),
        ({"tilt0": None}, {"samples": {"num": 4, "tilt0": {"mean": "5 deg", "sd": "20 deg"}}}),
        ({"tilt0": "k * 20 deg"}, {"variables": {"k": [1, 3]}}),
        ({"a2": None, "a3": "a2"}, {"samples": {"num": 2, "a2": {"start": 2e-6, "stop": 3e-6}}}),
    ],
)
def test_a_rigid_spheroid_keeps_its_jeffery_orbit_however_tilt0_is_given(changes, keys):
    """Along such an orbit, tan(tilt) varies by the factor a1/a2."""
    found = sweeps.lazy(define(FREE, {"eta_in": 1e5} | changes, **keys)).compute()
    assert ((found.tilt_min <= found.tilt0) & (found.tilt0 <= found.tilt_max)).all()
    ratio = np.tan(found.tilt_max) / np.tan(found.tilt_min) * found.a2 / found.a1
    assert_allclose(ratio, 1, rtol=2e-3)


def test_the_tilt_exponent_is_stored_only_when_it_is_named():
    held = {"tilt0": None, "shear_rate": [1, 10], "transient": 100, "duration": 400}
    assert "tilt_exponent" not in sweeps.lazy(define(FREE, held, observables=True))
    exponent = sweeps.lazy(define(FREE, held, observables=["tilt_exponent"])).tilt_exponent
    assert exponent.units == "1/s"
    assert exponent[0] > 0 > exponent[1]  # a red cell leaves the plane only when it tumbles


TRIAXIAL = "a3 = 3e-06 m: tilt.* needs a spheroid, because"
EXPONENT = {"observables": ["tilt_exponent"]}


@pytest.mark.parametrize(
    ("base", "changes", "keys", "message"),
    [
        (FREE, {"a3": 3e-6}, {}, TRIAXIAL),
        (FREE, {"a3": [1.5e-6, 3e-6, 4e-6]}, {}, TRIAXIAL),
        (FREE, {"a3": "k * 1 um"}, {"variables": {"k": [1.5, 3, 4]}}, TRIAXIAL),
        (FREE, {"a3": [1.5e-6, 3e-6, 4e-6], "tilt0": None}, EXPONENT, TRIAXIAL),
        (FREE, {"a1": None}, {"samples": {"num": 4, "a1": {"mean": 4e-6, "sd": 1e-7}}}, "spheroid"),
        (FREE, {}, EXPONENT, "tilt_exponent.*tilt0"),
        (FREE, {"tilt0": 5}, {}, re.escape('radians. For degrees, write "5 deg"')),
        (FREE, {"tilt0": "phi0 - 1"}, {}, "it must be at least 0"),
        (SCALED, {"tilt0": 0.1}, {"clock": "tracer"}, "tilt0.*tracer clock"),
        (SCALED, {}, {"clock": "tracer"} | EXPONENT, "tilt_exponent.*tracer clock"),
        (FREE, {}, {"measure": "peak_width"}, "with tilt0, because it counts"),
        (FREE, {"duration": None}, {"measure": "long_time"}, "with tilt0, because"),
        (FREE, {"shear_rate": None}, {"measure": "boundary", "boundary": SEARCH}, "it bisects"),
        (
            FREE,
            {"tilt0": None},
            {"measure": "boundary", "boundary": {"along": "tilt0", "start": 0, "stop": 1}},
            "it bisects",
        ),
    ],
)
def test_what_needs_the_plane_or_a_spheroid_is_refused_with_the_reason(
    base, changes, keys, message
):
    with pytest.raises(SweepError, match=message):
        define(base, changes, **keys)


def test_explain_says_where_the_plane_is_unstable_and_what_to_do():
    rates = {"tilt0": None, "shear_rate": [0.5, 1, 2, 6, 10]}
    found = sweeps.explain(define(FREE, rates))
    assert (found.plane_stability.tested, found.plane_stability.unstable) == (5, 3)
    assert found.plane_stability.unstable_at == {"shear_rate": (0.5, 2)}
    assert 'tilt0 = "5 deg"' in str(found)
    assert "tilt0" not in str(sweeps.explain(define(FREE, rates | {"shear_rate": 10})))
    assert sweeps.explain(define(FREE, rates | {"a3": 3e-6})).plane_stability is None


def test_explain_applies_no_theory_to_a_tilted_sweep():
    found = sweeps.explain(define(FREE, {}))
    assert found.tilted and found.regimes == {"beyond the theory": 1}
    assert found.critical_rates is found.plane_stability is None
    assert found.given["tilt0"].span == pytest.approx(np.radians([5, 5]))
