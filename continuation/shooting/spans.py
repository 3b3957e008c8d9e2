"""The interval of a parameter on which one orbit is stable: found from a point inside it, or glued from two others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from continuation.shooting.cycles import Cycle, joined
from continuation.shooting.legs import AT_END, AT_START, FIRST_TRIPLE
from continuation.shooting.problem import FLIP, FOLD
from continuation.shooting.shooter import NOISE, Curve, End, Shooter, Solved, hold
from maps.words import Name

MOST_ITINERARIES = 400  # on each side of a span's first
STRICT_NOISE = 1e-10  # the error of a margin, where no theorem says that the orbit exists
RESOLVED = 1e-12  # of the range: a narrower step cannot be told from none, unless a theorem vouches for it
WIDE = 0.02  # of the range: a glued step wider than this could hide something between its ends, and is followed
REPEATS = 1e-3
PAST_THE_END = 1e-3
LOOP_STEPS = 60


@dataclass(frozen=True, eq=False)
class Span:
    """`curves` are its branch, one for each itinerary; a step that was glued has none."""

    name: Name
    axis: int
    ends: tuple[End, End]
    curves: Sequence[Curve] = ()

    @property
    def lower(self) -> float:
        return float(self.ends[0].cycle.parameters[self.axis])

    @property
    def upper(self) -> float:
        return float(self.ends[1].cycle.parameters[self.axis])


def is_same_orbit(shooter: Shooter, a: Name, b: Name) -> bool:
    """A flow's word depends on where its periods are cut, so only a map's can tell two orbits apart."""
    return a == b if shooter.code.discrete else a[:2] == b[:2]


def span_through(shooter: Shooter, cycle: Cycle, axis: int) -> Span | None:
    """Follow a stable orbit both ways, through the borders that it survives, until it is lost."""
    first = shooter.follow(cycle, hold(1 - axis), axis)
    if first is None:
        return None
    curves = [first]
    for side, sign in ((0, -1.0), (-1, 1.0)):
        for _ in range(MOST_ITINERARIES):
            if (onward := _carry_on(shooter, curves[side], side, sign, axis)) is None:
                break
            curves.insert(0 if side == 0 else len(curves), onward)
        else:
            ends = list(curves[side].ends)
            ends[side] = End("budget", ends[side].cycle)
            curves[side] = replace(curves[side], ends=tuple(ends))
    lower, upper = (_named(shooter, curves[side], side, sign, axis) for side, sign in ((0, -1.0), (-1, 1.0)))
    return Span(cycle.name, axis, (lower, upper), curves)


def _carry_on(shooter: Shooter, curve: Curve, side: int, sign: float, axis: int) -> Curve | None:
    end = curve.ends[side]
    if not shooter.is_margin(end.condition):
        return None
    found = shooter.across(end, sign * curve.tangents[side])
    if found is None or found.stability < -NOISE or not is_same_orbit(shooter, found.cycle.name, end.cycle.name):
        return None
    onward = shooter.follow(found.cycle, hold(1 - axis), axis, np.array([sign]))
    gain = 0.0 if onward is None else sign * (onward.parameters[side, axis] - end.cycle.parameters[axis])
    return onward if gain > RESOLVED * shooter.ranges[axis] else None


def _named(shooter: Shooter, curve: Curve, side: int, sign: float, axis: int) -> End:
    """A multiplier at 1 is a fold, unless the orbit has shrunk onto one of half its length, or met a symmetric one."""
    end, tangent = curve.ends[side], sign * curve.tangents[side]
    if end.condition != FOLD:
        return end
    if (half := _halved(shooter, end.cycle)) and (flip := shooter.solve(half, FLIP, 1 - axis)):
        return End("flip", flip.cycle, FLIP)
    turns = abs(tangent[axis - 2]) < 1e-3 * shooter.ranges[axis]
    beyond = shooter.solve(end.cycle.at(end.cycle.unknowns + PAST_THE_END * tangent), hold(1 - axis), tangent)
    if beyond is not None and (not turns or beyond.stability > NOISE) and abs(beyond.stability) > 10 * NOISE:
        still_moves = abs(beyond.cycle.parameters[axis] - end.cycle.parameters[axis]) > 0
        return End("branch-point", end.cycle, FOLD) if still_moves else end
    return end


def _halved(shooter: Shooter, cycle: Cycle) -> Cycle | None:
    half, count = len(cycle.symbols) // 2, len(cycle.legs.laps) // 2
    if len(cycle.symbols) % 2 or len(cycle.legs.laps) % 2:
        return None
    nodes = cycle.legs.nodes
    offsets = (nodes[:count] - nodes[count:]) / np.append(shooter.scales, cycle.period)
    offsets[:, :-1] -= np.round(offsets[:, :-1]) * shooter.stroboscope.is_angle
    if np.abs(offsets).max() > REPEATS:
        return None
    return shooter.guess(cycle.parameters, cycle.state, half, shooter.start_time(cycle))


def _opened(shooter: Shooter, end: End) -> tuple[Cycle, int, int]:
    """A border's orbit begun with the iteration in which it collides, and the leg and slot of that margin."""
    legs = end.cycle.legs
    leg, slot = shooter.margin_at(end.condition or 0)
    is_start = slot >= FIRST_TRIPLE and (slot - FIRST_TRIPLE) % 3 == AT_START
    if is_start and not shooter.code.discrete and not legs.fired[leg - 1]:
        leg, slot = (leg - 1) % len(legs.laps), slot - AT_START + AT_END
    first = leg
    while legs.laps[first - 1] == 0:
        first -= 1
    return end.cycle.rolled(first % len(legs.laps)), leg - first, slot


