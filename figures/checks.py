"""Refusing values at which a figure has no meaning."""

import mediant
from figures.frame import Values


def require_positive(values: Values, *names: str) -> None:
    """With no names, all of the values."""
    for name in names or values:
        if values[name] <= 0:
            raise mediant.InputError(f"This figure needs {name} to be positive, not {values[name]:g}.")
