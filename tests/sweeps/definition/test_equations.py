"""A sweep of the user's own equations."""

import tomllib
from importlib.resources import files

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweeps
from capsule import Status, mean_rates, observe, trajectory
from sweeps import Sweep, SweepError
from sweeps.definition.sweep import resolve

EXAMPLE = tomllib.loads((files("sweeps") / "examples/equations.toml").read_text("utf-8"))
PAPER = EXAMPLE["equations"]
IN_SECONDS = {name: f"({rate}) * shear_rate / (2*lam)" for name, rate in PAPER.items()}
RED_CELL = {"a1": 4e-6, "a2": 1.5e-6, "a3": 4e-6, "eta_in": 0.01, "eta_out": 0.034}
RED_CELL |= {"surface_viscosity": 1.5e-7, "surface_shear_modulus": 4e-7, "duration": 33.3}
SHORT = {"lam": 1, "sigma_final": 10}


def run_of(**definition):
    plan = resolve(Sweep(**definition)).plan
    return plan.run(plan.grid.cells(np.arange(plan.grid.size)))


def test_the_example_agrees_with_the_built_in_model():
    definition = EXAMPLE | {"parameters": EXAMPLE["parameters"] | {"omega": [0, 0.7, 1, 2.9]}}
    own = sweeps.lazy(Sweep(**definition)).load()
    built_in = sweeps.lazy(Sweep(**definition | {"equations": None})).load()
    good = (own.status == Status.OK) & (built_in.status == Status.OK)
    assert good.mean() > 0.97 and not own.theory_applies.any()
    assert abs(own.tumbling_rate - built_in.tumbling_rate).where(good).max() < 1e-5
    assert (own.regime == built_in.regime).where(good, True).all()


@pytest.mark.parametrize(
    "flow",
    [
        {"parameters": RED_CELL | {"shear_rate": [0.1, 5], "shear_amplitude": 3, "frequency": 0.2}},
        {
            "parameters": RED_CELL | {"eta_out": [0.02, 0.1]},
            "shear_table": {"time": [0, 1, 2, 5, 6], "rate": [0, 0, 6, 9, -2], "periodic": True},
        },
    ],
    ids=["modulated", "table with a rest"],
)
def test_the_flow_has_its_present_value_in_a_physical_sweep(flow):
    names = ["mean_inclination", "tank_treading_frequency", "tumbling_period"]
    own, built_in = (
        sweeps.lazy(Sweep(**flow, observables=names, equations=equations)).load()
        for equations in (IN_SECONDS, None)
    )
    np.testing.assert_array_equal(own.status, built_in.status)
    for name in ("tumbling_rate", "mean_theta_rate", "mean_phi_rate", *names):
        np.testing.assert_allclose(own[name], built_in[name], rtol=1e-4, atol=1e-5)


# Each is bounded for any argument, and is given as a formula and in NumPy.
TERMS = {
    "sin({})": np.sin,
    "cos({})^3": lambda x: np.cos(x) ** 3,
    "tan(sin({}))": lambda x: np.tan(np.sin(x)),
    "exp(cos({}))": lambda x: np.exp(np.cos(x)),
    "log(1.5 + sin({}))": lambda x: np.log(1.5 + np.sin(x)),
    "sqrt(2 + cos({}))": lambda x: np.sqrt(2 + np.cos(x)),
    "tanh({})": np.tanh,
    "abs(sin({}))^2.5": lambda x: abs(np.sin(x)) ** 2.5,
    "sin({})^n": lambda x: np.sin(x) ** 3,
    "2^sin({})": lambda x: 2 ** np.sin(x),
    "1/(2 + sin({}))^2": lambda x: (2 + np.sin(x)) ** -2,
}


