"""Write the next generation of a store beside the present one, and then switch over to it.

This one procedure extends a store, reorders its axes, upgrades its format, and discards results
that are to be computed again. Until the switch, which is a single atomic write, the present
generation is untouched and is the one that counts. So a kill at any moment leaves either the old
store or the new one. The module `chunk_keys` explains how both fit into the same folders.

A *generation* is one arrangement of the store's grid cells in chunks.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from capsule import Status
from sweeps.measures.evaluation import UNFINISHED, compare_block
from sweeps.plan.grid import Chunks
from sweeps.plan.plan import Plan
from sweeps.store.changing import additions
from sweeps.store.changing.additions import Additions
from sweeps.store.changing.cleanup import remove_leftovers
from sweeps.store.format import metadata
from sweeps.store.format.arrays import Node
from sweeps.store.format.chunk_keys import format_entry, next_encoding, with_unused_size
from sweeps.store.format.layout import Description, Layout
from sweeps.store.gathering import Positions, gatherer
from sweeps.store.store import Store, write_chunk
from sweeps.variables import COMPUTED_BY, Arrays, Variable

# Given the variables of a block of grid cells, this marks the cells that are to be computed again.
DiscardRule = Callable[[Arrays], np.ndarray]

# A variable that exists only while cells are moved. No variable of a user can have its name.
_HAS_PREDICTIONS = Variable("?", "whether the predictions are intact", dtype="bool", fill=False)


def next_layout(old: Store, plan: Plan, chunks: Chunks, **fields: object) -> Layout:
    """Lay out the generation that follows `old`. `fields` are further fields of the layout."""
    before = old.layout
    # A fixed parameter is a scalar array, so one that becomes an axis was a scalar too.
    was_scalar = not before.dims or before.fixed.keys() != plan.grid.fixed.keys()
    encoding = next_encoding(before.keys, was_scalar=was_scalar, stays_scalar=not plan.grid.dims)
    retired = [*before.retired, format_entry(before.keys, before.chunks)]
    return Layout.of(
        plan,
        with_unused_size(chunks, encoding, retired),
        generation=before.generation + 1,
        keys=encoding,
        retired=retired,
        **fields,
    )


def _read_old_chunk(old: Store, variables: list[Variable], chunk: int) -> Arrays | None:
    """Read a chunk of the present generation, or return None if its results are not intact."""
    found = old.intact(chunk, variables)
    results = (v.name for v in old.measure.results() if old.has(v.name) and not v.coordinate)
    if found is None or any(name not in found for name in results):
        return None
    is_done = ~np.isin(found["status"], UNFINISHED)
    if not old.has(COMPUTED_BY.name):  # Format 1 has a single build.
        found[COMPUTED_BY.name] = np.where(is_done, 0, COMPUTED_BY.fill)
    elif COMPUTED_BY.name not in found:
        return None
    is_intact = all(v.name in found for v in old.measure.comparison() if old.has(v.name))
    return found | {_HAS_PREDICTIONS.name: np.full(is_done.shape, is_intact)}


def _move_results(
    old: Store, new: Layout, plan: Plan, positions: Positions, discard: Sequence[DiscardRule]
) -> list[str]:
    """Write the stored grid cells into the chunks of the new layout, and return the keys written.

    Nothing is integrated, so a kind of result that the old store lacks stays blank. Predictions
    and linked values are cheap, and those that are lacking are worked out.
    """
    variables = [v for v in new.stored if not v.coordinate]
    has_all_kinds = not new.measure.linked() and all(
        old.has(v.name) for v in new.measure.comparison()
    )
    gather = gatherer(
        old.layout,
        lambda chunk: _read_old_chunk(old, variables, chunk),
        [*variables, _HAS_PREDICTIONS],
    )
    written = []
    for chunk in range(len(new.chunks)):
        region = new.chunks.region(chunk)
        parts = zip(new.dims, region, strict=True)
        arrays = gather({dim: positions[dim][part] for dim, part in parts})
        has_predictions = arrays.pop(_HAS_PREDICTIONS.name)
        for rule in discard:
            discarded = rule(arrays)
            arrays = {v.name: np.where(discarded, v.blank(()), arrays[v.name]) for v in variables}
        is_begun = arrays["status"] != Status.PENDING
        if not is_begun.any():
            continue
        if not has_all_kinds or np.any(is_begun & ~has_predictions):
            for name, values in compare_block(plan.select(region), arrays).items():
                if name in arrays and old.has(name):  # A stored prediction keeps its value.
                    values = np.where(has_predictions, arrays[name], values)
                arrays[name] = values
        written += write_chunk(old.files, new, chunk, arrays)
    return written


def _move_additions(
    old: Store, new: Layout, added: Additions, positions: Positions
) -> tuple[dict[str, Node], list[list[int]], list[str]]:
    """Write the arrays that the user has added in their new arrangement.

    Returns their new metadata, the layout's field `retired` with their old chunks added to it, and
    the keys written.
    """
    nodes = {}
    retired = list(new.retired)
    written = []
    new_sizes = dict(
        zip(new.dims, zip(new.chunks.shape, new.chunks.block, strict=True), strict=True)
    )
    for name, dims in added.arrays_to_move(old, positions).items():
        node = added.nodes[name]
        before = additions.chunks_of(node)
        encoding = additions.encoding_of(node)
        assert encoding is not None  # `arrays_to_move` has refused any other array.
        if (entry := format_entry(encoding, before)) not in retired:
            retired.append(entry)
        # The array gets the new chunks along the sweep's dimensions, and keeps its own elsewhere.
        pairs = zip(before.shape, before.block, strict=True)
        sizes = dict(zip(additions.dims_of(node), pairs, strict=True)) | new_sizes
        shape, block = zip(*(sizes[dim] for dim in dims), strict=True)
        encoding = next_encoding(encoding, was_scalar=not before.shape)
        chunks = with_unused_size(Chunks(shape, block), encoding, retired)
        nodes[name] = additions.moved_node(node, dims, chunks, encoding)
        written += additions.copy_array(old.files, name, node, nodes[name], positions)
    return nodes, retired, written


def migrate(
    old: Store,
    new: Layout,
    plan: Plan,
    positions: Positions,
    description: Description,
    added: Additions,
    discard: Sequence[DiscardRule],
) -> Store:
    """Bring a store into the layout `new`, and return it. No job may be working on it.

    `positions` says where the old store has the grid cells of `plan`. All their values are kept,
    except in the cells that a rule in `discard` marks, which become pending.
    """
    files = old.files
    remove_leftovers(old, added.nodes, new.arrays)

    moved, retired, written = _move_additions(old, new, added, positions)
    new = replace(new, retired=retired)
    added = replace(added, nodes=added.nodes | moved)
    written += _move_results(old, new, plan, positions, discard)
    written += files.write_changed(new.coordinate_files(plan))
    files.sync(written)  # They must be on the disk before the only other copy is removed.

    attrs = additions.root_attrs(old.metadata.attrs) | new.attrs(description)
    axes = [name for name, array in new.coordinates.items() if array.dims]
    metadata.publish(files, old.metadata, attrs, added.all_nodes(new), axes)
    store = Store(files)
    remove_leftovers(store, added.nodes)
    return store
