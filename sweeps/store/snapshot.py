"""A read-only view of a store for xarray, which gives the right values or raises an error.

Zarr takes a missing chunk file for one that holds only NaN. So it would silently read NaN from a
chunk that has been lost, and from every chunk once the store has been extended. This view tells
those cases from a chunk that is simply not computed yet.

A *generation* is one arrangement of the store's grid cells in chunks. Extending the store, that is,
adding values to its axes, writes a new generation.
"""

import uuid

import numpy as np

from sweeps.store.format.arrays import is_intact
from sweeps.store.format.layout import ROOT
from sweeps.store.format.metadata import root_file
from sweeps.store.store import Store
from sweeps.store.zarr_access import ReadOnlyFiles


class Snapshot(ReadOnlyFiles):
    """One generation of a store. Grid cells that are computed after it is opened appear in it."""

    def __init__(self, store: Store) -> None:
        super().__init__(store.files)
        self._store = store
        self._token = uuid.uuid4().hex  # by which Dask recognises this view, also in a worker
        self._root = root_file(store.metadata.attrs, store.layout.nodes() | store.metadata.nodes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Snapshot) and other._token == self._token

    def __dask_tokenize__(self) -> str:
        return self._token

    def _read_chunk(self, name: str, key: str) -> bytes | None:
        """Read a chunk file of the variable `name`. None means that it holds only fill values."""
        store = self._store
        parts = key[len(name) :].replace("/", ".").split(".")
        position = [int(part) for part in parts if part.isdecimal()]
        chunk = int(np.ravel_multi_index(position, store.chunks.counts)) if store.layout.dims else 0
        if (data := store.files.read(key)) is None:
            status_key = store.layout.arrays["status"].key(chunk)
            if not (store.markers_of(chunk) or store.files.exists(status_key)):
                return None  # not computed yet
            # The chunk is finished, but perhaps only since the first attempt to read it.
            if (data := store.files.read(key)) is None and store.is_blank(chunk, name):
                return None
        if data is None or not is_intact(data):
            raise store.damage_error(key)
        return data

    def _read(self, key: str) -> bytes | None:
        if key == ROOT:
            return self._root
        store = self._store
        name, _, rest = key.partition("/")
        is_chunk = rest != ROOT and not rest.startswith(".")  # Zarr also looks for .zarray.
        data = self._read_chunk(name, key) if is_chunk and store.has(name) else super()._read(key)
        if data is None and is_chunk and name in store.layout.coordinates:
            raise store.damage_error(key)
        store.confirm()
        return data
