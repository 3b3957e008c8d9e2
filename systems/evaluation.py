"""Formulas in a model's names, evaluated on arrays."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import numpy as np
import symengine as se
from numpy.typing import ArrayLike, NDArray

from systems.equations import Equations
from systems.errors import InputError
from systems.functions import Expression
from systems.model import Model, equations
from systems.translation import TIME, FormulaRefusal

Values = NDArray[np.float64]
COLUMN = "formula's value"  # under [aux], where no variable can have this name


def formula_values(model: Model, formula: str, at: Mapping[str, ArrayLike]) -> Values:
    """A formula where variables, parameters and t are as in `at`. The formula x' is the right-hand side of x."""
    model = model.set({name: 0 for name in at if isinstance(model.parameters.get(name), str)})
    if formula.endswith("'"):
        name = model.resolve(formula[:-1])
        model._require_known([name], model.variables, "variable")
        symbolic = equations(model)
        expression = symbolic.pointwise(symbolic.field[model.variables.index(name)])
    else:
        try:
            symbolic = equations(model._with(aux={COLUMN: model._respelt(formula)}))
        except FormulaRefusal as error:
            raise InputError(f"In the formula given: {error.detail}") from None
        expression = symbolic.auxiliary[COLUMN]
    return expression_values(model, symbolic, [expression], at)[0]


def expression_values(
    model: Model, symbolic: Equations, expressions: Sequence[Expression], at: Mapping[str, ArrayLike]
) -> Values:
    """One array for each expression, of the shape that `at` broadcasts to. What `at` omits is as at the start."""
    known = {**model.start, "t": 0.0, **model.parameters, **at}
    names = (*symbolic.variable_names, "t", *symbolic.parameter_names)
    points = np.stack(np.broadcast_arrays(*(np.asarray(known[name], dtype=float) for name in names)), axis=-1)
    shape = (*points.shape[:-1], len(expressions))
    values = _compiled(symbolic, tuple(expressions))(points.reshape(-1, len(names))) if points.size else points
    return np.moveaxis(np.reshape(values, shape), -1, 0)


@lru_cache(maxsize=64)
def _compiled(symbolic: Equations, expressions: tuple[Expression, ...]) -> Callable[[Values], Values]:
    arguments = [*symbolic.state, TIME, *symbolic.parameters]
    return se.Lambdify(arguments, list(expressions), backend="llvm", real=True, cse=True)
