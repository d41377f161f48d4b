"""The commands that run a recipe."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from hyperfringe.cli.options import Inputs, Overwrite, print_lines, reads_files


def demo(
    folder: Annotated[str, typer.Argument(metavar="[DIR]", help="Where to put it.")] = "hyperfringe-demo",
    overwrite: Overwrite = False,
) -> None:
    """Simulate a live cell in a flow channel, and run the main job on it."""
    import hyperfringe as hf
    from hyperfringe.report.figures import overview
    from hyperfringe.report.side_files import REPORT
    from hyperfringe.report.summary import summary, verdict_in_words
    from hyperfringe.store.locations import new_file, refuse_url
    from hyperfringe.store.workspace import beside

    refuse_url(folder)
    picture, output = Path(folder, "overview.png"), Path(folder, "result.zarr")
    with new_file(picture, overwrite) as scratch:
        print("Simulating a diatom that drifts in 19 um of water between diamond windows.", flush=True)
        scene = hf.simulate.live_cell()
        result = hf.run(scene["measured"], output, recipe="live-cell", overwrite=overwrite)
        overview(result).savefig(scratch, dpi=110)
    found, true = result["mask"].values, scene["mask"].values
    overlap = f"the mask overlaps the simulated cell with IoU {(found & true).sum() / (found | true).sum():.2f}"
    written = {"Results": str(output), "Picture": str(picture), "Report": beside(output, REPORT)}
    print_lines(summary(result) | {"Truth": overlap} | written | verdict_in_words(result))


@reads_files
def run(
    inputs: Inputs,
    output: Annotated[str, typer.Option("--output", "-o", metavar="OUT.zarr", help="The store to write.")],
    opening: dict[str, Any],
    recipe: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|FILE", help="live-cell, chamber, tissue, film, or your own. By default the data decide."
        ),
    ] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a recipe key; may be repeated.")
    ] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Start a local cluster of N processes.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS|FILE", help="Join a running Dask cluster.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Remove the fringes, then make masks, chemograms and PCA, as a recipe says."""
    import hyperfringe as hf
    from hyperfringe.pipeline.recipe import parse_setting
    from hyperfringe.report.side_files import REPORT
    from hyperfringe.report.summary import summary, verdict_in_words
    from hyperfringe.store.workspace import beside

    changes = dict(map(parse_setting, settings or [])) | {f"input.{name}": value for name, value in opening.items()}
    try:
        result = hf.run(
            inputs, output, recipe=recipe, settings=changes, overwrite=overwrite, workers=workers, scheduler=scheduler
        )
    except KeyboardInterrupt:
        print("Interrupted. Repeat the command to resume.", file=sys.stderr)
        raise
    print_lines(summary(result) | {"Results": output, "Report": beside(output, REPORT)} | verdict_in_words(result))


def report(
    result: Annotated[str, typer.Argument(metavar="OUT.zarr", help="A store that 'run' wrote.")],
    output: Annotated[str | None, typer.Option("--output", "-o", metavar="FILE", help="By default beside it.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Build the HTML report of a result again."""
    import hyperfringe as hf

    print_lines({"Report": hf.write_report(result, output, overwrite=overwrite)})


def recipe(name: Annotated[str, typer.Argument(help="live-cell, chamber, tissue or film.")]) -> None:
    """Print a recipe to edit: hyperfringe recipe tissue > mine.toml"""
    from hyperfringe.pipeline.recipe import recipe_text

    print(recipe_text(name), end="")
