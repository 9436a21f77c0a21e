"""Look at an orbit when it comes round, to skip what is already known.

It comes round to the section Σ = −π/2 mod π, half-way between two junctions; or, where the forcing
follows time and the past is not wiped out in every turn, after a whole forcing period. There
`cycles` may find that it has closed, and `atlas` may know its next turn.
"""

from math import inf, nan, pi

from capsule._types import Floats
from capsule.integrator.common.compiling import compiled, inlined
from capsule.integrator.in_plane import cycles, moves, poincare_map, variational
from capsule.integrator.in_plane.equations import present_rates, sigma_of, theta_of
from capsule.integrator.in_plane.poincare_map import Atlas
from capsule.integrator.in_plane.records import CHARTED_LAM, CHARTED_TURNS, Cell, Outcome, Shared
from capsule.integrator.in_plane.state import State
from capsule.integrator.in_plane.variational import IDENTITY, carried, product

FORGOTTEN = 25.0  # e-foldings of attraction after which the past is gone; a turn offers about 4/λ
_MAX_REST = 1e-4  # turns that φ may have left to the section, to be covered in a straight line


@compiled
def prepare(s: State, cell: Cell, shared: Shared, chart: Atlas) -> None:
    """Choose the kind of return for a new cell, and aim at the first."""
    turns = cell.lam * abs(cell.shear) * (cell.duration - cell.start) / pi
    forgets = cell.lam < CHARTED_LAM and 2 * abs(cell.shear) > abs(cell.shear1)
    s.sense, s.period, s.gap, s.next_return = -1.0 if cell.shear < 0 else 1.0, 0.0, inf, inf
    if shared.periodic or (s.x_per_t and not forgets):
        s.period = shared.table[-1, 0] if shared.periodic else 1 / abs(s.x_per_t)
        s.next_return = s.period
    elif cell.shear:
        gap = (s.sense * (s.theta + s.phi) - 0.25) % 1.0
        s.gap = gap if gap > 0.01 else gap + 1
    if cell.start:  # a mere piece of a run
        s.gap = s.next_return = inf
    worthwhile = forgets if len(shared.series) else max(turns, shared.returns) > CHARTED_TURNS
    s.charting = worthwhile and not (shared.observing or s.period)
    s.returns, s.stride, s.rise, s.fall, chart.count = 0.0, 1.0, 0.0, 0.0, 0
    forget(s)


@compiled
def forget(s: State) -> None:
    """The mark is no longer a return."""
    s.marked, s.mark_key = 0.0, nan
    cycles.forget(s)


@inlined
def _mark(s: State, shared: Shared, log: Floats, settled: bool) -> None:
    s.marked, s.mark_t, s.mark_phi = 1.0, s.t, s.phi_whole + s.phi
    key = s.x if len(shared.series) else s.phi
    s.mark_key = (key + (key < 0)) % 1.0 if s.charting and settled else nan
    if s.logged < shared.returns and s.measuring:
        moves.write(s, log, 0.0, 0.0, 0.0, variational.log_stretch(s))


@inlined
def _look(s: State, cell: Cell, shared: Shared, log: Floats, outcome: Outcome) -> bool:
    """Returns whether a run that logs its returns is over."""
    closed = cycles.look(s, cell, shared, log, outcome)
    if closed:
        s.marked, s.mark_key = 0.0, nan
    elif s.charting or shared.returns:
        s.stride = 1.0
    return shared.returns > 0 and (closed or s.logged == shared.returns)


@compiled
def end_period(s: State, cell: Cell, shared: Shared, log: Floats, outcome: Outcome) -> bool:
    matrix, noise = variational.passage(s)
    s.returns += s.stride
    cycles.take_in(s, matrix, noise, s.log_scale)
    variational.set_mark(s, IDENTITY)
    _mark(s, shared, log, False)
    over = _look(s, cell, shared, log, outcome)
    s.t, s.next_return = s.returns * s.period, (s.returns + s.stride) * s.period
    return over


@compiled
def land(s: State, cell: Cell, shared: Shared, chart: Atlas, log: Floats, outcome: Outcome) -> bool:
    """Learn from a lane that has reached the section, and move it ahead as far as is known."""
    harmonic = shared.series[-1, 0] if len(shared.series) else 0.0
    u_rate, phi_rate = present_rates(s, shared.series)
    speed = sigma_of(s, u_rate, phi_rate)
    dt = s.gap / speed
    s.returns += s.stride
    if not (speed > 0 and abs(dt * phi_rate) < _MAX_REST and s.t + 2 * abs(dt) < s.stop):
        variational.settle(s)
        forget(s)
        s.gap, s.stride = s.gap + 1, 1.0
        return False
    s.area += dt * (s.theta_whole + s.theta - s.theta_start)
    moves.log_times(
        s, shared.times, log, 1.0, dt, dt * theta_of(s, u_rate, phi_rate), dt * phi_rate
    )
    moves.leap(s, dt, dt * theta_of(s, u_rate, phi_rate), dt * phi_rate)

    basis, inverse = variational.section_basis(s, u_rate, phi_rate)
    matrix, noise = variational.passage(s)
    matrix, noise = product(inverse, matrix), carried(inverse, noise, (0.0, 0.0, 0.0))
    if s.marked and not s.x_per_t:  # then a lead in time is known to stay just that
        matrix = matrix[0], 0.0, matrix[2], 1.0
    settled = not harmonic or s.fall > FORGOTTEN
    if settled and s.mark_key == s.mark_key:
        poincare_map.keep(s, chart, noise)
    log_scale, landed = s.log_scale, s.t
    while True:
        cycles.take_in(s, matrix, noise, log_scale)
        _mark(s, shared, log, settled)
        over = _look(s, cell, shared, log, outcome)
        if over or s.mark_key != s.mark_key or s.steps_left < 0:
            break
        time_left = moves.horizon(s, cell) - s.t
        duration, change, matrix, noise = poincare_map.foresee(s, chart, harmonic, time_left)
        if duration != duration:
            break
        moves.log_times(s, shared.times, log, 1.0, duration, -s.sense - change, change)
        moves.leap(s, duration, -s.sense - change, change)
        s.returns, s.steps_left, log_scale = s.returns + 1, s.steps_left - 1, 0.0
    if s.t != landed:
        u_rate, phi_rate = present_rates(s, shared.series)
        basis = variational.section_basis(s, u_rate, phi_rate)[0]
    variational.set_mark(s, basis)
    s.gap, s.rise, s.fall = s.stride, 0.0, 0.0
    return over
