"""Open measurements as one cube of absorbance."""

import re
import shlex
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path

import numpy as np
import xarray as xr

from hyperfringe.cube import WAVENUMBER
from hyperfringe.cube.axes import LOG_REFLECTANCE, SINGLE_BEAM
from hyperfringe.cube.binning import bin_pixels
from hyperfringe.errors import HyperfringeError, collected_notes, quietly, require_choice, require_number, warn
from hyperfringe.io import series
from hyperfringe.io.absorbance import AXIS_UNITS, find_quantity, in_wavenumbers, to_absorbance
from hyperfringe.io.origins import files_behind
from hyperfringe.io.parsing.measurement import Options, as_image
from hyperfringe.io.parsing.siblings import listing_once
from hyperfringe.io.parsing.units import chosen_quantity, is_log_reflectance, quantity_of
from hyperfringe.io.paths import Inputs, find_sources, listed, paired
from hyperfringe.io.sources import Source, read, read_lazily
from hyperfringe.io.timing import timed
from hyperfringe.optics import APODIZATIONS

# Attributes that serve the opening and not the user. Whoever joins single frames finds the first in the encoding.
OF_A_FRAME, _OF_THE_READER = ("elapsed", "missing_tiles"), ("label", "axis_unit", "tile", "transformed")


def open_cube(
    path_or_paths: Inputs,
    *,
    quantity: str | None = None,
    background: Inputs | None = None,
    variable: str | None = None,
    axis_unit: str | None = None,
    shape: tuple[int, int] | None = None,
    interval: float | None = None,
    apodization: str | None = None,
    zero_filling: int | None = None,
    binning: int = 1,
) -> xr.DataArray:
    """Open what an instrument wrote, as float32 absorbance on an ascending axis in cm-1.

    Several files, a pattern or a folder become a time series, in natural order. Series and large formats are lazy.

    quantity: "absorbance", "transmittance", "%T", "reflectance", "%R" or "single-beam"; overrides the file's label.
    background: one measurement to ratio against, or one for each frame. Without one, a single beam stays as it is.
    variable: the array, block or column to take from a file that holds several.
    axis_unit: "cm-1", "um" or "nm"; overrides the file's label.
    shape: (rows, columns), to fold a plain list of spectra, or files of one each, into an image, row by row.
    interval: seconds between frames, instead of the files' own times.
    apodization, zero_filling: for interferograms (Agilent .seq and .drd; OPUS with variable="interferogram"), instead
        of the file's own settings.
    binning: so many pixels each way are averaged into one. Dead pixels are left out of the mean.
    """
    request = Request(quantity, background, variable, axis_unit, shape, interval, apodization, zero_filling, binning)
    return open_request(path_or_paths, request, lazy=False)


def open_reference(path: str) -> xr.DataArray:
    """A file that a setting names. The options for reading do not reach it, so its messages offer another cure."""
    try:
        with quietly(), collected_notes() as notes:
            cube = open_cube(path).load()
    except HyperfringeError as error:
        raise HyperfringeError(_by_converting(str(error), path)) from None
    for note in notes():
        warn(_by_converting(note, path))
    return cube


def _by_converting(message: str, path: str) -> str:
    if not (cure := re.search(r"\b(?:[Ss]et|Check) (quantity|axis_unit|variable)\b(?: to (.*))?.*\.$", message)):
        return message
    option, choices = cure[1].replace("_", "-"), cure[2] or ""
    value = {"quantity": "%T" if "%T" in choices else "transmittance", "axis-unit": "um"}.get(option, "NAME")
    output = shlex.quote(f"{Path(path).stem}-absorbance.nc")
    command = f"hyperfringe export {shlex.quote(path)} -o {output} --{option} {value}"
    verb = "Convert" if cure[0][0].isupper() else "convert"
    others = f" The {option} may be {choices}." if choices not in ("", value) else ""
    return f"{message[: cure.start()]}{verb} it first, and name the new file: run '{command}'.{others}"


@dataclass(frozen=True)
class Request:
    quantity: str | None = None
    background: Inputs | None = None
    variable: str | None = None
    axis_unit: str | None = None
    shape: tuple[int, int] | None = None
    interval: float | None = None
    apodization: str | None = None
    zero_filling: int | None = None
    binning: int = 1

    def __post_init__(self) -> None:
        if self.quantity is not None:
            chosen_quantity(self.quantity)
        if self.axis_unit is not None:
            require_choice("axis_unit", self.axis_unit, AXIS_UNITS)
        if self.shape is not None and np.shape(self.shape) != (2,):
            raise HyperfringeError(f"shape: {self.shape!r} is not valid. Give the numbers of rows and columns.")
        if self.apodization is not None:
            require_choice("apodization", self.apodization, APODIZATIONS)
        if self.zero_filling is not None:
            require_number("zero_filling", self.zero_filling, 1, 256, whole=True)
        if self.interval is not None:
            require_number("interval", self.interval, 1e-9)


