"""Pictures of results. Each kind has views, chosen by name, and a layout of some of them for a figure of its own."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mediant import geometry
from mediant.pictures import branches, courses, locking, planes, scans
from mediant.results.base import Result
from mediant.results.branching import Branching, Diagram, Staircase, Tongues
from mediant.results.grid import Scan
from mediant.results.listings import FareyTree
from mediant.results.motion import MapGraph, Orbit, Simulation
from mediant.results.plane import PhasePlane
from systems.errors import InputError, suggestion

View = Callable[[Axes, Any, str], None]

WIDTH, HEIGHT, HEIGHT_OF_A_ROW = 7.0, 4.6, 1.5  # inches
MOST_ROWS = 6
DOTS_PER_INCH = 200
FOR_PRINT: dict[Any, Any] = {"pdf.fonttype": 42, "agg.path.chunksize": 20_000}  # Journals refuse Type 3 fonts.


def draw(result: Result, ax: Axes | None, show: str | None, under: Result | None) -> Axes:
    """One view on `ax`; or, without one, the whole layout on a new figure, whose first Axes is returned."""
    show = result.model.resolve(show) if show and result.model else show
    views = _views(result, show)
    if ax is None:
        from matplotlib import pyplot

        return _compose(pyplot.figure(layout="constrained"), result, show, under)
    if under is not None:
        _lay_beneath(ax, result, under)
    name = show or next(iter(views))
    views[name](ax, result, name)
    return ax


def write_picture(
    result: Result, path: Path, format: str, show: str | None = None, under: Result | None = None
) -> None:
    """Pyplot is left out of this, so that no window opens and no figure stays behind."""
    figure = Figure(layout="constrained")
    _compose(figure, result, show, under)
    with matplotlib.rc_context(FOR_PRINT):
        figure.savefig(path, format=format, dpi=DOTS_PER_INCH)


def _views(result: Result, show: str | None) -> dict[str, View]:
    """The views of a result, the default first. Raises InputError if `show` is not among them."""
    views: dict[str, View]
    match result:
        case Diagram() if len(result.ranges) == 1:
            views = dict.fromkeys(geometry.quantities(result) or ["u0"], branches.one_parameter)
        case Diagram():
            views = {"curves": branches.plane}
        case Tongues():
            views = {"length": locking.tongues}
        case Staircase():
            views = dict.fromkeys(locking.staircase_views(result), locking.staircase)
        case Scan():
            views = dict.fromkeys(scans.NAMES, scans.scan)
        case FareyTree():
            views = dict.fromkeys(("word", "rotation"), locking.farey_tree)
        case MapGraph():
            views = {"map": courses.graph}
        case PhasePlane():
            views = dict.fromkeys(("field", "nullclines"), planes.phase_plane)
        case Orbit() | Simulation():
            views = dict.fromkeys(result.states, courses.time_course)
            if len(result.model.variables) > 1:
                views.setdefault("portrait", courses.portrait)
            elif isinstance(result, Orbit) and geometry.has_graph(result.model):
                views.setdefault("map", courses.cobweb)
        case _:
            raise InputError(f"A {result.kind} result has no picture. Save it as .json or .csv.")
    if show is not None and show not in views:
        raise InputError(f"This {result.kind} result has no '{show}' to show. {suggestion(show, views)}")
    return views


def _compose(figure: Figure, result: Result, show: str | None, under: Result | None) -> Axes:
    show = result.model.resolve(show) if show and result.model else show
    views = _views(result, show)
    beside = []
    if show is not None:
        rows = [show]
    elif isinstance(result, Orbit | Simulation):
        rows = list(result.states)[:MOST_ROWS]
        beside = [name for name in views if name not in result.states and isinstance(result, Orbit)]
    else:
        rows = [name for name in views if name in ("rotation", "rate") and isinstance(result, Staircase)]
        rows = rows or list(views)[:1]
    height = 3.4 if beside else HEIGHT
    figure.set_size_inches(WIDTH + 1.5 * len(beside), max(height, HEIGHT_OF_A_ROW * len(rows)))
    axes = figure.subplot_mosaic([[row, *beside] for row in rows], width_ratios=[3, *[2] * len(beside)])  # type: ignore[arg-type]
    for name, ax in axes.items():
        draw(result, ax, name, under)
    for name in rows[:-1]:
        axes[name].sharex(axes[rows[-1]])
        axes[name].set_xlabel("")
        axes[name].tick_params(labelbottom=False)
    figure.align_ylabels()
    return axes[rows[0]]


def _lay_beneath(ax: Axes, result: Result, under: Result) -> None:
    names = list(result.ranges) if isinstance(result, Branching) else []
    if len(names) != 2 or not isinstance(under, Scan) or set(under.axes) != set(names):
        raise InputError("Only a scan of the same two parameters can be drawn beneath a plane.")
    scans.image(ax, under, "length", beneath=True, transposed=list(under.axes) != names)
