"""The record of each job, that is, of each run or submission. It is kept in the store itself.

A job's record is the file ``jobs/ID.job``, which never changes. Each later event is a small file
beside it, such as ``jobs/ID.cancelled``, so that no two processes ever write to the same file.
While a job is at work it rewrites ``jobs/ID.beat`` every few seconds. This heartbeat shows other
machines that the job is alive. A scheduler imports this module to write it, so the module must not
import the numerical libraries.
"""

import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, fields
from enum import StrEnum
from pathlib import Path
from typing import Any

from sweeps.store.access.files import Files
from sweeps.store.format.provenance import versions

JOBS = "jobs"  # the group for everything that is not an array: job records, errors and locks
HEARTBEAT_SECONDS = 3
ERRORS = f"{JOBS}/errors"  # the folder for the messages of grid cells that raised an exception

_first_heartbeats: dict[str, float] = {}  # by job, on the monotonic clock of a scheduler


class JobFile(StrEnum):
    """The files that a job can have, by their suffixes."""

    RECORD = "job"
    HEARTBEAT = "beat"
    SILENT = "silent"  # A later job has seen that the heartbeat has stopped.
    ENDED = "ended"
    CANCELLED = "cancelled"
    ERROR = "error"


def pid_namespace() -> str:
    """Identify the present boot and container, within which a process number is unique.

    Only Linux tells this. Elsewhere the result is empty.
    """
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text("ascii").strip()
        return f"{boot}/{Path('/proc/self/ns/pid').stat().st_ino}"
    return ""


@dataclass(frozen=True)
class JobRecord:
    """Who started a job, and where. The names of the fields are part of the store's format."""

    url: str  # of the store
    chunks: int
    done_before: int  # the number of grid cells that were done when the job started
    address: str | None = None  # of the scheduler, if the job was submitted to one
    id: str = field(default_factory=lambda: uuid.uuid4().hex[:12])
    started: float = field(default_factory=time.time)
    host: str = field(default_factory=socket.gethostname)
    pid: int = field(default_factory=os.getpid)
    versions: dict[str, str] = field(default_factory=versions)
    space: str = field(default_factory=pid_namespace)

    def save(self, files: Files) -> None:
        """Write the record with a serial number, since the clocks of hosts may disagree."""
        serial = 1 + sum(name.endswith(f".{JobFile.RECORD}") for name in files.keys(JOBS))
        files.write_json(key(self.id, JobFile.RECORD), asdict(self) | {"serial": serial})


def key(job: str, kind: JobFile) -> str:
    """Return the path of one of a job's files within the store."""
    return f"{JOBS}/{job}.{kind}"


def errors_key(generation: int, chunk: int) -> str:
    """Return the path of the file with the error messages of a chunk's grid cells."""
    return f"{ERRORS}/{generation}-{chunk}.json"


def write_event(files: Files, job: str, kind: JobFile, message: str = "", **more: Any) -> None:
    """Record an event of a job, with the time."""
    files.write_json(key(job, kind), {"time": time.time(), "message": message, **more})


def try_write_event(files: Files, job: str, kind: JobFile, message: str = "", **more: Any) -> bool:
    """Record an event in a store that may be full or out of reach, and return False on failure.

    If the store has been removed, nothing is written, and there is no need to try again.
    """
    try:
        if files.exists(key(job, JobFile.RECORD)):
            write_event(files, job, kind, message, **more)
    except Exception:  # The drivers of object stores have errors of their own.
        return False
    return True


def history(files: Files) -> list[tuple[JobRecord, set[str]]]:
    """Return each job of a store with the kinds of file that it has, oldest job first."""
    kinds_by_job: dict[str, set[str]] = {}
    for name in files.keys(JOBS):
        job, _, kind = name.partition(".")
        kinds_by_job.setdefault(job, set()).add(kind)
    known_fields = {f.name for f in fields(JobRecord)}
    # What the record of an earlier release lacks must not be filled in from this process.
    unknown: dict[str, Any] = {"space": "", "versions": {}}
    found = []
    for job, kinds in kinds_by_job.items():
        if JobFile.RECORD in kinds and (data := files.read_json(key(job, JobFile.RECORD))):
            with suppress(TypeError):  # A damaged record is passed over.
                record = JobRecord(**unknown | {k: v for k, v in data.items() if k in known_fields})
                found.append(((data.get("serial", 0), record.started), (record, kinds)))
    return [entry for _, entry in sorted(found, key=lambda pair: pair[0])]


@contextmanager
def heartbeat(files: Files, job: str) -> Iterator[None]:
    """Write the heartbeat of a job that this process runs, and record the job's end afterwards."""
    stop = threading.Event()
    began = time.monotonic()

    def beat() -> None:
        while not stop.wait(HEARTBEAT_SECONDS):
            try_write_event(files, job, JobFile.HEARTBEAT, seconds=time.monotonic() - began)

    def record_end() -> None:
        with suppress(Exception):
            files.remove(key(job, JobFile.HEARTBEAT))
        # Without that file, the job would seem to go on for as long as this process lives.
        if not try_write_event(files, job, JobFile.ENDED):
            later = threading.Timer(HEARTBEAT_SECONDS, record_end)
            later.daemon = True
            later.start()

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(HEARTBEAT_SECONDS)
        record_end()


def scheduler_heartbeat(url: str, job: str, workers: int, refused: dict[str, str]) -> bool:
    """Write one heartbeat of a submitted job, and return False if the job has been cancelled.

    The job's scheduler calls this, with the number of usable workers and the reason for each other.
    """
    files = Files(url)
    if files.exists(key(job, JobFile.CANCELLED)):
        try_write_event(files, job, JobFile.ENDED)
        return False
    now = time.monotonic()
    seconds = now - _first_heartbeats.setdefault(job, now)
    writer = {"host": socket.gethostname(), "space": pid_namespace(), "pid": os.getpid()}
    details = {"seconds": seconds, "workers": workers, "refused": refused, "writer": writer}
    try_write_event(files, job, JobFile.HEARTBEAT, "", **details)
    return True
