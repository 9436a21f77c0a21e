"""The errors and warnings that users are meant to read."""


class SweepError(ValueError):
    """Bad input. The message names the cause and the remedy; the command exits with 2."""


class SweepWarning(UserWarning):
    """A result was produced, but it has a limit that the user should know of."""


class RunError(RuntimeError):
    """A run stopped before its end. What it had finished is kept; the command exits with 1."""
