"""What ``export`` writes of a store: a variable, a map or a figure, by name, in the format of the file's ending."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import xarray as xr

from hyperfringe.analysis.mean_errors import ENDINGS
from hyperfringe.cube import WAVENUMBER
from hyperfringe.errors import HyperfringeError, in_brief, named, require_number, suggest, warn
from hyperfringe.io.export import FIGURES, IMAGES, export
from hyperfringe.io.origins import refuse_origins
from hyperfringe.io.pixel_table import channel_names
from hyperfringe.report import maps
from hyperfringe.report.maps import Map
from hyperfringe.report.opening import is_run, is_study
from hyperfringe.report.sample import take_sample
from hyperfringe.report.study import study_headline
from hyperfringe.report.style import units_of
from hyperfringe.report.summary import verdict_in_words
from hyperfringe.report.verdict import verdict
from hyperfringe.store.locations import PathLike, local_path

if TYPE_CHECKING:
    from hyperfringe.report.look import Look

Data = TypeVar("Data", xr.Dataset, xr.DataArray)
BESIDE = {"mask": "mask", "cell_label": "cell", "class_label": "class", "status": "status"}  # in a table of pixels
_KINDS = {"cell_label": "numbered", "class_label": "numbered", "scores": "signed", "scores_uncorrected": "signed"}
REMOVED_NOISE = "removed_noise"
# The variables that these figures show, for whoever wants them as a table
OF_FIGURES = {"pure_spectra": "unmixed_spectra", "class_spectra": "class_spectrum", "mean_spectra": "mean_spectrum"}


def export_result(
    result: xr.Dataset,
    name: str | None,
    frame: int | None,
    output: PathLike,
    inputs: list,
    overwrite: bool,
    look: "Look | None" = None,
) -> dict[str, str]:
    """Return what to tell the user."""
    suffix = Path(output).suffix.lower()
    usual = ("chemogram", "thickness", "radius") if suffix in IMAGES | FIGURES else ("corrected", "absorbance")
    other = "mean_spectra" if suffix in FIGURES and is_study(result) else str(next(iter(result)))
    name = name or next((name for name in usual if name in result), other)
    if suffix in FIGURES:
        return export_figure(result, [name], frame, output, inputs, overwrite, look)
    if "denoised" in result:
        result = result.assign({REMOVED_NOISE: (result["corrected"] - result["denoised"]).drop_attrs(deep=False)})
    result = in_frame(result, frame)
    found = _named_maps(result, name)
    name = OF_FIGURES[name] if name not in found and OF_FIGURES.get(name) in result else name
    if name not in result.data_vars and name not in found:
        raise _unknown(name, [*map(str, result.data_vars), *found])
    array = result[name] if name in result.data_vars else _as_variable(found[name], name)
    if WAVENUMBER not in array.dims and suffix == ".csv":
        beside = {word: result[key] for key, word in BESIDE.items() if key in result and key != name}
        beside |= _errors(result, name)
        array = array.assign_coords(
            {word: one.variable for word, one in beside.items() if word != name and set(one.dims) <= set(array.dims)}
        )
    return written(export(array.assign_attrs(result.attrs | array.attrs), output, inputs, overwrite, frame or 0))


def _as_variable(shown: Map, name: str) -> xr.DataArray:
    """An image that was calculated, as a ratio is, must not keep the units of what it came from."""
    units = shown.image.attrs.get("units")
    has_units = units is not None and units_of(shown.image) == shown.units
    return shown.image.rename(name).drop_attrs(deep=False).assign_attrs({"units": units} if has_units else {})


def _errors(result: xr.Dataset, name: str) -> dict[str, xr.DataArray]:
    """Those of a variable or of one band, if the result has any."""
    is_band = name not in result.data_vars and name in maps.band_maps(result)
    names = {ending: f"{'band_integral' if is_band else name}_{ending}" for ending in ENDINGS}
    found = {ending: result[key] for ending, key in names.items() if key in result}
    return {ending: errors.sel(band=name, drop=True) for ending, errors in found.items()} if is_band else found


def doubts_in_words(result: xr.Dataset) -> dict[str, str]:
    """The verdict, if it is Check. What is exported does not carry it."""
    if is_study(result):
        is_good = all(sample["verdict"]["good"] for sample in result.attrs["samples"]) and not result.attrs["failed"]
        return {} if is_good else {"Verdict": study_headline(result)}
    if is_run(result) and "verdict" not in result.attrs:  # stored by a release that had none
        result = result.assign_attrs(verdict=asdict(verdict(result, take_sample(result).data)))
    return {} if result.attrs.get("verdict", {"good": True})["good"] else verdict_in_words(result)


def written(paths: list[Path]) -> dict[str, str]:
    return {"Written": in_brief(paths, 4)}


def in_frame(data: Data, frame: int | None) -> Data:
    if frame is not None:
        require_number("frame", frame, 0, data.sizes.get("time", 1) - 1, whole=True)
    return data if frame is None or "time" not in data.dims else data.isel(time=[frame])


def _named_maps(result: xr.Dataset, wanted: str) -> dict[str, Map]:
    """With the wanted ratio or score, even if the report has no map of it."""
    if is_study(result) or not {"y", "x"} <= set(result.dims):
        return {}
    bands = list(maps.band_maps(result))
    further = {name: maps.ratio_map(result, *pair) for name, pair in maps.ratio_pairs(bands, [wanted]).items()}
    found = further | maps.score_maps(result, result.sizes.get("component", 0)) | maps.all_maps(result)
    for band in set(bands) & set(result.data_vars):  # the store's variable keeps its name
        found[f"band {band}"] = found.pop(band)
        if band == wanted:
            warn(f"'{band}' is taken as the store's variable. For your band of that name, give 'band {band}'.")
    return found


def _unknown(name: str, known: list[str]) -> HyperfringeError:
    return HyperfringeError(f"variable: '{name}' is not known. {suggest(name, known)}")


def export_figure(
    result: xr.Dataset,
    names: list[str],
    frame: int | None,
    output: PathLike,
    inputs: list,
    overwrite: bool,
    look: "Look | None",
) -> dict[str, str]:
    """Of one name, or the composite of three."""
    from hyperfringe.report import figures
    from hyperfringe.report.look import Look, save_figure

    frame, look = figures.chosen_frame(result, frame), look or Look()
    shown = result.isel(time=frame) if "time" in result.dims else result
    makers = figures.figure_makers(result, frame, look) if is_run(result) or is_study(result) else {}
    with named("--composite" if len(names) > 1 else "variable", instead_of="variable"):
        found = [list(map(look.of, _maps_of(shown, name, list(makers)))) for name in names]
    if len(names) > 1:
        if odd := [name for name, some in zip(names, found, strict=True) if len(some) != 1]:
            raise HyperfringeError(f"--composite: '{odd[0]}' is not one map. Name a band, such as lipid.")
        if look.colormap:
            raise HyperfringeError("--colormap: a composite is red, green and blue. Leave it out.")
        draw = partial(figures.composite_figure, [some[0] for some in found], shown)
    else:
        draw = partial(figures.maps_figure, found[0], shown, look) if found[0] else makers[names[0]]  # type: ignore[assignment]
    refuse_origins([output], result.attrs, inputs)
    has_frame = save_figure(draw, look, output, overwrite) and result.sizes.get("time", 1) > 1
    return written([local_path(output)]) | ({"Frame": f"{frame}; choose another with --frame"} if has_frame else {})


def _maps_of(shown: xr.Dataset, name: str, figures: list[str]) -> list[Map]:
    """Empty if the name is that of one of the ``figures``."""
    found, images = _named_maps(shown, name), [key for key in shown if _is_image(shown[key])]
    if name in found or name in images:
        return [found[name]] if name in found else _channels(shown[name])
    if name in figures:
        return []
    if name in shown or (name == REMOVED_NOISE and "denoised" in shown):
        cure = f" The figures are {', '.join(figures)}." * bool(figures)
        raise HyperfringeError(f"variable: '{name}' is no image, so it has no figure. Export it to .csv.{cure}")
    raise _unknown(name, [*found, *map(str, images), *figures])


def _is_image(variable: xr.DataArray) -> bool:
    return {"y", "x"} <= set(variable.dims) and WAVENUMBER not in variable.dims


def _channels(image: xr.DataArray) -> list[Map]:
    """A stored variable as one map, or one for each band or component."""
    image, name = image.transpose(..., "y", "x"), str(image.name)
    units, kind, titles = units_of(image), _KINDS.get(name, "amount"), channel_names(image)
    parts = list(image) if image.ndim > 2 else [image]
    return [Map(title, units, part, kind) for title, part in zip(titles, parts, strict=True)]  # type: ignore[arg-type]
