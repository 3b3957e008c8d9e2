"""Equilibria from nothing: roots from many starts across the range, and from them the sizes of the variables."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from continuation.equilibria.field import ModelField
from continuation.equilibria.kernels import NEAREST, NEWTON, OUTWARD, REGULAR, RELAX, SINGULAR, Frame, settle
from continuation.family import Task
from systems.jit import Floats, Integers

STATIONS = 12  # parameter values at which roots are sought before anything is known of the variables' sizes
BLIND_STARTS = 24  # at each of them
DECADES = 4.0  # Those starts are up to this many powers of ten larger or smaller than the model's own.
STARTS = 120  # of each method in a round, once the sizes are known
AT_ENDS = 0.2
INSET = 2e-5
FULL_EFFORT = 16  # Above this many variables there are fewer starts.
LEAST_EFFORT = 0.1
SLICE_EFFORT = 0.5  # The slices of a plane back one another up.
GOLDEN = (math.sqrt(5) - 1) / 2
NOISE = 1e-13  # A root's coordinate below this share of the variable's size is zero.
FAR = 1e6  # A variable this many times beyond all roots found has run off to infinity.
OUTLYING = 10 / FAR  # as a share of that
UNWOUND = 0.26
EDGE = 1e-9  # Whole lines of equilibria are common where a range starts at zero, and of no interest.


@dataclass
class Gauge:
    """The measures that make units not matter."""

    frame: Frame
    rate: float  # a typical modulus of the eigenvalues
    periods: Floats  # of each unknown, 0 if it is no angle
    horizon: Floats  # beyond which an unknown counts as unbounded

    def sizes(self, u: Floats) -> Floats:
        center, scale, growth = self.frame
        return scale + growth * np.abs(u - center)


class Search:
    """`roots` are in the order of their claim on the user's interest: first those that the model's start leads to."""

    def __init__(self, field: ModelField, task: Task, is_slice: bool = False) -> None:
        self.field, self.task, self.n = field, task, field.size
        self.random = np.random.default_rng(0)
        self.effort = min(1.0, max(LEAST_EFFORT, (FULL_EFFORT / self.n) ** 2)) * (SLICE_EFFORT if is_slice else 1.0)
        self.start = np.nan_to_num(field.arguments[: self.n], nan=0.0, posinf=0.0, neginf=0.0)
        self.guess = np.where(self.start != 0, np.abs(self.start), 1.0)
        self.singular: Floats | None = None  # a root that is not isolated, if there are such at many parameter values
        self.roots = self._blind_roots()
        self.gauge = self._gauge()
        self._unwind(self.roots)

    @property
    def scales(self) -> Floats:
        center, scale, _ = self.gauge.frame
        return np.maximum(scale, np.abs(center))[: self.n]

    def more_roots(self, paths: Sequence[Floats]) -> Floats:
        """Roots from starts of the right size, each at a parameter value of its own."""
        count, random = int(STARTS * self.effort), self.random
        found = []
        for method in (NEWTON, NEAREST, RELAX):
            shape = (count // 4 if method == RELAX else count, self.n)
            width = random.choice([0.5, 1.5, 5.0], size=(shape[0], 1))
            about = self.gauge.frame.center[: self.n] + width * self.scales * random.normal(size=shape)
            positive = self.scales * 10 ** random.uniform(-2, 1, size=shape)
            states = np.where(random.random((shape[0], 1)) < 0.6, about, positive)
            # A branch that only just enters the range is there at its end.
            shares = np.clip(random.uniform(-AT_ENDS, 1 + AT_ENDS, shape[0]), INSET, 1 - INSET)
            found.append(self.settled(np.hstack([states, self._parameters(shares)]), method))
        if paths:
            # A network's states tend to be new combinations of the values that its variables take in other states.
            known = np.vstack(paths)
            known = known[(np.abs(known) < self.gauge.horizon * OUTLYING).all(axis=1)]
            for method in (NEWTON, NEAREST) if len(known) else ():
                starts = known[random.integers(len(known), size=count)]
                donors = known[random.integers(len(known), size=starts.shape), np.arange(starts.shape[1])]
                starts = np.where(random.random(starts.shape) < min(0.5, 2 / self.n), donors, starts)
                found.append(self.settled(starts, method))
        return np.vstack(found)

    def settled(self, starts: Floats, method: int) -> Floats:
        """The regular roots within the range that these starts lead to."""
        outcomes = self._settle(starts, method, self.gauge.frame)
        self._unwind(starts)
        share = (starts[:, self.n :] - self.task.lower) / (self.task.upper - self.task.lower)
        inside = (np.abs(share - 0.5) < 0.5 - EDGE).all(axis=1) & (np.abs(starts) < self.gauge.horizon).all(axis=1)
        return starts[(outcomes == REGULAR) & inside]

    def _unwind(self, roots: Floats) -> None:
        """Bring each angle into the turn that runs from a quarter below zero."""
        periods = self.gauge.periods
        roots -= periods * np.floor(roots / np.where(periods > 0, periods, math.inf) + UNWOUND)

    def _settle(self, starts: Floats, method: int, frame: Frame) -> Integers:
        self.task.tick()
        field = self.field
        return settle(field.system.field.function, field.arguments.copy(), field.slots, frame, method, starts)

    def _parameters(self, shares: Floats) -> Floats:
        task = self.task
        both = np.column_stack([shares, (GOLDEN * np.arange(1, len(shares) + 1)) % 1])
        return task.lower + (task.upper - task.lower) * both[:, : len(task.names)]

    def _frame(self, center: Floats, scale: Floats, growth: Floats) -> Frame:
        spans = self.task.upper - self.task.lower
        return Frame(np.r_[center, self.task.lower], np.r_[scale, spans], np.r_[growth, 0 * spans])

    def _blind_roots(self) -> Floats:
        n, random = self.n, self.random
        stations = self._parameters((np.arange(STATIONS) + GOLDEN) / STATIONS)
        frame = self._frame(np.zeros(n), self.guess, np.full(n, OUTWARD))
        own = np.hstack([np.tile(self.start, (STATIONS, 1)), stations])
        blind = np.repeat(own, math.ceil(BLIND_STARTS * self.effort), axis=0)
        shape, each = (len(blind), n), (len(blind), 1)
        together, apart = (random.uniform(-DECADES, DECADES, size) for size in (each, shape))
        sizes = self.guess * 10 ** np.where(random.random(each) < 0.5, together, apart)
        blind[:, :n] = sizes * np.where(random.random(each) < 0.5, random.random(shape), random.normal(size=shape))
        tries = [(own.copy(), RELAX), (own.copy(), NEWTON), (blind[::6].copy(), RELAX), (blind, NEWTON)]
        outcomes = np.concatenate([self._settle(starts, method, frame) for starts, method in tries])
        points = np.vstack([starts for starts, _ in tries])
        # Far out, exponentials underflow and make false roots that are singular.
        singular = points[(outcomes == SINGULAR) & (np.abs(points[:, :n]) < 10 * self.guess).all(axis=1)]
        if len(set(singular[:, n])) > STATIONS // 3:
            self.singular = singular[0]
        return points[outcomes == REGULAR]

    def _gauge(self) -> Gauge:
        n, roots = self.n, self.roots
        typical = roots[0] if len(roots) else np.r_[self.start, self._parameters(np.array([GOLDEN]))[0]]
        rate = self._rate(roots[:STATIONS] if len(roots) else typical[None])
        center, scale = np.zeros(n), np.zeros(n)
        if len(roots):
            center, scale = self._usual_values()
        if not scale.all():
            scale = self._completed(scale, typical, rate)
        periods = np.abs(self.field.system.constants(self.field.equations.angles, self._arguments(typical)))
        circular = periods > 0
        scale = np.where(circular, periods / 2, scale)
        reach = np.maximum(np.abs(roots[:, :n]).max(axis=0, initial=0.0), scale)
        free = np.zeros(len(self.task.names))
        horizon = np.r_[np.where(circular, math.inf, FAR * reach), free + math.inf]
        frame = self._frame(center, scale, np.where(circular, 0.0, OUTWARD))
        return Gauge(frame, rate, np.r_[periods, free], horizon)

    def _usual_values(self) -> tuple[Floats, Floats]:
        """Centers and scales, from the smallest value other than zero that each variable has at each station."""
        n, roots = self.n, self.roots
        sizes = np.abs(roots[:, :n])
        sizes[sizes < NOISE * np.maximum(self.guess, np.median(sizes, axis=0))] = math.inf
        least = []
        for station in np.unique(roots[:, n]):
            rows = np.flatnonzero(roots[:, n] == station)
            chosen = rows[sizes[rows].argmin(axis=0)], np.arange(n)
            least.append(np.where(np.isfinite(sizes[chosen]), roots[chosen], 0.0))
        center, scale = np.zeros(n), np.zeros(n)
        for j, column in enumerate(np.transpose(least)):
            if len(values := np.sort(column[column != 0])):
                size = np.sort(np.abs(values))[3 * len(values) // 4]
                # A variable that keeps far from zero, such as a temperature, is measured by how much it varies.
                scale[j] = min(size, max(values[-1] - values[0], 0.1 * size))
                center[j] = values[len(values) // 2] if scale[j] < size else 0.0
        return center, scale

    def _arguments(self, u: Floats) -> Floats:
        arguments = self.field.arguments.copy()
        arguments[self.field.slots] = u
        return arguments

    def _jacobian(self, u: Floats) -> Floats:
        return self.field.system.field(self._arguments(u))[1][:, : self.n]

    def _rate(self, points: Floats) -> float:
        jacobians = [
            j for j in map(self._jacobian, points[:: 1 if self.n <= FULL_EFFORT else 4]) if np.isfinite(j).all()
        ]
        moduli = np.abs(np.linalg.eigvals(jacobians)).ravel() if jacobians else np.zeros(0)
        moduli = moduli[moduli > 0]
        return float(np.sort(moduli)[len(moduli) // 4]) if len(moduli) else 1.0

    def _completed(self, scale: Floats, typical: Floats, rate: float) -> Floats:
        """Sizes for variables that are zero at every root: how far they go before the field stops being linear."""
        jacobian = self._jacobian(typical)
        before = np.array([np.trace(jacobian), (jacobian * jacobian.T).sum()])
        speed = max(rate, math.sqrt(abs(before[1]) / self.n))
        for j in np.flatnonzero(scale == 0):
            for size in self.guess[j] * 10.0 ** np.arange(-6, 6.5, 0.5):
                moved = self._jacobian(typical + size * (np.arange(len(typical)) == j))
                change = np.abs([np.trace(moved), (moved * moved.T).sum()] - before)
                if not (change < [0.5 * speed, 0.5 * speed**2]).all():
                    scale[j] = size
                    break
        # The rest enter linearly, and are as large as the others drive them.
        for _ in range(self.n):
            driven = np.nan_to_num(np.abs(jacobian) @ scale / speed, posinf=0.0)
            scale = np.where(scale > 0, scale, driven)
        return np.where(scale > 0, scale, self.guess)
