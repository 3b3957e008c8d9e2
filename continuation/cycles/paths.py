"""Recognising a solution on a branch or curve that has been followed, whatever its phase and its mesh."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from continuation.cycles.orbits import Solution
from continuation.cycles.problem import SAME, Collocation, holding
from continuation.family import Landmark, Trace
from systems.jit import Floats

ALIKE = 0.02  # in the units of a signature
SAME_JUNCTION = 1e-4
SAME_DIRECTION = 0.95  # as a cosine
LONGEST_CARRY = 0.3  # in the problem's weights


class Path:
    """A trace, with the parameters and the signature of each of its solutions."""

    def __init__(self, problem: Collocation, trace: Trace) -> None:
        self.problem, self.trace = problem, trace
        self.parameters = np.array([solution.parameters for solution in trace.records])
        self.signatures = np.array([problem.fingerprint(solution) for solution in trace.records])

    def crossings(self, parameters: Floats, axis: int = 0) -> np.ndarray:
        """The steps in which one parameter passes its given value."""
        values = self.parameters[:, axis] - parameters[axis]
        return np.flatnonzero((values[:-1] * values[1:] <= 0) & (values[:-1] != values[1:]))

    def looks_stable(self, solution: Solution) -> bool:
        """Whether a stable stretch is so like a rough solution that it must be that solution's."""
        stable = self.trace.branch.points["stable"]
        return any(gap < ALIKE and stable[k] and stable[k + 1] for k, gap, _ in self._gaps(solution, 0))

    def holds(self, solution: Solution) -> bool:
        """Whether this very solution is on the path, whose nearest points are carried to its parameter to see."""
        assert solution.point
        spans, problem = self.problem.spans, self.problem
        axis = int(np.abs(solution.point.tangent[-len(spans) :] / spans).argmax())
        for k, gap, change in self._gaps(solution, axis):
            if gap > change + ALIKE:
                continue
            differs = False
            for near in self.trace.records[k : k + 2]:
                if (carried := self._carried(near, solution.parameters, axis)) is not None:
                    if problem.agree(solution, carried, SAME):
                        return True
                    differs = True
            if not differs and gap < 0.5 * change:
                return True
        return False

    def _carried(self, near: Solution, parameters: Floats, axis: int) -> Solution | None:
        problem, index = self.problem, axis - len(parameters)
        if near.point is None:
            return None
        u, tangent = near.point[:2]
        if not abs(ahead := (parameters[axis] - u[index]) / tangent[index]) < LONGEST_CARRY:
            return None
        problem.rescale(u)
        point = problem.settle(u + ahead * tangent, holding(index)(u))
        return problem.record(point) if point else None

    def _gaps(self, solution: Solution, axis: int) -> Iterator[tuple[int, float, float]]:
        """For each step over a solution's parameter: how unlike the solution it is there, and how far it goes."""
        if not np.array_equal(solution.turns, self.trace.records[0].turns):
            return
        place = np.concatenate([solution.parameters, self.problem.fingerprint(solution)])
        units = np.concatenate([self.problem.spans, self.problem.units(solution)])
        for k in self.crossings(solution.parameters, axis):
            a, b = np.hstack([self.parameters[k : k + 2], self.signatures[k : k + 2]])
            there = a + (b - a) * (place[axis] - a[axis]) / (b[axis] - a[axis])
            yield int(k), float(np.abs((there - place) / units).max()), float(np.abs((b - a) / units).max())


@dataclass
class Junctions:
    """The directions in which branches have left branch points, each with the point, as signature and parameter."""

    taken: list[tuple[Floats, Floats]] = field(default_factory=list)

    def has(self, place: Floats, direction: Floats, units: Floats) -> bool:
        def unit(vector: Floats) -> Floats:
            return vector / units / np.linalg.norm(vector / units)

        return any(
            np.abs((place - other_place) / units).max() < SAME_JUNCTION
            and unit(direction) @ unit(other) > SAME_DIRECTION
            for other_place, other in self.taken
        )


def is_end(landmark: Landmark, kind: str) -> bool:
    """Whether a branch of this kind ends at a special point."""
    for trace in landmark.traces:
        marks = [mark for mark in trace.landmarks if mark.kind != "mark"]
        ends = zip(trace.branch.ends, marks[:1] + marks[-1:], strict=False)
        if trace.branch.kind == kind and any(end == landmark.kind and mark is landmark for end, mark in ends):
            return True
    return False
