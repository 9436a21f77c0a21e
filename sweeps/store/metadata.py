"""Read and replace the metadata of a store.

xarray clears the root attributes, or puts another Dataset's in their place, when it adds a
variable. So the attributes that count are a copy, the manifest, which it does not know of.
"""

import json
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweeps.errors import SweepError
from sweeps.store.addresses import Location, zipped
from sweeps.store.arrays import Node
from sweeps.store.files import Files, parse_json
from sweeps.store.layout import FORMAT_VERSION, JOBS, ROOT, Description, Layout, group

MANIFEST = f"{JOBS}/sweep.json"
_DESCRIBING = ("name", "definition", "versions")
_OWN = (*_DESCRIBING, "model", "clock", "measure", "tolerance", "format_version", "layout")


class NoStore(SweepError):
    """There is nothing at this place that tells of a sweep."""


class Rewritten(SweepError):
    """Another program has changed the arrays, so the layout no longer says which cell is which."""

    def __init__(self, url: object, what: str = "") -> None:
        super().__init__(
            f"{url} has been rewritten by another program ({what}); it is left as it is, so read "
            "it with xarray, and give the sweep the original store or a new one"
            if what
            else url  # as unpickled
        )


@dataclass(frozen=True)
class Metadata:
    layout: Layout
    description: Description
    attrs: dict[str, Any]  # ours and the user's
    nodes: dict[str, Node]  # as found
    root: bytes | None
    switching: bool  # whether the arrays' own metadata may lag behind the root's


def walk(files: Files, folder: str = "") -> dict[str, Node]:
    """The arrays and groups below a folder, by their own metadata."""
    paths = [f"{folder}/{name}".lstrip("/") for name in sorted(files.entries(folder))]
    paths = [path for path in paths if not path.endswith(ROOT)]
    found = {}
    for path, node in zip(
        paths, files.each(files.read_json, (f"{p}/{ROOT}" for p in paths)), strict=True
    ):
        if node and node.get("node_type") in ("array", "group"):
            found[path] = node
            if node["node_type"] == "group" and path != JOBS:
                found |= walk(files, path)
    return found


def _is_ours(attrs: Any) -> bool:
    return isinstance(attrs, dict) and {"format_version", "layout"} <= attrs.keys()


def _no_store(files: Files, location: Location) -> SweepError:
    if files.local and Path(files.url).is_file() and zipfile.is_zipfile(files.url):
        return zipped(location)
    if files.exists(f"{JOBS}/{ROOT}") and files.exists(f"status/{ROOT}"):
        return SweepError(
            f"{location} has lost the attributes that say which sweep it holds; restore its {ROOT} "
            "from a copy, or read it with xarray and choose a new store"
        )
    cause = "is not a sweep store" if files.exists() else "does not exist"
    return NoStore(f"{location} {cause}; give a path that `sweeps run --store` wrote")


def _interpret(files: Files, location: Location, data: bytes | None) -> Metadata:
    root, manifest = parse_json(data) or {}, files.read_json(MANIFEST) or {}
    found = root.get("attributes")
    found = found if isinstance(found, dict) else {}
    current, following = (manifest.get(key) for key in ("current", "next"))
    if following and following.get("layout") == found.get("layout"):
        candidates = [following]
    elif current:
        candidates = [current, following]
    else:
        candidates = [found if _is_ours(found) else following]
    if not (candidates := list(filter(_is_ours, candidates))):
        raise _no_store(files, location)
    for attrs in filter(_is_ours, (found, *candidates)):
        if attrs["format_version"] not in range(1, FORMAT_VERSION + 1):
            raise SweepError(
                f"{location} has store format {attrs['format_version']}, and this version reads "
                f"formats up to {FORMAT_VERSION}; upgrade capsule-sweeps"
            )
    nodes = (root.get("consolidated_metadata") or {}).get("metadata") or walk(files)
    for attrs in candidates:
        try:
            layout = Layout.from_attrs(attrs, nodes)
            description = Description(*(attrs[key] for key in _DESCRIBING))
            differing = layout.disagreement(nodes)
        except (AttributeError, KeyError, TypeError, ValueError):
            raise SweepError(
                f"the attributes of {location} are damaged, or from a later version; upgrade "
                "capsule-sweeps, or use a new store"
            ) from None
        if differing is None:
            # Where ours are gone, so are the user's, and not by the user's wish.
            others = found if _is_ours(found) else attrs | found
            merged = others | {key: attrs[key] for key in _OWN if key in attrs}
            return Metadata(layout, description, merged, nodes, data, bool(following))
    raise Rewritten(location, f"the shape, type or chunks of {differing} have changed")


def read(files: Files, location: Location) -> Metadata:
    data = files.read(ROOT)
    while True:
        try:
            return _interpret(files, location, data)
        except (NoStore, Rewritten):
            # The root and the manifest may have been read on either side of a switch.
            data, before = files.read(ROOT), data
            if data == before:
                raise


def _encode(node: Mapping[str, Any]) -> bytes:
    return json.dumps(node, indent=1).encode()


def root_file(attrs: Mapping[str, Any], nodes: Mapping[str, Node]) -> bytes:
    def inline(listed: Mapping[str, Node]) -> Node:
        about = {"kind": "inline", "must_understand": False, "metadata": listed}
        return {"consolidated_metadata": about}

    flat = {k: v | inline({}) if v["node_type"] == "group" else v for k, v in sorted(nodes.items())}
    return _encode(group(attrs) | inline(flat))


def write_changed(files: Files, contents: Mapping[str, bytes]) -> list[str]:
    """Write the files that are not as they should be, and name them."""
    found = files.each(files.read, contents)
    changed = {k: v for (k, v), old in zip(contents.items(), found, strict=True) if old != v}
    files.write_all(changed)
    return list(changed)


def publish(
    files: Files,
    old: Metadata | None,
    attrs: Mapping[str, Any],
    nodes: Mapping[str, Node],
    labels: Iterable[str] = (),
) -> None:
    """Make this the store's metadata. One write switches over, for readers of the root.

    Those who read each array's own metadata may meet old and new ones for a moment. The arrays
    named in `labels` are hidden from them meanwhile, so no value stands under a wrong one.
    """
    if old is None or old.attrs["layout"] != attrs["layout"]:
        # A release that knows only format 1 may yet change such a store, and not the manifest.
        current = old.attrs if old and old.layout.format > 1 else None
        files.write(MANIFEST, _encode({"current": current, "next": attrs}), sync=True)
    if (root := root_file(attrs, nodes)) != (old and old.root):
        files.write(ROOT, root, sync=True)
    contents = {
        f"{name}/{ROOT}": _encode({k: v for k, v in node.items() if k != "consolidated_metadata"})
        for name, node in nodes.items()
    }
    last = {key: contents.pop(key) for key in (f"{name}/{ROOT}" for name in labels)}
    files.each(files.remove, last)
    changed = write_changed(files, contents) + write_changed(files, last)
    if old is not None:
        files.sync(changed)
    if files.read(MANIFEST) != (manifest := _encode({"current": attrs})):
        files.write(MANIFEST, manifest, sync=old is not None)
