"""The arrays, groups and attributes that a user has added to a store, usually with xarray.

They are kept through every change that this package makes. When a store is extended, an added array
that spans the sweep's dimensions is moved along with the grid cells, and reads NaN in the new ones.
If that cannot be done safely, the extension is refused before anything is changed.
"""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweeps.errors import SweepError, SweepWarning
from sweeps.plan.grid import Chunks
from sweeps.store.format import metadata
from sweeps.store.format.arrays import Node
from sweeps.store.format.chunk_keys import KeyEncoding
from sweeps.store.format.layout import Layout
from sweeps.store.format.metadata import Rewritten
from sweeps.store.gathering import Positions, rearranged
from sweeps.store.store import Store


def dims_of(node: Node) -> list[str]:
    """Return the names of an array's dimensions."""
    return node.get("dimension_names") or []


def chunks_of(node: Node) -> Chunks:
    """Return the shape of an array and of its chunks."""
    return Chunks(tuple(node["shape"]), tuple(node["chunk_grid"]["configuration"]["chunk_shape"]))


def encoding_of(node: Node) -> KeyEncoding | None:
    """Return how an array names its chunk files, or None if that is none of the usual ways."""
    found = node.get("chunk_key_encoding")
    return next((encoding for encoding in KeyEncoding if encoding.metadata == found), None)


def _missing_value(node: Node) -> Any:
    """Return the value that means "no data" in an array, or None if it has no such value."""
    if str(node["data_type"]).startswith(("float", "complex")):
        return np.nan
    declared = node.get("attributes", {}).get("_FillValue")
    return declared if isinstance(declared, int) else None


def _cannot_move(store: Store, name: str, reason_and_remedy: str) -> SweepError:
    return SweepError(
        f"{store.url} is left as it is, since your variable {name} cannot be carried along: it "
        f"{reason_and_remedy}, or move its folder out of the store"
    )


@dataclass(frozen=True)
class Additions:
    """All that a user has added to one store."""

    nodes: dict[str, Node]  # the metadata of the user's arrays and groups
    attrs: dict[str, dict[str, Any]]  # the attributes found on the sweep's own arrays and groups
    mismatched: list[str]  # the user's arrays that no longer fit the grid

    @classmethod
    def of(cls, store: Store) -> "Additions":
        """Find the additions from each array's own metadata, as the root may not list them all."""
        layout = store.layout
        listed = store.metadata.nodes
        found = metadata.read_nodes(store.files)
        # After an interrupted switch, the arrays' own files may be older than the root. Format 1
        # does not record whether there was one.
        if store.metadata.is_switching:
            found |= listed
        elif layout.format == 1:
            found |= {name: node for name, node in listed.items() if name in found}
        if name := layout.first_mismatch(found):
            raise Rewritten(store.url, f"the shape, type or chunks of {name} have changed")
        sizes = dict(zip(layout.dims, layout.chunks.shape, strict=True))

        def fits_the_grid(name: str, node: Node) -> bool:
            shape = dict(zip(dims_of(node), node.get("shape", ()), strict=False))
            if "/" in name or sizes.keys().isdisjoint(shape):
                return True
            if layout.format == 1 and layout.generation and name not in listed:
                return False  # An extension in format 1 did not move it, and took it off the list.
            return all(sizes.get(dim, size) == size for dim, size in shape.items())

        own = layout.nodes()
        others = {name: node for name, node in found.items() if name not in own}
        nodes = {name: node for name, node in others.items() if fits_the_grid(name, node)}
        attrs = {name: found[name].get("attributes", {}) for name in own if name in found}
        return cls(nodes, attrs, [name for name in others if name not in nodes])

    def all_nodes(self, layout: Layout) -> dict[str, Node]:
        """Return the metadata of a layout with the user's attributes and arrays merged into it."""
        nodes = layout.nodes()
        for name, node in nodes.items():
            ours = node["attributes"]
            found = self.attrs.get(name, {})
            node["attributes"] = attrs = found | ours
            if "coordinates" in ours:
                theirs = [k for k in str(found.get("coordinates", "")).split() if k in self.nodes]
                attrs["coordinates"] = " ".join([ours["coordinates"], *theirs])
        return nodes | self.nodes

    def _coordinate_names(self, store: Store) -> set[str]:
        """Return the names of the arrays that xarray treats as coordinates."""
        all_attrs = [store.metadata.attrs, *self.attrs.values()]
        all_attrs += [node.get("attributes", {}) for node in self.nodes.values()]
        return {name for attrs in all_attrs for name in str(attrs.get("coordinates", "")).split()}

    def arrays_to_move(self, store: Store, positions: Positions) -> dict[str, list[str]]:
        """Return the user's arrays that must move with the grid cells, with their new dimensions.

        Raises `SweepError` if one of them cannot be moved.
        """
        sizes = dict(zip(store.layout.dims, store.chunks.shape, strict=True))
        gained = [dim for dim in positions if dim not in sizes]
        changed = [d for d, n in sizes.items() if not np.array_equal(positions[d], np.arange(n))]
        coordinates = self._coordinate_names(store)
        found = {}
        for name, node in self.nodes.items():
            dims = dims_of(node)
            if "/" in name or node["node_type"] != "array":
                continue
            if clash := set(dims) & set(gained):
                raise _cannot_move(store, name, f"has a dimension {clash.pop()} of its own")
            # A result that held at one value of a parameter must not be taken to hold all along
            # that parameter's new axis. So it gains the axis too, unless it is only a label.
            spans_the_grid = bool(set(dims) & set(sizes)) or not (dims or sizes)
            new_dims = [*dims, *gained] if spans_the_grid and name not in coordinates else dims
            if new_dims == dims and set(dims).isdisjoint(changed):
                continue
            has_gaps = any((positions[dim] < 0).any() for dim in new_dims if dim in positions)
            if has_gaps and _missing_value(node) is None:
                raise _cannot_move(store, name, "has no value for a new cell; save it as floats")
            if encoding_of(node) is None or node["codecs"][0]["name"] == "sharding_indexed":
                raise _cannot_move(store, name, "has shards or unusual chunk keys; save it plainly")
            found[name] = list(positions) if set(new_dims) == set(positions) else new_dims
        return found

    def check_names(self, store: Store, layout: Layout) -> None:
        """Raise `SweepError` if a new layout has an array with the name of one of the user's."""
        for name in layout.nodes().keys() & {*self.nodes, *self.mismatched}:
            raise _cannot_move(store, name, "has a name that the sweep needs; rename it")

    def warn_of_mismatched(self, store: Store) -> None:
        """Warn of added arrays that are no longer shown, because they do not fit the grid."""
        if self.mismatched:
            warnings.warn(
                f"{', '.join(self.mismatched)} in {store.url} no longer fits the sweep's axes, and "
                "is not shown with the results; save it again, or remove its folder",
                SweepWarning,
                stacklevel=2,
            )


