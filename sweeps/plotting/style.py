"""The appearance that all figures share, and the options with which a user changes it.

`Look` holds the user's choices: size, title, marks and degrees. `styled` puts the fonts and colours
into force while a figure is drawn or saved. `PlotFigure` is a Matplotlib figure that takes its size
from a `Look`, and fits its title and legend to that size. Legends lie beside the data, never on it.
Widths are in inches, and text is measured in the font that Matplotlib's settings name at the time.
"""

import io
import math
import re
import shutil
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import matplotlib as mpl
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.rcsetup import cycler
from matplotlib.textpath import text_to_path
from matplotlib.transforms import ScaledTranslation

from sweeps.errors import SweepError, warn
from sweeps.output.files import PathLike, writing
from sweeps.plotting.labels import literal

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")

# Fonts are in points. A figure of a chosen size is meant for print, where 8 points are usual.
_SCREEN_FONT = 11.0
_PRINT_FONT = 8.0
_PAGE_WIDTH = 7.2  # inches; in a wider figure, as for a poster, the text grows with the width
_PANEL_WIDTH_IN_FONTS = 19  # a panel with its labels needs this many times the font size
_LINE_HEIGHT_IN_FONTS = 1.4
_SIZE_RANGE = (1.5, 60.0)  # inches: from too small for any label to larger than an A0 poster
_LEAST_DPI = 200
PIXELS_ACROSS = 2000  # of a file of a chosen size, which gives about 600 dpi in a journal column

_INCHES = {"cm": 1 / 2.54, "mm": 1 / 25.4, "in": 1.0, "pt": 1 / 72}
_LENGTH = re.compile(rf"\s*(\d+\.?\d*)\s*({'|'.join(_INCHES)})?\s*")

# The descriptions of the arguments that make a `Look`, for the docstrings of `plot` and `orbit`.
LOOK_PARAMETERS = """
size : str, float or pair, optional
    Width, or width and height, of the figure: ``"8.6 cm"``, ``"8.6 x 6 cm"``, or numbers in
    inches. The text is then set in 8 points, as for a journal. By default the size suits a screen.
title : bool or str, default True
    Whether to put the name of the sweep and its fixed parameters above the figure. A string is
    shown in their place.
degrees : bool, default False
    Whether to give angles in degrees instead of radians.
"""
_LEAST_SHRINKING = 0.85  # panels shrink at most by this factor more than their text does
_TITLE_WIDTH = 0.94  # as a share of the figure's width
_LEGEND_WIDTH = 0.97

# The text of each entry of a legend, with the Matplotlib artist that is its symbol.
LegendEntries = dict[str, Any]

_MAX_COLUMNS = 5
_SYMBOL_WIDTH_IN_FONTS = 3.6  # Matplotlib's defaults for an entry's symbol and the padding
_HINTING_ALLOWANCE = 1.1  # fitting small letters to the pixels can make a text this much wider
_LONGEST_WORD = 30  # characters; a longer word is broken
# A word ends at a space, unless the space lies in a formula between two dollar signs.
_WORD = re.compile(rf"(?:\\\$|\$[^$]*\$|\S){{1,{_LONGEST_WORD}}}")


@dataclass(frozen=True)
class Look:
    """How the user wants a figure to look. Without a width, each figure has its natural size."""

    width: float | None = None  # inches
    height: float | None = None
    title: bool | str = True
    marks: bool = True  # whether to mark grid cells whose values are doubtful or missing
    degrees: bool = False

    @property
    def font_size(self) -> float:
        """The size of the text, in points."""
        if self.width is None:
            return _SCREEN_FONT
        return _PRINT_FONT * max(1.0, self.width / _PAGE_WIDTH)

    @property
    def dpi(self) -> float:
        """The resolution of a saved file."""
        return max(_LEAST_DPI, round(PIXELS_ACROSS / (self.width or math.inf)))

    def columns(self, wanted: int) -> int:
        """How many of `wanted` panels fit side by side."""
        if self.width is None:
            return wanted
        return max(1, min(wanted, int(72 * self.width / (_PANEL_WIDTH_IN_FONTS * self.font_size))))

    def across(self, panels: int) -> int:
        """How many of some panels to put in a row: up to three, but two if that fills the rows."""
        return self.columns(2 if panels % 3 and not panels % 2 else min(panels, 3))


DEFAULT_LOOK = Look()


def size_in_inches(size: Any) -> tuple[float | None, float | None]:
    """Read the `size` argument as a width and a height. What it does not give is None."""
    if size is None:
        return None, None
    if isinstance(size, str):
        if "." not in size and re.search(r"\d,\d", size):
            raise SweepError(f"the comma in the size {size!r} is ambiguous; write 8.6cm or 8x6cm")
        parts: list[Any] = re.split("[x×,]", size.lower())
    else:
        parts = list(size) if isinstance(size, tuple | list) else [size]
    lengths: list[float] = []
    unit = None
    for part in reversed(parts):  # in "8.6 x 6 cm", the last unit holds for both numbers
        match = _LENGTH.fullmatch(part) if isinstance(part, str) else None
        if match and (unit := match[2] or unit):
            lengths.insert(0, float(match[1]) * _INCHES[unit])
        elif isinstance(part, Real):
            lengths.insert(0, float(part))
    if len(parts) not in (1, 2) or len(lengths) < len(parts):
        raise SweepError(
            f"cannot read the size {size!r}; give a width, or a width and a height, "
            "in cm, mm, in or pt, as in 8.6cm or 8.6x6cm"
        )
    smallest, largest = _SIZE_RANGE
    if not all(smallest <= length <= largest for length in lengths):
        raise SweepError(
            f"the size {size!r} is out of range; each side must be from "
            f"{2.54 * smallest:.1f} to {2.54 * largest:.0f} cm"
        )
    return lengths[0], lengths[1] if lengths[1:] else None


