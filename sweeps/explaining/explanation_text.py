"""Put an `Explanation` into sentences, as text for the terminal and as HTML for a notebook.

Both forms show the same topics. A topic has a title, and a table of values or some sentences.

An `Explanation`, called `e` below, holds what a sweep is expected to find and to cost. Most of its
figures are extents: the least and the greatest value over the sweep's grid.
"""

import math
import re
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from capsule.prediction import MAX_ALPHA, MAX_LAM
from capsule.theory import refined
from sweeps.definition.extents import Extent, extent_text
from sweeps.explaining.expected_regimes import UNKNOWN
from sweeps.explaining.experiment import Resonance
from sweeps.measures import MEASURES
from sweeps.output.html import html_notes, html_table
from sweeps.output.wording import duration, file_size, plural
from sweeps.plan.parameters import PARAMETERS

if TYPE_CHECKING:
    from sweeps.explaining.explanation import Explanation

_LINE_WIDTH = 88
_VERBS = {"swinging": "swing", "tumbling": "tumble"}
_OPPOSITES = {"swinging": "tumbling", "tumbling": "swinging"}


class _Topic(NamedTuple):
    title: str
    sentences: list[str]
    rows: tuple[tuple[str, str, str], ...] = ()  # of a table: name, value and meaning


def _listed(items: list[str]) -> str:
    """Join some items as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _headline(e: "Explanation") -> str:
    grid = " x ".join(f"{size:,} {dim}" for dim, size in e.sizes.items())
    return f"{e.name}: {e.measure} of {plural(e.cells, 'cell')}" + (f" ({grid})" if grid else "")


def _inputs(e: "Explanation") -> Iterator[str]:
    if e.shear_table:
        yield f"The shear table has {e.shear_table}."
    if e.measurements:
        yield f"The measurements are {e.measurements}."


def _shares(regimes: dict[str, float]) -> str:
    """The end of a sentence that begins "the motion should be"."""
    if len(regimes) == 1:
        return next(iter(regimes))

    def percent(share: float) -> str:
        return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"

    parts = [f"{name} in {percent(share)}" for name, share in regimes.items()]
    return _listed([f"{parts[0]} of the grid cells", *parts[1:]])


def _expected_motion(e: "Explanation") -> Iterator[str]:
    if e.model_notes:
        yield from e.model_notes
        return
    if list(e.regimes) == [UNKNOWN]:
        yield "No theory predicts the motion in this flow."
    else:
        opening = f"{e.regimes_at.capitalize()}, the" if e.regimes_at else "The"
        yield f"{opening} motion should be {_shares(e.regimes)}."
    if e.steady_regimes != e.regimes and list(e.steady_regimes) != [UNKNOWN]:
        yield f"In steady shear at the mean rate it would be {_shares(e.steady_regimes)}."
    if not e.quasi_spherical and {*e.regimes, *e.steady_regimes} != {UNKNOWN}:
        yield (
            "This is only a rough guide, because the theory needs a nearly round capsule, with "
            f"alpha up to {MAX_ALPHA} and lam up to {MAX_LAM}."
        )


def _critical_rates(e: "Explanation") -> Iterator[str]:
    # The ranges of a fit are guesses, whose critical rates span decades and say nothing.
    if (rates := e.critical_rates) is None or "measurements" in MEASURES[e.measure].OWN_KEYS:
        return
    below = extent_text(rates.tumbles_below, "1/s", 4)
    if rates.swings_above is None:
        yield (
            f"In steady shear the capsule tumbles below {below}, and is intermittent above. Its "
            "inside is too viscous for it to swing at any rate."
        )
    elif rates.swings_above == rates.tumbles_below:
        yield (
            f"The critical shear rate is {below}. In steady shear the capsule tumbles below it, "
            "and swings above it."
        )
    else:
        above = extent_text(rates.swings_above, "1/s", 4)
        yield (
            f"In steady shear the capsule tumbles below {below} and swings above {above}. In "
            "between it is intermittent, which means that it does both by turns."
        )
    if rates.swings_above is not None and not rates.all_swing:
        yield "Some of these capsules are too viscous inside to swing at any rate."
    if not e.quasi_spherical:
        yield 'These rates may be off by 10%. To find them exactly, use measure = "boundary".'


def _plane_stability(e: "Explanation") -> Iterator[str]:
    if (found := e.plane_stability) is None:
        return
    tested = f"the {found.tested} runs that were tested"
    if not found.unstable:
        where = f" in any of {tested}" if found.tested > 1 else ""
        yield f"A small tilt out of the shear plane does not grow{where}."
        return
    where = ""
    if found.tested > 1:
        where = f" in {'all' if found.unstable == found.tested else found.unstable} of {tested}"
    if found.unstable < found.tested and found.unstable_at:
        units = {name: given.unit for name, given in e.given.items()}
        at = [f"{k} = {extent_text(v, units.get(k, '1'), 3)}" for k, v in found.unstable_at.items()]
        where += f", which lie at {_listed(at)}"
    yield (
        f"The motion in the shear plane is unstable{where}. This sweep holds the capsule's axis in "
        "the plane, but a real capsule would tilt out of it, and might roll like a wheel."
    )
    also = (
        ', in a sweep with measure = "tumbling_rate"'
        if MEASURES[e.measure].PLANE_ONLY_REASON
        else ""
    )
    yield f'To follow that motion, add tilt0 = "5 deg" to [parameters]{also}.'


def _resonances_in_general(e: "Explanation") -> Iterator[str]:
    if not e.resonances_hz or e.model_notes or e.shear_table:
        return
    yield (
        "A round capsule would resonate with a modulation of the shear rate at the nominal "
        f"frequency shear_rate/(2 pi) = {extent_text(e.resonances_hz[1], 'Hz')}, and at its "
        "multiples. The capsule's shape shifts these frequencies."
    )
    if not e.resonances:
        yield 'To find the true ones, use measure = "peak_width".'
        return
    covered = "" if e.quasi_spherical else ", for the capsules that are round enough for it"
    yield f"The true ones follow, as the refined theory gives them{covered}."
    if any(low < high for r in e.resonances for low, high in [r.tolerance_hz or r.centre_hz]):
        yield "Where the grid cells differ, each figure is given from its least to its greatest."


def _between(lower: Extent, upper: Extent) -> str:
    """Words for a band of frequencies, whose edges may differ from one grid cell to the next."""
    low, high = extent_text(lower, "Hz"), extent_text(upper, "Hz")
    if " to " in low + high:
        return f"in a band that begins at {low} and ends at {high}, depending on the grid cell"
    return f"between {low} and {high}"


def _holding_the_frequency(e: "Explanation", resonance: Resonance) -> str:
    """The sentence on how closely the frequency must be held during the sweep's own run."""
    assert resonance.tolerance_hz is not None
    theta0 = e.given["theta0"].span if "theta0" in e.given else (math.pi / 4, math.pi / 4)
    start = extent_text((math.degrees(theta0[0]), math.degrees(theta0[1])), "deg", 3)
    roughly = "" if resonance.applies else "roughly "
    within = extent_text(resonance.tolerance_hz, "Hz", 2)
    does = " or ".join(f"{_VERBS[kind]}s throughout" for kind in resonance.kinds)
    return (
        "Where the sweep's amplitude is large enough, and if the frequency stays within "
        f"{roughly}{within} of the resonance, a capsule that starts at theta = {start} {does} the "
        "run."
    )


