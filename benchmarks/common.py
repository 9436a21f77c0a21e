"""Timing, and the lines that every benchmark prints."""

import platform
import subprocess
import sys
import time
from importlib import metadata

import llvmlite.binding
import psutil


def timed(function):
    """The seconds that a call takes, and what it returns."""
    began = time.perf_counter()
    result = function()
    return time.perf_counter() - began, result


def command(*arguments, **options):
    """Run `sweeps` to its end in a process of its own, and return what it prints."""
    line = [sys.executable, "-m", "sweeps", *map(str, arguments)]
    return subprocess.run(line, check=True, capture_output=True, text=True, **options).stdout


def print_machine(*packages):
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in packages)
    cpu = f"{llvmlite.binding.get_host_cpu_name()}, {psutil.cpu_count()} logical cores"
    print(f"{cpu}; Python {platform.python_version()}, {versions}", flush=True)


def verdict(what, figure, met, target):
    print(f"{'met   ' if met else 'MISSED'}  {what}: {figure} (target: {target})", flush=True)
