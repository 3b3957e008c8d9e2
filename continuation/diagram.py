"""The bifurcation diagram of a model: which families of solutions it has, and the survey of them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from continuation.branches import Findings
from continuation.family import Family, Options, Task
from continuation.survey import Survey
from systems.model import Model
from systems.progress import Progress, silent
from systems.system import System


def branch_families(system: System, task: Task) -> list[Family]:
    """The families of a one-parameter diagram, in the order in which they search."""
    families: list[Family] = []
    return families


def curve_families(system: System, task: Task) -> list[Family]:
    """The families of curves in a plane."""
    families: list[Family] = []
    return families


def diagram(
    model: Model,
    vary: Mapping[str, tuple[float, float]],
    at: Mapping[str, Sequence[float]] | None = None,
    progress: Progress = silent,
    **options: Any,
) -> Findings:
    """Every branch and special point that can be found in the ranges of one or two parameters."""
    system = System(model, list(vary))
    lower, upper = (np.array(bounds, dtype=float) for bounds in zip(*vary.values(), strict=True))
    task = Task(tuple(vary), lower, upper, at or {}, Options(**options), progress, np.ones(system.size))
    survey = Survey(task, branch_families(system, task))
    survey.run()
    return survey.findings()
