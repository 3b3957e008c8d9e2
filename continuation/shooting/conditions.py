"""What is measured on a shot orbit: its multipliers, its test functions, and the condition that defines a curve."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from continuation.shooting.algebra import condense, expand
from continuation.shooting.legs import CLEAR, PARAMETERS, differentiate_margin, has_exact_gradient, shoot
from systems.flow.driver import forget, read_constants
from systems.flow.state import Outcome
from systems.jit import Floats, either_way, kernel

if TYPE_CHECKING:
    from continuation.shooting.problem import Shooting

# The conditions. From 0 up, the test function of that index vanishes.
HOLD_FIRST, HOLD_SECOND, FOLD, FLIP, TORUS = -1, -2, -3, -4, -5
ESCAPE = -6  # The orbit is FAR away: in a piecewise-linear map that is how a multiplier reaches 1.

DIFFERENCE = 1e-6  # the step for second derivatives, which steer Newton's method but do not affect its limit
FAR = 1e9  # times the state's scale
# Towards the tip of an Arnold tongue every phase of the orbit becomes periodic to within rounding. There the phase
# counts for less and less, and is held in the end: the parameters stay well determined.
LOOSE_PHASE = 0.3
LEAST_FIRMNESS = 3e-3
HELD_PHASE_ERROR = 5e-9
FREE_PHASE = 1e-3  # The tongue is then about 1e-8 wide, and the phase's error matters only in second order.


@kernel
def margin_of(problem: Shooting) -> tuple[int, int]:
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
def fill_weights(problem: Shooting, u: Floats, weights: Floats) -> None:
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
def sweep(problem: Shooting, u: Floats) -> bool:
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
    leg, slot = margin_of(problem)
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
def take_stock(problem: Shooting, u: Floats) -> None:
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
def remoteness(problem: Shooting, u: Floats) -> float:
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
        return np.log(remoteness(problem, u))
    if problem.condition == TORUS:
        i, j = _critical(problem)
        return (complex(notes[i], notes[n + i]) * complex(notes[j], notes[n + j])).real - 1.0
    product = 1.0 + 0.0j
    for i in range(n):
        mu = complex(notes[i], notes[n + i])
        product *= (mu - (1.0 if problem.condition == FOLD else -1.0)) * (1.0 / max(1.0, 0.5 * abs(mu)))
    return product.real


@either_way
def difference_condition(problem: Shooting, u: Floats) -> bool:
    """Linearize a condition that involves second derivatives, by differences of the exact first ones."""
    system, width, n = problem.system, len(problem.system.row), problem.shot.flow.size
    value, firmness, problem.firmness = _condition_value(problem, u), problem.firmness, 1.0
    code = problem.shot.flow.code
    has_phase = problem.condition == FOLD and (code.counted_angle >= 0 or (code.forced and code.reset_count > 0))
    # A nearly free phase needs central differences, as does a map's long orbit, whose sweeps cost little.
    sides = 1 + (has_phase or code.discrete)
    moves, lengths, slopes, weights = np.empty((width, len(u))), np.zeros(width), np.zeros(width), np.empty(len(u))
    shifted = np.empty(len(u))
    fill_weights(problem, u, weights)
    for seed in range(width):
        for j in range(width):
            system.seeds[j] = 1.0 if j == seed else 0.0
        expand(system, system.seeds, moves[seed])
        for i in range(len(u)):
            lengths[seed] += weights[i] * moves[seed, i] ** 2
    for seed in range(width):
        if lengths[seed] > 1e-28 and (seed != n or not code.discrete):
            for side in range(sides):
                h = (1 - 2 * side) * DIFFERENCE / np.sqrt(lengths[seed])
                for i in range(len(u)):
                    shifted[i] = u[i] + h * moves[seed, i]
                if not sweep(problem, shifted):
                    return False
                slopes[seed] += (_condition_value(problem, shifted) - value) / (h * sides)
    problem.shot.learns_steps = True
    sweep(problem, u)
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
