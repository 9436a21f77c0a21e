"""The answer with which `sweeps run` ends."""

import re
import shlex
import shutil
from itertools import permutations

import numpy as np
import pytest

import sweeps
from capsule import PhysicalRun, Status, observe
from sweeps import Sweep
from sweeps.analysis.changes import describe_changes
from sweeps.analysis.summary import _percent
from sweeps.definition.sweep import resolve
from tests.capsule.reference import FIG8, rows
from tests.sweeps.support import PHYSICAL, write_sweep

RED_CELL = {"a1": 4e-6, "a2": 1.5e-6, "a3": 4e-6, "eta_in": 0.01, "eta_out": 0.034}
RED_CELL |= {"surface_viscosity": 1.5e-7, "surface_shear_modulus": 4e-7}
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


def test_where_no_theory_applies_none_is_named_and_the_next_commands_work(run, command):
    flow = {"shear_rate": [0.1, 50], "duration": "300 / shear_rate"}
    said = run(PHYSICAL | flow | {"a2": "1.5 um", "a3": "4 um"}, 'observables = ["swing_period"]')
    assert "theory" not in said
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


def test_a_regime_that_occurs_is_never_given_no_share_or_all():
    shares = {_percent(cells / 2000) for cells in range(1, 2000)}
    assert not shares & {"0%", "100%"}


def test_close_grid_cells_are_told_apart(run):
    said = run(ROUND | {"lam": 0.1, "chi_inv": [0.5000001, 0.5000002, 0.5000003]})
    assert re.findall(r"^(0\.\d+) ", said, re.M) == ["0.5000001", "0.5000002", "0.5000003"]
    assert "settled" not in said


def test_every_kind_of_change_is_named():
    axes = {"chi_inv": np.arange(1, 8).tolist(), "lam": np.arange(1, 7).tolist()}
    plan = resolve(Sweep(parameters=ROUND | axes))[2]
    names = {0: "a", 1: "b", 2: "c"}
    values = np.array([[x] * 3 + [y] * 4 for x, y in permutations(names, 2)])
    lines = describe_changes(plan, values.T if plan.grid.shape == (7, 6) else values, names)
    assert sum("gives way" in line for line in lines) == 6


def test_the_advice_on_an_unsettled_run_leads_to_the_lasting_motion(run, tmp_path):
    cell = {name: value for name, value in RED_CELL.items() if "surface" not in name}
    cell |= {"membrane_viscosity": 0.7, "shear_modulus": 1.6, "membrane_thickness": 50e-9}
    cell |= {"eta_out": 0.025, "tilt0": "5 deg", "shear_rate": [1, 3, 5, 20]}
    said = " ".join(run(cell | {"duration": 200}).split())
    assert "rolling" not in said
    advice = re.search(r"raise transient and duration to (\d+ s) and (\d+ s)", said)
    shutil.rmtree(tmp_path / "my sweep.zarr")
    said = run(cell | {"transient": advice[1], "duration": advice[2]})
    assert re.findall(r"^\d+ +\S+ +([a-z]+)", said, re.M) == [
        "tumbling",
        "rolling",
        "frisbee",
        "swinging",
    ]
    assert "settled" not in said


@pytest.mark.parametrize(
    "parameters",
    [
        ROUND | {"alpha": 0.5, "lam": 1.5, "chi_inv": {"start": 0.4, "stop": 0.9, "num": 40}},
        RED_CELL
        | {"shear_rate": 0.5, "shear_amplitude": {"start": 2, "stop": 20, "num": 40}}
        | {"frequency": 0.2, "transient": 500, "duration": 1000},
    ],
    ids=["intermittent", "chaotic"],
)
def test_irregular_motion_is_not_called_unsettled(run, parameters):
    assert "settled" not in run(parameters)


def test_a_fit_on_an_orbit_that_only_rocks_is_found_and_not_blamed_on_chaos(tmp_path):
    flow = {"shear_rate": 0.05, "frequency": 0.2, "transient": 100, "duration": 300}
    table = {"shear_amplitude": [1.5, 2, 3]}
    seen = observe(PhysicalRun(**RED_CELL, **flow, **table), only=["swing_amplitude"])
    table |= {"swing_amplitude": seen.swing_amplitude.tolist(), "swing_amplitude_sd": 0.005}
    given = RED_CELL | flow | {"surface_shear_modulus": [3e-7, 3.7e-7, 4.4e-7, 5e-7]}
    store = tmp_path / "fit.zarr"
    results = sweeps.run(Sweep(measure="misfit", measurements=table, parameters=given), store)
    assert (results.status == Status.OK).all()
    fit = sweeps.compare(store).fit
    assert fit.parameters["surface_shear_modulus"].value == pytest.approx(4e-7, rel=1e-3)
    assert "chao" not in str(fit)
