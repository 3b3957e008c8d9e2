"""Edges along which an orbit is born from another, by doubling or by a break of symmetry.

The parent's curve bounds the child's region only where the child is born stable. Where that changes, a curve of the
child's folds takes over. Followed towards that point it passes through the parent, turns back, and retraces itself.
So both curves are cut there.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from continuation.engine import STEP
from continuation.shooting.conditions import FLIP, FOLD
from continuation.shooting.cycles import Cycle
from continuation.shooting.legs import PARAMETERS
from continuation.shooting.shooter import Curve, End, Shooter, hold
from continuation.shooting.spans import named_end
from systems.flow.state import Outcome
from systems.jit import Floats

AMPLITUDE = 1e-2  # of a child that shows how it is born, in the variables' scales, if its parent has length 1
NEUTRAL = 1e-9  # A child's test of stability this near zero has no sign.
OFFSETS = np.array([-1.0, -0.7, -0.4, 0.4, 0.7, 1.0])  # At the reversal itself the equations are singular.
RETRACES = 1e-4  # At a cusp the way back parts from the way there by more than this share of its length.


class Cut(NamedTuple):
    """A curve, and at each of its ends the point from which the next edge can be followed, if it was cut there."""

    curve: Curve
    onward: tuple[End | None, End | None] = (None, None)


def cut_where_born_unstable(shooter: Shooter, curve: Curve) -> Cut:
    """The stretch of a parent's curve, nearest to its origin, along which the child is born stable."""
    signs = np.array([_stability(shooter, curve.cycle(row), curve.condition) for row in range(len(curve.events))])
    stable, unstable, cut = np.flatnonzero(signs > 0), np.flatnonzero(signs < 0), Cut(curve)
    if not len(stable):
        return cut
    kept = stable[np.abs(stable - curve.origin).argmin()]
    for side, beyond in ((1, unstable[unstable > kept][:1]), (0, unstable[unstable < kept][-1:])):
        for row in beyond.tolist():
            last = int(stable[stable < row][-1] if side else stable[stable > row][0])
            parent = curve.cycle(last)
            fold, turn = _fold_near(shooter, parent, curve.condition)
            guess = turn and parent.at(np.append(parent.unknowns[:-PARAMETERS], turn.parameters))
            if fold and guess and (corner := shooter.solve(guess, curve.condition, _along(shooter, parent))):
                cut = _ended(cut, side, last, corner.cycle, curve.condition, End("cycle-fold", fold, FOLD))
    return cut


def cut_where_retraced(shooter: Shooter, curve: Curve) -> Cut:
    """The stretch of a curve of folds, around its origin, before it meets a parent and turns back."""
    headings, cut = curve.tangents[:, -PARAMETERS:] / shooter.ranges, Cut(curve)
    turns = np.flatnonzero((headings[:-1] * headings[1:]).sum(axis=1) < 0)
    for side, rows in ((1, turns[turns >= curve.origin]), (0, turns[turns < curve.origin][::-1] + 1)):
        for row in rows.tolist():
            last = curve.cycle(row)
            chord = curve.unknowns[row + 2 * side - 1] - last.unknowns
            rough = _reversal(shooter, last.at(last.unknowns + chord / 2), chord, np.inf)
            reach = AMPLITUDE / last.name.length * chord / np.sqrt(chord**2 @ shooter.weights(last))
            if turn := rough and _reversal(shooter, rough, reach, RETRACES):
                parent = named_end(shooter, End("cycle-fold", turn, FOLD), 1 - _along(shooter, last))
                cut = _ended(cut, side, row, turn, parent.condition, parent if parent.condition != FOLD else None)
                break
    return cut


def _along(shooter: Shooter, cycle: Cycle) -> int:
    """The parameter that moves faster along a curve."""
    assert cycle.tangent is not None
    return int(np.abs(cycle.tangent[-PARAMETERS:] / shooter.ranges).argmax())


