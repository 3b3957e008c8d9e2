"""Results as lines and places, ready for pictures and for the explorer to draw."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.path import Path
from numpy.typing import NDArray

from mediant.results.encoding import written

if TYPE_CHECKING:
    from mediant import Diagram, FareyTree, Model, Orbit

Floats = NDArray[np.float64]
Box = Sequence[tuple[float, float]]

LABEL_GRID = 160  # points along each axis, among which a region's label is placed
REGIONS_TRIED = 60
PARAMETER_WEIGHT = 1e6
SHARE_KEPT_IN_VIEW = 0.97  # of the parameter's travel along a branch that runs off to infinity


class Stretch(NamedTuple):
    """Consecutive points of a branch between which the stability stays the same."""

    branch: int
    rows: NDArray[np.int64]
    stable: bool
    x: Floats
    y: Floats


def orbit_name(item: Any) -> str:
    """What a step, a region or an orbit is called: its rotation, or else its word."""
    return written(item.rotation) if item.rotation is not None else item.word or f"length {item.length}"


def quantities(diagram: "Diagram") -> list[str]:
    """What the vertical axis of a one-parameter diagram can show, the default first."""
    names = dict.fromkeys(diagram.model.variables if diagram.model else ())
    for branch in diagram.branches:
        names |= dict.fromkeys(n for n in branch.points if " " not in n and n not in (*diagram.ranges, "stable"))
    if diagram.model is None and "u1" in names and "norm" in names:
        names = {"norm": None} | names
    return list(dict.fromkeys([*names, *(["frequency"] if "period" in names else [])]))


def heights(branch: Any, show: str) -> list[Floats]:
    """A branch's curves on a vertical axis: a cycle's maximum and minimum, one curve, or none."""
    points = branch.points
    if f"max {show}" in points:
        return [points[f"max {show}"], points[f"min {show}"]]
    if show == "frequency" and show not in points and "period" in points:
        return [1 / points["period"]]
    return [points[show]] if show in points else []


def segment_stability(diagram: "Diagram", branch: Any) -> NDArray[np.bool_]:
    """Whether a branch is stable between each point and the next."""
    (name,) = diagram.ranges
    critical = [point.parameters[name] for point in diagram.special if point.kind != "mark"]
    stable = np.asarray(branch.points["stable"], dtype=bool)
    # At a bifurcation the stability is rounding noise, so a segment that starts at one is as its other end is.
    return np.where(np.isin(branch.points[name][:-1], critical), stable[1:], stable[:-1])


def stretches(diagram: "Diagram", show: str) -> Iterator[Stretch]:
    (name,) = diagram.ranges
    for index, branch in enumerate(diagram.branches):
        if not len(segments := segment_stability(diagram, branch)):
            continue
        changes = np.flatnonzero(segments[1:] != segments[:-1]) + 1
        for first, last in pairwise([0, *changes, len(segments)]):
            rows = np.arange(first, last + 1)
            for y in heights(branch, show):
                yield Stretch(index, rows, bool(segments[first]), branch.points[name][rows], y[rows])


def row_of(branch: Any, point: Any) -> int:
    """The point of a branch that is nearest to a special point, above all in its parameters."""
    distance = np.zeros(len(next(iter(branch.points.values()))))
    for name, value in {"period": point.period, **point.parameters, **point.state}.items():
        if name in branch.points and value is not None and np.isfinite(value):
            gaps = np.abs(branch.points[name] - value) / (np.ptp(branch.points[name]) or 1)
            distance += np.nan_to_num(gaps, nan=1) * (PARAMETER_WEIGHT if name in point.parameters else 1)
    return int(np.argmin(distance))


def height_of(diagram: "Diagram", point: Any, show: str) -> float | None:
    """Where a special point lies on a vertical axis, if it does."""
    if point.on == "equilibrium" and show in point.state:
        return point.state[show]
    if show in ("period", "frequency") and show not in point.state and point.period and np.isfinite(point.period):
        return point.period if show == "period" else 1 / point.period
    branch = diagram.branches[point.branch]
    curves = heights(branch, show)
    return float(curves[0][row_of(branch, point)]) if curves else None


def vertical_extent(diagram: "Diagram", show: str) -> tuple[float, float] | None:
    """The heights worth seeing, if a branch runs off to infinity and would flatten all the rest."""
    if not any("unbounded" in branch.ends for branch in diagram.branches):
        return None
    (name,) = diagram.ranges
    kept = [h for point in diagram.special if (h := height_of(diagram, point, show)) is not None]
    for branch in diagram.branches:
        for y in heights(branch, show):
            if "unbounded" in branch.ends and len(y) > 1:
                order = np.argsort(np.abs(y))
                travel = np.cumsum(np.abs(np.gradient(branch.points[name]))[order])
                y = y[order][travel <= SHARE_KEPT_IN_VIEW * travel[-1]]
            kept.extend(y[np.isfinite(y)])
    return (min(kept), max(kept)) if kept and min(kept) < max(kept) else None


def area(outline: Sequence[Floats]) -> float:
    rings = (ring - ring[0] for ring in outline if len(ring))
    return abs(sum(float(np.sum(r[:-1, 0] * r[1:, 1] - r[1:, 0] * r[:-1, 1])) for r in rings)) / 2


def inside(outline: Sequence[Floats], points: Floats) -> NDArray[np.bool_]:
    """Which points a region holds: those within an odd number of its rings."""
    held = np.zeros(len(points), dtype=bool)
    for ring in outline:
        near = np.all((points >= ring.min(axis=0)) & (points <= ring.max(axis=0)), axis=1)
        held[near] ^= Path(ring).contains_points(points[near])
    return held


def label_places(regions: Sequence[Any], box: Box, letter: tuple[float, float]) -> Iterator[tuple[Any, float, float]]:
    """The regions with room for their name, each with its roomiest point. `letter` is a letter's share of the box."""
    from scipy.ndimage import distance_transform_edt

    xs, ys = (np.linspace(lower, upper, LABEL_GRID) for lower, upper in box)
    points = np.stack(np.meshgrid(xs, ys, indexing="ij"), axis=-1).reshape(-1, 2)
    covered = np.zeros(len(points), dtype=bool)
    # Smaller regions are drawn over larger ones, so they claim their points first.
    for region in sorted(regions, key=lambda region: area(region.outline))[-REGIONS_TRIED:]:
        held = inside(region.outline, points) & ~covered
        covered |= held
        if not held.any():
            continue
        half_label = (letter[0] * len(orbit_name(region)) / 2, letter[1] / 2)
        mask = np.pad(held.reshape(LABEL_GRID, LABEL_GRID), 1)
        room = distance_transform_edt(mask, sampling=[1 / (LABEL_GRID * half) for half in half_label])[1:-1, 1:-1]
        if room.max() > 1.1:
            x, y = points[np.argmax(room)]
            yield region, float(x), float(y)


def has_graph(model: "Model") -> bool:
    """Whether a model's dynamics is a map of one variable."""
    return len(model.variables) == 1 and (model.is_map or model.forcing_period is not None)


def cobweb(orbit: "Orbit") -> tuple[Floats, Floats]:
    """The closed path between the diagonal and the graph that an orbit of a one-variable map draws."""
    (name,) = orbit.model.variables
    visits = np.array([point[name] for point in (*orbit.points, orbit.points[0])])
    return np.repeat(visits, 2)[:-1], np.repeat(visits, 2)[1:]


def tree_places(tree: "FareyTree") -> dict[Any, tuple[float, int]]:
    """Each rotation's place in a drawing: evenly spaced in rising order, on the line of its depth."""
    return {node.rotation: (index / (len(tree.nodes) - 1), node.depth) for index, node in enumerate(tree.nodes)}
