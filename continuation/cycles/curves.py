"""Curves of cycle folds, flips and torus bifurcations in a plane, with their codimension-two points.

The cycle is solved for together with solutions v of its variational equation v' = Jv, whose ends say which multiplier
it has. For an autonomous cycle, v may gain any multiple of the flow f, by a term β f, and is kept across f.
"""

import math
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
import symengine as se

from continuation.cycles import endings, saddles, spectrum
from continuation.cycles.condensation import condense, solve_chain
from continuation.cycles.field import Field, along
from continuation.cycles.mesh import node_times
from continuation.cycles.periodic import Cycle, Periodic
from continuation.cycles.problem import holding
from continuation.engine import STEP, Point
from continuation.family import Task
from systems.jit import Floats
from systems.system import System

SHAPE_SCALE = 3.0  # A solution of the variational equation is measured against this multiple of its size,
SHAPE_SIZE = 10.0  # and its errors against this one.
# The equations degenerate where a cycle shrinks or repeats itself, so a curve ends this share of the ranges before.
END_REACHED = 1e-4
NEARLY_REPEATS = 0.3  # as a share of the scales
REPEATS = 0.03
PRIMES = (2, 3, 5, 7, 11, 13)
TOUCHES = 1e-7
ALONG_FLOW = 0.2  # as a cosine
NUDGE = 1e-6
AT_SADDLE = 1e-4  # Nearer than this share of its amplitudes, a cycle's bifurcation lies on the homoclinic curve.
STANDSTILL = 1e-3  # of the parameters, at a cusp, as a share of the tangent


def variational_field(system: System, copies: int, drifts: bool, extras: int = 0) -> Field:
    """The model with copies of its variational equation. Its scalars are each copy's β if `drifts`, then `extras`."""

    def build() -> tuple[list[Any], ...]:
        field, state = system.equations.field, system.equations.state
        shapes = [[se.Symbol(f"shape{copy}_{i}") for i in range(system.size)] for copy in range(copies)]
        betas = [se.Symbol(f"drift{copy}") if drifts else 0 for copy in range(copies)]
        rates = [
            rate + beta * flow
            for shape, beta in zip(shapes, betas, strict=True)
            for rate, flow in zip(along(field, state, shape), field, strict=True)
        ]
        scalars = [*(betas if drifts else ()), *(se.Symbol(f"extra{k}") for k in range(extras))]
        return [symbol for shape in shapes for symbol in shape], rates, scalars

    return Field.extended(system, f"variational {copies} {drifts} {extras}", build)


