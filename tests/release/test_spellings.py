"""Values as users spell them, with the numbers that they must have in every release.

Each expected value is worked out here in plain Python. Rows may be added, but never changed.
"""

from math import pi, radians, sqrt

import pytest

from sweeps import SweepError, SweepWarning
from sweeps.definition.scope import Scope, resolve_names

VARIABLES = {"k": 3, "p": "40 %", "b": "20 deg", "inner": "10 mPa s", "outer": "40 mPa s"}
PARAMETERS = {"theta0": 0.5, "chi_inv": 0.7, "eta_out": 0.03, "a1": 4e-6, "shear_rate": 5}

# For each parameter, a value in SI and the texts that mean it.
SPELLINGS = [
    ("lam", 0.5, ["0.5", ".5", "5e-1", "1/2", "2^-1", "2**-1", "50 %", "50%", "50 percent"]),
    ("lam", 0.5, ["5×10⁻¹", "5·10^-1", "1÷2", "sqrt(0.25)", "(1 + 1)/4", "100/2 %", "(40 + 10) %"]),
    ("lam", 0.5, ["inner / outer / 50 %", "2 * inner / outer", "p + 10 %", "p + 0.1"]),
    ("lam", 500 * pi, ["500*pi", "500pi", "500 π", "500 Pi", "1000pi/2", "5×10² * pi"]),
    ("lam", 0.2, ["2(10)^-1", "p / 2", "p * 50 %", "50 % * p", "1 - 2*p"]),
    ("lam", 0.0025, ["2.5(10)^-3"]),
    ("lam", 0.95, ["1 - 5%", "1 − 5 %", "100 % - 5 %", "(100 - 5) %"]),
    ("lam", 1.2, ["(1 - p) / 50 %", "(100 % - p) / 50 %", "k * p", "k * p / 100 %", "k * 40 %"]),
    ("lam", 0.8, ["p / 50 %", "p / (50 %)", "2*p/1"]),
    ("lam", 1.4, ["chi_inv / 50 %", "chi_inv * 200 %"]),
    ("lam", 0.32, ["p^2 / 50 %"]),
    ("lam", 0.09, ["k^2 %", "(k * 3) %", "k * 3×10⁰ %"]),
    ("lam", 1 / pi, ["theta0 / 90 deg", "2 * theta0 / 180 deg", "theta0 / (pi/2)"]),
    ("lam", 0.7 / radians(90), ["chi_inv / 90 deg"]),
    ("lam", 2 / 9, ["b / 90 deg", "b / (90 deg)"]),
    ("phi0", pi / 4, ["45 deg", "45°", "45 degrees", "pi/4", "π/4 rad", "90/2 deg", "1/8 turn"]),
    ("phi0", pi / 4, ["30 + 15 deg", "(30 + 15) deg", "30 deg + 15 deg", "4.5×10¹ deg"]),
    ("phi0", pi / 4, ["k * 15 deg", "30*k/2 deg", "b + 25 deg", "b * 9/4", "pi/4 * 180/pi deg"]),
    ("phi0", radians(50), ["pi/4 + 5 deg", "5 deg + pi/4", "45*pi/180 + 5 deg"]),
    ("phi0", radians(50), ["pi/4*180/pi + 5 deg", "5 + pi/4*180/pi deg"]),
    ("phi0", pi / 4 + 0.1, ["45 + 0.1*180/pi deg", "pi/4 + 0.1*180/pi deg", "45 deg + 0.1 rad"]),
    ("phi0", pi / 2 - 1, ["90 - 180/pi deg", "-180/pi + 90 deg", "80 - 180/pi + 10 deg"]),
    ("phi0", 0.5, ["theta0", "theta0*180/pi deg", "theta0 * 100 %"]),
    ("phi0", 0.5 + radians(0.5), ["theta0 + 1/2 deg", "theta0 + 0.5°"]),
    ("phi0", 0.25 / radians(90), ["theta0^2 / 90 deg", "theta0 * theta0 / 90 deg"]),
    ("a2", 4e-6, ["4e-6", "4 um", "4um", "4 µm", "4 μm", "4 micron", "4000 nm", "0.004 mm"]),
    ("a2", 4e-6, ["4*um", "8/2 um", "3.8 + 0.2 um", "sqrt(16 um^2)", "(64 fL)^(1/3)", "40000 Å"]),
    ("a2", 4.4e-6, ["a1 * 110 %", "a1 + 0.4 um", "a1 * (1 + 10 %)", "1.1 * a1"]),
    ("a2", 3 * 94e-18 / (4 * pi * 16e-12), ["3(94 fL)/(4pi*a1^2)", "3*94 um^3/(4*pi*a1²)"]),
    ("a2", sqrt(3) * 4e-6, ["sqrt(k) * a1", "sqrt(k * a1^2)"]),
    ("eta_in", 0.06, ["60 mPa s", "60 mPa·s", "60 mPa.s", "60 mPas", "60 cP", "0.6 g/(cm s)"]),
    ("eta_in", 0.06, ["eta_out / 50 %", "eta_out + 30 mPa s", "k * 20 mPa s", "outer + 2*inner"]),
    ("eta_in", 0.06, ["(eta_out + eta_out) / 100 %", "k * inner / 50 %"]),
    ("shear_rate", 5, ["5 1/s", "5/s", "5 s^-1", "5 s⁻¹", "5 s-1", "300 1/min", "300 min^-1"]),
    ("frequency", 0.5, ["0.5 Hz", "500 mHz", "30 rpm", "pi rad/s", "1/(2 s)", "k / 6 s"]),
    ("frequency", 5 / (2 * pi), ["shear_rate / (2*pi)", "shear_rate / (2pi)"]),
    ("duration", 90, ["90 s", "1.5 min", "3/2 min", "1 min + 30 s", "0.025 h", "450 / shear_rate"]),
    ("duration", 20 / pi, ["20 s * theta0 / 90 deg", "theta0 / 90 deg * 20 s"]),
    ("duration", 20 / pi, ["10 s * theta0 * 2 / 90 deg"]),
    ("surface_shear_modulus", 4e-7, ["0.4 uN/m", "4e-4 dyn/cm", "0.4 pN/um", "0.4 uN m^-1"]),
    ("surface_viscosity", 1.5e-7, ["0.15 uN s/m", "1.5e-4 dyn s/cm", "1.5e-4 sP"]),
    ("elastic_energy", 1e-17, ["1e-17 J", "10 pN um", "1e-10 erg", "10 aJ"]),
]


def value_of(name, text):
    scope = Scope(VARIABLES)
    resolve_names(scope, VARIABLES | PARAMETERS, {})
    return scope.number(name, text)


@pytest.mark.parametrize(("name", "value", "texts"), SPELLINGS)
def test_a_spelling_keeps_its_value(name, value, texts):
    found = {text: value_of(name, text) for text in texts}
    assert found == pytest.approx(dict.fromkeys(texts, value), rel=1e-13, abs=0)


@pytest.mark.parametrize(
    ("text", "value"), [("k / 50 %", 0.0006), ("100 * chi_inv / 2 %", 0.35), ("50 + 10 %", 50.1)]
)
def test_a_spelling_that_releases_have_read_differently_gets_a_warning(text, value):
    with pytest.warns(SweepWarning, match="%"):
        assert value_of("lam", text) == pytest.approx(value, rel=1e-13)


@pytest.mark.parametrize("text", ["4.0(2)", "4.5(2)^2", "k * 4(5 %)", "180 * theta0 / pi deg"])
def test_a_spelling_with_two_readings_is_refused(text):
    with pytest.raises(SweepError, match=r"uncertainty|ambiguous"):
        value_of("phi0", text)
