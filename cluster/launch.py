"""Start a cluster on this machine or on SLURM. Both listen on loopback unless told otherwise."""

import ipaddress
import logging
import re
import shutil
from pathlib import Path
from typing import Any

from cluster.errors import ClusterError

LOOPBACK = "127.0.0.1"
# dask-jobqueue pastes its options into a shell script as they are.
_PLAIN_WORD = re.compile(r"[\w.:,+-]+( ?[A-Za-z]+)?", re.ASCII)
# Dask's self-monitoring takes some 4% of a core in each process, for a dashboard that nobody opens
# on a cluster that ends with the run.
_UNWATCHED = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "5s",
}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def _endpoints(host: str, port: int, dashboard_port: int, file: Path | None) -> dict[str, Any]:
    # Left to itself, Dask serves the dashboard on every interface, whatever the host.
    return {
        "host": host,
        "port": port,
        "dashboard_address": f"{host}:{dashboard_port}",
        "scheduler_file": file and str(file),
    }


def _start(kind: Any, **options: Any) -> Any:
    try:
        return kind(**options)
    except ClusterError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        raise ClusterError(
            f"the cluster did not start: {error.__cause__ or error}. Check the host, the ports and "
            'the sizes; a script that starts processes needs an `if __name__ == "__main__":` guard'
        ) from error


def local_cluster(
    *,
    workers: int | None = None,
    host: str = LOOPBACK,
    port: int = 0,
    dashboard_port: int = 0,
    scheduler_file: Path | None = None,
    log_level: int = logging.ERROR,
) -> Any:
    """A `distributed.LocalCluster` of single-threaded processes, one for each core by default."""
    from dask.system import CPU_COUNT
    from distributed import LocalCluster

    return _start(
        LocalCluster,
        n_workers=CPU_COUNT if workers is None else workers,
        threads_per_worker=1,
        host=host,
        worker_dashboard_address=f"{host}:0",
        scheduler_kwargs=_endpoints(host, port, dashboard_port, scheduler_file),
        silence_logs=log_level,
    )


def passing_cluster(workers: int | None) -> Any:
    """A local cluster for the length of one run."""
    import dask
    import distributed  # noqa: F401  Loaded later, its defaults would be undone along with ours.

    with dask.config.set(_UNWATCHED):
        # A heartbeat that meets the shutdown is logged as an error, with a long traceback.
        return local_cluster(workers=workers, log_level=logging.CRITICAL)


def slurm_cluster(
    *,
    jobs: int = 1,
    cores: int | None = None,
    memory: str | None = None,
    queue: str | None = None,
    account: str | None = None,
    walltime: str | None = None,
    host: str = LOOPBACK,
    port: int = 0,
    dashboard_port: int = 0,
    scheduler_file: Path | None = None,
) -> Any:
    """A scheduler here, and `jobs` SLURM jobs with a worker process on each of their `cores`.

    Workers retire before their `walltime`, and jobs that have ended are replaced while there is
    work. The cluster's `failure` is None, or says why it has given that up.

    Compute nodes must be able to reach `host`. What is not given comes from the `jobqueue.slurm`
    section of Dask's configuration.
    """
    words = {"memory": memory, "queue": queue, "account": account, "walltime": walltime}
    for name, word in {**words, "host": host}.items():
        if word is not None and not _PLAIN_WORD.fullmatch(word):
            raise ClusterError(f"{name} = {word!r} has characters that a job script cannot take")
    try:
        import dask

        from cluster.slurm import TendedCluster
    except ImportError:
        raise ClusterError('SLURM needs an extra: pip install ".[slurm]" in the project') from None
    if not shutil.which("sbatch"):
        raise ClusterError("sbatch is not on the PATH; run this on a SLURM login node")
    cores = cores or dask.config.get("jobqueue.slurm.cores") or 1
    words["memory"] = memory or dask.config.get("jobqueue.slurm.memory") or f"{cores}GB"
    extra = dask.config.get("jobqueue.slurm.worker-extra-args") or []
    if is_loopback(host):
        extra = ["--host", host, *extra]  # without which a worker listens on every interface
    started = _start(
        TendedCluster,
        cores=cores,
        processes=cores,
        worker_extra_args=["--dashboard-address", f"{LOOPBACK}:0", *extra],
        scheduler_options=_endpoints(host, port, dashboard_port, scheduler_file),
        **words,
    )
    started.launch(jobs)
    return started
