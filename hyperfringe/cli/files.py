"""The commands that look at files and change their format."""

from typing import Annotated, Any

import typer

from hyperfringe.cli.options import Inputs, Overwrite, print_lines, reads_files


@reads_files
def info(inputs: Inputs, opening: dict[str, Any]) -> None:
    """Say what is in a file, and how it would be read."""
    import numpy as np

    import hyperfringe as hf
    from hyperfringe.cube import sample_spectra
    from hyperfringe.report.summary import shape_in_words, summary

    result = _stored(inputs)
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
    output: Annotated[str, typer.Option("--output", "-o", metavar="OUT.zarr", help="The store to write.")],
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
            "--output", "-o", metavar="FILE", help="Ends in .hdr (ENVI), .nc, .mat or .csv; for images, .tif."
        ),
    ],
    opening: dict[str, Any],
    overwrite: Overwrite = False,
) -> None:
    """Write spectra or images for other programs. From a result: corrected or, as TIFF, chemogram; see --variable."""
    import hyperfringe as hf
    from hyperfringe.errors import require_choice
    from hyperfringe.io.export import IMAGES
    from hyperfringe.io.export import export as export_array

    if (result := _stored(inputs)) is None:
        array = hf.open_cube(inputs, **opening)
        protected = array.encoding["files"]
    else:
        images = output.lower().endswith(tuple(IMAGES))
        usual = ("chemogram", "thickness", "radius") if images else ("corrected", "absorbance")
        name = opening.get("variable") or next((name for name in usual if name in result), next(iter(result)))
        require_choice("variable", name, map(str, result.data_vars))
        array, protected = result[name].assign_attrs(result.attrs | result[name].attrs), inputs
    written = [str(path) for path in export_array(array, output, protected, overwrite)]
    print_lines({"Written": ", ".join(written[:4]) + f" and {len(written) - 4} more" * (len(written) > 4)})


def _stored(inputs: list[str]) -> Any:
    """The store of ours that the inputs name, if they do."""
    from hyperfringe.store import results
    from hyperfringe.store.failures import explaining_read_errors
    from hyperfringe.store.locations import absolute

    location = absolute(inputs[0])
    with explaining_read_errors(inputs[0]):
        return results.open_store(location) if len(inputs) == 1 and results.is_ours(location) else None
