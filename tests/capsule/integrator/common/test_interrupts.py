"""Ctrl-C must end a call that would run for hours, and must not affect the next call."""

import signal
import threading
import time

import numpy as np
import pytest

from capsule import ScaledRun, mean_rates
from capsule.integrator.common.interrupts import interruptibly

ENDLESS = {
    "integrated": {"alpha": 0.5, "lam": 1.6, "chi_inv": 0.1, "chi_inv1": 0.05, "omega": 2**0.5},
    "skipped turn by turn": {"alpha": 0.699384, "lam": 2.52457, "chi_inv": 0.193418},
}


@pytest.mark.parametrize("point", ENDLESS.values(), ids=ENDLESS)
def test_ctrl_c_ends_one_long_cell(point):
    short = ScaledRun(**point, sigma_final=3000)
    before = mean_rates(short)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
        with pytest.raises(KeyboardInterrupt):
            mean_rates(short.replace(sigma_final=2e10, max_steps=10**12))
    finally:
        signal.signal(signal.SIGINT, previous)
    deadline = time.monotonic() + 30
    while any(thread.name == "capsule-kernel" for thread in threading.enumerate()):
        assert time.monotonic() < deadline, "the kernel has not stopped"
        time.sleep(0.01)
    np.testing.assert_equal(vars(mean_rates(short)), vars(before))


def test_an_error_of_the_work_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        interruptibly(lambda stop: 1 // 0)
