"""The solution of a small dense system with one bordering row, which goes on where the system is singular."""

import math

import numpy as np

from systems.jit import Floats, entry, kernel

NO_PIVOT = 2e-15  # in a matrix whose rows have largest entry 1
CONSISTENT = 1e-11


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
def eliminate(table: Floats, sizes: Floats, solutions: Floats) -> float:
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
def border(table: Floats, row: Floats, offset: float) -> None:
    """Fill the table's last row."""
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
    border(table, row, offset)
    eliminate(table, sizes, solutions)
    return solutions
