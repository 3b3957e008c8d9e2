"""What the oscillator really does, to set beside the describing function."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

import mediant
from figures.frame import complete

MODELS = {"linear": "matsuoka", "rectified": "matsuoka-rectified"}
FREQUENCIES = (5, 8, 20)  # at which the estimates are checked
SAMPLES = 256  # over one period


def output(path: mediant.Simulation | mediant.Orbit) -> NDArray[np.float64]:
    """y = g(x2) - g(x1)."""
    return np.maximum(path.states["x2"], 0) - np.maximum(path.states["x1"], 0)


def entrained(model: mediant.Model) -> mediant.Orbit | None:
    """The attracting orbit with the input's period, if the model settles on one."""
    try:
        return mediant.orbit(model, max_period=1)
    except mediant.ComputationError:
        return None


def response(model: mediant.Model) -> complex:
    """The output's first harmonic over the input's; NaN without entrainment."""
    if (orbit := entrained(model)) is None:
        return complex(math.nan, math.nan)
    values = model.values
    path = mediant.simulate(model.start_at(orbit.points[0]), orbit.period, samples=SAMPLES + 1)
    # v2 - v1 is the output through a linear filter, and has no kinks to spoil the quadrature.
    filtered = np.fft.rfft((path.states["v2"] - path.states["v1"])[:-1])[1] * 2 / SAMPLES
    return complex(filtered * (1 + 1j * values["T"] * values["omega"]) / values["A"])


def peak(model: mediant.Model) -> float:
    """The greatest x of either cell on the entrained orbit. If positive, it is a cell's greatest output."""
    orbit = mediant.orbit(model, max_period=1)
    return max(orbit.max["x1"], orbit.max["x2"])


def vanishing_amplitude(model: mediant.Model, lower: float, upper: float) -> float:
    """The amplitude between these two at which the output dies out; infinite if it does not."""
    if peak(model.set(A=upper)) > 0:
        return math.inf
    return brentq(lambda A: peak(model.set(A=A)), lower, upper, xtol=1e-10)


def torus_point(model: mediant.Model, entraining: float) -> Any:
    """The torus bifurcation met as A falls from an entraining value to half of it, or None."""
    found = complete(mediant.diagram(model, {"A": (entraining / 2, entraining)}))
    points = [point for point in found.special if point.kind == "torus"]
    return max(points, key=lambda point: point.parameters["A"], default=None)


def fold_point(model: mediant.Model, lower: float, upper: float) -> Any:
    """The fold at which the entrained orbit ends as A falls, at a frequency near the free one."""
    found = mediant.diagram(model, {"A": (lower, upper)}, max_branches=1)
    points = [point for point in found.special if point.kind == "cycle-fold"]
    if not points:
        raise mediant.ComputationError(f"The entrained orbit has no fold at ω = {model.values['omega']:.4g}.")
    return min(points, key=lambda point: point.parameters["A"])
