"""A quantitative claim, and the table of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import xarray as xr

from sweeps.plotting.style import Sheet


@dataclass(frozen=True)
class Claim:
    """It passes if `measured` is within `tolerance` of `expected`."""

    figure: str
    statement: str
    expected: float
    tolerance: float
    measured: float

    @property
    def passed(self) -> bool:
        return abs(self.measured - self.expected) <= self.tolerance


# Runs a packaged sweep, on its own clock or on the one named, and opens it.
Runner = Callable[..., xr.Dataset]
Drawn = tuple[Sheet, list[Claim]]


def claims(figure: str, *rows: tuple[str, Any, float, Any]) -> list[Claim]:
    """Claims from rows of statement, expected value, tolerance and measured value."""
    return [
        Claim(figure, text, float(want), within, float(got)) for text, want, within, got in rows
    ]


def table(found: list[Claim]) -> str:
    """The claims as Markdown that is also fit to read as it is."""
    rows = [("Figure", "Claim", "Expected", "Within", "Measured", "Result")]
    for c in found:
        numbers = (f"{c.expected:.4g}", f"{c.tolerance:.2g}", f"{c.measured:.4g}")
        rows.append((c.figure, c.statement, *numbers, "pass" if c.passed else "FAIL"))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = [list(map(str.ljust, row, widths)) for row in rows]
    cells.insert(1, ["-" * width for width in widths])
    return "".join(f"| {' | '.join(row)} |\n" for row in cells)
