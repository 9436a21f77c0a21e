"""What the refined theory adds to a sweep: python -m benchmarks.overhead [CELLS]

Each sweep is timed in one process, with the refined theory and with blanks in its place.
No store is written, which would only make the share smaller.
"""

import sys
from unittest import mock

import numpy as np

import sweeps
from benchmarks.common import print_machine, timed, verdict
from capsule import theory

FIG8 = {"alpha": "0.001*pi", "lam": 0.01, "rho0": -1, "sigma_final": "500*pi"}
MICROCAPSULE = {"a1": "51.25 um", "a2": "48.75 um", "a3": "50 um", "eta_in": 6, "eta_out": 10}
MODULATED = MICROCAPSULE | {"elastic_energy": 1.25e-11, "shear_rate": 10, "duration": 100}


def definitions(cells):
    def axis(start, stop, share=1):
        return {"start": start, "stop": stop, "num": max(cells // share, 2)}

    steady = {"chi_inv": axis(0, 1.25, 4), "lam": np.linspace(0.02, 5, 40)}
    time = np.linspace(0, 100, 2001)
    table = {"time": time.tolist(), "rate": (10 + 2 * np.cos(7 * time)).tolist()}
    yield "Fig. 8", {"parameters": FIG8 | {"rho1": 2, "omega": axis(0, 13)}}
    yield "Fig. 4", {"parameters": steady | {"alpha": 0.0157, "sigma_final": "120*pi"}}
    yield (
        "Microcapsule",
        {"parameters": MODULATED | {"shear_amplitude": 2, "frequency": axis(0, 5)}},
    )
    yield (
        "Microcapsule under a table",
        {
            "parameters": MICROCAPSULE | {"elastic_energy": axis(1e-11, 2e-11, 4)},
            "shear_table": table,
        },
    )
    yield "Peak widths", {"measure": "peak_width", "parameters": FIG8 | {"rho1": axis(1.1, 3, 40)}}


def seconds(sweep):
    def compute():
        return sweeps.lazy(sweep).compute(scheduler="synchronous")

    return min(timed(compute)[0] for _ in range(4))  # the first may compile


def main(cells=4000):
    print_machine("numba")
    for name, definition in definitions(cells):
        sweep = sweeps.Sweep(**definition)
        whole = seconds(sweep)
        with (
            mock.patch.object(theory, "refine_rate", return_value=(np.nan, False)),
            mock.patch.object(theory, "refine_peak", return_value=(np.nan, np.nan, False)),
        ):
            bare = seconds(sweep)
        added = whole / bare - 1
        verdict(name, f"{added:+.1%} on {bare:.2f} s", added < 0.15, "under 15%")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
