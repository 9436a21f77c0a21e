"""Column headings: which ones mean time or shear rate, and which unit they state."""

import re
import unicodedata

_MAX_LENGTH = 200  # a longer cell is prose

# Spelt as `fold` leaves them. Of several columns, the one that comes first here is taken.
# "Strain rate" is left out: it may mean half the shear rate.
_STEP_CLOCK = re.compile(
    r"(?:step|interval|segment) ?time|time action|t seg"
    r"|abschnittszeit|temps de l (?:intervalle|etape)"
)
_NAMES = {
    "time": [
        re.compile(r"(?:elapsed|total) ?time|time (?:elapsed|sequence)|temps (?:ecoule|total)"),
        re.compile(
            r"t|(?:(?:test|run|experiment) ?)?time|time sample"
            r"|temps|duree|(?:mess|versuchs|gesamt)?zeit"
        ),
        _STEP_CLOCK,
    ],
    "rate": [
        re.compile(
            r"(?:shear ?)?rate|gamma ?(?:dot|punkt|point)|gdot|gp"
            r"|(?:gradient|taux|vitesse) de cisaillement|gradient de vitesse"
            r"|scherrate|schergeschwindigkeit|schergefa?e?lle|geschwindigkeitsgefa?e?lle"
        )
    ],
}
# Names that only their unit tells from a temperature or a strain. Á is γ̇ in a symbol font.
_WITH_UNIT = {
    "time": re.compile(r"T (?i:s|sec|min|ms)"),
    "rate": re.compile(r"(?i)(?:[γɣÁ]|gamma) (?:1/s|s\^?[-−]1)"),
}
# Units that, if overlooked, would make a reading in s and 1/s wrong.
_OTHER_TIMES = (
    r"[mnuµμ]s|(?:m|milli|micro)sec\w*|mins?|minute[sn]?|h|hrs?|hours?|heures?|stunden?|days?"
)
_OTHER_UNITS = {
    "time": _OTHER_TIMES,
    "rate": rf"(?:1?/|per[ _])(?:{_OTHER_TIMES})|(?:{_OTHER_TIMES})\^?[-−⁻][1¹]|rpm|rad",
}
_BARE_UNIT = rf"(?:1[/_]|per[ _])?(?:s|secs?|seconds?|hz|rpm|{_OTHER_TIMES})(?:\^?[-−]1)?"
_LABELS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(.*?) *[(\[{]([^()\[\]{}]*(?:\(-1\))?)[)\]}]",  # Time (s)
        rf"()({_BARE_UNIT})",  # a cell in a row of units
        rf"(.+?)(?: in | en |[ _,]+| ?/ ?)({_BARE_UNIT})",  # time_s
        r"(.+?)(?: in | en |, | ?/ ?)(\S+)",  # t / anything
    )
]


def split_label(cell: str) -> tuple[str, str]:
    """Return the name and the unit in a heading. Either may be empty."""
    text = " ".join(unicodedata.normalize("NFKC", cell[:_MAX_LENGTH]).split())
    if _rank(text, "time") is None:  # the brackets of "Time (sequence)" hold no unit
        for pattern in _LABELS:
            if match := pattern.fullmatch(text):
                return match[1], match[2].replace("1_", "1/").replace("_", " ").strip()
    return text, ""


def find_columns(cells: list[str], key: str, name: str | None) -> list[int]:
    """Return the columns called `name`, or else those with the best usual name for `key`."""
    if name is None:
        labels = [split_label(cell) for cell in cells]
        ranks = {i: r for i, label in enumerate(labels) if (r := _rank(label[0], key)) is not None}
        if not ranks:
            return [i for i, each in enumerate(labels) if _WITH_UNIT[key].fullmatch(" ".join(each))]
        return [i for i, rank in ranks.items() if rank == min(ranks.values())]
    # Strictest first, so that "t" and "T" can be told apart.
    for spell in (str, fold):
        for names in (cells, [split_label(cell)[0] for cell in cells]):
            if found := [i for i, cell in enumerate(names) if cell and spell(cell) == spell(name)]:
                return found
    return []


def mentioned_unit(text: str, key: str) -> str | None:
    """Return a unit of `key`, other than SI, that `text` names outside an amount like "5 min"."""
    match = re.search(rf"(?i)(?<![^\W_])(?<!\d )(?:{_OTHER_UNITS[key]})(?![^\W_])", text)
    return match[0] if match else None


def is_step_clock(cell: str) -> bool:
    """Tell whether a heading names a time that starts again with each step."""
    return _STEP_CLOCK.fullmatch(fold(split_label(cell)[0])) is not None


def _rank(name: str, key: str) -> int | None:
    folded = "" if name == "T" else fold(name)  # a capital T is the temperature
    return next((i for i, usual in enumerate(_NAMES[key]) if usual.fullmatch(folded)), None)


def fold(name: str) -> str:
    """Drop case, accents and punctuation, but not the dot that tells γ̇ from the strain γ."""
    text = unicodedata.normalize("NFKD", name).casefold()
    text = re.sub("[γɣ]\u0307|y\u0307", "gamma dot", text)  # with the letters that pass for γ
    text = "".join(char for char in text if not unicodedata.combining(char))
    return " ".join(re.findall(r"[^\W_]+", text))
