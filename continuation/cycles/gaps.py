"""Where a one-parameter diagram shows nothing stable, and so may lack an attractor."""

from collections.abc import Iterable, Iterator

import numpy as np

from continuation.family import Task

NARROWEST = 0.02  # of the range: a narrower gap is left alone
MOST_PROBES = 6
INTO_GAP = 0.437  # Round numbers are often special.


def probes(task: Task, tried: Iterable[float]) -> Iterator[float]:
    """Shares of the range at which to simulate next, given the branches followed by then and the shares tried.

    Each lies beside the end of a stable stretch, since a burst of one more spike, say, takes over from there. Between
    two values that both gave nothing there is most likely chaos, which is costly to simulate.
    """
    tried = list(tried)
    for _ in range(MOST_PROBES):
        stable = _stable_steps(task)
        cuts = np.unique([0.0, 1.0, *tried, *stable.ravel()])
        lower, widths = cuts[:-1], np.diff(cuts)
        middles = (lower + widths / 2)[:, None]
        is_bare = ~((stable[:, 0] < middles) & (middles < stable[:, 1])).any(axis=1)
        is_edge = np.isin(cuts, stable)
        widths[~(is_bare & (is_edge[:-1] | is_edge[1:]))] = 0.0
        if widths[widest := widths.argmax()] < NARROWEST:
            return
        tried.append(float(lower[widest] + INTO_GAP * widths[widest]))
        yield tried[-1]


def _stable_steps(task: Task) -> np.ndarray:
    """Rows (lower, upper), as shares of the range."""
    steps = [np.zeros((0, 2))]
    for trace in task.traces:
        points = trace.branch.points
        shares = (points[task.names[0]] - task.lower[0]) / (task.upper[0] - task.lower[0])
        is_stable = np.logical_or(points["stable"][:-1], points["stable"][1:])
        steps.append(np.sort(np.column_stack([shares[:-1], shares[1:]])[is_stable], axis=1))
    return np.vstack(steps)
