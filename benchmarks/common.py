"""What the benchmarks share: timing a call or a command, and the lines that all of them print."""

import platform
import subprocess
import sys
import time
from importlib import metadata

import llvmlite.binding
import psutil

ACCURACY = 1e-5  # the largest error that a tumbling rate may have at default settings


def timed(function):
    """Return the seconds that a call takes, and its result."""
    began = time.perf_counter()
    result = function()
    return time.perf_counter() - began, result


def command_line(*arguments):
    """Return the command line that runs `sweeps` with this Python."""
    return [sys.executable, "-m", "sweeps", *map(str, arguments)]


def time_command(*arguments, **options):
    """Return the seconds that `sweeps` takes in a process of its own."""
    line = command_line(*arguments)
    return timed(lambda: subprocess.run(line, check=True, capture_output=True, **options))[0]


def print_machine(*packages):
    """Print the CPU, and the versions of Python and of these packages."""
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in packages)
    cpu = f"{llvmlite.binding.get_host_cpu_name()}, {psutil.cpu_count()} logical cores"
    print(f"{cpu}; Python {platform.python_version()}, {versions}", flush=True)


def verdict(what, figure, met, target):
    """Print a figure, and whether it has met its target."""
    print(f"{'met   ' if met else 'MISSED'}  {what}: {figure} (target: {target})", flush=True)
