"""Where the work runs: local threads, a local cluster, or one that is already there."""

import asyncio
import json
import logging
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask

from hyperfringe._version import __version__
from hyperfringe.errors import HyperfringeError, one_line, require_number
from hyperfringe.pipeline.watchdog import ending_without_workers
from hyperfringe.store.locations import PathLike, absolute

ANSWER_SECONDS = 7
WORKER_SECONDS = 3600  # a batch queue may take this long to start one
LOOPBACK = "127.0.0.1"


@contextmanager
def connect(workers: int | None, scheduler: PathLike | None) -> Iterator[Any]:
    """A distributed Client, or None for local threads. Only what is started here is closed again."""
    if workers is not None and scheduler is not None:
        raise HyperfringeError(
            "workers and scheduler exclude each other: the first starts a cluster, the second joins one."
        )
    if workers is None and scheduler is None and "distributed" not in sys.modules:
        yield None
        return
    from distributed import Client, KilledWorker, default_client
    from distributed.client import FutureCancelledError
    from distributed.comm import CommClosedError

    with ExitStack() as started:
        if workers is not None:
            client = started.enter_context(Client(started.enter_context(_local_cluster(workers))))
        elif scheduler is not None:
            client = started.enter_context(_join(str(scheduler)))
        else:
            try:
                client = default_client()
            except ValueError:
                client = None
        try:
            with warnings.catch_warnings(), ending_without_workers(client):
                # What is large is the learnt model, which each worker gets once.
                warnings.filterwarnings("ignore", "Sending large graph")
                yield client
        except KilledWorker:
            raise HyperfringeError(
                "Workers died again and again on the same chunk, most likely for lack of memory. Give each thread "
                "1 GB, and repeat the command to resume."
            ) from None
        except (FutureCancelledError, CommClosedError) as error:
            raise HyperfringeError(
                f"The scheduler was lost ({one_line(error)}). Repeat the command to resume."
            ) from None


def await_first_worker(client: Any) -> None:
    if client is not None and not client.nthreads():
        print("Waiting for the cluster's first worker.", file=sys.stderr)
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise HyperfringeError("scheduler: no worker joined it within an hour. Start some, and repeat.") from None


def require_ready(client: Any, paths: Sequence[PathLike], role: str) -> None:
    """Refuse workers that run another version or cannot see the paths."""
    if client is None:
        return

    def inspect(locations: list[str]) -> tuple[str, list[str]]:
        """A local function is sent whole, so it runs where hyperfringe is missing."""
        from importlib import import_module

        try:
            version, fsspec = import_module("hyperfringe").__version__, import_module("fsspec")
        except ImportError:
            return "", []
        opened = {location: fsspec.core.url_to_fs(location, use_listings_cache=False) for location in locations}
        return version, [location for location, (fs, path) in opened.items() if not fs.exists(path)]

    answers = {
        f"Worker {address}": answer for address, answer in client.run(inspect, list(map(absolute, paths))).items()
    }
    for who, (version, unseen) in (answers | {"The scheduler": client.run_on_scheduler(inspect, [])}).items():
        if version != __version__:
            has = f"runs hyperfringe {version}" if version else "has no hyperfringe"
            raise HyperfringeError(f"{who} {has}, but this is {__version__}. Install the same version everywhere.")
        if unseen:
            raise HyperfringeError(
                f"{who} cannot see the {role} {unseen[0]}. Use a disk that all share, under one path."
            )


def _local_cluster(workers: int) -> Any:
    from distributed import LocalCluster

    require_number("workers", workers, 1, 4096, whole=True)
    try:
        # Dask has its workers return every freed array to the system at once, which slows a run by a third.
        with dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}):
            return LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                host=LOOPBACK,
                dashboard_address=f"{LOOPBACK}:0",
                worker_dashboard_address=f"{LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
    except RuntimeError as error:
        raise HyperfringeError(
            f"workers: they did not start ({one_line(error)}). In a script, call run under "
            "'if __name__ == \"__main__\":'."
        ) from None


def _join(scheduler: str) -> Any:
    from distributed import Client

    is_file = scheduler.lower().endswith(".json") or Path(scheduler).is_file()
    deadline = time.monotonic() + ANSWER_SECONDS
    while is_file and not Path(scheduler).is_file():
        if time.monotonic() > deadline:
            raise HyperfringeError(f"scheduler: the file {scheduler} is not there. Start the scheduler first.")
        time.sleep(0.2)
    try:
        address = json.loads(Path(scheduler).read_text())["address"] if is_file else scheduler
        with ThreadPoolExecutor(1) as pool:  # a notebook's own thread already runs an event loop
            pool.submit(asyncio.run, _greet(address, max(2, deadline - time.monotonic()))).result()
        return Client(address)
    except (OSError, ValueError, KeyError, TypeError, TimeoutError) as error:
        raise HyperfringeError(
            f"scheduler: {scheduler} does not answer ({one_line(error)}). Check the address, that it is running, "
            "and its TLS settings."
        ) from None


async def _greet(address: str, seconds: float) -> None:
    """Client's own timeout does not cover a port that accepts and then says nothing."""
    from distributed import Security
    from distributed.comm import connect as open_channel

    channel = await asyncio.wait_for(open_channel(address, **Security().get_connection_args("client")), seconds)
    await channel.close()
