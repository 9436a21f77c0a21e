"""Write the next generation of a store beside the present one, switch over to it, and clear up.

This one procedure extends a store, reorders its axes, upgrades its format, and discards results
that are to be computed again. Until the switch, which is a single atomic write, the present
generation is untouched and is the one that counts. So a kill at any moment leaves either the old
store or the new one. The module `chunk_keys` explains how both fit into the same folders.

The same clearing up removes what killed writers have left. Nothing here may be called while a job
is working on the store.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from capsule import Status
from sweeps.measures.evaluation import UNFINISHED, compare_block
from sweeps.plan.grid import Chunks
from sweeps.plan.plan import Plan
from sweeps.store.access.files import PARTIAL
from sweeps.store.changing import additions
from sweeps.store.changing.additions import Additions, encoding_of
from sweeps.store.format import chunk_keys, commit_markers, metadata
from sweeps.store.format.arrays import Node
from sweeps.store.format.chunk_keys import ANY_CHUNK_KEY, format_entry, next_encoding
from sweeps.store.format.layout import Description, Layout
from sweeps.store.gathering import Positions, gatherer
from sweeps.store.store import Store, write_chunk
from sweeps.variables import COMPUTED_BY, STATUS, Arrays, Variable

# Given the variables of a block of grid cells, this marks the cells that are to be computed again.
DiscardRule = Callable[[Arrays], np.ndarray]

# A variable that exists only while cells are moved. No variable of a user can have its name.
_HAS_PREDICTIONS = Variable("?", "whether the predictions are intact", dtype="bool", fill=False)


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
            # The user may have enlarged the array since its metadata was read: any index counts.
            pattern = re.escape(encoding.key((0,) * len(node["shape"]))).replace("0", r"\d+")
            kept = {key for key in store.files.keys(name) if re.fullmatch(pattern, key)}
            _clear_folder(store, name, kept, is_users=True)
    for key in store.files.entries():
        if key.endswith(PARTIAL):
            store.files.remove(key)


def repair_commit_markers(store: Store) -> None:
    """Give each intact chunk exactly one commit marker, so that counting need not read it."""
    sizes, markers = store.listing()

    def repair(chunk: int) -> None:
        own = markers.get(chunk, [])
        if len(own) == 1 and own[0].status_bytes == sizes[chunk]:
            return
        arrays = store.read(chunk, store.layout.stored)
        if arrays and (key := commit_markers.key(store.layout, chunk, sizes[chunk], arrays)):
            store.files.write(key, b"")
            for marker in own:
                if marker.key != key:
                    store.files.remove(marker.key)

    store.files.each(repair, sizes)


def next_layout(old: Store, plan: Plan, chunks: Chunks, **fields: object) -> Layout:
    """Lay out the generation that follows `old`. `fields` are further fields of the layout."""
    before = old.layout
    # A fixed parameter is a scalar array, so one that becomes an axis was a scalar too.
    was_scalar = not before.dims or before.fixed.keys() != plan.grid.fixed.keys()
    encoding = next_encoding(before.keys, was_scalar=was_scalar, stays_scalar=not plan.grid.dims)
    retired = [*before.retired, format_entry(before.keys, before.chunks)]
    chunks = chunk_keys.with_unused_size(chunks, encoding, retired)
    generation = before.generation + 1
    return Layout.of(plan, chunks, generation=generation, keys=encoding, retired=retired, **fields)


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


def _sizes(dims: Iterable[str], chunks: Chunks) -> dict[str, tuple[int, int]]:
    """Return the length of an array and that of its chunks along each dimension."""
    return dict(zip(dims, zip(chunks.shape, chunks.block, strict=True), strict=True))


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
    new_sizes = _sizes(new.dims, new.chunks)
    for name, dims in added.arrays_to_move(old, positions).items():
        node = added.nodes[name]
        before = additions.chunks_of(node)
        encoding = encoding_of(node)
        assert encoding is not None  # `arrays_to_move` has refused any other array.
        if (entry := format_entry(encoding, before)) not in retired:
            retired.append(entry)
        # The array gets the new chunks along the sweep's dimensions, and keeps its own elsewhere.
        sizes = _sizes(additions.dims_of(node), before) | new_sizes
        shape, block = zip(*(sizes[dim] for dim in dims), strict=True)
        encoding = next_encoding(encoding, was_scalar=not before.shape)
        chunks = chunk_keys.with_unused_size(Chunks(shape, block), encoding, retired)
        grid = {"name": "regular", "configuration": {"chunk_shape": list(chunks.block)}}
        changes = {"shape": list(shape), "chunk_grid": grid, "dimension_names": dims}
        nodes[name] = node | changes | {"chunk_key_encoding": encoding.metadata}
        written += additions.copy_array(old, name, node, nodes[name], positions)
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
    metadata.publish(files, old.metadata, attrs, added.all_nodes(new), new.axes)
    store = Store(files)
    remove_leftovers(store, added.nodes)
    return store
