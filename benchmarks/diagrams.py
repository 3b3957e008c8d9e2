"""Diagrams beside AUTO-07p, and their equilibria beside pycont-lite.

AUTO's compilation and runs count against our model compilation and `diagram` call. Kernels are cached.
"""

import contextlib
import io
import math
import resource
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import NoConvergence

import mediant
from benchmarks import auto
from benchmarks.diagram_cases import Case
from systems.equations import equations_of
from systems.system import System

REPEATS = 3
OF_EQUILIBRIA = ("fold", "hopf", "branch-point")
PYCONT_STEPS = 200  # across the range

Found = Iterable[tuple[str | None, Mapping[str, Any]]]  # kinds, where the tool names them, and values


class Timing(NamedTuple):
    wall: float
    processor: float
    error: float  # the largest relative one among the known values; infinite if a point was missed

    def __str__(self) -> str:
        error = "missed" if math.isinf(self.error) else "" if math.isnan(self.error) else f"{self.error:.0e}"
        return f"{self.wall:8.2f}{self.processor:8.2f}{error:>8}"


def _processor_time() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(work: Callable[[], Found], known: Sequence[tuple[str, str, float]], repeats: int) -> Timing:
    times = []
    for _ in range(repeats):
        wall, processor = time.perf_counter(), _processor_time()
        found = list(work())
        times.append((time.perf_counter() - wall, _processor_time() - processor))
    errors = [
        min((abs(at[name] / value - 1) for seen, at in found if seen in (kind, None) and at[name]), default=math.inf)
        for kind, name, value in known
    ]
    walls, processors = zip(*times, strict=True)
    return Timing(min(walls), min(processors), max(errors, default=math.nan))


def by_mediant(case: Case, **options: Any) -> Found:
    equations_of.cache_clear()  # Every run translates and compiles its model afresh.
    diagram = mediant.diagram(case.model(), case.vary, **{**case.options, **options})
    return [(point.kind, {**point.parameters, auto.PERIOD: point.period}) for point in diagram.special]


def by_auto(case: Case) -> Found:
    """A homoclinic is only the end of a run to AUTO, so any of its labelled points may match a known value."""
    return [(None, point.values) for problem in case.problems for point in auto.solve(problem)]


def by_pycont(case: Case, start: tuple[Any, float]) -> Found:
    """It is given our compiled field and an exact start."""
    import pycont

    ((name, (lower, upper)),) = case.vary.items()
    system = System(case.model(), [name])
    arguments = system.arguments()

    def residual(state: Any, parameter: float) -> Any:
        arguments[: system.size], arguments[system.free_slots] = state, parameter
        return system.field(arguments)[0]

    step = (upper - lower) / PYCONT_STEPS
    settings = {"param_min": lower, "param_max": upper, "hopf_detection": True, "limit_cycle_continuation": False}
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        try:
            steps = (1e-6 * step, step, step, 10 * PYCONT_STEPS)
            result = pycont.arclengthContinuation(residual, *start, *steps, settings, "off")
        except (NoConvergence, ValueError):
            return []  # Its time up to the failure counts.
    kinds = {"LP": "fold", "HB": "hopf", "BP": "branch-point"}
    return [(kinds[event.kind], {name: event.p}) for event in result.events if event.kind in kinds]


def _first_equilibrium(case: Case) -> tuple[Any, float]:
    model, (name,) = case.model(), case.vary
    points = mediant.diagram(model, case.vary, equilibria_only=True).branches[0].points
    return np.array([points[x][1] for x in model.variables]), float(points[name][1])


def beside_auto(case: Case, repeats: int = REPEATS) -> tuple[Timing, Timing]:
    if repeats > 1:
        by_mediant(case)  # loads the kernels
    return timed(lambda: by_mediant(case), case.known, repeats), timed(lambda: by_auto(case), case.known, repeats)


def beside_pycont(case: Case) -> tuple[Timing, Timing]:
    known = [value for value in case.known if value[0] in OF_EQUILIBRIA]
    start = _first_equilibrium(case)
    return timed(lambda: by_mediant(case, equilibria_only=True), known, REPEATS), timed(
        lambda: by_pycont(case, start), known, 1
    )
