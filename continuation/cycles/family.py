"""The family of cycles: where its branches start, and how a branch that has been followed is recognised."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from continuation.cycles.branch import CycleProblem, Junctions
from continuation.cycles.field import Field
from continuation.cycles.periodic import Cycle
from continuation.cycles.problem import holding
from continuation.cycles.simulation import LONGEST_ORBIT, SETTLED, guess_from, simulate
from continuation.cycles.spectrum import CRITICAL, NEUTRAL
from continuation.cycles.starts import hopf_wave, second_null_vector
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
FIRST_STEP = 2e-3  # away from a singular point
LOOKS_KNOWN = 0.02  # A simulated orbit this near to a stable stretch of a branch is on it.
SAME_CYCLE = 1e-5
SURELY_CLOSED = 1e-6
NOT_ISOLATED = (
    "Simulation shows periodic orbits that could not be followed. If they fill a region, as in a model that conserves "
    "an energy, add a little damping or use the conserved quantity to eliminate a variable."
)
REPEATS = 1e-5  # as a share of the amplitudes
SHALLOWER = 3  # Doublings of unstable cycles are followed this many levels less deep than those of stable ones.
SHARP_FLIP = 1e-6  # No branch is started from a flip within this share of the range of a fold.


class Start(NamedTuple):
    problem: CycleProblem
    point: Point
    behind: str | None = None  # how the branch ends at the point, if it does


class Path(NamedTuple):
    """A branch that has been followed, with its cycles' signatures."""

    problem: CycleProblem
    trace: Trace
    parameters: Floats
    signatures: Floats


def has_cycles(system: System) -> bool:
    """Whether collocation is the method for the model's periodic orbits."""
    equations = system.equations
    is_periodic = not equations.depends_on_time or equations.forcing_period is not None
    can_return = system.size > 1 or equations.depends_on_time or any(angle != 0 for angle in equations.angles)
    return equations.is_smooth and not equations.discrete and is_periodic and can_return


