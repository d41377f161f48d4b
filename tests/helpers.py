import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import xarray as xr

import hyperfringe as hf

CHANNEL = {"silent": (1766, 2790), "skip": (1580, 1700), "medium": "water"}


def spectra(values, wavenumber):
    values = np.asarray(values)
    dims = {1: (), 2: ("spectrum",), 3: ("y", "x"), 4: ("time", "y", "x")}[values.ndim]
    return xr.DataArray(values, {"wavenumber": wavenumber}, (*dims, "wavenumber"))


def gaussian(wavenumber, centre, width, height=1.0):
    return height * 0.5 ** ((2 * (wavenumber - centre) / width) ** 2)


def tissue(wavenumber):
    bands = [(1080, 70, 0.1), (1240, 60, 0.12), (1545, 50, 0.4), (1655, 50, 0.7), (2925, 50, 0.2), (3290, 200, 0.3)]
    return sum(gaussian(wavenumber, *band) for band in bands)


def lopsided_image(shape=(3, 5), points=40):
    """Every value differs, so any flip, swap or shift shows."""
    values = np.arange(np.prod(shape) * points, dtype=np.float32).reshape(*shape, points)
    return spectra(values / 1024, 1000 + 8.0 * np.arange(points))


def write_envi(path, cube, interleave="bip", dtype="<f4", extra="z plot titles = {Wavenumber (cm-1), Absorbance}"):
    order = {"bip": (0, 1, 2), "bil": (0, 2, 1), "bsq": (2, 0, 1)}[interleave]
    code = {"u1": 1, "i2": 2, "i4": 3, "f4": 4, "f8": 5, "u2": 12, "u4": 13, "i8": 14, "u8": 15}[dtype[1:]]
    cube.values.transpose(order).astype(dtype).tofile(path.with_suffix(".dat"))
    lines, samples, bands = cube.shape
    path.write_text(
        f"ENVI\nsamples = {samples}\nlines = {lines}\nbands = {bands}\ndata type = {code}\ninterleave = {interleave}\n"
        f"byte order = {int(dtype[0] == '>')}\n{extra}\n"
        f"wavelength = {{\n{', '.join(map(str, cube['wavenumber'].values))}}}\n"
    )
    return path


def fringe_amplitude(spectrum, period):
    """Of the least-squares sinusoid over a cubic baseline."""
    nu = spectrum["wavenumber"].values
    u, phase = (nu - nu.mean()) / np.ptp(nu), 2 * np.pi * nu / period
    design = np.c_[np.cos(phase), np.sin(phase), np.vander(u, 4)]
    return np.hypot(*np.linalg.lstsq(design, spectrum.values, rcond=None)[0][:2])


SMALL_CHUNKS = 1037 * 16  # values in a chunk, so that a small cube has many

_COMMAND = f"""
import sys, time
import hyperfringe.cube.axes as axes, hyperfringe.pipeline.arrays as arrays
import hyperfringe.report.page as page
from hyperfringe.cli import main
page.page = lambda result, sample, name: "<html></html>"  # drawing it would take most of the time
axes.CHUNK_VALUES, write = {SMALL_CHUNKS}, arrays.Arrays.write
if sys.argv.pop(1) == "slow":
    arrays.Arrays.write = lambda *arguments: (time.sleep(0.01), write(*arguments))
main()
"""


def start_command(*arguments, slow=False, **options):
    """The command line in a process of its own, with small chunks and, to be caught at work, a slow disk."""
    call = [sys.executable, "-c", _COMMAND, "slow" if slow else "fast", *map(str, arguments)]
    return subprocess.Popen(call, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def wait_for(condition, process=None):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline and (process is None or process.poll() is None)
        time.sleep(0.01)


def chunk_files(folder):
    return sorted(file for file in Path(folder).glob("**/corrected/c/*/*/*/0"))


def assert_same_numbers(found, expected):
    """But for rounding, which in a matrix product depends on how many spectra it has."""
    xr.testing.assert_allclose(found.compute(), expected.compute(), rtol=1e-3, atol=2e-5)


def assert_same_result(location, expected):
    assert_same_numbers(xr.open_zarr(location), expected)


def run_corrected(path, tmp_path, recipe=None, **settings):
    settings = {key.replace("_", ".", 1): value for key, value in settings.items()}
    return hf.run(path, tmp_path / "a.zarr", recipe=recipe, settings=settings, overwrite=True)["corrected"].load()


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
