"""A value means the same wherever it is written, with or without a name in it."""

import re
from contextlib import nullcontext
from math import pi, radians
from random import Random

import pytest

from sweeps import Sweep, SweepError, SweepWarning
from sweeps.definition.sweep import resolve
from sweeps.formulas.quantity import to_si
from tests.sweeps.support import PHYSICAL

LAB = PHYSICAL | {"shear_rate": 5, "duration": 10}
SCALED = {"alpha": 0.1, "chi_inv": 0.5, "sigma_final": 10}
REGIME = {"regime": ["tumbling"]}

# For each parameter: its SI unit, and some units with their sizes.
UNITS = {
    "phi0": ("rad", {"deg": pi / 180, "°": pi / 180, "rad": 1}),
    "lam": ("1", {"%": 0.01}),
    "duration": ("s", {"ms": 1e-3, "min": 60, "s": 1}),
    "shear_rate": ("1/s", {"1/min": 1 / 60, "s^-1": 1, "min-1": 1 / 60, "s⁻¹": 1}),
    "eta_in": ("Pa s", {"mPa s": 1e-3, "mPa·s": 1e-3, "mPa.s": 1e-3, "g/(cm s)": 0.1, "cP": 1e-3}),
}
# Each form, with its value for the numbers a and b, in the unit u.
FORMS = {
    "{a} {u}": lambda a, b: a,
    "{a}*{b} {u}": lambda a, b: a * b,
    "{a}/{b} {u}": lambda a, b: a / b,
    "90*{a}/{b} {u}": lambda a, b: 90 * a / b,
    "{a} * {b}×10¹ {u}": lambda a, b: a * b * 10,
    "{a}^2 {u}": lambda a, b: a**2,
    "({a} + {b}) {u}": lambda a, b: a + b,
    "{a} * ({b} {u})": lambda a, b: a * b,
    "({b} {u}) / {a}": lambda a, b: b / a,
    "{a}*({b} {u}) + 2 {u}": lambda a, b: a * b + 2,
    "sqrt({a} * ({b} {u})^2)": lambda a, b: a**0.5 * b,
    "1/({a}/({b} {u}))": lambda a, b: b / a,
}


def plan(name, variables=None, parameters=None, **sections):
    others = {key: v for key, v in (SCALED if name == "lam" else LAB).items() if key != name}
    if "waveform" in sections:
        others |= {"shear_amplitude": 1, "frequency": 1}
    definition = {"variables": variables or {}, "parameters": others | (parameters or {})}
    return resolve(Sweep(**definition, **sections)).plan


def fixed(name, text, **variables):
    return plan(name, variables, {name: text}).grid.fixed[name]


def places_that_take_names(name, text, variables):
    """Yield the value of `text` in each place of a sweep where it may name fixed values."""

    def first(dimension, **sections):
        return plan(name, variables, **sections).grid.dims[dimension][name][0]

    span = {"start": text, "stop": text}
    yield fixed(name, text, **variables)
    # A variable has no unit to aim for, so it reads "k/2 s" as k/(2 s), and that is then refused.
    if not re.search(r"k/[\d.]+ ", text) or name in ("phi0", "lam"):
        yield fixed(name, "x", x=text, **variables)
    yield first(name, parameters={name: [text]})
    yield first(name, parameters={name: span | {"num": 1}})
    yield first("case", cases={name: [text]})
    yield first("sample", samples={"num": 1, name: span})
    yield first("sample", samples={"num": 1, name: {"mean": text, "sd": "1e-12 %"}})
    search = {"along": name, "start": text, "stop": f"9999 {UNITS[name][0]}".removesuffix(" 1")}
    yield plan(name, variables, measure="boundary", boundary=search).settings.boundary.start


def other_places(name, text):
    yield to_si(text, UNITS[name][0])  # as --select reads it
    for column in (text, [text]):
        table = plan(name, measure="misfit", measurements=REGIME | {name: column})
        yield table.settings.measurements.conditions[name][0]
    if name == "shear_rate":
        yield plan(name, shear_table={"time": [0, 10], "rate": [text, text]}).table.rate[0]
    if name == "phi0":
        yield plan(name, waveform={"amplitudes": [1], "phases": [text]}).settings.waveform.phases[0]


