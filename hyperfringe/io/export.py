"""Write a cube's spectra or images in the formats other tools read. All but MATLAB stream a slab at a time."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hyperfringe.cube import WAVENUMBER, axis_of
from hyperfringe.cube.axes import CHUNK_VALUES
from hyperfringe.errors import HyperfringeError, warn
from hyperfringe.io.origins import FILES, refuse_origins
from hyperfringe.io.parsing.siblings import files_beside, listing_once
from hyperfringe.io.pixel_table import channel_names, write_pixel_table
from hyperfringe.io.sources import is_paired
from hyperfringe.io.tables import as_text
from hyperfringe.status import ARBITRARY
from hyperfringe.store.locations import PathLike, file_identity, local_path, refuse_url
from hyperfringe.store.outputs import SOFTWARE, is_own_file, new_file, refuse_replacing
from hyperfringe.store.results import jsonable

SPECTRA = {".hdr": "ENVI", ".nc": "NetCDF", ".mat": "MATLAB", ".csv": "CSV"}
IMAGES = {".tif": "TIFF", ".tiff": "TIFF"}
FIGURES = {".pdf": "PDF", ".svg": "SVG", ".png": "PNG"}  # which the report draws
KEPT_ATTRS = ("quantity", "measured_as", "pixel_size", "origin", "acquired", "description", "long_name", "units")
TEXTS = ("label", "sample", "pure")  # coordinates that name spectra
LARGEST_MAT = 2**31 - 2**20  # bytes in one variable of a v5 file


def export(
    array: xr.DataArray, output: PathLike, inputs: Sequence[PathLike], overwrite: bool, first_frame: int = 0
) -> list[Path]:
    """Write in the format that the output's ending names, and return the files made.

    The ``inputs`` are never replaced. If they are a result, the array has its attributes, which name its own.
    """
    refuse_url(output)
    path, attrs = local_path(output), array.attrs
    suffix, spectral = path.suffix.lower(), WAVENUMBER in array.dims
    if suffix not in (SPECTRA if spectral else [*IMAGES, ".csv"]):
        raise HyperfringeError(
            f"{output}: '{array.name}' cannot be written with this ending. Spectra go to {', '.join(SPECTRA)}; "
            f"images, such as --variable chemogram of a result, go to .tif, .csv, {', '.join(FIGURES)}."
        )
    array = array.transpose(*(dim for dim in ("time", "band", "component", "peak", "pure") if dim in array.dims), ...)
    array = array.transpose(..., WAVENUMBER) if spectral else array
    array.attrs = {key: array.attrs[key] for key in KEPT_ATTRS if key in array.attrs}
    parts = _envi_frames(array, path) if suffix == ".hdr" else {path: array}
    targets = [file for name in parts for file in ([name.with_suffix(".dat"), name] if suffix == ".hdr" else [name])]
    refuse_origins(targets, attrs, inputs)
    for target in targets:
        refuse_replacing(target, overwrite)
    _refuse_namesakes(targets)
    kept = {record["name"] for record in attrs.get("inputs", [])}
    kept |= {Path(given).name for given in [*inputs, *attrs.get(FILES, [])]}
    stale = _stale_frames(path, list(parts), kept, overwrite) if suffix == ".hdr" else []
    table = _csv if spectral else partial(write_pixel_table, first_frame=first_frame)
    writers: dict[str, Any] = {".hdr": _envi_header, ".nc": _netcdf, ".mat": _matlab, ".csv": table}
    with ExitStack() as all_whole:  # no frame takes its name before the last is written
        for name, part in parts.items():
            writers.get(suffix, _tiff)(part, all_whole.enter_context(new_file(name, overwrite)))
            if suffix == ".hdr":
                with all_whole.enter_context(new_file(name.with_suffix(".dat"), overwrite)).open("wb") as stream:
                    for slab in _slabs(part):
                        stream.write(slab.values.astype("<f4").tobytes())
    if stale:
        warn(f"The rest of the earlier export, {len(stale)} frames up to {stale[-1].name}, was removed.")
    for header in stale:
        header.unlink()
        header.with_suffix(".dat").unlink(missing_ok=True)
    return targets


@listing_once()
def _refuse_namesakes(targets: list[Path]) -> None:
    """A header finds its data by their name, in any letter case and with any of several endings."""
    replaced = {file_identity(target) for target in targets if target.exists()}
    for header in (target for target in targets if target.suffix.lower() == ".hdr" and target.parent.is_dir()):
        for other in files_beside(header, header.stem).values():
            is_alike = header.stem.lower() in (other.stem.lower(), other.name.lower())
            if is_alike and is_paired(other) and file_identity(other) not in replaced:
                raise HyperfringeError(f"{header}: it would be read together with {other.name}. Choose another name.")


def _stale_frames(path: Path, frames: list[Path], kept: set[str], overwrite: bool) -> list[Path]:
    """The headers that an earlier export under this name has beyond the new ``frames``. They would pass for those."""
    series = takewhile(Path.exists, (path.with_stem(f"{path.stem}_t{number}") for number in count()))
    earlier = [file for file in ([path] * path.exists()) + list(series) if file not in frames]
    stale = [file for file in earlier if overwrite and file.name not in kept and is_own_file(file)]
    pattern, beside = re.escape(path.stem) + r"_t\d+" + re.escape(path.suffix), path.parent.glob("*_t*")
    if left := sorted({file for file in beside if re.fullmatch(pattern, file.name)} - {*frames, *stale}):
        if len(frames) > 1:
            raise HyperfringeError(
                f"{left[-1]}: it would pass for a frame of the new series. Choose another name, or remove it; "
                "--overwrite removes only a series that export wrote."
            )
        warn(f"{left[-1]} has a similar name, but is not part of this export.")
    return stale


def _slabs(cube: xr.DataArray) -> Iterator[xr.DataArray]:
    """The cube in its own order, in loaded pieces of bounded size."""
    if cube.ndim == 1 or cube.size <= 16 * CHUNK_VALUES:
        yield cube.compute()
    elif (rows := 16 * CHUNK_VALUES * len(cube) // cube.size) >= 1:
        for start in range(0, len(cube), rows):
            yield cube[start : start + rows].compute()
    else:
        for part in cube:
            yield from _slabs(part)


def _envi_frames(cube: xr.DataArray, path: Path) -> dict[Path, xr.DataArray]:
    """ENVI has no time, so a series becomes one numbered pair of files for each frame."""
    if cube.ndim < 4 and not {"time", "spectrum"} <= set(cube.dims):
        return {path: cube}
    if len(cube) == 1:
        return {path: cube[0]}
    return {path.with_stem(f"{path.stem}_t{number}"): frame for number, frame in enumerate(cube)}


def _envi_header(cube: xr.DataArray, path: Path) -> None:
    def listed(values: Any) -> str:
        return "{" + ", ".join(map(str, values)) + "}"

    lines, samples, bands = (1, 1, *cube.shape)[-3:]
    fields = {"samples": samples, "lines": lines, "bands": bands, "header offset": 0, "file type": "ENVI Standard"}
    fields |= {"data type": 4, "interleave": "bip", "byte order": 0, "wavelength units": "Wavenumber"}
    fields["z plot titles"] = listed(["Wavenumber (cm-1)", cube.attrs.get("quantity", "absorbance")])
    if cube.attrs.get("units") == ARBITRARY:
        fields["data units"] = ARBITRARY
    if "pixel_size" in cube.attrs:
        fields["pixel size"] = listed([*cube.attrs["pixel_size"][::-1], "units=Micrometers"])
    fields |= {f"{dim} positions": listed(cube[dim].values.tolist()) for dim in "yx" if dim in cube.indexes}
    fields |= {
        name: cube.attrs[key]
        for name, key in (("acquisition time", "acquired"), ("origin", "origin"))
        if key in cube.attrs
    }
    if "time" in cube.coords and cube["time"].ndim == 0 and cube["time"].attrs.get("units") == "s":
        fields["elapsed seconds"] = float(cube["time"])
    fields["wavelength"] = listed(axis_of(cube).tolist())
    path.write_text("ENVI\n" + "".join(f"{key} = {value}\n" for key, value in fields.items()), encoding="utf-8")


def _netcdf(cube: xr.DataArray, path: Path) -> None:
    dataset = cube.assign_attrs(jsonable(cube.attrs)).to_dataset().drop_encoding().assign_attrs(software=SOFTWARE)
    texts = {
        name: coord.variable.compute().astype(object)
        for name, coord in dataset.coords.items()
        if coord.dtype.kind in "UTO"
    }
    dataset.assign_coords(texts).to_netcdf(path, engine="h5netcdf", compute=False).compute(scheduler="threads")


def _matlab(cube: xr.DataArray, path: Path) -> None:
    from scipy.io import savemat

    if cube.nbytes > LARGEST_MAT:
        raise HyperfringeError(
            f"{cube.nbytes / 1e9:.1f} GB is more than a MATLAB v5 file holds. Export .nc, for ncread."
        )
    name = "single_beam" if cube.attrs.get("quantity") == "single-beam" else "absorbance"
    cube = (cube.squeeze("time", drop=True) if cube.sizes.get("time") == 1 else cube).compute()
    coords = {key: cube[key].values for key in ("time", "y", "x", WAVENUMBER) if key in cube.coords}
    notes = {f"{key}_units": cube[key].attrs["units"] for key in coords if "units" in cube[key].attrs}
    notes |= {key: cube.attrs[key] for key in ("origin", "acquired", "units") if key in cube.attrs}
    pixels = cube.isel({WAVENUMBER: 0}, drop=True)
    beside = {
        key: pixels[key].variable.set_dims(pixels.sizes).values.ravel()
        for key in (*TEXTS, "x", "y")
        if key in pixels.coords or key in pixels.dims
    }
    if names := [key for key in TEXTS if key in beside]:
        notes["label"] = np.array(beside[names[0]].tolist(), str)
    if cube.ndim > 2:  # Quasar reads the largest array, of equal ones the last by name, and only a matrix
        notes |= {"spectra": cube.values.reshape(pixels.size, -1)}
        notes |= {f"map_{key}": beside[key][:, None] for key in "xy" if key in beside}
    savemat(path, {"software": SOFTWARE, name: cube.values, **coords, **notes, "dims": " ".join(map(str, cube.dims))})


def _csv(cube: xr.DataArray, path: Path) -> None:
    """A spectrum a row, under Orange's three header rows; Quasar draws a map from map_x and map_y."""
    cube = cube.assign_coords(
        {dim: np.arange(cube.sizes[dim]) for dim in ("time", "y", "x") if dim in cube.dims and dim not in cube.coords}
    )
    names = {"x": "map_x", "y": "map_y", "time": "time", "label": "label"}
    names |= {key: key for key in ("sample", "cell", "class", "component", "pure") if key in cube.dims}
    beside = [key for key in names if key in cube.coords and (key != "time" or cube[key].size > 1)]
    nu = axis_of(cube).tolist()
    keys = ["quantity", "origin", "software"] + ["units"] * (cube.attrs.get("units") == ARBITRARY)
    about = _pairs(cube.attrs | {"software": SOFTWARE}, keys)  # Orange allows key=value pairs in the third row
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream)
        writer.writerow([*(names[key] for key in beside), *nu])
        writer.writerow([*("string" if key in TEXTS else "continuous" for key in beside), *["continuous"] * len(nu)])
        writer.writerow(
            [*(f"meta {_pairs(cube[key].attrs, ['units'])}".strip() for key in beside), about, *[""] * (len(nu) - 1)]
        )
        for slab in _slabs(cube):
            pixel = slab.isel({WAVENUMBER: 0}, drop=True)
            columns = [pixel[key].variable.set_dims(pixel.sizes).values.ravel().tolist() for key in beside]
            for row, spectrum in enumerate(slab.values.reshape(-1, len(nu))):
                cells = [
                    as_text(column[row]) if key in TEXTS else column[row]
                    for key, column in zip(beside, columns, strict=True)
                ]
                writer.writerow([*cells, *spectrum.astype(np.float32).astype(str)])


