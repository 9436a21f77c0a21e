"""Start a Dask cluster on this machine, or with its workers in SLURM jobs.

Whoever can reach a Dask scheduler can run any code on it. So unless the caller names another host,
everything listens on the loopback address, which only this machine can reach.
"""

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
# Dask's monitoring of itself takes some 4% of a core in each process. It only feeds the dashboard,
# which nobody opens on a cluster that ends with the run.
_LESS_MONITORING = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "5s",
}


def is_loopback(host: str) -> bool:
    """Tell whether a host is one by which a machine reaches only itself.

    Parameters
    ----------
    host : str
        A host name or an IP address.

    Returns
    -------
    bool
        True for "localhost", and for addresses such as 127.0.0.1 and ::1.
    """
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def _endpoints(host: str, port: int, dashboard_port: int, file: Path | None) -> dict[str, Any]:
    """Return the options that say where a scheduler listens."""
    # Left to itself, Dask serves the dashboard on every interface, whatever the host.
    return {
        "host": host,
        "port": port,
        "dashboard_address": f"{host}:{dashboard_port}",
        "scheduler_file": file and str(file),
    }


def _start(kind: Any, **options: Any) -> Any:
    """Create a cluster of some class, and explain a failure."""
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
    """Start a scheduler and single-threaded worker processes on this machine.

    Parameters
    ----------
    workers : int, optional
        The number of worker processes. By default there is one for each core.
    host : str, default "127.0.0.1"
        The address to listen on. With the default, only this machine can reach the cluster.
    port, dashboard_port : int, default 0
        The ports of the scheduler and of Dask's dashboard. With 0, a free one is taken.
    scheduler_file : path, optional
        A file to which the scheduler writes its address.
    log_level : int, default logging.ERROR
        Dask's messages below this level are not shown.

    Returns
    -------
    distributed.LocalCluster
        The running cluster. Close it, or use it in a `with` block.
    """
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


def temporary_cluster(workers: int | None) -> Any:
    """Start a quiet local cluster that is meant to last for one run."""
    import dask
    import distributed  # noqa: F401  If imported below, its defaults would be undone with ours.

    with dask.config.set(_LESS_MONITORING):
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
    """Start a scheduler on this machine, and submit SLURM jobs with a worker on each core.

    Workers retire shortly before the time limit, and jobs that have ended are replaced for as long
    as there is work. Options that are not given come from the section `jobqueue.slurm` of Dask's
    configuration. The compute nodes must be able to reach `host`.

    Parameters
    ----------
    jobs : int, default 1
        The number of SLURM jobs to keep running.
    cores : int, optional
        The cores of each job. Without a configured value, it is 1.
    memory : str, optional
        The memory of each job, such as "4GB". Without a configured value, it is 1 GB a core.
    queue : str, optional
        The SLURM partition.
    account : str, optional
        The account to charge.
    walltime : str, optional
        The time limit of each job, such as "02:00:00". Dask's default is 30 minutes.
    host, port, dashboard_port, scheduler_file : optional
        Where the scheduler listens, as for `local_cluster`.

    Returns
    -------
    dask_jobqueue.SLURMCluster
        The running cluster. Closing it cancels its jobs. Its attribute `failure` is None, or says
        why it has given up replacing them.
    """
    words = {"memory": memory, "queue": queue, "account": account, "walltime": walltime}
    for name, word in {**words, "host": host}.items():
        if word is not None and not _PLAIN_WORD.fullmatch(word):
            raise ClusterError(f"{name} = {word!r} has characters that a job script cannot take")
    try:
        import dask

        from cluster.slurm import RenewingSlurmCluster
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
        RenewingSlurmCluster,
        cores=cores,
        processes=cores,
        worker_extra_args=["--dashboard-address", f"{LOOPBACK}:0", *extra],
        scheduler_options=_endpoints(host, port, dashboard_port, scheduler_file),
        **words,
    )
    started.launch(jobs)
    return started
