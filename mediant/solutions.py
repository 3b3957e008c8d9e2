"""The solution at one point of a branch."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from continuation.branches import Branch
from systems.errors import InputError
from systems.jit import Floats
from systems.model import Model
from systems.system import System


@dataclass(frozen=True)
class Solution:
    """A cycle over one `period` with its multipliers as `spectrum`, or an equilibrium with its eigenvalues.

    `model` has this solution's parameters and starts on it. The least stable of the spectrum comes first.
    """

    model: Model
    t: Floats
    states: dict[str, Floats]
    period: float | None
    spectrum: NDArray[np.complex128]
    stable: bool


def solution_at(model: Model, varied: Sequence[str], branch: Branch, row: int) -> Solution:
    values = {name: column[row].item() for name, column in branch.points.items()}
    model = model.set({name: values[name] for name in varied})
    model = model.start_at({name: values[name] for name in model.variables})
    if branch.kind == "equilibrium":
        system = System(model)
        arguments = system.arguments()
        t, states = np.array([0.0, 1.0]), np.tile(arguments[: system.size], (2, 1))
        spectrum = np.linalg.eigvals(system.field(arguments)[1][:, : system.size])
        period, growth = None, spectrum.real
    elif branch.cycle_at is None:
        raise InputError("A saved result holds only one point of each cycle. Compute the diagram again to see a cycle.")
    else:
        t, states, spectrum = branch.cycle_at(row)
        period, growth = values["period"], np.abs(spectrum)
    named = dict(zip(model.variables, states.T, strict=True))
    return Solution(model, t, named, period, np.array(spectrum, complex)[np.argsort(-growth)], bool(values["stable"]))
