"""Timing, and the lines that every benchmark prints."""

import platform
import subprocess
import sys
import time
from importlib import metadata

import llvmlite.binding
import psutil

ACCURACY = 1e-5  # of a tumbling rate at default settings


def timed(function):
    """The seconds that a call takes, and what it returns."""
    began = time.perf_counter()
    result = function()
    return time.perf_counter() - began, result


def command_line(*arguments):
    return [sys.executable, "-m", "sweeps", *map(str, arguments)]


def time_command(*arguments, **options):
    """The seconds that `sweeps` takes in a process of its own."""
    line = command_line(*arguments)
    return timed(lambda: subprocess.run(line, check=True, capture_output=True, **options))[0]


def print_machine(*packages):
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in packages)
    cpu = f"{llvmlite.binding.get_host_cpu_name()}, {psutil.cpu_count()} logical cores"
    print(f"{cpu}; Python {platform.python_version()}, {versions}", flush=True)


def verdict(what, figure, met, target):
    print(f"{'met   ' if met else 'MISSED'}  {what}: {figure} (target: {target})", flush=True)
