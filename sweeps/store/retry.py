"""Sit out the failures of storage that pass, and give the others one form."""

import errno
import time
from collections.abc import Callable
from typing import TypeVar

from sweeps.errors import SweepError

T = TypeVar("T")

PATIENCE = 60.0  # seconds
_PASSING = {errno.ESTALE, errno.EAGAIN, errno.EBUSY, errno.EINTR, errno.ETIMEDOUT}
_LASTING = {errno.EINVAL, errno.EPERM, errno.ENOSPC, errno.EDQUOT, errno.EROFS}
_ANSWERS = (FileNotFoundError, FileExistsError, IsADirectoryError, NotADirectoryError)
# The errors of a driver's HTTP library are no OSError, and have no common base.
_NETWORK = ("Connect", "Timeout", "HTTPClient", "Payload", "Incomplete", "ServiceRequest")

_answering: set[str] = set()


class Unreachable(SweepError, OSError):
    """A remote store gave no answer."""


def _passes(error: Exception, local: bool) -> bool:
    if isinstance(error, OSError):
        lasting = isinstance(error, PermissionError) or error.errno in _LASTING
        return error.errno in _PASSING if local else not lasting
    return any(word in kind.__name__ for kind in type(error).__mro__ for word in _NETWORK)


def patiently(url: str, local: bool, operation: Callable[[], T]) -> T:
    """The result of an operation that does no harm if repeated.

    An address that has never answered is more likely wrong than down, and is not waited for.
    """
    deadline, pause = None, 0.05
    while True:
        try:
            result = operation()
        except _ANSWERS:
            _answering.add(url)
            raise
        except Exception as error:
            deadline = deadline or time.monotonic() + PATIENCE
            if _passes(error, local) and (local or url in _answering):
                if time.monotonic() + pause < deadline:
                    time.sleep(pause)
                    pause = min(2 * pause, 5)
                    continue
                _answering.discard(url)
            if local:
                raise
            cause = " ".join(str(error).split()) or type(error).__name__
            raise Unreachable(
                f"cannot reach {url} ({cause}); check the endpoint, the network and your access"
            ) from None
        _answering.add(url)
        return result
