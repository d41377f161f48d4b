"""Keep BLAS serial while kernels run. Dask supplies the parallelism, and sums stay the same on any machine."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_holders: list[tuple[threading.Thread, threading.Event]] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """OpenBLAS has one limit for the process, which only the thread that set it may lift. So a keeper holds it from
    the first kernel's start to the last one's end. Other libraries have a limit for each thread."""
    with _lock:
        _holders.append(_holders[0] if _holders else _start_keeper())
    try:
        with _libraries().limit(limits=1):
            yield
    finally:
        with _lock:
            keeper, release = _holders.pop()
            if not _holders:
                release.set()
                keeper.join()


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (it brings a BLAS of its own, and only those already loaded are found)

    return ThreadpoolController().select(user_api="blas")


def _start_keeper() -> tuple[threading.Thread, threading.Event]:
    libraries, held, release = _libraries(), threading.Event(), threading.Event()

    def keep() -> None:
        try:
            with libraries.limit(limits=1):
                held.set()
                release.wait()
        finally:
            held.set()

    keeper = threading.Thread(target=keep, daemon=True)
    keeper.start()
    held.wait()
    return keeper, release
