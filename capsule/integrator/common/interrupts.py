"""Let Ctrl-C, or a notebook's stop button, end a call of compiled code.

Python handles a signal only in its main thread, and only between two of its own instructions, so a
long compiled call would hold the signal back. The call is therefore made in a helper thread while
the main thread waits. If the wait is interrupted, the main thread sets a flag. Every compiled loop
that can last reads this flag with `compiling.stop_requested`, and returns when it is set. The flag
takes no part in the arithmetic, so it cannot change a result.

Where the main thread hands work to a pool of threads, `shared_interrupt` gives them all one flag.
"""

import ctypes
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import Any, TypeVar

_WorkResult = TypeVar("_WorkResult")

# A signal does not end a wait on Windows, nor anywhere if it was delivered to another thread.
_WAIT_SECONDS = 0.1

_this_thread = threading.local()


@contextmanager
def shared_interrupt() -> Iterator[Callable[[Callable[[], Any]], Any]]:
    """Yield a function with which other threads call their work, so that Ctrl-C ends that too.

    If the `with` block is interrupted, their compiled calls raise `KeyboardInterrupt`.
    """
    flag = ctypes.c_bool(False)

    def call(work: Callable[[], Any]) -> Any:
        _this_thread.flag = flag
        try:
            return work()
        finally:
            del _this_thread.flag

    try:
        yield call
    except (KeyboardInterrupt, SystemExit):
        flag.value = True
        raise


def interruptibly(work: Callable[[int], _WorkResult]) -> _WorkResult:
    """Return `work(stop)`, where `stop` is the address of the flag that asks it to give up."""
    flag = getattr(_this_thread, "flag", ctypes.c_bool(False))
    if threading.current_thread() is not threading.main_thread():
        result = work(ctypes.addressof(flag))
        if flag.value:  # The work has given up, and what it leaves must not be taken for a result.
            raise KeyboardInterrupt
        return result
    future: Future[_WorkResult] = Future()

    def run() -> None:
        try:
            future.set_result(work(ctypes.addressof(flag)))
        except BaseException as error:
            future.set_exception(error)

    try:
        # If the helper is still compiling after an interrupt, it must not delay Python's exit.
        threading.Thread(target=run, name="capsule-kernel", daemon=True).start()
        while not future.done():
            wait([future], _WAIT_SECONDS)
    finally:
        flag.value = True
    return future.result()
