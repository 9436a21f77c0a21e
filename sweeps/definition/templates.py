"""The sweep files that come with the package."""

from pathlib import Path

from sweeps.errors import SweepError
from sweeps.output.files import PathLike, writing

_FOLDER = Path(__file__).parents[1] / "examples"


def examples() -> dict[str, str]:
    """The name of each example, with the first line of its comment."""
    paths = sorted(_FOLDER.glob("*.toml"))
    return {path.stem: path.read_text("utf-8").partition("\n")[0].lstrip("# ") for path in paths}


def example(name: str = "resonance") -> Path:
    """The path of a packaged sweep file, to pass to `run` or `Sweep.from_file`."""
    if name not in examples():
        raise SweepError(f"unknown example {name!r}; choose from {', '.join(examples())}")
    return _FOLDER / f"{name}.toml"


def new(path: PathLike, *, template: str = "resonance") -> Path:
    """Write a commented sweep file, copied from an example. An existing file is never replaced."""
    source, target = example(template), Path(path).expanduser()
    if target.exists():
        raise SweepError(f"{path} exists already; choose another name")
    with writing(target) as partial:
        partial.write_bytes(source.read_bytes())
    return target
