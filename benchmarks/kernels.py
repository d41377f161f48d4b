"""Spectra per second on one core, learning included, beside biospectools and a plain Zarr copy.

python benchmarks/kernels.py [methods|cubes]

The cube of weak fringes is left out unless HYPERFRINGE_TEST_DATA names the folder that holds its scene.
"""

import os
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
import zarr
from common import CHANNEL, best_times, biospectools

import hyperfringe as hf
from hyperfringe.correction.fringes.removal import METHODS

PEER_SPECTRA, WEAK_TILES = 2048, 256


def peer_on(cube: xr.DataArray, reference: xr.DataArray) -> partial:
    spectra = cube.values.reshape(-1, cube.shape[-1])
    return partial(biospectools, spectra[np.linspace(0, len(spectra) - 1, PEER_SPECTRA).astype(int)], reference)


def methods() -> None:
    """Each on the demo's cube."""
    scene = hf.simulate.live_cell()
    cube, count = scene["measured"], scene["mask"].size
    with tempfile.TemporaryDirectory() as folder, zarr.config.set({"async.concurrency": 1}):
        layout = {"shape": cube.shape, "chunks": (1, *cube.shape[1:]), "dtype": "float32", "compressors": None}
        source, target = (zarr.create_array(f"{folder}/{name}", **layout) for name in "ab")
        source[:] = cube.values
        jobs: dict = {"biospectools": peer_on(cube, scene["truth"][0, 29, 27])}
        for method in METHODS:
            jobs[method] = partial(hf.remove_fringes, cube, method=method, **CHANNEL)
        jobs["Zarr copy"] = lambda: [target.__setitem__(frame, source[frame]) for frame in range(len(cube))]
        times = best_times(jobs, rounds=3)
    rates = {name: (PEER_SPECTRA if name == "biospectools" else count) / time for name, time in times.items()}
    print(f"{'':14}{'spectra/s':>10}{'x biospectools':>16}{'x Zarr copy':>13}")
    for name, rate in rates.items():
        print(f"{name:14}{rate:10,.0f}{rate / rates['biospectools']:16.1f}{rate / rates['Zarr copy']:13.3f}")


def other_cubes() -> Iterator[tuple[str, xr.DataArray, xr.DataArray, dict]]:
    """Each with the peer's reference, and our settings."""
    scene = hf.simulate.live_cell(frames=40)
    yield "40 frames", scene["measured"], scene["truth"][0, 29, 27], CHANNEL
    scene = hf.simulate.tissue_section(shape=(256, 256))
    yield "dry section", scene["measured"], scene["truth"].mean(["time", "y", "x"]), {}
    if folder := os.environ.get("HYPERFRINGE_TEST_DATA"):
        weak = np.load(Path(folder, "scenes", "channel-weak.npz"))
        axis, tiled = {"wavenumber": weak["wavenumber"]}, np.tile(weak["measured"], (WEAK_TILES, 1))
        cube = xr.DataArray(tiled.astype(np.float32), axis, ("spectrum", "wavenumber"))
        yield "weak fringes", cube, xr.DataArray(weak["reference"], axis), CHANNEL


def cubes() -> None:
    """The default on each. A lazy cube is only learnt from, which tells the two parts of the time apart."""
    print(f"{'':14}{'spectra':>9}{'learning, s':>13}{'whole, s':>10}{'x biospectools':>16}{'once learnt':>13}")
    for name, cube, reference, settings in other_cubes():
        jobs = {
            "peer": peer_on(cube, reference),
            "learning": partial(hf.remove_fringes, cube.chunk(), **settings),
            "whole": partial(hf.remove_fringes, cube, **settings),
        }
        (peer, learning, whole), count = best_times(jobs, rounds=1).values(), cube[..., 0].size
        peer *= count / PEER_SPECTRA
        print(f"{name:14}{count:9,}{learning:13.1f}{whole:10.1f}{peer / whole:16.1f}{peer / (whole - learning):13.1f}")


if __name__ == "__main__":
    {"methods": methods, "cubes": cubes}[(sys.argv[1:] or ["methods"])[0]]()