def _latex_is_missing() -> bool:
    """Whether the user's Matplotlib settings ask for LaTeX, and it is not installed."""
    return mpl.rcParams["text.usetex"] and not all(map(shutil.which, ("latex", "dvipng")))


def warn_if_latex_is_missing() -> None:
    """Say that the text will be set without LaTeX. Each command that draws calls this once."""
    if _latex_is_missing():
        warn(
            "your Matplotlib settings ask for LaTeX (text.usetex), but latex or dvipng is not "
            "installed, so the text is set without it"
        )


@contextmanager
def styled(look: Look = DEFAULT_LOOK) -> Iterator[None]:
    """Put our fonts and colours into force. Both drawing and saving need them."""
    settings = {
        "font.family": "STIXGeneral",
        "mathtext.fontset": "stix",
        "font.size": look.font_size,
        "axes.labelpad": 0.55 * look.font_size,  # which keeps a bracket clear of the numbers
        "axes.titlesize": "medium",
        "axes.prop_cycle": cycler(color=COLOURS),
        "axes.formatter.use_mathtext": True,
        "axes.formatter.useoffset": False,
        "axes.formatter.limits": (-3, 4),
        "figure.titlesize": "medium",
        "legend.frameon": False,
        "legend.fontsize": look.font_size - 1,
        "lines.linewidth": look.font_size / 10,
        "text.hinting": "no_hinting",  # so that a text is equally wide at every resolution
        "xtick.direction": "in",
        "ytick.direction": "in",
        "xtick.top": True,
        "ytick.right": True,
        "pdf.fonttype": 42,  # TrueType, which journals ask for
    }
    if look.width is not None:
        settings["savefig.bbox"] = "standard"  # cropping would change the size
    if _latex_is_missing():
        settings["text.usetex"] = False
    with mpl.rc_context(settings), explaining_latex_errors():  # type: ignore[arg-type]
        yield


@contextmanager
def explaining_latex_errors() -> Iterator[None]:
    """Turn Matplotlib's long report of a missing or failed LaTeX into a short error."""
    try:
        yield
    except Exception as error:
        # Matplotlib raises a plain RuntimeError, or when it writes PGF a LatexError.
        ours = isinstance(error, SweepError)
        if ours or not re.search("(?i)latex|dvipng", f"{type(error).__name__} {error}"):
            raise
        raise SweepError(
            "LaTeX is missing or could not set the text of this figure; "
            "switch text.usetex off in your Matplotlib settings, and write .png, .pdf or .svg"
        ) from None


class PlotFigure(Figure):
    """A figure that needs no screen and no pyplot, and that a notebook still shows.

    `width` and `height` are the natural size of its panels in inches, which a size in `look`
    overrides. Unless the user has fixed the height, a title and a legend add to it.
    """

    def __init__(self, width: float, height: float, look: Look = DEFAULT_LOOK) -> None:
        if look.width is not None:
            # The height shrinks with the width, but not so far that the labels no longer fit.
            least = _LEAST_SHRINKING * look.font_size / _SCREEN_FONT
            height = look.height or height * max(look.width / width, least)
        super().__init__(figsize=(look.width or width, height), layout="constrained")
        self.look = look
        FigureCanvasAgg(self)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        with styled(self.look):
            self.savefig(buffer, format="png")
        return buffer.getvalue()

    def _make_room(self, inches: float) -> None:
        if self.look.height is None:
            self.set_figheight(self.get_figheight() + inches)

    def write(self, path: PathLike) -> None:
        """Save the figure in the format that the ending of `path` names."""
        with styled(self.look), warnings.catch_warnings():
            if self.look.width is not None:
                warnings.filterwarnings("error", "constrained_layout not applied")
            try:
                write(self, path, self.look.dpi)
            except UserWarning as warning:
                if "constrained_layout" not in str(warning):
                    raise
                raise SweepError(
                    "the panels do not fit into a figure of this size; give a larger size, "
                    "give only the width, or leave out the title"
                ) from None

    def add_title(self, name: str, *paragraphs: Sequence[str]) -> None:
        """Put a name and lists of phrases above the panels, on as many lines as the width needs."""
        if not self.look.title:
            return
        if isinstance(self.look.title, str):
            name, paragraphs = self.look.title, ()
        width = _TITLE_WIDTH * self.get_figwidth()
        texts = [wrapped(literal(name), width), *(wrapped(p, width) for p in paragraphs)]
        text = "\n".join(filter(None, texts))
        self.suptitle(text)
        self._make_room(len(text.splitlines()) * _LINE_HEIGHT_IN_FONTS * self.look.font_size / 72)

    def add_legend(self, entries: LegendEntries) -> None:
        """Put a legend below the panels, in as many columns as fit."""
        if entries:
            width = _LEGEND_WIDTH * self.get_figwidth()
            legend = fitted_legend(self, entries, width, loc="outside lower center")
            self._make_room(legend.get_window_extent().height / self.dpi)


