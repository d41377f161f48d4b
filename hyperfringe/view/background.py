"""Work that would make the page wait. Of each kind only the latest request matters."""

import threading
import traceback
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from hyperfringe.errors import HyperfringeError, one_line


class Worker:
    """One thread, which does not keep the program alive. Results reach the page on the page's own thread.

    ``on_error`` gets what went wrong, and an empty text once the work succeeds.
    """

    def __init__(self, document: Any, on_error: Callable[[str], None]) -> None:
        self._document, self._on_error = document, on_error
        self._turn, self._latest = threading.Lock(), 0

    def start(self, steps: Callable[[], Iterable[Any]], show: Callable[[Any], None], delay: float = 0) -> None:
        """``show`` gets each result of ``steps``, until another request takes this one's place."""
        self.cancel()
        timer = threading.Timer(delay, self._work, (self._latest, steps, show))
        timer.daemon = True
        timer.start()

    def cancel(self) -> None:
        self._latest += 1

    def _work(self, request: int, steps: Callable[[], Iterable[Any]], show: Callable[[Any], None]) -> None:
        with self._turn:
            try:
                for result in steps() if request == self._latest else ():
                    if request != self._latest:
                        return
                    self._hand_over(request, partial(self._succeed, show), result)
            except (HyperfringeError, OSError, MemoryError) as error:
                self._hand_over(request, self._on_error, str(error) or one_line(error))
            except Exception as error:  # a fault of ours, which must not leave the page waiting
                if request == self._latest:  # or else the program may be ending under it
                    traceback.print_exc()
                self._hand_over(request, self._on_error, f"Something went wrong ({one_line(error)}).")

    def _succeed(self, show: Callable[[Any], None], result: Any) -> None:
        self._on_error("")
        show(result)

    def _hand_over(self, request: int, show: Callable[[Any], None], result: Any) -> None:
        if request == self._latest:
            self._document.add_next_tick_callback(partial(self._if_latest, request, show, result))

    def _if_latest(self, request: int, show: Callable[[Any], None], result: Any) -> None:
        if request == self._latest:
            show(result)