def copy_array(store: Store, name: str, old: Node, new: Node, positions: Positions) -> list[str]:
    """Write the chunks of a user's array as `new` describes them, and return the keys written.

    The array may use any of Zarr's codecs, so the Zarr library decodes and encodes it. Each new
    chunk is encoded in memory, and then written atomically like any other file of the store.
    """
    from sweeps.store import snapshot  # Zarr is slow to import, and is seldom needed here.

    encoded: dict[str, Any] = {}
    source = snapshot.open_array(old, snapshot.Snapshot(store), name)
    target = snapshot.open_array(new, snapshot.MemoryStore(encoded), "")
    fill = target.fill_value if _missing_value(old) is None else _missing_value(old)
    chunks = chunks_of(new)
    dims = dims_of(new)
    written = []
    for chunk in range(len(chunks)):
        region = chunks.region(chunk)
        old_positions = {
            dim: positions[dim][part] if dim in positions else np.arange(part.start, part.stop)
            for dim, part in zip(dims, region, strict=True)
        }
        block = np.full(tuple(map(len, old_positions.values())), fill, target.dtype)
        rows = {dim: np.flatnonzero(where >= 0) for dim, where in old_positions.items()}
        if math.prod(map(len, rows.values())):
            index = tuple(old_positions[dim][rows[dim]] for dim in dims_of(old))
            try:
                values = np.asarray(source.oindex[index] if index else source[()])
            except SweepError:
                raise
            except (RuntimeError, ValueError) as error:
                raise SweepError(
                    f"your variable {name} in {store.url} cannot be read ({error}); save it again, "
                    "or move its folder out of the store"
                ) from None
            block[np.ix_(*rows.values())] = rearranged(values, dims_of(old), dims)
        target[region] = block
        key, content = encoded.popitem()
        store.files.write(f"{name}/{key}", content.to_bytes())
        written.append(f"{name}/{key}")
    return written


def root_attrs(found: Mapping[str, Any]) -> dict[str, Any]:
    """Return a store's attributes without format 1's claim to follow the CF conventions.

    Only the descriptions of flags follow those conventions.
    """
    return dict(item for item in found.items() if item != ("Conventions", "CF-1.11"))
