"""The whole command: its time and peak memory as cubes grow, on more workers, and beside biospectools.

python benchmarks/whole_run.py paper|copy|memory|workers [FOLDER]

The largest cube needs 12 GB of memory to simulate, and 17 GB of disk in FOLDER, by default a temporary one.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import xarray as xr
import zarr
from common import best_times, biospectools, series
from dask.system import CPU_COUNT


def write_cube(path: Path, scene: xr.Dataset) -> Path:
    cube = scene["measured"].chunk(time=1, y=64, x=64)
    xr.DataArray(cube.data, {"wavenumber": cube["wavenumber"]}, cube.dims, "absorbance").to_zarr(
        path, mode="w", consolidated=False, encoding={"absorbance": {"compressors": None}}
    )
    return path


def command(source: Path, *options: str) -> tuple[float, float]:
    """Seconds, and the peak of the resident memory of all its processes, in GB."""
    output = source.with_name("result") / "out.zarr"
    shutil.rmtree(output.parent, ignore_errors=True)
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(
        [sys.executable, "-m", "hyperfringe", "run", source, "-o", output, *options], stdout=subprocess.DEVNULL
    )
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, sum(member.memory_info().rss for member in [process, *process.children(recursive=True)]))
        time.sleep(0.05)
    if process.returncode:
        sys.exit("the run failed")
    return time.perf_counter() - start, peak / 1e9


def paper(folder: Path) -> None:
    scene = series(8)
    source, spectra = write_cube(folder / "in.zarr", scene), scene["measured"].values.reshape(-1, 1037)
    jobs = {
        "biospectools, fringes alone": lambda: biospectools(spectra, scene["truth"][0, 29, 27]),
        "hyperfringe run": lambda: command(source),
        "hyperfringe run, azarfar": lambda: command(source, "--set", "fringes.method=azarfar"),
    }
    times = best_times(jobs, rounds=2)
    for name, seconds in times.items():
        print(f"{name:30}{seconds:6.1f} s{seconds / times['biospectools, fringes alone']:7.2f} x biospectools")


def copy(folder: Path) -> None:
    """A series of 1.4 GB, beside a plain copy of it on as many threads."""
    source = write_cube(folder / "in.zarr", series(80))

    def plain_copy() -> None:
        given = zarr.open_array(source / "absorbance", mode="r")
        layout = {"shape": given.shape, "chunks": given.chunks, "dtype": given.dtype, "compressors": None}
        target = zarr.create_array(folder / "copy.zarr", overwrite=True, **layout)
        with ThreadPoolExecutor(CPU_COUNT) as pool:
            list(pool.map(lambda frame: target.__setitem__(frame, given[frame]), range(given.shape[0])))

    jobs = {
        "Zarr copy": plain_copy,
        "hyperfringe run": lambda: command(source),
        "hyperfringe run, azarfar": lambda: command(source, "--set", "fringes.method=azarfar"),
    }
    times = best_times(jobs, rounds=1)
    for name, seconds in times.items():
        print(f"{name:30}{seconds:6.1f} s{seconds / times['Zarr copy']:7.1f} x the copy")


def memory(folder: Path) -> None:
    command(write_cube(folder / "in.zarr", series(8)))  # compiles the kernels
    for frames, shape in [(8, (64, 64)), (80, (64, 64)), (320, (64, 64)), (8, (128, 320))]:
        seconds, peak = command(write_cube(folder / "in.zarr", series(frames, shape)))
        each = 1e6 * seconds / (frames * np.prod(shape))
        print(f"{frames:3} frames of {shape}: {peak:5.2f} GB {seconds:6.1f} s {each:6.1f} us a spectrum", flush=True)


def workers(folder: Path) -> None:
    """A series of 5.4 GB."""
    source, times = write_cube(folder / "in.zarr", series(320)), []
    for count in (1, 2):
        times.append(command(source, "--workers", str(count))[0])
        print(f"{count} workers: {times[-1]:6.1f} s {times[0] / times[-1]:5.2f} x one", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=(sys.argv[2:] or [None])[0]) as scratch:
        benchmark = {"paper": paper, "copy": copy, "memory": memory, "workers": workers}[sys.argv[1]]
        benchmark(Path(scratch))
