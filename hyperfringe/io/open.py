"""Open measurements as one cube of absorbance."""

from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
import xarray as xr

from hyperfringe.cube import WAVENUMBER
from hyperfringe.cube.axes import SINGLE_BEAM
from hyperfringe.errors import HyperfringeError, quietly, require_choice, require_number, warn
from hyperfringe.io import formats, series
from hyperfringe.io.absorbance import AXIS_UNITS, find_quantity, in_wavenumbers, to_absorbance
from hyperfringe.io.formats import Source
from hyperfringe.io.measurement import Options, as_image
from hyperfringe.io.paths import Inputs, find_sources
from hyperfringe.io.units import chosen_quantity, quantity_of


def open_cube(
    path_or_paths: Inputs,
    *,
    quantity: str | None = None,
    background: Inputs | None = None,
    variable: str | None = None,
    axis_unit: str | None = None,
    shape: tuple[int, int] | None = None,
    interval: float | None = None,
) -> xr.DataArray:
    """Open what an instrument wrote, as float32 absorbance on an ascending axis in cm-1.

    Several files, a pattern or a folder become a time series, in natural order. Series and large formats are lazy.

    quantity: "absorbance", "transmittance", "%T", "reflectance", "%R" or "single-beam"; overrides the file's label.
    background: one measurement to ratio against, or one for each frame. Without one, a single beam stays as it is.
    variable: the array, block or column to take from a file that holds several.
    axis_unit: "cm-1", "um" or "nm"; overrides the file's label.
    shape: (rows, columns), to fold a plain list of spectra into an image, row by row.
    interval: seconds between frames, instead of the files' own times.
    """
    request = Request(quantity, background, variable, axis_unit, shape, interval)
    return open_request(path_or_paths, request, lazy=False)


@dataclass(frozen=True)
class Request:
    quantity: str | None = None
    background: Inputs | None = None
    variable: str | None = None
    axis_unit: str | None = None
    shape: tuple[int, int] | None = None
    interval: float | None = None

    def __post_init__(self) -> None:
        if self.quantity is not None:
            chosen_quantity(self.quantity)
        if self.axis_unit is not None:
            require_choice("axis_unit", self.axis_unit, AXIS_UNITS)
        if self.shape is not None and np.shape(self.shape) != (2,):
            raise HyperfringeError(f"shape: {self.shape!r} is not valid. Give the numbers of rows and columns.")
        if self.interval is not None:
            require_number("interval", self.interval, 1e-9)


def open_request(inputs: Inputs, request: Request, lazy: bool) -> xr.DataArray:
    """With ``lazy``, even small files are read by whoever computes them, and never sit in a task graph."""
    backgrounds = find_sources(request.background) if request.background else []
    samples = find_sources(inputs, besides=backgrounds)
    if len(backgrounds) not in (0, 1, len(samples)):
        raise HyperfringeError(
            f"background: {len(backgrounds)} were given for {len(samples)} measurements. Give one, or one for each."
        )
    lazy = lazy or len(samples) > 1
    opened = [_read(source, request, lazy, is_background=True) for source in backgrounds]
    frames = []
    for number, source in enumerate(samples):
        cube = _read(source, request, lazy, is_background=False)
        with quietly() if number else nullcontext():  # what is assumed of the first frame is assumed of all
            if backgrounds:
                which = number % len(backgrounds)
                frames.append(_ratioed(cube, source.name, opened[which], backgrounds[which].name, request.quantity))
            else:
                frames.append(_alone(cube, source.name, request.quantity))
    cube = (
        frames[0] if len(frames) == 1 else series.stack(frames, [source.name for source in samples], request.interval)
    )
    if len(frames) == 1 and request.interval is not None and "time" in cube.dims:
        cube = cube.assign_coords(time=series.timed(cube.sizes["time"], request.interval))
    cube.attrs = {key: value for key, value in cube.attrs.items() if key not in ("label", "axis_unit", "tile")}
    cube.encoding["files"] = [str(file) for source in (*samples, *backgrounds) for file in source.files()]
    return cube.rename("single_beam" if cube.attrs["quantity"] == SINGLE_BEAM else "absorbance")


def _read(source: Source, request: Request, lazy: bool, is_background: bool) -> xr.DataArray:
    options = Options(
        variable=None if is_background else request.variable,
        shape=request.shape and (request.shape[0], request.shape[1]),
        own_background=not (request.background or request.variable or request.quantity),
    )
    cube = (formats.read_lazily if lazy else formats.read)(source, options)
    cube = in_wavenumbers(cube, request.axis_unit, source.name)
    if request.shape is not None and not (is_background and cube.dims == (WAVENUMBER,)):
        cube = as_image(cube, request.shape)
    return cube


def _alone(cube: xr.DataArray, name: str, chosen: str | None) -> xr.DataArray:
    quantity = find_quantity(cube, chosen and chosen_quantity(chosen), None, name)
    if quantity == SINGLE_BEAM:
        warn(f"{name}: it holds single-beam intensities, which are left as they are. Give a background for absorbance.")
        return cube.assign_attrs(quantity=SINGLE_BEAM, measured_as=quantity)
    return to_absorbance(cube, quantity, name).assign_attrs(quantity="absorbance", measured_as=quantity)


def _ratioed(cube: xr.DataArray, name: str, background: xr.DataArray, other: str, chosen: str | None) -> xr.DataArray:
    own, theirs = (quantity_of(part.attrs["label"]) for part in (cube, background))
    if not (chosen or own or theirs):
        warn(
            f"{name} and {other} do not say what their values are, so single beams were assumed. If not, set quantity."
        )
    chosen = chosen and chosen_quantity(chosen)
    quantity = find_quantity(cube, chosen, theirs or SINGLE_BEAM, name)
    of_background = find_quantity(background, chosen if theirs in (None, own) else None, quantity, other)
    if (quantity == SINGLE_BEAM) != (of_background == SINGLE_BEAM):
        raise HyperfringeError(
            f"{name} holds {quantity}, but its background {other} holds {of_background}. Only two single beams, or "
            "two ratios, can be divided; leave the background out if the data were ratioed already."
        )
    absorbances = to_absorbance(cube, quantity, name), to_absorbance(background, of_background, other)
    return series.subtract(absorbances[0], name, absorbances[1], other).assign_attrs(
        quantity="absorbance", measured_as=quantity
    )
