"""Real schedulers, workers and commands, as processes on loopback that end with the test."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress

import psutil

LOOPBACK = "127.0.0.1"
MOCK_SECRET = "not-a-real-secret"


def until(condition, seconds=90):
    """Wait until a function returns something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return found


def free_port():
    with socket.create_server((LOOPBACK, 0)) as server:
        return server.getsockname()[1]


def kill(process):
    """Kill a process that `Processes` has started, with its children."""
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def listening(process):
    """The addresses on which a process and its children accept connections."""
    parent = psutil.Process(process.pid)
    sockets = [c for p in (parent, *parent.children(recursive=True)) for c in p.net_connections()]
    return {c.laddr.ip for c in sockets if c.status == psutil.CONN_LISTEN}


def use_mock_s3(port, monkeypatch):
    """Send all requests for S3 to a server on loopback, with made-up credentials."""
    import s3fs

    from sweeps.store.access import retry

    for name, value in {
        "AWS_ENDPOINT_URL": f"http://{LOOPBACK}:{port}",
        "AWS_ENDPOINT_URL_S3": f"http://{LOOPBACK}:{port}",
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": MOCK_SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": LOOPBACK,
    }.items():
        monkeypatch.setenv(name, value)
    s3fs.S3FileSystem.clear_instance_cache()
    retry._contact_with.cache_clear()


class Processes:
    """Starts processes in a folder, with their output in log files, and kills them at the end."""

    def __init__(self, folder, interpreter=sys.executable):
        self.folder = folder
        self._interpreter = interpreter
        self._started = []
        # Variables for all the processes, such as Dask's configuration.
        self.environment = {"DASK_TEMPORARY_DIRECTORY": str(folder)}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._started:
            kill(process)

    def python(self, *arguments, environment=None, **options):
        log = self.folder / f"process-{len(self._started)}.log"
        with log.open("w") as output:
            process = subprocess.Popen(
                [self._interpreter, *map(str, arguments)],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                cwd=self.folder,
                env=os.environ | self.environment | (environment or {}),
                start_new_session=True,
                **options,
            )
        process.output = log.read_text
        self._started.append(process)
        return process

    def sweeps(self, *arguments, **options):
        return self.python("-m", "sweeps", *arguments, **options)

    def scheduler(self, *arguments, port=0):
        """`dask scheduler`, with its address as an attribute."""
        file = self.folder / f"scheduler-{len(self._started)}.json"
        place = ("--host", LOOPBACK, "--port", port, "--scheduler-file", file)
        process = self._dask("scheduler", *place, *arguments)
        until(lambda: file.exists() and file.read_text().endswith("}"))
        process.address, process.file = json.loads(file.read_text())["address"], file
        return process

    def worker(self, address, *arguments, **options):
        """`dask worker`, once it has joined. Nothing restarts it."""
        plain = ("--host", LOOPBACK, "--nthreads", 1, "--no-nanny")
        process = self._dask("worker", address, *plain, *arguments, **options)
        until(lambda: "Registered to" in process.output())
        return process

    def _dask(self, *arguments, **options):
        dashboard = ("--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0")
        return self.python("-m", "dask", *arguments, *dashboard, **options)
