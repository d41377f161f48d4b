"""Whole runs on simulated images as a user gets them: no options, no reference, and nothing forgiven.

python benchmarks/runs.py [SEED ...]
"""

import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from scipy.ndimage import binary_erosion

import hyperfringe as hf
from hyperfringe.regions import in_regions

REAL = {"continuum": 1.0, "blur": 1.0, "air": 0.01}
OBJECTIVE = (15.0, 30.0)


def in_water(seed: int, gap: float, silica: float, **optics: object) -> xr.Dataset:
    random = np.random.default_rng(seed)
    gap *= random.uniform(0.9, 1.1)
    cells = [
        hf.simulate.Cell(
            y, x, radius=8, thickness=gap * random.uniform(0.45, 0.7), lipid=random.uniform(0.7, 1.3), silica=silica
        )
        for y, x in [(10, 10), (24, 25)]
    ]
    nu = np.linspace(948, 2946, 1037) if silica else np.linspace(950, 3020, 1074)
    return hf.simulate.live_cell(
        shape=(36, 36), frames=2, cells=cells, gap=gap, wavenumber=nu, seed=seed, **REAL, **optics
    )


def section(seed: int, **optics: object) -> xr.Dataset:
    thickness = np.random.default_rng(seed).uniform(4, 9)
    return hf.simulate.tissue_section(shape=(24, 24), thickness=thickness, angle=OBJECTIVE, seed=seed, **REAL, **optics)


EXPERIMENTS: dict[str, Callable[[int], xr.Dataset]] = {
    "diatoms, 19 um, diamond": partial(in_water, gap=19, silica=1),
    "the same under an objective": partial(in_water, gap=19, silica=1, angle=OBJECTIVE),
    "cells, 8 um, CaF2": partial(in_water, gap=8, silica=0, window=1.4, pane=None, angle=OBJECTIVE),
    "cells, 8 um, ZnSe": partial(in_water, gap=8, silica=0, window=2.43, pane=None, angle=OBJECTIVE),
    "section, free": section,
    "section on ZnSe": partial(section, substrate=2.43),
}


def error(scene: xr.Dataset, spectra: xr.DataArray, skipped: list) -> float:
    """The RMS of spectra less truth over that of the truth, in percent, two pixels or more inside the sample."""
    core = np.array([binary_erosion(frame, iterations=2) for frame in scene["mask"].values])
    kept = ~in_regions(spectra["wavenumber"].values, skipped)
    truth = scene["truth"].sel(wavenumber=spectra["wavenumber"]).values[core][:, kept]
    return float(100 * np.linalg.norm(spectra.values[core][:, kept] - truth) / np.linalg.norm(truth))


def run(scene: xr.Dataset, **settings: object) -> xr.Dataset:
    with tempfile.TemporaryDirectory() as folder:
        return hf.run(scene["measured"], f"{folder}/out.zarr", settings=settings).load()


if __name__ == "__main__":
    warnings.simplefilter("ignore", hf.HyperfringeWarning)
    print("| Experiment | Recipe | Raw | azarfar | Default | Its worst | Called good |\n" + "|---" * 7 + "|")
    for name, make in EXPERIMENTS.items():
        rows, good = [], 0
        for seed in map(int, sys.argv[1:] or "012"):
            scene = make(seed)
            ours, published = run(scene), run(scene, **{"fringes.method": "azarfar"})
            shown = (ours["uncorrected"], published["corrected"], ours["corrected"])
            rows.append([error(scene, spectra, ours.attrs["skipped"]) for spectra in shown])
            good += ours.attrs["verdict"]["good"]
        figures = " | ".join(f"{value:.1f}" for value in [*np.median(rows, axis=0), max(row[-1] for row in rows)])
        print(f"| {name} | `{ours.attrs['recipe_choice']['name']}` | {figures} | {good} of {len(rows)} |", flush=True)
