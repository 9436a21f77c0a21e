"""Ways to harm a store."""

import warnings
from contextlib import contextmanager
from itertools import count
from unittest.mock import patch

from sweeps.store.access.files import Files

PROMISED_ACCURACY = 1e-5  # the greatest error of a rate that the README allows


class Killed(BaseException):
    pass


@contextmanager
def dying(allowed):
    """All changes to stores fail after so many, as they do for a process that has been killed."""
    calls = count()

    def mortal(function):
        def call(self, key, *arguments, **options):
            # A dead process is known to have ended. This one lives on, and has to say so.
            if not key.endswith((".beat", ".ended")) and next(calls) >= allowed:
                raise Killed
            return function(self, key, *arguments, **options)

        return call

    with patch.multiple(Files, write=mortal(Files.write), remove=mortal(Files.remove)):
        yield


def save(data, store, **options):
    """`to_zarr`, without its remarks on consolidated metadata."""
    with warnings.catch_warnings(action="ignore"):
        data.to_zarr(store, **options)


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


DAMAGE = {
    "flipped": flip_a_bit,
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "emptied": lambda path: path.write_bytes(b""),
    "removed": lambda path: path.unlink(),
}