@listing_once()
def open_request(inputs: Inputs, request: Request, lazy: bool) -> xr.DataArray:
    """With ``lazy``, even small files are read by whoever computes them, and never sit in a task graph."""
    inputs, background = listed(inputs), listed(request.background or [])
    backgrounds = find_sources(background) if background else []
    samples = find_sources(inputs, besides=backgrounds)
    partners = paired(samples, inputs, backgrounds, background) if backgrounds else []
    lazy, chosen = lazy or len(samples) > 1, request.quantity and chosen_quantity(request.quantity)
    folding = request.shape if _are_pixels(samples, request) else None
    if folding:
        request, lazy = replace(request, shape=None), False
    opened = {source: _read(source, request, lazy, is_background=True) for source in backgrounds}
    frames, settled = [], {}
    for source, partner in zip_longest(samples, partners):
        parts = [(_read(source, request, lazy, is_background=False), source.name)]
        parts += [(opened[partner], partner.name)] if partner else []
        labels = tuple((cube.attrs["label"], cube.attrs.get("transformed")) for cube, _ in parts)
        if labels not in settled:  # files with the same labels are read alike, and spoken of once
            settled[labels] = (
                _ratio_quantities(parts[0], parts[1], chosen) if partner else [_own_quantity(*parts[0], chosen)]
            )
        quantities = settled[labels]
        if quantities == [SINGLE_BEAM]:
            frames.append(parts[0][0].assign_attrs(quantity=SINGLE_BEAM, measured_as=SINGLE_BEAM))
            continue
        cube, *blank = (to_absorbance(cube, kind, name) for (cube, name), kind in zip(parts, quantities, strict=True))
        cube = series.subtract(cube, source.name, blank[0], partner.name) if partner else cube
        is_logarithm = quantities[0] == "absorbance" and is_log_reflectance(labels[0][0])
        measured_as = LOG_REFLECTANCE if is_logarithm else quantities[0]
        frames.append(cube.assign_attrs(quantity="absorbance", measured_as=measured_as))
    names = [source.name for source in samples]
    if folding:
        cube = series.fold(frames, names, folding)
    else:
        cube = frames[0] if len(frames) == 1 else series.stack(frames, names, request.interval)
    if len(frames) == 1 and request.interval is not None and "time" in cube.dims:
        cube = cube.assign_coords(time=timed(np.arange(cube.sizes["time"], dtype=float), request.interval))
    cube.encoding |= {key: cube.attrs[key] for key in OF_A_FRAME if key in cube.attrs and len(frames) == 1}
    cube.attrs = {key: value for key, value in cube.attrs.items() if key not in (*OF_A_FRAME, *_OF_THE_READER)}
    cube.encoding["files"] = files_behind([*samples, *backgrounds])
    name = "single_beam" if cube.attrs["quantity"] == SINGLE_BEAM else "absorbance"
    return bin_pixels(cube.rename(name), request.binning)


def _are_pixels(samples: list[Source], request: Request) -> bool:
    """Whether the files hold one spectrum each, and ``shape`` is to fold them into one image."""
    if request.shape is None or len(samples) == 1 or max(request.shape) == 1:
        return False
    with quietly():
        first = _read(samples[0], replace(request, shape=None), lazy=False, is_background=False)
    return first.size == first.sizes[WAVENUMBER]


def _read(source: Source, request: Request, lazy: bool, is_background: bool) -> xr.DataArray:
    options = Options(
        variable=request.variable if request.variable == "interferogram" or not is_background else None,
        apodization=request.apodization,
        zero_filling=request.zero_filling,
        shape=request.shape and (request.shape[0], request.shape[1]),
        own_background=not (request.background or request.variable or request.quantity),
    )
    cube = (read_lazily if lazy else read)(source, options)
    if (request.apodization or request.zero_filling) and not cube.attrs.get("transformed"):
        raise HyperfringeError(
            f"{source.name}: apodization and zero filling apply to interferograms, but spectra were read from it. "
            "Name the .seq or .drd file, or for OPUS set variable to interferogram."
        )
    cube = in_wavenumbers(cube, request.axis_unit, source.name)
    if request.shape is not None and not (is_background and cube.dims == (WAVENUMBER,)):
        cube = as_image(cube, request.shape)
    return cube


def _own_quantity(cube: xr.DataArray, name: str, chosen: str | None) -> str:
    quantity = find_quantity(cube, chosen, None, name)
    if quantity == SINGLE_BEAM:
        warn(f"{name}: it holds single-beam intensities, which are left as they are. Give a background for absorbance.")
    return quantity


def _ratio_quantities(
    sample: tuple[xr.DataArray, str], blank: tuple[xr.DataArray, str], chosen: str | None
) -> list[str]:
    (cube, name), (background, other) = sample, blank
    if cube.attrs.get("transformed") != background.attrs.get("transformed"):
        raise HyperfringeError(
            f"Of {name} and {other}, one is an interferogram and one a spectrum, and their scales differ. "
            "Give two of one kind."
        )
    own, theirs = (quantity_of(part.attrs["label"]) for part in (cube, background))
    if not (chosen or own or theirs):
        warn(
            f"{name} and {other} do not say what their values are, so single beams were assumed. If not, set quantity."
        )
    quantity = find_quantity(cube, chosen, theirs or SINGLE_BEAM, name)
    of_background = find_quantity(background, chosen if theirs in (None, own) else None, quantity, other)
    if (quantity == SINGLE_BEAM) != (of_background == SINGLE_BEAM):
        raise HyperfringeError(
            f"{name} holds {quantity}, but its background {other} holds {of_background}. Only two single beams, or "
            "two ratios, can be divided; leave the background out if the data were ratioed already."
        )
    if own == theirs and quantity != of_background:  # the brighter file shows that both are percentages
        return [min(quantity, of_background, key=len)] * 2
    return [quantity, of_background]
