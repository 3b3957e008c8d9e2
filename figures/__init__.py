"""The figures and claims of published papers, recomputed through Mediant's public API.

Each paper is a subpackage with a `PAPER`. `figures.frame` says how it declares its figures and claims.
"""

from importlib import import_module
from pkgutil import iter_modules

from figures.frame import Paper


def papers() -> dict[str, Paper]:
    """Every paper by its name."""
    found = [import_module(f"figures.{module.name}").PAPER for module in iter_modules(__path__) if module.ispkg]
    return {paper.name: paper for paper in found}