def _one_resonance(e: "Explanation", resonance: Resonance) -> Iterator[str]:
    # The point of modulating is the motion that steady shear does not give.
    induced = _OPPOSITES.get(", ".join(e.steady_regimes))
    aim = f"make the capsule {_VERBS[induced]}" if induced else "change the kind of motion"
    if resonance.least_amplitude:
        needed = extent_text(resonance.least_amplitude, "1/s", 3)
        yield f"To {aim} at this frequency, shear_amplitude must exceed {needed}."
    else:
        yield f"No modulation by up to {refined.DEEPEST:.0%} of the mean shear rate can {aim}."
    if resonance.tolerance_hz:
        yield _holding_the_frequency(e, resonance)
        if induced and induced not in resonance.kinds:
            yield f"To {aim} instead, change phase0, which most often means adding pi/2."
    if resonance.locked_from_hz and resonance.locked_to_hz:
        band = _between(resonance.locked_from_hz, resonance.locked_to_hz)
        yield f"At frequencies {band}, the capsule can keep step with the modulation for ever."


def _cost(e: "Explanation") -> Iterator[str]:
    time = f"about {duration(e.core_seconds)}" if e.core_seconds >= 0.1 else "under 0.1 s"
    yield (
        f"Computing should take {time} on one core, in {plural(e.chunks, 'chunk')}, plus the time "
        f"to start. The store will take about {file_size(e.store_bytes)}."
    )
    if e.measurements:
        yield "That time is for the grid alone. The fit of each specimen comes on top of it."


def _topics(e: "Explanation") -> list[_Topic]:
    """All that there is to say of a sweep, in order."""
    given = ((name, extent_text(g.span, g.unit), g.description) for name, g in e.given.items())
    scaled = ((k, extent_text(v), PARAMETERS[k].description) for k, v in e.scaled.items())
    topics = [
        _Topic("Values as understood", list(_inputs(e)), tuple(given)),
        _Topic("Scaled parameters", [], tuple(scaled)),
        _Topic("Expected motion", [*_expected_motion(e), *_critical_rates(e)]),
        _Topic("Stability of the motion in the shear plane", list(_plane_stability(e))),
        _Topic("Shape", e.shape_notes),
        _Topic("Resonances", list(_resonances_in_general(e))),
    ]
    for resonance in e.resonances:
        title = f"Resonance {resonance.peak}, at {extent_text(resonance.centre_hz, 'Hz')}"
        topics.append(_Topic(title, list(_one_resonance(e, resonance))))
    topics.append(_Topic("Cost", list(_cost(e))))
    return [topic for topic in topics if topic.sentences or topic.rows]


def _wrapped(sentence: str) -> str:
    """Indent a sentence and break it into lines, but never after a number or around a "="."""
    glued = re.sub(r"(?<=[\d=]) | (?==)", "\0", sentence)
    lines = textwrap.wrap(glued, _LINE_WIDTH - 2, break_long_words=False, break_on_hyphens=False)
    return "\n".join(f"  {line}" for line in lines).replace("\0", " ")


def as_text(explanation: "Explanation") -> str:
    """The explanation as the command `sweeps explain` prints it."""
    topics = _topics(explanation)
    rows = [row for topic in topics for row in topic.rows]
    name_width, value_width = (max((len(row[i]) for row in rows), default=0) for i in (0, 1))
    lines = [_headline(explanation)]
    for topic in topics:
        lines += ["", topic.title]
        for name, value, meaning in topic.rows:
            lines.append(f"  {name:<{name_width}}  {value:<{value_width}}  {meaning}".rstrip())
        lines += map(_wrapped, topic.sentences)
    return "\n".join(lines)


def as_html(explanation: "Explanation") -> str:
    """The explanation as a notebook shows it."""
    parts = [html_notes([_headline(explanation)])]
    for topic in _topics(explanation):
        header = ("Name", "Value", "Meaning") if topic.rows else None
        parts += [html_table(topic.title, topic.rows, header), html_notes(topic.sentences)]
    return "".join(parts)
