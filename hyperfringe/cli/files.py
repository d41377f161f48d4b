"""The commands that look at files and change their format."""

from pathlib import Path
from typing import Annotated, Any

import typer

from hyperfringe.cli.options import Inputs, Overwrite, Store, print_lines, reads_files
from hyperfringe.errors import HyperfringeError


@reads_files
def info(inputs: Inputs, opening: dict[str, Any]) -> None:
    """Say what is in a file, and how it would be read."""
    import numpy as np

    import hyperfringe as hf
    from hyperfringe.cube import sample_spectra
    from hyperfringe.report.summary import shape_in_words, summary
    from hyperfringe.store.results import stored_at

    result = stored_at(inputs)
    if result is not None and not opening and "status" in result:
        made = {"Result of": f"hyperfringe {result.attrs['hyperfringe_version']}"}
        made["Inputs"] = ", ".join(record["name"] for record in result.attrs["inputs"][:8])
        print_lines(
            made
            | (summary(result) if "recipe" in result.attrs else {})
            | {"Variables": ", ".join(map(str, result.data_vars))}
        )
        return
    cube = hf.open_cube(inputs, **opening)
    attrs, sample = cube.attrs, np.asarray(sample_spectra(cube, patches=4))
    lines = {"Format": attrs["format"], "Data": shape_in_words(cube), "Measured as": attrs["measured_as"]}
    if (finite := sample[np.isfinite(sample)]).size:
        whose = "" if sample.size == cube.size else f" in a sample of {len(sample)} spectra"
        lines["Values"] = f"{attrs['quantity']} from {finite.min():.6g} to {finite.max():.6g}{whose}"
    if "pixel_size" in attrs:
        lines["Pixel size"] = "{:.6g} x {:.6g} um (y, x)".format(*attrs["pixel_size"])
    for name in ("y", "x", "time"):
        if name in cube.coords and cube[name].size > 1:
            first, last = float(cube[name].min()), float(cube[name].max())
            lines[name] = f"{first:.7g} to {last:.7g} {cube[name].attrs.get('units', '')}"
    if "acquired" in attrs:
        lines["Acquired"] = attrs["acquired"]
    if len(attrs.get("variables", ())) > 1:
        lines["Variables"] = ", ".join(
            name + " (read)" * (name == attrs.get("variable")) for name in attrs["variables"]
        )
    print_lines(lines)


@reads_files
def convert(
    inputs: Inputs,
    output: Store,
    opening: dict[str, Any],
    overwrite: Overwrite = False,
) -> None:
    """Copy measurements into a chunked Zarr store, as absorbance."""
    from hyperfringe.pipeline.apply import apply_to_store, copying_kernel
    from hyperfringe.pipeline.inputs import open_inputs
    from hyperfringe.pipeline.recipe import load_recipe
    from hyperfringe.report.summary import shape_in_words

    opened = open_inputs(inputs, load_recipe({"input": opening}))
    apply_to_store(opened, copying_kernel, opening, output, overwrite)
    print_lines({"Data": shape_in_words(opened.cube), "Written": output})


@reads_files
def export(
    inputs: Inputs,
    output: Annotated[
        str,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Its ending says what it is. Spectra: .hdr (ENVI), .nc, .mat or .csv. Images: .pdf, .svg or .png for "
            "a figure, .csv for a row for each pixel, or .tif.",
        ),
    ],
    opening: dict[str, Any],
    frame: Annotated[int | None, typer.Option(metavar="N", help="Only this frame; the first is 0.")] = None,
    composite: Annotated[
        tuple[str, str, str] | None, typer.Option(metavar="RED GREEN BLUE", help="Three bands as one picture.")
    ] = None,
    limits: Annotated[
        tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="The values at the ends of a map's colours.")
    ] = None,
    colormap: Annotated[
        str | None, typer.Option(metavar="NAME", help="A map's colours, such as viridis, magma, gray or RdBu_r.")
    ] = None,
    width: Annotated[float | None, typer.Option(metavar="CM", help="The figure's exact width.")] = None,
    font_size: Annotated[float | None, typer.Option(metavar="POINTS", help="The size of the figure's text.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a figure, a table, images or spectra for other programs. Of a result, --variable names what: a band such
    as lipid, a ratio such as lipid/protein, a variable of the store, or a figure such as mean_spectra."""
    import hyperfringe as hf
    from hyperfringe.io.export import FIGURES
    from hyperfringe.io.export import export as export_array
    from hyperfringe.report.exporting import doubts_in_words, export_figure, export_result, in_frame, written
    from hyperfringe.store.results import stored_at

    result, name, look = stored_at(inputs), opening.get("variable"), None
    if any(option is not None for option in (composite, limits, colormap, width, font_size)):
        from hyperfringe.report.look import Look

        look = Look(limits, colormap, width, font_size)
        if result is None or Path(output).suffix.lower() not in FIGURES:
            raise HyperfringeError(
                "--composite, --limits, --colormap, --width and --font-size are for a figure of a result. Give a "
                f"result's store, and end the output in one of {', '.join(FIGURES)}."
            )
    if composite and name:
        raise HyperfringeError("--composite names its three bands itself. Leave out --variable.")
    if result is None:
        cube = hf.open_cube(inputs, **opening)
        print_lines(written(export_array(in_frame(cube, frame), output, cube.encoding["files"], overwrite)))
    elif "binning" in opening:
        raise HyperfringeError("--binning: it is for a measurement, and this is a result. Give it to the run instead.")
    elif composite:
        done = export_figure(result, list(composite), frame, output, inputs, overwrite, look)
        print_lines(done | doubts_in_words(result))
    else:
        print_lines(export_result(result, name, frame, output, inputs, overwrite, look) | doubts_in_words(result))
