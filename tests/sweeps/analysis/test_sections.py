import subprocess
import sys

import numpy as np
import pytest

from capsule.motion.paths import PoincareSections
from sweeps.analysis.orbits import sections_in_batches

# The first batch presses Ctrl-C, and no batch ever ends.
INTERRUPTED = """
import signal, sys, threading
from sweeps.analysis.orbits import sections_in_batches

def make(cells):
    if cells[0] == 0:
        signal.raise_signal(signal.SIGINT)
    threading.Event().wait()

signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    sections_in_batches(make, 200, 1, False)
except KeyboardInterrupt:
    sys.exit(130)
"""


def test_ctrl_c_ends_the_process_without_waiting_for_the_batches():
    assert subprocess.run([sys.executable, "-c", INTERRUPTED], timeout=120).returncode == 130


def test_batches_keep_their_order():
    def make(cells):
        return PoincareSections(np.zeros((4, cells.size, 1)), np.array([cells, cells]))

    assert sections_in_batches(make, 500, 1, False).mean_rates[0].tolist() == list(range(500))


def test_an_error_in_a_thread_reaches_the_caller():
    with pytest.raises(KeyError):
        sections_in_batches(lambda cells: {}["missing"], 200, 1, False)
