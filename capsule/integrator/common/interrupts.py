"""Let Ctrl-C, or a notebook's stop button, end a call of compiled code.

Python handles a signal only in its main thread, and only between two of its own instructions, so a
long compiled call would hold the signal back. The call is therefore made in a helper thread while
the main thread waits. If the wait is interrupted, the main thread sets a flag. Every compiled loop
that can last reads this flag with `compiling.stop_requested`, and returns when it is set. The flag
takes no part in the arithmetic, so it cannot change a result.
"""

import ctypes
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

_WorkResult = TypeVar("_WorkResult")

# A signal does not end a wait on Windows, nor anywhere if it was delivered to another thread.
_WAIT_SECONDS = 0.1


def interruptibly(work: Callable[[int], _WorkResult]) -> _WorkResult:
    """Return `work(stop)`, where `stop` is the address of the flag that asks it to give up."""
    flag = ctypes.c_bool(False)
    if threading.current_thread() is not threading.main_thread():
        return work(ctypes.addressof(flag))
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
