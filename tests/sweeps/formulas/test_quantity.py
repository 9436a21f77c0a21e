import subprocess
import sys
from contextlib import suppress
from math import inf, isfinite, nan, pi

import pytest
from hypothesis import given, strategies as st

from sweeps.errors import SweepError
from sweeps.formulas.quantity import to_si

VALUES = [
    ("m", 4e-6, [4e-6, "4e-6", "4 um", "4µm", "4 μm", "4\u00a0microns", "4*um", "4000 nm"]),
    ("m", 1e-7, ["0.1 um", "1000 Å"]),
    ("Pa s", 0.01, ["10 mPa s", "10 mPa·s", "10 mPa.s", "10 mPas", "10 cP", "0.01 kg/(m s)"]),
    ("Pa", 0.1, ["1 dyn/cm²", "1 dyns/cm²", "0.1 N m^-2", "100 mPa"]),
    ("1/s", 5, [5, "5 1/s", "5/s", "5 / s", "5 s^-1", "5 s⁻¹", "5 s-1", "5 s**(-1)", "300 1/min"]),
    ("1/s", 51, ["51/s", "50 + 1/s"]),
    ("s", 120, ["2 min", "2 minutes", "1.2e5 ms"]),
    ("J", 1e-17, ["1e-17 J", "1e-17J", "10 pN um", "1e-10 erg"]),
    ("rad", pi / 4, ["45 deg", "45°", "pi/4", "π/4 rad"]),
    ("Hz", 1, ["1 Hz", "1/s", "2pi rad/s", "60 rpm", "360 deg/s", "1000 mHz"]),
    ("1", 0.05, ["5 %", "1/20"]),
]


@pytest.mark.parametrize(
    ("value", "unit", "expected"),
    [(value, unit, expected) for unit, expected, values in VALUES for value in values],
)
def test_values(value, unit, expected):
    assert to_si(value, unit) == expected


@pytest.mark.parametrize(
    ("value", "unit", "message"),
    [
        ("4 s", "m", "wrong dimension for a length"),
        ("10 mPa", "Pa s", "wrong dimension for a viscosity"),
        ("5 rpm", "1/s", "wrong dimension for a shear rate"),
        ("5 rad/s", "1/s", "wrong dimension for a shear rate"),
        ("45 deg", "1", "pure number"),
        ("10 MPa s", "Pa s", "not a known unit"),
        ("1 nan", "1", "not a known unit"),
        ("1 dimensionless", "m", "length"),
        ("1 kg/m s", "Pa s", "ambiguous"),
        ("1 m**9**9**9", "m", r"unexpected '\^'"),
        ("1 min 30", "s", "unexpected '30'"),
        ("4,5 um", "m", "with a point"),
        ("um", "m", "unknown name 'um'"),
        ("1e308 km", "m", "range"),
        ("1e-320 fm", "m", "range"),
        pytest.param(10**400, "m", "range", id="huge integer"),
        *[(value, "m", "not a finite number") for value in (True, nan, inf, None, [1])],
    ],
)
def test_refusals(value, unit, message):
    with pytest.raises(SweepError, match=message):
        to_si(value, unit)


@given(
    st.lists(st.sampled_from([*"/^-*() 19.e°%²", "m", "s", "Pa", "rad", "k", "pi"])).map("".join)
    | st.text(),
    st.sampled_from([unit for unit, _, _ in VALUES]),
)
def test_any_unit_is_converted_or_refused(text, unit):
    with suppress(SweepError):
        assert isfinite(to_si(f"2 {text}", unit))


def test_plain_input_loads_no_slow_library(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("time (s),rate (s⁻¹)\n0,1\n1,2\n", encoding="utf-8")
    script = (
        "import pathlib, sys; from sweeps.formulas import quantity;"
        "from sweeps.tables.shear import table;"
        "quantity.to_si('500*pi', '1'); table.read_shear_table(pathlib.Path(sys.argv[1]));"
        "assert not {'pint', 'charset_normalizer'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, path], check=True)
