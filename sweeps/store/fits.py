"""Where a store keeps its fit.

Each specimen's fit is a small JSON *record*, which its task writes. When all tasks have ended, the
records are gathered in the Zarr group ``fit``, for xarray. The name of a record holds the identity
of the store's generation, so that it is never read once the store has been extended or recomputed.
The group is removed before such a change.
"""

import warnings
from typing import TYPE_CHECKING, Any

from sweeps.errors import SweepWarning
from sweeps.store.access.files import parse_json
from sweeps.store.format import metadata
from sweeps.store.format.layout import JOBS, ROOT
from sweeps.store.store import Store

if TYPE_CHECKING:
    import xarray as xr

GROUP = "fit"
_RECORDS = f"{JOBS}/fits"
_MARK = "fit_of_layout"  # the attribute that tells this group from one that the user has saved


def record_key(store: Store, specimen: int) -> str:
    """Return the path of a specimen's record within the store."""
    return f"{_RECORDS}/{store.layout.id}-{specimen}.json"


def _is_foreign(store: Store) -> bool:
    """Whether the group's name is taken by a variable or by something that the user has saved."""
    node = store.files.read_json(f"{GROUP}/{ROOT}")
    is_variable = GROUP in map(str.lower, store.layout.arrays)
    return is_variable or (node is not None and _MARK not in node.get("attributes", {}))


def _replace_group(store: Store, contents: dict[str, bytes]) -> None:
    """Write the files of the group, list it in the root, and remove any other files of it."""
    files, old = store.files, store.metadata
    nodes = {name: node for name, node in old.nodes.items() if name.split("/")[0] != GROUP}
    files.write_changed(contents)
    for key in contents:
        if key.endswith(ROOT):
            nodes[key.removesuffix(f"/{ROOT}")] = parse_json(contents[key]) or {}
    if (root := metadata.root_file(old.attrs, nodes)) != old.root:
        files.write(ROOT, root, durable=True)
    files.each(files.remove, {f"{GROUP}/{key}" for key in files.keys(GROUP)} - contents.keys())
    files.remove_empty_folders(GROUP)


def publish(store: Store, dataset: "xr.Dataset") -> None:
    """Write a Dataset as the group. The caller must hold the store's lock."""
    from sweeps.store.snapshot import MemoryStore  # Zarr is slow to import.

    if _is_foreign(store):
        warnings.warn(
            f"{store.url} already has something named {GROUP}, so the fit is not stored for "
            "xarray under that name; `sweeps export --fit` writes it to a file",
            SweepWarning,
            stacklevel=2,
        )
        return
    encoded: dict[str, Any] = {}
    marked = dataset.assign_attrs({_MARK: store.layout.id})
    marked.to_zarr(MemoryStore(encoded), zarr_format=3, consolidated=False)  # type: ignore[call-overload]
    _replace_group(store, {f"{GROUP}/{key}": data.to_bytes() for key, data in encoded.items()})


def discard(store: Store) -> Store:
    """Remove the group and the records, and open the store again. The caller must hold the lock."""
    if not store.settings.measurements:
        return store
    if not _is_foreign(store):
        _replace_group(store, {})
    store.files.each(store.files.remove, [f"{_RECORDS}/{k}" for k in store.files.keys(_RECORDS)])
    return Store(store.files)
