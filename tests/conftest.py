import pytest
from hypothesis import settings

from capsule import ScaledRun, mean_rates

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

pytest.register_assert_rewrite("tests.processes", "tests.sweeps.support")


def pytest_configure(config):
    # Compile once, before the test workers and the processes that they start all need the kernel.
    if not hasattr(config, "workerinput"):
        mean_rates(ScaledRun(alpha=0, lam=1, chi_inv=0, sigma_final=1))
