"""Curves that Newton's method cannot follow, traced as the tops of a row of rungs.

That needs no equation for a top, so it serves for infinite periods. It also serves for the folds and flips of canards,
whose equations hold Newton's method only within an exponentially thin strip.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.polynomial import polynomial

from continuation.engine import MARK, STEP
from continuation.shooting.conditions import FLIP, FOLD, LIMIT
from continuation.shooting.cycles import Cycle
from continuation.shooting.legs import PARAMETERS
from continuation.shooting.limits import PARKED, gap_between
from continuation.shooting.problem import OBSTRUCTED, Stops
from continuation.shooting.rungs import Rung, climb, descend, guesses_at
from continuation.shooting.shooter import AT_INSTABILITY, NOISE, Curve, End, Shooter
from systems.jit import Floats

Test = Callable[[End], bool]

# The events of rows at which a rung ends in a canard, or in a long period. A curve passes smoothly from either to the
# other, and to a fold or a flip: they are then closer together than the eighth digit.
UNRESOLVED, LINGERING = -5, -6
BLURRED = {"canard": UNRESOLVED, "long-period": LINGERING}

# Lengths in the unit square
FIRST_STRIDE, LONGEST_STRIDE, SHORTEST_STRIDE = 0.02, 0.07, 2e-4
OFFSET = 0.05  # of the stride: how far a foot is from the curve
SIGHTING = 1e-5  # the stride that only finds a curve's direction
CORNER_REACH = 30 * SHORTEST_STRIDE
LARGEST_TURN = 0.15
LEAST_SLANT = 0.1  # of a rung to the curve
MOST_RUNGS = 150
EASY_STEP = 0.015  # Where Newton's method manages this, the engine takes over again.
MOST_HANDOVERS = 6
LAST_STEPS = 100  # for the engine, where it crawls and a ladder has failed too


def may_crawl(shooter: Shooter, condition: int) -> bool:
    """Whether a ladder can take over from the engine. At a kink the curves have corners, which also shorten steps."""
    return condition in (FOLD, FLIP) and not (shooter.code.discrete or shooter.code.kinked)


def is_unobstructed(shooter: Shooter, cycle: Cycle) -> bool:
    workspace = shooter.shot_at(cycle)
    return workspace is not None and workspace.shot.margins.min() > OBSTRUCTED


def finished(shooter: Shooter, curve: Curve, stops: Stops) -> Curve:
    """A curve of folds or flips, carried on by ladder and by engine in turn, from each end at which either gave up."""
    for side in (0, 1):
        is_ladders = curve.ends[side].kind != "eased"
        for _ in range(MOST_HANDOVERS):
            kind, last, _ = curve.ends[side]
            if kind not in ("crawling", "stalled", "eased") or last.tangent is None:
                break
            last = replace(last, tangent=(tangent := (2 * side - 1) * last.tangent))
            more = _beyond_the_engine(shooter, last, curve.condition, stops) if is_ladders else None
            if more is None and (kind != "stalled" or not is_ladders):
                onward, row = stops._replace(crawling=kind == "eased"), shooter.weights(last) * tangent
                control = shooter.control if onward.crawling else shooter.control._replace(budget=LAST_STEPS)
                more, is_ladders = shooter.follow(last, curve.condition, row, np.ones(1), onward, control), False
            if more is None or len(more.events) < 2:
                break
            if not is_ladders and kind != "eased" and more.ends[1].kind == "budget":
                more.ends = (more.ends[0], more.ends[1]._replace(kind="abandoned"))
            curve, is_ladders = _spliced(curve, more, side), not is_ladders
    ends = tuple(
        end._replace(kind="stalled") if end.kind in ("crawling", "eased", "abandoned") else end for end in curve.ends
    )
    return replace(curve, ends=ends)


def limit_curve(shooter: Shooter, top: End) -> Curve | None:
    """The edge of a region on which its stable branches end as this one does, whose cycle has a foot.

    It may turn into a curve of folds or flips, and then has that condition.
    """
    kinds = ("hopf",) if top.kind == "hopf" else (*BLURRED, "cycle-fold", "flip")
    if (found := ladder_from(shooter, top, AT_INSTABILITY, lambda end: end.kind in kinds)) is None:
        return None
    ladder, heading = found
    curve = _spliced(ladder.curve(heading), ladder.curve(-heading), 0)
    if ladder.condition == LIMIT:
        return curve
    return finished(shooter, replace(curve, condition=ladder.condition), AT_INSTABILITY)


def ladder_from(shooter: Shooter, top: End, stops: Stops, admits: Test) -> "tuple[Ladder, Floats] | None":
    """The ladder through the limit of a branch, and its direction."""
    foot = top.cycle.foot
    assert foot is not None
    ladder = Ladder(shooter, Rung(top, [foot]), LIMIT, stops, admits)
    heading = ladder.sighted(int(np.abs((top.cycle.parameters - foot.parameters) / shooter.ranges).argmax()))
    return None if heading is None else (ladder, heading)


def _beyond_the_engine(shooter: Shooter, last: Cycle, condition: int, stops: Stops) -> Curve | None:
    """Only the edge of a region runs on where a long period takes over."""
    assert last.tangent is not None
    heading, top = last.tangent[-PARAMETERS:] / shooter.ranges, End(shooter.kind_of(condition), last, condition)
    if not is_unobstructed(shooter, last):
        return None
    if (first := descend(shooter, top, int(np.abs(heading).argmin()), OFFSET * LONGEST_STRIDE)) is None:
        return None
    kinds = (top.kind, *BLURRED) if stops.unstable else (top.kind, "canard")
    ladder = Ladder(shooter, first, condition, AT_INSTABILITY, lambda end: end.kind in kinds)
    curve = ladder.curve(heading / np.hypot(*heading))
    return curve if len(curve.events) > 1 else None


class Ladder:
    """`admits` says which tops belong to the curve. Places are in the unit square."""

    def __init__(self, shooter: Shooter, first: Rung, condition: int, stops: Stops, admits: Test) -> None:
        self.shooter, self.first, self.condition, self.stops, self.admits = shooter, first, condition, stops, admits

    def sighted(self, axis: int) -> Floats | None:
        """The curve's direction, from two rungs close beside the first. One of them takes its place."""
        here, aside = self._place(self.first.top.cycle), SIGHTING * np.eye(PARAMETERS)[1 - axis]
        foot = self.first.cycles[0]
        offset = (self._place(foot) - here)[axis]
        behind, ahead = (self._rung(foot, here + k * aside, offset, axis) for k in (-1, 1))
        if not (behind and ahead and self._continues(behind.top) and self._continues(ahead.top)):
            return None
        self.first = ahead
        chord = self._place(ahead.top.cycle) - self._place(behind.top.cycle)
        return chord / np.hypot(*chord)

    def curve(self, heading: Floats) -> Curve:
        """What is `climbed`, with the tangents of its polygon."""
        cycles, events, end = self.climbed(heading)
        unknowns, multipliers = np.array([c.unknowns for c in cycles]), np.array([c.multipliers for c in cycles])
        headings = np.vstack([heading, np.diff(unknowns[:, -PARAMETERS:], axis=0) / self.shooter.ranges])
        tangents = np.zeros_like(unknowns)
        tangents[:, -PARAMETERS:] = headings / np.hypot(*headings.T)[:, None] * self.shooter.ranges
        notes = np.column_stack([multipliers.real, multipliers.imag, [cycle.period for cycle in cycles]])
        curve = Curve(cycles[0], self.condition, unknowns, tangents, notes, np.array(events), 0)
        is_corner = end.kind not in ("range", "stalled", "budget", "eased")
        curve.ends = (End("start", curve.cycle(0)), end if is_corner else End(end.kind, curve.cycle(-1)))
        return curve

    def climbed(self, heading: Floats) -> tuple[list[Cycle], list[int], End]:
        """The tops from the first rung on in one direction, their events, and how they end."""
        rungs, events, stride = [self.first], [BLURRED.get(self.first.top.kind, STEP)], FIRST_STRIDE
        places = [self._place(self.first.top.cycle) - SIGHTING * heading, self._place(self.first.top.cycle)]
        end, other, may_grow = End("budget", self.first.top.cycle), None, True
        for _ in range(MOST_RUNGS):
            last, (target, axis, is_mark) = rungs[-1], self._aim(places, stride)
            chord, before = _complex(target - places[-1]), _complex(places[-1] - places[-2])
            if not abs(chord) > NOISE:
                end = End("range", last.top.cycle)
                break
            leftwards = (1j * chord / abs(chord) / 1j**axis).real
            offset = OFFSET * stride / np.copysign(max(abs(leftwards), LEAST_SLANT), leftwards)
            foot = last.foot_near(self.shooter, abs(offset))
            offset *= np.sign((_complex(self._place(foot) - places[-1]) / before).imag)
            rung = self._rung(foot, target, offset, axis)
            if rung and self._continues(rung.top) and abs(self._place(rung.top.cycle) - target)[axis] < abs(offset):
                rungs.append(rung)
                places.append(self._place(rung.top.cycle))
                events.append(MARK if is_mark else BLURRED.get(rung.top.kind, STEP))
                self.condition = rung.top.condition or self.condition
                if self._has_eased(rung.top, 1 - axis):
                    end = End("eased", rung.top.cycle)
                    break
                turn = abs(np.angle(_complex(places[-1] - places[-2]) / before))
                stride *= np.clip(LARGEST_TURN / (turn or NOISE), 0.5, 1 + may_grow)
                stride, may_grow = float(np.clip(stride, SHORTEST_STRIDE, LONGEST_STRIDE)), True
                continue
            other = rung.top if rung and not self._continues(rung.top) else other
            stride, may_grow = stride / 3, False
            if stride < SHORTEST_STRIDE:
                end = self._corner(last, other, target - places[-1])
                break
        return [rung.top.cycle for rung in rungs], events, end

    def _place(self, cycle: Cycle) -> Floats:
        return (cycle.parameters - self.shooter.lower) / self.shooter.ranges

    def _levels(self) -> Iterator[tuple[int, float, bool]]:
        """The sides and the marks: each one's axis, its place, and whether it is a mark."""
        shooter = self.shooter
        for axis in range(PARAMETERS):
            yield from ((axis, level, False) for level in (0.0, 1.0))
        for axis, value in zip(shooter.control.mark_axes.tolist(), shooter.control.mark_values, strict=True):
            yield axis, (value - shooter.lower[axis]) / shooter.ranges[axis], True

    def _aim(self, places: list[Floats], stride: float) -> tuple[Floats, int, bool]:
        """Where the next rung should end, the axis that it runs along, and whether it is on a mark."""
        recent, here = np.array(places[-3:]), places[-1]
        lengths = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(recent, axis=0).T))])
        path = polynomial.polyfit(lengths - lengths[-1], recent, len(recent) - 1)
        target: Floats = stride ** np.arange(len(path)) @ path
        axis, is_on_mark = int(np.abs(target - here).argmin()), False
        for held, level, is_mark in self._levels():
            crosses = (here[held] - level) * (target[held] - level) < 0 and abs(here[held] - level) > PARKED
            if crosses or (not is_mark and (target[held] - level) * (level - 0.5) > 0):
                stride *= (level - here[held]) / (target[held] - here[held])
                target, axis, is_on_mark = stride ** np.arange(len(path)) @ path, 1 - held, is_mark
                target[held] = level
        return target, axis, is_on_mark

    def _rung(self, foot: Cycle, target: Floats, offset: float, axis: int) -> Rung | None:
        """Along an axis, from `offset` beside a place."""
        shooter = self.shooter
        parameters = shooter.lower + (target + offset * np.eye(PARAMETERS)[axis]) * shooter.ranges
        guesses = guesses_at(shooter, foot, parameters, axis)
        return next(filter(None, (climb(shooter, guess, axis, -offset, self.stops) for guess in guesses)), None)

    def _continues(self, top: End) -> bool:
        return (self.condition == LIMIT or top.condition in (None, self.condition)) and self.admits(top)

    def _has_eased(self, top: End, held: int) -> bool:
        found = self.shooter.solve(top.cycle, self.condition, held) if top.condition is not None else None
        if found is None or found.cycle.tangent is None:
            return False
        return all(self.shooter.step(found.cycle, found.cycle.tangent, k * EASY_STEP, self.condition) for k in (1, -1))

    def _corner(self, last: Rung, other: End | None, chord: Floats) -> End:
        """The end of another kind that the curve has run into: at a rung's top, or else ahead of the last foot.

        The corners of a fold or a flip are left to the engine, which places them exactly.
        """
        shooter, top, axis = self.shooter, last.top.cycle, int(np.abs(chord).argmax())
        if other is None or other.kind == "range" or gap_between(shooter, other.cycle, top) > CORNER_REACH:
            ahead = climb(shooter, last.cycles[0], axis, np.copysign(SHORTEST_STRIDE, chord[axis]) * 5, self.stops)
            other = ahead.top if ahead else None
        if other is None or other.kind in ("range", "stalled", "budget") or self._continues(other):
            return End("stalled", top)
        return other if self.condition == LIMIT or other.kind in BLURRED else End("stalled", top)


