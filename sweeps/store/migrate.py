"""Write the next generation of a store beside the present one, and switch over.

This is how a store is extended, transposed, migrated, and rid of the cells of other builds.
"""

import math
from dataclasses import replace

import numpy as np

from capsule import Status
from sweeps.measures.evaluation import UNFINISHED, compare_block
from sweeps.plan.grid import Chunks
from sweeps.plan.plan import Plan
from sweeps.store import additions, metadata
from sweeps.store.additions import Additions
from sweeps.store.arrays import KEY_ENCODINGS, Node
from sweeps.store.cleanup import tidy
from sweeps.store.gathering import Positions, gatherer
from sweeps.store.layout import Description, Layout, coordinate_values
from sweeps.store.store import Store, write_chunk
from sweeps.variables import COMPUTED_BY, Arrays, Variable

_COMPARED = Variable("?", "whether the stored comparison is whole", dtype="bool", fill=False)


def _next_keys(keys: int, from_scalar: bool, to_scalar: bool = False) -> int:
    """A scalar's key is c in the first two encodings, and the first needs a folder of that name."""
    if to_scalar:
        return 1 if keys == 2 else 2
    return (keys + 1) % len(KEY_ENCODINGS) or int(from_scalar)


def _unmistakable(chunks: Chunks, keys: int, retired: list[list[int]]) -> Chunks:
    """Chunks of a size that these keys have never held.

    Zarr has three ways to name chunks, so names come round again. A reader that still has the old
    metadata then fails to decode a chunk, where it would have read the values of other cells.
    """
    block = chunks.block
    while block and [keys, math.prod(block)] in retired:
        block = (*block[:-1], block[-1] + 1)
    return Chunks(chunks.shape, block)


def successor(old: Store, plan: Plan, chunks: Chunks, **fields: object) -> Layout:
    before = old.layout
    from_scalar = not before.dims or before.fixed.keys() != plan.grid.fixed.keys()
    keys = _next_keys(before.keys, from_scalar, to_scalar=not plan.grid.dims)
    retired = [*before.retired, [before.keys, math.prod(before.chunks.block)]]
    chunks, generation = _unmistakable(chunks, keys, retired), before.generation + 1
    return Layout.of(plan, chunks, generation=generation, keys=keys, retired=retired, **fields)


def _move_cells(
    old: Store, new: Layout, plan: Plan, positions: Positions, only: int | None
) -> list[str]:
    """Every stored value is kept. A result that the old store lacks stays blank."""
    results = [v.name for v in old.measure.results() if old.has(v.name) and not v.coordinate]
    comparison = [v.name for v in new.measure.comparison()]
    carried = [v for v in new.stored if not v.coordinate]
    linked = new.measure.linked()

    def read(chunk: int) -> Arrays | None:
        found = old.intact(chunk, carried)
        if found is None or any(name not in found for name in results):
            return None
        done = ~np.isin(found["status"], UNFINISHED)
        if not old.has(COMPUTED_BY.name):
            found[COMPUTED_BY.name] = np.where(done, 0, COMPUTED_BY.fill)
        elif COMPUTED_BY.name not in found:
            return None
        whole = all(name in found for name in comparison if old.has(name))
        return found | {_COMPARED.name: np.full(done.shape, whole)}

    gather, written = gatherer(old.layout, read, [*carried, _COMPARED]), []
    for chunk in range(len(new.chunks)):
        region = new.chunks.region(chunk)
        arrays = gather(
            {dim: positions[dim][part] for dim, part in zip(new.dims, region, strict=True)}
        )
        compared = arrays.pop(_COMPARED.name)
        if only is not None:
            kept = arrays[COMPUTED_BY.name] == only
            arrays = {v.name: np.where(kept, arrays[v.name], v.blank(())) for v in carried}
        begun = arrays["status"] != Status.PENDING
        if not begun.any():
            continue
        if linked or np.any(begun & ~compared) or not all(map(old.has, comparison)):
            for name, values in compare_block(plan.select(region), arrays).items():
                kept = name in arrays and old.has(name)
                arrays[name] = np.where(compared, arrays[name], values) if kept else values
        written += write_chunk(old.files, new, chunk, arrays)
    return written


def _move_additions(
    old: Store, new: Layout, added: Additions, positions: Positions
) -> tuple[dict[str, Node], list[list[int]], list[str]]:
    nodes, retired, written = {}, list(new.retired), []
    ours = dict(zip(new.dims, zip(new.chunks.shape, new.chunks.block, strict=True), strict=True))
    for name, dims in added.moving(old, positions).items():
        node = added.nodes[name]
        before, keys = additions.chunks_of(node), additions.keys_of(node) or 0
        if (entry := [keys, math.prod(before.block)]) not in retired:
            retired.append(entry)
        pairs = zip(before.shape, before.block, strict=True)
        sizes = dict(zip(node.get("dimension_names") or [], pairs, strict=True)) | ours
        shape, block = zip(*(sizes[dim] for dim in dims), strict=True)
        keys = _next_keys(keys, from_scalar=not before.shape)
        chunks = _unmistakable(Chunks(shape, block), keys, retired)
        nodes[name] = additions.moved_node(node, dims, chunks, keys)
        written += additions.copy(old.files, name, node, nodes[name], positions)
    return nodes, retired, written


def rebuild(
    old: Store,
    new: Layout,
    plan: Plan,
    positions: Positions,
    description: Description,
    added: Additions,
    only: int | None,
) -> Store:
    """The store as `new` lays it out. With `only`, just the cells of that build are kept."""
    files = old.files
    tidy(old, added.nodes, new.arrays)
    moved, retired, written = _move_additions(old, new, added, positions)
    new, added = replace(new, retired=retired), replace(added, nodes=added.nodes | moved)
    written += _move_cells(old, new, plan, positions, only)
    for name, values in coordinate_values(plan).items():
        written += metadata.write_changed(files, new.coordinates[name].contents(values))
    files.sync(written)
    attrs = additions.root_attrs(old.metadata.attrs) | new.attrs(description)
    labels = [name for name, array in new.coordinates.items() if array.dims]
    metadata.publish(files, old.metadata, attrs, added.merged(new), labels)
    store = Store(files)
    tidy(store, added.nodes)
    return store
