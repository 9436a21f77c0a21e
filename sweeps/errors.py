"""The errors and warnings that users are meant to read.

The `sweeps` command prints their messages without a traceback.
"""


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