def _complex(vector: Floats) -> complex:
    return complex(*vector)


def _spliced(curve: Curve, more: Curve, side: int) -> Curve:
    """With the rows of another curve, which leads away from its first (side 0) or last (side 1) row."""
    sign, order = 2 * side - 1, slice(None, None, 2 * side - 1)
    added = (more.unknowns, sign * more.tangents, more.notes, more.events)
    columns = zip((curve.unknowns, curve.tangents, curve.notes, curve.events), added, strict=True)
    unknowns, tangents, notes, events = (np.concatenate([old, new[1:][order]][order]) for old, new in columns)
    end = more.ends[1]
    if end.cycle.tangent is not None:
        end = end._replace(cycle=replace(end.cycle, tangent=sign * end.cycle.tangent))
    origin = curve.origin + (1 - side) * (len(more.events) - 1)
    ends = (curve.ends[0], end) if side else (end, curve.ends[1])
    return Curve(curve.start, curve.condition, unknowns, tangents, notes, events, origin, ends)


def stretches(curve: Curve, rows: np.ndarray, kind: str) -> list[tuple[str, np.ndarray]]:
    """Some rows of a curve of a kind, cut where a long period takes over or gives way. The parts share those rows."""
    events = curve.events[rows]
    told = np.flatnonzero((events != UNRESOLVED) & (events != MARK))
    lingers = events[told] == LINGERING
    if not lingers.any():
        return [(kind, rows)]
    changes = np.flatnonzero(lingers[1:] != lingers[:-1]) + 1
    cuts = [0, *told[changes - lingers[changes - 1]], len(rows) - 1]
    kinds = ["long-period" if lingers[k] else kind for k in (0, *changes)]
    return [(name, rows[a : b + 1]) for name, a, b in zip(kinds, cuts, cuts[1:], strict=False) if b > a]