@pytest.mark.parametrize(("seed", "count"), [(0, 3), (1, 8)])
def test_random_systems_agree_with_scipy(seed, count):
    random = np.random.default_rng(seed)
    names = ["theta", "phi", *(f"x{letter}" for letter in "abcdef")][:count]
    texts = np.resize(random.permutation(list(TERMS)), (count, 4 if count == 3 else 2))
    arguments = random.integers(0, count + 1, texts.shape)  # the last is the time
    weights = random.uniform(-1, 1, texts.shape).round(2)
    equations = {}
    for i, name in enumerate(names):
        row = zip(weights[i], texts[i], arguments[i], strict=True)
        equations[name] = " + ".join(f"({w})*{t.format([*names, 'time'][a])}" for w, t, a in row)
        equations[name] += " - 1" if i < 2 else f" - {name}"

    def field(t, y):
        rates = [[TERMS[k]([*y, t][a]) for k, a in zip(*row, strict=True)] for row in rows]
        return (weights * rates).sum(axis=1) - [1, 1, *y[2:]]

    rows = list(zip(texts, arguments, strict=True))
    start, times = np.array([np.pi / 4, 0, *random.uniform(-1, 1, count - 2)]), [0, 3.3, 10]
    variables = {f"{k}0": v for k, v in zip(names[2:], start[2:], strict=True)} | {"n": 3}
    run = run_of(equations=equations, variables=variables, parameters=SHORT)

    def solved(start):
        return solve_ivp(field, (0, 10), start, "DOP853", times, rtol=1e-12, atol=1e-12).y

    path, expected = trajectory(run, times=times), solved(start)
    found = np.vstack([path.theta, path.phi, *path.variables.values()])
    np.testing.assert_allclose(found, expected, atol=1e-6)
    if count == 3:  # This takes the derivative of every function.
        nudge = 1e-5 * np.array([0.3, -0.5, 0.4 * start[2]])
        stretch = np.linalg.norm(
            (solved(start + nudge) - solved(start - nudge))[:, [0, -1]], axis=0
        )
        exponent = observe(run, only="lyapunov_exponent").lyapunov_exponent
        assert exponent == pytest.approx(np.log(stretch[1] / stretch[0]) / 10, abs=1e-4)


def test_a_cell_that_goes_wrong_fails_alone_and_says_why():
    equations = {"theta": "-1 - sqrt(s)", "phi": "0", "s": "a*s^2 - b - k*(s - 2 - sin(time))"}
    cases = {"a": [0, 1, 0, 0], "b": [0, 0, 1, 0], "k": [0, 0, 0, 1e8]}
    run = run_of(equations=equations, variables={"s0": 4}, cases=cases, parameters=SHORT)
    motion = mean_rates(run)
    assert motion.status.tolist() == [Status.OK, Status.STALLED, Status.STALLED, Status.TOO_STIFF]
    np.testing.assert_allclose(motion.mean_theta_rate, [-3, np.nan, np.nan, np.nan])
    assert motion.steps.max() < 100_000


def test_a_variable_of_any_size_is_accurate_and_angles_at_rest_have_no_rate():
    equations = {"theta": "-k * s / s0", "phi": "-k * sin(phi - 1)", "s": "-k * s"}
    definition = {"variables": {"s0": ["1e-17 J", "1e9 J"], "k": "3 1/s"}, "equations": equations}
    motion = mean_rates(run_of(**definition, parameters=RED_CELL | {"shear_rate": 1}))
    np.testing.assert_allclose(motion.mean_theta_rate * 33.3, -1, atol=1e-6)
    assert (motion.status == Status.NO_NET_ROTATION).all()


def test_functions_hold_at_the_edges_of_their_domains():
    equations = {"theta": "-1 - s^n - 1e15 * tanh(1e-15 * sin(s)^2)", "phi": "-sqrt(s)", "s": "0"}
    variables = {"s0": [0, 1], "n": [0, 2.5]}
    seen = observe(run_of(equations=equations, variables=variables, parameters=SHORT))
    expected = -1 - np.array([1, 0, 1 + np.sin(1) ** 2, 1 + np.sin(1) ** 2])
    np.testing.assert_allclose(seen.mean_theta_rate, expected, rtol=1e-10)
    np.testing.assert_allclose(seen.lyapunov_exponent[:2], 0, atol=1e-10)


