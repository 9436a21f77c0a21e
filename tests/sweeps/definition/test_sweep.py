"""Sweep definitions and files, good and bad."""

import json
from contextlib import suppress
from math import pi

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import sweeps
from sweeps import Sweep, SweepError
from sweeps.definition.sweep import resolve
from sweeps.definition.templates import examples
from sweeps.plan.parameters import PARAMETERS
from tests.sweeps.support import PHYSICAL, SCALED, spectrum

FILE = """# the peak at ω = 1
[parameters]
alpha = "0.001*pi"
lam = 0.01
rho0 = -1
omega = { start = 0, stop = 2, num = 5 }
sigma_final = "500*pi"
"""
LAB = PHYSICAL | {"shear_rate": 5, "duration": 10}


def coordinates(sweep):
    return {name: c.values.tolist() for name, c in sweeps.lazy(sweep).coords.items()}


@pytest.mark.parametrize(
    ("axis", "values"),
    [
        ([2, "1/2", "pi"], [2, 0.5, pi]),
        (np.arange(3), [0, 1, 2]),
        ({"start": 0, "stop": 0.3, "step": 0.1}, [0, 0.1, 0.2, 0.3]),
        ({"start": 0, "stop": 1, "step": 0.4}, [0, 0.4, 0.8]),
        ({"start": 1, "stop": 0, "num": 3}, [1, 0.5, 0]),
        ({"start": 0.01, "stop": 10, "num": 4, "scale": "log"}, [0.01, 0.1, 1, 10]),
    ],
)
def test_axes(axis, values):
    assert coordinates(spectrum(omega=axis))["omega"] == values


def test_ranges_take_units():
    ranged = {"a1": {"start": "4 µm", "stop": "0.005 mm", "step": "500 nm"}, "duration": "2 min"}
    found = coordinates(Sweep(parameters=LAB | ranged))
    assert found["a1"] == pytest.approx([4e-6, 4.5e-6, 5e-6], rel=1e-14)
    assert found["duration"] == 120


@pytest.mark.parametrize("method", ["sobol", "latin_hypercube"])
def test_samples_are_even_and_follow_their_seed(method):
    def omega(seed):
        samples = {"method": method, "num": 16, "seed": seed, "omega": {"start": 0, "stop": 16}}
        return coordinates(Sweep(parameters=SCALED, samples=samples))["omega"]

    assert sorted(map(int, omega(1))) == list(range(16))
    assert omega(1) == omega(1) != omega(2)


@pytest.mark.parametrize(
    "content",
    [
        FILE.encode("utf-8-sig"),
        FILE.encode("utf-16"),
        FILE.replace("\n", "\r\n").encode(),
        FILE.replace("500*pi", "500pi").encode(),
        FILE.replace("500*pi", "500 π").encode(),
        FILE.replace("lam ", "lambda ").encode(),
        FILE.replace("-1", '"−1"').encode(),
        FILE.replace("-1", "−1").encode(),
    ],
)
def test_files_as_people_type_them(tmp_path, content):
    (tmp_path / "typed.toml").write_bytes(content)
    sweep = Sweep.from_file(tmp_path / "typed.toml")
    found = coordinates(sweep)
    assert sweep.name == "typed"
    assert (found["lam"], found["rho0"], found["sigma_final"]) == (0.01, -1, 500 * pi)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("omega =", "omgea =", "did you mean 'omega'"),
        ("[parameters]", 'modle = "full"\n[parameters]', "did you mean 'model'"),
        ("[parameters]", 'clock = "wall"\n[parameters]', "'time' or 'tracer'"),
        ("[parameters]", "", "move it to [parameters]"),
        ("[parameters]", 'measure = "peak_width"\n[parameters]', "varies omega itself"),
        ("lam = 0.01", "", "lacks lam"),
        ("0.01", "0", "lam = 0 is out of range"),
        ("0.01", "nan", "lam"),
        ("0.01", "[]", "empty"),
        ("0.01", "[0.3, '0.1 + 0.2']", "repeated"),
        ("0.01", "true", "lam"),
        ("0.01", "'9**9**9'", "lam"),
        ("0.01", "'__import__(1)'", "lam"),
        ("0.01", "0.01\nlambda = 0.02", "twice"),
        ("0.01", "0.01\nchi_inv = 1", "one form"),
        ("0.01", "0.01\na1 = 4e-6", "mixed"),
        ("0.01", "0.01\nsigma_transient = 2000", "less than sigma_final"),
        ("0.01", "0.01\npeak = 2", 'needs measure = "peak_width"'),
        ("num = 5", "step = 0", "step = 0"),
        ("num = 5", "num = 5, step = 1", "exactly one"),
        ("num = 5", "num = 1e12", "10000000"),
        ("num = 5", "step = 1e-300", "limit"),
        ("num = 5", "num = 5, scale = 'log'", "positive"),
        ("0.01", "{start=1, stop=2, num=1e6}\nrho1 = {start=1, stop=2, num=1e6}", "5e+12 cells"),
        ('"500*pi"', "1e300", "shorten the run"),
        ('"500*pi"', "500*pi", "quotes"),
        ('"500*pi"', "9\n[cases]\nrho1 = [1, 2]\nphase0 = [1]", "equal length"),
    ],
)
def test_bad_files_are_refused_before_anything_is_written(command, tmp_path, old, new, message):
    (tmp_path / "bad.toml").write_text(FILE.replace(old, new), "utf-8")
    result = command("run", "bad.toml", "--store", "out.zarr")
    assert result.code == 2
    assert message in result.err
    assert result.err.count("\n") == 1
    assert not (tmp_path / "out.zarr").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"a1": "4 s"}, "a1"),
        ({"a2": "5 um"}, "swap them"),
        ({"a2": "4 um", "a3": "4 um"}, "sphere"),
        ({"a2": ["3 um", "4.1 um"]}, "swap them"),
        ({"shear_modulus": 1}, "exactly one"),
        ({"transient": "1 min"}, "less than duration"),
    ],
)
def test_bad_physical_parameters(changes, message):
    with pytest.raises(SweepError, match=message):
        Sweep(parameters=LAB | changes)


