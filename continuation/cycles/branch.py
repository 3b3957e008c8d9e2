"""A branch of cycles in one parameter, with its special points and its ends."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from continuation.cycles import limits, spectrum
from continuation.cycles.field import Field
from continuation.cycles.floquet import Logarithms
from continuation.cycles.mesh import node_times
from continuation.cycles.periodic import Cycle, Periodic
from continuation.cycles.problem import holding
from continuation.cycles.starts import second_null_vector
from continuation.engine import STEP, Point, between
from continuation.family import Landmark, Task
from systems.jit import Floats

FOLD, FLIP = 0, 1  # the test functions

MULTIPLIER_MOVE = 1.2  # in one step,
SHARP = 4e-3  # unless the step is as short as this: the multipliers of a stiff cycle cross the plane in no distance.
PINCH = 0.04  # the share of a step on either side of a singular point from which it is interpolated
PINCH_ITERATIONS = 30
SHRINKAGE = 0.8  # the share of its amplitude that a cycle may lose in one step
NUDGE = 1e-6  # along a tangent, to see how a signature changes
NEARLY_REPEATS = 1e-2  # as a share of the amplitudes: at a branch point, the sign of a doubled branch's end
SAME_DIRECTION = 0.95  # as a cosine

# A branch has reached its end when the parameter has no more than this share of its range left to go.
HOPF_REACHED = 1e-6
SNIC_REACHED = 1e-7
SADDLE_REACHED = 2e-9
SMALL_CYCLE = 0.03  # as a share of the largest on the branch
SPIRAL_TURN = 2.0  # radians round a saddle-focus added in one step; its folds come every half turn
NEAR_SADDLE = 0.05
LINGERING = 3e-2  # The parameter moves by less than this share of its range as the period grows e-fold.
AT_SADDLE = 1e-5  # Nearer than this to a saddle, the flow's direction is too uncertain for multipliers.
ON_SADDLE = 1e-11
SNIC_POWER = 0.15  # how far the power law between parameter and period may be from -2
LONGEST = 1e9  # times the first period
LARGEST_EXPONENT = 700.0
LARGEST = 1e7  # times the first size


class Notes(NamedTuple):
    logarithms: Logarithms  # of the multipliers
    tests: Floats  # as they are, while the engine's fold test ignores branch points
    orientation: float  # the sign of the determinant with the tangent as last row, or 0 at a singular point


class Approach(NamedTuple):
    """How a step stood to a loop through an equilibrium."""

    parameter: float = math.nan
    log_period: float = math.nan
    slope: float = math.nan  # of the parameter by the log period
    distance: float = math.nan  # from the nearest saddle, as a share of the amplitudes
    spiral: float = 0.0  # the frequency of that saddle's leading eigenvalue


@dataclass
class Junctions:
    """The directions in which branches have left branch points, each with the point, as parameter and signature."""

    taken: list[tuple[Floats, Floats]] = field(default_factory=list)

    def has(self, place: Floats, direction: Floats, units: Floats) -> bool:
        way = direction / units
        for other_place, other in self.taken:
            if np.abs((place - other_place) / units).max() < 1e-4:
                other = other / units
                if way @ other > SAME_DIRECTION * math.sqrt((way @ way) * (other @ other)):
                    return True
        return False


class CycleProblem(Periodic):
    def __init__(self, task: Task, field: Field, cycle: Cycle, junctions: Junctions, **settings: Any) -> None:
        super().__init__(task, "cycle", field, cycle, **settings)
        self.junctions = junctions
        self._here: Point | None = None
        self._parity, self._frozen = 1.0, False
        self._pending: list[tuple[str, Point]] = []  # what `pace` has located in the step ahead
        self._approach = Approach()

    def conditions(self, u: Floats) -> tuple[Floats, None, Floats]:
        return self.close_ends(u), None, np.zeros(0)

    def observe(self, u: Floats, tangent: Floats) -> tuple[Floats, Any]:
        here = self._here
        if here and self._frozen:
            return here.tests, here.notes
        logarithms = self.multipliers()
        notes = Notes(logarithms, spectrum.real_tests(logarithms), self.sign)
        fold = self._parity * notes.tests[FOLD]
        if here and here.notes.orientation * self.sign < 0:
            # Newton's method is singular at a branch point, so the engine must not look for this zero.
            fold = 0.0
        return np.array([fold, notes.tests[FLIP]]), notes

    def singular(self, cycle: Cycle, tangent: Floats) -> Point:
        """A start at a point where branches meet."""
        notes = Notes(np.zeros(self.rank, dtype=complex), np.zeros(2), 0.0)
        return Point(cycle.unknowns, tangent / self.length(tangent), np.zeros(2), notes)

    def begin(self, start: Point) -> None:
        self._here, self._parity, self._frozen, self._approach = start, 1.0, False, Approach()
        super().begin(start)
        self._largest = LARGEST * np.maximum(self.scales[: self.size], self.task.scales)

    def reverse(self, start: Point) -> Point:
        notes = start.notes._replace(orientation=-start.notes.orientation)
        return start._replace(tangent=-start.tangent, notes=notes)

    def adapt(self, point: Point) -> Point:
        assert self._here
        if self._here.notes.orientation * point.notes.orientation < 0:
            self._parity = math.copysign(1.0, point.notes.tests[FOLD] * self._here.tests[FOLD])
            point = point._replace(tests=point.notes.tests * [self._parity, 1.0])
        self._here, self._pending = point, []
        self._here = super().adapt(point)
        return self._here

    def closes(self, point: Point) -> bool:
        gap = self.fingerprint(self.record(point)) - self.fingerprint(self.records[0])
        return bool(self.start.notes.orientation and np.abs(gap / self.units()).max() < 1e-5)

    def describe(self, point: Point) -> dict[str, Any]:
        return {**super().describe(point), "stable": bool((point.notes.logarithms.real < 0).all())}

    def pace(self, here: Point, there: Point) -> float:
        self._pending = []
        if not here.notes.orientation:
            return 0.0
        length = self.length(there.u - here.u)
        moved = spectrum.movement(here.notes.logarithms, there.notes.logarithms) if self.rank > 1 else 0.0
        strain = max(super().pace(here, there), min(moved / MULTIPLIER_MOVE, length / SHARP), self._loss(here, there))
        if self._approach.spiral and not self._frozen:
            added = self.field.profile(there.u).period - self.field.profile(here.u).period
            strain = max(strain, added * self._approach.spiral / SPIRAL_TURN)
        if strain > 1.0 or self._frozen:
            return strain
        return strain if self._locate_crossings(here, there, length < SHARP * PINCH) else math.inf

    def visit(self, point: Point, event: int) -> bool:
        assert self._here
        while self._pending and (
            event == STEP or self.length(self._pending[0][1].u - self._here.u) < self.length(point.u - self._here.u)
        ):
            kind, special = self._pending.pop(0)
            self.keep(special)
            self._name(kind, special)
            if self.ending:
                return False
        return super().visit(point, event)

    def examine(self, point: Point, event: int) -> None:
        if event != STEP:
            self._name("cycle-fold" if event == FOLD else "flip", point)
            return
        if not self.start.notes.orientation and len(self.rows) == 2:
            self.rows[0]["stable"] = self.rows[1]["stable"]
        growth = self.field.stretch_rate(point.u, point.tangent)
        if not self.field.forced:
            self._end_if_shrunk(point, growth)
            self._end_if_lingering(point, growth)
        if self.ending is None and self.rows[-1]["period"] > LONGEST * self.rows[0]["period"]:
            self.end("long-period")
        if self.ending is None and (self.scales[: self.size] > self._largest).any():
            self.end("unbounded")

    def course(self, cycle: Cycle) -> tuple[Floats, Floats, Logarithms]:
        """Times through one period of a cycle of this branch, the states then, and the non-trivial multipliers."""
        self.rescale(cycle.unknowns)
        self.linearize(cycle.unknowns)
        times = np.unique(np.append(node_times(cycle.profile.durations), np.linspace(0, cycle.profile.period, 200)))
        logarithms = self.multipliers()
        multipliers = np.exp(np.minimum(logarithms.real, LARGEST_EXPONENT) + 1j * logarithms.imag)
        multipliers.imag[np.abs(logarithms.imag) == math.pi] = 0.0
        return times, cycle.profile.at(times)[:, : self.size], multipliers

    def heading(self, cycle: Cycle, tangent: Floats) -> tuple[Floats, Floats, Floats]:
        """A cycle's place for `Junctions`, the direction in which a tangent leaves it, and their units."""
        u = cycle.unknowns + NUDGE / self.length(tangent) * tangent
        moved = Cycle(self.field.profile(u), u[-1:], cycle.turns)
        place, beside = (np.append(self.fingerprint(c), c.parameters) for c in (cycle, moved))
        return place, beside - place, np.append(self.units(), self.spans)

    def _swing(self, u: Floats) -> Floats:
        """The nodes less their mean, in the scales, as one vector."""
        nodes = self.field.nodes(u)
        return ((nodes - nodes.sum(axis=0) / len(nodes)) / self.scales[: self.size]).ravel()

    def _loss(self, here: Point, there: Point) -> float:
        """A step through a Hopf point would come back along the same branch."""
        if self.turns.any():
            return 0.0
        before = self._swing(here.u)
        return float((1 - self._swing(there.u) @ before / (before @ before)) / SHRINKAGE)

    def _locate_crossings(self, here: Point, there: Point, is_short: bool) -> bool:
        """Find what the engine's tests do not: branch points, and multipliers that cross the circle together."""
        before, after = here.notes, there.notes
        counts = spectrum.unstable_count(before.logarithms), spectrum.unstable_count(after.logarithms)
        real = np.count_nonzero(before.tests * after.tests < 0)
        if before.orientation * after.orientation < 0:
            point, kind = self._branch_point(here, there), "branch-point"
        elif abs(counts[0] - counts[1]) > real + 1 - (real > 0):
            if real:
                return is_short
            rank = min(counts)
            point, kind = self._pinch(here, there, lambda: math.tanh(self.multipliers()[rank].real)), "torus"
            if point and len(spectrum.critical(point.notes.logarithms)) < abs(counts[0] - counts[1]) and not is_short:
                return False
        else:
            return True
        if point and kind == "branch-point" and abs(spectrum.real_tests(point.notes.logarithms)[FOLD]) > 0.5:
            return is_short
        if point:
            self._pending.append((kind, point))
        return point is not None or is_short

    def _branch_point(self, here: Point, there: Point) -> Point | None:
        reference = self.log_determinant
        return self._pinch(here, there, lambda: self.sign * math.exp(min(self.log_determinant - reference, 300)))

    def _pinch(self, here: Point, there: Point, measure: Callable[[], float]) -> Point | None:
        """The zero of a function of the linearization, without Newton's method at the zero, which may be singular.

        It is sought on the cubic through two solutions that closely bracket it, whose error is about 1e-10.
        """
        row, length = self.weights(here.u) * (there.u - here.u), self.length(there.u - here.u)
        if (share := self._zero(here, there, row, measure, 0.1 * PINCH)) is None:
            return None
        before, after = (self.settle(between(here, there, length, share + side), row) for side in (-PINCH, PINCH))
        if not (before and after) or self.length(after.u - before.u) > 3 * PINCH * length:
            return None
        if (share := self._zero(before, after, row, measure, 1e-8)) is None:
            return None
        logarithms = self.multipliers()
        tangent = before.tangent + share * (after.tangent - before.tangent)
        u = between(before, after, self.length(after.u - before.u), share)
        return Point(u, tangent, here.tests, here.notes._replace(logarithms=logarithms))

    def _zero(self, a: Point, b: Point, row: Floats, measure: Callable[[], float], tolerance: float) -> float | None:
        """The share of the way along the cubic between two points at which `measure` changes sign: Illinois method."""
        length = self.length(b.u - a.u)

        def value(share: float) -> float:
            if not self.linearize(between(a, b, length, share)):
                return math.nan
            self.solve(row, 0.0)
            return measure()

        old, new, at_old, at_new = 0.0, 1.0, value(0.0), value(1.0)
        if not at_old * at_new < 0:
            return None
        for _ in range(PINCH_ITERATIONS):
            share = new + (old - new) * at_new / (at_new - at_old)
            found = value(share)
            if not abs(share - new) > tolerance or not found:
                return share if math.isfinite(found) else None
            old, at_old = (new, at_new) if found * at_new < 0 else (old, at_old / 2)
            new, at_new = share, found
        return new

    def _name(self, kind: str, point: Point) -> None:
        """Note the point last kept as a bifurcation."""
        logarithms = point.notes.logarithms
        on_circle = spectrum.critical(logarithms)
        # A stable stretch includes its ends.
        self.rows[-1]["stable"] = bool((np.delete(logarithms, np.abs(logarithms.real).argmin()).real < 1e-4).all())
        if kind == "branch-point":
            self._meet_branch(point)
        elif kind != "torus":
            self.note(kind).solution = replace(self.records[-1], stable=self.rows[-1]["stable"])
        elif len(on_circle) and (angle := abs(on_circle[0].imag)) and abs(math.sin(angle)) > 1e-3:
            self.note("torus", angle=angle, **({"multiplicity": len(on_circle) // 2} if len(on_circle) > 2 else {}))
        elif len(on_circle):
            self.note(
                "flip" if on_circle[0].imag > 1 or on_circle[0].imag < -1 else "branch-point",
                multiplicity=len(on_circle),
            )

    def _meet_branch(self, point: Point) -> None:
        cycle: Cycle = self.records[-1]
        half = cycle.part(2, NEARLY_REPEATS * self.scales[: self.base])
        if half and (parent := self._flip_near(replace(half, doublings=max(self.doublings - 1, 0)))):
            self.landmarks.append(parent)
            self.rows[-1] |= parent.parameters
            self.end("flip")
            return
        landmark = self.note("branch-point")
        if exact := self._from_across(point):
            self.rows[-1][self.task.names[0]] = landmark.parameters[self.task.names[0]] = float(exact.u[-1])
        place, onward, units = self.heading(cycle, point.tangent)
        if self.junctions.has(place, onward, units):
            self.end("branch-point")
        self.junctions.taken += [(place, onward), self.heading(cycle, -point.tangent)[:2]]

    def _flip_near(self, half: Cycle) -> Landmark | None:
        """The flip at which a doubled branch ends. On the branch of half the period it is a regular point."""
        parent = CycleProblem(self.task, self.field, half, self.junctions)
        parent.rescale(u := half.unknowns)
        if not parent.linearize(u):
            return None
        direction = parent.solve(holding(-1)(u), 0.0)[1]
        row = parent.weights(u) * direction / parent.length(direction)
        old, new, step = None, parent.settle(u, row), NUDGE
        for _ in range(PINCH_ITERATIONS):
            if new and old:
                step *= new.tests[FLIP] / (old.tests[FLIP] - new.tests[FLIP])
            if not new or not abs(step) < NEARLY_REPEATS:
                return None
            if abs(step) < 1e-3 * self.control.tolerance or abs(new.tests[FLIP]) < 1e-12:
                break
            old, new = new, parent.settle(new.u + step * new.tangent, row)
        if not new or abs(new.tests[FLIP]) > spectrum.CRITICAL:
            return None
        parent.keep(new)
        parent._name("flip", new)
        return parent.landmarks[0]

    def _from_across(self, point: Point) -> Point | None:
        """A pitchfork that was met along its side branch, located again on the branch that crosses.

        The mesh is not symmetric, which shifts the side branch's parameter far more than the other's.
        """
        if abs(point.tangent[-1]) > PINCH * self.scales[-1]:
            return None
        other = CycleProblem(self.task, self.field, self.records[-1], self.junctions)
        other.rescale(point.u)
        if (across := second_null_vector(other, point.u, point.tangent)) is None:
            return None
        before, after = (
            other.settle(point.u + side * across, other.weights(across) * across) for side in (-0.02, 0.02)
        )
        return before and after and other._branch_point(before, after)

    def _marks_before(self, point: Point, limit: float) -> bool:
        """Whether a mark or a bound lies between a point and the parameter's limit, by more than rounding."""
        levels = np.concatenate([self.control.mark_values, self.task.lower, self.task.upper])
        between = (levels - point.u[-1]) * (levels - limit) < 0
        return bool((between & (np.abs(levels - limit) > 1e-9 * self.spans)).any())

    def _end_if_shrunk(self, point: Point, growth: float) -> None:
        """Near a Hopf point the parameter, the period and the means change as the square of the amplitude."""
        if (
            self.turns.any()
            or (self.outline[0] - self.outline[1] > SMALL_CYCLE * np.maximum(self.reach, self.sizes)).all()
        ):
            return
        swing = self._swing(point.u)
        rate = swing @ self._swing(point.tangent) / (swing @ swing)
        left = -0.5 / rate if rate < 0 else math.inf
        limit = point.u[-1] + left * point.tangent[-1]
        if not (abs(limit - point.u[-1]) < HOPF_REACHED * self.spans[0] and abs(left * growth) < 100 * HOPF_REACHED):
            return
        if self._marks_before(point, limit):
            return
        name, period, centre = self.task.names[0], self.rows[-1]["period"] * (1 + left * growth), self.outline[2]
        hopf = self._known("hopf", limit, centre, 1e-2)
        if hopf is None:
            parameters = np.array([limit])
            found = limits.equilibrium_near(self.field, centre, parameters, self.scales[: self.size])
            named = dict(zip(self.variables, (centre if found is None else found).tolist(), strict=True))
            hopf = Landmark("hopf", "cycle", {name: float(limit)}, named, period)
        state = np.array(list(hopf.state.values()))
        profile = self.records[-1].profile
        still = profile._replace(durations=profile.durations * ((hopf.period or period) / profile.period))
        u = still._replace(nodes=np.tile(state, (len(still.nodes), 1))).unknowns([hopf.parameters[name]])
        self.keep(point._replace(u=u))
        self.landmarks.append(replace(hopf, traces=[]))
        self.end("hopf")

    def _known(self, kind: str, parameter: float, state: Floats, share: float) -> Landmark | None:
        """The equilibrium's bifurcation that lies at a limit of this branch."""
        name, sizes = self.task.names[0], np.maximum(self.reach, self.scales[: self.size])
        for known in self.task.landmarks:
            if known.kind == kind and abs(known.parameters[name] - parameter) < HOPF_REACHED * self.spans[0]:
                gap = limits.wrapped(np.array(list(known.state.values())) - state, self.periods)
                if (np.abs(gap) < share * sizes).all():
                    return known
        return None

    def _end_if_lingering(self, point: Point, growth: float) -> None:
        """The parameter's slope by the log period falls exponentially near a saddle, and as a square at a fold."""
        slope = point.tangent[-1] / growth if growth > 0 else math.inf
        log_period, span, last = math.log(self.rows[-1]["period"]), self.spans[0], self._approach
        self._approach = Approach(point.u[-1], log_period, slope)
        if not (abs(slope) < LINGERING * span and log_period > last.log_period):
            return
        nodes, parameters = self.field.nodes(point.u), point.u[-1:]
        found = limits.passages(self.field, nodes, parameters, self.sizes, NEAR_SADDLE)
        if nearest := min(found, key=lambda passage: passage.distance, default=None):
            self._approach = self._approach._replace(distance=nearest.distance, spiral=nearest.spiral)
            if nearest.distance < min(last.distance, limits.APART):
                moved = abs(point.u[-1] - last.parameter)
                self._frozen |= self.rank > 1 and (nearest.distance < AT_SADDLE or moved < SNIC_REACHED * span)
                if max(abs(slope), 0.1 * moved) < SADDLE_REACHED * span or nearest.distance < ON_SADDLE:
                    kind = limits.connection_kind(found, self.periods, self.sizes)
                    self._end_at(kind, point.u[-1], nearest.equilibrium)
        elif abs(slope) < SNIC_REACHED * span and slope * last.slope > 0:
            power, limit = math.log(slope / last.slope) / (log_period - last.log_period), point.u[-1] + slope / 2
            slow = limits.slow_nodes(self.field.sample(nodes, parameters)[0], self.sizes)
            if abs(power + 2) < SNIC_POWER and slow and not self._marks_before(point, limit):
                fold = self._known("fold", limit, nodes[slow[0]], 0.05)
                state = np.array(list(fold.state.values())) if fold else nodes[slow[0]]
                self._end_at("snic", fold.parameters[self.task.names[0]] if fold else limit, state)

    def _end_at(self, kind: str, parameter: float, state: Floats) -> None:
        """End on a loop through an equilibrium, which is the point's state. It has no period."""
        landmark = self.note(kind)
        landmark.parameters = {self.task.names[0]: float(parameter)}
        landmark.state = dict(zip(self.variables, state.tolist(), strict=True))
        landmark.period = None
        # The means are all near the equilibrium's, so the extrema tell two loops through it apart.
        extrema = self.fingerprint(landmark.solution)[1:].reshape(3, -1)
        landmark.signature = extrema[0] + extrema[1]
        self.end(kind)
