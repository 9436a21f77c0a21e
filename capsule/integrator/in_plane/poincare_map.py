"""The map from one turn of Σ to the next, where one number decides it, as far as it is known.

That number, the key, is φ on the section in steady flow. Under periodic forcing at small λ it is
the forcing phase, since the stable line has wiped out all other memory. Each integrated turn is
kept as a node. Between two nodes the map is a polynomial through those around, fitted when needed.

Under forcing the map has two branches, swing and tumble. Towards the key at which they meet, the
flip comes ever later, as the logarithm of the distance. So the polynomial is in that logarithm.
"""

from math import exp, inf, log, nan
from typing import Any

import numpy as np

from capsule.integrator.common.compiling import compiled, inlined
from capsule.integrator.in_plane.state import State
from capsule.integrator.in_plane.variational import Covariance, Matrix

MAX_NODES, MAX_STENCIL = 1024, 10
DURATION, CHANGE, START = range(3)  # what is interpolated: the time taken, φ's change, and φ

ATLAS = np.dtype(
    [
        ("count", "i8"),
        ("keys", "f8", MAX_NODES),  # in [0, 1), increasing
        ("nodes", "i2", MAX_NODES),  # for each key, its row in the fields below
        ("values", "f8", (MAX_NODES, 3)),
        ("rise", "f8", MAX_NODES),  # the logarithm of the turn's amplification
        ("noise", "f8", (MAX_NODES, 2)),  # the variances that it added, in the section's basis
        # The piece from each node to the next
        ("terms", "i8", MAX_NODES),  # of its polynomial; or minus the count at which none would do
        ("edges", "f8", (MAX_NODES, 2)),  # of the branch, from the node's key; NaN if there is one
        ("centres", "f8", (MAX_NODES, MAX_STENCIL)),  # of Newton's form
        ("coefficients", "f8", (MAX_NODES, MAX_STENCIL, 3)),
        ("variances", "f8", (MAX_NODES, 2)),  # of its values
        ("uses", "f8", MAX_NODES),
    ],
    align=True,
)
Atlas = Any

SAME_KEY = 1e-9
CROWDED = 0.3  # nodes nearer to each other than this share of the piece add noise and no knowledge
MAX_LEBESGUE = 6.0
# The amplification diverges where a junction changes sides. A stencil over which it varies little,
# but for the edges that are known, cannot hide such a place, provided it is also narrow.
MAX_RISE_SPREAD = 1.2
MAX_WIDTH = 0.4  # periods of the highest harmonic
SAME_LINE = 1e-4  # turns of φ
ALLOWED = 1.0  # tolerances


@inlined
def _below(atlas: Atlas, key: float) -> int:
    """The place of the last key that is not above this one, or −1."""
    first, size = -1, atlas.count + 1
    while size > 1:
        half = size // 2
        first += half * (atlas.keys[first + half] <= key)
        size -= half
    return first


@inlined
def _at(atlas: Atlas, place: int) -> tuple[float, int]:
    """The key and the node at any place, as the keys repeat with period 1."""
    shift = 0.0
    while place < 0:
        place, shift = place + atlas.count, shift - 1
    while place >= atlas.count:
        place, shift = place - atlas.count, shift + 1
    return atlas.keys[place] + shift, atlas.nodes[place]


@compiled
def keep(s: State, atlas: Atlas, noise: Covariance) -> None:
    """Make a node of the turn from the mark to now."""
    node, key, place = atlas.count, s.mark_key, _below(atlas, s.mark_key) + 1
    if node == MAX_NODES:
        return
    if node and min(key - _at(atlas, place - 1)[0], _at(atlas, place)[0] - key) < SAME_KEY:
        return
    for k in range(node, place, -1):
        atlas.keys[k], atlas.nodes[k] = atlas.keys[k - 1], atlas.nodes[k - 1]
    atlas.keys[place], atlas.nodes[place], atlas.count = key, node, node + 1
    atlas.values[node, DURATION] = s.t - s.mark_t
    atlas.values[node, CHANGE] = s.phi_whole + s.phi - s.mark_phi
    atlas.values[node, START] = s.mark_phi - np.rint(s.mark_phi - 0.25)
    atlas.noise[node, 0], atlas.noise[node, 1] = abs(noise[0]), abs(noise[2])
    atlas.rise[node], atlas.terms[node] = s.rise, 0
    atlas.terms[_at(atlas, place - 1)[1]] = 0