def _applied(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("kab,kb->ka", matrices, vectors)


class CycleCurve(Periodic):
    KIND: ClassVar[str]
    COPIES: ClassVar[int] = 1
    SHRINKS_ONTO: ClassVar[tuple[str, ...]] = ("zero-hopf", "hopf-hopf")

    def __init__(self, task: Task, system: System, cycle: Cycle, field: Field | None = None) -> None:
        self.drifts = self.COPIES if self.KIND != "flip" and not system.equations.depends_on_time else 0
        super().__init__(
            task, self.KIND, field or variational_field(system, self.COPIES, self.drifts > 0, self.COPIES - 1), cycle
        )
        self.shapes = slice(self.base, self.field.size)
        self._angles = np.zeros(self.drifts)
        # The numbers of times that the cycle might run through a shorter one.
        self._repeats = [k for k in (PRIMES if self.field.forced else PRIMES[:1]) if not (cycle.turns % k).any()]

    @abstractmethod
    def carried(self, u: Floats) -> Floats:
        """The matrix that takes the copies at the start to the copies at the end."""

    def free_shapes(self, u: Floats) -> list[Floats]:
        """The changes of the copies that leave the equations true."""
        return [self.field.nodes(u)[:, self.shapes]]

    def guess(self, cycle: Cycle, extras: tuple[float, ...] = ()) -> Floats | None:
        """The unknowns at a cycle that nearly has the multiplier: one step of inverse iteration gives the copies."""
        nodes = cycle.profile.nodes
        blank = np.hstack([nodes, np.zeros((len(nodes), self.COPIES * self.size))])
        u = cycle.profile._replace(nodes=blank).unknowns([*np.zeros(self.drifts), *extras, *cycle.parameters])
        self.rescale(u)
        if not self.linearize(u):
            return None
        assert self._integrals is not None
        # The cycle's own equations are met by holding the other scalars, in place of the copies' size and phase.
        self._integrals[self.drifts :] = [holding(-2 - k)(u) for k in range(self.COPIES)]
        self.push(self.shapes)
        change = self.solve(holding(-1)(u), 0.0)[0]
        shapes = self.field.nodes(change)[:, self.shapes]
        size = np.abs(shapes / self.scales[self.shapes]).max()
        self.field.nodes(u)[:, self.shapes] = shapes / size
        u[len(u) - self.field.scalars :][: self.drifts] = change[-self.field.scalars :][: self.drifts] / size
        return u if np.isfinite(u).all() else None

    def choose_scales(self, u: Floats, ranges: Floats, magnitudes: Floats) -> None:
        super().choose_scales(u, ranges, magnitudes)
        for scales, factor in ((self.sizes, SHAPE_SIZE), (self.scales, SHAPE_SCALE)):
            own = np.tile(scales[: self.size], self.COPIES)
            ratio = float((magnitudes[self.shapes] / own).max()) or 1.0
            scales[self.shapes] = factor * ratio * own
        betas = u[len(u) - self.field.scalars :][: self.drifts]
        self.scales[self.field.size :][: self.drifts] = SHAPE_SCALE * (SHAPE_SCALE * ratio + np.abs(betas))

    def measure(self, u: Floats) -> None:
        super().measure(u)
        if self.drifts:
            nodes = self.field.nodes(u)
            self._angles = self._products(nodes, self.field.sample(nodes, u[-self.field.scalars :])[0])

    def begin(self, start: Point) -> None:
        super().begin(start)
        self.measure(start.u)

    def conditions(self, u: Floats) -> tuple[Floats, Floats | None, Floats]:
        field, n, nodes = self.field, self.size, self.profile.nodes
        ends, carried = self.close_ends(u), np.kron(self.carried(u), np.eye(n))
        ends[self.shapes, self.shapes] = -carried
        ends[self.shapes, -1] = nodes[-1, self.shapes] - carried @ nodes[0, self.shapes]
        rows, residuals = np.zeros((self.drifts + self.COPIES, len(u))), np.zeros(self.drifts + self.COPIES)
        for copy in range(self.drifts):
            shape = slice(n * (copy + 1), n * (copy + 2))
            slopes = np.einsum("ka,kab->kb", nodes[:, shape] / self.scales[:n] ** 2, self.jacobians[:, :n])
            field.nodes(rows[copy])[:, :n] = slopes[:, :n]
            field.nodes(rows[copy])[:, shape] = self.rates[:, :n] / self.scales[:n] ** 2
            rows[copy, -field.scalars :] = slopes[:, field.size :].sum(axis=0)
        if self.drifts:
            residuals[: self.drifts] = self._products(nodes, self.rates) - self._angles
        for row, shapes in zip(rows[self.drifts :], self.free_shapes(u), strict=True):
            field.nodes(row)[:, self.shapes] = shapes / self.scales[self.shapes] ** 2
        return ends, rows, residuals

    def adapt(self, point: Point) -> Point:
        point = super().adapt(point)
        if self.drifts:
            # The flow solves the variational equation of every cycle, so no copy may come to lie along it.
            n, nodes = self.size, self.field.nodes(point.u)
            flow = self.field.sample(nodes, point.u[-self.field.scalars :])[0][:, :n] / self.scales[:n]
            lengths = np.linalg.norm(flow) * np.linalg.norm(nodes[:, n:] / np.tile(self.scales[:n], self.COPIES))
            if np.abs(self._angles).max() > ALONG_FLOW * lengths:
                self._angles = np.zeros(self.drifts)
                row = self.weights(point.u) * point.tangent
                self.field.nodes(row)[:, self.shapes] = 0.0
                if fresh := self.settle(point.u, row):
                    point = fresh._replace(tests=point.tests)
                self.measure(point.u)
        return point

    def describe(self, point: Point) -> dict[str, Any]:
        return {**super().describe(point), "stable": bool((point.notes.real < spectrum.CRITICAL).all())}

    def pace(self, here: Point, there: Point) -> float:
        strains = [super().pace(here, there)]
        if not self.turns.any():
            strains.append(endings.loss(self.swing(here.u), self.swing(there.u)))
        for times in self._repeats:
            if np.abs(before := self._unlikeness(here.u, times)).max() < NEARLY_REPEATS:
                strains.append(endings.loss(before, self._unlikeness(there.u, times)))
        return max(strains)

    def examine(self, point: Point, event: int) -> None:
        if event != STEP:
            self.judge(point, event)
            return
        if not self.field.forced:
            endings.end_if_shrunk(self, point, self.SHRINKS_ONTO, END_REACHED)
        for times in self._repeats:
            if self.ending is None:
                self._end_if_repeating(point, times)
        if self.ending is None and not self.field.forced and self.field.stretch_rate(point.u, point.tangent) > 0:
            cycle, sizes = self.records[-1], self.sizes[: self.size]
            if saddles.passages(
                Field.plain(self.field.system), cycle.profile.nodes, cycle.parameters, sizes, AT_SADDLE
            ):
                self.end("long-period")
        self.end_if_endless()

    @abstractmethod
    def judge(self, point: Point, event: int) -> None:
        """Name the point at which a test function has vanished."""

    def _products(self, nodes: Floats, rates: Floats) -> Floats:
        """Each copy's inner product with the flow."""
        n = self.size
        return np.einsum("kca,ka->c", nodes[:, n:].reshape(len(nodes), -1, n), rates[:, :n] / self.scales[:n] ** 2)

    def _unlikeness(self, u: Floats, times: int) -> Floats:
        """How the cycle at each node differs from itself a share 1/times of the period later."""
        cycle = self.cycle(u)
        nodes, durations = cycle.profile
        later = cycle.doubled().profile.at(node_times(durations) + cycle.profile.period / times)
        return ((later - nodes - (nodes[-1] - nodes[0]) / times) / self.scales[: self.base]).ravel()

    def _end_if_repeating(self, point: Point, times: int) -> None:
        """A curve of a subharmonic ends where that shrinks onto its parent."""
        if np.abs(shape := self._unlikeness(point.u, times)).max() > REPEATS:
            return
        slope = (self._unlikeness(point.u + NUDGE * point.tangent, times) - shape) / NUDGE
        ahead = endings.left_to_go(shape, slope) * point.tangent[-2:]
        limit = point.u[-2:] + ahead
        if np.abs(ahead / self.spans).max() < END_REACHED and not self.has_level_before(point, limit):
            kinds = ("generalized-flip", "resonance") if times == 2 and self.kind == "cycle-fold" else ("resonance",)
            if end := self.known(kinds, limit, None, 2 * END_REACHED):
                self.end_on(end)
            self.end(end.kind if end else kinds[0])


class FoldCurve(CycleCurve):
    """Tests: the parameters' motion along the way they have been going, which stops at a cusp; and a second 1."""

    KIND = "cycle-fold"
    SHRINKS_ONTO = ("bautin", "zero-hopf")
    _way: Floats | None = None

    def carried(self, u: Floats) -> Floats:
        return np.ones((1, 1))

    def observe(self, u: Floats, tangent: Floats) -> tuple[Floats, Any]:
        others, motion = spectrum.without(self.multipliers_at(u), 1.0), tangent[-2:] / self.scales[-2:]
        onward = np.hypot(*motion) if self._way is None else motion @ self._way
        return np.array([onward, spectrum.real_tests(others)[0]]), others

    def begin(self, start: Point) -> None:
        super().begin(start)
        self._way = None
        self._turn(start)

    def adapt(self, point: Point) -> Point:
        self._turn(point)
        return super().adapt(point)

    def judge(self, point: Point, event: int) -> None:
        # On a canard the shape that folds is lost to rounding, though the parameters are not, and the tests are noise.
        if self.COPIES and self.is_canard():
            return
        if event == 1 and abs(point.tests[1]) < spectrum.CRITICAL:
            self.note("resonance", ratio="1:1")
        elif event == 0 and np.hypot(*point.tangent[-2:] / self.scales[-2:]) < STANDSTILL:
            self.note("cusp")

    def _turn(self, point: Point) -> None:
        motion = point.tangent[-2:] / self.scales[-2:]
        self._way = motion * math.copysign(1 / np.hypot(*motion), point.tests[0])


class PlanarFoldCurve(FoldCurve):
    """With one multiplier, a fold is where w' = trace J has a periodic solution.

    That stays well conditioned along a canard, where a solution of the variational equation is lost to rounding.
    """

    COPIES = 0

    def __init__(self, task: Task, system: System, cycle: Cycle) -> None:
        def build() -> tuple[list[Any], ...]:
            trace = sum(rate.diff(x) for rate, x in zip(system.equations.field, system.equations.state, strict=True))
            return [se.Symbol("growth")], [trace], []

        super().__init__(task, system, cycle, Field.extended(system, "divergence", build))

    def guess(self, cycle: Cycle, extras: tuple[float, ...] = ()) -> Floats | None:
        nodes = cycle.profile.nodes
        return cycle.profile._replace(nodes=np.column_stack([nodes, np.zeros(len(nodes))])).unknowns(cycle.parameters)

    def choose_scales(self, u: Floats, ranges: Floats, magnitudes: Floats) -> None:
        Periodic.choose_scales(self, u, ranges, magnitudes)
        self.sizes[self.base] = max(ranges[self.base], 1.0)
        self.scales[self.base] = SHAPE_SIZE * self.sizes[self.base]

    def conditions(self, u: Floats) -> tuple[Floats, Floats | None, Floats]:
        ends, growth = self.close_ends(u), self.profile.nodes[:, self.base]
        ends[self.base, -1] = growth[-1] - growth[0]
        start = np.zeros(ends.shape[1])
        start[self.base], start[-1] = 1.0, growth[0]
        return np.vstack([ends, start]), None, np.zeros(0)


class FlipCurve(CycleCurve):
    """Tests: the cubic coefficient, freed of its poles; and a second -1."""

    KIND = "flip"

    def carried(self, u: Floats) -> Floats:
        return -np.ones((1, 1))

    def observe(self, u: Floats, tangent: Floats) -> tuple[Floats, Any]:
        others = spectrum.without(self.multipliers_at(u), -1.0)
        fold, flip = spectrum.real_tests(others)
        return np.array([math.asinh(self.cubic_coefficient(u) * fold * flip), flip]), others

    def judge(self, point: Point, event: int) -> None:
        if abs(point.tests[event]) > spectrum.CRITICAL:
            return  # It jumped.
        if event == 1:
            self.note("resonance", ratio="1:2")
        else:
            self.note("generalized-flip")

    def cubic_coefficient(self, u: Floats) -> float:
        """The growth c ε³ in a period of a perturbation ε v, which is negative where the flip is supercritical.

        The expansion x + ε v + ε² h + ε³ k, with time slowed by 1 + a ε², gives two linear problems for (h, a), (k, c).
        """
        system, n, nodes = self.field.system, self.size, self.profile.nodes
        shape, flow, jacobians = nodes[:, self.shapes], self.rates[:, :n], self.jacobians[:, :n, :n]
        bends = self.jacobians[:, self.shapes, :n]

        def build() -> tuple[list[Any], ...]:
            symbols, state = [se.Symbol(f"shape0_{i}") for i in range(n)], system.equations.state
            return symbols, along(along(system.equations.field, state, symbols), state, symbols), []

        twists = Field.extended(system, "second variation", build).sample(nodes, u[-2:])[1][:, self.shapes, :n]
        second, slowing = self._linear(_applied(bends, shape) / 2, None if self.field.forced else flow, 1.0)
        forcing = _applied(bends, second) + _applied(twists / 6 - slowing * jacobians, shape)
        size = np.square(shape / self.scales[:n]).max()
        return self._linear(forcing, shape, -1.0)[1] * self.profile.period / size

    def _linear(self, forcing: Floats, free: Floats | None, sign: float) -> tuple[Floats, float]:
        """The h normal to `free`, and the number c, for which h' = Jh + forcing - c free and h(T) = sign h(0)."""
        n, durations, row = self.size, self.profile.durations, np.zeros(forcing.size + len(self.profile.durations) + 1)
        column = np.zeros_like(forcing) if free is None else -free
        row[: forcing.size], row[-1] = (column / self.scales[:n] ** 2).ravel(), free is None
        jacobians = np.concatenate([self.jacobians[:, :n, :n], column[:, :, None]], axis=2)
        scales = np.column_stack([self.local[:, :n], np.ones(len(self.local))])
        ends = np.zeros((n + 1, 2 * n + 4))
        ends[:n, :n], ends[:n, n + 1 : 2 * n + 1], ends[n, n] = -sign * np.eye(n), np.eye(n), 1.0
        responses, links, _ = condense(np.zeros_like(forcing), durations, forcing, jacobians, scales, self.scales)
        solution = solve_chain(responses, links, ends, row[None], np.zeros(1), scales)[0]
        return solution[: forcing.size].reshape(-1, n), float(solution[-1])


class TorusCurve(CycleCurve):
    """The multipliers are the roots of μ² - 2κμ + 1, which stays regular at the ends κ = ±1. Tests are values of κ."""

    KIND, COPIES = "torus", 2
    RESONANCES: ClassVar[dict[str, float]] = {"1:1": 1.0, "1:2": -1.0, "1:3": -0.5, "1:4": 0.0}

    def carried(self, u: Floats) -> Floats:
        return np.array([[0.0, 1.0], [-1.0, 2 * u[-3]]])

    def free_shapes(self, u: Floats) -> list[Floats]:
        shapes = self.field.nodes(u)[:, self.shapes]
        first, second = np.hsplit(shapes, 2)
        return [shapes, np.hstack([second - u[-3] * first, u[-3] * second - first])]

    def conditions(self, u: Floats) -> tuple[Floats, Floats | None, Floats]:
        second = slice(self.base + self.size, self.field.size)
        self.ends[second, -4] = -2 * self.profile.nodes[0, second]
        return super().conditions(u)

    def observe(self, u: Floats, tangent: Floats) -> tuple[Floats, Any]:
        logarithms = self.multipliers_at(u)
        nearest = np.argsort(np.abs(np.cosh(logarithms.real.clip(-9, 9) + 1j * logarithms.imag) - u[-3]))
        return u[-3] - np.array(list(self.RESONANCES.values())), logarithms[nearest[2:]]

    def examine(self, point: Point, event: int) -> None:
        super().examine(point, event)
        # With symmetry the multipliers can pass through each other, and κ only touches its bound.
        if self.ending is None and 1 - abs(point.u[-3]) < TOUCHES and point.u[-3] * point.tangent[-3] > 0:
            self.end("resonance")

    def judge(self, point: Point, event: int) -> None:
        ratio = list(self.RESONANCES)[event]
        self.note("resonance", ratio=ratio)
        if abs(self.RESONANCES[ratio]) == 1:
            self.end("resonance")
