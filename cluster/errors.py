"""The error that this package raises for problems that a user can mend."""


class ClusterError(ValueError):
    """A cluster cannot be reached, started or used. The message names the remedy."""
