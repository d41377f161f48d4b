"""End a run whose last worker has gone. Dask itself would wait for ever, and the output would stay locked."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import dask

from hyperfringe.errors import HyperfringeError, require_number

SETTING, USUAL_SECONDS = "hyperfringe.worker-wait", 120  # in Dask's configuration
LOOK_EVERY = 1.0  # seconds


@contextmanager
def ending_without_workers(client: Any) -> Iterator[None]:
    if client is None:
        yield
        return
    seconds = dask.config.get(SETTING, USUAL_SECONDS)
    require_number(SETTING, seconds, 0)
    done, gave_up = threading.Event(), threading.Event()
    watcher = threading.Thread(target=_watch, args=(client, set(client.futures), seconds, done, gave_up), daemon=True)
    watcher.start()
    try:
        yield
    except BaseException as error:
        if not gave_up.is_set() or isinstance(error, KeyboardInterrupt):
            raise
        raise HyperfringeError(
            f"The cluster's last worker is gone, and none joined within {seconds:g} s. Start some, and repeat the "
            "command to resume."
        ) from None
    finally:
        done.set()
        watcher.join(LOOK_EVERY)


def _watch(client: Any, theirs: set, seconds: float, done: threading.Event, gave_up: threading.Event) -> None:
    """Cancel our tasks, which ends whatever waits for them. ``theirs`` are those that the client had before."""
    from distributed import Future

    last_well, said = time.monotonic(), False
    while not done.wait(LOOK_EVERY):
        with suppress(Exception):  # the run itself reports a lost scheduler
            ours = [key for key in list(client.futures) if key not in theirs]
            if not ours or client.nthreads():
                last_well, said = time.monotonic(), False
            elif not said:
                print(f"The cluster has no worker left. Waiting up to {seconds:g} s for one.", file=sys.stderr)
                said = True
            elif time.monotonic() - last_well > seconds:
                gave_up.set()
                # The newest first. Dask's scheduler drops a client that cancels what an unfinished graph still needs.
                for key in reversed(ours):
                    client.cancel(Future(key, client))
