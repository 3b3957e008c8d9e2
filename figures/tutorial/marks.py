"""Phase planes and branches in the look of the gallery."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import mediant
from figures.frame import Floats

MS, MV = "$t$, ms", "$V$, mV"


def plane_on(ax: Axes, model: mediant.Model, window: dict[str, tuple[float, float]], arrows: bool = True) -> None:
    """The library's picture, with typeset labels and its legend left to the page."""
    mediant.phase_plane(model, window).plot(ax, show="field" if arrows else "nullclines")
    x, y = window
    for line in ax.lines:
        name = line.get_gid() or ""
        line.set_label(rf"$\dot {name.split()[1]} = 0$" if name.startswith("nullcline") else name)
    ax.legend([], []).remove()
    ax.set_xlabel(f"${x}$", parse_math=True)
    ax.set_ylabel(f"${y}$", parse_math=True)


def trajectory(ax: Axes, path: Iterable[Floats], colour: str, heads: Iterable[float], **options: Any) -> None:
    """A path (x, y) with arrowheads at these shares of its length on the page. Set the limits first."""
    x, y = path
    (line,) = ax.plot(x, y, color=colour, **options)
    length = np.cumsum(np.hypot(np.diff(x) / np.ptp(ax.get_xlim()), np.diff(y) / np.ptp(ax.get_ylim())))
    size = 3 + 6 * line.get_linewidth()
    style = {"arrowstyle": "-|>", "color": colour, "linewidth": 0, "mutation_scale": size, "shrinkA": 0, "shrinkB": 0}
    for i in np.searchsorted(length, np.multiply(list(heads), length[-1])):
        ax.annotate("", (x[i + 1], y[i + 1]), (x[i], y[i]), arrowprops=style)


def branches_on(
    ax: Axes, found: mediant.Diagram, kind: str, height: Callable[[dict[str, Floats]], Floats], colour: str, gid: str
) -> None:
    """The branches of one kind against I: solid where they are stable, and dashed elsewhere."""
    for branch in found.branches:
        if branch.kind == kind:
            I, y, stable = branch.points["I"], height(branch.points), branch.points["stable"].astype(bool)
            # A bifurcation's own row may be counted on either side, so each stretch runs one row into the next.
            unstable = np.convolve(~stable, [1, 1, 1])[1:-1] > 0
            ax.plot(I, np.where(unstable, y, np.nan), "--", color=colour, linewidth=0.7, gid=f"unstable {gid}")
            ax.plot(I, np.where(stable, y, np.nan), color=colour, linewidth=1.5, gid=gid)
