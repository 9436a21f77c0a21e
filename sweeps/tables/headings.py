"""Split a column's heading into a name and a unit, and recognise the usual names of columns.

Shear tables and tables of measurements both use these rules, so "Time (min)", "t / min" and
"time_min" mean the same in either.
"""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache

from sweeps.formulas.units import is_unit

_MAX_LENGTH = 200  # characters; a longer field is prose and no heading

# The usual names of each quantity, spelt as `fold` leaves them, with the preferred names first.
# "Strain rate" is left out, because it may mean half the shear rate.
_TIME_WITHIN_STEP = (
    r"(?:step|interval|segment) ?time|time action|t seg"
    r"|abschnittszeit|temps de l (?:intervalle|etape)"
)
_USUAL_NAMES = {
    "time": [
        r"(?:elapsed|total) ?time|time (?:elapsed|sequence)|temps (?:ecoule|total)",
        r"t|(?:(?:test|run|experiment) ?)?time|time sample"
        r"|temps|duree|(?:mess|versuchs|gesamt)?zeit",
        _TIME_WITHIN_STEP,
    ],
    "rate": [
        r"(?:shear ?)?rate|gamma ?(?:dot|punkt|point)|gdot|gp"
        r"|(?:gradient|taux|vitesse) de cisaillement|gradient de vitesse"
        r"|scherrate|schergeschwindigkeit|schergefa?e?lle|geschwindigkeitsgefa?e?lle"
    ],
    "frame": [r"frames?(?: ?(?:number|no|nr|index|id))?|slice|image ?number|metadata frame"],
    # A rheometer fills in these two only in an oscillatory test.
    "frequency": [r"(?:angular |osc\w* |kreis)?freq(?:uency|uenz|uence(?: angulaire)?)?|pulsation"],
    "modulus": [r"storage modulus|speichermodul|module de (?:stockage|conservation)"],
}
# Symbols that stand for the quantity only with the right unit. Á is γ̇ in a symbol font.
_SYMBOLS_WITH_UNIT = {
    "time": r"T (?i:s|sec|min|ms)",
    "rate": r"(?i)(?:[γɣÁ]|gamma) (?:1/s|s\^?[-−]1)",
    "frequency": r"(?:[fwω]|omega) (?:Hz|rad/s)",
    "modulus": r"G['’′] k?Pa",
}

# Units that would make a reading in s and 1/s wrong, if they were overlooked.
_OTHER_TIMES = (
    r"[mnuµμ]s|(?:m|milli|micro)sec\w*|mins?|minute[sn]?|h|hrs?|hours?|heures?|stunden?|days?"
)
_OTHER_UNITS = {
    "time": _OTHER_TIMES,
    "rate": rf"(?:1?/|per[ _])(?:{_OTHER_TIMES})|(?:{_OTHER_TIMES})\^?[-−⁻][1¹]|rpm|rad",
}
_COMMON_UNIT = (
    rf"(?:1[/_]|per[ _])?(?:s|secs?|seconds?|hz|rpm|{_OTHER_TIMES})(?:\^?[-−]1)?|deg|rad|°"
)
# The capitals in Pa s and cP. Not that of Pa alone, since MPA may well be a megapascal.
_VISCOSITY = re.compile(r"pa(?=\W?s$)|(?<=^c)p$")
_UNIT_IN_BRACKETS = re.compile(r"(.*?)[ /_]*[(\[{]((?:[^()\[\]{}]|\([^()]*\))*)[)\]}]")
_BEFORE_UNIT = re.compile(r"(?P<explicit> in | en | ?[/,] ?)|[ _]", re.IGNORECASE)
# How a unit is found in a heading whose name is not known.
_OTHER_FORMS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"()({_COMMON_UNIT})",  # a field in a row of units
        rf"(.+?)(?: in | en |[ _,]+| ?/ ?)({_COMMON_UNIT})",  # x_min
        r"(.+?)(?: in | en |, | ?/ ?)(\S+)",  # x / anything
    )
]


