"""Write files atomically: a reader sees the old content or the new, never a part of it.

The content is written to a temporary file in the same folder, which is then renamed. The files of a
store and those that the user asks for, such as plots and exports, are all written in this way.
"""

import errno
import os
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from sweeps.errors import SweepError

PathLike = str | os.PathLike[str]
_Result = TypeVar("_Result")

IS_WINDOWS = sys.platform == "win32"
# Long enough for a reader or a virus scanner to close a file, and short enough that a real lack of
# permission is reported soon.
_IN_USE_SECONDS = 10.0


def retry_while_in_use(operation: Callable[[], _Result]) -> _Result:
    """Call `operation`, and repeat it for a few seconds while it raises `PermissionError`.

    Windows refuses to replace or delete a file that another program has open, and to open one that
    is being replaced. Other systems do the same on a disk that Windows serves.
    """
    deadline = time.monotonic() + _IN_USE_SECONDS
    pause = 0.001
    while True:
        try:
            return operation()
        except PermissionError:
            if time.monotonic() + pause > deadline:
                raise
        time.sleep(pause)
        pause = min(2 * pause, 0.1)


def _flush_drive_cache(descriptor: int) -> None:
    """Make the drive write out its own cache, which `fsync` does not do on macOS."""
    with suppress(ImportError, AttributeError):  # Only macOS has this command, and needs it.
        import fcntl

        fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)  # type: ignore[attr-defined]


def sync_to_disk(path: Path, *, drive_cache: bool = True) -> None:
    """Return once a file, or the list of names in a folder, would survive a power cut.

    Flushing the drive's cache is slow, and covers everything that was synced before. So a caller
    with many files may pass ``drive_cache=False`` for all but the last.
    """
    if not IS_WINDOWS:
        descriptor = os.open(path, os.O_RDONLY)
    elif path.is_dir():
        return  # Windows cannot open a folder.
    else:
        descriptor = retry_while_in_use(lambda: os.open(path, os.O_RDWR))
    try:
        os.fsync(descriptor)
        if drive_cache:
            _flush_drive_cache(descriptor)
    except OSError as error:
        # Some file systems, above all those on a network, do not offer these calls.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOTTY):
            raise
    finally:
        os.close(descriptor)


@contextmanager
def replacing(
    path: Path,
    temporary_name: str,
    *,
    durable: bool = False,
    before_rename: Callable[[], None] = lambda: None,
) -> Iterator[Path]:
    """Yield a temporary path to write to, and rename it to `path` if no exception was raised.

    With `durable`, the change also survives a power cut. `before_rename` may raise to prevent it.
    """
    temporary = path.parent / temporary_name

    def rename() -> None:
        before_rename()
        temporary.replace(path)

    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        yield temporary
        if durable:
            sync_to_disk(temporary)
        retry_while_in_use(rename)
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise
    if durable:
        sync_to_disk(path.parent)


@contextmanager
def writing(target: PathLike, reading: str | None = None) -> Iterator[Path]:
    """Use `replacing` for a file that the user has named, and explain any error in plain words.

    The temporary path has the suffix of `target`, since libraries choose the format by it.
    `reading` is a folder that is read meanwhile. Its errors are not blamed on `target`.
    """
    path = Path(target).expanduser()
    try:
        with replacing(path, f".{uuid.uuid4().hex}{path.suffix}") as temporary:
            yield temporary
    except SweepError:
        raise
    except OSError as error:
        name = str(error.filename)
        if reading and Path(name).is_relative_to(reading):
            raise SweepError(f"cannot read {name}: {error.strerror}; check your access") from None
        remedy = "choose another path"
        if IS_WINDOWS and isinstance(error, PermissionError):
            remedy = f"close any program that has it open, or {remedy}"
        raise SweepError(f"cannot write {target}: {error.strerror or error}; {remedy}") from None
