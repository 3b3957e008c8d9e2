"""A branch of equilibria in one parameter, with its folds, branch points and Hopf points."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from continuation.engine import STEP, Point
from continuation.equilibria.field import Field
from continuation.equilibria.normal_forms import branch_point_near, hopf_details
from continuation.equilibria.problem import CRITICAL, NOISE, REAL, SteadyProblem, eigenvalues
from continuation.equilibria.search import Gauge
from continuation.family import Landmark, Task
from systems.jit import Floats

# The test functions. The real parts of the eigenvalues follow, largest first. Those alone would miss a fold within a
# step of a Hopf point, and a pitchfork met along its side branch.
TURN = 0  # the parameter's part of the tangent
DETERMINANT = 1  # its sign, times the least modulus of an eigenvalue
RANKED = 2

# A wide range makes the variables' sizes large, while the action is mostly near zero. So a step may change no unknown
# by more than this share of its value, down to this share of its size.
RELATIVE_CHANGE = 0.8
RESOLUTION = 4e-3


class EquilibriumProblem(SteadyProblem):
    """A point's notes are its eigenvalues in their `unit`, by falling real part, and then that unit."""

    def __init__(self, task: Task, variables: tuple[str, ...], field: Field, gauge: Gauge) -> None:
        super().__init__(task, "equilibrium", variables, field, gauge)
        self.span = float(task.upper[0] - task.lower[0])
        self._resolution = np.where(gauge.periods > 0, math.inf, RESOLUTION * gauge.frame.scale)

    def linearize(self, u: Floats) -> bool:
        self.residual, self.matrix = self.field(u)
        return math.isfinite(self.residual.sum() + self.matrix.sum())

    def spectrum(self, u: Floats) -> NDArray[np.complex128]:
        matrix = self.field(u)[1][:, :-1]
        return eigenvalues(matrix if math.isfinite(matrix.sum()) else self.matrix[:, :-1])

    def observe(self, u: Floats, tangent: Floats) -> tuple[Floats, Any]:
        spectrum = self.spectrum(u)
        unit = self.unit(spectrum)
        spectrum = np.sort(spectrum)[::-1] / unit
        growth = spectrum.real
        determinant = np.abs(spectrum).min() * self.parity(growth)
        tests = np.concatenate([(tangent[-1] / self.span, determinant), growth, self.clearances(u)])
        return tests, (spectrum, unit)

    def parity(self, growth: Floats) -> float:
        """The sign of the Jacobian's determinant, or its opposite all along the branch."""
        return -1.0 if np.count_nonzero(growth > 0) % 2 else 1.0

    def pace(self, here: Point, there: Point) -> float:
        allowed = RELATIVE_CHANGE * np.maximum(np.abs(here.u), np.abs(there.u)) + self._resolution
        return float((np.abs(there.u - here.u) / allowed).max())

    def reverse(self, start: Point) -> Point:
        tests = start.tests.copy()
        tests[TURN] *= -1
        return start._replace(tangent=-start.tangent, tests=tests)

    def describe(self, point: Point) -> dict[str, Any]:
        leading = point.notes[0][0]
        return {**super().describe(point), "stable": leading.real < -NOISE * abs(leading)}

    def examine(self, point: Point, event: int) -> None:
        super().examine(point, event)
        if event == STEP and point.u[-1] in (self.task.lower[0], self.task.upper[0]):
            # A range often ends exactly on a bifurcation, where a test function reaches zero without passing it.
            tests, before = point.tests[: RANKED + len(point.notes[0])], self.records[-2].tests
            for index in np.flatnonzero(np.abs(tests) <= NOISE):
                if abs(before[index]) > 1e3 * NOISE and index >= RANKED and self._is_simple_zero(point, index):
                    self.drop()
                    self.keep(point)
                    self.judge(point, int(index))
                    if self.records[-1].u[-1] != point.u[-1]:
                        self.keep(point)

    def judge(self, point: Point, event: int) -> None:
        spectrum, unit = point.notes
        critical = spectrum[event - RANKED] if event >= RANKED else spectrum[np.abs(spectrum).argmin()]
        if event >= RANKED and abs(critical.imag) > REAL:
            self._hopf(point, spectrum[np.abs(spectrum.real) < CRITICAL], abs(critical.imag) * unit)
        elif (crossing := self.branch_point(point)) is not None:
            # The tangent at a branch point is noise, so it takes the last one's.
            exact = point._replace(u=crossing, tangent=self.records[-2].tangent)
            self._name("branch-point", exact, np.count_nonzero(np.abs(spectrum) < REAL))
        elif abs(point.tests[TURN]) < math.sqrt(CRITICAL) and event <= DETERMINANT and abs(critical) < REAL:
            self._name("fold", point, 1)
        else:
            self.drop()

    def branch_point(self, point: Point) -> Floats | None:
        crossing = branch_point_near(self.field, point.u, self.gauge.sizes(point.u))
        if crossing is not None:
            crossing[-1] = min(max(crossing[-1], self.task.lower[0]), self.task.upper[0])
        return crossing

    def criticality(self, point: Point, frequency: float, multiplicity: int) -> dict[str, Any]:
        return hopf_details(self.field, point.u, self.gauge.sizes(point.u), frequency, multiplicity)

    def _is_simple_zero(self, point: Point, index: int) -> bool:
        """False where a whole equation vanishes with the parameter, as with a rate that starts from zero."""
        return bool(abs(point.notes[0][index - RANKED].imag) > REAL) or self.branch_point(point) is not None

    def _hopf(self, point: Point, critical: NDArray[np.complex128], frequency: float) -> None:
        multiplicity = np.count_nonzero(critical.imag > REAL)
        if not multiplicity:
            self.drop()
        elif landmark := self._name("hopf", point, multiplicity):
            landmark.period = 2 * math.pi / frequency
            landmark.details.update(self.criticality(point, frequency, multiplicity))

    def _name(self, kind: str, point: Point, multiplicity: int) -> Landmark | None:
        self.drop()
        if self.is_repeat(kind, point.u):
            return None
        self.keep(point)
        # A stable stretch includes its ends.
        self.rows[-1]["stable"] = point.tests[RANKED] < CRITICAL
        return self.note(kind, **({"multiplicity": int(multiplicity)} if multiplicity > 1 else {}))
