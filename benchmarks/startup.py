"""Time the command from a cold start: python -m benchmarks.startup"""

import os
import statistics
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.common import print_machine, time_command, verdict

SMALL = """[parameters]
alpha = 0.003
lam = 0.01
rho0 = -1
rho1 = 2
omega = { start = 0, stop = 3, num = 100 }
sigma_final = "40*pi"
"""


def main():
    print_machine("numba", "dask", "zarr")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "small.toml")
        file.write_text(SMALL)
        variables = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache"}
        variables.pop("PYTHONDONTWRITEBYTECODE", None)
        seconds = partial(time_command, env=variables)
        cold, *warm = (seconds("run", file, "--store", f"{folder}/{i}.zarr") for i in range(8))
        usage = statistics.median(seconds("--help") for _ in range(7))
    small = statistics.median(warm)
    verdict("sweeps --help", f"{usage:.2f} s", usage <= 0.3, "0.3 s")
    verdict("100 cells with a warm cache", f"{small:.1f} s", small <= 3, "3 s")
    verdict("the same with the first compile", f"{cold:.0f} s", cold <= 40, "40 s")


if __name__ == "__main__":
    main()
