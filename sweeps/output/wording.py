"""Counts, durations and sizes as people read them."""

from collections.abc import Mapping


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 2 else f"{seconds:.1f} s"


def file_size(size: float) -> str:
    for unit, length in (("GB", 1e9), ("MB", 1e6)):
        if size >= 2 * length:
            return f"{size / length:,.0f} {unit}"
    return f"{size / 1e3:,.0f} kB"


def assignments(values: Mapping[str, float]) -> str:
    """The coordinates of a cell."""
    return ", ".join(f"{name} = {value:.8g}" for name, value in values.items()) or "the only cell"
