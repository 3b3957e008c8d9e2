"""Running tiles on Dask distributed."""

import logging
import socket
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from queue import Empty, SimpleQueue
from typing import Any

from maps.threads import core_count
from mediant.environment import require_extra
from mediant.scanning.tiles import Job, Tile, compute
from systems.errors import ComputationError, InputError, MediantError
from systems.progress import Progress

CONNECT_SECONDS = 10
PATIENCE_SECONDS = 0.5  # between reports of progress, while no tile finishes
RESUME = "With --checkpoint, the same command resumes from the finished tiles."


def on_cluster(cluster: Any, job: Job, pending: Sequence[range], progress: Progress) -> Iterator[tuple[range, Tile]]:
    """The tiles as they finish. Dask gives a lost worker's tiles to the others."""
    require_extra("A scan on a cluster", "distributed")
    from distributed import KilledWorker

    with _client(cluster, job) as client:
        running = {client.submit(compute, job, cells, pure=False): cells for cells in pending}
        finished: SimpleQueue[Any] = SimpleQueue()
        for future in running:
            future.add_done_callback(finished.put)
        try:
            while running:
                try:
                    future = finished.get(timeout=PATIENCE_SECONDS)
                except Empty:
                    progress("cells" if client.nthreads() else "waiting for workers", 0, None)
                    continue
                yield running.pop(future), future.result()
                future.release()
        except MediantError:
            raise
        except ImportError as error:
            raise ComputationError(f"A worker cannot run the scan: {error}. Install this Mediant there.") from None
        except KilledWorker:
            raise ComputationError(f"Workers died on the same tile again and again. {RESUME}") from None
        except (CancelledError, OSError):
            raise ComputationError(f"The cluster was lost before the scan finished. {RESUME}") from None
        finally:
            for future in running:
                future.release()


@contextmanager
def _client(cluster: Any, job: Job) -> Iterator[Any]:
    """A client that the caller gave stays open; one made here is closed."""
    from distributed import Client, LocalCluster

    if isinstance(cluster, Client):
        yield cluster
    elif cluster == "local":
        compute(job, range(1))  # Kernels are compiled once here, and not by every worker at the same time.
        quiet: dict[str, Any] = {"dashboard_address": None, "silence_logs": logging.CRITICAL}
        quiet["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}  # It serves HTTP even with no dashboard.
        with (
            LocalCluster(n_workers=core_count(), threads_per_worker=1, host="127.0.0.1", **quiet) as local,
            Client(local, set_as_default=False) as client,
        ):
            yield client
    else:
        with _connect(cluster) as client:
            yield client


def _connect(address: Any) -> Any:
    from distributed import Client
    from distributed.comm import get_address_host_port

    try:
        # A Dask client that fails to connect is slow to say so and noisy at exit, so knock first.
        socket.create_connection(get_address_host_port(address), CONNECT_SECONDS).close()
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, OverflowError):
        mend = "Give its address, as in tcp://host:8786, or 'local'."
        raise InputError(f"No Dask scheduler answers at {address}. {mend}") from None
