"""Advice as a command that can be pasted.

A piece of advice is some sentences. If a new run would help, a last line follows with the options that it needs.
"""

import json
import re
import shlex
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

COMMAND = "command"  # an attribute: the arguments that repeat a result, and last its output
WITHOUT_COMMAND = "Add these options to your command; in Python, give their keys as settings."


class Advice(NamedTuple):
    words: str
    command: str  # empty if there is nothing to run


def with_options(words: str, settings: Mapping[str, Any], recipe: str | None = None) -> str:
    return f"{words}\n{shlex.join(options_for(settings, recipe))}"


def options_for(settings: Mapping[str, Any], recipe: str | None = None) -> list[str]:
    chosen = [] if recipe is None else ["--recipe", recipe]
    return chosen + [word for key, value in settings.items() for word in ("--set", f"{key}={_as_typed(value)}")]


def split_advice(line: str) -> tuple[str, list[str]]:
    """Its words and its options."""
    words, found, options = line.partition("\n--")
    return words, shlex.split(f"--{options}") if found else []


def as_advice(line: str, attrs: Mapping[Any, Any]) -> Advice:
    """The command is that of the result with these ``attrs``, with the new options and a new name for its output."""
    words, options = split_advice(line)
    if not options:
        return Advice(words, "")
    if COMMAND not in attrs:
        return Advice(f"{words} {WITHOUT_COMMAND}", shlex.join(options))
    *given, output = attrs[COMMAND]
    replaced = {_key(*pair) for pair in zip(options[::2], options[1::2], strict=True)}
    outdated = [place for place, pair in enumerate(pairwise(given)) if _key(*pair) in replaced]
    kept = [word for place, word in enumerate(given) if place not in outdated and place - 1 not in outdated]
    return Advice(words, shlex.join(["hyperfringe", *kept, *options, "-o", _next_name(output)]))


def _key(option: str, value: str) -> str:
    return f"{option} {value.partition('=')[0]}" if option == "--set" else option


def _next_name(output: str) -> str:
    """map.zarr becomes map-take2.zarr, and that map-take3.zarr."""
    stem, number, ending = re.fullmatch(r"(.*?)(?:-take(\d+))?(\.zarr)?/?", output, re.DOTALL).groups()  # type: ignore[union-attr]
    return f"{stem}-take{int(number or 1) + 1}{ending or ''}"


def _as_typed(value: Any) -> str:
    """As --set reads it. A plain word or path needs no quotes."""
    if value is None:
        return "none"
    if isinstance(value, str) and re.fullmatch(r"(?!(none|true|false|inf|nan)$)[a-z/][\w./-]*", value, re.IGNORECASE):
        return value
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{_in_toml(key)}={_in_toml(one)}" for key, one in value.items()) + "}"
    return _in_toml(value)


def _in_toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return _as_typed(value)
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"), default=_plain).replace("Infinity", "inf")


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
