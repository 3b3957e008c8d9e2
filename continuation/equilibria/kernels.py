"""Compiled helpers for small dense problems: the bordered solve, the search for roots, and distances to a curve."""

import math
from typing import NamedTuple

import numpy as np

from systems.jit import Floats, Integers, entry, kernel
from systems.native import Function, evaluate

NO_PIVOT = 2e-15  # in a matrix whose rows have largest entry 1
CONSISTENT = 1e-11
SEARCH_ITERATIONS = 40
RELAXATION_ITERATIONS = 60  # more, over which the time step grows by a factor of 1e13
RELAXATION_DECAY = 0.6
CONVERGED = 1e-10
LONGEST_STEP = 0.08  # No step of a path moves the last parameter by more than this share of its range.
ZERO = 1e-14
SINGULAR_PIVOT = 1e-12
OUTWARD = 3.0  # A variable's size grows this fast with its distance from its usual value.

# How a root is sought.
NEWTON = 0  # at a fixed parameter
RELAX = 1  # the same, after implicit time steps of growing length, which lead towards a stable root
NEAREST = 2  # with the parameter free, towards the nearest point of any branch

# What came of it.
FAILED = 0
REGULAR = 1
SINGULAR = 2


class Frame(NamedTuple):
    """Each unknown has the size scale + growth |u - center|, so that far from the center steps are relative."""

    center: Floats
    scale: Floats
    growth: Floats


@kernel
def _equilibrate(table: Floats, sizes: Floats) -> None:
    count = len(table)
    for i in range(count):
        largest = 0.0
        for j in range(count):
            table[i, j] *= sizes[j]
            largest = max(largest, abs(table[i, j]))
        if largest == 0.0:
            largest = abs(table[i, count]) + abs(table[i, count + 1])
        if largest > 0.0:
            for j in range(count + 2):
                table[i, j] /= largest


@kernel
def _eliminate(table: Floats, sizes: Floats, solutions: Floats) -> float:
    """Solve a square system whose two right sides follow it in `table`, and return the smallest pivot.

    An unknown that the system leaves free is set to zero, which keeps Newton's method going exactly at a branch point.
    """
    _equilibrate(table, sizes)
    count, rank, smallest = len(table), 0, 1.0
    for column in range(count):
        best = rank
        for i in range(rank + 1, count):
            if abs(table[i, column]) > abs(table[best, column]):
                best = i
        pivot = table[best, column]
        smallest = min(smallest, abs(pivot))
        solutions[0, column] = -1.0  # Until it is solved for, this holds the unknown's row.
        if abs(pivot) <= NO_PIVOT:
            continue
        for j in range(column, count + 2):
            table[rank, j], table[best, j] = table[best, j], table[rank, j]
        source = table[rank, column:]
        for i in range(rank + 1, count):
            if table[i, column] != 0.0:
                factor, target = table[i, column] / pivot, table[i, column:]
                for j in range(len(source)):
                    target[j] -= factor * source[j]
        solutions[0, column] = rank
        rank += 1
    for column in range(count - 1, -1, -1):
        row = int(solutions[0, column])
        for side in range(2):
            total = 0.0
            if row >= 0:
                total = table[row, count + side]
                for j in range(column + 1, count):
                    total -= table[row, j] * solutions[side, j]
                total /= table[row, column]
            solutions[side, column] = total
    for side in range(2):
        consistent = True
        for i in range(rank, count):
            consistent &= abs(table[i, count + side]) <= CONSISTENT
        for j in range(count):
            solutions[side, j] = solutions[side, j] * sizes[j] if consistent else math.nan
    return smallest


@kernel
def _close(table: Floats, row: Floats, offset: float) -> None:
    last = len(table) - 1
    for j in range(last + 1):
        table[last, j] = row[j]
    table[last, last + 1], table[last, last + 2] = -offset, 1.0


@entry
def solve_bordered(matrix: Floats, residual: Floats, row: Floats, offset: float, sizes: Floats) -> Floats:
    """The two solutions that `Problem.solve` asks for, as rows."""
    count = len(row)
    table, solutions = np.zeros((count, count + 2)), np.empty((2, count))
    for i in range(count - 1):
        for j in range(count):
            table[i, j] = matrix[i, j]
        table[i, count] = -residual[i]
    _close(table, row, offset)
    _eliminate(table, sizes, solutions)
    return solutions


class _Work(NamedTuple):
    arguments: Floats
    out: Floats
    table: Floats
    solutions: Floats
    sizes: Floats
    row: Floats
    step: Floats


@kernel
def _linearize(function: Function, work: _Work) -> bool:
    """Fill the table with the derivatives by the state and by the first free parameter, and with the residual."""
    n, out, table = function.size, work.out, work.table
    evaluate(function, work.arguments, out)
    for value in out:
        if not math.isfinite(value):
            return False
    for i in range(n):
        for j in range(n + 3):
            table[i, j] = 0.0
        table[i, n + 1] = -out[i]
    for k in range(len(function.rows)):
        column = function.columns[k]
        if column < n or column == n + 1:
            table[function.rows[k], min(column, n)] = out[n + k]
    return True


@kernel
def _fastest_rate(table: Floats) -> float:
    rate = 0.0
    for i in range(len(table) - 1):
        for j in range(i + 1):
            rate = max(rate, math.sqrt(abs(table[i, j] * table[j, i])))
    return rate


