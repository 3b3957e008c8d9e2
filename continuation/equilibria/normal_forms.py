"""What the higher derivatives of a field say at a singular point: Hopf criticality, and where branches cross."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from continuation.equilibria.field import Field
from systems.jit import Floats

CANCELLED = 1e-11  # A sum this much smaller than its terms, or than the linear ones, is rounding.
NEARLY_SINGULAR = 1e-3
SINGULAR = 1e-8
POLISHING_STEPS = 8


def lyapunov(field: Field, u: Floats, sizes: Floats, frequency: float) -> tuple[float, float]:
    """The first Lyapunov coefficient at a Hopf point: with an eigenvector of unit length, and the same in `sizes`.

    This is Kuznetsov's l₁. NaN if the point is also a fold or 1:2 resonant.
    """
    n = field.size
    scale = sizes[:n]
    matrix = _finite(field(u)[1][:, :n] * scale / scale[:, None])
    left, _, right = np.linalg.svd(matrix - 1j * frequency * np.eye(n))
    q, p = right[-1].conj(), left[:, -1].conj()

    def direction(v: Floats) -> Floats:
        return np.concatenate([v * scale, np.zeros(len(u) - n)])

    a, b = direction(q.real), direction(q.imag)
    bend: NDArray[Any] = (field.bend(u, a) + 1j * field.bend(u, b))[:, :n] * scale / scale[:, None]  # B(q, .)
    plus, minus = field.cubic(u, a + b), field.cubic(u, a - b)
    cubic = ((4 * field.cubic(u, a) + plus + minus) + 1j * (4 * field.cubic(u, b) + plus - minus)) / (6 * scale)
    try:
        mean = np.linalg.solve(matrix, (bend @ q.conj()).real)
        second = np.linalg.solve(2j * frequency * np.eye(n) - matrix, bend @ q)
    except np.linalg.LinAlgError:
        return math.nan, math.nan
    terms = np.array([cubic, -2 * bend @ mean, bend.conj() @ second]) * p / (p @ q)
    total = float(terms.sum().real)
    scaled = 0.0 if abs(total) <= CANCELLED * (np.abs(terms).sum() + frequency) else total / (2 * frequency)
    return scaled / float(np.sum(np.abs(q * scale) ** 2)), scaled


def hopf_details(field: Field, u: Floats, sizes: Floats, frequency: float, multiplicity: int) -> dict[str, Any]:
    """One coefficient does not decide the criticality of a multiple Hopf point."""
    value = lyapunov(field, u, sizes, frequency)[0] if multiplicity == 1 else math.nan
    criticality = "subcritical" if value > 0 else "supercritical" if value < 0 else None
    return {"criticality": criticality, "lyapunov": float(value) if math.isfinite(value) else None}


def _finite(matrix: Floats) -> Floats:
    """Derivatives can be infinite on the edge of a model's domain, and LAPACK prints and raises if it meets one."""
    return np.where(np.isfinite(matrix), matrix, 0.0)


def _row_sizes(field: Field, u: Floats, sizes: Floats) -> Floats:
    """How much each equation varies. Its first derivatives alone may all vanish at a branch point."""
    probe = sizes * np.cos(np.arange(len(u)))
    rows = (np.abs(field(u)[1]) + np.abs(_finite(field.bend(u, probe)))) @ sizes
    return np.where(rows > 0, rows, 1.0)


def null_space(field: Field, u: Floats, sizes: Floats) -> Floats:
    """Rows that span the directions in which branches can leave a point, orthonormal in `sizes`."""
    _, values, right = np.linalg.svd(_finite(field(u)[1] * sizes / _row_sizes(field, u, sizes)[:, None]))
    rank = int((values > max(100 * values[-1], SINGULAR)).sum())
    return right[rank:] * sizes


def branch_point_near(field: Field, u: Floats, sizes: Floats) -> Floats | None:
    """The point near `u` at which branches cross, if there is one.

    Continuation is singular there, but Moore's system is regular: f + μψ = 0, ψᵀ Df = 0 and |ψ| = 1, where μ = 0.
    """
    n, rows = field.size, _row_sizes(field, u, sizes)
    left, values, _ = np.linalg.svd(_finite(field(u)[1] * sizes / rows[:, None]))
    if values[-1] > NEARLY_SINGULAR:
        return None
    psi, mu, point = left[:, -1], 0.0, u
    for _ in range(POLISHING_STEPS):
        f, jacobian = field(point)
        f, jacobian = f / rows, jacobian * sizes / rows[:, None]
        residual = np.concatenate([f + mu * psi, psi @ jacobian, [(psi @ psi - 1) / 2]])
        if not np.isfinite(residual).all() or np.abs((point - u) / sizes).max() > 3 * NEARLY_SINGULAR:
            break
        hessian = np.array([(psi / rows) @ field.bend(point, way) * sizes for way in np.diag(sizes)])
        matrix = np.block(
            [
                [jacobian, mu * np.eye(n), psi[:, None]],
                [hessian, jacobian.T, np.zeros((n + 1, 1))],
                [np.zeros(n + 1), psi, 0.0],
            ]
        )
        if not np.isfinite(matrix).all():
            break
        step = np.linalg.lstsq(matrix, -residual, rcond=1e-9)[0]
        point, psi, mu = point + step[: n + 1] * sizes, psi + step[n + 1 : -1], mu + step[-1]
        if np.abs(step).max() < 1e-9 and np.abs(residual).max() < 1e-11 and abs(mu) < 1e-13:
            return point
    # Where more than two branches cross, or two touch, Moore's system is singular too.
    return u if values[-1] < SINGULAR else None
