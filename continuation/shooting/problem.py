"""The engine's problem for a periodic orbit with a fixed itinerary, under one more condition.

The unknowns are the legs' nodes and two parameters. With one parameter held, the curve is a branch of orbits. With a
margin held at zero it is a border or a graze; with a multiplier held on the unit circle, a fold, flip or torus curve.
"""

from typing import NamedTuple

import numpy as np

from continuation.engine import RETURN, STEP, Control, Ending, Point, correct, follow
from continuation.shooting.algebra import Condensed, chain, condense, expand, is_finite, solve_bordered
from continuation.shooting.legs import CLEAR, PARAMETERS, Shot, differentiate_margin, has_exact_gradient, shoot
from systems.flow.driver import forget, read_constants
from systems.flow.state import Outcome
from systems.jit import Floats, Integers, borrow, either_way, kernel, scalar_entry

# The conditions. From 0 up, the test function of that index vanishes.
HOLD_FIRST, HOLD_SECOND, FOLD, FLIP, TORUS = -1, -2, -3, -4, -5
ESCAPE = -6  # The orbit is FAR away: in a piecewise-linear map that is how a multiplier reaches 1.

# Why `visit` ended a curve, if not for a test function.
CLOSED, LONG_PERIOD, UNBOUNDED, FULL = -10, -11, -12, -13

DIFFERENCE = 1e-6  # the step for second derivatives, which steer Newton's method but do not affect its limit
LARGEST_CHANGE = 0.5  # of a multiplier's test function in one step
NEARLY_NEUTRAL = 0.05  # Where a multiplier's test function is this small the orbit slides along itself,
LARGEST_SLIDE = 0.1  # and a step may cover this share of the way to its next point.
STALENESS = 2.0  # A margin is scaled so that it changes by less than this many times the nodes do.
RETURNED = 1e-6
FAR = 1e9  # times the state's scale
LONG = 1e4  # times the first period
STILL = 1e-7  # A parameter that moves this slowly while the period grows has reached its limit.
# Towards the tip of an Arnold tongue every phase of the orbit becomes periodic to within rounding. There the phase
# counts for less and less, and is held in the end: the parameters stay well determined.
LOOSE_PHASE = 0.3
LEAST_FIRMNESS = 3e-3
HELD_PHASE_ERROR = 5e-9
FREE_PHASE = 1e-3  # The tongue is then about 1e-8 wide, and the phase's error matters only in second order.


class Path(NamedTuple):
    """The points visited: each row of `points` is a `Point`'s unknowns, tangent and notes, end to end."""

    points: Floats
    events: Integers


class Shooting(NamedTuple):
    """The tests are one for each multiplier (positive if stable), one for a branch's turning, one for each guard as a
    kink, and then the margins.

    The notes are the multipliers' real parts, their imaginary parts, and the period.
    """

    shot: Shot
    system: Condensed
    path: Path
    slots: Integers
    ranges: Floats  # of the two parameters
    tests: Floats
    notes: Floats
    condition: int
    level: float  # of the parameter that is held
    stops_unstable: bool
    staleness: float = 0.0  # how far the last correction may have moved a margin
    way: float = 1.0  # the sign of the run
    firmness: float = 1.0
    holds_phase: bool = False
    phase_error: float = 0.0  # what holding it costs in the rotation
    visited: int = 0
    reason: int = 0

    def linearize(self, u: Floats) -> bool:
        leg, slot = _margin_of(self)
        is_held, is_exact = FOLD < self.condition < 0, leg >= 0 and has_exact_gradient(slot)
        self.shot.learns_steps = is_held or is_exact  # Differences need the same steps on both sides.
        if not _sweep(self, u):
            return False
        n, equation = self.shot.flow.size, self.system.equations[-2]
        if is_held:
            axis = HOLD_FIRST - self.condition
            for seed in range(len(equation)):
                equation[seed] = 1.0 if seed == n + 1 + axis else 0.0
            equation[-1] = u[axis - PARAMETERS] - self.level
        elif is_exact:
            chain(self.system, leg, self.shot.gradient, equation)
            for seed in range(len(equation)):
                equation[seed] += self.shot.gradient[n + 1 + PARAMETERS] * self.system.nodes[leg, n, seed]
            equation[-1] += self.shot.margins[leg, slot]
        elif not _difference_condition(self, u):
            return False
        return is_finite(self.system)

    def solve(self, row: Floats, offset: float) -> tuple[Floats, Floats]:
        correction, direction = np.empty(len(row)), np.empty(len(row))
        solve_bordered(self.system, row, offset, correction, direction)
        self.staleness = _largest_change(self, correction)
        return correction, direction

    def weights(self, u: Floats) -> Floats:
        weights = np.empty(len(u))
        _fill_weights(self, u, weights)
        return weights

    def observe(self, u: Floats, tangent: Floats) -> tuple[Floats, Floats]:
        _take_stock(self, u)
        # Newton's method can hardly regain a phase that has drifted, so it stays held while that is harmless.
        self.holds_phase &= self.phase_error < HELD_PHASE_ERROR
        if FOLD < self.condition < 0:
            axis = self.condition - HOLD_SECOND
            self.tests[self.shot.flow.size] = self.way * tangent[axis - PARAMETERS] / self.ranges[axis]
        return self.tests.copy(), self.notes.copy()

    def pace(self, here: Point, there: Point) -> float:
        return _pace(self, here, there)

    def visit(self, point: Point, event: int) -> bool:
        if event == RETURN and not _has_returned(self, point):
            return True
        _keep(self, point, event)
        self.reason = _reason_to_stop(self, point, event)
        return self.reason == STEP

    def adapt(self, point: Point) -> Point:
        return point


