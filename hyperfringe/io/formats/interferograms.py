"""Single-beam spectra from the interferograms that Agilent and OPUS files hold, with the files' own settings."""

import io
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hyperfringe.io.formats import agilent
from hyperfringe.io.parsing.measurement import FormatError, Options, measurement
from hyperfringe.optics.interferogram import APODIZATIONS, interferogram_to_spectrum, spectrum_axis

AGILENT = (".seq", ".drd")
_OPUS_WINDOWS = {"BX": "boxcar", "TR": "triangular", "HG": "happ-genzel", "B3": "blackman-harris-3"}
_OPUS_WINDOWS |= {"B4": "blackman-harris-4", "NBW": "norton-beer-weak", "NBM": "norton-beer-medium"}
_OPUS_WINDOWS |= {"NBS": "norton-beer-strong"}


def header_of(path: Path) -> Path | None:
    """The first file of interferograms, which stands for them all; the header alone would mean the spectra."""
    header = agilent.header_of(path) or path
    tiles = agilent.tiles_of(header, AGILENT)
    if path.suffix.lower() in AGILENT or (tiles and not agilent.tiles_of(header, agilent.SPECTRA)):
        return next(iter(tiles.values()), path)
    return None


def files(path: Path) -> list[Path]:
    header = agilent.header_of(path) or path
    return [header, *agilent.tiles_of(header, AGILENT).values()]


def read(path: Path, options: Options) -> xr.DataArray:
    from agilent_format.agilent import _get_ifg_params

    header_path = agilent.header_of(path) or path
    header = agilent.read_header(header_path)
    params = _get_ifg_params(io.BytesIO(header))
    raw, labels = agilent.mosaic(header_path, header, AGILENT, params["Npts"])
    named = agilent.setting(header, "Apodization Type")
    step, zero_filling = 1e4 * params["PtSep"], options.zero_filling or 1
    transform = partial(
        interferogram_to_spectrum,
        step=step,
        apodization=options.apodization or _window(named, "-".join(named.lower().split()).removesuffix("-term")),
        zero_filling=zero_filling,
        burst=-params["StartPt"],
    )
    axis = spectrum_axis(params["Npts"], step, zero_filling)[1:]
    chunks = (*raw.chunks[:-1], (axis.size,))
    values = raw.map_blocks(partial(_spectra, transform), chunks=chunks, meta=raw._meta)
    return measurement(values, axis, label="single-beam", unit="cm-1", transformed=True, **labels)


def from_opus(file: Any, options: Options) -> tuple[np.ndarray, np.ndarray, Any]:
    """The spectra, their axis and the block they came from: the sample's interferogram, or else the reference's."""
    keys = ["igrf"] if options.variable == "reference-interferogram" else ["igsm", "igrf"]
    key = next((key for key in keys if key in file.all_data_keys), None)
    if key is None:
        raise FormatError("it holds no such interferogram. Leave variable out to read its spectrum.")
    block = getattr(file, key)
    settings = dict(file.params.items()) | (dict(file.rf_params.items()) if key == "igrf" else {})
    if settings.get("lfl", 0) != 0:
        raise FormatError("its interferogram is undersampled (low folding limit above 0). Use OPUS's own spectrum.")
    step, values = 1e4 / (2 * settings["hfl"]), block.y.astype(float)
    if settings.get("nli"):  # the detector's nonlinearity, as OPUS measured it
        values = settings["nla"] * values + settings["nlb"] * values**2
    both_ways = settings["aqm"] in ("DD", "SD")
    if settings["aqm"] in ("SN", "SF"):  # OPUS records a little more path than the resolution uses
        values = values[..., : settings["pkl"] + int(0.9e4 / (settings["res"] * step)) + 1]
    axis, spectra = interferogram_to_spectrum(
        values,
        step,
        apodization=options.apodization or _window(settings["apf"], _OPUS_WINDOWS.get(settings["apf"], "")),
        zero_filling=options.zero_filling or int(settings["zff"]),
        scan="forward-backward" if both_ways else "auto",
        phase_resolution=settings["phr"],
    )
    low, high = sorted([settings["hfq"], settings["lfq"]])
    kept = (axis > max(0, low - axis[1])) & (axis < high + axis[1])
    return spectra[..., kept], axis[kept], block


def _window(theirs: str, ours: str) -> str:
    if ours not in APODIZATIONS:
        raise FormatError(f"its apodization '{theirs}' is not one of ours. Set apodization: {', '.join(APODIZATIONS)}.")
    return ours


def _spectra(transform: Any, interferograms: np.ndarray) -> np.ndarray:
    return np.stack([transform(row)[1][..., 1:].astype(np.float32) for row in interferograms])
