"""What the system or a server refuses, in words that name the cause and the cure."""

import asyncio
import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from zarr.core.sync import sync

from hyperfringe.errors import HyperfringeError, one_line

UNTOUCHED = "Inputs and earlier results are untouched."
PATIENCE = 10.0  # seconds; a server that hangs must not keep the message back
_SERVER = "Check the bucket's name, your credentials and the connection"
_CLIENTS = ("botocore", "aiobotocore", "aiohttp", "gcsfs", "google", "azure")  # their errors are no OSError


def is_failure(error: BaseException) -> bool:
    return isinstance(error, OSError) or type(error).__module__.split(".")[0] in _CLIENTS


@contextmanager
def ignoring_failures() -> Iterator[None]:
    """For tidying up, which must neither hide a run's own error nor fail a run that is complete."""
    try:
        yield
    except Exception as error:
        if not is_failure(error):
            raise


@contextmanager
def explaining_read_errors(location: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not is_failure(error):
            raise
        cure = _SERVER if "://" in location else "Check that it is there, and that you may read it"
        raise HyperfringeError(f"{location}: it cannot be read ({_words(error)}). {cure}.") from None


@contextmanager
def explaining_write_errors(output: str | os.PathLike, state: str = UNTOUCHED) -> Iterator[None]:
    """``state`` says what the failure has left."""
    try:
        yield
    except Exception as error:
        if not is_failure(error):
            raise
        raise HyperfringeError(f"{output}: {_cause(error, str(output))}. {state}") from None


@contextmanager
def finishing_writes() -> Iterator[None]:
    """Zarr raises when one of several writes fails, and lets the others run on. The failure waits for them here."""
    try:
        yield
    except Exception:
        sync(_other_tasks())
        raise


async def _other_tasks() -> None:
    if others := asyncio.all_tasks() - {asyncio.current_task()}:
        await asyncio.wait(others, timeout=PATIENCE)


def _cause(error: Exception, output: str) -> str:
    """While a result is made, other files are used too: a lazy input, and the cache of compiled code."""
    words, number, file = _words(error), getattr(error, "errno", None), getattr(error, "filename", None)
    if number in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return (
            f"the disk is full or a quota is reached ({words}). Free some space there, or else where hyperfringe is "
            "installed, and repeat the command"
        )
    is_elsewhere = isinstance(file, str) and not _are_related(file, output)
    if is_elsewhere or (number is None and "://" not in output):
        return f"it was not written, since {file or 'a file'} could not be used ({words}). Mend that, and repeat"
    return f"it cannot be written ({words}). {_SERVER if '://' in output else 'Choose a folder you may write to'}"


def _are_related(file: str, output: str) -> bool:
    """Whether the file is on the way to the output, or is part of it or of what is built beside it."""
    path, target = Path(file).resolve(), Path(output).expanduser().resolve()
    beside = [part.name.lstrip(".") for part in (path, *path.parents) if part.parent == target.parent]
    return path in target.parents or any(name.startswith(target.name.split(".")[0]) for name in beside)


def _words(error: Exception) -> str:
    return getattr(error, "strerror", None) or one_line(error)