@kernel
def _margin_of(problem: Shooting) -> tuple[int, int]:
    """The leg and slot of the margin that is held at zero; a negative leg if the condition is something else."""
    index = problem.condition - problem.shot.flow.size - 1 - len(problem.shot.guard_scales)
    return divmod(index, problem.shot.margins.shape[1])


@kernel
def _period(problem: Shooting, u: Floats) -> float:
    flow, legs = problem.shot.flow, problem.shot.legs
    total = 0.0
    for k in range(len(legs.laps)):
        total += u[k * (flow.size + 1) + flow.size] if flow.code.autonomous else legs.laps[k]
    return total * flow.constants[0] if flow.code.forced else total


@kernel
def _fill_weights(problem: Shooting, u: Floats, weights: Floats) -> None:
    shot, n, count = problem.shot, problem.shot.flow.size, len(problem.shot.legs.laps)
    for i in range(n + 1):
        size = shot.scales[i] if i < n else 1.0 * shot.flow.code.discrete
        for k in range(count):
            size = max(size, abs(u[k * (n + 1) + i]))
        size = shot.scales[i] if i < n and shot.flow.constants[1 + i] > 0.0 else size
        for k in range(count):
            weights[k * (n + 1) + i] = (problem.firmness / size) ** 2 / count
    for axis in range(PARAMETERS):
        weights[axis - PARAMETERS] = 1.0 / problem.ranges[axis] ** 2


@kernel
def _sweep(problem: Shooting, u: Floats) -> bool:
    """Shoot every leg, and condense."""
    shot, flow, nodes = problem.shot, problem.shot.flow, problem.shot.legs.nodes
    n = flow.size
    for k in range(len(nodes)):
        for i in range(n + 1):
            nodes[k, i] = u[k * (n + 1) + i]
    for axis in range(len(problem.slots)):
        flow.arguments[problem.slots[axis]] = u[axis - PARAMETERS]
    shot.outcome = Outcome.FINE.value
    if not read_constants(flow):
        return False
    shot.time_scale = flow.constants[0] if flow.code.forced else abs(_period(problem, u))
    for i in range(n):
        flow.y[i] = shot.scales[i]
    forget(flow, 0.0, 0)
    for guard in range(len(shot.kink_nearest)):
        shot.kink_crossings[guard], shot.kink_nearest[guard] = 0, CLEAR
    leg, slot = _margin_of(problem)
    for k in range(len(nodes)):
        if not shoot(shot, nodes, k):
            return False
        if k == leg and has_exact_gradient(slot):
            differentiate_margin(shot, nodes, k, slot)
    condense(shot, nodes, problem.system)
    return True


@kernel
def _rank(problem: Shooting, real: float, imaginary: float, count: int) -> None:
    """Insert a multiplier among the `count` already in the notes, which keep the largest first."""
    n, notes, place = problem.shot.flow.size, problem.notes, count
    while place > 0 and np.hypot(notes[place - 1], notes[n + place - 1]) < np.hypot(real, imaginary):
        if place < n:
            notes[place], notes[n + place] = notes[place - 1], notes[n + place - 1]
        place -= 1
    if place < n:
        notes[place], notes[n + place] = real, imaginary


