"""The record of each run or submission, kept in the store beside the results."""

import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, fields

import psutil

from sweeps.store.files import Files
from sweeps.store.layout import JOBS
from sweeps.store.provenance import versions

_BEAT_SECONDS, _SILENT_SECONDS = 5, 60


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

    def save(self, files: Files) -> None:
        files.write_json(key(self.id, "job"), asdict(self))


def key(job: str, kind: str) -> str:
    """`kind` is "job", or one of the marks "beat", "ended", "cancelled" and "error"."""
    return f"{JOBS}/{job}.{kind}"


def mark(files: Files, job: str, kind: str, message: str = "") -> None:
    files.write_json(key(job, kind), {"time": time.time(), "message": message})


def try_mark(files: Files, job: str, kind: str, message: str = "") -> None:
    """`mark`, for when the disk may be full or the store gone."""
    with suppress(OSError):
        if files.exists(key(job, "job")):
            mark(files, job, kind, message)


def history(files: Files) -> list[tuple[Record, set[str]]]:
    """Each job of a store with its marks, oldest first."""
    marks: dict[str, set[str]] = {}
    for name in files.keys(JOBS):
        job, _, kind = name.partition(".")
        marks.setdefault(job, set()).add(kind)
    known, found = {f.name for f in fields(Record)}, []
    for job, kinds in marks.items():
        data = files.read_json(key(job, "job")) if "job" in kinds else None
        with suppress(TypeError):
            found.append((Record(**{k: v for k, v in (data or {}).items() if k in known}), kinds))
    return sorted(found, key=lambda entry: entry[0].started)


def errors_key(generation: int, chunk: int) -> str:
    return f"{JOBS}/errors/{generation}-{chunk}.json"


@contextmanager
def attending(files: Files, job: str) -> Iterator[None]:
    """Show other machines that this process is at work on a job, and mark its end."""
    stop = threading.Event()

    def beat() -> None:
        while not stop.wait(_BEAT_SECONDS):
            try_mark(files, job, "beat")

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
        try_mark(files, job, "ended")
        with suppress(OSError):
            files.remove(key(job, "beat"))


def is_attended(files: Files, record: Record) -> bool:
    """Whether the process that started a job still lives."""
    beat = files.read_json(key(record.id, "beat")) or {}
    if record.host != socket.gethostname():
        return time.time() - beat.get("time", record.started) < _SILENT_SECONDS
    try:
        process = psutil.Process(record.pid)
        # A younger process has merely inherited the number.
        return (
            process.status() != psutil.STATUS_ZOMBIE and process.create_time() < record.started + 2
        )
    except psutil.Error:
        return False
