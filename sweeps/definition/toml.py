"""Read a sweep file, which is TOML.

Curly quotes and dashes that were pasted from a document are accepted. Any other syntax error is
reported with its line and a remedy.
"""

import re
import tomllib
from pathlib import Path
from typing import Any

from sweeps.errors import SweepError
from sweeps.plan.limits import MAX_FILE_BYTES
from sweeps.tables.text import read_text

# What word processors and PDFs put in the place of TOML's own signs.
_TYPOGRAPHY = str.maketrans("−–‐‑“”„‘’\u00a0\u202f\u2009", '----"""\'\'   ')
_MAX_MENDED_LINES = 100


def _remedy(line: str, problem: str) -> str:
    """Guess what to advise for a line that tomllib refused with the message `problem`."""
    key, equals, value = (part.strip() for part in line.partition("#")[0].partition("="))
    if "overwrite" in problem or "twice" in problem or "Duplicate" in problem:
        return "a key or section is given twice; keep one"
    if not equals:
        return "write key = value, and close every bracket and quote"
    if not key.isascii():
        return "write the name in ASCII, such as lam or alpha"
    if re.fullmatch(r"-?\d+,\d+", value):
        return "write a decimal point, not a comma"
    if "\\" in value:
        return "write a path with / or in 'single quotes'"
    return (
        'put words, units and arithmetic in quotes, as in "500*pi" or "4 um", and write .5 as 0.5'
    )


def read_toml(path: Path) -> dict[str, Any]:
    """Return the keys and sections of a TOML file."""
    lines = read_text(path, limit=MAX_FILE_BYTES).split("\n")
    for _ in range(_MAX_MENDED_LINES):
        try:
            return tomllib.loads("\n".join(lines))
        except RecursionError:
            raise SweepError(f"{path}: brackets are nested too deeply; flatten them") from None
        except ValueError as error:
            problem = str(error)
        found = re.search(r"at line (\d+)", problem)
        number = int(found[1]) if found else len("\n".join(lines).rstrip().split("\n"))
        line = lines[number - 1]
        # Only a line that fails is mended, so names and paths keep their dashes.
        lines[number - 1] = line.translate(_TYPOGRAPHY)
        if lines[number - 1] == line:
            break
    raise SweepError(
        f"{path}, line {number}: cannot read {line.strip()[:80]!r}; {_remedy(line, problem)}"
    )
