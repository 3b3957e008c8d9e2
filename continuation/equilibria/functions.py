"""Branches of a residual that is a Python function: small with dense algebra, large with sparse or matrix-free."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sparse
from numpy.typing import NDArray
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, lgmres, splu

from continuation.engine import Ending, Point, correct
from continuation.equilibria.branch import DETERMINANT, TURN, EquilibriumProblem
from continuation.equilibria.kernels import Frame
from continuation.equilibria.problem import REAL, eigenvalues
from continuation.equilibria.search import Gauge
from continuation.family import Task
from systems.errors import InputError
from systems.jit import Floats

Function = Callable[[Floats, float], Any]

FIRST_DIFFERENCE, SECOND_DIFFERENCE, THIRD_DIFFERENCE = 4e-6, 3e-4, 2e-3  # central, as shares of the sizes
NOISE = 1e-8
EIGENVALUES = 8  # that are watched in a large problem
KRYLOV_TOLERANCE = 1e-9
KRYLOV_VECTORS = 60
AHEAD = 1e-3


class PythonField:
    """The user's residual and Jacobian, with differences for whatever derivative is not given."""

    def __init__(self, residual: Function, jacobian: Function | None, sizes: Floats) -> None:
        self._residual, self._jacobian, self.sizes, self.size = residual, jacobian, sizes, len(sizes) - 1
        self.is_running = False  # At the start an error is a mistake. Later it marks the edge of the domain.

    def __call__(self, u: Floats) -> tuple[Floats, Floats]:
        matrix = self.given_jacobian(u)
        if matrix is None:
            matrix = np.column_stack([self.slope(u, way) for way in np.eye(self.size, len(u))])
        matrix = matrix.toarray() if sparse.issparse(matrix) else matrix
        return self.values(u), np.column_stack([matrix, self.parameter_slope(u)])

    def values(self, u: Floats) -> Floats:
        values = self._call(self._residual, u)
        if values is None:
            return np.full(self.size, math.nan)
        values = np.array(values).ravel()
        if values.shape != (self.size,) or values.dtype.kind not in "fiuc":
            raise InputError(
                f"The residual must return {self.size} real numbers, one for each unknown, not {values!r:.60}."
            )
        return np.where(values.imag == 0, values.real, math.nan) if values.dtype.kind == "c" else values.astype(float)

    def given_jacobian(self, u: Floats) -> Any:
        matrix = None if self._jacobian is None else self._call(self._jacobian, u)
        if matrix is None:
            return None
        matrix = (
            sparse.csc_array(matrix, dtype=float) if sparse.issparse(matrix) else np.atleast_2d(np.array(matrix, float))
        )
        if matrix.shape != (self.size, self.size):
            raise InputError(
                f"The Jacobian must have the shape {(self.size, self.size)}, not {matrix.shape}. "
                "Give the derivatives by the unknowns only."
            )
        return matrix

    def slope(self, u: Floats, direction: Floats) -> Floats:
        step = self._step(u, direction, FIRST_DIFFERENCE)
        return (self.values(u + step * direction) - self.values(u - step * direction)) / (2 * step)

    def parameter_slope(self, u: Floats) -> Floats:
        return self.slope(u, np.r_[np.zeros(self.size), 1.0])

    def bend(self, u: Floats, direction: Floats) -> Floats:
        step = self._step(u, direction, SECOND_DIFFERENCE)
        return (self(u + step * direction)[1] - self(u - step * direction)[1]) / (2 * step)

    def cubic(self, u: Floats, direction: Floats) -> Floats:
        step = self._step(u, direction, THIRD_DIFFERENCE)
        a, b, c, d = (self.values(u + k * step * direction) for k in (2, 1, -1, -2))
        return (a - 2 * b + 2 * c - d) / (2 * step**3)

    def margins(self, u: Floats) -> tuple[Floats, Floats]:
        return np.zeros(0), np.zeros((0, len(u)))

    def switches_between(self, a: Floats, b: Floats) -> bool:
        return False

    def _step(self, u: Floats, direction: Floats, share: float) -> float:
        return share / (float(np.abs(direction / (self.sizes + np.abs(u))).max()) or 1.0)

    def _call(self, function: Function, u: Floats) -> Any:
        try:
            return function(u[:-1].copy(), float(u[-1]))
        except (ArithmeticError, ValueError):
            if self.is_running:
                return None
            raise


def gauge_of(u: Floats, task: Task, horizon: float) -> Gauge:
    """All unknowns share one scale, as the values of a discretized function do."""
    n, span = len(u) - 1, task.upper - task.lower
    scale = float(np.abs(u[:-1]).max())
    scale = scale if scale > REAL else 1.0
    frame = Frame(np.zeros(n + 1), np.r_[np.full(n, scale), span], np.r_[np.ones(n), 0.0])
    return Gauge(frame, 1.0, np.zeros(n + 1), np.r_[np.full(n, horizon * scale), math.inf])


