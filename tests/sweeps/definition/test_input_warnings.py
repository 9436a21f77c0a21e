"""Definitions that are accepted with a warning, and wrong units with their remedies."""

import re

import pytest
import xarray as xr

from sweeps import Sweep, SweepError, SweepWarning
from tests.sweeps.support import PHYSICAL, SCALED, write_sweep

LAB = PHYSICAL | {"shear_rate": 5, "duration": 10}
RATES = xr.DataArray([2.0, 5.0], dims="shear_rate")
UNNAMED = xr.DataArray([2.0, 5.0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"eta_out": [10, 20, "50 mPa s"]}, "eta_out mixes bare numbers with units"),
        ({"eta_out": ["10", "50 cP"]}, "eta_out mixes"),
        ({"duration": {"start": 1, "stop": "5 min", "num": 3}}, "1 is read as 1 s and not 1 min"),
        ({"theta0": {"start": 0, "stop": "90 deg", "step": 1}}, "theta0 mixes"),
        ({"a1": 4}, "a1 = 4 m is 1.33e+06 times a2"),
        ({"a3": ["4 um", "4 mm"]}, "a3 = 0.004 m"),
        ({"a1": 4, "a2": 3, "a3": 3}, "a1 = 4 m is large"),
        ({"membrane_thickness": 50}, "membrane_thickness = 50 m"),
        ({"shear_amplitude": [0, 1]}, "shear_amplitude is set but frequency is not"),
        ({"shear_rate": RATES, "duration": 100 / RATES}, "duration is an array on the dimension"),
        ({"shear_rate": UNNAMED, "duration": 100 / UNNAMED}, "pair it with shear_rate"),
        ({"duration": UNNAMED.assign_attrs(units="min")}, "labelled min, but is read in s"),
    ],
)
def test_slips_are_accepted_with_a_warning(changes, message):
    with pytest.warns(SweepWarning, match=re.escape(message)) as caught:
        Sweep(parameters=LAB | changes)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("definition", "message"),
    [
        ({"parameters": SCALED}, "rho1 is set but omega is not"),
        ({"parameters": LAB, "variables": {"depth": [1, 2]}}, "no formula names depth"),
        ({"parameters": LAB, "cases": {"phi0": [1, "20 deg"]}}, "phi0 mixes"),
        ({"parameters": LAB, "samples": {"num": 2, "phi0": {"mean": "9 deg", "sd": 1}}}, "phi0"),
    ],
)
def test_slips_in_other_sections(definition, message):
    with pytest.warns(SweepWarning, match=message):
        Sweep(**definition)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "changes",
    [
        {"phi0": [0, "pi/4", "20 deg"]},
        {"shear_rate": {"start": 1, "stop": "20 1/s", "num": 2}},
        {"shear_amplitude": 1, "frequency": 0},
        {"shear_rate": RATES, "duration": UNNAMED},
        {"a2": "0.2 um"},
    ],
)
def test_what_is_plainly_meant_gets_no_warning(changes):
    assert Sweep(parameters=LAB | changes).size >= 1


def test_a_file_is_warned_of_too(tmp_path):
    with pytest.warns(SweepWarning, match="a1 = 4 m"):
        Sweep.from_file(write_sweep(tmp_path / "slip.toml", LAB | {"a1": 4}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shear_modulus": "5 uN/m"}, "as surface_shear_modulus"),
        ({"elastic_energy": "0.005 dyn/cm"}, "as surface_shear_modulus"),
        ({"membrane_viscosity": "0.3 uNs/m"}, "as surface_viscosity"),
        ({"surface_viscosity": "0.7 Pa s"}, "as membrane_viscosity"),
        ({"surface_shear_modulus": "2 Pa"}, "as shear_modulus"),
        ({"eta_out": "1000 cSt"}, "by the density"),
        ({"eta_out": "5 mm²/s"}, "by the density"),
        ({"shear_rate": "2 Pa"}, "by the outer viscosity"),
        ({"a2": 3}, "a bare number is in metres"),
        ({"duration": 1e14}, "shorten the run from duration = 1e+14 s"),
        ({"shear_amplitude": 1, "frequency": 1e12}, "frequency = 1e+12 Hz"),
    ],
)
def test_refusals_name_the_key_and_the_remedy(changes, message):
    with pytest.raises(SweepError, match=re.escape(message)):
        Sweep(parameters=LAB | changes)