def glued(shooter: Shooter, below: Span, above: Span) -> Span | None:
    """The step of the mediant between two Farey neighbours that end on the two sides of one discontinuity.

    Its orbit is theirs joined at the collision, and its borders are their two collisions again (Gambaudo, Glendinning
    and Tresser). Nothing is simulated, so the step may be narrower than rounding. If the map is increasing and has one
    variable the orbit is certain to exist; otherwise its margins must show that it does.
    """
    axis, near_ends = below.axis, (below.ends[1], above.ends[0])
    if not all(shooter.is_margin(end.condition) for end in near_ends):
        return None
    (a, a_leg, a_slot), (b, b_leg, b_slot) = (_opened(shooter, end) for end in near_ends)
    symbols = a.symbols + b.symbols
    share = len(b.symbols) / len(symbols)
    parameters = a.parameters + share * (b.parameters - a.parameters)
    guess = Cycle(joined(a.legs, b.legs), parameters, symbols, shooter.stroboscope.alphabet.name(symbols))
    conditions = (shooter.margin_test(len(a.legs.laps) + b_leg, b_slot), shooter.margin_test(a_leg, a_slot))
    is_certain = shooter.system.size == 1 and all(_leading(end.cycle).real >= 0 for end in near_ends)
    ends = []
    for condition in conditions:
        found = shooter.solve(guess, condition, 1 - axis)
        if found is None or found.margin < -(NOISE if is_certain else STRICT_NOISE) or found.stability < -NOISE:
            return None
        guess = found.cycle
        ends.append(End(shooter.kind_of(condition), found.cycle, condition))
    span, slack = Span(guess.name, axis, (ends[0], ends[1])), shooter.control.tolerance * shooter.ranges[axis]
    width = (span.upper - span.lower) / shooter.ranges[axis]
    if span.lower < below.upper - slack or span.upper > above.lower + slack:
        return None
    if width > WIDE:
        return span_through(shooter, guess.at((ends[0].cycle.unknowns + guess.unknowns) / 2), axis)
    return span if width > (-shooter.control.tolerance if is_certain else RESOLVED) else None


def _leading(cycle: Cycle) -> complex:
    assert cycle.multipliers is not None
    return cycle.multipliers[0]


def span_near(shooter: Shooter, guess: Cycle, rotation: Fraction, axis: int) -> Span | None:
    """The step of a smooth tongue too narrow to simulate in, from an orbit that nearly has its rotation.

    Whatever its phase, the orbit is periodic at some value of the parameter. So hold the phase, solve for the
    parameter, and go round the loop of orbits until one is stable.
    """
    if guess.name.rotation != rotation:
        return None
    n, has_events = shooter.system.size, guess.legs.guards[0] >= 0
    row = np.zeros(len(guess.unknowns))
    row[n if has_events and guess.legs.fired.any() else int(np.argmax(shooter.stroboscope.is_angle))] = 1.0
    control = shooter.control._replace(budget=LOOP_STEPS)
    loop = shooter.follow(guess, hold(1 - axis), row, stops_unstable=False, control=control)
    if loop is None or not _is_real(shooter.solve(guess, hold(1 - axis), row)):
        return None
    moduli = np.hypot(loop.notes[:, 0], loop.notes[:, n])
    if moduli.min() < 1 - 20 * NOISE:
        return span_through(shooter, loop.cycle(int(moduli.argmin())), axis)
    if moduli.max() > 1 + 40 * NOISE or any(shooter.is_margin(end.condition) for end in loop.ends):
        return None
    values = loop.parameters[:, axis]
    lower, upper = (End("cycle-fold", loop.cycle(int(k))) for k in (values.argmin(), values.argmax()))
    return Span(guess.name, axis, (lower, upper))


def _is_real(found: Solved | None) -> bool:
    return found is not None and found.margin > -STRICT_NOISE
