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

    result = _result(inputs)
    if result is not None and not opening:
        made = {"Result of": f"hyperfringe {result.attrs['hyperfringe_version']}"}
        made["Inputs"] = ", ".join(record["name"] for record in result.attrs["inputs"][:8])
        print_lines(made | summary(result) | {"Variables": ", ".join(map(str, result.data_vars))})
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
    from hyperfringe.pipeline.convert import convert as convert_files
    from hyperfringe.pipeline.recipe import load_recipe
    from hyperfringe.report.summary import shape_in_words

    cube = convert_files(inputs, output, load_recipe({"input": opening}), overwrite)
    print_lines({"Data": shape_in_words(cube), "Written": output})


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

    if (result := _result(inputs)) is None:
        array = hf.open_cube(inputs, **opening)
        protected = array.encoding["files"]
    else:
        name = opening.get("variable") or ("chemogram" if output.lower().endswith(tuple(IMAGES)) else "corrected")
        require_choice("variable", name, map(str, result.data_vars))
        array, protected = result[name].assign_attrs(result.attrs | result[name].attrs), inputs
    written = [str(path) for path in export_array(array, output, protected, overwrite)]
    print_lines({"Written": ", ".join(written[:4]) + f" and {len(written) - 4} more" * (len(written) > 4)})


def _result(inputs: list[str]) -> Any:
    """The result of a run, if that is what the inputs name."""
    from hyperfringe.io import store
    from hyperfringe.io.locations import absolute

    location = absolute(inputs[0])
    if len(inputs) == 1 and store.is_ours(location) and "recipe" in store.open_group(location).attrs:
        return store.open_result(location)
    return None
