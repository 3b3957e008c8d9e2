"""An orbit through one period, put together leg by leg so that an unstable one is as good as a stable one."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from continuation.events.tracker import Tracker
from continuation.shooting.cycles import Cycle
from systems.errors import ComputationError
from systems.jit import Floats
from systems.trajectory import Pieces, integrate

LATE = 1e-11  # of the period: a leg starts this late, so that the event before it is surely past
LEEWAY = 1e-4  # and the reset that ends it may come this much early or late
MOST_TOUCHES = 6
PUSH = 1e-6  # of the period: one Euler step, past a touch
SHARES = np.linspace(0, 1, 9)
CANDIDATES = 4  # steps in which each extremum is solved for
POLISHINGS = 4
FEWEST_SAMPLES = 400
NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)


class Outline(NamedTuple):
    point: Floats  # at time 0
    highest: Floats
    lowest: Floats
    norm: float  # the root of the mean square over the period


def _leg(tracker: Tracker, cycle: Cycle, leg: int, start: float) -> list[Pieces]:
    system, end = tracker.system, cycle.legs.nodes[leg, -1]
    arguments = system.arguments(cycle.parameters[: len(system.free)])
    arguments[: system.size] = cycle.legs.nodes[leg, :-1]
    parts: list[Pieces] = []
    until = end + LEEWAY * cycle.period * (bool(cycle.legs.fired[leg]) and not tracker.is_uneventful(cycle))
    arguments[system.size] = start + LATE * cycle.period
    for _ in range(MOST_TOUCHES):  # A threshold that is only grazed may fire or hold the orbit, by rounding.
        if arguments[system.size] >= end - LEEWAY * cycle.period * bool(parts):
            break
        with suppress(ComputationError, IndexError):  # The second is how a solution of no length fails.
            path = integrate(system, arguments, until, times=np.zeros(0), firing=False, most_resets=1)
            parts.append(path.pieces)
            if not len(path.event_times):
                break
            arguments[: system.size + 1] = np.append(path.event_states[0], path.event_times[0])
        arguments[: system.size + 1] += PUSH * cycle.period * np.append(system.field(arguments)[0], 1.0)
    return parts


def _pieces(tracker: Tracker, cycle: Cycle) -> Pieces:
    """A flow's orbit as polynomials, from the start of its first leg."""
    ends, laps, parts = cycle.legs.nodes[:, -1], cycle.legs.laps, []
    starts = np.roll(ends - laps * cycle.period / cycle.name.length, 1) if tracker.code.forced else 0 * ends
    shifts = starts[0] + np.cumsum(ends - starts) - ends
    for leg, (start, shift) in enumerate(zip(starts, shifts, strict=True)):
        parts += [(part.starts + shift, part.lengths, part.coefficients) for part in _leg(tracker, cycle, leg, start)]
    if not sum(len(part[0]) for part in parts):
        return Pieces(starts[:1], np.array([cycle.period]), cycle.state[None, None])
    return Pieces(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _points(cycle: Cycle) -> Floats:
    """Those of a map's orbit."""
    return cycle.legs.nodes[np.roll(cycle.legs.laps, 1) > 0, :-1]


def _highest(coefficients: Floats) -> Floats:
    """The greatest value of each column of piecewise polynomials [step, power, column], by Newton's method."""
    powers = np.arange(coefficients.shape[1])
    sampled = SHARES[:, None] ** powers @ coefficients
    steps, columns = np.argsort(-sampled.max(axis=1), axis=0)[:CANDIDATES], np.arange(coefficients.shape[2])
    shares, chosen = SHARES[sampled[steps, :, columns].argmax(axis=-1)], coefficients[steps, :, columns]
    slopes = (chosen * powers)[..., 1:]
    bends = (slopes * powers[:-1])[..., 1:]
    for _ in range(POLISHINGS):
        table = shares[..., None] ** powers
        slope, bend = (slopes * table[..., :-1]).sum(axis=-1), (bends * table[..., :-2]).sum(axis=-1)
        shares = np.clip(shares - slope / np.where(bend < 0, bend, -np.inf), 0, 1)
    return np.maximum((chosen * shares[..., None] ** powers).sum(axis=-1).max(axis=0), sampled.max(axis=(0, 1)))


def outline(tracker: Tracker, cycle: Cycle) -> Outline:
    if tracker.code.discrete:
        points = _points(cycle)
        return Outline(points[0], points.max(axis=0), points.min(axis=0), np.sqrt((points**2).sum(axis=1).mean()))
    pieces = _pieces(tracker, cycle)
    highest, lowest = np.split(_highest(np.concatenate([pieces.coefficients, -pieces.coefficients], axis=2)), 2)
    values = ((1 + NODES[:, None]) / 2) ** np.arange(pieces.coefficients.shape[1]) @ pieces.coefficients
    square = pieces.lengths @ (values**2).sum(axis=2) @ WEIGHTS / (2 * cycle.period)
    first, point = pieces.starts[0], cycle.state
    if abs(first) > 10 * LATE * cycle.period:
        point = pieces.at(np.array([first + -first % cycle.period]))[0]
    return Outline(point, highest, -lowest, np.sqrt(square))


def signature(tracker: Tracker, cycle: Cycle, shape: Outline) -> Floats:
    """Numbers in the variables' units that tell an orbit from others, whatever its phase and however it is cut."""
    numbers = 0.618 * shape.highest + 0.382 * shape.lowest
    circle = 0.0
    if tracker.code.discrete:
        phases = 2 * np.pi * _points(cycle) / tracker.scales
        circle = tracker.scales * np.cos(cycle.name.length * phases + 1).mean(axis=0) / cycle.name.length
    return np.where(tracker.stroboscope.is_angle, circle, numbers)


def course(tracker: Tracker, cycle: Cycle) -> tuple[Floats, Floats]:
    """Times from 0 through one period and the states then, with both sides of each jump."""
    if tracker.code.discrete:
        points = _points(cycle)
        return np.arange(len(points) + 1.0), np.vstack([points, points[:1]])
    pieces = _pieces(tracker, cycle)
    shares = np.linspace(0, 1 - LATE, max(4, FEWEST_SAMPLES // len(pieces.starts)))
    states = np.concatenate(shares[:, None] ** np.arange(pieces.coefficients.shape[1]) @ pieces.coefficients)
    t = (pieces.starts[:, None] + shares * pieces.lengths[:, None]).ravel()
    if abs(t[0]) > 10 * LATE * cycle.period:
        first = int((t % cycle.period).argmin())
        t, states = np.roll(t % cycle.period, -first), np.roll(states, -first, axis=0)
    return np.maximum.accumulate(t), states