def _ended(cut: Cut, side: int, last: int, corner: Cycle, birth: int | None, onward: End | None) -> Cut:
    """With a corner in place of all the rows before (side 0) or after (side 1) the row `last`."""
    curve = cut.curve
    rows = np.array([*range(last + 1), last] if side else [last, *range(last, len(curve.events))])
    unknowns, notes, events, ends = curve.unknowns[rows], curve.notes[rows], curve.events[rows], list(curve.ends)
    unknowns[-side], notes[-side, -1], events[-side] = corner.unknowns, corner.period, STEP
    ends[side] = End("generalized-flip" if birth == FLIP else "corner", corner)
    origin = int(np.clip(curve.origin - (0 if side else last - 1), 0, len(rows) - 1))
    shorter = Curve(curve.start, curve.condition, unknowns, curve.tangents[rows], notes, events, origin, tuple(ends))
    return Cut(shorter, (cut.onward[0], onward) if side else (onward, cut.onward[1]))


def _departure(shooter: Shooter, parent: Cycle, condition: int) -> tuple[Cycle, Floats] | None:
    """The parent with the child's legs, and the change in those that makes a guess at the child."""
    length, n = parent.name.length, shooter.system.size
    record = shooter.record(parent.parameters, parent.state, length, shooter.start_time(parent))
    multiplier, times = (-1.0, 2) if condition == FLIP else (1.0, 1)
    monodromy = record.derivatives[:, :n] * shooter.scales / shooter.scales[:, None]
    if record.outcome != Outcome.FINE or not np.isfinite(monodromy).all():
        return None
    shift = AMPLITUDE / length * shooter.scales * np.linalg.svd(monodromy - multiplier * np.eye(n))[2][-1]
    same, moved = (shooter.guess(parent.parameters, record.points[0] + k * shift, times * length) for k in (0, 1))
    if same is None or moved is None or not moved.has_itinerary_of(same):
        return None
    change = moved.legs.nodes - same.legs.nodes
    change[:, :n] -= shooter.stroboscope.is_angle * shooter.scales * np.round(change[:, :n] / shooter.scales)
    return same, np.append(change, np.zeros(PARAMETERS))


def _stability(shooter: Shooter, parent: Cycle, condition: int) -> float:
    """1 if the child is born stable at this point of the parent's curve, -1 if unstable, and 0 if that is unclear."""
    departure = _departure(shooter, parent, condition)
    child = departure and shooter.step(*departure, 1.0, hold(_along(shooter, parent)))
    return float(np.sign(child.stability)) if child and abs(child.stability) > NEUTRAL else 0.0


def _fold_near(shooter: Shooter, parent: Cycle, condition: int) -> tuple[Cycle | None, Cycle | None]:
    """A fold of the child near a change in how it is born, and that change itself."""
    departure = _departure(shooter, parent, condition)
    fold = departure and shooter.step(*departure, 1.0, FOLD)
    if not (departure and fold):
        return None, None
    change = departure[1]
    return fold.cycle, _reversal(shooter, fold.cycle.at(fold.cycle.unknowns - change), change, RETRACES)


def _reversal(shooter: Shooter, centre: Cycle, reach: Floats, parting: float) -> Cycle | None:
    """Where a curve of folds stands still in the plane, within `reach` of a guess: interpolated from both sides."""
    folds = [fold.cycle for offset in OFFSETS if (fold := shooter.step(centre, reach, offset, FOLD))]
    if len(folds) < len(OFFSETS):
        return None
    series = polynomial.polyfit(OFFSETS, [np.append(fold.period, fold.unknowns) for fold in folds], len(OFFSETS) - 1)
    place = (series[:, -PARAMETERS:] / shooter.ranges) @ np.array([1, 1j])
    roots = polynomial.polyroots(polynomial.polyder((place * place[2].conjugate()).real))
    root = roots[np.abs(roots).argmin()]
    second, third = (polynomial.polyval(root.real, polynomial.polyder(place, order)) for order in (2, 3))
    if root.imag or abs(root) > 1 or abs((third / second).imag) > parting:
        return None
    period, *unknowns = polynomial.polyval(root.real, series)
    return replace(centre.at(np.array(unknowns)), period=period)
