"""The commands that run a recipe."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from hyperfringe.cli.options import (
    Inputs,
    Overwrite,
    RecipeName,
    Scheduler,
    Settings,
    Store,
    Workers,
    print_lines,
    reads_files,
    recipe_changes,
)
from hyperfringe.errors import HyperfringeError, in_brief


def demo(
    folder: Annotated[
        str, typer.Argument(metavar="DIR", help="Where to put it. By default, hyperfringe-demo.")
    ] = "hyperfringe-demo",
    files: Annotated[bool, typer.Option("--files", help="Also save the simulated frames, to practise on.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Simulate a live cell in a flow channel, and run the main job on it."""
    import hyperfringe as hf
    from hyperfringe.io.export import export
    from hyperfringe.report.figures import overview
    from hyperfringe.store.locations import refuse_url
    from hyperfringe.store.outputs import new_file

    refuse_url(folder)
    picture, output = Path(folder, "overview.png"), Path(folder, "result.zarr")
    with new_file(picture, overwrite) as scratch:
        print("Simulating a diatom that drifts in 19 um of water between diamond windows.", flush=True)
        scene = hf.simulate.live_cell()
        result = hf.run(scene["measured"], output, recipe="live-cell", overwrite=overwrite)
        if files:
            export(scene["measured"], Path(folder, "frames", "cell.hdr"), [], overwrite)
        overview(result).savefig(scratch, dpi=110)
    found, true = result["mask"].values, scene["mask"].values
    overlap = f"the mask overlaps the simulated cell with IoU {(found & true).sum() / (found | true).sum():.2f}"
    _print_result(
        result,
        str(output),
        {"Truth": overlap, "Picture": str(picture)} | ({"Frames": str(Path(folder, "frames"))} if files else {}),
    )


@reads_files
def run(
    inputs: Inputs,
    output: Store,
    opening: dict[str, Any],
    recipe: RecipeName = None,
    settings: Settings = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Remove the fringes, then make masks, chemograms and PCA, as a recipe says."""
    import hyperfringe as hf

    changes = recipe_changes(settings, opening)
    with _resumable():
        result = hf.run(
            inputs, output, recipe=recipe, settings=changes, overwrite=overwrite, workers=workers, scheduler=scheduler
        )
    _print_result(result, output)


@reads_files
def batch(
    output: Annotated[str, typer.Option("--output", "-o", metavar="DIR", help="The folder for all results.")],
    opening: dict[str, Any],
    inputs: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="INPUT...", help="For each sample an image or a folder of frames. By default, the sheet's files."
        ),
    ] = None,
    samples: Annotated[
        str | None,
        typer.Option(
            metavar="SHEET.csv", help="A row for each sample: file, name, background, and columns of your own."
        ),
    ] = None,
    replicate: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="The sheet's column that says which images are of one animal or culture."),
    ] = None,
    recipe: RecipeName = None,
    settings: Settings = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Do all again, and replace any other result.")] = False,
) -> None:
    """Run one recipe on many samples, and compare their groups. Repeated, it does only what is missing or changed."""
    import hyperfringe as hf
    from hyperfringe.report.study import study_facts, study_headline
    from hyperfringe.report.summary import recipe_in_words

    options: dict[str, Any] = {
        "replicate": replicate,
        "overwrite": overwrite,
        "workers": workers,
        "scheduler": scheduler,
    }
    with _resumable():
        changes = recipe_changes(settings, opening)
        study = hf.batch(inputs or [], output, samples=samples, recipe=recipe, settings=changes, **options)
    page, *tables = (f"{output.rstrip('/')}/study.{ending}" for ending in study.attrs["files"])
    lines = {
        "Recipe": recipe_in_words(study.attrs["recipe_choice"]),
        **study_facts(study),
        "Report": page,
        "Tables": "\n".join(tables),
    }
    print_lines(lines | {"Verdict": study_headline(study)})
    if failed := list(study.attrs["failed"]):
        raise HyperfringeError(f"{in_brief(failed)} failed, as the notes say. Mend that, and repeat the command.")


@reads_files
def watch(
    folder: Annotated[
        str, typer.Argument(metavar="FOLDER", help="Where the instrument writes; or a pattern such as 'beam/cell*'.")
    ],
    output: Store,
    opening: dict[str, Any],
    frames: Annotated[int | None, typer.Option(metavar="N", help="Finish when the series has N frames.")] = None,
    recipe: RecipeName = None,
    settings: Settings = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Begin anew, and replace an earlier result.")] = False,
) -> None:
    """Correct each frame as the instrument writes it, and keep the report and the cells' table up to date."""
    from hyperfringe.pipeline.watch.watch import watch as watch_folder

    changes = recipe_changes(settings, opening)
    with _resumable(), _stopping_gently() as stop:
        result = watch_folder(folder, output, stop, recipe, changes, frames, overwrite)
    _print_result(result, output)


@contextmanager
def _resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        print("Interrupted. Repeat the command to resume.", file=sys.stderr)
        raise


@contextmanager
def _stopping_gently() -> Iterator[threading.Event]:
    """The first Ctrl-C only sets the event. A second one interrupts."""
    stop = threading.Event()

    def on_signal(*_: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    before = {number: signal.signal(number, on_signal) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _print_result(result: Any, output: str, more: dict[str, str] | None = None) -> None:
    from hyperfringe.report.side_files import REPORT
    from hyperfringe.report.summary import summary, verdict_in_words
    from hyperfringe.store.workspace import beside

    written = {"Results": output, "Report": beside(output, REPORT)}
    print_lines(summary(result) | (more or {}) | written | verdict_in_words(result))


def report(
    result: Annotated[str, typer.Argument(metavar="OUT.zarr", help="A store that 'run' wrote.")],
    output: Annotated[str | None, typer.Option("--output", "-o", metavar="FILE", help="By default beside it.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Build the HTML report of a result again."""
    import hyperfringe as hf

    print_lines({"Report": hf.write_report(result, output, overwrite=overwrite)})


def recipe(name: Annotated[str, typer.Argument(metavar="NAME", help="live-cell, chamber, tissue or film.")]) -> None:
    """Print a recipe, to save and edit."""
    from hyperfringe.pipeline.recipe import recipe_text

    print(recipe_text(name), end="")
