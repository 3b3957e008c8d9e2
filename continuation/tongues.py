"""The regions of a parameter plane in which periodic orbits are stable, with their edges continued as curves."""

from collections.abc import Mapping, Sequence

import numpy as np

from continuation.branches import Branch, Findings, Region
from continuation.engine import MARK
from continuation.shooting.edges import Edge
from continuation.shooting.plane import Plane
from continuation.shooting.prospecting import Prospector
from continuation.shooting.reporting import INTERRUPTED, described, shortfalls, special_point, unfinished
from continuation.shooting.shooter import End
from maps.words import Name
from systems.jit import Floats
from systems.model import Model
from systems.progress import Progress, silent

SAME_CORNER = 1e-6
POINTS = ("corner", "generalized-flip")  # the kinds of end that are listed as special points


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
    plane, findings = Plane(prospector), Findings()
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


def _add_region(findings: Findings, plane: Plane, key: Name) -> None:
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
            if (kind := _kind_of(end)) in POINTS:
                number = next((k for known, k in corners if np.abs(known - point).max() < SAME_CORNER), None)
                if number is None:
                    corners.append((point, number := len(findings.special)))
                    findings.special.append(special_point(prospector, kind, edge.kind, index, end.cycle, name))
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
    first, last = map(_kind_of, edge.ends)
    return Branch(edge.kind, points, (first, last), name.rotation, name.word, name.length)


def _kind_of(end: End) -> str:
    return "corner" if end.condition is not None else end.kind
