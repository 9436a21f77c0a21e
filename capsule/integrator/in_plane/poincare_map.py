"""An interpolated Poincaré map, which predicts the next turn of Σ from the turns integrated so far.

It is used where one number, the coordinate, decides the next turn. In steady flow that is φ on the
section. Under periodic forcing at small λ it is the phase of the forcing, because the attraction
between two junctions erases all other memory. The coordinate has the period 1, as angles are in
turns.

Each integrated turn is kept as a node of the map. On the interval between two neighbouring nodes,
the map is a polynomial through the nodes around it, the stencil. The polynomial is fitted when the
interval is first needed, and is used only if its error is within the tolerance. Otherwise the turn
is integrated, which adds a node just where one is lacking.

Under forcing the map has two branches, since the capsule either swings or tumbles at a junction.
Towards an edge where they meet, the flip is delayed as the logarithm of the distance to the edge.
So a stencil stays within one branch, and the variable of its polynomial is that logarithm.

`known` is the map of one grid cell.
"""

from math import exp, inf, log, nan
from typing import Any

import numpy as np

from capsule.integrator.common.compiling import compiled, inlined, plain_int
from capsule.integrator.in_plane.state import State
from capsule.integrator.in_plane.variational import Covariance, Matrix

MAX_NODES = 1024
MIN_STENCIL, MAX_STENCIL = 4, 10

# One term of a polynomial in Newton's form: its centre, and its coefficient for each quantity
_TERM = np.dtype([(name, "f8") for name in ("centre", "duration", "phi_change", "phi_start")])
_NODE = np.dtype(
    [
        # The turn that was integrated
        ("duration", "f8"),
        ("phi_change", "f8"),
        ("phi_start", "f8"),
        ("expansion", "f8"),  # the logarithm of the factor by which it amplified a displacement
        ("phi_noise", "f8"),  # the error variances that its steps added to φ and to the time
        ("time_noise", "f8"),
        # The polynomial on the interval from this node to the next
        ("term_count", "i8"),  # 0 if not fitted; −n if none was accurate enough with n nodes
        ("low_edge", "f8"),  # of the branch, counted from this node; NaN if there is one branch
        ("high_edge", "f8"),
        ("phi_variance", "f8"),  # of the errors of its predictions
        ("time_variance", "f8"),
        ("uses", "f8"),
        ("terms", _TERM, MAX_STENCIL),
    ],
    align=True,
)
POINCARE_MAP = np.dtype(
    [
        ("count", "i8"),
        ("coordinates", "f8", MAX_NODES),  # in [0, 1), increasing; an index into them is a place
        ("node_at", "i2", MAX_NODES),  # the index into `nodes` for each place
        ("has_edge", "u1", MAX_NODES),  # 1 if an edge lies between a place and the next
        ("nodes", _NODE, MAX_NODES),  # in the order in which they were added
    ],
    align=True,
)
PoincareMap = Any  # a record of POINCARE_MAP
MapNode = Any  # a record of _NODE

SAME_COORDINATE = 1e-9
OTHER_BRANCH = 0.5  # turns by which the change of φ differs between neighbours across an edge
# Nodes that are nearer to each other than this share of the interval add noise and no knowledge.
MIN_SPACING = 0.3
MAX_LEBESGUE = 6.0  # the factor by which interpolation may amplify the errors of the nodes
# The amplification of a turn diverges at an edge. So a stencil cannot hide an unknown edge if the
# expansion varies little over it, after allowing for the known edges, and if it is also narrow.
MAX_EXPANSION_RANGE = 1.2
MAX_STENCIL_WIDTH = 0.4  # in periods of the highest harmonic
TERM_RATIO = 0.3  # the least that a term is assumed to be of the one before, in the error estimate
FORCED_PHI_WEIGHT = 0.003  # under forcing an error in φ dies out, so it counts this much only
SAME_LINE = 1e-4  # turns by which φ may differ from the stable line that the stencil was on
END_MARGIN = 1.25  # a turn is skipped only if this many of its durations are left in the run


