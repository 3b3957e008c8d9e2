"""Ends of branches at which no condition holds: the period grows without bound, or the cycle shrinks to a point."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from continuation.cycles.field import Field
from continuation.cycles.saddles import equilibrium_near
from continuation.shooting.cycles import Cycle
from continuation.shooting.legs import PARAMETERS
from continuation.shooting.problem import RESTING
from continuation.shooting.shooter import Shooter
from systems.jit import Floats

GROWTH, STILL = 1.05, 1e-3  # of the period, and meanwhile of the parameters
NEAR_EQUILIBRIUM = 0.05  # of the variables' sizes
SLOWING = 0.97  # A parameter's speed must fall by this factor in a step for its limit to be extrapolated.
REACHED = 1e-6  # A branch whose parameter is this slow gives its limit to eight digits.
PARKED = 1e-8  # A branch that stalls with its parameter this slow is a canard, and its place is known.
FOOT = 3e-3  # of the range
SHRUNK = 1e-2


def speed_of(shooter: Shooter, cycle: Cycle) -> float:
    """How fast the parameters move along a curve."""
    assert cycle.tangent is not None
    return float(np.abs(cycle.tangent[-PARAMETERS:] / shooter.ranges).sum())


def gap_between(shooter: Shooter, a: Cycle, b: Cycle) -> float:
    """In the unit square."""
    return float(np.hypot(*(a.parameters - b.parameters) / shooter.ranges))


def has_slowed(shooter: Shooter, cycles: Sequence[Cycle]) -> bool:
    """Whether a curve that stalled was on its way to an infinite period. Shooting loses its digits near a saddle.

    A canard's period, too, grows while the parameters stand still. But it lingers at no equilibrium.
    """
    last = cycles[-1]
    earlier = next((cycle for cycle in reversed(cycles) if cycle.period * GROWTH < last.period), None)
    if earlier is None or not shooter.code.autonomous or gap_between(shooter, earlier, last) > STILL:
        return False
    if shooter.system.size == 1 or (workspace := shooter.shot_at(last)) is None:
        return True
    state, speed = workspace.shot.slowest[:-1].copy(), workspace.shot.slowest[-1]
    return speed * last.period < RESTING or _equilibrium_near(shooter, state, last) is not None


def has_reached_limit(shooter: Shooter, cycles: Sequence[Cycle]) -> bool:
    """Whether a branch that stalled came near enough to an infinite period to tell where that lies."""
    return speed_of(shooter, cycles[-1]) < REACHED and has_slowed(shooter, cycles)


def is_canard(shooter: Shooter, stalled: Cycle) -> bool:
    return not shooter.code.discrete and stalled.tangent is not None and speed_of(shooter, stalled) < PARKED


def _equilibrium_near(shooter: Shooter, state: Floats, cycle: Cycle) -> Floats | None:
    parameters = cycle.parameters[: len(shooter.system.free)]
    return equilibrium_near(Field.plain(shooter.system), state, parameters, NEAR_EQUILIBRIUM * shooter.scales)


def is_at_rest(shooter: Shooter, cycle: Cycle) -> bool:
    """Whether a cycle of an autonomous flow has shrunk onto an equilibrium."""
    system = shooter.system
    arguments = system.arguments(cycle.parameters[: len(system.free)])
    arguments[: system.size] = cycle.state
    travel = np.abs(system.field(arguments)[0] / shooter.scales).max() * cycle.period
    return shooter.stroboscope.section is not None and travel < SHRUNK


def limit_of(shooter: Shooter, cycles: Sequence[Cycle]) -> Cycle:
    """The last orbit of a branch whose period grows without bound, moved to the parameters that it tends to.

    Both at a saddle and at a fold, the way that is left is in proportion to the parameter's speed.
    """
    before, last = cycles[max(len(cycles) - 2, 0)], cycles[-1]
    ratio = speed_of(shooter, last) / (speed_of(shooter, before) or np.nan)
    way = (last.parameters - before.parameters) * (ratio / (1 - ratio) if ratio < SLOWING else 0.0)
    return replace(with_foot(shooter, cycles), parameters=last.parameters + way, reached=last)


def with_foot(shooter: Shooter, cycles: Sequence[Cycle]) -> Cycle:
    """The last orbit of a branch, with an earlier one from which the branch can be climbed again."""
    last = cycles[-1]
    foot = next((cycle for cycle in reversed(cycles) if gap_between(shooter, cycle, last) > FOOT), cycles[0])
    return replace(last, foot=foot)
