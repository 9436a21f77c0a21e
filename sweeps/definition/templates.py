"""The example sweep files that come with the package: list them, find one, or copy one."""

import tomllib
from pathlib import Path

from sweeps.errors import SweepError
from sweeps.output.files import PathLike, writing

_FOLDER = Path(__file__).parents[1] / "examples"


def examples() -> dict[str, str]:
    """The name of each example, with the first line of its comment."""
    paths = sorted(_FOLDER.glob("*.toml"))
    return {path.stem: path.read_text("utf-8").partition("\n")[0].lstrip("# ") for path in paths}


def example(name: str = "resonance") -> Path:
    """Find a sweep file that comes with the package.

    Parameters
    ----------
    name : str, default "resonance"
        The name of the example. The command ``sweeps new --list`` lists them all.

    Returns
    -------
    pathlib.Path
        The path of the file, to pass to `run`, `explain` or `Sweep.from_file`. To edit an example,
        make a copy with `new`.
    """
    if name not in examples():
        raise SweepError(f"unknown example {name!r}; choose from {', '.join(examples())}")
    return _FOLDER / f"{name}.toml"


def _tables_of(source: Path) -> list[Path]:
    """The files that the sections of an example name by their `path`."""
    sections = tomllib.loads(source.read_text("utf-8")).values()
    return [_FOLDER / s["path"] for s in sections if isinstance(s, dict) and "path" in s]


def new(path: PathLike, *, template: str = "resonance") -> Path:
    """Write a commented sweep file to start from, as a copy of a packaged example.

    Parameters
    ----------
    path : str or path-like
        The file to write. An existing file is never replaced. If the example reads a table, that
        is copied into the same folder.
    template : str, default "resonance"
        The name of the example. The command ``sweeps new --list`` lists them all.

    Returns
    -------
    pathlib.Path
        The path of the new file.
    """
    source = example(template)
    target = Path(path).expanduser()
    if target.exists():
        raise SweepError(f"{path} exists already; choose another name")
    copies = {target.parent / table.name: table for table in _tables_of(source)}
    for copy, table in copies.items():
        if copy == target or (copy.exists() and copy.read_bytes() != table.read_bytes()):
            raise SweepError(
                f"the example needs to write its own {copy}, but that name is in use; choose "
                "another name or folder"
            )
    for copy, original in (copies | {target: source}).items():
        with writing(copy) as partial:
            partial.write_bytes(original.read_bytes())
    return target
