"""Write a file for the user, whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sweeps.errors import SweepError

PathLike = str | os.PathLike[str]


@contextmanager
def writing(target: PathLike) -> Iterator[Path]:
    """A path to write to, with the same suffix, that then takes the place of `target`."""
    path = Path(target).expanduser()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.parent / f".{uuid.uuid4().hex}{path.suffix}"
        try:
            yield partial
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise SweepError(
            f"cannot write {target}: {error.strerror or error}; choose another path"
        ) from None
