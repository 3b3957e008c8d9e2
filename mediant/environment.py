"""The Python that Mediant runs in: whether it has our own packages, the extras, and the kernels compiled."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

OWN_PACKAGES = ("systems", "maps", "continuation")
EXTRAS = {
    "data": ("pandas", "xarray", "h5netcdf", "h5py"),
    "cluster": ("distributed",),
    "explorer": ("panel", "bokeh"),
}


def require_own_packages(names: tuple[str, ...] = OWN_PACKAGES) -> None:
    """Mediant's packages have everyday names, so a user's file of the same name can take the place of one."""
    root = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
    for name in names:
        spec = find_spec(name)
        if spec and spec.origin and os.path.realpath(spec.origin) != os.path.join(root, name, "__init__.py"):
            raise ImportError(
                f"{spec.origin} hides Mediant's own package '{name}'. Rename it, or run from another folder."
            )


def require_extra(purpose: str, *modules: str) -> None:
    """Refuse, with the command that installs it, if one of an extra's modules is missing."""
    from systems.errors import InputError

    for module in modules:
        if find_spec(module) is None:
            extra = next(extra for extra, brought in EXTRAS.items() if module in brought)
            raise InputError(
                f"{purpose} needs {module}, which comes with Mediant's '{extra}' extra. "
                f'Install it with: pip install "mediant[{extra}]"'
            )


@contextmanager
def on_first_compilation(notify: Callable[[], None]) -> Iterator[None]:
    """Numba raises this event only when it really compiles, and not when it loads from its cache."""
    from numba.core import event

    unsaid = threading.Lock()

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            if unsaid.acquire(blocking=False):
                notify()

        def on_end(self, _: Any) -> None:
            """Only the start matters."""

    with event.install_listener("numba:compile", Listener()):
        yield
