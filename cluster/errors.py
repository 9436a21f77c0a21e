"""The error that users of this package are meant to read."""


class ClusterError(ValueError):
    """A cluster cannot be reached, started or used. The message names the remedy."""
