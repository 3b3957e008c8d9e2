"""Angles: comparing them, and recognising variables that are angles though the model does not say so.

Left as they are, those would give every equilibrium once for each turn, and no rotating orbit would ever close.
"""

import math
import tomllib

import numpy as np
import symengine as se

from systems.functions import Expression
from systems.jit import Floats, Integers
from systems.model import Model
from systems.system import System

CIRCULAR = (se.sin, se.cos, se.tan)


def wrapped(values: Floats, periods: Floats, below: float = 0.5) -> Floats:
    """With each angle in the turn that starts a share `below` of its period under zero. Others have the period 0."""
    if not periods.any():
        return values
    return values - periods * np.floor(values / np.where(periods > 0, periods, math.inf) + below)


def turns_in(change: Floats, periods: Floats) -> Integers:
    """The nearest whole number of turns in a change of each variable."""
    return np.round(change / np.where(periods > 0, periods, math.inf)).astype(np.int64)


def with_angles_declared(system: System) -> tuple[Model, list[str]]:
    """The model with a period of 2π for each variable that enters only as sin(k x + ...) and the like, k whole."""
    model, equations = system.model, system.equations
    if equations.resets or equations.discrete:
        return model, []
    formulas = [*equations.field, *(switch.level for switch in equations.switches)]
    waves = {wave for formula in formulas for wave in formula.atoms(*CIRCULAR)}
    names = [
        name
        for name, x, period in zip(model.variables, equations.state, equations.angles, strict=True)
        if period == 0 and _is_circular(x, formulas, [wave for wave in waves if x in wave.free_symbols])
    ]
    if not names:
        return model, []
    sections = tomllib.loads(model.text)
    sections["angles"] = {**sections.get("angles", {}), **dict.fromkeys(names, "2*pi")}
    note = f"Only sines and cosines of {', '.join(names)} occur, so values that differ by 2π were taken as the same."
    return Model(**sections, source=model.source), [note]


def _is_circular(x: Expression, formulas: list[Expression], waves: list[Expression]) -> bool:
    if not waves or not all(wave.args[0].diff(x).is_Integer for wave in waves):
        return False
    hidden = {wave: se.Symbol(f"wave{k}") for k, wave in enumerate(waves)}
    return not any(x in formula.xreplace(hidden).free_symbols for formula in formulas)
