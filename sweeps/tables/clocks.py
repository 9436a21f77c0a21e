"""Read times that are written as a clock shows them: 0:01:30, 2:05:10 PM, 2024-03-01 14:05:10."""

import math
import re
from contextlib import suppress
from datetime import datetime
from decimal import Decimal

from sweeps.errors import SweepError

# An optional date, and then two or three numbers between colons, which may end in a fraction.
CLOCK_TIME = re.compile(
    r"(?:(?P<date>\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[./]\d\d?[./](?:\d\d){1,2})(?:T|,? +))?"
    r"(?P<first>\d{1,6}):(?P<second>[0-5]\d)(?::(?P<third>[0-5]\d))?(?:[.,](?P<fraction>\d{1,12}))?"
    r"(?: ?(?P<half>[AaPp])[Mm]|Z)?"  # AM or PM, or the Z of universal time
)
_DATES = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d.%m.%y"]
_DATES += ["%d/%m/%Y", "%d/%m/%y", "%m/%d/%Y", "%m/%d/%y"]
_HOUR = 3600  # s
_DAY = 24 * _HOUR


class ClockReader:
    """Turns the clock times of one file into seconds. Give them in order, to count the days."""

    def __init__(self) -> None:
        self._date: str | None = None
        self._days = 0.0
        self._last = 0

    def seconds(self, field: str, unit: str) -> float:
        """Return the seconds, or NaN if it is no clock time. `unit` tells h:mm from m:ss."""
        match = CLOCK_TIME.fullmatch(field)
        if match is None:
            return math.nan
        first, second = int(match["first"]), int(match["second"])
        date = match["date"]
        if match["half"]:
            first = first % 12 + 12 * (match["half"] in "Pp")
        whole = 60 * first + second
        if match["third"] or _counts_hours(match, unit):
            whole = 60 * whole + int(match["third"] or 0)
        if date and self._date and date != self._date:
            self._days += _days_between(self._date, date)
        elif _DAY - _HOUR <= self._last < _DAY and whole < self._last - (_DAY - _HOUR):
            self._days += 1  # midnight has passed
        self._date = date or self._date
        self._last = whole
        return self._days * _DAY + float(Decimal(f"{whole}.{match['fraction'] or 0}"))


def _counts_hours(match: re.Match[str], unit: str) -> bool:
    """Tell whether a time of two parts is in hours and minutes, or refuse if that is unclear."""
    if match["fraction"] or unit.lower().startswith(("m", "s")):
        return False
    if match["date"] or match["half"] or unit.lower().startswith("h"):
        return True
    raise SweepError(f'{match[0]!r} may be minutes or hours; set time_unit = "mm:ss" or "hh:mm"')


def _days_between(earlier: str, later: str) -> int:
    """Count the days between two dates, or refuse if it matters whether the month comes first."""
    spans = set()
    for form in _DATES:
        with suppress(ValueError):
            spans.add((datetime.strptime(later, form) - datetime.strptime(earlier, form)).days)
    if 1 in spans:  # a test runs through midnight, and does not pause for a month
        return 1
    if len(spans) != 1:
        raise SweepError(
            f"cannot tell the days from {earlier} to {later}; write dates like 2024-03-01"
        )
    return spans.pop()