@lru_cache(4096)  # A column of labels repeats a few texts many times.
def fold(name: str) -> str:
    """Drop case, accents and punctuation, but not the dot that tells γ̇ from the strain γ."""
    text = unicodedata.normalize("NFKD", name).casefold()
    text = re.sub("[γɣy]\u0307", "gamma dot", text)  # with the letters that pass for γ
    text = "".join(char for char in text if not unicodedata.combining(char))
    return " ".join(re.findall(r"[^\W_]+|[%°]", text))


def _preference(name: str, quantity: str) -> int | None:
    """Return the place of `name` among the usual names of a quantity, or None if it is not one."""
    folded = "" if name == "T" else fold(name)  # a capital T is the temperature
    patterns = enumerate(_USUAL_NAMES[quantity])
    return next((place for place, pattern in patterns if re.fullmatch(pattern, folded)), None)


def is_usual_name(name: str) -> bool:
    """Tell whether `name` is a usual name of the time or of the shear rate."""
    return _preference(name, "time") is not None or _preference(name, "rate") is not None


def split_heading(heading: str, is_name: Callable[[str], bool] = is_usual_name) -> tuple[str, str]:
    """Return the name and the unit in a heading. Either may be empty.

    `is_name` tells which names are known. After one of those any unit is found, even where only a
    space or an underscore sets it off.
    """
    text = " ".join(unicodedata.normalize("NFKC", heading[:_MAX_LENGTH]).split())
    if is_name(text):  # the brackets of "Time (sequence)" hold no unit
        return text, ""
    brackets = _UNIT_IN_BRACKETS.fullmatch(text)
    for joint in () if brackets and is_name(brackets[1]) else _BEFORE_UNIT.finditer(text):
        name, rest = text[: joint.start()], text[joint.end() :]
        unit = _respelt(rest)
        is_spaced = len(joint[0]) > 2  # "x in mPa s" and "x / mPa s" are clear with any name
        if is_name(name) and joint["explicit"] and not brackets and " " not in rest:
            return name, unit
        if (is_name(name) or is_spaced) and not unit.isdigit() and is_unit(in_usual_case(unit)):
            return name, unit
    for match in filter(None, [brackets, *(form.fullmatch(text) for form in _OTHER_FORMS)]):
        return match[1], _respelt(match[2])
    return text, ""


def _respelt(unit: str) -> str:
    return unit.replace("1_", "1/").replace("_", " ").strip()


def in_usual_case(unit: str) -> str:
    """Return "min" for "MIN" and "mPa s" for "MPA S": some programs write headings in capitals."""
    usual = (
        _VISCOSITY.sub(lambda word: word[0].title(), unit.lower())
        if unit.isupper()
        else unit.lower()
    )
    return usual if usual != unit and not is_unit(unit) and is_unit(usual) else unit


def usual_columns(headings: list[str], quantity: str) -> list[int]:
    """Return the indices of the headings that have the most preferred name of a quantity."""
    parts = [split_heading(heading) for heading in headings]
    places = [_preference(name, quantity) for name, _ in parts]
    best = min((place for place in places if place is not None), default=None)
    if best is not None:
        return [index for index, place in enumerate(places) if place == best]
    symbol = _SYMBOLS_WITH_UNIT.get(quantity, "")
    return [index for index, part in enumerate(parts) if re.fullmatch(symbol, " ".join(part))]


def columns_called(headings: list[str], name: str) -> list[int]:
    """Return the indices of the headings that are `name`, with or without their unit."""
    # The exact spelling is tried first, so that "t" and "T" can be told apart.
    # A sign is no punctuation to pass over: "-Angle" must not find the column "Angle".
    for spell in (str.strip,) if name.lstrip().startswith(("-", "−")) else (str.strip, fold):
        for names in (headings, [split_heading(heading)[0] for heading in headings]):
            if found := [i for i, each in enumerate(names) if each and spell(each) == spell(name)]:
                return found
    return []


def mentioned_unit(text: str, quantity: str) -> str | None:
    """Return a unit of the quantity, other than SI, that `text` names without an amount."""
    match = re.search(rf"(?i)(?<![^\W_])(?<!\d )(?:{_OTHER_UNITS[quantity]})(?![^\W_])", text)
    return match[0] if match else None


def is_time_within_step(heading: str) -> bool:
    """Tell whether a heading names a time that starts again with each step of a test."""
    return re.fullmatch(_TIME_WITHIN_STEP, fold(split_heading(heading)[0])) is not None
