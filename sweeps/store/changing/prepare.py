"""Make a store ready for a sweep's tasks: create it, extend it, upgrade it or repair it.

The process may be killed at any moment. Whatever state that leaves, the next run carries on:

================================================  ==============================================
What is found at the location                     What is done
================================================  ==============================================
Nothing, or an empty folder                       The store is created.
The lock file, but no metadata and no results     Creation was interrupted, and starts afresh.
The same sweep                                    The metadata and coordinates are written again
                                                  where needed, and leftovers are removed.
The same sweep, amid a switch of its metadata     The same, which completes or undoes the switch.
Fewer grid cells, another order, an older         A new generation is written by `migrate`.
format, or results that are to be discarded       This is refused while a job is at work.
Results, but no metadata                          Refused, as the sweep is unknown.
A different sweep, or files of the user's         Refused.
================================================  ==============================================

The module `metadata` has the table of states that a switch passes through.
"""

import json
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

from sweeps.errors import SweepError, SweepWarning
from sweeps.measures import measure_of
from sweeps.measures.sizing import choose_chunks
from sweeps.output.files import IS_WINDOWS
from sweeps.output.progress import say
from sweeps.plan.plan import Plan
from sweeps.store import fits, status_counts
from sweeps.store.access.files import Files
from sweeps.store.changing import migrate
from sweeps.store.changing.additions import Additions
from sweeps.store.changing.locking import LOCK
from sweeps.store.changing.matching import has_same_coordinates, is_unmoved, match
from sweeps.store.format import layout, metadata
from sweeps.store.format.chunk_keys import ANY_CHUNK_KEY
from sweeps.store.format.layout import FORMAT_VERSION, JOBS, ROOT, WITHOUT, Description, Layout
from sweeps.store.format.metadata import NoStore
from sweeps.store.status_counts import RECOMPUTE_ADVICE, names_of_builds
from sweeps.store.store import Location, LostCoordinate, Store, Superseded
from sweeps.variables import COMPUTED_BY

_NO_ERROR_ESTIMATES = (
    "Its old grid cells have no error_estimate, and those marked no_net_rotation may be sensitive. "
    + RECOMPUTE_ADVICE
)
_WINDOWS_DEVICE = re.compile(r"aux|con|nul|prn|com\d|lpt\d", re.IGNORECASE)


@dataclass(frozen=True)
class StoreRequest:
    """What a run asks of its store."""

    plan: Plan
    description: Description
    build: str  # the build of this package that will compute the results
    chunk_cells: int | None = None  # the size of new chunks; by default it follows from their cost
    recompute: bool = False  # whether to discard the results of other builds


def _open_existing(files: Files) -> Store | None:
    """Open the store at a location, or return None if one may be created there."""
    try:
        return Store(files)
    except NoStore:
        is_empty = files.entries() in ([], [JOBS]) and not files.keys(JOBS)
        if files.exists(ROOT) or not (is_empty or files.exists(LOCK)):
            raise SweepError(
                f"{files.url} exists and is not a sweep store; it is left as it is, so choose a "
                "new or empty folder"
            ) from None
    if any(map(ANY_CHUNK_KEY.fullmatch, files.keys("status"))):
        raise SweepError(f"{files.url} has lost its {ROOT}; restore that, or choose a new store")
    return None


def _check_folder_names(files: Files, plan: Plan) -> None:
    """Check the names of the user's variables, each of which becomes a folder of the store."""
    for name, _ in plan.settings.variables:
        if name.lower() == layout.TRACK and layout.track_of(plan.settings):
            raise SweepError(
                f"the store keeps the track under the name {name}; rename the variable"
            )
        if IS_WINDOWS and files.local and _WINDOWS_DEVICE.fullmatch(name):
            warnings.warn(
                f"Windows reserves the name {name}. The sweep will work, but other programs may be "
                f"unable to open or delete the store's folder {name}. Please rename the variable.",
                SweepWarning,
                stacklevel=2,
            )


def check_location(location: Location, plan: Plan) -> Files:
    """Refuse a location that holds anything but this sweep, before even the lock is written."""
    files = Files(location)
    _check_folder_names(files, plan)
    while True:
        root = files.read(ROOT)
        try:
            if store := _open_existing(files):
                _, positions = match(store, plan)
                Additions.of(store).arrays_to_move(store, positions)
            return files
        except (SweepError, Superseded) as error:
            if isinstance(error, OSError):  # The store is out of reach.
                raise
            # Another process may be changing the store. If it is amid a switch, `prepare` will
            # decide under the lock. If it has finished meanwhile, we look again.
            if (files.read_json(metadata.MANIFEST) or {}).get("next"):
                return files
            if files.read(ROOT) == root:
                raise


def _create(files: Files, request: StoreRequest) -> Store:
    plan = request.plan
    chunks = choose_chunks(plan, request.chunk_cells)
    new = Layout.of(plan, chunks, builds=[request.build], given=layout.plan_fingerprint(plan))
    if set(files.entries()) - {JOBS}:  # An interrupted creation, maybe of another sweep, left them.
        for name in new.arrays:
            files.each(files.remove, [f"{name}/{key}" for key in files.keys(name)])
            files.remove_empty_folders(name)
    files.write_all(new.coordinate_files(plan))
    metadata.publish(files, None, new.attrs(request.description), new.nodes())
    return Store(files)


