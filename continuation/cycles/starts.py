"""The directions in which branches of cycles leave Hopf points and singular cycles."""

import math

import numpy as np

from continuation.cycles.field import Field, Profile
from continuation.cycles.periodic import Periodic
from systems.jit import Floats

HOPF_INTERVALS = 7
NONLINEAR = 0.3  # An oscillation has its natural size where the field departs from its linear part by this share.
TRIAL_SIZES = 2.0 ** np.arange(-40, 41)


def hopf_wave(field: Field, state: Floats, parameters: Floats, period: float | None) -> Profile | None:
    """The linear oscillation about an equilibrium, at the size at which it would stop being linear."""
    _, jacobians, finite = field.sample(state[None], parameters)
    if not finite:
        return None
    jacobian = jacobians[0, :, : len(state)]
    values, vectors = np.linalg.eig(jacobian)
    misses = np.abs(values - 2j * math.pi / period) if period else np.abs(values.real)
    k = int(np.where(values.imag > 0, misses, math.inf).argmin())
    if (frequency := values[k].imag) <= 0:
        return None
    vector = vectors[:, k] * _natural_size(field, state, parameters, jacobian, vectors[:, k], frequency)
    durations = np.full(HOPF_INTERVALS, 2 * math.pi / frequency / HOPF_INTERVALS)
    return Profile.of(lambda t: np.outer(np.exp(1j * frequency * t), vector).real, durations)


def _natural_size(
    field: Field, state: Floats, parameters: Floats, jacobian: Floats, vector: np.ndarray, frequency: float
) -> float:
    moving = np.abs(vector) > 1e-9 * np.abs(vector).max()
    shape = np.outer(np.exp(2j * math.pi * np.arange(5) / 5), vector).real
    offsets = (TRIAL_SIZES[:, None, None] * shape).reshape(-1, len(state))
    with np.errstate(all="ignore"):
        # The Jacobian's change is free of the rounding that a difference of rates has at the small sizes.
        jacobians = np.vstack([field.sample(state + part, parameters)[1] for part in np.split(offsets, 9)])
        changes = (jacobians[:, moving, : len(state)] - jacobian[moving]) @ vector / np.abs(vector[moving])
        departures = np.abs(changes).reshape(len(TRIAL_SIZES), -1).max(axis=1) / frequency
    beyond = np.flatnonzero(~(departures < 3 * NONLINEAR))
    return float(TRIAL_SIZES[beyond[0]]) if len(beyond) else max(float(np.abs(state).max()), 1.0)


def second_null_vector(problem: Periodic, u: Floats, tangent: Floats) -> Floats | None:
    """At a branch point, the unit null vector that is normal to the tangent: one step of inverse iteration."""
    if not problem.linearize(u):
        return None
    # A push of any shape is answered by the null vector, at a size that dwarfs all else.
    problem.links[:, :-1, -1] = np.random.default_rng(0).normal(size=problem.links[:, :-1, -1].shape)
    vector = problem.solve(problem.weights(u) * tangent, 0.0)[0]
    length = problem.length(vector)
    return vector / length if 0 < length < math.inf else None
