"""Tables and notes as HTML, for the `_repr_html_` methods that a notebook calls.

All text is escaped, because names, formulas and paths come from the user. The markup carries the
classes that tell MathJax to skip it, so that a dollar sign in such text stays a dollar sign.
"""

from collections.abc import Iterable
from html import escape

_NO_MATH = 'class="tex2jax_ignore mathjax_ignore"'


def _row(tag: str, entries: Iterable[object]) -> str:
    filled = (f'<{tag} style="text-align: left">{escape(str(e))}</{tag}>' for e in entries)
    return f"<tr>{''.join(filled)}</tr>"


def html_table(
    title: str, rows: Iterable[Iterable[object]], header: Iterable[object] | None = None
) -> str:
    """A table under a bold title. Each entry is shown as `str` gives it."""
    head = "" if header is None else f"<thead>{_row('th', header)}</thead>"
    body = "".join(_row("td", row) for row in rows)
    return (
        f"<div {_NO_MATH}><p><strong>{escape(title)}</strong></p>"
        f"<table>{head}<tbody>{body}</tbody></table></div>"
    )


def html_notes(lines: Iterable[str]) -> str:
    """One paragraph for each line of plain text."""
    return "".join(f"<p {_NO_MATH}>{escape(line)}</p>" for line in lines)
