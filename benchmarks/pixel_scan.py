"""The usual way to draw period adding, as a peer: iterate the leaky neuron's closed-form map at every pixel.

It is compiled and has one thread. Each pixel sits out a fixed transient, and then waits for the state to come back.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

LEAK, REST = 0.5, 0.4  # x' = LEAK (REST - x) + A during a pulse; the threshold and the forcing period are 1
TRANSIENT = 1000
LONGEST = 100
RETURNED = 1e-8


class Pixel(NamedTuple):
    duty: float
    target: float  # what the state tends to during a pulse
    pulse_decay: float
    pause_decay: float
    between_spikes: float


@numba.njit
def _time_to_spike(x: float, target: float) -> float:
    return math.log((target - x) / (target - 1)) / LEAK if target > 1 else math.inf


@numba.njit
def _strobe(x: float, pixel: Pixel) -> float:
    after_pulse = pixel.target - (pixel.target - x) * pixel.pulse_decay
    if after_pulse >= 1:
        since_spike = (pixel.duty - _time_to_spike(x, pixel.target)) % pixel.between_spikes
        after_pulse = pixel.target - pixel.target * math.exp(-LEAK * since_spike)
    return REST - (REST - after_pulse) * pixel.pause_decay


@numba.njit
def _length(duty: float, amplitude: float) -> int:
    target = REST + amplitude / LEAK
    pixel = Pixel(duty, target, math.exp(-LEAK * duty), math.exp(LEAK * (duty - 1)), _time_to_spike(0.0, target))
    settled = 0.0
    for _ in range(TRANSIENT):
        settled = _strobe(settled, pixel)
    x = settled
    for length in range(1, LONGEST + 1):
        x = _strobe(x, pixel)
        if abs(x - settled) < RETURNED:
            return length
    return 0


@numba.njit
def lengths(duties: np.ndarray, inverse_amplitudes: np.ndarray) -> np.ndarray:
    """The length of the orbit at each pixel, or 0."""
    picture = np.empty((len(duties), len(inverse_amplitudes)), dtype=np.int64)
    for row, column in np.ndindex(picture.shape):
        picture[row, column] = _length(duties[row], 1 / inverse_amplitudes[column])
    return picture