@kernel
def _critical(problem: Shooting) -> tuple[int, int]:
    """The multiplier, or the pair, that the condition keeps on the unit circle."""
    n, notes = problem.shot.flow.size, problem.notes
    best, first, second = np.inf, -1, -1
    for i in range(n if problem.condition <= FOLD else 0):
        mu = complex(notes[i], notes[n + i])
        for j in range(i + 1, n) if problem.condition == TORUS else range(i, i + 1):
            target = complex(notes[j], notes[n + j]) if j > i else -1.0 if problem.condition == FLIP else 1.0
            if abs(mu * target - 1.0) < best:
                best, first, second = abs(mu * target - 1.0), i, j
    return first, second


@kernel
def _fill_tests(problem: Shooting) -> None:
    shot, n, tests, notes = problem.shot, problem.shot.flow.size, problem.tests, problem.notes
    first, second = _critical(problem)
    place = 0
    for i in range(n):
        if i != first and i != second:
            tests[place], place = 2.0 / (1.0 + np.hypot(notes[i], notes[n + i])) - 1.0, place + 1
    for i in range(place, n + 1):
        tests[i] = CLEAR
    if problem.condition == TORUS and first >= 0:  # It ends where its pair turns real.
        tests[n - 1] = 1.0 - (0.5 * (notes[first] + notes[second])) ** 2
    for guard in range(len(shot.kink_nearest)):
        # Each graze adds or removes two crossings, so this is continuous and changes sign there.
        sign = 1.0 - 2.0 * (shot.kink_crossings[guard] // 2 % 2)
        tests[n + 1 + guard] = sign * shot.kink_nearest[guard] if shot.watches_kinks else CLEAR
    place = n + 1 + len(shot.kink_nearest)
    for k in range(len(shot.margins)):
        for slot in range(shot.margins.shape[1]):
            tests[place], place = shot.margins[k, slot], place + 1


@either_way
def _read_multipliers(problem: Shooting) -> None:
    n, monodromy = problem.shot.flow.size, problem.system.monodromy
    if n == 1 or not np.isfinite(monodromy.sum()):
        for i in range(n):
            problem.notes[i], problem.notes[n + i] = monodromy[0, 0] + monodromy[1, 1] if n == 1 else np.inf, 0.0
        return
    values = np.linalg.eigvals(monodromy.astype(np.complex128))
    for i in range(n + 1):
        _rank(problem, values[i].real, values[i].imag, i)


@either_way
def _take_stock(problem: Shooting, u: Floats) -> None:
    _read_multipliers(problem)
    _fill_tests(problem)
    problem.notes[-1] = _period(problem, u)
    # The tests were measured before the last correction, and get the benefit of that doubt.
    for k in range(len(problem.tests) - problem.shot.margins.size, len(problem.tests)):
        problem.tests[k] += problem.staleness
    for k in range(problem.shot.flow.size):
        problem.tests[k] += problem.staleness * len(problem.shot.margins)
    if problem.condition >= 0:
        problem.tests[problem.condition] = CLEAR


@kernel
def _remoteness(problem: Shooting, u: Floats) -> float:
    """The size of the orbit's nodes, in units of FAR."""
    n, total = problem.shot.flow.size, 0.0
    for k in range(len(problem.shot.margins)):
        for i in range(n):
            total += (u[k * (n + 1) + i] / problem.shot.scales[i]) ** 2
    return np.sqrt(total) / FAR


@either_way
def _condition_value(problem: Shooting, u: Floats) -> float:
    _read_multipliers(problem)
    if problem.condition >= 0:
        _fill_tests(problem)
        return problem.tests[problem.condition]
    n, notes = problem.shot.flow.size, problem.notes
    if problem.condition == ESCAPE:
        return np.log(_remoteness(problem, u))
    if problem.condition == TORUS:
        i, j = _critical(problem)
        return (complex(notes[i], notes[n + i]) * complex(notes[j], notes[n + j])).real - 1.0
    product = 1.0 + 0.0j
    for i in range(n):
        mu = complex(notes[i], notes[n + i])
        product *= (mu - (1.0 if problem.condition == FOLD else -1.0)) * (1.0 / max(1.0, 0.5 * abs(mu)))
    return product.real


@either_way
def _difference_condition(problem: Shooting, u: Floats) -> bool:
    """Linearize a condition that involves second derivatives, by differences of the exact first ones."""
    system, width, n = problem.system, len(problem.system.row), problem.shot.flow.size
    value, firmness, problem.firmness = _condition_value(problem, u), problem.firmness, 1.0
    code = problem.shot.flow.code
    has_phase = problem.condition == FOLD and (code.counted_angle >= 0 or (code.forced and code.reset_count > 0))
    # A nearly free phase needs central differences, as does a map's long orbit, whose sweeps cost little.
    sides = 1 + (has_phase or code.discrete)
    moves, lengths, slopes, weights = np.empty((width, len(u))), np.zeros(width), np.zeros(width), np.empty(len(u))
    shifted = np.empty(len(u))
    _fill_weights(problem, u, weights)
    for seed in range(width):
        for j in range(width):
            system.seeds[j] = 1.0 if j == seed else 0.0
        expand(system, system.seeds, moves[seed])
        for i in range(len(u)):
            lengths[seed] += weights[i] * moves[seed, i] ** 2
    for seed in range(width):
        if lengths[seed] > 1e-28 and (seed != n or problem.shot.flow.code.forced or problem.condition >= 0):
            for side in range(sides):
                h = (1 - 2 * side) * DIFFERENCE / np.sqrt(lengths[seed])
                for i in range(len(u)):
                    shifted[i] = u[i] + h * moves[seed, i]
                if not _sweep(problem, shifted):
                    return False
                slopes[seed] += (_condition_value(problem, shifted) - value) / (h * sides)
    problem.shot.learns_steps = True
    _sweep(problem, u)
    slopes[-1] += value
    problem.firmness = _loosen_phase(problem, slopes, lengths) if has_phase else firmness
    for seed in range(width):
        system.equations[-2, seed] = slopes[seed]
    return True


@kernel
def _loosen_phase(problem: Shooting, slopes: Floats, lengths: Floats) -> float:
    """How firmly a fold's condition fixes the orbit's phase. If hardly at all, the condition becomes to keep it."""
    n, monodromy = problem.shot.flow.size, problem.system.monodromy
    firmness, phase = 0.0, 0
    for seed in range(n + 1):
        firmness = max(firmness, abs(slopes[seed]) / np.sqrt(lengths[seed]))
        if abs(monodromy[seed, seed]) > abs(monodromy[phase, phase]):
            phase = seed
    problem.holds_phase |= firmness < FREE_PHASE
    problem.phase_error = slopes[-1] ** 2 / (2.0 * max(firmness, FREE_PHASE) * problem.shot.legs.laps.sum())
    if problem.holds_phase:
        for seed in range(len(slopes)):
            slopes[seed] = 1.0 if seed == phase else 0.0
    return min(max(firmness / LOOSE_PHASE, LEAST_FIRMNESS), 1.0)


@kernel
def _largest_change(problem: Shooting, change: Floats) -> float:
    """A bound on what a correction does to the margins, from its moves and from the residual that it removes."""
    shot, n, largest = problem.shot, problem.shot.flow.size, 0.0
    for i in range(n + 1):
        weight = 1.0 / (shot.scales[i] if i < n else shot.time_scale)
        for k in range(len(shot.margins)):
            largest = max(largest, weight * abs(change[k * (n + 1) + i]))
            if i < n:
                mismatch = shot.jacobians[k - 1, i, -1] - shot.legs.nodes[k, i]
                largest = max(largest, weight * abs(mismatch))
            elif shot.legs.guards[k] >= 0:
                sweep = abs(shot.jacobians[k, n, n + 1 + PARAMETERS]) * shot.time_scale
                size = max(shot.guard_scales[shot.legs.guards[k]], sweep)
                largest = max(largest, abs(shot.jacobians[k, n, -1]) / size)
    if problem.condition >= 0:
        leg, slot = _margin_of(problem)
        largest = max(largest, abs(shot.margins[leg, slot]) if leg >= 0 else 0.0)
    return STALENESS * largest


@kernel
def _pace(problem: Shooting, here: Point, there: Point) -> float:
    shot, n = problem.shot, problem.shot.flow.size
    used, neutral = 0.0, False
    for k in range(n):
        used = max(used, abs(there.tests[k] - here.tests[k]) / LARGEST_CHANGE)
        neutral |= abs(here.tests[k]) < NEARLY_NEUTRAL and FOLD < problem.condition < 0
    for i in range(n + shot.flow.code.forced if neutral else 0):
        slide = abs(there.u[i] - here.u[i]) / (shot.scales[i] if i < n else shot.time_scale)
        is_phase = i == n or shot.flow.constants[1 + i] > 0.0
        used = max(used, slide * shot.legs.laps.sum() / LARGEST_SLIDE if is_phase else 0.0)
    return used


@kernel
def _keep(problem: Shooting, point: Point, event: int) -> None:
    row, size = problem.path.points[problem.visited], len(point.u)
    for i in range(size):
        row[i], row[size + i] = point.u[i], point.tangent[i]
    for i in range(len(point.notes)):
        row[2 * size + i] = point.notes[i]
    problem.path.events[problem.visited] = event
    problem.visited += 1


@kernel
def _has_returned(problem: Shooting, point: Point) -> bool:
    """Whether this is the first orbit again, if perhaps begun at another of its points."""
    first, size, n = problem.path.points[0], len(point.u), problem.shot.flow.size
    for axis in range(PARAMETERS):
        if abs(point.u[axis - PARAMETERS] - first[size + axis - PARAMETERS]) > RETURNED * problem.ranges[axis]:
            return False
    for k in range(len(problem.shot.legs.laps)):
        same = True
        for i in range(n + (not problem.shot.flow.code.forced)):
            offset, period = point.u[k * (n + 1) + i] - first[i], problem.shot.flow.constants[1 + i] * (i < n)
            offset -= period * np.rint(offset / period) if period > 0.0 else 0.0
            same &= abs(offset) <= 100.0 * RETURNED * (problem.shot.scales[i] if i < n else problem.shot.time_scale)
        if same:
            return True
    return False


@kernel
def _reason_to_stop(problem: Shooting, point: Point, event: int) -> int:
    """The test function or other reason that ends the curve at this point, or STEP."""
    shot, n = problem.shot, problem.shot.flow.size
    is_resonance = problem.condition == TORUS and event == n - 1
    if event > n + len(shot.guard_scales) or (0 <= event <= n and problem.stops_unstable) or is_resonance:
        return event
    if event == RETURN:
        return CLOSED
    if problem.condition != ESCAPE and _remoteness(problem, point.u) > 1.0 + RETURNED:
        return UNBOUNDED
    if shot.flow.code.autonomous:
        growth = point.notes[-1] / problem.path.points[0, -1]
        speed = abs(point.tangent[-2]) / problem.ranges[0] + abs(point.tangent[-1]) / problem.ranges[1]
        if growth > LONG or (growth > 1.2 and speed < STILL):
            return LONG_PERIOD
    return FULL if problem.visited + 2 >= len(problem.path.events) else STEP


@scalar_entry
def run(workspace: Shooting, guess: Floats, row: Floats, signs: Floats, control: Control, report: Integers) -> int:
    """Correct a guess across `row`, then follow its curve along each of `signs` times the tangent.

    The first point of the path is the corrected one, and its tests are left in `tests`. Row k of `report` gets the
    ending of run k, the reason if `visit` gave one, and the length of the path so far.
    """
    problem = borrow(workspace)
    read_constants(problem.shot.flow)
    start, failure = correct(problem, guess, row, control.tolerance)
    if failure != Ending.NONE:
        return failure.value
    _keep(problem, start, STEP)
    firmness = problem.firmness
    for k in range(len(signs)):
        problem.firmness, problem.holds_phase, problem.way = firmness, False, signs[k]
        ending = follow(problem, Point(start.u, signs[k] * start.tangent, start.tests, start.notes), control)
        if ending == Ending.UNDEFINED and problem.shot.outcome not in (Outcome.FINE.value, Outcome.UNDEFINED.value):
            ending = Ending.STALLED  # It was the integration that failed, and not the model.
        report[k, 0], report[k, 1], report[k, 2] = ending.value, problem.reason, problem.visited
    for i in range(len(start.tests)):
        problem.tests[i] = start.tests[i]
    return Ending.NONE.value
