"""The answer with which `sweeps run` ends."""

import re
import shlex

import numpy as np
import pytest

from tests.capsule.reference import FIG8, rows
from tests.sweeps.support import PHYSICAL, write_sweep

# Near the sphere, steady swinging ends at χ⁻¹ = 1 − λ/2.
ROUND = {"alpha": 0.001, "sigma_transient": 20, "sigma_final": 200}


@pytest.fixture
def run(command, tmp_path):
    def call(parameters, head=""):
        write_sweep(tmp_path / "my sweep.toml", parameters, head)
        result = command("run", "my sweep.toml", "--store", "my sweep.zarr", "--chunk-cells", 7)
        assert result.code == 0, result.err
        return result.out

    return call


def test_the_regimes_and_where_they_change(run):
    falling = np.arange(1.045, 0.8, -0.01).tolist()
    said = run(ROUND | {"lam": 0.1, "chi_inv": falling})
    assert "Kind of motion in 25 grid cells: swinging 60%, tumbling 40%." in said
    assert "swinging: 0.805 to 0.945\n    tumbling: 0.955 to 1.045" in said
    assert "The paper's theory applies to" in said


def test_many_rows_are_summarised_by_their_transitions(run):
    axis = {"start": 0.9025, "stop": 1.0525, "num": 31}
    said = run(ROUND | {"chi_inv": axis, "lam": [0.02, 0.04, 0.06, 0.08, 0.1]})
    assert "As chi_inv rises, at 5 values of lam:" in said
    assert "swinging gives way to tumbling between 0.9475 and 0.9925, in 5 of them" in said


def test_a_peak_is_given_by_its_width_and_centre(run):
    (row,) = (r for r in rows("peaks") if r["rho1"] == 2 and r["sigma_final"] < 200)
    said = run(FIG8 | {"sigma_final": "40*pi", "rho1": [0.5, 2]}, 'measure = "peak_width"')
    assert re.search(r"^0.5 +- +- +- +no_peak$", said, re.M)
    width, centre = map(float, re.search(r"^2 +(\S+) +(\S+)", said, re.M).groups())
    assert [width, centre] == pytest.approx([row["peak_width"], row["peak_centre"]], rel=1e-3)


def test_where_no_theory_applies_one_line_says_so_and_the_next_commands_work(run, command):
    flow = {"shear_rate": [0.1, 50], "duration": "300 / shear_rate"}
    said = run(PHYSICAL | flow | {"a2": "1.5 um", "a3": "4 um"}, 'observables = ["swing_period"]')
    assert said.count("theory") == 1
    assert "Neither the paper's theory nor the refined one applies" in said
    assert re.search(r"shear_rate \(1/s\) .* swing_period \(s\)", said)
    assert "hold the capsule's axis in the shear plane" in said
    suggested = said.partition("Next:\n")[2].splitlines()
    assert len(suggested) == 3
    for line in suggested:
        assert command(*shlex.split(line, comments=True)[1:]).code == 0


def test_chaos_comes_with_its_caveat_and_has_no_peak(run, command):
    capsule = {"a1": "4 um", "a2": "1.5 um", "a3": "4 um", "eta_in": 0.01, "eta_out": 0.034}
    membrane = {"membrane_viscosity": 0.7, "shear_modulus": 1.6, "membrane_thickness": "50 nm"}
    flow = {
        "shear_rate": 0,
        "shear_amplitude": {"start": 4, "stop": 12, "num": 5},
        "frequency": {"start": 0.05, "stop": 0.5, "num": 12},
    }
    said = run(capsule | membrane | flow, 'measure = "long_time"\nmax_turns = 512')
    assert re.search(r"Kind of orbit in 60 grid cells: .*chaotic \d+%", said)
    assert "long chaotic transient" in said
    assert "sweeps widths" not in said
    refused = command("widths", "my sweep.zarr")
    assert (refused.code, "mean shear rate is 0" in refused.err) == (2, True)