@compiled
def _edge(atlas: Atlas, place: int, direction: int, limit: int) -> tuple[int, float]:
    """The last place of a branch in one direction, and the key at which it ends, or NaN."""
    key, node = _at(atlas, place)
    for _ in range(limit):
        far_key, far = _at(atlas, place + direction)
        if abs(atlas.values[far, CHANGE] - atlas.values[node, CHANGE]) > 0.5:
            # The inverse of the amplification passes through zero there, about linearly.
            return place, key + (far_key - key) / (1 + exp(atlas.rise[node] - atlas.rise[far]))
        place, key, node = place + direction, far_key, far
    return place, nan


@inlined
def _warp(x: float, low: float, high: float) -> tuple[float, float]:
    """The variable of the polynomials, and its derivative."""
    if not low < high:
        return x, 1.0
    return log((x - low) / (high - x)), (high - low) / ((x - low) * (high - x))


@compiled
def _lebesgue(centres: Any, terms: int, y: float) -> float:
    """By what factor the noise of the nodes can show at y."""
    total = 0.0
    for j in range(terms):
        above = below = 1.0
        for k in range(terms):
            if k != j:
                above, below = above * (y - centres[k]), below * (centres[j] - centres[k])
        total += abs(above / below)
    return total


@compiled
def _fit(s: State, atlas: Atlas, place: int, harmonic: float) -> int:
    """Fit the piece that begins at a place. Returns its number of terms, or 0 if none will do."""
    (origin, piece), forced = _at(atlas, place), harmonic > 0
    first, low, last, high = place - atlas.count // 2, nan, place + atlas.count // 2, nan
    if forced:
        ahead, edge = _edge(atlas, place, 1, atlas.count)
        if edge == edge:
            (first, low), last, high = _edge(atlas, place, -1, atlas.count), ahead, edge
    if last == place:
        return 0
    low, high = low - origin, high - origin
    atlas.edges[piece, 0], atlas.edges[piece, 1] = low, high
    centres, newton = atlas.centres[piece], atlas.coefficients[piece]
    left = _warp(0.0, low, high)[0]
    right = _warp(_at(atlas, place + 1)[0] - origin, low, high)[0]
    middle, spacing = (left + right) / 2, CROWDED * (right - left)
    below, above, terms, weight = place, place + 1, 0, 1.0
    least, most, x_low, x_high = inf, -inf, 0.0, 0.0
    duration_before = change_before = inf
    while terms < MAX_STENCIL and (below >= first or above <= last):
        # Nodes are taken from the side on which the stencil is the shorter.
        downwards = below >= first and (above > last or middle - left <= right - middle)
        downwards = terms == 0 or (terms > 1 and downwards)
        key, node = _at(atlas, below if downwards else above)
        below, above = below - downwards, above + (not downwards)
        y, y_slope = _warp(key - origin, low, high)
        if terms > 1 and max(left - y, y - right) < spacing:
            continue
        left, right = min(left, y), max(right, y)
        x_low, x_high = min(x_low, key - origin), max(x_high, key - origin)
        rise = atlas.rise[node] - log(y_slope) if forced else 0.0
        least, most = min(least, rise), max(most, rise)
        if not (most - least < MAX_RISE_SPREAD and (x_high - x_low) * harmonic < MAX_WIDTH):
            return 0
        centres[terms] = y
        duration, change, start = (
            atlas.values[node, 0],
            atlas.values[node, 1],
            atlas.values[node, 2],
        )
        for j in range(terms):
            per_y = 1 / (y - centres[j])
            duration, change = (duration - newton[j, 0]) * per_y, (change - newton[j, 1]) * per_y
            start = (start - newton[j, 2]) * per_y
        newton[terms, 0], newton[terms, 1], newton[terms, 2] = duration, change, start
        # The last two terms stand for the error.
        duration, change = abs(duration * weight), abs(change * weight)
        duration_error, change_error = max(duration, duration_before), max(change, change_before)
        duration_before, change_before = 0.3 * duration, 0.3 * change
        terms, weight = terms + 1, weight * (middle - y)
        if forced:
            # An error in φ dies out, but for the part that it leaves in u.
            kept = 1 - s.cos_alpha + s.lam * s.sin_alpha
            duration_error += kept * change_error * newton[0, DURATION]
        error = s.u_weight * duration_error / newton[0, DURATION]
        error = max(error, change_error * (0.003 if forced else 1.0))
        if terms >= 4 and error < ALLOWED * s.tolerance:
            atlas.variances[piece, 0] = change_error**2 + atlas.noise[piece, 0]
            atlas.variances[piece, 1] = duration_error**2 + atlas.noise[piece, 1]
            atlas.uses[piece] = 0.0
            return terms if _lebesgue(centres, terms, middle) < MAX_LEBESGUE else 0
    return 0


