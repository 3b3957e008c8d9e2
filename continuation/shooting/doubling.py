"""How a doubled orbit is born at a flip."""

import math

import numpy as np
from numpy.polynomial import polynomial

from continuation.shooting.cycles import Cycle
from continuation.shooting.geometry import Geometer
from continuation.shooting.shooter import hold

AMPLITUDE = 4e-3  # of the doubled orbits that show a flip's criticality, for an orbit of length 1


def criticality(shooter: Geometer, flip: Cycle, shares: tuple[float, ...] = (0.6, 1.0, 1.4)) -> float:
    """How a doubled orbit's branch bends away from a flip curve, to its left or right. NaN if there is none.

    At amplitude a the branch lies k a^2 + O(a^4) from the curve, and each further amplitude removes one more term.
    """
    if (direction := shooter.splitting(flip)) is None:
        return math.nan
    along = shooter.heading(flip)
    normal, twice = np.array([-along[1], along[0]]) / np.hypot(*along), shooter.repeated(flip)
    axis, bends = int(np.abs(normal).argmax()), []
    for amplitude in AMPLITUDE / flip.name.length * np.array(shares):
        if (found := shooter.step(twice, direction, amplitude, hold(1 - axis))) is None:
            return math.nan
        bends.append((found.cycle.parameters - flip.parameters) / shooter.ranges @ normal / amplitude**2)
    return float(polynomial.polyfit(np.square(shares), bends, len(shares) - 1)[0])
