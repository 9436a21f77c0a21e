"""What users have added to a store: their arrays, groups and attributes."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweeps.errors import SweepError, SweepWarning
from sweeps.plan.grid import Chunks
from sweeps.store import metadata
from sweeps.store.arrays import KEY_ENCODINGS, Node, chunk_key
from sweeps.store.files import Files
from sweeps.store.gathering import Positions, arranged
from sweeps.store.layout import Layout
from sweeps.store.metadata import Rewritten
from sweeps.store.store import Store


def _dims(node: Node) -> list[str]:
    return node.get("dimension_names") or []


def chunks_of(node: Node) -> Chunks:
    return Chunks(tuple(node["shape"]), tuple(node["chunk_grid"]["configuration"]["chunk_shape"]))


def keys_of(node: Node) -> int | None:
    found = node.get("chunk_key_encoding")
    return KEY_ENCODINGS.index(found) if found in KEY_ENCODINGS else None


def _fill(node: Node) -> Any:
    """What marks a cell without a value, if anything does."""
    floating = str(node["data_type"]).startswith(("float", "complex"))
    marked = node.get("attributes", {}).get("_FillValue")
    return np.nan if floating else marked if isinstance(marked, int) else None


@dataclass(frozen=True)
class Additions:
    nodes: dict[str, Node]  # the user's own
    attrs: dict[str, dict[str, Any]]  # those found on the store's arrays and groups
    strays: list[str]  # arrays that no longer fit the grid

    @classmethod
    def of(cls, store: Store) -> "Additions":
        """Look at each array's own metadata, as the root's list of them may be out of date."""
        layout, listed = store.layout, store.metadata.nodes
        found = metadata.walk(store.files)
        if store.metadata.switching or layout.format == 1:
            found |= {name: node for name, node in listed.items() if name in found}
        if store.metadata.switching:
            found |= listed
        if name := layout.disagreement(found):
            raise Rewritten(store.url, f"the shape, type or chunks of {name} have changed")
        own, sizes = layout.nodes(), dict(zip(layout.dims, layout.chunks.shape, strict=True))

        def fits(name: str, node: Node) -> bool:
            shape = dict(zip(_dims(node), node.get("shape", ()), strict=False))
            if "/" in name or sizes.keys().isdisjoint(shape):
                return True
            # An extension in format 1 left the user's arrays behind, unlisted.
            behind = layout.format == 1 and layout.generation and name not in listed
            return not behind and all(sizes.get(dim, size) == size for dim, size in shape.items())

        others = {name: node for name, node in found.items() if name not in own}
        nodes = {name: node for name, node in others.items() if fits(name, node)}
        attrs = {name: found[name].get("attributes", {}) for name in own if name in found}
        return cls(nodes, attrs, [name for name in others if name not in nodes])

    def merged(self, layout: Layout) -> dict[str, Node]:
        """The metadata of all arrays and groups, the store's with the user's attributes."""
        nodes = layout.nodes()
        for name, node in nodes.items():
            ours, found = node["attributes"], self.attrs.get(name, {})
            node["attributes"] = attrs = found | ours
            if "coordinates" in ours:
                theirs = [k for k in str(found.get("coordinates", "")).split() if k in self.nodes]
                attrs["coordinates"] = " ".join([ours["coordinates"], *theirs])
        return nodes | self.nodes

    def moving(self, store: Store, positions: Positions) -> dict[str, list[str]]:
        """The user's arrays that must move with the cells, each with its dimensions thereafter."""
        sizes = dict(zip(store.layout.dims, store.chunks.shape, strict=True))
        gained = [dim for dim in positions if dim not in sizes]
        moved = [d for d, n in sizes.items() if not np.array_equal(positions[d], np.arange(n))]
        everyone = [store.metadata.attrs, *self.attrs.values()]
        everyone += [node.get("attributes", {}) for node in self.nodes.values()]
        labels = {name for attrs in everyone for name in str(attrs.get("coordinates", "")).split()}
        found = {}
        for name, node in self.nodes.items():
            dims = _dims(node)
            if "/" in name or node["node_type"] != "array":
                continue
            if clash := set(dims) & set(gained):
                raise _stuck(store, name, f"has a dimension {clash.pop()} of its own")
            # A value that held at a fixed parameter must not be taken for all along its new axis.
            grows = name not in labels and (set(dims) & set(sizes) or not (dims or sizes))
            after = [*dims, *gained] if grows else dims
            if after == dims and set(dims).isdisjoint(moved):
                continue
            gaps = any((positions[dim] < 0).any() for dim in after if dim in positions)
            if gaps and _fill(node) is None:
                raise _stuck(store, name, "has no value for a new cell; save it as floats")
            if keys_of(node) is None or node["codecs"][0]["name"] == "sharding_indexed":
                raise _stuck(store, name, "has shards or unusual chunk keys; save it plainly")
            found[name] = list(positions) if set(after) == set(positions) else after
        return found

    def check_names(self, store: Store, layout: Layout) -> None:
        for name in layout.nodes().keys() & {*self.nodes, *self.strays}:
            raise _stuck(store, name, "has a name that the sweep needs; rename it")

    def warn_of_strays(self, store: Store) -> None:
        if self.strays:
            warnings.warn(
                f"{', '.join(self.strays)} in {store.url} no longer fits the sweep's axes, and is "
                "left unlisted; save it anew, or remove its folder",
                SweepWarning,
                stacklevel=2,
            )


