"""The automatic driver: follows every branch that the families can reach, and joins them at their special points."""

from collections import deque
from collections.abc import Iterable, Sequence

import networkx as nx
import numpy as np

from continuation.branches import Findings, SpecialPoint
from continuation.family import Family, Landmark, Seed, Task, Trace, place_of
from systems.system import System

# Two special points are one if they agree this well, in shares of the range and of the variables' sizes. The state is
# far less certain than the parameter where branches meet.
SAME_PARAMETER = 1e-7
SAME_STATE = 1e-4
SAME_MARK = 1e-6
ON_ONE_ORBIT = ("mark", "flip", "cycle-fold", "torus", "branch-point")  # Their periods must agree too.
ADVICE = {
    "budget": "it used up its steps. Raise max_steps to go further",
    "stalled": "Newton's method failed at the smallest step. The solution may be singular or not smooth there",
    "interrupted": "it was interrupted",
}


class Survey:
    """`graph` has a node for each trace and each landmark, and an edge wherever a branch meets a special point."""

    def __init__(self, task: Task, families: Sequence[Family]) -> None:
        self.task, self.families = task, families
        self.graph = nx.Graph()
        self._unseen: list[deque[Landmark]] = [deque() for _ in families]
        self.is_full = False

    def run(self, points: Iterable[Landmark] = (), search: bool = True) -> None:
        """Explore from the given points, then from the families' own searches. Ctrl-C keeps what was found.

        A family starts only when those before it have found all that they can, since it may need their solutions.
        """
        with self.task.interruptible():
            for landmark in points:
                self._announce(landmark)
                self._spread(len(self.families))
            for count, family in enumerate(self.families if search else (), 1):
                self._spread(count)
                for seed in () if self.is_full else family.search():
                    self._follow(family, seed)
                    self._spread(count)
                    if self.is_full:
                        return

    def findings(self) -> Findings:
        task = self.task
        number = {trace: index for index, trace in enumerate(task.traces)}
        special = [_special_point(landmark, number[landmark.traces[0]]) for landmark in task.landmarks]
        links = [(index, number[trace]) for index, mark in enumerate(task.landmarks) for trace in self.graph[mark]]
        warnings = [warning for trace in task.traces for warning in _unfinished(trace, task)] + task.warnings
        if task.interrupted:
            warnings.append("The computation was interrupted, so branches may be missing.")
        return Findings([trace.branch for trace in task.traces], special, links, warnings=warnings)

    def _announce(self, landmark: Landmark) -> None:
        for unseen in self._unseen:
            unseen.append(landmark)

    def _spread(self, count: int) -> None:
        """Show the first `count` families every special point that they have not seen."""
        while any(self._unseen[:count]) and not self.is_full:
            family, unseen = next(pair for pair in zip(self.families, self._unseen, strict=True) if pair[1])
            for seed in family.seeds_at(unseen.popleft()):
                self._follow(family, seed)

    def _follow(self, family: Family, seed: Seed) -> None:
        task = self.task
        task.tick()
        if self.is_full or family.knows(seed):
            return
        if len(task.traces) >= task.options.max_branches:
            task.warn(f"The search stopped at {len(task.traces)} branches. Raise max_branches to follow the rest.")
            self.is_full = True
            return
        if trace := family.follow(seed):
            self._add(trace, seed.origin)
        if task.interrupted:
            raise KeyboardInterrupt

    def _add(self, trace: Trace, origin: Landmark | None) -> None:
        self.task.traces.append(trace)
        self.graph.add_node(trace)
        if origin is not None and origin in self.graph:
            self._join(trace, origin)
        for index, landmark in enumerate(trace.landmarks):
            known = next((other for other in self.task.landmarks if self._same(landmark, other)), None)
            if known is None:
                self.task.landmarks.append(landmark)
                self._announce(landmark)
            trace.landmarks[index] = known or landmark
            self._join(trace, known or landmark)

    def _join(self, trace: Trace, landmark: Landmark) -> None:
        if not self.graph.has_edge(trace, landmark):
            self.graph.add_edge(trace, landmark)
            landmark.traces.append(trace)

    def _same(self, new: Landmark, old: Landmark) -> bool:
        task = self.task
        if new.kind != old.kind or (new.kind in ("mark", "border", "branch-point") and new.on != old.on):
            return False
        gaps = task.parameters_at(new) - task.parameters_at(old)
        if (np.abs(gaps) > SAME_PARAMETER * task.spans).any():
            return False
        allowed = SAME_MARK if new.kind == "mark" else SAME_STATE
        if new.kind in ON_ONE_ORBIT and new.period and old.period and abs(new.period / old.period - 1) > allowed:
            return False
        a, b = new.signature, old.signature
        if a is None or b is None:
            a, b = new.vector, old.vector
        return bool((np.abs(a - b) <= allowed * np.maximum(task.scales, np.abs(a))).all())


def given(point: SpecialPoint, system: System) -> Landmark:
    """A special point of an earlier result, in a system whose model has that point's parameter values."""
    parameters = {name: system.model.values[name] for name in system.free}
    state = {name: point.state[name] for name in system.model.variables}
    return Landmark(point.kind, point.on, parameters, state, point.period, dict(point.details))


def _special_point(landmark: Landmark, number: int) -> SpecialPoint:
    branch = landmark.traces[0].branch
    where = (landmark.parameters, landmark.state, landmark.period)
    return SpecialPoint(landmark.kind, branch.kind, number, *where, branch.rotation, branch.word, landmark.details)


def _unfinished(trace: Trace, task: Task) -> Iterable[str]:
    branch = trace.branch
    for ending, row in zip(branch.ends, (0, -1), strict=True):
        if ending in ADVICE:
            place = place_of({name: branch.points[name][row] for name in task.names})
            yield f"Branch {task.traces.index(trace)} ({branch.kind}) stops at {place}: {ADVICE[ending]}."
