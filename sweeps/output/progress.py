"""Progress: a bar in a terminal, a line that rewrites itself in a notebook, lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sweeps.output.wording import duration

_LOG_SECONDS = 30
_NOTEBOOK_SECONDS = 0.5


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _lines(name: str, total: int, first: int, notebook: bool) -> Callable[[int], None]:
    began = shown = time.monotonic()
    last = first

    def update(done: int) -> None:
        nonlocal shown, last
        now = time.monotonic()
        due = now - shown > (_NOTEBOOK_SECONDS if notebook else _LOG_SECONDS)
        if done != last and (
            due or done == total or (now - shown > 2 and done - last >= total / 10)
        ):
            left = (total - done) * (now - began) / max(done - first, 1)
            tail = (
                f"in {duration(now - began)}" if done == total else f"about {duration(left)} left"
            )
            line = f"{name}: {done:,} of {total:,} cells ({done / total:.0%}), {tail}"
            if notebook:
                print(f"\r{line:<90}", end="\n" if done == total else "", flush=True)
            else:
                say(line)
            shown, last = now, done

    return update


@contextmanager
def progress_display(
    name: str, total: int, done: int, shown: bool
) -> Iterator[Callable[[int], None]]:
    """A function to call with the number of cells done."""
    if not shown:
        yield lambda done: None
    elif not sys.stderr.isatty() or "ipykernel" in sys.modules:
        # rich's bar needs ipywidgets in a notebook.
        yield _lines(name, total, done, "ipykernel" in sys.modules)
    else:
        from rich import progress
        from rich.console import Console

        columns = (
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(elapsed_when_finished=True),
        )
        with progress.Progress(*columns, console=Console(stderr=True), refresh_per_second=4) as bar:
            task = bar.add_task(name, total=total, completed=done)
            yield lambda done: bar.update(task, completed=done)
