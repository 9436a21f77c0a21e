"""Legends that lie beside the data and not on it, and text that is wrapped to a given width.

Widths are in inches. They are measured in the font that Matplotlib's settings name at the time.
"""

import re
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.textpath import text_to_path
from matplotlib.transforms import ScaledTranslation

# The text of each entry of a legend, with the Matplotlib artist that is its symbol.
LegendEntries = dict[str, Any]

_MAX_COLUMNS = 5
_SYMBOL_WIDTH_IN_FONTS = 3.6  # Matplotlib's defaults for an entry's symbol and the padding
_HINTING_ALLOWANCE = 1.1  # fitting small letters to the pixels can make a text this much wider
_LONGEST_WORD = 30  # characters; a longer word is broken
# A word ends at a space, unless the space lies in a formula between two dollar signs.
_WORD = re.compile(rf"(?:\\\$|\$[^$]*\$|\S){{1,{_LONGEST_WORD}}}")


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


def fitted_legend(owner: Any, entries: LegendEntries, width: float, **placement: Any) -> Legend:
    """Give a figure or an Axes a legend with as many columns as fit into `width`."""
    font_size = FontProperties(size=mpl.rcParams["legend.fontsize"]).get_size_in_points()
    room = width / _HINTING_ALLOWANCE - _SYMBOL_WIDTH_IN_FONTS * font_size / 72
    texts = [wrapped(text, room, font_size) for text in entries]
    columns = min(len(entries), _MAX_COLUMNS)
    while True:
        legend = owner.legend(entries.values(), texts, ncols=columns, **placement)
        if columns == 1 or legend.get_window_extent().width <= width * legend.figure.dpi:
            return legend
        legend.remove()
        columns -= 1


def add_legend_below(axes: Any, entries: LegendEntries, colour_bars: Sequence[Any] = ()) -> None:
    """Put a legend under the horizontal axis of an Axes in the user's own figure.

    A layout engine makes room for it. Without one, the Axes and its `colour_bars` are shortened.
    """
    if not entries:
        return
    figure = axes.get_figure(root=True)
    label_height = (axes.bbox.y0 - axes.xaxis.get_tightbbox().y0) / figure.dpi
    below_label = axes.transAxes + ScaledTranslation(0, -label_height, figure.dpi_scale_trans)
    legend = fitted_legend(
        axes,
        entries,
        axes.bbox.width / figure.dpi,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below_label,
        frameon=False,
        borderaxespad=0.2,
    )
    if figure.get_layout_engine() is None:
        box = legend.get_window_extent()
        # It also has to clear the lower edge, which the axis label alone may already touch.
        needed = max(box.height, 2 - box.y0) / axes.figure.bbox.height
        for each in (axes, *colour_bars):
            left, bottom, width, height = each.get_position(original=True).bounds
            rise = min(needed, 0.7 * height)  # some of the panel must be left
            each.set_position((left, bottom + rise, width, height - rise))
            each.set_in_layout(True)  # for a later tight_layout; set_position switches this off