def _pairs(attrs: dict, keys: list[str]) -> str:
    return " ".join(f"{key}={attrs[key]}" for key in keys if key in attrs)


def _tiff(images: xr.DataArray, path: Path) -> None:
    """An ImageJ stack of float32 images, with their names and the pixel size, the top row first."""
    import tifffile

    if not {"y", "x"} <= set(images.dims):
        raise HyperfringeError(
            f"'{images.name}' is not an image, so it cannot be a TIFF. Choose one such as chemogram."
        )
    images = images.transpose(..., "y", "x")
    images = images.isel(y=slice(None, None, -1)) if images.attrs.get("origin") == "lower" else images
    metadata: dict[str, Any] = {"axes": "".join("T" if dim == "time" else "C" for dim in images.dims[:-2]) + "YX"}
    metadata["Labels"] = channel_names(images) * images.sizes.get("time", 1)
    resolution = None
    if "pixel_size" in images.attrs:
        metadata["unit"], resolution = "um", tuple(1 / size for size in images.attrs["pixel_size"][::-1])
    pages = (images[index].values.astype(np.float32) for index in np.ndindex(images.shape[:-2]))
    tifffile.imwrite(
        path,
        pages,
        shape=images.shape,
        dtype="float32",
        imagej=True,
        resolution=resolution,
        metadata=metadata,
        software=SOFTWARE,
    )