def test_a_boundary_along_a_variable_is_found():
    """Adler's equation stops turning at k = 1."""
    found = sweeps.lazy(
        Sweep(
            measure="boundary",
            equations={"theta": "-1 + k * sin(2*theta)", "phi": "-0.3"},
            boundary={"along": "k", "start": 0, "stop": 2, "resolution": 1e-4},
            parameters={"lam": 1, "sigma_final": 400, "sigma_transient": 100},
        )
    )
    assert float(found.swinging_boundary) == pytest.approx(1, abs=1e-3)


def test_a_variable_is_fitted_to_a_track(tmp_path):
    time = np.linspace(0, 3, 40)
    sweep = Sweep(
        measure="misfit",
        equations={"theta": "-k * theta", "phi": "-1"},
        measurements={"time": time, "theta": 0.7 * np.exp(-0.8 * time), "theta_sd": 0.01},
        variables={"k": [0.1, 0.5, 1, 2]},
        parameters={"lam": 1, "theta0": 0.7},
    )
    sweeps.run(sweep, tmp_path / "fit.zarr", progress=False)
    assert sweeps.compare(tmp_path / "fit.zarr").fit.parameters["k"].value == pytest.approx(
        0.8, 1e-4
    )


def test_the_formulas_belong_to_the_stores_definition(tmp_path):
    store, parameters = tmp_path / "own.zarr", EXAMPLE["parameters"] | {"omega": 1, "chi_inv": 0.5}
    sweeps.run(Sweep(equations=PAPER, parameters=parameters), store, progress=False)
    respaced = {name: rate.replace(" ", "") for name, rate in reversed(PAPER.items())}
    wider = Sweep(equations=respaced, parameters=parameters | {"chi_inv": [0.5, 0.6]})
    assert (sweeps.run(wider, store, progress=False).status == Status.OK).all()
    for equations in (PAPER | {"phi": "-1"}, None):
        with pytest.raises(SweepError, match="equations differs"):
            sweeps.run(Sweep(equations=equations, parameters=parameters), store, progress=False)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"phi": "-k * sin(2*ph) + k"},
            r"phi: .*mean 'phi'\?.*end of '-k \* sin\(2 \* ph'",
        ),
        ({"phi": "k * sinh(phi)"}, "the functions are sin, cos"),
        ({"phi": "k * sin(time)"}, "sin gets a value in s"),
        ({"phi": "k + sin(phi)"}, r"\+ joins a value in 1/s and a pure number"),
        ({"phi": "sin(phi)"}, "has no unit, but this rate has the unit 1/s"),
        ({"phi": "k * omega"}, "names omega, which this sweep does not set"),
        ({"phi": "__import__('os')"}, "unknown name"),
        ({"phi": ["k", "2*k"]}, "give one formula"),
        ({"s": "k"}, "add s0 to"),
        ({"rho": "k"}, "choose another name"),
        ({"k": "1"}, r"rename it in \[variables\]"),
        (dict.fromkeys("abcdefg", "k"), "use fewer"),
    ],
)
def test_a_wrong_formula_is_refused_with_its_place(changes, message):
    equations = {"theta": "-k", "phi": "0"} | changes
    with pytest.raises(SweepError, match=message):
        Sweep(
            equations=equations, variables={"k": "1 1/s"}, parameters=RED_CELL | {"shear_rate": 1}
        )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"equations": {"theta": "-1"}}, "the rate of phi is missing"),
        ({"model": "quasi_spherical"}, "remove the setting model"),
        ({"clock": "tracer"}, "remove clock"),
        ({"parameters": EXAMPLE["parameters"] | {"tilt0": 0.1}}, "tilt0 cannot be used"),
        ({"observables": ["tilt_exponent"]}, r"remove \[equations\]"),
    ],
)
def test_what_rests_on_the_papers_equations_is_refused(changes, message):
    with pytest.raises(SweepError, match=message):
        Sweep(**EXAMPLE | changes)
