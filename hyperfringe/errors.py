"""How a user's mistakes and our assumptions are reported."""

import difflib
import math
import numbers
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

at_command_line = False  # then progress is told even into a log


class HyperfringeError(Exception):
    """A mistake in the input or the settings. The message names the cause and the cure."""


class HyperfringeWarning(UserWarning):
    """Something was assumed or left out, and the user should know."""


def warn(message: str) -> None:
    warnings.warn(message, HyperfringeWarning, stacklevel=3)


def tell(progress: str) -> None:
    if at_command_line:
        print(progress, file=sys.stderr, flush=True)


@contextmanager
def quietly() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HyperfringeWarning)
        yield


@contextmanager
def collected_notes() -> Iterator[Callable[[], list[str]]]:
    """Gather our warnings, for a store, and pass each on once when the block ends."""
    caught: list[warnings.WarningMessage] = []

    def notes() -> list[str]:
        return list(dict.fromkeys(str(item.message) for item in caught if item.category is HyperfringeWarning))

    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", HyperfringeWarning)
            yield notes
    finally:
        for item in caught:
            if item.category is not HyperfringeWarning:
                warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)
    for note in notes():
        warn(note)


@contextmanager
def named(setting: str, instead_of: str) -> Iterator[None]:
    """A helper's error names its own argument. Within the block it names the user's setting."""
    try:
        yield
    except HyperfringeError as error:
        name, colon, rest = str(error).partition(":")
        raise HyperfringeError(f"{setting if name == instead_of else name}{colon}{rest}") from None


@contextmanager
def section(name: str) -> Iterator[None]:
    """Put the recipe's section before the setting that an error names."""
    try:
        yield
    except HyperfringeError as error:
        setting = str(error).partition(":")[0]
        raise HyperfringeError(f"{name}.{error}" if setting.isidentifier() else str(error)) from None


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest valid choice, or all of them."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    return f"Choose from: {', '.join(by_lower_case.values())}."


def require_choice(name: str, value: object, choices: Iterable[str]) -> None:
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise HyperfringeError(f"{name}: {value!r} is not known. {suggest(value, choices)}")


def require_number(name: str, value: object, low: float, high: float = math.inf, *, whole: bool = False) -> None:
    kind = numbers.Integral if whole else numbers.Real
    number = float(value) if isinstance(value, kind) and not isinstance(value, bool) else math.nan  # type: ignore[arg-type]
    if not (math.isfinite(number) and low <= number <= high):
        limits = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise HyperfringeError(f"{name}: {value!r} is not valid. Give a {'whole ' * whole}number {limits}.")


def in_brief(items: Sequence[object], most: int = 6) -> str:
    return ", ".join(map(str, items[:most])) + f" and {len(items) - most} more" * (len(items) > most)


def printable(name: str) -> str:
    """A file's name may hold bytes that are no UTF-8, which no store or page can keep. They are spelt out."""
    return name.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")


def one_line(error: BaseException) -> str:
    return " ".join(str(error).split())[:200] or type(error).__name__