@pytest.mark.parametrize("name", UNITS)
@pytest.mark.parametrize("form", FORMS)
def test_a_value_means_the_same_in_every_place(form, name):
    random = Random(form + name)
    a, b = (random.randint(1, 999) / 100 for _ in range(2))
    unit, size = random.choice(list(UNITS[name][1].items()))
    plain, named = (form.format(a=first, b=b, u=unit) for first in (a, "k"))
    found = [*places_that_take_names(name, plain, {}), *other_places(name, plain)]
    with (
        pytest.warns(SweepWarning, match="whole quotient")
        if re.search(r"k/[\d.]+ %", named)
        else nullcontext()
    ):
        found += places_that_take_names(name, named, {"k": a})
    assert found == pytest.approx([FORMS[form](a, b) * size] * len(found), rel=1e-12)


@pytest.mark.parametrize(("name", "unit"), [("phi0", "deg"), ("eta_in", "mPa s")])
def test_a_column_with_a_unit_gives_the_same_bits_as_a_value(tmp_path, name, unit):
    numbers = [0.1, 0.7, 12.3, 33.333]
    heading = f"{name} ({unit})"
    (path := tmp_path / "a.csv").write_text(
        f"{heading},regime\n" + "".join(f"{x},0\n" for x in numbers)
    )
    for section in ({"path": path}, {heading: numbers, "regime": "swinging"}):
        found = plan(name, measure="misfit", measurements=section).settings.measurements
        assert found.conditions[name] == [fixed(name, f"{x} {unit}") for x in numbers]


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("phi0", "k * 1.5×10¹ deg", radians(30)),
        ("phi0", "90*k/4 deg", radians(45)),
        ("phi0", "theta0 + 1/2 deg", radians(45.5)),
        ("phi0", "30 + 15 deg", radians(45)),
        ("phi0", "k * (30 + 15 deg)", radians(90)),
        ("phi0", "pi/4 + 5 deg", radians(50)),
        ("lam", "k * 3*10^1 %", 0.6),
        ("lam", "1 - 5%", 0.95),
        ("lam", "k * (1 - 5%)", 1.9),
        ("lam", "theta0 / 90 deg", 0.5),
        ("lam", "k + -1", 1),
        ("frequency", "1/(2 s)", 0.5),
        ("frequency", "k / 4 s", 0.5),
        ("duration", "k / 4 s", 0.5),
        ("duration", "1 min + 30 s", 90),
        ("a1", "sqrt(16 um^2)", 4e-6),
    ],
)
def test_where_a_unit_applies(name, text, value):
    assert fixed(name, text, k=2) == pytest.approx(value, rel=1e-14)


def test_a_quantity_is_divided_by_a_percentage():
    assert fixed("eta_in", "eta_out / 50 %") == fixed("eta_in", "eta_out * 2")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("eta_in", "eta_out * k / 50 %", "ambiguous"),
        ("lam", "k / 90 deg", "ambiguous"),
        ("phi0", "k / 90 deg * theta0", "ambiguous"),
        ("frequency", "1/2 s", "wrong dimension"),
        ("a1", "4 um / 2 um", "has no unit"),
        ("a1", "a2 um", "put an operator"),
        ("duration", "2 s - 1", "joins a value in s and a pure number"),
    ],
)
def test_doubtful_forms_are_refused(name, text, message):
    with pytest.raises(SweepError, match=message):
        fixed(name, text, k=2)


def test_degrees_added_to_a_bare_variable_get_a_warning():
    with pytest.warns(SweepWarning, match="read in radians"):
        assert fixed("phi0", "k + 15 deg", k=2) == 2 + radians(15)


@pytest.mark.parametrize(
    "text",
    [
        "4.0(2) um",
        "4.00 (15) um",
        "4(1)e-6",
        "4 um (0.2 um)",
        "4e-6 (5%)",
        "4 +- 0.2 um",
        "(4+/-0.2) um",
        "4 um ± 0.2 um",
        "4 + - 0.2 um",
        "4 +0.2 -0.1 um",
        "k * 2.0(1) um",
        "a2 +- 0.2 um",
    ],
)
def test_a_value_with_its_uncertainty_is_refused(text):
    with pytest.raises(SweepError, match=r"uncertainty.*\[samples\]"):
        fixed("a1", text, k=2)


def test_links_keep_the_steps_that_stores_hold():
    """Each number with a unit is one step, and numbers are multiplied in the order written."""
    linked = plan("a1", {"k": 1.5}, {"a1": "3 * 0.1 um * k + a2 * 110 % - -1 nm"})
    steps = (3 * 1e-7, "k", "*", "a2", 1.1, "*", "+", -1e-9, "-")
    assert linked.settings.links[0].steps == steps
