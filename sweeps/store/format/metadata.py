"""Read the metadata of a store, and replace it in such a way that a kill at any moment is harmless.

The metadata is kept in three places:

- The *root*, ``zarr.json``, has the store's attributes and a copy of the metadata of every array
  (Zarr's consolidated metadata). xarray reads only this by default.
- Each array has its own ``zarr.json``.
- The *manifest*, ``jobs/sweep.json``, has the root's attributes once more. It is needed because
  xarray clears the root's attributes, or puts another Dataset's there, when a user adds a variable.

`publish` changes them one after the other, so a store can be found in any of these states:

=====================  ===================  ====================  ==========================
State                  The manifest holds   The root's layout is  The attributes that count
=====================  ===================  ====================  ==========================
At rest                current              the current one       current
Before the switch      current and next     the current one       current
After the switch       current and next     the next one          next
Being created          next                 missing               next
Edited by xarray       current              missing or foreign    current
Edited amid a switch   current and next     missing or foreign    those that fit the arrays
Format 1, or a copy    no current           present               those of the root
=====================  ===================  ====================  ==========================

While the manifest holds "next", the arrays' own files may lag behind the root. The next run calls
`publish` again, which brings the store to rest.
"""

import json
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweeps.errors import SweepError
from sweeps.measures import MEASURES
from sweeps.store.access.files import Files, Location, parse_json, zip_archive_error
from sweeps.store.format.arrays import Node
from sweeps.store.format.layout import FORMAT_VERSION, JOBS, ROOT, Description, Layout, group_node

MANIFEST = f"{JOBS}/sweep.json"
_DESCRIPTION_ATTRS = ("name", "definition", "versions")
_OWN_ATTRS = (
    *_DESCRIPTION_ATTRS,
    *("model", "clock", "measure", "tolerance", "format_version", "layout"),
)


class NoStore(SweepError):
    """There is no store of a sweep at this location."""


class Rewritten(SweepError):
    """Another program has changed the arrays, so the layout no longer describes them."""

    def __init__(self, url: object, what: str = "") -> None:
        super().__init__(
            f"{url} has been rewritten by another program ({what}); it is left as it is, so read "
            "it with xarray, and give the sweep the original store or a new one"
            if what
            else url  # When the error is unpickled, it is given its whole message.
        )


@dataclass(frozen=True)
class Metadata:
    """The metadata of a store, as it was found."""

    layout: Layout
    description: Description
    attrs: dict[str, Any]  # of the root group: this package's and the user's
    nodes: dict[str, Node]  # the metadata of each array and group
    root: bytes | None  # the content of the root's file
    is_switching: bool  # whether the manifest holds "next"


def read_nodes(files: Files, folder: str = "") -> dict[str, Node]:
    """Find the arrays and groups below a folder from their own files, without using the root."""
    paths = [f"{folder}/{name}".lstrip("/") for name in sorted(files.entries(folder))]
    paths = [path for path in paths if not path.endswith(ROOT)]
    nodes = files.each(files.read_json, (f"{path}/{ROOT}" for path in paths))
    found = {}
    for path, node in zip(paths, nodes, strict=True):
        if node and node.get("node_type") in ("array", "group"):
            found[path] = node
            if node["node_type"] == "group" and path != JOBS:
                found |= read_nodes(files, path)
    return found


def _describes_a_sweep(attrs: Any) -> bool:
    return isinstance(attrs, dict) and {"format_version", "layout"} <= attrs.keys()


def _no_store_error(files: Files, location: Location) -> SweepError:
    """Explain why a location has no attributes that describe a sweep."""
    if files.local and Path(files.url).is_file() and zipfile.is_zipfile(files.url):
        return zip_archive_error(location)
    if files.exists(f"{JOBS}/{ROOT}") and files.exists(f"status/{ROOT}"):
        return SweepError(
            f"{location} has lost the attributes that say which sweep it holds; restore its {ROOT} "
            "from a copy, or read it with xarray and choose a new store"
        )
    cause = "is not a sweep store" if files.exists() else "does not exist"
    return NoStore(f"{location} {cause}; give a path that `sweeps run --store` wrote")


