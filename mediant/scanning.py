"""Scans: a grid is cut into tiles, which bound the memory that the work takes."""

import math

import numpy as np

from mediant import defaults, settings
from mediant.results.grid import Scan
from mediant.settings import ModelLike, Ranges
from systems.progress import Progress, silent

TILE_CELLS = 65_536


def scan(
    model: ModelLike, vary: Ranges, *, max_period: int = defaults.MAX_PERIOD_OF_SCAN, progress: Progress = silent
) -> Scan:
    """Length, rotation and Lyapunov exponent on a grid, by iteration. Each range is (first, last, count of points)."""
    model = settings.model_of(model)
    grid = settings.grid(model, vary)
    max_period = settings.whole("The longest period (--max-period)", max_period, 1, settings.LONGEST_PERIOD)

    from maps.scan import scan_cells

    axes = {name: np.linspace(*axis) for name, axis in grid.items()}
    shape = tuple(map(len, axes.values()))
    total = math.prod(shape)
    length, rotation, lyapunov = np.zeros(total, np.int32), np.empty(total), np.empty(total)
    for first in range(0, total, TILE_CELLS):
        tile = slice(first, min(first + TILE_CELLS, total))
        places = np.unravel_index(np.arange(tile.start, tile.stop), shape)
        values = np.column_stack([axis[place] for axis, place in zip(axes.values(), places, strict=True)])
        cells = scan_cells(model, list(axes), values, max_period, silent)
        length[tile], rotation[tile], lyapunov[tile] = cells.length, cells.rotation, cells.lyapunov
        progress("cells", tile.stop, total)
    return Scan(
        model=model,
        settings={"vary": grid, "max_period": max_period},
        warnings=settings.cautions(model, grid, {}),
        axes=axes,
        length=length.reshape(shape),
        rotation=rotation.reshape(shape),
        lyapunov=lyapunov.reshape(shape),
    )
