"""Read the files that `[measurements]` names, and gather their specimens.

Trackers number the objects of each video anew, so no specimen spans two files unless the user says
so with `track = "file"`.
"""

import glob
import os
import reprlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sweeps.errors import SweepError, about
from sweeps.formulas.quantity import is_scalar
from sweeps.measurements.columns import natural_order
from sweeps.measurements.observations import CONDITIONS, LABELS, join_tables
from sweeps.measurements.section import Section, Setting
from sweeps.measurements.tracks import join_tracks
from sweeps.plan.measurements import Measurements
from sweeps.tables.text import locate_file
from sweeps.variables import Arrays


def read_measurements(given: Mapping[str, Any], folder: Path, setting: Setting) -> Measurements:
    """Return the checked contents of the section. A path is relative to `folder`."""
    keys = dict(given)
    files = _take_files(keys, folder)
    by_file = [k for k in LABELS if "" not in files and str(keys.get(k)) == "file" and keys.pop(k)]
    specimens: dict[str, list[Arrays]] = {}
    kinds: dict[object, Path | None] = {}  # the first file with each choice of columns
    for file, path in files.items():
        section = Section(dict(keys), path, setting)
        with about(path):
            found = section.read(is_alone=not file)
        for label, parts in found.items():
            name = label if by_file == ["track"] else "/".join(filter(None, [file, label]))
            specimens.setdefault(name, []).extend(parts)
            columns = frozenset(k for k in parts[0] if section.is_track or k in CONDITIONS)
            kinds.setdefault((columns, bool(name)), path)
    if len(kinds) > 1:
        first, second, *_ = kinds.values()
        raise SweepError(f"{first} and {second} have different columns; give all files the same")
    specimens = {name: specimens[name] for name in sorted(specimens, key=natural_order)}
    with about(files.get("")):
        trim = keys.get("start") is not None
        joined = join_tracks(specimens, trim=trim) if section.is_track else join_tables(specimens)
    return Measurements.of_one(joined[""]) if "" in joined else Measurements.of_many(joined)


def _take_files(keys: dict[str, Any], folder: Path) -> Mapping[str, Path | None]:
    """Remove `path` from the keys, and return its files by name. A single file has the name ""."""
    given = keys.get("path", [])
    lengths = [len(value) for value in keys.values() if not is_scalar(value)]
    # Among lists of its own length, it is a column, such as a DataFrame's names of images.
    if "path" not in keys or (not is_scalar(given) and lengths.count(len(given)) > 1):
        return {"": None}
    del keys["path"]
    entries = [given] if is_scalar(given) else list(given)
    if not entries or not all(isinstance(entry, str | Path) for entry in entries):
        raise SweepError(
            f"path = {reprlib.repr(given)}: it must be the name of a file, a pattern such as "
            '"cells/*.csv", or a list of those'
        )
    paths = []
    for entry in entries:
        path = locate_file(entry, folder)
        if os.path.lexists(path) or not set(str(entry)) & set("*?["):
            if is_scalar(given):
                return {"": path}
            paths.append(path)
        elif matches := glob.glob(os.path.expanduser(entry), root_dir=folder):  # noqa: PTH111, PTH207
            # Excel keeps a file "~$name" beside each workbook that is open.
            paths += [folder / each for each in matches if not Path(each).name.startswith("~$")]
        else:
            raise SweepError(f"no file matches {path}; check the pattern and the folder")
    paths = [Path(os.path.abspath(path)) for path in paths]  # noqa: PTH100
    common = os.path.commonpath([path.parent for path in paths])
    files: dict[str, Path] = {}
    for path in paths:
        if (name := path.relative_to(common).with_suffix("").as_posix()) in files:
            raise SweepError(f"{files[name]} and {path} have the same name; give only one of them")
        files[name] = path
    return {name: files[name] for name in sorted(files, key=natural_order)}
