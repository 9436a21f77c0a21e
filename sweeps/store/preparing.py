"""Make a store ready for a sweep: create, extend or mend it. Any moment is safe to die in."""

import json
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from capsule import Status
from sweeps.errors import SweepError
from sweeps.measures.evaluation import compare_block
from sweeps.measures.sizing import choose_chunks
from sweeps.plan.plan import Plan
from sweeps.store import layout
from sweeps.store.files import PARTIAL, Files
from sweeps.store.gathering import gatherer
from sweeps.store.layout import JOBS, ROOT, Description
from sweeps.store.matching import match
from sweeps.store.store import Location, Store

# The first file of a store. It marks a folder whose creation was cut short as ours to finish.
LOCK = f"{JOBS}/capsule-sweeps.lock"


def _write_missing(files: Files, contents: dict[str, bytes], wanted: Callable[[str], bool]) -> None:
    for key in filter(wanted, sorted(contents, key=lambda key: key == ROOT)):
        if files.read(key) != contents[key]:
            files.write(key, contents[key])


def restore(store: Store, plan: Plan, description: Description) -> Store:
    """Write whatever metadata or coordinates are not as they should be."""
    description = replace(description, versions=store.description.versions)
    contents = layout.template(plan, store.chunks, store.generation, description)
    _write_missing(store.files, contents, lambda key: True)
    return Store(store.url)


def _tidy(store: Store) -> None:
    """Remove what killed writers and earlier generations have left. Nothing may be at work."""
    names = [variable.name for variable in store.measure.variables()]
    names += [name for dim, columns in store.layout["dims"].items() for name in {dim, *columns}]
    names += [f"{layout.TABLE}/time", f"{layout.TABLE}/rate"]
    for name in names:
        for key in store.files.keys(name):
            if key != ROOT and not layout.is_chunk_key(key, store.generation):
                store.files.remove(f"{name}/{key}")
    for key in store.files.entries():
        if key.endswith(PARTIAL):
            store.files.remove(key)


def _extend(
    old: Store, plan: Plan, sources: list[np.ndarray], description: Description, cells: int | None
) -> Store:
    chunks = choose_chunks(plan, cells)
    contents = layout.template(plan, chunks, old.generation + 1, description)
    new, gather = Store(old.url, json.loads(contents[ROOT])), gatherer(old, old.measure.results())
    for chunk in range(len(chunks)):
        region = chunks.region(chunk)
        arrays = gather([source[part] for source, part in zip(sources, region, strict=True)])
        if np.any(arrays["status"] != Status.PENDING):
            new.write(chunk, arrays | compare_block(plan.select(region), arrays))
    _write_missing(old.files, contents, lambda key: not key.endswith(ROOT))
    old.files.write(ROOT, contents[ROOT])  # the switch
    _write_missing(old.files, contents, lambda key: key.endswith(ROOT))
    _tidy(new)
    return new


def check_place(location: Location, plan: Plan) -> Files:
    """Refuse a place that holds anything but this sweep, without touching it."""
    files = Files(location)
    if (files.entries() and not files.exists(LOCK)) or files.exists(ROOT):
        try:
            store = Store(location)
        except SweepError as error:
            if files.exists(LOCK):
                raise
            raise SweepError(
                f"{location} exists and is not a sweep store; it is left as it is, so choose a new "
                "or empty folder"
            ) from error
        match(store, plan)
    return files


def prepare(
    files: Files,
    plan: Plan,
    description: Description,
    chunk_cells: int | None,
    is_busy: Callable[[Store], bool],
) -> Store:
    """The store of `plan`. The caller holds the lock, and has checked the place."""
    if not files.exists(ROOT):
        if not files.local:
            files.write(LOCK, b"")
        # A store that has lost its root metadata may still hold chunks, of who knows what sweep.
        if any(key != ROOT and not key.endswith(PARTIAL) for key in files.keys("status")):
            raise SweepError(
                f"{files.url} has lost its {ROOT}; restore that, or choose a new store"
            )
        contents = layout.template(plan, choose_chunks(plan, chunk_cells), 0, description)
        _write_missing(files, contents, lambda key: True)
        return Store(files.url)
    store = Store(files.url)
    plan, sources = match(store, plan)
    if not is_busy(store):
        _tidy(store)
    elif sources is not None:
        raise SweepError(f"{store.url} is being worked on; wait for that or cancel it, then extend")
    if sources is None:
        return restore(store, plan, description)
    description = replace(description, versions=store.description.versions)
    return _extend(store, plan, sources, description, chunk_cells)
