"""A model is one file, a parameter is declared once, and an observable stands in two places.

They are added to a copy of the source, with the model taken from the architecture page.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from capsule import ScaledRun, observe

ROOT = Path(__file__).parents[3]
CELL = {"alpha": 0.4, "lam": 0.7, "chi_inv": 0.8, "sigma_final": 31.3}
PROGRAM = f"""
import json, capsule, sweeps
creeping = sweeps.Sweep(model="creeping", parameters={CELL} | {{"creep": [0, 0.02]}})
found = sweeps.run(creeping, "creeping.zarr", progress=False)
held = sweeps.lazy(sweeps.Sweep(parameters={CELL}, observables=["flips"]))
print(json.dumps({{
    "creeping": [found[name].values.tolist() for name in ("tumbling_rate", "stored_energy")],
    "flips": float(held.flips),
    "colour": [float(held.colour), float(capsule.ScaledRun(**{CELL}, colour=2).colour)],
    "help": "The colour." in sweeps.Sweep.__doc__ and "Per strain." in capsule.ScaledRun.__doc__,
}}))
"""


def insert(path, before, text):
    source = path.read_text("utf-8")
    assert before in source
    path.write_text(source.replace(before, text + before, 1), "utf-8")


def by_scipy(creep, alpha, lam, chi_inv, sigma_final):
    def rates(_, y):
        torque = np.sin(2 * (y[1] - y[2]))
        phi = -chi_inv * torque - np.cos(2 * y[0])
        theta = -lam * (1 - np.sin(alpha) * np.cos(2 * y[0])) - np.cos(alpha) * phi
        return theta, phi, 2 * lam * creep * torque, np.sin(y[1] - y[2]) ** 2

    end = sigma_final / lam
    y = solve_ivp(rates, (0, end), [np.pi / 4, 0, 0, 0], "DOP853", rtol=1e-10, atol=1e-10).y
    theta, phi, _, energy = y[:, -1] - y[:, 0]
    return theta / (theta + phi), energy / end


def test_additions_need_no_other_change(tmp_path):
    for package in ("capsule", "cluster", "sweeps"):
        shutil.copytree(ROOT / package, tmp_path / package)
    capsule = tmp_path / "capsule"
    (page,) = ROOT.glob("docs/**/architecture.md")
    example = re.search(r"^```py\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)[1]
    (capsule / "models/creeping.py").write_text(example, "utf-8")
    entry = 'from capsule.models.creeping import Creeping\nMODELS["creeping"] = Creeping()\n'
    insert(capsule / "models/__init__.py", "TILTED = ", entry)
    parameter = 'Parameter("colour", "c", "colour", "both", default=1, meaning="The colour."),\n'
    insert(capsule / "parameters.py", 'Parameter("phase0"', parameter)
    observable = 'Result("flips", "flips in unit time", "Hz", "The flips."),\n'
    insert(capsule / "motion/results.py", 'Result("tumbling_period"', observable)
    insert(capsule / "motion/summary.py", '"tumbling_period":', '"flips": 1 / theta_period,\n')

    done = subprocess.run(
        [sys.executable, "-c", PROGRAM],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    expected = [by_scipy(creep, **CELL) for creep in (0, 0.02)]
    np.testing.assert_allclose(np.transpose(found["creeping"]), expected, atol=1e-5)
    assert found["flips"] == pytest.approx(1 / observe(ScaledRun(**CELL)).tumbling_period)
    assert found["colour"] == [1, 2] and found["help"]
