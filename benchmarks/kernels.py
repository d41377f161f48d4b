"""Spectra per second on one core at 1037 points, beside biospectools and a plain Zarr copy.

python benchmarks/kernels.py
"""

import tempfile
from functools import partial

import zarr
from common import CHANNEL, best_times, biospectools

import hyperfringe as hf
from hyperfringe.correction.fringes.removal import METHODS

PEER_SPECTRA = 2048


def main() -> None:
    scene = hf.simulate.live_cell()
    cube, reference = scene["measured"], scene["truth"][0, 29, 27]
    spectra = cube.values.reshape(-1, cube.shape[-1])
    with tempfile.TemporaryDirectory() as folder, zarr.config.set({"async.concurrency": 1}):
        layout = {"shape": cube.shape, "chunks": (1, *cube.shape[1:]), "dtype": "float32", "compressors": None}
        source, target = (zarr.create_array(f"{folder}/{name}", **layout) for name in "ab")
        source[:] = cube.values
        jobs = {"biospectools": partial(biospectools, spectra[:: len(spectra) // PEER_SPECTRA], reference)}
        for method in METHODS:  # the whole call, set-up included
            jobs[method] = partial(hf.remove_fringes, cube, method=method, **CHANNEL)
        jobs["Zarr copy"] = lambda: [target.__setitem__(frame, source[frame]) for frame in range(len(cube))]
        times = best_times(jobs, rounds=3)
    rates = {name: (PEER_SPECTRA if name == "biospectools" else len(spectra)) / time for name, time in times.items()}
    print(f"{'':14}{'spectra/s':>10}{'x biospectools':>16}{'x Zarr copy':>13}")
    for name, rate in rates.items():
        print(f"{name:14}{rate:10,.0f}{rate / rates['biospectools']:16.1f}{rate / rates['Zarr copy']:13.3f}")


if __name__ == "__main__":
    main()
