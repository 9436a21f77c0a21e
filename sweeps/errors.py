"""The errors and warnings that users are meant to read.

The `sweeps` command prints their messages without a traceback.
"""

import difflib
import reprlib
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

__all__ = ["RunError", "SweepError", "SweepWarning"]  # the functions below are not public


class SweepError(ValueError):
    """The input is wrong, for example a sweep file, an option or the path of a store.

    The message names the cause and the remedy. The command exits with the status 2.
    """


class SweepWarning(UserWarning):
    """The work went ahead, but the input or the result may not be what the user expects."""


class RunError(RuntimeError):
    """A run stopped before its end.

    What it had finished is kept, and running it again resumes it. The command exits with the
    status 1.
    """


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Raise any ValueError from inside as a SweepError that names the key, file or line, if any."""
    try:
        yield
    except ValueError as error:
        raise SweepError(f"{subject}: {error}" if subject else str(error)) from None


def warn(message: str) -> None:
    """Issue a `SweepWarning` that points at the line of the user's program that led to it."""
    modules = (
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe())
    )
    level = next((i for i, name in enumerate(modules, 1) if not name.startswith("sweeps.")), 2)
    warnings.warn(message, SweepWarning, stacklevel=level)


def unknown(kind: str, name: object, choices: Iterable[str]) -> str:
    """The message for a name that is none of `choices`. It suggests a similar one, if any is."""
    choices = list(choices)
    close = difflib.get_close_matches(str(name)[:100].lower(), choices, n=1)
    remedy = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(choices)}"
    return f"unknown {kind} {reprlib.repr(name)}; {remedy}"
