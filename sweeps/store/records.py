"""The record of each run or submission, kept in the store beside the results."""

import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from sweeps.store.files import Files
from sweeps.store.layout import JOBS
from sweeps.store.provenance import versions

BEAT_SECONDS = 3
_first_pulse: dict[str, float] = {}


def process_space() -> str:
    """What, beside the host's name, makes a process number unique: the boot and the container."""
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text("ascii").strip()
        return f"{boot}/{Path('/proc/self/ns/pid').stat().st_ino}"
    return ""


@dataclass(frozen=True)
class Record:
    """One job. The file never changes: later events are marks beside it, so no two writers meet."""

    url: str
    chunks: int
    done_before: int
    address: str | None = None  # of the scheduler that the job was left with
    id: str = field(default_factory=lambda: uuid.uuid4().hex[:12])
    started: float = field(default_factory=time.time)
    host: str = field(default_factory=socket.gethostname)
    pid: int = field(default_factory=os.getpid)
    versions: dict[str, str] = field(default_factory=versions)
    space: str = field(default_factory=process_space)

    def save(self, files: Files) -> None:
        # Jobs are numbered, since the clocks of their hosts need not put them in order.
        serial = 1 + sum(name.endswith(".job") for name in files.keys(JOBS))
        files.write_json(key(self.id, "job"), asdict(self) | {"serial": serial})


def key(job: str, kind: str) -> str:
    """`kind` is "job", or one of the marks "beat", "silent", "ended", "cancelled" and "error"."""
    return f"{JOBS}/{job}.{kind}"


def mark(files: Files, job: str, kind: str, message: str = "", **more: Any) -> None:
    files.write_json(key(job, kind), {"time": time.time(), "message": message, **more})


def try_mark(files: Files, job: str, kind: str, message: str = "", **more: Any) -> bool:
    """`mark`, for when the store may be full, gone or out of reach. False if worth another try."""
    try:
        if files.exists(key(job, "job")):
            mark(files, job, kind, message, **more)
    except Exception:  # the drivers of object stores have errors of their own
        return False
    return True


def history(files: Files) -> list[tuple[Record, set[str]]]:
    """Each job of a store with its marks, oldest first."""
    marks: dict[str, set[str]] = {}
    for name in files.keys(JOBS):
        job, _, kind = name.partition(".")
        marks.setdefault(job, set()).add(kind)
    known, found = {f.name for f in fields(Record)}, []
    for job, kinds in marks.items():
        data = (files.read_json(key(job, "job")) if "job" in kinds else None) or {}
        # What an old record lacks must not be filled in from this process.
        given: dict[str, Any] = {"space": "", "versions": {}}
        with suppress(TypeError):
            record = Record(**given | {k: v for k, v in data.items() if k in known})
            found.append(((data.get("serial", 0), record.started), (record, kinds)))
    return [entry for _, entry in sorted(found, key=lambda pair: pair[0])]


def errors_key(generation: int, chunk: int) -> str:
    return f"{JOBS}/errors/{generation}-{chunk}.json"


@contextmanager
def attending(files: Files, job: str) -> Iterator[None]:
    """Show other machines that this process is at work on a job, and mark its end."""
    stop, began = threading.Event(), time.monotonic()

    def beat() -> None:
        while not stop.wait(BEAT_SECONDS):
            try_mark(files, job, "beat", seconds=time.monotonic() - began)

    def end() -> bool:
        with suppress(Exception):
            files.remove(key(job, "beat"))
        return try_mark(files, job, "ended")

    def end_later() -> None:
        """Without the mark, the job would seem to go on for as long as this process does."""
        time.sleep(BEAT_SECONDS)
        while not end():
            time.sleep(BEAT_SECONDS)

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(BEAT_SECONDS)
        if not end():
            threading.Thread(target=end_later, daemon=True).start()


def pulse(url: str, job: str, workers: int, refused: dict[str, str]) -> bool:
    """The beat of a submitted job, which its scheduler gives. False once the job is cancelled."""
    files = Files(url)
    if files.exists(key(job, "cancelled")):
        try_mark(files, job, "ended")
        return False
    seconds = BEAT_SECONDS + time.monotonic() - _first_pulse.setdefault(job, time.monotonic())
    try_mark(files, job, "beat", seconds=seconds, workers=workers, refused=refused)
    return True