@kernel
def _shortest_step(work: _Work) -> None:
    """Take from the step its part along the branch, whose direction becomes the next bordering row."""
    direction, along, length = work.solutions[1], 0.0, 0.0
    for j in range(len(direction)):
        along += work.step[j] * direction[j] / work.sizes[j] ** 2
        length += (direction[j] / work.sizes[j]) ** 2
    for j in range(len(direction)):
        work.step[j] -= direction[j] * along / length
        work.row[j] = direction[j] / math.sqrt(length) / work.sizes[j] ** 2


@kernel
def _settle(function: Function, slots: Integers, frame: Frame, method: int, u: Floats, work: _Work) -> int:
    count, step = function.size + 1, work.step
    for j in range(count):
        work.row[j] = 1.0 if j == count - 1 else 0.0
    previous, shift, converged = math.inf, 0.0, False
    for iteration in range(SEARCH_ITERATIONS + (RELAXATION_ITERATIONS if method == RELAX else 0)):
        for j in range(count - 1):
            # Rounding in place of an exact zero can make a singular matrix look regular once its rows are scaled.
            if previous <= CONVERGED and abs(u[j]) < ZERO * work.sizes[j]:
                u[j] = 0.0
        for j in range(len(slots)):
            work.arguments[slots[j]] = u[j]
        if not _linearize(function, work):
            if iteration == 0:
                return FAILED
            for j in range(count):
                step[j] *= 0.5
                u[j] -= step[j]
            continue
        if method == RELAX:
            shift = _fastest_rate(work.table) if iteration == 0 else shift * RELAXATION_DECAY
            shift = shift if iteration < RELAXATION_ITERATIONS and previous > CONVERGED else 0.0
        for j in range(count):
            work.sizes[j] = frame.scale[j] + frame.growth[j] * abs(u[j] - frame.center[j])
            work.table[j, j] -= shift
        _close(work.table, work.row, 0.0)
        pivot = _eliminate(work.table, work.sizes, work.solutions)
        for j in range(count):
            step[j] = work.solutions[0, j]
        if method == NEAREST:
            _shortest_step(work)
        else:
            step[count - 1] = 0.0
        size = 0.0
        for j in range(count):
            size += (step[j] / work.sizes[j]) ** 2
        size = math.sqrt(size / count)
        if not math.isfinite(size):
            return FAILED
        for j in range(count):
            step[j] /= max(size, 1.0)
            u[j] += step[j]
        # Steps are small near a pole too, but only at a simple root do they shrink fast.
        if shift == 0.0 and previous <= CONVERGED and size <= 0.1 * previous + 1e-3 * CONVERGED:
            if converged or size == 0.0:
                return REGULAR if pivot > SINGULAR_PIVOT else SINGULAR
            converged = True  # One more step tries the matrix at the root itself.
        previous = size
    return FAILED


@entry
def settle(
    function: Function, arguments: Floats, slots: Integers, frame: Frame, method: int, starts: Floats
) -> Integers:
    """Move each row of `starts` to a root of a model's field, and say how it went. `slots` places it in `arguments`."""
    count = function.size + 1
    out, table = np.empty(function.size + len(function.rows)), np.empty((count, count + 2))
    work = _Work(arguments, out, table, np.empty((2, count)), np.empty(count), np.empty(count), np.empty(count))
    outcomes = np.empty(len(starts), dtype=np.int64)
    for k in range(len(starts)):
        outcomes[k] = _settle(function, slots, frame, method, starts[k], work)
    return outcomes


@kernel
def _apart(a: float, b: float, period: float) -> float:
    return a - b if period == 0.0 else a - b - period * math.floor((a - b) / period + 0.5)


@kernel
def _nearest_in_step(
    u: Floats, path: Floats, tangents: Floats, k: int, weights: Floats, periods: Floats, out: Floats
) -> float:
    """Write the way from `u` to the cubic between points k and k + 1, within the plane normal to their chord.

    Returns the square of its length, or infinity if `u` is not beside the step.
    """
    chord = along = away = first = second = 0.0
    for j in range(len(u)):
        span, gap = path[k + 1, j] - path[k, j], _apart(u[j], path[k, j], periods[j])
        chord += span * span * weights[j]
        along += span * gap * weights[j]
        away += gap * gap * weights[j]
        first += span * tangents[k, j] * weights[j]
        second += span * tangents[k + 1, j] * weights[j]
    if away > 2.0 * chord or not -0.1 * chord <= along <= 1.1 * chord or first * second == 0.0:
        return math.inf
    share, distance = along / chord, 0.0
    for j in range(len(u)):
        span = path[k + 1, j] - path[k, j]
        bulge = (1.0 - share) * (tangents[k, j] * chord / first - span) - share * (
            tangents[k + 1, j] * chord / second - span
        )
        out[j] = share * span + share * (1.0 - share) * bulge - _apart(u[j], path[k, j], periods[j])
        distance += out[j] * out[j] * weights[j]
    return distance


@entry
def nearest_on_path(
    points: Floats, weights: Floats, path: Floats, tangents: Floats, periods: Floats
) -> tuple[Floats, Integers]:
    """For each point, the way to the smooth curve through `path` and the step that it leads to; -1 if there is none."""
    ways, steps, trial = np.zeros(points.shape), np.empty(len(points), dtype=np.int64), np.empty(points.shape[1])
    for i in range(len(points)):
        least, steps[i] = math.inf, -1
        for k in range(len(path) - 1):
            if (points[i, -1] - path[k, -1]) ** 2 * weights[i, -1] > LONGEST_STEP**2:
                continue
            distance = _nearest_in_step(points[i], path, tangents, k, weights[i], periods, trial)
            if distance < least:
                least, steps[i] = distance, k
                for j in range(len(trial)):
                    ways[i, j] = trial[j]
    return ways, steps