@inlined
def _place_below(known: PoincareMap, coordinate: float) -> int:
    """Return the place of the last node that is not above this coordinate, or −1, by bisection."""
    place = -1
    size = known.count + 1
    while size > 1:
        half = size >> 1
        place += half * (known.coordinates[place + half] <= coordinate)
        size -= half
    return place


@inlined
def _periods(known: PoincareMap, place: int) -> int:
    """Return which period of the map a place is in. Only −2, −1, 0 and 1 occur."""
    return (place >= known.count) - (place < 0) - (place < -known.count)


@inlined
def _in_first_period(known: PoincareMap, place: int) -> int:
    """Return the place from 0 to `known.count` − 1 that holds the same node."""
    return place - _periods(known, place) * known.count


@inlined
def _coordinate(known: PoincareMap, place: int) -> float:
    """Return the coordinate at a place, continuing the map periodically."""
    return known.coordinates[_in_first_period(known, place)] + _periods(known, place)


@inlined
def _node(known: PoincareMap, place: int) -> MapNode:
    """Return the node at a place, continuing the map periodically."""
    return known.nodes[known.node_at[_in_first_period(known, place)]]


@inlined
def _insert(entries: np.ndarray, count: int, place: int, entry: float) -> None:
    """Insert an entry among the first `count` of an array."""
    for k in range(count, place, -1):
        # numba tests a signed index for being negative, which would prevent one block copy.
        entries[np.uint64(k)] = entries[np.uint64(k - 1)]
    entries[place] = entry


@compiled
def add_turn(s: State, known: PoincareMap, noise: Covariance) -> None:
    """Add a node for the turn from the last crossing to now, whose steps have added this noise."""
    coordinate = s.crossing_coordinate
    place = _place_below(known, coordinate) + 1
    if known.count == MAX_NODES:
        return
    if known.count:
        below, above = _coordinate(known, place - 1), _coordinate(known, place)
        if min(coordinate - below, above - coordinate) < SAME_COORDINATE:
            return
    _insert(known.coordinates, known.count, place, coordinate)
    _insert(known.node_at, known.count, place, known.count)
    _insert(known.has_edge, known.count, place, 0)
    node = known.nodes[known.count]
    known.count += 1
    node.duration = s.t - s.crossing_t
    node.phi_change = s.phi_whole + s.phi - s.crossing_phi
    node.phi_start = s.crossing_phi - np.rint(s.crossing_phi - 0.25)
    node.expansion = s.expansion
    node.phi_noise, node.time_noise = abs(noise[0]), abs(noise[2])
    # The new node splits an interval in two, which both need a new polynomial.
    for start in range(place - 1, place + 1):
        interval = _node(known, start)
        interval.term_count = 0
        jump = _node(known, start + 1).phi_change - interval.phi_change
        known.has_edge[_in_first_period(known, start)] = abs(jump) > OTHER_BRANCH


@compiled
def _end_of_branch(known: PoincareMap, place: int, direction: int) -> tuple[int, float]:
    """Return the last place of a branch in one direction, and the coordinate of its edge or NaN."""
    ahead = _in_first_period(known, min(place, place + direction))  # the interval to be crossed
    for _ in range(known.count):
        if known.has_edge[ahead]:
            node, far = _node(known, place), _node(known, place + direction)
            # The inverse of the amplification passes through zero at the edge, about linearly.
            coordinate = _coordinate(known, place)
            gap = _coordinate(known, place + direction) - coordinate
            return place, coordinate + gap / (1 + exp(node.expansion - far.expansion))
        place += direction
        ahead += direction
        if not 0 <= ahead < known.count:
            ahead -= direction * known.count
    return place, nan


@inlined
def _branch(known: PoincareMap, place: int, forced: bool) -> tuple[int, int]:
    """Return the first and the last place that the stencil of an interval may use.

    The edges of the branch are stored in the node at which the interval begins.
    """
    origin = _coordinate(known, place)
    node = _node(known, place)
    node.low_edge = node.high_edge = nan
    if forced:
        last, high = _end_of_branch(known, place, plain_int(1))
        if high == high:  # it is not NaN
            first, low = _end_of_branch(known, place, plain_int(-1))
            node.low_edge, node.high_edge = low - origin, high - origin
            return first, last
    return place - (known.count >> 1), place + (known.count >> 1)


