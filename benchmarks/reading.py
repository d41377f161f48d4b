"""What opening costs: long series, large tables, a file that only claims its size, and very long spectra.

python benchmarks/reading.py
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

import hyperfringe as hf
from hyperfringe.io.export import export

_MEASURED = """
import re, time, warnings
import hyperfringe as hf, pandas
warnings.simplefilter("ignore")
hf.open_cube
def peak():
    return 1024 * int(re.search(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[1])
before, start = peak(), time.perf_counter()
try:
    {}
except hf.HyperfringeError:
    pass
print(time.perf_counter() - start, before, peak())
"""


def measured(statement: str) -> tuple[float, float, float]:
    """In a fresh process, on Linux: seconds, and its peak memory in MB before and after."""
    said = subprocess.run([sys.executable, "-c", _MEASURED.format(statement)], check=True, capture_output=True).stdout
    seconds, before, after = map(float, said.split())
    return seconds, before / 1e6, after / 1e6


def series(folder: Path) -> None:
    frame = hf.simulate.live_cell(shape=(4, 4), frames=1)["measured"][0, ..., :100]
    for count in (250, 500, 2000):
        export(frame.drop_vars("time").expand_dims(time=count), folder / f"{count}/a.hdr", [], False)
        start = time.perf_counter()
        hf.open_cube(folder / str(count), interval=1)
        print(f"ENVI series of {count:4}: {1e3 * (time.perf_counter() - start) / count:.1f} ms a frame", flush=True)


def tables(folder: Path) -> None:
    nu, values = np.arange(1000.0, 3074, 2), np.random.default_rng(0).uniform(0, 1, (8100, 1037))
    y, x, axis = np.meshgrid(np.arange(56), np.arange(56), nu, indexing="ij")
    layouts = {
        "rows": (np.vstack([nu, values]), "%.6f", ""),
        "columns": (np.c_[nu, values.T], "%.6f", "wavenumber" + ",sample" * len(values)),
        "long": (np.c_[x.ravel(), y.ravel(), axis.ravel(), values.ravel()[: x.size]], "%d,%d,%.3f,%.6f", "x,y,cm-1,A"),
    }
    for name, (table, form, header) in layouts.items():
        np.savetxt(path := folder / f"{name}.csv", table, form, ",", header=header, comments="")
        size, peer = path.stat().st_size / 1e6, measured(f"pandas.read_csv({str(path)!r})")[0]
        seconds, before, after = measured(f"hf.open_cube({str(path)!r})")
        print(
            f"CSV in {name}, {size:.0f} MB: {(after - before) / size:.1f} x its size in memory, {after / size:.1f} x "
            f"with Python's own; {seconds / peer:.1f} x pandas' time",
            flush=True,
        )


def extremes(folder: Path) -> None:
    with h5py.File(path := folder / "sparse.h5", "w") as file:
        file["wavenumber"] = np.arange(1000.0, 2000)
        file.create_dataset("absorbance", (100_000, 100_000, 1000), "f4", chunks=(8, 8, 1000))
    print(f"A sparse HDF5 file is refused in {measured(f'hf.open_cube({str(path)!r})')[0]:.2f} s")
    nu = np.linspace(950, 3900, 100_000)
    scenes = {
        "dry": hf.simulate.tissue_section(shape=(8, 8), wavenumber=nu[::50]),
        "wet": hf.simulate.live_cell(shape=(8, 8), frames=1, cells=[hf.simulate.Cell(2, 2, radius=2.5)]),
    }
    for name, scene in scenes.items():
        own = scene["wavenumber"].values
        cube = scene["measured"].interp(wavenumber=np.linspace(own[0], own[-1], nu.size)).astype("f4")
        export(cube + np.random.default_rng(0).normal(0, 1e-3, cube.shape), path := folder / f"{name}.hdr", [], False)
        job = f"hf.run({str(path)!r}, {str(folder / 'out.zarr')!r}, overwrite=True, settings={{'pca.enabled': False}})"
        seconds, _, peak = measured(job)
        print(f"64 {name} spectra of 100,000 points: {peak:.0f} MB, {seconds:.0f} s", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in (series, tables, extremes):
            if part.__name__ in (sys.argv[1:] or [part.__name__]):
                part(Path(scratch))
