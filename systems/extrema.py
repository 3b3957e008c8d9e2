"""The highest and lowest value of each variable along a periodic solution, solved for on its dense output."""

import numpy as np
from numpy.polynomial import polynomial

from systems.jit import Floats
from systems.system import System
from systems.trajectory import Pieces, Trajectory

SAMPLES = np.linspace(0, 1, 9)
CANDIDATES = 12  # steps that are searched exactly: those with the highest samples


def _highest(pieces: Pieces, coefficients: Floats) -> tuple[float, float]:
    """The greatest value of one piecewise polynomial, and its time."""
    sampled = polynomial.polyval(SAMPLES, coefficients.T).max(axis=1)
    found = []
    for step in np.sort(np.argsort(-sampled)[:CANDIDATES]):
        slope = polynomial.polyder(coefficients[step])
        roots = polynomial.polyroots(polynomial.polytrim(slope, 1e-14 * np.abs(slope).max()))
        inside = roots.real[(np.abs(roots.imag) < 1e-9) & (roots.real > 0) & (roots.real < 1)]
        shares = np.concatenate([[0.0, 1.0], inside])
        values = polynomial.polyval(shares, coefficients[step])
        best = int(values.argmax())
        found.append((values[best], pieces.starts[step] + shares[best] * pieces.lengths[step]))
    return max(found, key=lambda pair: pair[0])


def extrema(system: System, trajectory: Trajectory) -> tuple[Floats, Floats, Floats]:
    """Each variable's maximum, its minimum, and the time of its maximum, over one period of an orbit."""
    if system.equations.discrete:
        states = trajectory.states[:-1]
        return states.max(axis=0), states.min(axis=0), states.argmax(axis=0).astype(float)
    pieces = trajectory.pieces
    variables = np.moveaxis(pieces.coefficients, -1, 0)
    highest, when = np.array([_highest(pieces, coefficients) for coefficients in variables]).T
    lowest = -np.array([_highest(pieces, -coefficients)[0] for coefficients in variables])
    return highest, lowest, when