@inlined
def foresee(
    s: State, atlas: Atlas, harmonic: float, time_left: float
) -> tuple[float, float, Matrix, Covariance]:
    """The next turn: its duration, the change of φ, its matrix and its noise. Unknown if NaN."""
    unknown = nan, nan, (nan, nan, nan, nan), (nan, nan, nan)
    if atlas.count < 4:
        return unknown
    place = _below(atlas, s.mark_key)
    origin, piece = _at(atlas, place)
    if atlas.terms[piece] <= 0 and atlas.terms[piece] != -atlas.count:
        atlas.terms[piece] = _fit(s, atlas, place, harmonic) or -atlas.count
    if atlas.terms[piece] <= 0:
        return unknown
    y, y_slope = _warp(s.mark_key - origin, atlas.edges[piece, 0], atlas.edges[piece, 1])
    duration = change = start = duration_slope = change_slope = 0.0
    for j in range(atlas.terms[piece] - 1, -1, -1):
        offset = y - atlas.centres[piece, j]
        duration_slope, change_slope = (
            duration_slope * offset + duration,
            change_slope * offset + change,
        )
        duration = duration * offset + atlas.coefficients[piece, j, DURATION]
        change = change * offset + atlas.coefficients[piece, j, CHANGE]
        start = start * offset + atlas.coefficients[piece, j, START]
    # The angles are read at the end of a part that is integrated.
    if not 1.25 * duration < time_left:
        return unknown
    matrix = 1 + change_slope, 0.0, -duration_slope, 1.0
    if harmonic:
        off_line = start - s.phi - np.rint(start - s.phi)
        if not abs(off_line) < SAME_LINE:
            return unknown
        change, matrix = (
            change + off_line,
            (0.0, 0.0, 0.0, 1 + duration_slope * y_slope * s.x_per_t),
        )
        if atlas.edges[piece, 0] < atlas.edges[piece, 1]:
            # Had the turn been integrated, an error as large as the distance to the edge would
            # have been amplified to a whole turn.
            s.doubt = max(s.doubt, s.error_second * (s.x_per_t * y_slope / 4) ** 2)
    # A piece makes the same error each time, so n uses add n² variances.
    times = 2 * atlas.uses[piece] + 1
    atlas.uses[piece] += 1
    noise = times * atlas.variances[piece, 0], 0.0, times * atlas.variances[piece, 1]
    return duration, change, matrix, noise