@pytest.mark.parametrize("name", examples())
def test_examples_can_be_explained(name, monkeypatch):
    monkeypatch.setattr("sweeps.measures.timing._MIN_SWEEP_SECONDS", np.inf)  # times no sample
    assert sweeps.explain(sweeps.example(name)).cells > 1


SCALARS = st.one_of(st.floats(), st.integers(-9, 99), st.booleans(), st.text("0123.pie*/- um"))
KEYS = st.sampled_from(["start", "stop", "num", "step", "scale", "along", "time", "rate", "lam"])
VALUES = st.recursive(SCALARS, lambda v: st.lists(v, max_size=3) | st.dictionaries(KEYS, v))
SECTIONS = "model measure tolerance observables cases samples waveform shear_table boundary"


@pytest.mark.filterwarnings("ignore::sweeps.errors.SweepWarning")
@given(
    st.sampled_from([SCALED, LAB]),
    st.dictionaries(st.sampled_from(list(PARAMETERS)), VALUES, max_size=2),
    st.dictionaries(st.sampled_from(SECTIONS.split()), VALUES, max_size=1),
)
def test_any_definition_is_a_sweep_or_a_message(base, changes, sections):
    with suppress(SweepError):
        assert sweeps.explain(Sweep(parameters=base | changes, **sections)).cells >= 1


@pytest.mark.filterwarnings("ignore::sweeps.errors.SweepWarning")
@given(st.integers(0, len(FILE)), st.integers(0, 4), st.binary(max_size=3))
def test_any_slip_in_a_file_is_a_sweep_or_a_message(tmp_path_factory, place, cut, typed):
    path, text = tmp_path_factory.getbasetemp() / "slip.toml", FILE.encode()
    path.write_bytes(text[:place] + typed + text[place + cut :])
    with suppress(SweepError):
        assert Sweep.from_file(path).size >= 1


def test_a_data_frame_is_taken_as_its_columns():
    """Its index counts if it has a name. What JSON lacks, such as pd.NA, is recorded as text."""
    columns = {"tumbling_period": pd.array([3.0, None], "Float64"), "tumbling_period_sd": 0.1}
    frame = pd.DataFrame(columns, index=pd.Index([1.0, 2.0], name="shear_rate"))
    sweep = Sweep(measure="misfit", measurements=frame, parameters=PHYSICAL | {"duration": 50})
    assert sweeps.explain(sweep).measurements.startswith("1 observation of tumbling_period")
    assert json.loads(resolve(sweep).definition)["measurements"]["shear_rate"] == [1, 2]


def test_the_phases_of_a_waveform_are_angles():
    sweep = spectrum({"waveform": {"amplitudes": [1, 0.3], "phases": [0, "45 deg"]}})
    assert resolve(sweep).plan.settings.waveform.phases == pytest.approx([0, pi / 4])


def test_an_example_is_copied_with_the_table_that_it_reads(tmp_path):
    for name in ("first.toml", "second.toml"):
        assert Sweep.from_file(sweeps.new(tmp_path / name, template="track")).size > 1
    (tmp_path / "track.csv").write_text("my own data")
    with pytest.raises(SweepError, match=r"track\.csv, but that name is in use"):
        sweeps.new(tmp_path / "third.toml", template="track")
    assert (tmp_path / "track.csv").read_text() == "my own data"
    assert not (tmp_path / "third.toml").exists()


def test_a_slope_that_stands_for_a_negative_elasticity_is_refused():
    parameters = {"alpha": 0.1, "lam": 0.1, "sigma_final": 10}
    with pytest.raises(SweepError, match=r"chi_inv = -1\.55, which is a negative elasticity"):
        Sweep(parameters=parameters | {"rho0": [1, -50]})
    assert Sweep(parameters=parameters | {"rho0": [1, -1]}).size == 2
