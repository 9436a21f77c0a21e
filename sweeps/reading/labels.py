"""Column headings: which ones mean time or shear rate, and which unit they state."""

import re
import unicodedata

_MAX_LENGTH = 200  # a longer cell is prose

# Spelt as `_fold` leaves them. "Strain rate" is left out: it may mean half the shear rate.
_NAMES = {
    "time": re.compile(
        r"t|(?:(?:step|elapsed|total|test|run|interval|experiment) ?)?time"
        r"(?: (?:elapsed|sequence|action|sample))?"
        r"|temps(?: ecoule| total)?|duree|(?:mess|versuchs|abschnitts|gesamt)?zeit"
    ),
    "rate": re.compile(
        r"(?:shear ?)?rate|gamma ?(?:dot|punkt|point)|gdot|gp"
        r"|(?:gradient|taux|vitesse) de cisaillement|gradient de vitesse"
        r"|scherrate|schergeschwindigkeit|schergefa?e?lle|geschwindigkeitsgefa?e?lle"
    ),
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
    if not _is_usual(text, "time"):  # the brackets of "Time (sequence)" hold no unit
        for pattern in _LABELS:
            if match := pattern.fullmatch(text):
                return match[1], match[2].replace("1_", "1/").replace("_", " ").strip()
    return text, ""


def find_columns(cells: list[str], key: str, name: str | None) -> list[int]:
    """Return the columns called `name`, or else those with a usual name for `key`."""
    if name is None:
        return [i for i, cell in enumerate(cells) if _is_usual(split_label(cell)[0], key)]
    # Strictest first, so that "t" and "T" can be told apart.
    for spell in (str, _fold):
        for names in (cells, [split_label(cell)[0] for cell in cells]):
            if found := [i for i, cell in enumerate(names) if cell and spell(cell) == spell(name)]:
                return found
    return []


def mentioned_unit(text: str, key: str) -> str | None:
    """Return a unit of `key`, other than SI, that `text` names outside an amount like "5 min"."""
    match = re.search(rf"(?i)(?<![^\W_])(?<!\d )(?:{_OTHER_UNITS[key]})(?![^\W_])", text)
    return match[0] if match else None


def _is_usual(name: str, key: str) -> bool:
    # A capital T is the temperature.
    return name != "T" and bool(_NAMES[key].fullmatch(_fold(name)))


def _fold(name: str) -> str:
    """Drop case, accents and punctuation, but not the dot that tells γ̇ from the strain γ."""
    text = unicodedata.normalize("NFKD", name).casefold().replace("γ\u0307", "gamma dot")
    text = "".join(char for char in text if not unicodedata.combining(char))
    return " ".join(re.findall(r"[^\W_]+", text))
