"""Clocks, and the rows of the table that `python -m benchmarks` prints."""

import resource
import statistics
import time
import tracemalloc
from collections.abc import Callable, Sequence
from typing import NamedTuple

REPEATS = 3
LONG_ENOUGH = 6.0  # seconds, after which a measurement is not repeated
HEADING = (
    f"{'':40}{'Mediant':>18}{'peer':>18}{'ratio':>16}\n"
    f"{'':40}{'wall s':>9}{'CPU s':>9}{'wall s':>9}{'CPU s':>9}{'wall':>8}{'CPU':>8}"
)


class Seconds(NamedTuple):
    wall: float
    processor: float | None = None  # of all threads and child processes, where it can be known


class Row(NamedTuple):
    name: str
    ours: Seconds | None
    theirs: Seconds | None = None
    note: str = ""
    ratios: Sequence[float] = ()  # for a row that sums up others, and has no times of its own

    def __str__(self) -> str:
        times = (seconds for pair in (self.ours, self.theirs) for seconds in pair or (None, None))
        cells = [" " * 9 if seconds is None else f"{seconds:9.3f}" for seconds in times]
        cells += [f"{ratio:8.3f}" for ratio in self.ratios or ratios_of(self)] or [" " * 16]
        return f"  {self.name:38}{''.join(cells)}  {self.note}".rstrip()


def ratios_of(row: Row) -> list[float]:
    return [] if row.theirs is None else [ours / theirs for ours, theirs in zip(row.ours, row.theirs, strict=True)]


def geometric_mean(rows: Sequence[Row]) -> Row:
    columns = zip(*map(ratios_of, rows), strict=True)
    return Row("geometric mean", None, ratios=[statistics.geometric_mean(column) for column in columns])


def _processor_time() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(work: Callable[[], object], repeats: int = REPEATS) -> Seconds:
    """The best of a few runs, since all that disturbs a run slows it."""
    times: list[tuple[float, float]] = []
    while len(times) < repeats and sum(wall for wall, _ in times) < LONG_ENOUGH:
        wall, processor = time.perf_counter(), _processor_time()
        work()
        times.append((time.perf_counter() - wall, _processor_time() - processor))
    return Seconds(*map(min, zip(*times, strict=True)))


def megabytes_allocated(work: Callable[[], object]) -> float:
    """The most that a run holds at once, arrays included. Tracing slows it, so it is not also timed."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def grown(name: str, small: Callable[[], object], large: Callable[[], object], note: str) -> Row:
    """A large job beside a small one of the same kind, in time and in memory."""
    memory = f"{megabytes_allocated(large):.1f} MB against {megabytes_allocated(small):.1f}"
    return Row(name, timed(large), timed(small), f"{note}; {memory}")


def peak_gigabytes() -> float:
    """Of this whole process, with the interpreter and all libraries."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
