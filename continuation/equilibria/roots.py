"""The kernels that move a rough start to a root of a model's field."""

import math
from typing import NamedTuple

import numpy as np

from continuation.equilibria.bordered import border, eliminate
from systems.jit import Floats, Integers, entry, kernel
from systems.native import Function, evaluate

SEARCH_ITERATIONS = 40
RELAXATION_ITERATIONS = 60  # more, over which the time step grows by a factor of 1e13
RELAXATION_DECAY = 0.6
CONVERGED = 1e-10
ZERO = 1e-14
SINGULAR_PIVOT = 1e-12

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
        border(work.table, work.row, 0.0)
        pivot = eliminate(work.table, work.sizes, work.solutions)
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
