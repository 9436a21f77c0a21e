"""Remove what killed writers and earlier generations have left. Nothing may be at work."""

from collections.abc import Iterable, Mapping

from sweeps.store import commit_markers
from sweeps.store.additions import chunks_of, keys_of
from sweeps.store.arrays import ANY_CHUNK, Node, chunk_keys
from sweeps.store.files import PARTIAL
from sweeps.store.store import Store
from sweeps.variables import STATUS


def _clear(store: Store, name: str, kept: set[str], own: bool) -> None:
    """Only files that we would have written go. Of a user's array, one may be under way."""
    files = store.files
    found = files.keys(name)
    if name == STATUS.name:
        kept |= {
            receipt.key.removeprefix("status/")
            for group in commit_markers.among(store.layout, found).values()
            for receipt in group
        }

    def is_litter(key: str) -> bool:
        ours = own and (key.endswith(PARTIAL) or key.startswith(f"{commit_markers.FOLDER}/"))
        return key not in kept and (ours or bool(ANY_CHUNK.fullmatch(key)))

    files.each(files.remove, [f"{name}/{key}" for key in found if is_litter(key)])
    files.prune(name)


def tidy(store: Store, others: Mapping[str, Node], coming: Iterable[str] = ()) -> None:
    """`others` are the user's arrays, and `coming` those that the next generation will have."""
    arrays = store.layout.arrays
    for name, array in arrays.items():
        _clear(store, name, set(chunk_keys(array.keys, array.chunks)), own=True)
    for name in coming:
        if name not in arrays:
            _clear(store, name, set(), own=True)
    for name, node in others.items():
        if "/" not in name and (keys := keys_of(node)) is not None:
            _clear(store, name, set(chunk_keys(keys, chunks_of(node))), own=False)
    for key in store.files.entries():
        if key.endswith(PARTIAL):
            store.files.remove(key)


def settle_receipts(store: Store) -> None:
    """Give each whole chunk exactly one receipt, so that counting need not read it."""
    sizes, receipted = store.listing()

    def settle(chunk: int) -> None:
        arrays = store.read(chunk, store.layout.stored)
        if arrays and (key := commit_markers.key(store.layout, chunk, sizes[chunk], arrays)):
            store.files.write(key, b"")
            for receipt in receipted.get(chunk, []):
                if receipt.key != key:
                    store.files.remove(receipt.key)

    unsettled = (c for c, size in sizes.items() if [r.size for r in receipted.get(c, [])] != [size])
    store.files.each(settle, unsettled)
