"""How the numerics tell of their progress without printing: they call a function that the caller supplies."""

from collections.abc import Callable

Progress = Callable[[str, int, int | None], None]
"""Called with what is being done, how many of those are done, and how many there are if that is known.

It is called from the thread that started the work, often enough that raising from it cancels the work promptly.
"""


def silent(task: str, done: int, total: int | None) -> None:
    """Report nothing."""
