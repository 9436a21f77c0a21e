import operator
from contextlib import suppress
from math import isfinite, pi, sqrt

import pytest
from hypothesis import given, strategies as st

from sweeps.errors import SweepError
from sweeps.formulas.expression import MAX_DEPTH
from sweeps.formulas.quantity import to_si
from sweeps.formulas.tokens import MAX_LENGTH

VALUES = {
    "0.001*pi": 0.001 * pi,
    "500pi": 500 * pi,
    "500\u00a0π": 500 * pi,
    "2(1+pi)": 2 * (1 + pi),
    "2πsqrt(2)": 2 * pi * sqrt(2),
    "3pi/4": 3 * pi / 4,
    "1/2*pi": pi / 2,
    "1/(2Pi)": 1 / (2 * pi),
    "−2 × 3·4": -24,
    "1-2-3": -4,
    "8/4/2": 1,
    "-2**2": -4,
    "2^3^2": 512,
    "2^-1": 0.5,
    "2pi^2": 2 * pi**2,
    "10²": 100,
    "2×10⁻³": 0.002,
    " .5E+1 ": 5,
    "(" * MAX_DEPTH + "1" + ")" * MAX_DEPTH: 1,
}
REFUSALS = {
    "1/2pi": r"write 1/\(2\*pi\)",
    "1/2 (3+1)": "ambiguous",
    "2^3pi": "ambiguous",
    "0,5": "with a point",
    "1 000": "unexpected '000'",
    "1.2.3": "unexpected",
    "10²3": "unexpected '3'",
    "pi2": "unknown name 'pi2'",
    "": "incomplete",
    "(1": "incomplete",
    "1)": "unexpected",
    "sqrt 2": "unexpected",
    "nan": "unknown name",
    "abs(1)": "the only function is sqrt",
    "9**9**9": "range",
    "1/1e999": "range",
    "1e-999": "range",
    "1/(1e200*1e200)": "range",
    "1/0": "zero",
    "sqrt(-1)": "no real value",
    "(-8)^(1/3)": "no real value",
    "1" * (MAX_LENGTH + 1): "characters",
    "(" * (MAX_DEPTH + 1) + "1" + ")" * (MAX_DEPTH + 1): "nested",
}
OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul}


def evaluate(text):
    return to_si(text, "1")


@pytest.mark.parametrize("text", VALUES)
def test_values(text):
    assert evaluate(text) == VALUES[text]


@pytest.mark.parametrize("text", REFUSALS)
def test_refusals(text):
    with pytest.raises(SweepError, match=REFUSALS[text]):
        evaluate(text)


def join(left, sign, right):
    return f"({left[0]} {sign} {right[0]})", OPERATORS[sign](left[1], right[1])


@given(
    st.recursive(
        st.floats(-1e6, 1e6).map(lambda x: (repr(x), x)) | st.just(("π", pi)),
        lambda inner: st.builds(join, inner, st.sampled_from(list(OPERATORS)), inner),
        max_leaves=6,
    )
)
def test_agrees_with_python(tree):
    assert evaluate(tree[0]) == tree[1]


@given(st.text() | st.lists(st.sampled_from([*"019.e+-*/^() π²", "sqrt("])).map("".join))
def test_any_text_is_finite_or_refused(text):
    with suppress(SweepError):
        assert isfinite(evaluate(text))