def subplots(size: tuple[float, float], *grid: int, **options: Any) -> tuple[PlotFigure, Any]:
    """A figure of a size in inches and its Axes, as from pyplot's function of this name."""
    figure = PlotFigure(*size)
    return figure, figure.subplots(*grid, **options)


def letter(axes: Any, number: int | None, title: str, width: float) -> None:
    """Give a panel its title, after the letter of its `number` unless it is the only panel."""
    if number is not None:
        title = f"{ascii_lowercase[number % 26] * (1 + number // 26)}) {title}".strip()
    axes.set_title(wrapped(title, width), loc="center" if number is None else "left")


def check_format(path: PathLike, further_endings: Sequence[str] = ()) -> None:
    """Refuse, before any work, the name of a picture that could not be written."""
    ending = Path(path).suffix[1:].lower()
    if ending not in FigureCanvasAgg.get_supported_filetypes():
        endings = ", ".join([*further_endings, ".png", ".pdf"])
        raise SweepError(f"cannot tell the format of {path}; end its name in {endings} or .svg")
    if ending == "pgf" and not shutil.which(program := mpl.rcParams["pgf.texsystem"]):
        raise SweepError(
            f"writing .pgf needs the LaTeX program {program}, which is not installed; "
            "install it, or write .pdf or .svg"
        )


def write(figure: Figure, path: PathLike, dpi: float = _LEAST_DPI) -> None:
    """Save any figure, so that the file is either whole or absent."""
    check_format(path)
    with writing(path) as partial, explaining_latex_errors():
        figure.savefig(partial, dpi=dpi)


def _width(text: str, font_size: Any) -> float:
    has_formula = text.count("$") > text.count(r"\$")
    font = FontProperties(size=font_size)
    return text_to_path.get_text_width_height_descent(text, font, has_formula)[0] / 72


def wrapped(text: str | Sequence[str], width: float, font_size: Any = None) -> str:
    """Break a text into lines that are no wider than `width`.

    A list of phrases is joined by commas, and broken between the phrases where that is enough.
    """
    if isinstance(text, str):
        if _width(text.replace("\n", " "), font_size) <= width:
            return text
        parts, joint = _WORD.findall(text), " "
    else:
        parts, joint = [wrapped(phrase, width, font_size) for phrase in text], ", "
    lines: list[str] = []
    for part in parts:
        longer = f"{lines[-1]}{joint}{part}" if lines else ""
        if longer and "\n" not in longer and _width(longer, font_size) <= width:
            lines[-1] = longer
        else:
            lines.append(part)
    return "\n".join(lines)


def fitted_legend(owner: Any, entries: LegendEntries, width: float, **placement: Any) -> Any:
    """Give a figure or an Axes a legend with as many columns as fit into `width`."""
    font_size = FontProperties(size=mpl.rcParams["legend.fontsize"]).get_size_in_points()
    room = width / _HINTING_ALLOWANCE - _SYMBOL_WIDTH_IN_FONTS * font_size / 72
    texts = [wrapped(text, room, font_size) for text in entries]
    for columns in range(min(len(entries), _MAX_COLUMNS), 0, -1):
        legend = owner.legend(entries.values(), texts, ncols=columns, **placement)
        if columns == 1 or legend.get_window_extent().width <= width * legend.figure.dpi:
            break
        legend.remove()
    return legend


def add_legend_below(axes: Any, entries: LegendEntries, colour_bars: Sequence[Any]) -> None:
    """Put a legend under the horizontal axis of an Axes in the user's own figure.

    A layout engine makes room for it. Without one, the Axes and its `colour_bars` are shortened.
    """
    if not entries:
        return
    figure = axes.get_figure(root=True)
    label_height = (axes.bbox.y0 - axes.xaxis.get_tightbbox().y0) / figure.dpi
    below_label = axes.transAxes + ScaledTranslation(0, -label_height, figure.dpi_scale_trans)
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below_label}
    width = axes.bbox.width / figure.dpi
    legend = fitted_legend(axes, entries, width, frameon=False, borderaxespad=0.2, **place)
    if figure.get_layout_engine() is None:
        box = legend.get_window_extent()
        # It also has to clear the lower edge, which the axis label alone may already touch.
        needed = max(box.height, 2 - box.y0) / axes.figure.bbox.height
        for each in (axes, *colour_bars):
            left, bottom, width, height = each.get_position(original=True).bounds
            rise = min(needed, 0.7 * height)  # some of the panel must be left
            each.set_position((left, bottom + rise, width, height - rise))
            each.set_in_layout(True)  # for a later tight_layout; set_position switches this off
