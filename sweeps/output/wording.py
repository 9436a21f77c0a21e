"""Counts, durations, sizes, quantities and tables, written as people read them."""

import math
from collections.abc import Mapping, Sequence


def plural(count: int, noun: str) -> str:
    """Write a count with its noun, such as "1 cell" or "2,000 cells"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    """Write a time in the largest unit of which it is at least two."""
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 2 else f"{seconds:.1f} s"


def file_size(size: float) -> str:
    """Write a number of bytes in kB, MB or GB."""
    for unit, length in (("GB", 1e9), ("MB", 1e6)):
        if size >= 2 * length:
            return f"{size / length:,.0f} {unit}"
    return f"{size / 1e3:,.0f} kB"


def assignments(values: Mapping[str, float]) -> str:
    """Write the coordinates of a grid cell, such as "lam = 0.1, omega = 2"."""
    return ", ".join(f"{name} = {value:.8g}" for name, value in values.items()) or "the only cell"


def with_unit(number: str, unit: str) -> str:
    """Put a unit after a number that is already written out. The unit "1" is left out."""
    return number if unit == "1" else f"{number} {unit}"


def quantity(value: float, unit: str) -> str:
    """Write a value with its unit, and an angle in degrees as well."""
    text = with_unit(f"{value:.6g}", unit)
    return f"{text} ({math.degrees(value):.4g} degrees)" if unit == "rad" else text


def heading(name: str, unit: str) -> str:
    """Write the heading of a column, such as "shear_rate (1/s)". The unit "1" is left out."""
    return name if unit == "1" else f"{name} ({unit})"


def text_table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Align the entries of some rows in columns, and return the lines."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
