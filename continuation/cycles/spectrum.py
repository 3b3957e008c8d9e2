"""What the logarithms of a cycle's multipliers say about its stability and its bifurcations."""

import numpy as np

from continuation.cycles.floquet import Logarithms
from systems.jit import Floats

NEUTRAL = 1e-6  # A multiplier whose log modulus is smaller than this is not known to be on either side.
CRITICAL = 1e-4  # At a located bifurcation, the multipliers this near the unit circle take part.
COINCIDE = 1e-2
FAR = 40.0  # Beyond this log modulus a multiplier might as well be zero or infinite.
NEAR_CIRCLE = 2.0  # Multipliers within this log modulus of the circle are watched for their movement.


def real_tests(logarithms: Logarithms) -> Floats:
    """Two functions that change sign where a real multiplier passes 1 and -1: its distance from there, at most 1."""
    if not len(logarithms):
        return np.ones(2)
    multipliers = np.exp(np.clip(logarithms.real, -FAR, FAR) + 1j * logarithms.imag)
    gaps = np.array([1 - multipliers, 1 + multipliers]) / np.maximum(np.abs(multipliers), 1.0)
    # The members of a complex pair have the same real part, so they leave the sign alone.
    return np.abs(gaps).min(axis=1) * np.where((gaps.real < 0).sum(axis=1) % 2, -1.0, 1.0)


def without(logarithms: Logarithms, multiplier: float) -> Logarithms:
    """The others, where one multiplier is known to be 1 or -1.

    Two that nearly coincide are each uncertain, but their product is not, so the neighbour is taken from that.
    """
    values = np.exp(np.clip(logarithms.real, -FAR, FAR) + 1j * logarithms.imag)
    order = np.argsort(np.abs(values - multiplier))
    others = logarithms[order[1:]]
    if len(others) and abs(values[order[1]] - multiplier) < COINCIDE:
        others[0] = complex(logarithms[order[:2]].real.sum(), 0.0 if multiplier > 0 else np.pi)
    return others


def unstable_count(logarithms: Logarithms) -> int:
    return int(np.count_nonzero(logarithms.real > NEUTRAL))


def critical(logarithms: Logarithms) -> Logarithms:
    return logarithms[np.abs(logarithms.real) < CRITICAL]


def movement(before: Logarithms, after: Logarithms) -> float:
    """How far the multipliers near the unit circle have moved, in log modulus and in angle."""
    near = (np.abs(before.real) < NEAR_CIRCLE) | (np.abs(after.real) < NEAR_CIRCLE)
    if not near.any():
        return 0.0
    a, b = (np.tanh(logarithms.real[near] / NEAR_CIRCLE) * NEAR_CIRCLE for logarithms in (before, after))
    turned = np.sort(np.abs(before.imag[near])) - np.sort(np.abs(after.imag[near]))
    return float(max(np.abs(a - b).max(), np.abs(turned).max()))
