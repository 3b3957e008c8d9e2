"""The family of curves along which equilibria bifurcate, seeded from slices and from codimension-two points."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from continuation.engine import Point
from continuation.equilibria.crossing_curves import SINGULAR, BranchPointCurve, SymmetricBranchPointCurve
from continuation.equilibria.curves import BorderCurve, Curve, FoldCurve, HopfCurve
from continuation.equilibria.field import ModelField
from continuation.equilibria.problem import ON_BORDER, REAL, Place, eigenvalues
from continuation.equilibria.search import EDGE, Search
from continuation.family import Landmark, Seed, Task, Trace
from systems.jit import Floats
from systems.system import System

WITH_ZERO = ("fold", "branch-point", "cusp", "bogdanov-takens", "zero-hopf")
WITH_PAIR = ("hopf", "bautin", "zero-hopf", "hopf-hopf")
STEADY = ("equilibrium", "fold", "hopf", "branch-point")  # the kinds of branch whose points are equilibria
ON_AXIS = 1e-6
SAME_FREQUENCY = 1e-4
NEAR = 1e-4  # A curve must pass this near the point that seeds it.
PROBE = 1e-5


class EquilibriumCurves:
    """A seed's solution is its curve, its first point, and how the curve ends behind that point if it does."""

    def __init__(self, system: System, task: Task) -> None:
        self.task, self.field = task, ModelField(system)
        finder = Search(self.field, task)
        self.gauge, task.scales = finder.gauge, finder.scales
        self.traced: list[Curve] = []

    def search(self) -> Iterable[Seed]:
        return ()

    def seeds_at(self, landmark: Landmark) -> Iterator[Seed]:
        place = landmark.solution
        if not isinstance(place, Place) and (place is not None or landmark.on not in STEADY):
            return
        u = np.r_[landmark.vector, self.task.parameters_at(landmark)]
        field = self.field.in_mode(place.problem.field.mode) if place else self.field.at(u)
        kind = landmark.on if landmark.kind == "mark" else landmark.kind
        for curve_type, chart in self._charts(kind, landmark, field, u):
            curve = curve_type(self.task, field.system.model.variables, field, self.gauge, chart)
            start = curve.point_near(u)
            if start is None or curve.gap(start.u, u) > NEAR:
                if landmark.on == "equilibrium" and kind != "branch-point":
                    self.task.warn(f"The {kind} curve through {landmark.place} is singular, and was not followed.")
            elif self._lies_along_an_edge(start):
                continue
            elif curve_type is HopfCurve and kind == "bogdanov-takens":
                yield Seed((curve, _towards_oscillation(curve, start), kind), landmark)
            else:
                yield Seed((curve, start, None), landmark)

    def knows(self, seed: Seed) -> bool:
        curve, start, _ = seed.solution
        for old in self.traced:
            point = old.holds(start.u) if type(old) is type(curve) else None
            if point and (
                curve.kind != "hopf"
                or math.isclose(point.tests[0], start.tests[0], rel_tol=SAME_FREQUENCY, abs_tol=ON_AXIS)
            ):
                return True
        return False

    def follow(self, seed: Seed) -> Trace | None:
        curve, start, behind = seed.solution
        curve.trace(start, behind)
        # A curve has no length if its seed was a coincidence of its slice, as a branch point can be.
        if trace := curve.new_part([old for old in self.traced if old.kind == curve.kind]):
            self.traced.append(curve)
        return trace

    def _lies_along_an_edge(self, start: Point) -> bool:
        """Where a range starts from zero the model tends to be degenerate, and every condition holds at once."""
        span = self.task.spans
        inside = np.minimum(start.u[-2:] - self.task.lower, self.task.upper - start.u[-2:])
        return bool(((inside < EDGE * span) & (np.abs(start.tangent[-2:]) < EDGE * span)).any())

    def _charts(self, kind: str, landmark: Landmark, field: ModelField, u: Floats) -> Iterator[tuple[type[Curve], Any]]:
        """The curves that may pass through a point."""
        n, scale = field.size, self.gauge.frame.scale
        scaled = field(u)[1] * scale / scale[:n, None] / self.gauge.rate
        if not np.isfinite(scaled).all():
            return
        zeros = int((np.linalg.svd(scaled[:, :n], compute_uv=False) < SINGULAR).sum())
        if kind in WITH_ZERO and (zeros > 1 or (kind == "branch-point" and "multiplicity" in landmark.details)):
            yield SymmetricBranchPointCurve, max(zeros, landmark.details.get("multiplicity", 1))
        elif kind in WITH_ZERO:
            left = np.linalg.svd(scaled[:, :n])[0][:, -1]
            if kind != "branch-point" and np.abs(left @ scaled[:, n:]).max() > ON_AXIS:
                yield FoldCurve, None
            else:
                yield from ((BranchPointCurve, (line,)) for line in np.eye(2))
        if kind == "bogdanov-takens":
            yield HopfCurve, 0.0
        if kind in WITH_PAIR:
            spectrum = eigenvalues(scaled[:, :n])
            critical = spectrum[(spectrum.imag > REAL) & (np.abs(spectrum.real) < ON_AXIS * (1 + spectrum.imag))]
            yield from ((HopfCurve, frequency**2) for frequency in critical.imag)
        if kind == "border":
            margins, slopes = field.margins(u)
            yield from (
                (BorderCurve, k) for k in np.flatnonzero(np.abs(margins) < ON_BORDER * np.abs(slopes) @ scale)[:1]
            )


def _towards_oscillation(curve: Curve, start: Point) -> Point:
    """At a Bogdanov-Takens point, face the Hopf points, and not the neutral saddles."""
    assert isinstance(curve, HopfCurve)
    curve.linearize(start.u + PROBE * start.tangent)
    ahead = curve.product
    curve.linearize(start.u - PROBE * start.tangent)
    start.tests[:2] = 0.0
    return start if ahead > curve.product else curve.reverse(start)
