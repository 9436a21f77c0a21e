"""The quantitative claims that go with the figures of `reproduce`, and their table.

A claim compares a number that was computed for a figure with the value that the paper, a theory or
an independent calculation gives for it.

The paper is Kessler, Finken and Seifert (2009), arXiv:0902.4547.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import xarray as xr

from sweeps.plotting.style import PlotFigure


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
FigureWithClaims = tuple[PlotFigure, list[Claim]]


@dataclass(frozen=True)
class Check:
    """A `Claim` as a figure's function writes it. Its numbers may be NumPy's or xarray's."""

    statement: str
    computed: Any
    _: KW_ONLY
    expected: Any
    within: float


def claims(figure: str, *checks: Check) -> list[Claim]:
    """Make the claims of one figure."""
    return [
        Claim(figure, c.statement, float(c.expected), c.within, float(c.computed)) for c in checks
    ]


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
