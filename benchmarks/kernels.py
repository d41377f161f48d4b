"""Spectra per second on one core, learning included, beside biospectools and a plain Zarr copy.

python benchmarks/kernels.py [methods|cubes|applying]
"""

import sys
import tempfile
from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
import zarr
from common import CHANNEL, best_times, biospectools, series

import hyperfringe as hf
from hyperfringe.correction.joint import METHODS
from hyperfringe.cube import Kernel, learn
from hyperfringe.pipeline.choice import choose_recipe
from hyperfringe.pipeline.plan import chunk_kernel, cropped, learn_all, make_plan
from hyperfringe.pipeline.run import sample_of

PEER_SPECTRA = 2048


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
    scene = hf.simulate.tissue_section(shape=(256, 256))
    yield "dry section", scene["measured"], scene["truth"].mean(["time", "y", "x"]), {}
    reference = series(1)["truth"][0, 29, 27]
    yield "40 frames", series(40)["measured"], reference, CHANNEL
    yield "a million", series(16, (256, 256))["measured"], reference, CHANNEL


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


def applying() -> None:
    """What a run does with each chunk once it has learnt: air, fringes, flags, and bands with their errors."""
    scenes = {
        "channel": hf.simulate.live_cell(air=0.02),
        "rough sample": hf.simulate.dried_cells(shape=(128, 128), air=0.02),
    }
    for name, scene in scenes.items():
        alone = {"smooth.enabled": False, "mask.enabled": False}
        recipe = choose_recipe(scene["measured"], sample_of(scene["measured"]), None, alone)[0]
        cube = cropped(scene["measured"], recipe.input.crop)
        plan, chunks = make_plan(recipe, cube), cube.values.reshape(-1, 4096, cube.shape[-1])
        kernel = chunk_kernel(plan, learn(partial(learn_all, plan), cube))
        reference = cropped(scene["truth"], recipe.input.crop).mean(cube.dims[:-1])
        jobs = {"peer": peer_on(cube, reference), "ours": partial(apply_to_each, kernel, chunks)}
        peer, ours = np.divide(list(best_times(jobs, rounds=2).values()), [PEER_SPECTRA, cube[..., 0].size])
        print(f"{name:14}{1e6 * ours:6.1f} us a spectrum{peer / ours:6.1f} x biospectools")


def apply_to_each(kernel: Kernel, chunks: np.ndarray) -> None:
    for chunk in chunks:
        kernel(chunk)


if __name__ == "__main__":
    {"methods": methods, "cubes": cubes, "applying": applying}[(sys.argv[1:] or ["methods"])[0]]()
