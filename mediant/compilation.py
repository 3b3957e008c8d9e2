"""The first use on a machine: noticing that kernels are being compiled, and compiling the two largest side by side."""

import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

SETTLING = "maps.settling"
REHEARSAL = "continuation.shooting.rehearsal"


@contextmanager
def on_first_compilation(notify: Callable[[], None], module: str | None = None) -> Iterator[None]:
    """Call `notify` once, if Numba really compiles a function of this module or of any, and does not just load it."""
    from numba.core import event

    unsaid = threading.Lock()

    class Listener(event.Listener):
        def on_start(self, started: Any) -> None:
            if module in (None, started.data["dispatcher"].py_func.__module__) and unsaid.acquire(blocking=False):
                notify()

        def on_end(self, _: Any) -> None:
            """Only the start matters."""

    with event.install_listener("numba:compile", Listener()):
        yield


@contextmanager
def side_by_side() -> Iterator[None]:
    """For work that lets orbits settle and then shoots them: if the one kernel has to be compiled, so is the other.

    Numba compiles one function at a time, so that takes a second process, which leaves its kernel in the cache.
    """
    from maps.threads import core_count

    with ExitStack() as stack:
        if core_count() > 1:
            stack.enter_context(on_first_compilation(lambda: stack.enter_context(_rehearsal()), SETTLING))
        yield


@contextmanager
def _rehearsal() -> Iterator[None]:
    """If the other process fails, this one finds nothing in the cache and compiles the kernel as usual."""
    from continuation.shooting import problem

    kernel: Any = problem.run
    load_or_compile = kernel.compile
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with subprocess.Popen([sys.executable, "-P", "-m", REHEARSAL], env=environment, **quiet) as process:

        def await_and_load(signature: Any) -> Any:
            process.wait()
            return load_or_compile(signature)

        kernel.compile = await_and_load
        try:
            yield
        finally:
            kernel.compile = load_or_compile
            process.kill()
