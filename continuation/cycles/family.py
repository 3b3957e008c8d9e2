"""The family of cycles: where its branches start, and how a branch that has been followed is recognised."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from continuation.cycles import singular
from continuation.cycles.branch import REPEATS, CycleProblem
from continuation.cycles.field import Field
from continuation.cycles.gaps import probes
from continuation.cycles.paths import Junctions, Path, is_end
from continuation.cycles.periodic import Cycle
from continuation.cycles.problem import ON_LEVEL, holding, holding_mode
from continuation.cycles.scout import way_back
from continuation.cycles.simulation import LONGEST_ORBIT, SETTLED, Outcome, guess_from, nears_zero, simulate
from continuation.cycles.spectrum import CRITICAL, NEUTRAL
from continuation.cycles.starts import hopf_wave
from continuation.engine import Point
from continuation.family import Landmark, Seed, Task, Trace
from systems.errors import ComputationError
from systems.jit import Floats
from systems.system import System
from systems.trajectory import integrate

# Where in the range simulations are run, in this order. Round numbers are often special, so these are not.
SAMPLES = (0.513, 0.017, 0.987, 0.261, 0.757, 0.139, 0.883, 0.389, 0.631)
KICK = 1e-2  # away from an unstable equilibrium, as a share of each variable's size
MOST_KICKS = 4  # at one value of the parameter
PAST_FOLD = 2e-2
FIRST_STEP = 2e-3  # away from a singular point
SURELY_CLOSED = 1e-5
NOT_ISOLATED = (
    "Simulation shows periodic orbits that could not be followed. If they fill a region, as in a model that conserves "
    "an energy, add a little damping or use the conserved quantity to eliminate a variable."
)
MIXTURES = 8  # tried at a multiple Hopf point,
MOST_MIXED = 24  # in a model of at most this many variables,
MIXED_SIZE = 0.1  # at this share of their natural size
SCOUTING = 0.1  # Branches are sought beyond the range until this share of the work allowed is done.
BRANCH_WORK = 10_000  # intervals linearized, for each branch that `max_branches` allows
SHALLOWER = 3  # Branches off unstable cycles are followed this many levels less deep than those of stable ones.
SHARP_FLIP = 1e-6  # No branch is started from a flip within this share of the parameter's size from a fold.


class Start(NamedTuple):
    problem: CycleProblem
    point: Point
    behind: str | None = None  # how the branch ends at the point, if it does


def has_cycles(system: System) -> bool:
    """Whether collocation is the method for the model's periodic orbits."""
    equations = system.equations
    is_periodic = not equations.depends_on_time or equations.forcing_period is not None
    can_return = system.size > 1 or equations.depends_on_time or any(angle != 0 for angle in equations.angles)
    return equations.is_smooth and not equations.discrete and is_periodic and can_return


