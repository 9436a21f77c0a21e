"""The look that all figures share."""

import io
import textwrap
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.rcsetup import cycler

from sweeps.errors import SweepError
from sweeps.output.files import PathLike, writing
from sweeps.plotting.labels import literal

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")

_STYLE: Any = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 11,
    "axes.titlesize": 11,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-3, 4),
    "legend.frameon": False,
    "legend.fontsize": 10,
    "lines.linewidth": 1.1,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "pdf.fonttype": 42,
}


def styled() -> AbstractContextManager[None]:
    return mpl.rc_context(_STYLE)


class Sheet(Figure):
    """A figure that needs no screen and no pyplot, and that a notebook still shows."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__(figsize=(width, height), layout="constrained")
        FigureCanvasAgg(self)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        with styled():
            self.savefig(buffer, format="png")
        return buffer.getvalue()

    def write(self, path: PathLike) -> None:
        with styled():
            write(self, path)

    def head(self, name: str, *paragraphs: Sequence[str]) -> None:
        """Set a title of a name and lists of phrases, on as many lines as the width needs."""
        renderer, font = FigureCanvasAgg(self).get_renderer(), FontProperties(size=11)

        def fits(line: str) -> bool:
            formula = line.count("$") > line.count(r"\$")
            width = renderer.get_text_width_height_descent(line, font, formula)[0]
            return width < 0.94 * self.bbox.width

        words = [literal(word) for word in textwrap.wrap(name, 30, break_on_hyphens=False)]
        lines: list[str] = []
        for parts, joint in ((words, " "), *((phrases, ", ") for phrases in paragraphs)):
            for i, part in enumerate(parts):
                if i and fits(lines[-1] + joint + part):
                    lines[-1] += joint + part
                else:
                    lines.append(part)
        self.suptitle("\n".join(lines), fontsize=11)
        self.set_figheight(self.get_figheight() + 0.21 * len(lines))

    def key(self, entries: Mapping[str, Any]) -> None:
        """A legend below the panels, in as many columns as fit."""
        for columns in range(min(len(entries), 5), 0, -1):
            legend = self.legend(
                entries.values(), entries.keys(), loc="outside lower center", ncols=columns
            )
            box = legend.get_window_extent()
            if box.width < 0.97 * self.bbox.width or columns == 1:
                self.set_figheight(self.get_figheight() + box.height / self.dpi)
                return
            legend.remove()


def check_format(path: PathLike, more: str = "") -> None:
    if Path(path).suffix[1:].lower() not in FigureCanvasAgg.get_supported_filetypes():
        raise SweepError(
            f"cannot tell the format of {path}; end its name in {more}.png, .pdf or .svg"
        )


def write(figure: Figure, path: PathLike) -> None:
    check_format(path)
    with writing(path) as partial:
        figure.savefig(partial, dpi=200)