def _stuck(store: Store, name: str, why: str) -> SweepError:
    return SweepError(
        f"{store.url} is left as it is, since your variable {name} cannot be carried along: it "
        f"{why}, or move its folder out of the store"
    )


def moved_node(node: Node, dims: list[str], chunks: Chunks, keys: int) -> Node:
    grid = {"name": "regular", "configuration": {"chunk_shape": list(chunks.block)}}
    changes = {"shape": list(chunks.shape), "chunk_grid": grid, "dimension_names": dims}
    return node | changes | {"chunk_key_encoding": KEY_ENCODINGS[keys]}


def copy(files: Files, name: str, old: Node, new: Node, positions: Positions) -> list[str]:
    """Write the chunks of a user's array in its new form, and name them."""
    import zarr  # its codecs may be any, and few stores have such an array

    def opened(node: Node, store: Any, path: str) -> Any:
        place, config = zarr.storage.StorePath(store, path), {"write_empty_chunks": True}
        return zarr.Array(zarr.AsyncArray(node, place, config=config))  # type: ignore[call-overload]

    chunks, dims, keys, memory = chunks_of(new), _dims(new), keys_of(new) or 0, dict[str, Any]()
    storage = zarr.storage.LocalStore if files.local else zarr.storage.FsspecStore.from_url
    source = opened(old, storage(files.url, read_only=True), name)
    target, written = opened(new, zarr.storage.MemoryStore(memory), ""), []
    fill = target.fill_value if _fill(old) is None else _fill(old)
    for chunk in range(len(chunks)):
        region = chunks.region(chunk)
        where = {
            dim: positions[dim][part] if dim in positions else np.arange(part.start, part.stop)
            for dim, part in zip(dims, region, strict=True)
        }
        block = np.full(tuple(map(len, where.values())), fill, target.dtype)
        rows = {dim: np.flatnonzero(found >= 0) for dim, found in where.items()}
        if math.prod(map(len, rows.values())):
            index = tuple(where[dim][rows[dim]] for dim in _dims(old))
            try:
                values = np.asarray(source.oindex[index] if index else source[()])
            except (RuntimeError, ValueError) as error:
                raise SweepError(
                    f"your variable {name} in {files.url} cannot be read ({error}); save it anew, "
                    "or move its folder out of the store"
                ) from None
            block[np.ix_(*rows.values())] = arranged(values, _dims(old), dims)
        target[region] = block
        key = chunk_key(keys, chunks.position(chunk))
        files.write(f"{name}/{key}", memory.pop(key).to_bytes())
        written.append(f"{name}/{key}")
    return written


def root_attrs(found: Mapping[str, Any]) -> dict[str, Any]:
    """Format 1 claimed to follow the CF conventions, of which only the flags do."""
    return {
        key: value for key, value in found.items() if (key, value) != ("Conventions", "CF-1.11")
    }
