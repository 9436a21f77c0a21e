"""Write a file for the user, whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sweeps.errors import SweepError

PathLike = str | os.PathLike[str]


@contextmanager
def writing(target: PathLike, reading: str | None = None) -> Iterator[Path]:
    """A path to write to, with the same suffix, that then takes the place of `target`.

    `reading` is a folder that is read meanwhile, and whose errors are not those of `target`.
    """
    path = Path(target).expanduser()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.parent / f".{uuid.uuid4().hex}{path.suffix}"
        try:
            yield partial
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except SweepError:
        raise
    except OSError as error:
        name = str(error.filename)
        if reading and Path(name).is_relative_to(reading):
            raise SweepError(f"cannot read {name}: {error.strerror}; check your access") from None
        raise SweepError(
            f"cannot write {target}: {error.strerror or error}; choose another path"
        ) from None
