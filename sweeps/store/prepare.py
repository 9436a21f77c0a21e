"""Make a store ready for a sweep: create, migrate, extend or mend it. It may die at any moment."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from sweeps.errors import SweepError
from sweeps.measures.sizing import choose_chunks
from sweeps.output.progress import say
from sweeps.plan.plan import Plan
from sweeps.store import metadata, status_counts
from sweeps.store.additions import Additions
from sweeps.store.arrays import ANY_CHUNK
from sweeps.store.builds import RECOMPUTE, names_of_builds
from sweeps.store.cleanup import settle_receipts, tidy
from sweeps.store.files import Files
from sweeps.store.layout import (
    FORMAT_VERSION,
    JOBS,
    ROOT,
    Description,
    Layout,
    coordinate_values,
    fingerprint,
    free_columns,
)
from sweeps.store.locking import LOCK
from sweeps.store.matching import is_stored, is_unmoved, match
from sweeps.store.metadata import NoStore
from sweeps.store.migrate import rebuild, successor
from sweeps.store.store import Location, LostCoordinate, Store, Superseded

_MIGRATED = f"The store now has format {FORMAT_VERSION}, with every value kept."
_OLD_RATES = (
    " Its old cells have no error_estimate, and those with no_net_rotation may be sensitive. "
    + RECOMPUTE
)


@dataclass(frozen=True)
class Request:
    """What a run asks of its store. `recompute` discards the cells of builds other than `build`."""

    plan: Plan
    description: Description
    build: str
    chunk_cells: int | None = None
    recompute: bool = False

    @property
    def fingerprint(self) -> str:
        return fingerprint(free_columns(self.plan).values())


def _existing(files: Files) -> Store | None:
    """The store that is there, or None if one may be created."""
    try:
        return Store(files)
    except NoStore:
        empty = files.entries() in ([], [JOBS]) and not files.keys(JOBS)
        if files.exists(ROOT) or not (empty or files.exists(LOCK)):
            raise SweepError(
                f"{files.url} exists and is not a sweep store; it is left as it is, so choose a "
                "new or empty folder"
            ) from None
    # A store that has lost its metadata may still hold chunks, of who knows what sweep.
    if any(map(ANY_CHUNK.fullmatch, files.keys("status"))):
        raise SweepError(f"{files.url} has lost its {ROOT}; restore that, or choose a new store")
    return None


def check_place(location: Location, plan: Plan) -> Files:
    """Refuse a place that holds anything but this sweep, without touching it."""
    files = Files(location)
    while True:
        root = files.read(ROOT)
        try:
            if store := _existing(files):
                Additions.of(store).moving(store, match(store, plan)[1])
            return files
        except (SweepError, Superseded):
            # Whoever holds the lock may be in the midst of a change. `prepare` will judge.
            if (files.read_json(metadata.MANIFEST) or {}).get("next"):
                return files
            if files.read(ROOT) == root:
                raise


def _write_coordinates(files: Files, layout: Layout, plan: Plan) -> None:
    contents: dict[str, bytes] = {}
    for name, values in coordinate_values(plan).items():
        contents |= layout.coordinates[name].contents(values)
    metadata.write_changed(files, contents)


def _create(files: Files, request: Request) -> Store:
    plan = request.plan
    chunks = choose_chunks(plan, request.chunk_cells)
    layout = Layout.of(plan, chunks, builds=[request.build], given=request.fingerprint)
    for name in layout.arrays if set(files.entries()) - {JOBS} else ():
        files.each(files.remove, [f"{name}/{key}" for key in files.keys(name)])
        files.prune(name)  # left by a creation that was cut short, maybe of another sweep
    _write_coordinates(files, layout, plan)
    metadata.publish(files, None, layout.attrs(request.description), layout.nodes())
    return Store(files)


def _with(names: Iterable[str], name: str) -> list[str]:
    return list(dict.fromkeys([*names, name]))


def _is_whole(store: Store) -> bool:
    try:
        store.check()
    except LostCoordinate:
        return False
    return True


def prepare(files: Files, request: Request, is_busy: Callable[[Store], bool]) -> Store:
    """The store of a request. The caller holds the lock."""
    if (store := _existing(files)) is None:
        return _create(files, request)
    old, (plan, positions), added = store.layout, match(store, request.plan), Additions.of(store)
    description = replace(request.description, versions=store.description.versions)
    builds = _with(names_of_builds(store), request.build)
    given = request.fingerprint
    if unknown := set(old.variables) - {v.name for v in old.stored}:
        raise SweepError(
            f"{store.url} has {', '.join(sorted(unknown))}, which this version cannot compute; "
            "upgrade capsule-sweeps"
        )

    unmoved = is_unmoved(store, positions) and old.fixed.keys() == plan.grid.fixed.keys()
    chunks = old.chunks if unmoved else choose_chunks(plan, request.chunk_cells)
    new = successor(store, plan, chunks, builds=builds, given=given)
    outdated = old.format < FORMAT_VERSION or set(new.variables) != set(old.variables)
    discard = request.recompute and bool(status_counts.count(store).builds.keys() - {request.build})
    needed, busy = outdated or discard or not unmoved, is_busy(store)
    if busy and not needed and not is_stored(store, plan) and _is_whole(store):
        plan = replace(store.plan(), settings=plan.settings)  # plainer floats can wait
    if needed or not is_stored(store, plan):
        if busy:
            raise SweepError(
                f"{store.url} is being worked on, and must be extended or upgraded first; "
                "wait for that work, or cancel it"
            )
        added.check_names(store, new)
        only = builds.index(request.build) if discard else None
        store = rebuild(store, new, plan, positions, description, added, only)
        if old.format < FORMAT_VERSION and not discard:
            rates = plan.settings.measure == "tumbling_rate"
            say(_MIGRATED + _OLD_RATES if rates else _MIGRATED)
    else:
        new = replace(old, settings=plan.settings, builds=builds, given=given)
        _write_coordinates(files, new, plan)
        attrs = store.metadata.attrs | new.attrs(description)
        lagging = [
            k for k, array in new.coordinates.items() if array.dims and store.metadata.switching
        ]
        metadata.publish(files, store.metadata, attrs, added.merged(new), lagging)
        store = Store(files)
        if not busy:
            tidy(store, added.nodes)
            settle_receipts(store)
    added.warn_of_strays(store)
    return store
