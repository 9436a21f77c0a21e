"""Run several searches side by side, so that their evaluations can be made in one batch.

A call of the integrator has a fixed cost as large as that of some hundred short runs, but SciPy's
optimisers ask for one point at a time. So each search gets a thread, which serves only to suspend
it while it waits for its point. No two threads ever run at once, and the results are exactly those
of running the searches one after another.
"""

import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError, Future
from queue import SimpleQueue
from typing import Any, TypeVar

Result = TypeVar("Result")


class _SuspendedSearch:
    """A search in a thread of its own, which runs only during a call of `resume`."""

    def __init__(self, search: Callable[[Callable[[Any], Any]], Any]) -> None:
        self.outcome: Future[Any] = Future()
        self._answers: SimpleQueue[Any] = SimpleQueue()
        self._requests: SimpleQueue[Any] = SimpleQueue()
        threading.Thread(target=self._run, args=(search,), daemon=True).start()

    def _run(self, search: Callable[[Callable[[Any], Any]], Any]) -> None:
        try:
            self._wait()
            self.outcome.set_result(search(self._ask))
        except BaseException as error:
            self.outcome.set_exception(error)
        self._requests.put(None)

    def _wait(self) -> Any:
        if isinstance(answer := self._answers.get(), CancelledError):
            raise answer
        return answer

    def _ask(self, request: Any) -> Any:
        self._requests.put(request)
        return self._wait()

    def resume(self, answer: Any) -> Any:
        """Hand over the answer to the last request, and wait for the next request or the end."""
        self._answers.put(answer)
        return self._requests.get()

    def cancel(self) -> None:
        """Make the thread end, if it is still waiting."""
        self._answers.put(CancelledError())


def run_in_lockstep(
    searches: Iterable[Callable[[Callable[[Any], Any]], Result]],
    answer_all: Callable[[list[Any]], Sequence[Any]],
) -> list[Result]:
    """Run the searches to their ends, and return their results in order.

    Each search is called with a function that takes one request and returns its answer. Whenever
    all unfinished searches are waiting, `answer_all` is called with the list of their requests.
    """
    started = [_SuspendedSearch(search) for search in searches]
    try:
        answers: dict[_SuspendedSearch, Any] = dict.fromkeys(started)
        while answers:
            requests = {search: search.resume(answer) for search, answer in answers.items()}
            waiting = [search for search in requests if not search.outcome.done()]
            answered = answer_all([requests[search] for search in waiting]) if waiting else []
            answers = dict(zip(waiting, answered, strict=True))
        return [search.outcome.result() for search in started]
    finally:
        for search in started:
            search.cancel()