class DenseProblem(EquilibriumProblem):
    """Stability is that of u' = residual."""

    field: PythonField

    def __init__(self, task: Task, field: PythonField, gauge: Gauge) -> None:
        super().__init__(task, tuple(f"u{k}" for k in range(field.size)), field, gauge)
        self.control = self.control._replace(noise=NOISE)

    def spectrum(self, u: Floats) -> NDArray[np.complex128]:
        return eigenvalues(self.matrix[:, :-1])

    def null_vectors(self, point: Point, count: int) -> Floats:
        """Of the Jacobian by the unknowns, as rows."""
        return np.linalg.svd(self.field(point.u)[1][:, :-1])[2][-count:]

    def pace(self, here: Point, there: Point) -> float:
        # Unknowns without number pass through zero, so only their norm is held to relative steps.
        a, b = (np.array([np.abs(point.u[:-1]).max(), point.u[-1]]) for point in (here, there))
        return self.relative_change(a, b, self.resolution[-2:])

    def describe(self, point: Point) -> dict[str, Any]:
        return {**super().describe(point), "norm": float(np.linalg.norm(point.u[:-1]))}

    def is_defined(self, u: Floats) -> bool:
        return bool(np.isfinite(self.field.values(u)).all())


class SparseProblem(DenseProblem):
    """Only the few eigenvalues around zero and the leading one are watched."""

    leading = 0.0

    def linearize(self, u: Floats) -> bool:
        self.residual, self.column = self.field.values(u), self.field.parameter_slope(u)
        self.jacobian: Any = self.field.given_jacobian(u)
        return self.jacobian is not None and math.isfinite(
            self.residual.sum() + self.column.sum() + self.jacobian.sum()
        )

    def solve(self, row: Floats, offset: float) -> tuple[Floats, Floats]:
        # A full bordering row would fill in the factors. Its largest entry alone picks out the same line of solutions.
        n, largest = self.n, int(np.abs(row * self.gauge.frame.scale / self._shares).argmax())
        unit = sparse.csc_array(([1.0], ([0], [largest])), shape=(1, n + 1))
        matrix = sparse.vstack([sparse.hstack([self.jacobian, sparse.csc_array(self.column[:, None])]), unit], "csc")
        sides = np.zeros((n + 1, 2))
        sides[:n, 0], sides[n, 1] = -self.residual, 1.0
        try:
            particular, free = splu(matrix).solve(sides).T
        except RuntimeError:
            return row * math.nan, row * math.nan
        direction = free / (row @ free)
        return particular - (offset + row @ particular) * direction, direction

    def spectrum(self, u: Floats) -> NDArray[np.complex128]:
        try:
            return self.eigenpairs()[0]
        except (ArpackError, RuntimeError):
            self.task.warn("Some eigenvalues did not converge. Stability, Hopf points and branch points may be wrong.")
            return np.full(EIGENVALUES, complex(self.gauge.rate))

    def eigenpairs(self) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
        shift = 0.6 * max(self.leading, 0.0) + 0.01 * self.gauge.rate
        return eigs(self.jacobian, EIGENVALUES, sigma=shift, v0=np.cos(np.arange(self.n) ** 2), tol=1e-10)

    def null_vectors(self, point: Point, count: int) -> Floats:
        self.linearize(point.u)
        values, vectors = self.eigenpairs()
        chosen = vectors.T[np.argsort(np.abs(values))[:count]]
        return chosen.real + chosen.imag

    def adapt(self, point: Point) -> Point:
        self.leading = point.notes[0][0].real * point.notes[1]
        return point

    def begin(self, start: Point) -> None:
        self.adapt(start)

    def branch_point(self, point: Point) -> Floats | None:
        """A fold turns both the parameter and the determinant. A branch point turns only one of them."""
        if abs(point.tests[TURN]) > AHEAD:
            return point.u if abs(point.tests[DETERMINANT]) < REAL else None
        row = self.weights(point.u) * point.tangent
        sides = [correct(self, point.u + way * point.tangent, row, self.control.tolerance) for way in (AHEAD, -AHEAD)]
        if any(failure != Ending.NONE for _, failure in sides):
            return None
        turns = sides[0][0].tests[:2] * sides[1][0].tests[:2] < 0
        if turns[TURN] == turns[DETERMINANT]:
            return None
        known = self.known_crossing(point)  # It is better located from the branch that goes straight through.
        return point.u if known is None else known

    def criticality(self, point: Point, frequency: float, multiplicity: int) -> dict[str, Any]:
        return {"criticality": None, "lyapunov": None}


class MatrixFreeProblem(SparseProblem):
    """Products with the Jacobian are differences of the residual."""

    def linearize(self, u: Floats) -> bool:
        self.residual, self.at = self.field.values(u), u
        return math.isfinite(self.residual.sum())

    def solve(self, row: Floats, offset: float) -> tuple[Floats, Floats]:
        n, length = self.n, float(np.linalg.norm(row))
        operator = LinearOperator(
            (n + 1, n + 1), lambda v: np.r_[self.field.slope(self.at, v), row @ v / length], dtype=float
        )
        correction, direction = (
            lgmres(operator, side, rtol=KRYLOV_TOLERANCE, inner_m=KRYLOV_VECTORS, maxiter=KRYLOV_VECTORS)[0]
            for side in (-np.r_[self.residual, offset / length], np.r_[np.zeros(n), 1 / length])
        )
        return correction, direction

    def eigenpairs(self) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
        operator = LinearOperator((self.n, self.n), lambda v: self.field.slope(self.at, np.r_[v, 0.0]), dtype=float)
        start = np.cos(np.arange(self.n) ** 2)
        return eigs(operator, EIGENVALUES // 2, which="LR", v0=start, ncv=KRYLOV_VECTORS, tol=KRYLOV_TOLERANCE)