def _with_higher_max_turns(store: Store, request: StoreRequest) -> StoreRequest:
    """Give a request the store's `max_turns`, if that is higher than its own.

    Going down would throw away better results, and a mixture of limits could not be reproduced.
    """
    stored = store.settings.max_turns
    given = request.plan.settings.max_turns
    if given >= stored:
        return request
    say(
        f"The store was computed with max_turns = {stored:,}, and keeps that limit. "
        f"For results with max_turns = {given:,}, choose a new store."
    )
    definition = json.dumps(json.loads(request.description.definition) | {"max_turns": stored})
    return replace(
        request,
        plan=replace(request.plan, settings=replace(request.plan.settings, max_turns=stored)),
        description=replace(request.description, definition=definition),
    )


def _has_intact_coordinates(store: Store) -> bool:
    try:
        store.check()
    except LostCoordinate:
        return False
    return True


def _report_migration(old: Store, new: Store, is_recomputed: bool) -> None:
    """Tell the user of changes to the store that go beyond new grid cells."""
    if old.layout.format < FORMAT_VERSION and not is_recomputed:
        advice = f" {_NO_ERROR_ESTIMATES}" if new.has("error_estimate") else ""
        say(f"The store now has format {FORMAT_VERSION}, and every value has been kept.{advice}")
    if new.settings.max_turns > old.settings.max_turns:
        say(
            f"max_turns has been raised from {old.settings.max_turns:,} to "
            f"{new.settings.max_turns:,}. Grid cells whose orbits had not settled are computed "
            "again, and all others are kept."
        )


def prepare(files: Files, request: StoreRequest, is_busy: Callable[[Store], bool]) -> Store:
    """Return the store for a request, ready for its tasks. The caller must hold the lock.

    `is_busy` tells whether a job is working on a store.
    """
    if (store := _open_existing(files)) is None:
        return _create(files, request)
    old = store.layout
    request = _with_higher_max_turns(store, request)
    plan, positions = match(store, request.plan)
    added = Additions.of(store)
    if unknown := set(old.variables) - {v.name for v in old.stored}:
        raise SweepError(
            f"{store.url} has {', '.join(sorted(unknown))}, which this version cannot compute; "
            "upgrade capsule-sweeps"
        )
    description = replace(request.description, versions=store.description.versions)
    # Stored grid cells are kept although they lack a new result. The names of their builds say so.
    known = [*old.variables, *(["error_estimate"] if old.format == 1 else [])]  # see its own notice
    results = measure_of(plan.settings).results()
    lacking = "".join(WITHOUT + v.name for v in results if not (v.coordinate or v.name in known))
    builds = list(dict.fromkeys([*(b + lacking for b in names_of_builds(store)), request.build]))
    given = layout.plan_fingerprint(request.plan)

    discard: list[migrate.DiscardRule] = []
    recompute = request.recompute and any(
        build + lacking != request.build for build in status_counts.count(store).builds
    )
    if recompute:
        discard.append(lambda arrays: arrays[COMPUTED_BY.name] != builds.index(request.build))
    if plan.settings.max_turns > old.settings.max_turns:
        discard.append(store.measure.unsettled)

    unmoved = is_unmoved(store, positions)
    same_grid = unmoved and old.fixed.keys() == plan.grid.fixed.keys()
    chunks = old.chunks if unmoved else choose_chunks(plan, request.chunk_cells)
    new = migrate.next_layout(store, plan, chunks, builds=builds, given=given)
    is_outdated = old.format < FORMAT_VERSION or set(new.variables) != set(old.variables)
    must_migrate = is_outdated or bool(discard) or not same_grid
    busy = is_busy(store)
    if not must_migrate and not has_same_coordinates(store, plan):
        # The coordinates differ by rounding only. Writing the shorter ones can wait for a job.
        if busy and _has_intact_coordinates(store):
            plan = replace(store.plan(), settings=plan.settings)
        else:
            must_migrate = True

    if not must_migrate:  # The present generation stays. Only what is not as due is written.
        new = replace(old, settings=plan.settings, builds=builds, given=given)
        files.write_changed(new.coordinate_files(plan))
        attrs = store.metadata.attrs | new.attrs(description)
        hidden = new.axes if store.metadata.is_switching else []
        metadata.publish(files, store.metadata, attrs, added.all_nodes(new), hidden)
        prepared = Store(files)
        if not busy:
            migrate.remove_leftovers(prepared, added.nodes)
            migrate.repair_commit_markers(prepared)
    elif busy:
        raise SweepError(
            f"{store.url} is being worked on, and cannot be extended or changed meanwhile; "
            "wait for that work with `sweeps wait`, or stop it with `sweeps cancel`"
        )
    else:
        added.check_names(store, new)
        store = fits.discard(store)
        added = Additions.of(store)
        prepared = migrate.migrate(store, new, plan, positions, description, added, discard)
        _report_migration(store, prepared, recompute)
    added.warn_of_mismatched(prepared)
    return prepared