def _candidates(root_attrs: dict[str, Any], manifest: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the sets of attributes that may count, best first, by the table above."""
    current = manifest.get("current")
    following = manifest.get("next")
    if following and following.get("layout") == root_attrs.get("layout"):  # after the switch
        candidates = [following]
    elif current:  # at rest, before the switch, or edited
        candidates = [current, following]
    elif _describes_a_sweep(root_attrs):  # format 1, or a copy
        candidates = [root_attrs]
    else:  # being created
        candidates = [following]
    return list(filter(_describes_a_sweep, candidates))


def _interpret(files: Files, location: Location, root_bytes: bytes | None) -> Metadata:
    """Work out the metadata from the content of the root and from the manifest."""
    root = parse_json(root_bytes) or {}
    manifest = files.read_json(MANIFEST) or {}
    root_attrs = root["attributes"] if isinstance(root.get("attributes"), dict) else {}
    if not (candidates := _candidates(root_attrs, manifest)):
        raise _no_store_error(files, location)
    for attrs in filter(_describes_a_sweep, (root_attrs, *candidates)):
        if attrs["format_version"] not in range(1, FORMAT_VERSION + 1):
            raise SweepError(
                f"{location} has store format {attrs['format_version']}, and this version reads "
                f"formats up to {FORMAT_VERSION}; upgrade capsule-sweeps"
            )
    nodes = (root.get("consolidated_metadata") or {}).get("metadata") or read_nodes(files)
    for attrs in candidates:
        if isinstance(measure := attrs.get("measure"), str) and measure not in MEASURES:
            raise SweepError(
                f"{location} holds the measure {measure!r}, which this installation lacks; install "
                "the version of capsule-sweeps that has it, or read the store with xarray"
            )
        try:
            layout = Layout.from_attrs(attrs, nodes)
            description = Description(*(attrs[key] for key in _DESCRIPTION_ATTRS))
            mismatch = layout.first_mismatch(nodes)
        except (AttributeError, KeyError, TypeError, ValueError):
            raise SweepError(
                f"the attributes of {location} are damaged, or from a later version; upgrade "
                "capsule-sweeps, or use a new store"
            ) from None
        if mismatch is None:
            # If xarray has cleared our attributes, it has cleared the user's too. Both come back.
            users = root_attrs if _describes_a_sweep(root_attrs) else attrs | root_attrs
            merged = users | {key: attrs[key] for key in _OWN_ATTRS if key in attrs}
            is_switching = bool(manifest.get("next"))
            return Metadata(layout, description, merged, nodes, root_bytes, is_switching)
    raise Rewritten(location, f"the shape, type or chunks of {mismatch} have changed")


def read(files: Files, location: Location) -> Metadata:
    """Read the metadata of a store. `location` is how errors name the store."""
    root_bytes = files.read(ROOT)
    while True:
        try:
            return _interpret(files, location, root_bytes)
        except (NoStore, Rewritten):
            # The root may have been read before a switch, and the manifest after it.
            if (latest := files.read(ROOT)) == root_bytes:
                raise
            root_bytes = latest


def _encode(node: Mapping[str, Any]) -> bytes:
    return json.dumps(node).encode()  # With indentation, this would take ten times as long.


def root_file(attrs: Mapping[str, Any], nodes: Mapping[str, Node]) -> bytes:
    """Return the content of a root with these attributes, arrays and groups."""

    def consolidated(members: Mapping[str, Node]) -> Node:
        entry = {"kind": "inline", "must_understand": False, "metadata": members}
        return {"consolidated_metadata": entry}

    members = {
        name: node | consolidated({}) if node["node_type"] == "group" else node
        for name, node in sorted(nodes.items())
    }
    return _encode(group_node(attrs) | consolidated(members))


def publish(
    files: Files,
    old: Metadata | None,
    attrs: Mapping[str, Any],
    nodes: Mapping[str, Node],
    axes: Iterable[str] = (),
) -> None:
    """Replace the metadata `old` (None in a new store) by these attributes, arrays and groups.

    For a program that reads the root, one write switches from old to new. One that reads each
    array's own file may meet old and new ones for a moment. The coordinates named in `axes` are
    hidden from it meanwhile, so that it never sees a value under the label of another grid cell.
    """
    # 1. Announce the new layout in the manifest.
    if old is None or old.attrs["layout"] != attrs["layout"]:
        # A release that knows only format 1 may yet change such a store, and not its manifest.
        current = old.attrs if old and old.layout.format > 1 else None
        files.write(MANIFEST, _encode({"current": current, "next": attrs}), durable=True)
    # 2. Switch.
    if (root := root_file(attrs, nodes)) != (old and old.root):
        files.write(ROOT, root, durable=True)
    # 3. Bring the arrays' own files up to date.
    contents = {
        f"{name}/{ROOT}": _encode({k: v for k, v in node.items() if k != "consolidated_metadata"})
        for name, node in nodes.items()
    }
    hidden = {key: contents.pop(key) for key in (f"{name}/{ROOT}" for name in axes)}
    files.each(files.remove, hidden)
    changed = files.write_changed(contents) + files.write_changed(hidden)
    if old is not None:
        files.sync(changed)
    # 4. Mark the store as at rest.
    if files.read(MANIFEST) != (manifest := _encode({"current": attrs})):
        files.write(MANIFEST, manifest, durable=old is not None)
