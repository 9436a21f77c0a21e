"""One process at a time may create, extend or mend a store."""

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
import psutil

from sweeps.errors import SweepError
from sweeps.output.progress import say
from sweeps.store.files import Files, parse_json
from sweeps.store.layout import JOBS

# The first file of a store. It marks a folder whose creation was cut short as ours to finish.
LOCK = f"{JOBS}/capsule-sweeps.lock"
LEASES = f"{JOBS}/locks"

RENEW_SECONDS, EXPIRE_SECONDS = 5.0, 30.0
_PATIENT_SECONDS = 3.0
_NO_FLOCK = {errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL}
_RELEASED = b"released"
_WAITING = "Another process is preparing the store. Waiting for it."


def _machine() -> str:
    """Equal for two processes only if they count process numbers alike."""
    space = Path("/proc/self/ns/pid")
    return f"{socket.gethostname()} {psutil.boot_time():.0f} {space.exists() and space.readlink()}"


class _Lease:
    """A lock made of files that only one process can create.

    Leases are numbered, and the highest counts. The next may be taken once that one is released,
    or has not been renewed for a while by the clock of the one who waits.
    """

    def __init__(self, url: str) -> None:
        self._files, self._number, self._confirmed = Files(url), 0, 0.0
        self._holder = {"machine": _machine(), "pid": os.getpid(), "id": uuid.uuid4().hex}

    def _numbers(self) -> list[int]:
        return sorted(int(name) for name in self._files.keys(LEASES) if name.isdecimal())

    def _content(self) -> bytes:
        return json.dumps(self._holder | {"renewal": uuid.uuid4().hex}).encode()

    def _is_free(self, content: bytes | None) -> bool:
        holder = parse_json(content) or {}
        dead = holder.get("machine") == self._holder["machine"] and not psutil.pid_exists(
            holder["pid"]
        )
        return dead or content == _RELEASED

    def acquire(self) -> None:
        began, seen, told = time.monotonic(), None, False
        while True:
            last = max(self._numbers(), default=0)
            content = self._files.read(f"{LEASES}/{last}") if last else _RELEASED
            if (last, content) != seen:
                seen, since = (last, content), time.monotonic()
            if self._is_free(content) or time.monotonic() - since > EXPIRE_SECONDS:
                self._number, self._confirmed = last + 1, time.time()
                if self._files.create(f"{LEASES}/{self._number}", self._content()):
                    *earlier, highest = self._numbers()
                    if highest == self._number:  # or else ours had been used and cleared away
                        for number in earlier:
                            self._files.remove(f"{LEASES}/{number}")
                        return
            if not told and time.monotonic() - began > _PATIENT_SECONDS:
                say(_WAITING)
                told = True
            time.sleep(min(0.2, EXPIRE_SECONDS))

    def renew(self) -> None:
        now = time.time()
        self._files.write(f"{LEASES}/{self._number}", self._content())
        if max(self._numbers(), default=0) != self._number:
            raise SweepError(
                f"another process took over {self._files.url} while this one stood still; "
                "run the sweep again"
            )
        self._confirmed = now

    def check(self) -> None:
        """A holder that was frozen or cut off must not write on as if nothing had happened."""
        if not 0 <= time.time() - self._confirmed < EXPIRE_SECONDS / 2:
            self.renew()

    def release(self) -> None:
        self._files.write(f"{LEASES}/{self._number}", _RELEASED)


@contextmanager
def _leased(files: Files) -> Iterator[None]:
    lease, stop, unguarded = _Lease(files.url), threading.Event(), files.guard

    def renew() -> None:
        while not stop.wait(RENEW_SECONDS):
            with suppress(OSError, SweepError):  # `check` raises it where it can be heard
                lease.renew()

    lease.acquire()
    thread = threading.Thread(target=renew, daemon=True)
    thread.start()
    files.guard = lease.check
    try:
        yield
    finally:
        files.guard = unguarded
        stop.set()
        thread.join()
        with suppress(OSError):
            lease.release()


def _flock(files: Files, stack: ExitStack) -> bool:
    path = Path(files.url, LOCK)
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        try:
            stack.enter_context(locket.lock_file(str(path), timeout=_PATIENT_SECONDS))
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
    """Keep out others who ask for the lock: with flock, or where there is none, with a lease."""
    with ExitStack() as stack:
        if not files.local and not files.exists(LOCK):
            files.write(LOCK, b"")
        if not (files.local and _flock(files, stack)):
            stack.enter_context(_leased(files))
        yield