class Cycles:
    def __init__(self, system: System, task: Task) -> None:
        self.system, self.task, self.field = system, task, Field.plain(system)
        self.name = task.names[0]
        self.paths: list[Path] = []
        self.junctions = Junctions()
        self._sharp: list[Landmark] = []  # flips too near a fold to start from

    def search(self) -> Iterator[Seed]:
        task, unsettled = self.task, []
        for share in SAMPLES:
            parameters = task.lower + share * (task.upper - task.lower)
            rests, states = self._starts(parameters)
            for state in states:
                task.tick()
                outcome = simulate(self.system, parameters, state, rests)
                if outcome is None or (outcome.gap < SETTLED and self._looks_known(outcome.guesses[0])):
                    continue
                seed = next(self._regular(outcome.guesses[0]), None) if outcome.gap < SETTLED else None
                logarithms = seed.solution.point.notes.logarithms if seed else np.ones(1)
                if outcome.gap < SURELY_CLOSED and (seed is None or (np.abs(logarithms) < NEUTRAL).any()):
                    task.warn(NOT_ISOLATED)
                elif seed and (logarithms.real < CRITICAL).all():
                    yield seed
                else:  # A chaotic orbit closes by chance now and then.
                    unsettled += outcome.guesses
        # Where nothing is seen to attract and no branch leads, the orbit's close returns find unstable cycles.
        for guess in sorted(unsettled, key=lambda guess: guess.profile.period):
            covered = any(len(self._crossings(path, guess.parameters[0])) for path in self.paths)
            if not (covered if self.field.forced else self.paths):
                yield from self._regular(guess)
        left = [mark for mark in self._sharp if not any(self._ends_at(trace, mark) for trace in mark.traces)]
        if left:
            task.warn(
                f"No doubled branch was started from {len(left)} of the flips, such as that at {left[0].place}, which "
                f"lie within {SHARP_FLIP:g} of the range from a fold. Narrow the range to follow them."
            )

    def seeds_at(self, landmark: Landmark) -> Iterator[Seed]:
        cycle = landmark.solution
        starts_cycles = landmark.kind == "hopf" or (isinstance(cycle, Cycle) and landmark.kind != "torus")
        if starts_cycles and "multiplicity" in landmark.details:
            self.task.warn(
                f"The {landmark.kind} at {landmark.place} is multiple, so some cycles born there may be missing."
            )
        if landmark.kind == "hopf":
            yield from self._from_hopf(landmark)
        elif cycle is None and landmark.on == "cycle" and landmark.period:
            yield from self._from_state(landmark)
        elif isinstance(cycle, Cycle) and landmark.kind == "flip":
            yield from self._from_flip(landmark, cycle)
        elif isinstance(cycle, Cycle) and landmark.kind == "branch-point":
            yield from self._from_branch_point(landmark, cycle)

    def knows(self, seed: Seed) -> bool:
        problem, point, behind = seed.solution
        if behind == "branch-point":
            return self.junctions.has(*problem.heading(problem.record(point), point.tangent))
        if behind and seed.origin:
            return any(self._ends_at(trace, seed.origin) for trace in seed.origin.traces)
        return any(self._holds(path, problem.record(point)) for path in self.paths)

    def follow(self, seed: Seed) -> Trace | None:
        problem, point, behind = seed.solution
        if behind == "branch-point":
            self.junctions.taken.append(problem.heading(problem.record(point), point.tangent)[:2])
        trace = problem.trace(point, behind)
        if behind and seed.origin:
            trace.landmarks.insert(0, seed.origin)
        if len(trace.records) == 1 and trace.branch.ends[1] == "range":
            return None
        trace.branch.cycle_at = lambda row: problem.course(trace.records[row])
        signatures = np.array([problem.fingerprint(cycle) for cycle in trace.records])
        self.paths.append(Path(problem, trace, trace.branch.points[self.name], signatures))
        return trace

    def _problem(self, cycle: Cycle, **settings: float) -> CycleProblem:
        return CycleProblem(self.task, self.field, cycle, self.junctions, **settings)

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

    def _from_hopf(self, landmark: Landmark) -> Iterator[Seed]:
        state, parameters = np.array(list(landmark.state.values())), np.array([landmark.parameters[self.name]])
        if (wave := hopf_wave(self.field, state, parameters, landmark.period)) is None:
            return
        cycle = Cycle(wave._replace(nodes=np.tile(state, (len(wave.nodes), 1))), parameters, np.zeros(len(state), int))
        problem = self._problem(cycle, first_step=FIRST_STEP)
        problem.rescale(wave._replace(nodes=state + wave.nodes).unknowns(parameters))
        tangent = np.concatenate([wave.nodes.ravel(), np.zeros(len(wave.durations) + 1)])
        yield Seed(Start(problem, problem.singular(cycle, tangent), "hopf"), landmark)

    def _from_flip(self, landmark: Landmark, cycle: Cycle) -> Iterator[Seed]:
        if any(self._ends_at(trace, landmark) for trace in landmark.traces):
            if len(landmark.traces) == 1:  # The doubled branch came first.
                yield from self._beside(cycle, landmark)
            return
        if not self._is_worth_doubling(landmark, cycle):
            return
        twice = cycle.doubled()
        problem = self._problem(twice, first_step=FIRST_STEP)
        problem.rescale(twice.unknowns)
        assert twice.tangent is not None
        if (tangent := second_null_vector(problem, twice.unknowns, twice.tangent)) is not None:
            yield Seed(Start(problem, problem.singular(twice, tangent), "flip"), landmark)

    def _beside(self, cycle: Cycle, origin: Landmark) -> Iterator[Seed]:
        """The seed of a special cycle's own branch, a little way from it."""
        assert cycle.tangent is not None
        problem, u = self._problem(cycle), cycle.unknowns
        problem.rescale(u)
        tangent = cycle.tangent / problem.length(cycle.tangent)
        for side in (FIRST_STEP, -FIRST_STEP):
            point = problem.settle(u + side * tangent, problem.weights(u) * tangent)
            if point and self.task.lower[0] < point.u[-1] < self.task.upper[0]:
                yield Seed(Start(problem, point), origin)
                return

    def _is_worth_doubling(self, landmark: Landmark, cycle: Cycle) -> bool:
        """Inside a horseshoe every doubled branch has several flips, and the tree of them outgrows any budget."""
        task, depth = self.task, self.task.options.doublings
        folds = [mark.parameters[self.name] for mark in landmark.traces[0].landmarks if mark.kind == "cycle-fold"]
        is_sharp = (np.abs(np.subtract(folds, cycle.parameters)) < SHARP_FLIP * (task.upper - task.lower)).any()
        shallow = min(depth, max(depth - SHALLOWER, 1))
        if cycle.doublings >= depth:
            task.warn(f"Period doublings were followed to a depth of {depth}. Raise doublings to go further.")
        elif not cycle.stable and cycle.doublings >= shallow:
            task.warn(f"Doublings of unstable cycles were followed to a depth of {shallow}. Raise doublings for more.")
        elif is_sharp:
            self._sharp.append(landmark)
        else:
            return True
        return False

    def _from_branch_point(self, landmark: Landmark, cycle: Cycle) -> Iterator[Seed]:
        u = cycle.unknowns
        for side in (1.0, -1.0):
            problem = self._problem(cycle, first_step=FIRST_STEP)
            problem.rescale(u)
            assert cycle.tangent is not None
            if (across := second_null_vector(problem, u, cycle.tangent)) is None:
                return
            # Only at a pitchfork is that the other branch's tangent, which a first solution shows.
            beside = problem.settle(u + side * FIRST_STEP * across, side * problem.weights(u) * across)
            tangent = 2 * (beside.u - u) / problem.length(beside.u - u) - beside.tangent if beside else side * across
            yield Seed(Start(problem, problem.singular(cycle, tangent), "branch-point"), landmark)

    def _ends_at(self, trace: Trace, landmark: Landmark) -> bool:
        """Whether a branch of cycles is born at a Hopf point or a flip."""
        marks = [mark for mark in trace.landmarks if mark.kind != "mark"]
        ends = zip(trace.branch.ends, marks[:1] + marks[-1:], strict=False)
        return trace.branch.kind == "cycle" and any(end == landmark.kind and mark is landmark for end, mark in ends)

    def _crossings(self, path: Path, parameter: float) -> np.ndarray:
        values = path.parameters - parameter
        return np.flatnonzero((values[:-1] * values[1:] <= 0) & (values[:-1] != values[1:]))

    def _gaps(self, path: Path, cycle: Cycle) -> Iterator[tuple[int, float, float]]:
        """For each step of a branch over a cycle's parameter: how unlike the cycle it is, and how far it goes."""
        if len(cycle.turns) != len(path.problem.turns) or (cycle.turns != path.problem.turns).any():
            return
        signature = path.problem.fingerprint(cycle)
        outline = cycle.signature[1:].reshape(3, -1)
        sizes = np.maximum(outline[0] - outline[1], 1e-3 * np.abs(outline[2]))
        sizes[: self.system.size] += 1e-4 * self.task.scales
        units = np.concatenate([[1.0], np.tile(sizes, 3)])
        for k in self._crossings(path, cycle.parameters[0]):
            share = (cycle.parameters[0] - path.parameters[k]) / (path.parameters[k + 1] - path.parameters[k])
            change = path.signatures[k + 1] - path.signatures[k]
            gap = np.abs((path.signatures[k] + share * change - signature) / units).max()
            yield int(k), float(gap), float(np.abs(change / units).max())

    def _looks_known(self, guess: Cycle) -> bool:
        for path in self.paths:
            stable = path.trace.branch.points["stable"]
            if any(gap < LOOKS_KNOWN and stable[k] and stable[k + 1] for k, gap, _ in self._gaps(path, guess)):
                return True
        return False

    def _holds(self, path: Path, cycle: Cycle) -> bool:
        """Whether a branch has this very cycle: its own points on either side are carried to the cycle's parameter."""
        for k, gap, change in self._gaps(path, cycle):
            if gap > change + LOOKS_KNOWN:
                continue
            solved = False
            for near in path.trace.records[k : k + 2]:
                problem, ahead = self._problem(near), cycle.parameters[0] - near.parameters[0]
                problem.rescale(near.unknowns)
                if abs(ahead) < abs(near.tangent[-1]) * 0.3:
                    guess = near.unknowns + ahead / near.tangent[-1] * near.tangent
                    point = problem.settle(guess, holding(-1)(guess))
                    if point:
                        difference = problem.fingerprint(problem.record(point)) - problem.fingerprint(cycle)
                        if np.abs(difference / problem.units()).max() < SAME_CYCLE:
                            return True
                        solved = True
            if not solved and math.isfinite(gap) and gap < 0.5 * change:
                return True
        return False
