"""The regions of a parameter plane in which periodic orbits are stable, with their edges continued as curves.

The steps along one line seed the edges. A coarse grid of simulations then checks the result: an attractor that no
region holds, or a rotation that no region has, sends the search along another line.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import islice

import numpy as np

from continuation.branches import Branch, Findings, Region
from continuation.engine import MARK
from continuation.shooting.edges import ON_CURVE, Edge, Edges, key_of
from continuation.shooting.line import HAIR, MOST_STEPS, Line
from continuation.shooting.outlines import is_inside, rings_of
from continuation.shooting.prospecting import Prospector, Sample
from continuation.shooting.reporting import INTERRUPTED, described, shortfalls, special_point, unfinished
from maps.farey import fractions_between
from maps.words import Name
from systems.jit import Floats
from systems.model import Model
from systems.progress import Progress, silent

GRID = 21
MOST_LINES = 40
FRUITLESS_LINES = 3  # after which rotations that are still missing are given up
ROUTINE_LINES = ((0, GRID // 2), (1, GRID // 2))  # searched in any case, unless the map is known to be monotone
SAME_CORNER = 1e-6

GridLine = tuple[int, int]  # the axis that it runs along, and its place on the other


class _Plane:
    def __init__(self, prospector: Prospector) -> None:
        self.prospector, self.shooter = prospector, prospector.shooter
        self.edges = Edges(self.shooter, prospector.progress)
        self.names: dict[Name, Name] = {}  # of the regions, by their keys
        self.levels = np.linspace(self.shooter.lower, self.shooter.upper, GRID).T
        self.missing: set[Fraction] = set()
        self.strays: dict[int, Sample] = {}  # seeds of the grid that no region holds, by their numbers
        self._searched: set[GridLine] = set()
        self._outlines: dict[Name, tuple[int, list[Floats], bool]] = {}

    def search(self) -> None:
        points = np.stack(np.meshgrid(*self.levels, indexing="ij"), axis=-1).reshape(-1, 2)
        grid = self.prospector.probe(points)
        samples = grid + self.prospector.probe_elsewhere(grid)
        self.strays = {k: sample for k, sample in enumerate(samples) if self.prospector.is_seed(sample)}
        spanned = self._rotations_spanned(grid)
        routine, fruitless = [] if self.prospector.is_scalar_flow else list(ROUTINE_LINES), 0
        while len(self._searched) < MOST_LINES:
            line = self._best_line(spanned if fruitless < FRUITLESS_LINES else {})
            line = line or next((line for line in routine if line not in self._searched), None)
            if line is None:
                break
            before = len(self.names)
            self._search_along(line)
            fruitless += len(self.names) == before

    def _rotations_spanned(self, grid: list[Sample]) -> dict[GridLine, tuple[float, float]]:
        """The least and the greatest rotation that each line surely has. All between them count as missing."""
        known = [(sample.rotation, sample.doubt) for sample in grid]
        table = np.array([(np.nan, 0) if r is None else (float(r), float(doubt)) for r, doubt in known])
        rotations, doubts = table.T.reshape(2, GRID, GRID)
        ceiling, spanned = self.prospector.ceiling + float(HAIR), {}
        for axis in range(2):
            lows = np.fmax(np.fmin.reduce(rotations + doubts, axis=axis, initial=np.inf), -ceiling)
            highs = np.fmin(np.fmax.reduce(rotations - doubts, axis=axis, initial=-np.inf), ceiling)
            spanned.update({(axis, k): (lows[k], highs[k]) for k in range(GRID) if lows[k] < highs[k]})
        if spanned:
            low, high = (Fraction(f(span[k] for span in spanned.values())) for k, f in enumerate((min, max)))
            self.missing = set(islice(fractions_between(low, high, self.prospector.max_period), MOST_STEPS))
        return spanned

    def _lines_through(self, number: int) -> tuple[GridLine, GridLine]:
        first, second = divmod(number % GRID**2, GRID)
        return (0, second), (1, first)

    def _best_line(self, spanned: Mapping[GridLine, tuple[float, float]]) -> GridLine | None:
        """The line that promises the most regions; of those, the one where simulation finds them most readily."""
        kinds: dict[GridLine, set[tuple[int, float]]] = defaultdict(set)
        for number, sample in self.strays.items():
            for line in self._lines_through(number):
                kinds[line].add((sample.length, float(sample.rotation or 0)))
        missing = np.sort(np.array([float(rotation) for rotation in self.missing]))

        def promise(line: GridLine) -> tuple[int, int, int]:
            first, last = np.searchsorted(missing, spanned.get(line, (0, 0)))
            is_locked = bool(kinds[line]) or not self.strays  # On a degenerate side nothing may be stable.
            return int(last - first) * is_locked, len(kinds[line]), -abs(line[1] - GRID // 2)

        best = max(sorted({*spanned, *kinds} - self._searched), key=promise, default=None)
        return best if best and any(promise(best)[:2]) else None

    def _search_along(self, line: GridLine) -> None:
        self._searched.add(line)
        axis, place = line
        hints = tuple(sample for number, sample in self.strays.items() if line in self._lines_through(number))
        found = Line(self.prospector, axis, self.levels[1 - axis, place]).search(hints)
        spans = [span for span in found.spans if span.curves or span.ends[0].condition is not None]
        for span in spans:
            self.names.setdefault(key_of(self.shooter, span.name), span.name)
        self.edges.trace_from([span for span in spans if self.prospector.reports(span.name)])
        self.missing |= found.missing | {span.name.rotation for span in found.spans if span.name.rotation is not None}
        self.missing -= {name.rotation for name in self.names}
        self._drop_explained_strays()

    def _drop_explained_strays(self) -> None:
        groups: dict[Name, list[int]] = defaultdict(list)
        for number, sample in self.strays.items():
            name = Name(sample.length, sample.rotation, None)
            if self.shooter.code.discrete and (cycle := self.prospector.cycle_of(sample)):
                name = cycle.name
            groups[name].append(number)
        for key, numbers in groups.items():
            inside = np.full(len(numbers), not self.prospector.reports(key))
            if key in self.names:
                points = self.edges.scaled(np.array([self.strays[number].parameters for number in numbers]))
                inside |= is_inside(self.outline(key)[0], points, ON_CURVE)
            for number in np.array(numbers)[inside].tolist():
                del self.strays[number]

    def outer_edges(self, key: Name) -> list[Edge]:
        return [edge for edge in self.edges.of[key] if not edge.is_interior]

    def outline(self, key: Name) -> tuple[list[Floats], bool]:
        edges = self.outer_edges(key)
        if key not in self._outlines or self._outlines[key][0] != len(edges):
            self._outlines[key] = (len(edges), *rings_of([edge.points for edge in edges]))
        return self._outlines[key][1:]


def tongues(
    model: Model,
    vary: Mapping[str, tuple[float, float]],
    at: Mapping[str, Sequence[float]] | None = None,
    max_period: int = 12,
    max_rotation: float = 10,
    progress: Progress = silent,
) -> Findings:
    """The regions by rising rotation, their edges as branches, and the marks and corners on those."""
    prospector = Prospector(model, vary, at, max_period, max_rotation, progress)
    plane, findings = _Plane(prospector), Findings()
    try:
        plane.search()
    except KeyboardInterrupt:
        findings.warnings.append(INTERRUPTED)
    keys = [key for key in plane.names if prospector.reports(key)]
    if findings.warnings:
        keys = [key for key in keys if len(plane.edges.of[key]) > 1]
    findings.warnings += shortfalls(prospector, plane.missing, plane.strays.values())
    for key in sorted(keys, key=lambda key: (key.rotation or 0, key.length, key.word or "")):
        _add_region(findings, plane, key)
    for lead in plane.edges.failed:
        place = prospector.place(lead.cycle.parameters)
        findings.warnings.append(f"The {lead.kind} curve of {described(lead.name)} could not be started at {place}.")
    if not keys:
        findings.warnings.append(f"No stable periodic orbit of length up to {max_period} was found in this plane.")
    return findings


def _add_region(findings: Findings, plane: _Plane, key: Name) -> None:
    prospector, shooter, name = plane.prospector, plane.shooter, plane.names[key]
    first, corners = len(findings.branches), list[tuple[Floats, int]]()
    for index, edge in enumerate(plane.outer_edges(key), first):
        findings.branches.append(_branch(prospector, edge, name))
        findings.warnings += unfinished(prospector, f"{edge.kind} curve", name, edge.ends)
        marks = [edge.curve.cycle(row) for row in edge.rows[edge.curve.events[edge.rows] == MARK]]
        for cycle in marks:
            findings.links.append((len(findings.special), index))
            findings.special.append(special_point(prospector, "mark", edge.kind, index, cycle, name))
        for end, point in zip(edge.ends, edge.points[[0, -1]], strict=True):
            if end.condition is not None:
                number = next((k for known, k in corners if np.abs(known - point).max() < SAME_CORNER), None)
                if number is None:
                    corners.append((point, number := len(findings.special)))
                    findings.special.append(special_point(prospector, "corner", edge.kind, index, end.cycle, name))
                findings.links.append((number, index))
    rings, is_sure = plane.outline(key)
    if not is_sure:
        findings.warnings.append(f"The edges found for {described(name)} do not close, so its outline is incomplete.")
    outline = [shooter.lower + ring * shooter.ranges for ring in rings]
    findings.regions.append(
        Region(name.rotation, name.word, name.length, [*range(first, len(findings.branches))], outline)
    )


def _branch(prospector: Prospector, edge: Edge, name: Name) -> Branch:
    curve, variables = edge.curve, prospector.shooter.system.model.variables
    unknowns = curve.unknowns[edge.rows]
    points = {
        **dict(zip(variables, unknowns.T[: len(variables)].copy(), strict=True)),
        "period": curve.notes[edge.rows, -1] * (name.length / curve.start.name.length),
        "stable": np.ones(len(unknowns), dtype=bool),
    }
    points = {**dict(zip(prospector.names, unknowns.T[-2:].copy(), strict=True)), **points}
    first, last = ("corner" if end.condition is not None else end.kind for end in edge.ends)
    return Branch(edge.kind, points, (first, last), name.rotation, name.word, name.length)
