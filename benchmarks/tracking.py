"""Three simulated cells drift through eight frames, and the lipid of one rises by 10 %. What does a run report?

python benchmarks/tracking.py
"""

import tempfile

import numpy as np
import xarray as xr

import hyperfringe as hf
from hyperfringe.simulate import Cell

CELLS = [
    Cell(48, 16, radius=11, thickness=10, drift=(-0.4, 1.5), lipid=np.linspace(1, 1.1, 8)),
    Cell(13, 13, radius=10, drift=(0.5, 1.2)),
    Cell(24, 50, radius=9, thickness=13, drift=(1.2, -0.6)),
]
CASES = {
    "19 um, diamond": ({}, "adaptive"),
    "the same by azarfar": ({}, "azarfar"),
    "15 um, diamond": ({"gap": 15}, "adaptive"),
    "25 um, diamond, 3 x noise": ({"gap": 25, "noise": 3e-3}, "adaptive"),
    "19 um, diamond, focused": ({"angle": (17, 37)}, "adaptive"),
    "19 um, index 1.5": ({"window": 1.5}, "adaptive"),
}


def lipid_courses(scene: xr.Dataset, result: xr.Dataset) -> np.ndarray:
    """By frame and simulated cell. Each followed cell must lie on one simulated cell throughout."""
    true, found = scene["labels"].values, result["cell_label"].values
    pairs = np.unique([true[found * true > 0], found[found * true > 0]], axis=1)
    if not pairs.shape[1] == result.sizes["cell"] == len(CELLS):
        raise ValueError(f"identities were lost: {pairs}")
    return result["cell_band_integral"].sel(band="lipid", cell=pairs[1]).values


def rise_and_variation(courses: np.ndarray) -> tuple[float, float]:
    """In percent: of the first cell from first frame to last, and the widest range of the others."""
    return 100 * (courses[-1, 0] / courses[0, 0] - 1), 100 * (np.ptp(courses, axis=0) / courses.mean(axis=0))[1:].max()


if __name__ == "__main__":
    for name, (optics, method) in CASES.items():
        scene = hf.simulate.live_cell(cells=CELLS, **optics)
        with tempfile.TemporaryDirectory() as folder:
            result = hf.run(scene["measured"], f"{folder}/out.zarr", settings={"fringes.method": method})
            courses, truth = lipid_courses(scene, result), hf.track_cells(scene["truth"], result["mask"])
            level = courses.mean() / float(truth["cell_band_integral"].sel(band="lipid").mean())
        rise, variation = rise_and_variation(courses)
        print(f"{name:28} rise {rise:5.1f} %  others {variation:4.1f} %  level {level:.2f} x truth", flush=True)
