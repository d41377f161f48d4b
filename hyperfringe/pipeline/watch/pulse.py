"""A watch's sign of life, by which its page knows that there is something new, or that the watch has died."""

import json
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PULSE = "pulse.js"  # in the folder of the unfinished work
EVERY = 1.0  # seconds


@contextmanager
def pulsing(folder: str, watched: Path, shown: Callable[[], str]) -> Iterator[None]:
    """``shown`` names the latest page. It has a thread of its own, since learning may take a minute."""
    is_over = threading.Event()

    def beat() -> None:
        while True:
            trouble = "" if watched.is_dir() else f"The watched folder {watched} is gone, so no frame can come."
            state = {"shown": shown(), "at": time.time(), "trouble": trouble}
            with suppress(OSError):  # the page then says that the watch has stopped, and the watch says why
                (scratch := Path(folder, f"{PULSE}.new")).write_text(f"onPulse({json.dumps(state)});")
                scratch.replace(Path(folder, PULSE))
            if is_over.wait(EVERY):
                return

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()
