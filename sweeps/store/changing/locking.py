"""The lock that lets only one process at a time create, extend or repair a store.

On disk this is an ordinary file lock (flock), which the system releases if its holder dies. Object
stores and some network disks have no such locks. There a lease is used: a lock that expires unless
its holder keeps renewing it. Computing chunks needs no lock.
"""

import errno
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import locket

from sweeps.errors import SweepError
from sweeps.output.progress import say
from sweeps.store.access.files import Files, parse_json
from sweeps.store.format.records import JOBS, pid_namespace

# This is the first file of any store. It also shows that a folder is one whose creation was
# interrupted, and not a folder of the user's.
LOCK = f"{JOBS}/capsule-sweeps.lock"
LEASES = f"{JOBS}/locks"

RENEW_SECONDS = 5.0
EXPIRE_SECONDS = 30.0
_POLL_SECONDS = 0.2
_NOTICE_SECONDS = 3.0  # A shorter wait is not worth a message.
_NO_FLOCK = {errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL}
_RELEASED = b"released"
_WAITING = "Another process is preparing the store. Waiting for it to finish."


class _Lease:
    """A lock made of numbered files, each of which only one process can create.

    The file with the highest number is the lease that counts. The next number may be taken once
    that lease has been released, its holder has died, or its content has not changed for
    `EXPIRE_SECONDS`. The process that waits times this itself, so clocks need not agree.
    """

    def __init__(self, url: str) -> None:
        self._files = Files(url)
        self._number = 0
        self._renewed_at = 0.0
        self._machine = f"{socket.gethostname()} {pid_namespace()}"

    def _numbers(self) -> list[int]:
        return sorted(int(name) for name in self._files.keys(LEASES) if name.isdecimal())

    def _new_content(self) -> bytes:
        holder = {"machine": self._machine, "pid": os.getpid(), "renewal": uuid.uuid4().hex}
        return json.dumps(holder).encode()

    def _is_free(self, content: bytes | None) -> bool:
        import psutil  # Most stores need no lease.

        holder = parse_json(content) or {}
        is_dead = holder.get("machine") == self._machine and not psutil.pid_exists(holder["pid"])
        return is_dead or content == _RELEASED

    def _try_to_take(self, number: int) -> bool:
        """Create the lease with this number, and return whether it is the one that counts."""
        self._number = number
        self._renewed_at = time.time()
        if not self._files.create(f"{LEASES}/{number}", self._new_content()):
            return False
        *earlier, highest = self._numbers()
        if highest != number:  # Others had used this number, and cleared it away, before us.
            return False
        for old in earlier:
            self._files.remove(f"{LEASES}/{old}")
        return True

    def acquire(self) -> None:
        """Wait until this process holds the lease."""
        notice_at = time.monotonic() + _NOTICE_SECONDS
        last_seen = None
        while True:
            number = max(self._numbers(), default=0)
            content = self._files.read(f"{LEASES}/{number}") if number else _RELEASED
            if (number, content) != last_seen:
                last_seen = (number, content)
                expires_at = time.monotonic() + EXPIRE_SECONDS
            is_over = self._is_free(content) or time.monotonic() > expires_at
            if is_over and self._try_to_take(number + 1):
                return
            if time.monotonic() > notice_at:
                say(_WAITING)
                notice_at = float("inf")
            time.sleep(_POLL_SECONDS)

    def renew(self) -> None:
        """Extend the lease, or raise an error if another process has taken it over."""
        now = time.time()
        self._files.write(f"{LEASES}/{self._number}", self._new_content())
        if max(self._numbers(), default=0) != self._number:
            raise SweepError(
                f"another process took over {self._files.url} while this one was suspended or "
                "cut off; run the sweep again"
            )
        self._renewed_at = now

    def check(self) -> None:
        """Make sure that the lease is still held, in case this process was frozen for a while."""
        if not 0 <= time.time() - self._renewed_at < EXPIRE_SECONDS / 2:
            self.renew()

    def release(self) -> None:
        """Let the next process take the lease at once."""
        self._files.write(f"{LEASES}/{self._number}", _RELEASED)


@contextmanager
def _leased(files: Files) -> Iterator[None]:
    """Hold a lease, renew it from a thread, and check it before each change to `files`."""
    lease = _Lease(files.url)
    stop = threading.Event()
    previous_guard = files.guard

    def keep_renewing() -> None:
        while not stop.wait(RENEW_SECONDS):
            with suppress(OSError, SweepError):  # `check` raises it again, in the main thread.
                lease.renew()

    lease.acquire()
    thread = threading.Thread(target=keep_renewing, daemon=True)
    thread.start()
    files.guard = lease.check
    try:
        yield
    finally:
        files.guard = previous_guard
        stop.set()
        thread.join()
        with suppress(OSError):
            lease.release()


def _try_flock(files: Files, stack: ExitStack) -> bool:
    """Wait for the file lock and keep it on `stack`. Return False if the disk has no such locks."""
    path = Path(files.url, LOCK)
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        try:
            stack.enter_context(locket.lock_file(str(path), timeout=_NOTICE_SECONDS))
        except locket.LockError:
            say(_WAITING)
            stack.enter_context(locket.lock_file(str(path)))
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
        return False
    return True


@contextmanager
def locked(files: Files) -> Iterator[None]:
    """Hold the store's lock, after waiting for it if need be."""
    with ExitStack() as stack:
        if not files.local and not files.exists(LOCK):
            files.write(LOCK, b"")
        with files.marking_errors():
            has_flock = files.local and _try_flock(files, stack)
        if not has_flock:
            stack.enter_context(_leased(files))
        yield
