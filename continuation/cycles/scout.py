"""A quick look beyond the range, for a branch of cycles that leaves it, folds, and comes back.

The part that comes back is often unstable, so that no simulation finds it, and its Hopf point may be out of range too.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from continuation.cycles import endings
from continuation.cycles.field import Field
from continuation.cycles.orbits import Cycle
from continuation.cycles.periodic import Periodic
from continuation.engine import Point
from continuation.family import Task
from systems.jit import Floats

STEPS = 40
LARGEST_STEP = 0.3
REACH = 0.9  # It goes as far as the range is wide, or as this share of the parameter's value if that is further.


class Scout(Periodic):
    """A branch with no multipliers and no special points."""

    def conditions(self, u: Floats) -> tuple[Floats, Floats | None, Floats]:
        return self.close_ends(u), None, np.zeros(0)

    def observe(self, u: Floats, tangent: Floats) -> tuple[Floats, Any]:
        return np.zeros(0), None

    def describe(self, point: Point) -> dict[str, Any]:
        return {}

    def pace(self, here: Point, there: Point) -> float:
        shrinking = 0.0 if self.turns.any() else endings.loss(self.swing(here.u), self.swing(there.u))
        return max(super().pace(here, there), shrinking)

    def examine(self, point: Point, event: int) -> None:
        if not self.field.forced and (self.sizes < endings.SMALL_CYCLE * self.reach).all():
            self.end("hopf")


def way_back(task: Task, field: Field, last: Cycle) -> Cycle | None:
    """The cycle with which a branch comes back through the bound on which it has ended, if it soon does."""
    bound = last.parameters
    outward = 1.0 if bound[0] - task.lower[0] > task.upper[0] - bound[0] else -1.0
    far = bound + outward * np.maximum(task.spans, REACH * np.abs(bound))
    beyond = replace(task, lower=np.minimum(bound, far), upper=np.maximum(bound, far), at={})
    scout = Scout(beyond, "cycle", field, last, budget=STEPS, largest_step=LARGEST_STEP, first_step=LARGEST_STEP / 4)
    scout.rescale(u := last.unknowns)
    if (start := scout.settle(u, np.append(np.zeros(len(u) - 1), outward))) is None:
        return None
    start.u[-1] = bound[0]
    cycles = scout.trace(start, "range").records
    task.interrupted |= beyond.interrupted
    return cycles[-1] if len(cycles) > 1 and cycles[-1].parameters[0] == bound[0] else None