class Cycles:
    def __init__(self, system: System, task: Task) -> None:
        self.system, self.task, self.field = system, task, Field.plain(system)
        self.name, self.span = task.names[0], task.upper[0] - task.lower[0]
        self.paths: list[Path] = []
        self.junctions = Junctions()
        self.work = 0.0
        self._sharp: list[Landmark] = []  # flips too near a fold to start from

    def search(self) -> Iterator[Seed]:
        task, unsettled = self.task, []
        # Short orbits go first, so that doublings are counted from the start of their cascade.
        first = sorted(self._simulations(SAMPLES), key=lambda outcome: outcome.returns)
        for outcome in chain(first, self._simulations(probes(task, SAMPLES), most=1)):
            rough = outcome.guess(0, meshings=0)
            if outcome.gap < SETTLED and any(path.looks_stable(rough) for path in self.paths):
                continue
            seed = next(self._regular(outcome.guess(0)), None) if outcome.gap < SETTLED else None
            logarithms = seed.solution.point.notes.logarithms if seed else np.ones(1)
            if outcome.gap < SURELY_CLOSED and (np.abs(logarithms) < NEUTRAL).any():
                task.warn(NOT_ISOLATED)
            elif seed and (logarithms.real < CRITICAL).all():
                yield seed
            else:  # A chaotic orbit closes by chance now and then.
                unsettled.append(outcome)
        # Where nothing is seen to attract and no branch leads, the orbit's close returns find unstable cycles.
        for outcome in unsettled:
            for k in range(len(outcome.starts) if outcome.gap >= SURELY_CLOSED else 0):
                if not (self._covers(outcome) if self.field.forced else self.paths):
                    yield from self._regular(outcome.guess(k))
            if outcome.gap < SURELY_CLOSED and not self._covers(outcome):
                task.warn(NOT_ISOLATED)
        yield from self._returning()
        left = [mark for mark in self._sharp if not is_end(mark, "cycle")]
        if left:
            task.warn(
                f"No doubled branch was started from {len(left)} of the flips, such as that at {left[0].place}, which "
                "all but coincide with a fold. Narrow the range to follow them."
            )

    def seeds_at(self, landmark: Landmark) -> Iterator[Seed]:
        cycle = landmark.solution
        is_multiple = "multiplicity" in landmark.details and landmark.kind != "torus"
        if is_multiple and (landmark.kind == "hopf" or isinstance(cycle, Cycle)):
            self.task.warn(
                "Several modes turn unstable together, as by symmetry, at each point that has a multiplicity. "
                "Some cycles that are born there may be missing."
            )
            yield from self._from_multiple_hopf(landmark) if landmark.kind == "hopf" else ()
        elif landmark.kind == "hopf":
            yield from self._from_hopf(landmark)
        elif cycle is None and landmark.on == "cycle" and landmark.period:
            yield from self._from_state(landmark)
        elif isinstance(cycle, Cycle) and landmark.kind == "flip":
            yield from self._from_flip(landmark, cycle)
        elif isinstance(cycle, Cycle) and landmark.kind == "branch-point" and self._is_worth_leaving(cycle):
            yield from self._from_branch_point(landmark, cycle)

    def knows(self, seed: Seed) -> bool:
        problem, point, behind = seed.solution
        if behind == "branch-point":
            return self.junctions.has(*problem.heading(problem.record(point), point.tangent))
        if behind and seed.origin:
            return is_end(seed.origin, "cycle")
        return any(path.holds(problem.record(point)) for path in self.paths)

    def follow(self, seed: Seed) -> Trace | None:
        problem, point, behind = seed.solution
        if behind == "branch-point":
            self.junctions.taken.append(problem.heading(problem.record(point), point.tangent)[:2])
        trace = problem.trace(point, behind)
        self.work += problem.work * max(self.field.size / 4, 1.0) ** 2
        if behind and seed.origin:
            trace.landmarks.insert(0, seed.origin)
        if behind and np.ptp(trace.branch.points[self.name]) < ON_LEVEL * problem.spans[0] and self._is_on_bound(point):
            return None  # It leaves the range at once.
        trace.branch.cycle_at = lambda row: problem.course(trace.records[row])
        self.paths.append(Path(self._problem(trace.records[0]), trace))
        return trace

    def _is_on_bound(self, point: Point) -> bool:
        lower, upper = self.task.lower[0], self.task.upper[0]
        return bool(min(point.u[-1] - lower, upper - point.u[-1]) < ON_LEVEL * (upper - lower))

    def _problem(self, cycle: Cycle, **settings: float) -> CycleProblem:
        return CycleProblem(self.task, self.field, cycle, self.junctions, **settings)

    def _covers(self, outcome: Outcome) -> bool:
        return any(len(path.crossings(outcome.parameters)) for path in self.paths)

    def _returning(self) -> Iterator[Seed]:
        for path in self.paths:  # This list grows meanwhile.
            for end, row in zip(path.trace.branch.ends, (0, -1), strict=True):
                last = path.trace.records[row]
                is_worth = end == "range" and not last.doublings and self.work < SCOUTING * self._allowance()
                if is_worth and (back := way_back(self.task, self.field, last)):
                    yield from self._regular(back)

    def _allowance(self) -> float:
        return BRANCH_WORK * self.task.options.max_branches

    def _simulations(self, shares: Iterable[float], most: int = MOST_KICKS + 1) -> Iterator[Outcome]:
        for share in shares:
            parameters = self.task.lower + share * (self.task.upper - self.task.lower)
            rests, states = self._starts(parameters)
            for state in states[-most:]:
                self.task.tick()
                if (outcome := simulate(self.system, parameters, state, rests)) and len(outcome.starts):
                    yield outcome

    def _starts(self, parameters: Floats) -> tuple[Floats, list[Floats]]:
        """The stable equilibria at a value of the parameter, and the states from which to simulate there."""
        n, scales, random = self.system.size, self.task.scales, np.random.default_rng(len(self.paths))
        rests, states = [], [self.system.arguments(parameters)[:n]]
        for trace in self.task.traces:
            if trace.branch.kind == "equilibrium":
                columns, values = trace.branch.points, trace.branch.points[self.name] - parameters[0]
                for k in np.flatnonzero(values[:-1] * values[1:] < 0):
                    ends = np.array([columns[name][k : k + 2] for name in self.system.model.variables])
                    state = ends @ [values[k + 1], -values[k]] / (values[k + 1] - values[k])
                    if columns["stable"][k] and columns["stable"][k + 1]:
                        rests.append(state)
                    elif len(states) <= MOST_KICKS:
                        size = np.where(np.abs(state) > 1e-6 * scales, np.minimum(np.abs(state), scales), scales)
                        states.append(state + KICK * size * random.uniform(0.3, 1, n))
        if len(states) == 1:
            states.append(states[0] + scales * random.uniform(0.1, 1, n) * np.where(states[0] < 0, -1, 1))
        return np.reshape(rests, (-1, n)), [state for state in states if np.isfinite(state).all()]

    def _regular(self, guess: Cycle, origin: Landmark | None = None) -> Iterator[Seed]:
        """The seed at the cycle nearest a guess, run through once."""
        problem = self._problem(guess)
        point = problem.fit(guess.unknowns, holding(-1))
        if point is None:
            return
        cycle, before = problem.record(point), np.ptp(guess.profile.nodes, axis=0)
        if not self.field.forced and (np.ptp(cycle.profile.nodes, axis=0) <= 1e-3 * before).all():
            return  # It has collapsed onto an equilibrium.
        moving = np.ptp(cycle.profile.nodes, axis=0) >= problem.sizes
        if nears_zero(self.system, cycle.doubled().profile.nodes * moving, 0.0):
            return  # Only the mesh's errors let it cross zero.
        for times in (k for k in range(LONGEST_ORBIT, 1, -1) if 3 * k < self.field.count(point.u)):
            if part := cycle.part(times, REPEATS * problem.sizes):
                yield from self._regular(part, origin)
                return
        yield Seed(Start(problem, point), origin)

    def _from_state(self, landmark: Landmark) -> Iterator[Seed]:
        """The branch through a point of a saved result. It is taken up beside the point, which may be singular."""
        assert landmark.period
        parameters = np.array([landmark.parameters[self.name]])
        arguments = self.system.arguments(parameters)
        arguments[: self.system.size] = list(landmark.state.values())
        try:
            pieces = integrate(self.system, arguments, landmark.period).pieces
        except ComputationError:
            return
        guess = guess_from(self.system, parameters, pieces, 0.0, landmark.period)
        for side in (1e-5, -1e-5):
            beside = parameters + side * (self.task.upper - self.task.lower)
            if self.task.lower[0] <= beside[0] <= self.task.upper[0]:
                yield from self._regular(replace(guess, parameters=beside))
        # At a fold, no change of the parameter alone leads to the branch.
        problem = self._problem(guess)
        problem.rescale(guess.unknowns)
        if (row := problem.row_along(guess.unknowns)) is not None and (point := problem.settle(guess.unknowns, row)):
            for side in (PAST_FOLD, -PAST_FOLD):
                moved = problem.settle(point.u + side * point.tangent, row)
                if moved and self.task.lower[0] <= moved.u[-1] <= self.task.upper[0]:
                    yield from self._regular(problem.record(moved))

    def _from_hopf(self, landmark: Landmark) -> Iterator[Seed]:
        state, parameters = np.array(list(landmark.state.values())), np.array([landmark.parameters[self.name]])
        if (wave := hopf_wave(self.field, state, parameters, self.task.scales, landmark.period)) is None:
            return
        cycle = Cycle(wave._replace(nodes=np.tile(state, (len(wave.nodes), 1))), parameters, np.zeros(len(state), int))
        problem = self._problem(cycle)
        problem.rescale(wave._replace(nodes=state + wave.nodes).unknowns(parameters))
        tangent = np.concatenate([wave.nodes.ravel(), np.zeros(len(wave.durations) + 1)])
        yield Seed(Start(problem, problem.singular(cycle, tangent), "hopf"), landmark)

    def _from_multiple_hopf(self, landmark: Landmark) -> Iterator[Seed]:
        """Only some mixtures of the modes, such as travelling and standing waves, go on. Newton's method picks them."""
        state, parameters = np.array(list(landmark.state.values())), np.array([landmark.parameters[self.name]])
        for mixture in range(1, MIXTURES + 1 if self.system.size <= MOST_MIXED and self._has_time() else 0):
            self.task.tick()
            if (wave := hopf_wave(self.field, state, parameters, self.task.scales, landmark.period, mixture)) is None:
                return
            cycle = Cycle(wave._replace(nodes=state + MIXED_SIZE * wave.nodes), parameters, np.zeros(len(state), int))
            problem = self._problem(cycle)
            point = problem.fit(cycle.unknowns, holding_mode(problem, wave))
            if point and self.task.lower[0] < point.u[-1] < self.task.upper[0]:
                yield Seed(Start(problem, point))

    def _from_flip(self, landmark: Landmark, cycle: Cycle) -> Iterator[Seed]:
        if is_end(landmark, "cycle"):
            if len(landmark.traces) == 1:  # The doubled branch came first.
                yield from self._beside(cycle, landmark)
            return
        if not self._is_worth_doubling(landmark, cycle):
            return
        assert cycle.point
        twice, moves, count = cycle.doubled(), cycle.point.tangent, cycle.profile.nodes.size
        problem, u = self._problem(twice, first_step=FIRST_STEP), twice.unknowns
        problem.rescale(u)
        onward = np.concatenate([moves[: count - problem.base], moves[:count], moves[count:-1], moves[count:]])
        if (direction := singular.doubling_direction(problem, u, onward)) is not None:
            tangent = singular.tangent_across(problem, u, direction, FIRST_STEP / 8)
            yield Seed(Start(problem, problem.singular(twice, tangent), "flip"), landmark)

    def _beside(self, cycle: Cycle, origin: Landmark) -> Iterator[Seed]:
        """The seed of a special cycle's own branch, a little way from it."""
        if cycle.point is None:
            yield from self._regular(cycle, origin)
            return
        problem, u = self._problem(cycle), cycle.unknowns
        problem.rescale(u)
        tangent = cycle.point.tangent / problem.length(cycle.point.tangent)
        for side in (FIRST_STEP, -FIRST_STEP):
            point = problem.settle(u + side * tangent, problem.weights(u) * tangent)
            if point and self.task.lower[0] < point.u[-1] < self.task.upper[0]:
                yield Seed(Start(problem, point), origin)
                return

    def _is_worth_doubling(self, landmark: Landmark, cycle: Cycle) -> bool:
        task, depth = self.task, self.task.options.doublings
        if cycle.doublings >= depth:
            task.warn(f"Doublings were followed to a depth of {depth}, or less in a window. Raise doublings for more.")
            return False
        folds = [mark.parameters[self.name] for mark in landmark.traces[0].landmarks if mark.kind == "cycle-fold"]
        extent = np.ptp(landmark.traces[0].branch.points[self.name])
        if (
            np.abs(np.subtract(folds, cycle.parameters))
            < SHARP_FLIP * max(extent, min(abs(cycle.parameters[0]), self.span))
        ).any():
            self._sharp.append(landmark)
            return False
        return self._is_worth_leaving(cycle)

    def _is_worth_leaving(self, cycle: Cycle) -> bool:
        """Inside a horseshoe every branch has several more leaving it, and the tree of them outgrows any budget."""
        depth = max(self.task.options.doublings - SHALLOWER, 1)
        if not cycle.stable and cycle.doublings >= depth:
            self.task.warn(
                f"Branches off unstable cycles were followed to a depth of {depth}. Raise doublings for more."
            )
            return False
        return self._has_time()

    def _has_time(self) -> bool:
        if self.work > self._allowance():
            self.task.warn(
                "Not every branch that leaves a cycle was followed. Raise max_branches, or narrow the range."
            )
            return False
        return True

    def _from_branch_point(self, landmark: Landmark, cycle: Cycle) -> Iterator[Seed]:
        u = cycle.unknowns
        for side in (1.0, -1.0):
            problem = self._problem(
                replace(cycle, doublings=cycle.doublings + (not cycle.stable)), first_step=FIRST_STEP
            )
            problem.rescale(u)
            assert cycle.point
            if (across := singular.second_null_vector(problem, u, cycle.point.tangent)) is None:
                return
            tangent = singular.tangent_across(problem, u, side * across, FIRST_STEP)
            yield Seed(Start(problem, problem.singular(cycle, tangent), "branch-point"), landmark)