@inlined
def _variable(interval: MapNode, offset: float) -> tuple[float, float]:
    """Return the variable y of an interval's polynomial, and its derivative by the coordinate.

    `offset` is the coordinate, counted from the start of the interval.
    """
    low, high = interval.low_edge, interval.high_edge
    if not low < high:
        return offset, 1.0
    return log((offset - low) / (high - offset)), (high - low) / ((offset - low) * (high - offset))


@inlined
def _add_term(interval: MapNode, count: int, y: float, node: MapNode) -> tuple[float, float]:
    """Make a polynomial of `count` terms pass through one more node, by divided differences.

    Return the new coefficients of the duration and of the change of φ.
    """
    duration, phi_change, phi_start = node.duration, node.phi_change, node.phi_start
    for j in range(count):
        term = interval.terms[j]
        per_y = 1 / (y - term.centre)
        duration = (duration - term.duration) * per_y
        phi_change = (phi_change - term.phi_change) * per_y
        phi_start = (phi_start - term.phi_start) * per_y
    term = interval.terms[count]
    term.centre = y
    term.duration, term.phi_change, term.phi_start = duration, phi_change, phi_start
    return duration, phi_change


@compiled
def _lebesgue_function(interval: MapNode, count: int, y: float) -> float:
    """Return the factor by which the errors of the stencil's nodes can show at y."""
    total = 0.0
    for j in range(count):
        numerator = denominator = 1.0
        for k in range(count):
            if k != j:
                centre = interval.terms[k].centre
                numerator *= y - centre
                denominator *= interval.terms[j].centre - centre
        total += abs(numerator / denominator)
    return total


@inlined
def _is_accurate(s: State, interval: MapNode, time_error: float, phi_error: float) -> bool:
    """Tell whether these errors of a prediction are within the tolerance, and note them."""
    weighted_phi_error = phi_error
    if s.highest_harmonic:
        # An error in φ dies out, but for a part that it leaves in u, which acts as one in time.
        lasting_share = 1 - s.cos_alpha + s.lam * s.sin_alpha
        time_error += lasting_share * phi_error * interval.duration
        weighted_phi_error *= FORCED_PHI_WEIGHT
    interval.phi_variance = phi_error * phi_error + interval.phi_noise
    interval.time_variance = time_error * time_error + interval.time_noise
    return max(s.u_weight * time_error / interval.duration, weighted_phi_error) < s.tolerance


