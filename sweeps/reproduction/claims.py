"""The quantitative claims that go with the figures of `reproduce`, and their table."""

from collections.abc import Callable
from dataclasses import dataclass

import xarray as xr


@dataclass(frozen=True)
class Claim:
    """A quantitative statement that `reproduce` has checked.

    Attributes
    ----------
    figure : str
        The number of the paper's figure, or a short name for a figure that is not in the paper.
    statement : str
        The quantity that is checked, in words.
    expected : float
        Its value according to the paper, a theory or an independent calculation.
    tolerance : float
        How far from that the computed value may lie.
    measured : float
        The value that was computed.
    passed : bool
        Whether the computed value is within the tolerance.
    """

    figure: str
    statement: str
    expected: float
    tolerance: float
    measured: float

    @property
    def passed(self) -> bool:
        """Whether the computed value is within the tolerance of the expected one."""
        return abs(self.measured - self.expected) <= self.tolerance


# Runs the packaged example of a given name and opens its results. A second argument names a clock
# to use in place of the example's own.
ExampleRunner = Callable[..., xr.Dataset]
# Records a `Claim` of the figure at hand: check(statement, computed, expected=..., within=...).
Check = Callable[..., None]


def table(found: list[Claim]) -> str:
    """Write the claims as a Markdown table, aligned so that it can be read in a terminal too."""
    rows = [("Figure", "Claim", "Expected", "Within", "Computed", "Result")]
    for c in found:
        numbers = (f"{c.expected:.4g}", f"{c.tolerance:.2g}", f"{c.measured:.4g}")
        rows.append((c.figure, c.statement, *numbers, "pass" if c.passed else "FAIL"))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [list(map(str.ljust, row, widths)) for row in rows]
    lines.insert(1, ["-" * width for width in widths])
    return "".join(f"| {' | '.join(row)} |\n" for row in lines)
