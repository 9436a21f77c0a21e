"""Tell the user how the work is going.

Progress is a bar in a terminal, a line that rewrites itself in a notebook, and an occasional line
in a log file. A reader that goes away never stops the work.
"""

import errno
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from sweeps.output.wording import duration

# The seconds between two updates. A log also gets a line for each tenth of the work, as long as
# those are `_LEAST_SECONDS` apart.
_LOG_SECONDS = 30
_REWRITE_SECONDS = 0.5
_LEAST_SECONDS = 2
_ACTIVITY_LOG_SECONDS = 10
# A closed pipe (EINVAL on Windows), or a closed terminal.
_NO_READER = (errno.EPIPE, errno.EINVAL, errno.EIO)


def print_line(text: object, stream: TextIO, end: str = "\n") -> None:
    """Print a line, and go on in silence if nobody reads the stream any longer.

    That happens when the output is piped into a program such as `head`, or the terminal is closed.
    """
    try:
        print(text, end=end, file=stream, flush=True)
    except OSError as error:
        if error.errno not in _NO_READER:
            raise
        # What is still in the stream's buffer would otherwise raise again as Python exits.
        with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def say(message: str) -> None:
    """Print a remark on standard error. The work goes on even if it cannot be printed."""
    with suppress(OSError):
        print_line(message, sys.stderr)


def _lines(name: str, total: int, first: int, unit: str, notebook: bool) -> Callable[[int], None]:
    """Make the function that reports progress in plain text, starting from `first` done."""
    began = shown = time.monotonic()
    last = first

    def update(done: int) -> None:
        nonlocal shown, last
        now = time.monotonic()
        due = now - shown > (_REWRITE_SECONDS if notebook else _LOG_SECONDS)
        if done != last and (
            due or done == total or (now - shown > _LEAST_SECONDS and done - last >= total / 10)
        ):
            left = (total - done) * (now - began) / max(done - first, 1)
            tail = (
                f"in {duration(now - began)}" if done == total else f"about {duration(left)} left"
            )
            line = f"{name}: {done:,} of {total:,} {unit} ({done / total:.0%}), {tail}"
            if notebook:
                print(f"\r{line:<90}", end="\n" if done == total else "", flush=True)
            else:
                say(line)
            shown = now
            last = done

    return update


@contextmanager
def progress_display(
    name: str, total: int, done: int, shown: bool, unit: str = "cells"
) -> Iterator[Callable[[int], None]]:
    """Show progress while the context lasts, unless `shown` is false.

    The context gives a function to call with the number done so far, which starts at `done`.
    """
    if not shown:
        yield lambda done: None
    elif not sys.stderr.isatty() or "ipykernel" in sys.modules:
        # rich's bar needs ipywidgets in a notebook.
        yield _lines(name, total, done, unit, "ipykernel" in sys.modules)
    else:
        from rich import progress
        from rich.console import Console

        columns = (
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(elapsed_when_finished=True),
        )
        with progress.Progress(*columns, console=Console(stderr=True), refresh_per_second=4) as bar:
            task = bar.add_task(name, total=total, completed=done)
            yield lambda done: bar.update(task, completed=done)


@contextmanager
def activity(name: str, shown: bool = True) -> Iterator[Callable[[str], None]]:
    """Show what a piece of work of unknown length is doing, once it has lasted a few seconds.

    The context gives a function to call, as often as is convenient, with a few words on the state
    of the work. In a terminal or a notebook the line rewrites itself, and is erased at the end.
    """
    notebook = "ipykernel" in sys.modules
    rewrites = notebook or sys.stderr.isatty()
    stream = sys.stdout if notebook else sys.stderr
    due = time.monotonic() + _LEAST_SECONDS
    width = 0

    def show(state: str) -> None:
        nonlocal due, width
        if not shown or time.monotonic() < due:
            return
        due = time.monotonic() + (_REWRITE_SECONDS if rewrites else _ACTIVITY_LOG_SECONDS)
        line = f"{name}: {state}"
        if rewrites:
            width = max(width, len(line))
            print_line(f"\r{line:<{width}}", stream, end="")
        else:
            say(line)

    try:
        yield show
    finally:
        if width:
            print_line(f"\r{'':<{width}}\r", stream, end="")
