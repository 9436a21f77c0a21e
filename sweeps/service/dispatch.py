"""Hand out the chunks of a prepared store to threads or to a cluster, and show the progress.

A *chunk* is a block of grid cells that one task computes. A *job* is one call of `run` or `submit`.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import cluster
from capsule import mean_rates, observe
from capsule.integrator.common.interrupts import shared_interrupt
from sweeps.output.progress import progress_display, say
from sweeps.service import tasks
from sweeps.store.format import provenance
from sweeps.store.format.records import JobRecord
from sweeps.store.store import Store

NO_WORKERS = "The scheduler has no workers yet. The sweep starts when one joins."

_GOLDEN_RATIO = (5**0.5 - 1) / 2  # The fractional parts of its multiples fill 0 to 1 evenly.
_COMPILING = "Compiling the integrator for this kind of sweep. Later runs will start at once."
_COMPILING_SECONDS = 2  # Loading code that is already compiled takes far less.
_TYPICAL_CELLS = 64
_WARM_UP_STEPS = 10


class Cancelled(Exception):
    """The job was cancelled while it ran."""


def chunks_in_scattered_order(store: Store) -> list[int]:
    """Order the chunks so that the first few are spread evenly over the whole grid.

    The cost of a grid cell varies over the grid. In this order, the chunks that are done are a fair
    sample of the rest, and so the estimate of the time left holds from the start.
    """
    return sorted(range(len(store.chunks)), key=lambda chunk: chunk * _GOLDEN_RATIO % 1)


def _load_integrator(store: Store) -> None:
    """Integrate some grid cells for a few steps, which compiles the integrator on a first run.

    That explains the silence to the user, and keeps it out of the estimate of the time left.
    """
    notice = threading.Timer(_COMPILING_SECONDS, say, [_COMPILING])
    notice.start()
    try:
        with suppress(ValueError):  # An error in a grid cell is for its task to report.
            plan = store.plan()
            typical = plan.run(store.measure.trials(plan.grid.typical_cells(_TYPICAL_CELLS))[0])
            store.measure.compile_ahead(typical)  # The theory is compiled in another process.
            run = typical.replace(max_steps=_WARM_UP_STEPS)
            if wanted := store.measure.observables():
                observe(run, only=wanted)
            else:
                mean_rates(run, verify=False)
    finally:
        notice.cancel()


def _stop_if_cancelled(store: Store, job: str) -> None:
    if tasks.is_cancelled(store.files, job):
        raise Cancelled


def _tasks_with_data(store: Store, job: str) -> Iterator[Callable[[], Any]]:
    """Yield tasks that carry their grid cells with them, for workers that cannot see the store."""
    sample = tasks.sample_cells(store)
    for chunk in chunks_in_scattered_order(store):
        _stop_if_cancelled(store, job)
        is_needed, known = tasks.remaining_work(store, chunk)
        if is_needed:
            plan = store.plan(store.chunks.region(chunk))
            yield partial(tasks.compute_for_client, chunk, plan, known, sample)


def run_chunks(
    store: Store, record: JobRecord, client: Any, threads: int | None, progress: bool
) -> None:
    """Run a task for each chunk, on a client's workers or, if `client` is None, on threads.

    Raises `Cancelled` if the job is cancelled meanwhile.
    """
    job = record.id
    done = record.done_before
    build = provenance.build()
    if client is not None:
        cluster.await_worker(
            client, partial(say, NO_WORKERS), partial(_stop_if_cancelled, store, job)
        )
    elif progress and done < store.size:
        _load_integrator(store)

    check = partial(tasks.check_worker, build, store.url, job)
    workers_see_store = client is None or not cluster.survey(client, check)
    work: Iterator[Callable[[], Any]]
    if workers_see_store:
        work = (partial(tasks.work, store.url, job, c) for c in chunks_in_scattered_order(store))
    else:
        say("Not every worker sees the store, so results are written from here.")
        check = partial(tasks.check_worker, build)
        work = _tasks_with_data(store, job)

    reported: set[str] = set()

    def on_idle(unusable: dict[str, str]) -> None:
        nonlocal reported
        _stop_if_cancelled(store, job)
        for worker in unusable.keys() - reported:
            say(f"Worker {worker} is not used: {unusable[worker]}.")
        reported = set(unusable)

    name = store.description.name
    with progress_display(name, store.size, done, progress) as show, shared_interrupt() as call:
        if client is None:
            work = (partial(call, task) for task in work)

        def on_result(result: Any) -> None:
            nonlocal done
            outcome = result if workers_see_store else tasks.save(store, job, *result)
            if outcome.cancelled:
                raise Cancelled
            done = min(done + outcome.finished, store.size)
            with suppress(OSError):  # A terminal that has gone is no reason to stop.
                show(done)

        cluster.run_tasks(
            client, work, on_result, name=job, check=check, threads=threads, on_idle=on_idle
        )
