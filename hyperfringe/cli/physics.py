"""The commands that measure a sample by its optics."""

from collections.abc import Callable
from typing import Annotated, Any

import typer

from hyperfringe.cli.help import Command
from hyperfringe.cli.options import Inputs, Overwrite, number_or_name, pair, print_lines, reads_files

invert = typer.Typer(help="Recover n, k and the true absorbance by exact optics.", no_args_is_help=True)

Output = Annotated[
    str | None, typer.Option("--output", "-o", metavar="FILE", help="A .zarr store with all results, or a .csv table.")
]
Silent = Annotated[
    tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="Where the sample does not absorb.")
]
Skip = Annotated[tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="A region to leave out.")]
Crop = Annotated[tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="The range to keep.")]
NInfinity = Annotated[float, typer.Option(metavar="NUMBER", help="The refractive index above the infrared bands.")]


@reads_files
def thickness(
    inputs: Inputs,
    opening: dict[str, Any],
    index: Annotated[str, typer.Option(metavar="N|NAME", help="Of the layer; 1 gives a gap, or a film's n d.")] = "1",
    region: Annotated[tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="Found if not given.")] = None,
    angle: Annotated[float, typer.Option(metavar="NUMBER", help="Of incidence, in degrees.")] = 0,
    output: Output = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure thickness from the period of the fringes."""
    from hyperfringe.correction.periodogram import Doubt
    from hyperfringe.correction.thickness import thickness_kernel
    from hyperfringe.regions import describe

    settings: dict[str, Any] = {"index": number_or_name(index), "region": region, "angle": angle}
    found = _apply(inputs, opening, lambda cube: thickness_kernel(cube, **settings), settings, output, overwrite)
    lines = {"Region": describe(found.attrs["region"]), "Index": f"{index}, at {angle:g} degrees"}
    if found["thickness"].isnull().all():
        lines["Thickness"] = "none: no fringe stands out. If you can see one, give its --region."
    else:
        lines |= {
            "Period": _typical(found["fringe_period"]),
            "Thickness": _typical(found["thickness"], found["uncertainty"]),
        }
    reasons, total = found["reason"].values, found["reason"].size
    counts = {doubt: int((reasons == doubt).sum()) for doubt in list(Doubt)[1:]}
    if causes := [
        doubt.name.lower().replace("_", " ") + f" ({count:,} of {total:,})" * (total > 1)
        for doubt, count in counts.items()
        if count
    ]:
        lines["No fringe"] = ", ".join(causes)
    print_lines(lines | ({"Written": output} if output else {}))


@invert.command(cls=Command)
@reads_files
def film(
    inputs: Inputs,
    opening: dict[str, Any],
    n_infinity: NInfinity,
    substrate: Annotated[str | None, typer.Option(metavar="N|NAME", help="None if the film is free-standing.")] = None,
    substrate_thickness: Annotated[
        float | None, typer.Option(metavar="NUMBER", help="In um; needed if it absorbs.")
    ] = None,
    silent: Silent = None,
    skip: Skip = None,
    crop: Crop = None,
    thickness: Annotated[str | None, typer.Option(metavar="D|LOW,HIGH", help="A start or a range, in um.")] = None,
    bare: Annotated[str | None, typer.Option(metavar="FILE", help="The bare substrate against air.")] = None,
    ratioed_against: Annotated[str, typer.Option(metavar="air|substrate", help="What the background was.")] = "air",
    geometry: Annotated[str, typer.Option(metavar="transmission|transflection")] = "transmission",
    angle: Annotated[str, typer.Option(metavar="DEG|INNER,OUTER", help="Of incidence, or of a cone.")] = "0",
    output: Output = None,
    overwrite: Overwrite = False,
) -> None:
    """A film, free-standing, on a substrate or on a mirror."""
    import hyperfringe as hf
    from hyperfringe.cube import as_absorbance, axis_of
    from hyperfringe.inversion.film.invert import film_kernel

    settings: dict[str, Any] = {
        "n_infinity": n_infinity,
        "substrate": substrate and number_or_name(substrate),
        "silent": silent,
    }
    settings |= {"substrate_thickness": substrate_thickness, "skip": skip, "ratioed_against": ratioed_against}
    settings |= {
        "thickness": thickness and pair(thickness, "thickness"),
        "geometry": geometry,
        "angle": pair(angle, "angle"),
    }

    def make_kernel(cube: Any) -> Any:
        spectrum = hf.open_cube(bare, quantity=opening.get("quantity")) if bare else None
        return film_kernel(axis_of(as_absorbance(cube)), bare=spectrum, **settings)

    found = _apply(inputs, opening | {"crop": crop}, make_kernel, settings, output, overwrite, bare)
    lines = {
        "Thickness": _typical(found["thickness"], found["uncertainty"]),
        "Visibility": _typical(found["visibility"]),
    }
    print_lines(lines | _verdict(found, output))


@invert.command(cls=Command)
@reads_files
def sphere(
    inputs: Inputs,
    opening: dict[str, Any],
    n_infinity: NInfinity,
    numerical_aperture: Annotated[float, typer.Option(metavar="NUMBER", help="Of the objective.")],
    silent: Silent = None,
    skip: Skip = None,
    crop: Crop = None,
    radius: Annotated[str | None, typer.Option(metavar="A|LOW,HIGH", help="A start or a range, in um.")] = None,
    refine_index: Annotated[bool, typer.Option(help="Let the ripples correct --n-infinity.")] = True,
    method: Annotated[str, typer.Option(metavar="gauss-newton|lukacs")] = "gauss-newton",
    output: Output = None,
    overwrite: Overwrite = False,
) -> None:
    """A homogeneous sphere in air, such as a plastic bead."""
    from hyperfringe.cube import as_absorbance, axis_of
    from hyperfringe.inversion.sphere.invert import sphere_kernel, sphere_setting

    known: dict[str, Any] = {"n_infinity": n_infinity, "numerical_aperture": numerical_aperture, "silent": silent}
    known |= {"skip": skip, "radius": radius and pair(radius, "radius"), "refine_index": refine_index}

    def make_kernel(cube: Any) -> Any:
        return sphere_kernel(sphere_setting(axis_of(as_absorbance(cube)), **known), method)

    found = _apply(inputs, opening | {"crop": crop}, make_kernel, known | {"method": method}, output, overwrite)
    lines = {"Radius": _typical(found["radius"], found["uncertainty"]), "n infinity": _typical(found["n_infinity"])}
    lines |= {"Filled (g/G)": _typical(found["filled"]), "Error of k": _typical(found["k_uncertainty"].round(3))}
    print_lines(lines | _verdict(found, output))


def _apply(
    inputs: list[str],
    opening: dict[str, Any],
    make_kernel: Callable[[Any], Any],
    settings: dict[str, Any],
    output: str | None,
    overwrite: bool,
    also_read: str | None = None,
) -> Any:
    """The results: in a store if the output is one, and otherwise in memory."""
    from dataclasses import replace

    from hyperfringe.cube import map_spectra
    from hyperfringe.errors import HyperfringeError
    from hyperfringe.io.origins import refuse_origins
    from hyperfringe.io.tables import write_results
    from hyperfringe.pipeline.apply import apply_to_store
    from hyperfringe.pipeline.inputs import open_inputs
    from hyperfringe.pipeline.plan import within
    from hyperfringe.pipeline.recipe import load_recipe
    from hyperfringe.store.outputs import new_file

    if output and not output.lower().rstrip("/\\").endswith((".zarr", ".csv")):
        raise HyperfringeError(
            f"{output}: end it in .zarr or .csv. 'hyperfringe export' turns a store into other formats."
        )
    recipe = load_recipe({"input": opening, "fringes": {"reference": also_read}})
    opened = open_inputs(inputs, recipe)
    opened = replace(opened, cube=within(opened.cube, recipe.input.crop))
    if output and not output.lower().endswith(".csv"):
        return apply_to_store(opened, make_kernel, settings | opening, output, overwrite)
    if not output:
        found = map_spectra(make_kernel(opened.cube), opened.cube)
        return found.drop_dims("wavenumber", errors="ignore").compute()
    refuse_origins([output], {}, opened.protected)
    with new_file(output, overwrite) as scratch:
        found = map_spectra(make_kernel(opened.cube), opened.cube).compute()
        write_results(found, scratch)
    return found


def _typical(values: Any, uncertainty: Any = None) -> str:
    import numpy as np

    known, unit = values.values[np.isfinite(values.values)], values.attrs.get("units", "")
    if values.size == 1 or known.size == 0:
        error = "" if uncertainty is None else f" +/- {float(uncertainty.values.flat[0]):.2g}"
        return f"{float(values.values.flat[0]):.5g}{error} {unit}".strip()
    low, middle, high = np.percentile(known, [5, 50, 95])
    return (
        f"median {middle:.5g} {unit}, 90 % within {low:.4g} to {high:.4g} ({known.size:,} of {values.size:,} spectra)"
    )


def _verdict(found: Any, output: str | None) -> dict[str, str]:
    from hyperfringe.status import MEANINGS

    status = found["status"].values
    causes = [text for flag, text in MEANINGS.items() if (status & int(flag)).any()]
    verdict = f"do not trust {int((status != 0).sum()):,} of {status.size:,} spectra: {', '.join(causes)}"
    return {
        "Verdict": verdict if causes else "good",
        "Written": output or "nothing; give -o for n, k and the absorbance",
    }
