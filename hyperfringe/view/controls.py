"""The kinds of control that the viewer's steps are made of."""

import math
import time
from collections.abc import Callable
from html import escape
from typing import Any

from bokeh import layouts, models

from hyperfringe.errors import HyperfringeError

WHOLE = 330  # pixels, the width of a step
HALF = 160
THIRD = 103
DOUBLE_CLICK = 0.5  # seconds, as desktops have it
WARNING = "#a84a00"


def step(title: str, *rows: list) -> Any:
    style = "font-weight: 600; font-size: 14px; border-bottom: 1px solid #bbb"
    heading = models.Div(text=f'<div style="{style}; width: {WHOLE}px">{escape(title)}</div>', margin=(8, 5, 0, 5))
    return layouts.column(heading, *(layouts.row(*controls) for controls in rows), name=title)


def set_usable(layout: Any, is_usable: bool) -> None:
    for control in layout.select({"type": models.Widget}):
        control.disabled = not is_usable


def button(label: str, act: Callable[[], object], **look: Any) -> Any:
    """A double click counts once."""
    made, last = models.Button(label=label, **({"name": label, "align": "end"} | look)), -math.inf

    def click() -> None:
        nonlocal last
        if time.monotonic() - last > DOUBLE_CLICK:
            act()
        last = time.monotonic()

    made.on_click(click)
    return made


class Problems:
    """What is wrong at present, by where. Each stays in view until it is cured."""

    def __init__(self, name: str, **look: Any) -> None:
        self._texts: dict[str, str] = {}
        styles = {"color": WARNING, "white-space": "pre-wrap"}
        self.line = models.Div(name=name, render_as_text=True, disable_math=True, visible=False, styles=styles, **look)

    def say(self, where: str, text: str) -> None:
        """No text means that it is cured."""
        self._texts[where] = text
        shown = "\n".join(dict.fromkeys(filter(None, self._texts.values())))
        self.line.update(text=shown, visible=bool(shown))


class NumberField:
    """It shows the number in force. A decimal comma serves as a point.

    ``on_number`` gets what is typed, or None for nothing, and refuses it by raising.
    """

    def __init__(self, title: str, on_number: Callable[[float | None], None], problems: Problems, **look: Any) -> None:
        self.input = models.TextInput(title=title, **look)
        self.number: float | None = None
        self._on_number, self._problems, self._is_showing = on_number, problems, False
        self.input.on_change("value", lambda attr, old, new: None if self._is_showing else self._take(new))

    def show(self, number: float | None) -> None:
        self.number, self._is_showing = number, True
        self.input.value = "" if number is None else f"{number:.10g}"
        self._is_showing = False

    def cure(self) -> None:
        self._problems.say(self.input.name, "")

    def _take(self, text: str) -> None:
        before = self.number
        try:
            self.number = _number_in(text)
            self._on_number(self.number)
        except HyperfringeError as error:
            self.show(before)
            stays = f"It stays {self.input.value or 'empty'}."
            self._problems.say(self.input.name, f"{self.input.title}: '{text}' was refused. {error} {stays}")
        else:
            self.cure()


def _number_in(text: str) -> float | None:
    try:
        number = float(text.replace(",", ".")) if text.strip() else None
    except ValueError:
        number = math.nan
    if number is not None and not math.isfinite(number):
        raise HyperfringeError("Give one number, without its unit.")
    return number
