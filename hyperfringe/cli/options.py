"""The arguments that several commands share."""

import inspect
import re
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from hyperfringe.errors import HyperfringeError

Inputs = Annotated[list[str], typer.Argument(metavar="INPUT...", help="Files, a pattern such as '*.hdr', or a folder.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result.")]
Store = Annotated[str, typer.Option("--output", "-o", metavar="OUT.zarr", help="The store to write.")]
RecipeName = Annotated[
    str | None,
    typer.Option(
        metavar="NAME|FILE", help="live-cell, chamber, tissue, film, or your own. By default the data decide."
    ),
]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a recipe key; may be repeated.")
]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Start a local cluster of N processes.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS|FILE", help="Join a running Dask cluster.")]

# The arguments of open_cube: type, name of the value, help
_OPENING: dict[str, tuple[Any, str, str]] = {
    "quantity": (str, "NAME", "absorbance, transmittance, %T, reflectance, %R or single-beam, if the label is wrong."),
    "background": (list[str], "FILE", "To ratio against: one, or a quoted pattern with one for each frame."),
    "variable": (str, "NAME", "The array, block or column to take from a file or a result that holds several."),
    "axis_unit": (str, "UNIT", "cm-1, um or nm, if the file does not say."),
    "shape": (tuple[int, int], "ROWS COLUMNS", "Fold a plain list of spectra into an image."),
    "interval": (float, "SECONDS", "The time between frames, if the files do not say."),
    "apodization": (str, "NAME", "For interferograms, instead of the file's own."),
    "zero_filling": (int, "FACTOR", "For interferograms, instead of the file's own."),
    "binning": (int, "N", "Average N x N pixels into one."),
}


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options that say how to read its inputs. It receives those that were set as ``opening``."""

    @wraps(command)
    def with_options(**given: Any) -> None:
        opening = {name: given.pop(name) for name in _OPENING}
        command(opening={name: value for name, value in opening.items() if value not in (None, [])}, **given)

    parameters = [item for item in inspect.signature(command).parameters.values() if item.name != "opening"]
    for name, (kind, metavar, text) in _OPENING.items():
        annotation = Annotated[kind | None, typer.Option(metavar=metavar, help=text)]  # type: ignore[valid-type]
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation))
    with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_options


def recipe_changes(settings: list[str] | None, opening: dict[str, Any]) -> dict[str, Any]:
    from hyperfringe.pipeline.recipe import parse_setting

    return dict(map(parse_setting, settings or [])) | {f"input.{name}": value for name, value in opening.items()}


def with_joined_settings(arguments: list[str]) -> list[str]:
    """A line of a recipe, pasted after --set, has blanks around its equals sign, at which the shell splits it."""
    joined: list[str] = []
    for argument in arguments:
        is_setting = joined[-2:-1] == ["--set"]
        is_cut = is_setting and (joined[-1].count("[") > joined[-1].count("]") or joined[-1].endswith(" ="))
        if is_cut or (is_setting and argument.startswith("=") and "=" not in joined[-1]):
            joined[-1] += f" {argument}"
        else:
            joined.append(argument)
    return joined


def with_flags(message: str) -> str:
    """The library's messages name the arguments of ``open_cube``. At a terminal those are flags."""
    mention = rf"(^|\b[Ss]et |\bCheck )({'|'.join(_OPENING)})(?=[:.,]| to | if | and )"
    return re.sub(mention, lambda match: f"{match[1]}--{match[2].replace('_', '-')}", message)


def number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def pair(text: str, name: str) -> float | tuple[float, ...]:
    """One number, or two with a comma between them."""
    try:
        numbers = tuple(map(float, text.split(",")))
    except ValueError:
        raise HyperfringeError(f"{name}: '{text}' is not valid. Give a number, or two with a comma between.") from None
    return numbers[0] if len(numbers) == 1 else numbers


def print_lines(lines: dict[str, str]) -> None:
    width = max(map(len, lines)) + 2
    for name, text in lines.items():
        print(f"{name:<{width}}{text}".replace("\n", "\n" + " " * width))
