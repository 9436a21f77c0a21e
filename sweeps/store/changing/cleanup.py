"""Clear up after killed writers and past generations of a store.

These functions may be called only while no job is working on the store.

A *generation* is one arrangement of the store's grid cells in chunks. Extending the store, that is,
adding values to its axes, writes a new generation. A *commit marker* is an empty file that shows
that a chunk is complete. Its name records the size of the chunk's file of `status`.
"""

import re
from collections.abc import Iterable, Mapping

from sweeps.store.access.files import PARTIAL
from sweeps.store.changing.additions import encoding_of
from sweeps.store.format import commit_markers
from sweeps.store.format.arrays import Node
from sweeps.store.format.chunk_keys import ANY_CHUNK_KEY, KeyEncoding
from sweeps.store.store import Store
from sweeps.variables import STATUS


def _clear_folder(store: Store, name: str, kept: set[str], is_users: bool = False) -> None:
    """Remove from an array's folder what this package may have written, except the files `kept`.

    Temporary files stay in the folder of a user's array, since the user may be saving it right now.
    """
    files = store.files
    found = files.keys(name)
    if name == STATUS.name:
        for markers in commit_markers.find(store.layout, found).values():
            kept |= {marker.key.removeprefix("status/") for marker in markers}

    def is_leftover(key: str) -> bool:
        is_ours = key.endswith(PARTIAL) or key.startswith(f"{commit_markers.FOLDER}/")
        return key not in kept and bool(ANY_CHUNK_KEY.fullmatch(key) or (is_ours and not is_users))

    files.each(files.remove, [f"{name}/{key}" for key in found if is_leftover(key)])
    files.remove_empty_folders(name)


def _keys_in_encoding(keys: Iterable[str], encoding: KeyEncoding, dimensions: int) -> set[str]:
    """Select the chunk files that an array could have, whatever the lengths of its dimensions."""
    pattern = re.escape(encoding.key((0,) * dimensions)).replace("0", r"\d+")
    return {key for key in keys if re.fullmatch(pattern, key)}


def remove_leftovers(
    store: Store, users_nodes: Mapping[str, Node], planned_arrays: Iterable[str] = ()
) -> None:
    """Remove temporary files, and the chunks and commit markers of every other generation.

    `users_nodes` are the arrays that the user has added. `planned_arrays` are those that the next
    generation will have, of which an interrupted attempt may have written a part.
    """
    arrays = store.layout.arrays
    for name, array in arrays.items():
        _clear_folder(store, name, set(array.encoding.all_keys(array.chunks)))
    for name in planned_arrays:
        if name not in arrays:
            _clear_folder(store, name, set())
    for name, node in users_nodes.items():
        if "/" not in name and (encoding := encoding_of(node)) is not None:
            # The user may have enlarged the array since its metadata was read.
            kept = _keys_in_encoding(store.files.keys(name), encoding, len(node["shape"]))
            _clear_folder(store, name, kept, is_users=True)
    for key in store.files.entries():
        if key.endswith(PARTIAL):
            store.files.remove(key)


def repair_commit_markers(store: Store) -> None:
    """Give each intact chunk exactly one commit marker, so that counting need not read it."""
    sizes, markers = store.listing()

    def repair(chunk: int) -> None:
        arrays = store.read(chunk, store.layout.stored)
        if arrays and (key := commit_markers.key(store.layout, chunk, sizes[chunk], arrays)):
            store.files.write(key, b"")
            for marker in markers.get(chunk, []):
                if marker.key != key:
                    store.files.remove(marker.key)

    def needs_repair(chunk: int) -> bool:
        own = markers.get(chunk, [])
        return len(own) != 1 or own[0].status_bytes != sizes[chunk]

    store.files.each(repair, filter(needs_repair, sizes))
