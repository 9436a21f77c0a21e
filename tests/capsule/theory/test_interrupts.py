"""Ctrl-C ends calls that would otherwise take many minutes, and leaves no computation running."""

import _thread
import signal
import threading

import numpy as np
import pytest

from capsule import PhysicalRun, ScaledRun, ShearTable, long_time_rates, theory
from tests.capsule.theory.test_refined import MICROCAPSULE

FORCING = {"lam": 0.01, "rho0": -1, "rho1": 2}
TABLE = ShearTable([0, 1, 2.3], [9, 12, 9], periodic=True)


def spectrum(size, **more):
    return ScaledRun(alpha=0.003, **FORCING, omega=np.linspace(1.1, 1.9, size), **more)


def under_table(size):
    energy = {"elastic_energy": np.linspace(1e-11, 2e-11, size)}
    return PhysicalRun(**MICROCAPSULE | energy, shear_table=TABLE, duration=size * 1e3)


CALLS = {
    "refine_rate": lambda size: theory.refine_rate(spectrum(size, sigma_final=size * 1e4)),
    "under a table": lambda size: theory.refine_rate(under_table(size)),
    "junction_count": lambda size: theory.junction_count(**FORCING, omega=1.3, sigma_final=size**4),
    "long_time_rates": lambda size: long_time_rates(
        spectrum(size, sigma_final=1), max_turns=max(256, size**2)
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_an_interrupt_ends_the_call_and_does_not_disturb_the_next(name, request):
    # A process that was started in the background may have inherited a handler that ignores it.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    before = CALLS[name](2)  # this also compiles
    threads = set(threading.enumerate())
    threading.Timer(0.2, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        CALLS[name](2000)
    for thread in set(threading.enumerate()) - threads:
        thread.join(60)
        assert not thread.is_alive()
    assert repr(CALLS[name](2)) == repr(before)
