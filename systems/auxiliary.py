"""The values of a model's auxiliary quantities, which are reported beside its variables and do not act on them."""

import numpy as np
import symengine as se
from numpy.typing import ArrayLike, NDArray

from systems.model import Model, equations, independent_values
from systems.translation import TIME


def auxiliary_values(model: Model, t: ArrayLike, states: ArrayLike) -> dict[str, NDArray[np.float64]]:
    """Each quantity under [aux] at the times `t`, where the variables are the rows of `states`."""
    symbolic, times = equations(model), np.asarray(t, dtype=float)
    if not symbolic.auxiliary or not times.size:
        return {name: np.empty(0) for name in symbolic.auxiliary}
    arguments = [*symbolic.state, TIME, *symbolic.parameters]
    function = se.Lambdify(arguments, list(symbolic.auxiliary.values()), backend="llvm", real=True, cse=True)
    points = np.column_stack([states, times, np.tile(independent_values(model), (times.size, 1))])
    return dict(zip(symbolic.auxiliary, np.reshape(function(points), (times.size, -1)).T, strict=True))
