"""Whether a scan's time and memory grow only as its cells do: `python -m benchmarks.large_scan`."""

import resource
import time

import mediant

SIDES = (10, 500, 500, 500, 4000)  # The first only loads the kernels.


def seconds_per_cell(side: int) -> tuple[float, float]:
    """By the wall clock and by the processor's."""
    wall, processor = time.perf_counter(), time.process_time()
    mediant.scan("integrate-and-fire", {"d": (0.01, 0.99, side), "invA": (0.1, 3.4, side)})
    return (time.perf_counter() - wall) / side**2, (time.process_time() - processor) / side**2


if __name__ == "__main__":
    _, *small, large = map(seconds_per_cell, SIDES)
    for clock, tries, long in zip(("wall", "processor"), zip(*small, strict=True), large, strict=True):
        short = sorted(tries)[len(tries) // 2]
        print(f"{clock:10}{short * 1e6:.2f} µs a cell at 500², {long * 1e6:.2f} at 4000²: {long / short:.2f}x")
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
