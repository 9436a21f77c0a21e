"""Time bifurcation diagrams against their sweeps: python -m benchmarks.bifurcation [CELLS]

Each sweep is a row of 441 grid cells, unless another number is given. It is timed twice: as the
commands `sweeps run` and `sweeps orbit`, with start-up and drawing, and as the calls in Python.
"""

import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import sweeps
from benchmarks.common import print_machine, time_command, timed

RED_CELL = """
a1 = "4 um"
a2 = "1.5 um"
a3 = "4 um"
eta_in = "10 mPa s"
eta_out = "34 mPa s"
membrane_thickness = "50 nm"
membrane_viscosity = "0.7 Pa s"
shear_modulus = "1.6 Pa"
"""
# The first has a stroboscopic section, with another period in each grid cell. In the other two,
# the crossings have to be searched for.
SWEEPS = {
    "red cell, oscillating shear": f"""[parameters]{RED_CELL}
shear_rate = 0
shear_amplitude = "10 1/s"
frequency = {{start = "0.1 Hz", stop = "0.6 Hz", num = CELLS}}
transient = "200 / frequency"
duration = "400 / frequency"
""",
    "steady shear": """[parameters]
alpha = 0.5
lam = 2
chi_inv = {start = 0.1, stop = 0.6, num = CELLS}
sigma_final = "400*pi"
""",
    "Fig. 8, tracer clock": """clock = "tracer"
[parameters]
alpha = "0.001*pi"
lam = 0.01
rho0 = -1
rho1 = 2
omega = {start = 0.5, stop = 2.5, num = CELLS}
sigma_final = "500*pi"
""",
}


def main(cells=441):
    print_machine("numba")
    warnings.simplefilter("ignore", sweeps.SweepWarning)
    print(f"{f'{cells} cells':<30}{'commands: run':>15}{'orbit':>8}{'calls: run':>13}{'orbit':>8}")
    for name, text in SWEEPS.items():
        with tempfile.TemporaryDirectory() as folder:
            file, warm, called, commanded = (Path(folder, n) for n in ("s.toml", "a", "b", "c"))
            file.write_text(text.replace("CELLS", str(cells)), "utf-8")
            sweeps.run(file, warm, progress=False)  # these two compile what is needed
            sweeps.orbit(warm, progress=False)
            run_call, _ = timed(partial(sweeps.run, file, called, progress=False))
            orbit_call, _ = timed(partial(sweeps.orbit, called, progress=False))
            run = time_command("run", file, "--store", commanded)
            orbit = time_command("orbit", commanded, "--output", Path(folder, "diagram.png"))
        print(f"{name:<30}{run:13.2f} s{orbit:6.2f} s{run_call:11.2f} s{orbit_call:6.2f} s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
