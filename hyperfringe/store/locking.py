"""One run at a time for each output. The system releases the lock of a process that dies."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from hyperfringe.errors import HyperfringeError, warn
from hyperfringe.store.failures import ignoring_failures
from hyperfringe.store.locations import is_url

LOCK = "lock"


@contextmanager
def locked(output: str, folder: str, name: str = LOCK) -> Iterator[None]:
    """The lock lies in ``folder`` if that can hold one, and otherwise on this machine."""
    path = Path(tempfile.gettempdir(), f"hyperfringe-{hashlib.sha256(os.fsencode(output)).hexdigest()[:16]}.lock")
    if not is_url(output):
        if _has_locks(Path(folder)):
            path = Path(folder, name)
        else:
            warn(f"{output}: its disk has no file locks, so a second run on it may go unnoticed. Start only one.")
    if not _has_locks(path.parent):
        yield
        return
    lock = FileLock(path)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise HyperfringeError(f"{output}: another run is writing it now. Wait, or choose another name.") from None
    try:
        yield
    finally:
        with ignoring_failures():
            lock.release()


def _has_locks(folder: Path) -> bool:
    """Lustre and NFS can be mounted without them."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True