@compiled
def _fit_interval(s: State, known: PoincareMap, place: int) -> int:
    """Fit the polynomial from a place to the next. Return its number of terms, or 0 on failure.

    The stencil starts with the two ends of the interval. It grows by one node at a time, on the
    side where it is shorter, and each node adds a term. The size of the last two terms at the
    middle of the interval is the error estimate. The fit succeeds when that is small enough. It
    fails if the nodes run out first, or if the stencil might contain an edge that is not known.
    """
    origin = _coordinate(known, place)
    interval = _node(known, place)
    forced = s.highest_harmonic > 0
    first, last = _branch(known, place, forced)
    if last == place:  # the interval contains an edge
        return 0
    # The stencil spans y from `left` to `right`, and coordinates from `lowest` to `highest`.
    left = _variable(interval, 0.0)[0]
    right = _variable(interval, _coordinate(known, place + 1) - origin)[0]
    lowest = highest = 0.0
    middle = (left + right) / 2
    min_spacing = MIN_SPACING * (right - left)
    below, above = place, place + 1  # the next places to be taken on either side
    least_expansion, most_expansion = inf, -inf
    last_time_term = last_phi_term = inf
    newton_basis = 1.0  # the product of (middle − centre) over the terms so far
    count = plain_int(0)
    while count < MAX_STENCIL and (below >= first or above <= last):
        left_is_next = below >= first and (above > last or middle - left <= right - middle)
        if count == 0 or (count > 1 and left_is_next):
            taken = below
            below -= 1
        else:
            taken = above
            above += 1
        offset = _coordinate(known, taken) - origin
        node = _node(known, taken)
        y, y_slope = _variable(interval, offset)
        if count > 1 and max(left - y, y - right) < min_spacing:
            continue

        left, right = min(left, y), max(right, y)
        lowest, highest = min(lowest, offset), max(highest, offset)
        expansion = node.expansion - log(y_slope) if forced else 0.0
        least_expansion = min(least_expansion, expansion)
        most_expansion = max(most_expansion, expansion)
        is_smooth = most_expansion - least_expansion < MAX_EXPANSION_RANGE
        if not (is_smooth and (highest - lowest) * s.highest_harmonic < MAX_STENCIL_WIDTH):
            return 0

        time_coefficient, phi_coefficient = _add_term(interval, count, y, node)
        count += 1
        time_term = abs(time_coefficient * newton_basis)
        phi_term = abs(phi_coefficient * newton_basis)
        newton_basis *= middle - y
        time_error = max(time_term, TERM_RATIO * last_time_term)
        phi_error = max(phi_term, TERM_RATIO * last_phi_term)
        last_time_term, last_phi_term = time_term, phi_term
        if count >= MIN_STENCIL and _is_accurate(s, interval, time_error, phi_error):
            interval.uses = 0.0
            return count if _lebesgue_function(interval, count, middle) < MAX_LEBESGUE else 0
    return 0


@inlined
def next_turn(
    s: State, known: PoincareMap, time_left: float
) -> tuple[float, float, Matrix, Covariance]:
    """Predict the turn that starts at this crossing, or return NaN if it has to be integrated.

    Return its duration, its change of φ, its transition matrix in the basis of the section (see
    `variational`), and the error covariance that the prediction adds.
    """
    unknown = nan, nan, (nan, nan, nan, nan), (nan, nan, nan)
    if known.count < MIN_STENCIL:
        return unknown
    place = _place_below(known, s.crossing_coordinate)
    origin = _coordinate(known, place)
    interval = _node(known, place)
    if interval.term_count <= 0 and interval.term_count != -known.count:
        count = _fit_interval(s, known, place)
        interval.term_count = count if count else -known.count
    if interval.term_count <= 0:
        return unknown

    # Horner's rule for Newton's form, with the derivatives by y
    y, y_slope = _variable(interval, s.crossing_coordinate - origin)
    duration = phi_change = phi_start = duration_slope = phi_change_slope = 0.0
    for j in range(interval.term_count - 1, -1, -1):
        term = interval.terms[j]
        offset = y - term.centre
        duration_slope = duration_slope * offset + duration
        phi_change_slope = phi_change_slope * offset + phi_change
        duration = duration * offset + term.duration
        phi_change = phi_change * offset + term.phi_change
        phi_start = phi_start * offset + term.phi_start
    # The angles at the end of a run must come from a turn that was integrated.
    if not END_MARGIN * duration < time_left:
        return unknown

    matrix = 1 + phi_change_slope, 0.0, -duration_slope, 1.0
    if s.highest_harmonic:
        off_line = phi_start - s.phi - np.rint(phi_start - s.phi)
        if not abs(off_line) < SAME_LINE:
            return unknown
        phi_change += off_line
        matrix = 0.0, 0.0, 0.0, 1 + duration_slope * y_slope * s.x_per_t
        if interval.low_edge < interval.high_edge:
            # Had the turn been integrated, an error in time as large as the distance to the edge
            # would have been amplified to a whole turn of φ on the way.
            amplification = s.x_per_t * y_slope / 4
            peak = s.error_second * (amplification * amplification)
            s.peak_phi_variance = max(s.peak_phi_variance, peak)
    # A polynomial makes the same error each time, so n uses together add n² times its variance.
    weight = 2 * interval.uses + 1
    interval.uses += 1
    noise = weight * interval.phi_variance, 0.0, weight * interval.time_variance
    return duration, phi_change, matrix, noise
