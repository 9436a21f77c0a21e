"""Retry an operation on a store after a temporary error, for at most a minute.

Temporary errors are those of a network: a stale NFS handle, a dropped connection, or an S3 server
that is busy or silent. The pause between attempts doubles each time. A command that has been held
up for some seconds says so. If a remote store stays out of reach, the error is `Unreachable`.
"""

import errno
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

from sweeps.errors import SweepError
from sweeps.output.progress import say

_Result = TypeVar("_Result")

RETRY_SECONDS = 60.0  # the longest that an outage is waited out
REQUEST_SECONDS = 10.0  # the longest that a server may be silent during one request
_NOTICE_SECONDS = 3.0  # A shorter delay is not worth a message.
_FIRST_PAUSE_SECONDS = 0.05
_LONGEST_PAUSE_SECONDS = 5.0
# An address that has never answered is more likely wrong than down, so it gets only a few attempts.
_FIRST_CONTACT_ATTEMPTS = 3
# After a long wait has failed, further operations fail at once for this long. A run that stops
# tries to record why, and must not wait again for each of those writes.
_FAIL_FAST_SECONDS = 5.0

_TEMPORARY_ON_DISK = {errno.ESTALE, errno.EAGAIN, errno.EBUSY, errno.EINTR, errno.ETIMEDOUT}
_PERMANENT_REMOTELY = {errno.EINVAL, errno.EPERM, errno.ENOSPC, errno.EDQUOT, errno.EROFS}
# These are proper answers to a request, and not failures of the storage.
_ANSWERS = (FileNotFoundError, FileExistsError, IsADirectoryError, NotADirectoryError)
# The errors of the drivers' HTTP libraries have no common base, so they are told by their names.
_NETWORK_ERROR_NAMES = (
    *("Connect", "Timeout", "HTTPClient", "Payload"),
    *("Incomplete", "ServiceRequest", "ResponseParser"),
)


class Unreachable(SweepError, OSError):
    """A remote store gave no answer, or refused a request."""


@dataclass
class _Contact:
    """What this process has lately heard from one store. All threads share it."""

    has_answered: bool = False
    is_announced: bool = False  # whether the user has been told of the present outage
    failure: str = ""  # the message with which the last long wait ended
    fail_fast_until: float = float("-inf")

    def note_answer(self) -> None:
        self.has_answered = True
        self.is_announced = False


@cache
def _contact_with(url: str) -> _Contact:
    return _Contact()


_announcing = threading.Lock()


def http_status(error: BaseException) -> int | None:
    """Return the status code of the reply from which s3fs has made an error, if there was one."""
    reply = getattr(error.__cause__, "response", None)
    if not isinstance(reply, dict):
        return None
    return reply.get("ResponseMetadata", {}).get("HTTPStatusCode")


def _is_temporary(error: Exception, local: bool) -> bool:
    if not isinstance(error, OSError):
        names = (kind.__name__ for kind in type(error).__mro__)
        return any(word in name for name in names for word in _NETWORK_ERROR_NAMES)
    if local:
        return error.errno in _TEMPORARY_ON_DISK
    return not isinstance(error, PermissionError) and error.errno not in _PERMANENT_REMOTELY


def _describe(error: Exception) -> str:
    return " ".join(str(error).split()) or type(error).__name__


def _announce(url: str, contact: _Contact, error: Exception) -> None:
    """Say that the command is waiting, once for each outage."""
    with _announcing:
        if not contact.is_announced:
            contact.is_announced = True
            say(f"Waiting for {url}, for up to {RETRY_SECONDS:.0f} s in all: {_describe(error)}")


def with_retries(url: str, local: bool, operation: Callable[[], _Result]) -> _Result:
    """Return the result of an operation on the store at `url`. Repeating it must do no harm.

    `local` is whether the store is on disk. Its errors are then raised as they are.
    """
    contact = _contact_with(url)
    pause = _FIRST_PAUSE_SECONDS
    attempts = 0
    while (began := time.monotonic()) > contact.fail_fast_until:
        try:
            result = operation()
        except _ANSWERS:
            contact.note_answer()
            raise
        except Exception as error:
            now = time.monotonic()
            # A long listing may have worked for most of its time. Only its last request failed.
            duration = min(now - began, REQUEST_SECONDS)
            if not attempts:
                outage_began = now - duration
            attempts += 1
            waited = now - outage_began
            if http_status(error):
                contact.has_answered = True
            is_plausible = local or contact.has_answered or attempts < _FIRST_CONTACT_ATTEMPTS
            is_in_time = waited + pause + duration < RETRY_SECONDS
            if _is_temporary(error, local) and is_plausible and is_in_time:
                if waited > _NOTICE_SECONDS:
                    _announce(url, contact, error)
                time.sleep(pause)
                pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
                continue
            if local:
                raise
            contact.failure = (
                f"cannot reach {url} ({_describe(error)}); "
                "check the endpoint, the network and your access"
            )
            if waited > _NOTICE_SECONDS:
                contact.has_answered = contact.is_announced = False
                contact.fail_fast_until = now + _FAIL_FAST_SECONDS
            break
        contact.note_answer()
        return result
    raise Unreachable(contact.failure)
