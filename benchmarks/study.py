"""Two groups of six simulated samples, each with a channel of its own. What difference in lipid does a batch find?
And are three simulated kinds of tissue told apart under their fringes?

python benchmarks/study.py [SEED [CONTINUUM]]
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.metrics import adjusted_rand_score

import hyperfringe as hf
from hyperfringe.optics import Layer, kramers_kronig, transmittance_reflectance
from hyperfringe.simulate import Cell
from hyperfringe.simulate.chemistry import absorption_index
from hyperfringe.simulate.dry_matter import smooth_field

GROUPS = {"control": 1.0, "untouched": 1.0, "treated": 1.1}  # their lipid; either of the last two with the first
LIPID = (2835, 2940)
# Protein, lipid and carbohydrate of each kind of tissue. Within a kind each varies by 3 % from pixel to pixel.
KINDS = np.array([[1.0, 1.0, 1.0], [1.0, 1.25, 1.0], [1.0, 1.0, 1.25]])


def write_samples(folder: Path, groups: dict[str, float], each: int, seed: int, continuum: float = 0) -> Path:
    """They differ in size, gap and noise. Return their sheet, which also has each one's true lipid integral."""
    random, rows = np.random.default_rng(seed), ["file,treatment,truth"]
    for group, lipid in groups.items():
        for number in range(1, each + 1):
            shape = tuple(random.integers(26, 37, 2))
            cell = Cell(*np.multiply(shape, random.uniform(0.42, 0.58, 2)), radius=random.uniform(8, 10), lipid=lipid)
            optics = {"gap": random.uniform(15, 24), "noise": random.uniform(0.001, 0.002), "continuum": continuum}
            scene = hf.simulate.live_cell(shape=shape, frames=1, cells=[cell], seed=random.integers(2**31), **optics)
            scene["measured"].to_netcdf(folder / f"{group}{number}.nc", engine="h5netcdf")
            truth = hf.chemogram(scene["truth"], LIPID).where(scene["mask"]).mean()
            rows.append(f"{group}{number}.nc,{group},{float(truth)}")
    (sheet := folder / "samples.csv").write_text("\n".join(rows) + "\n")
    return sheet


def three_tissues(seed: int, shape: tuple[int, int] = (40, 48)) -> tuple[xr.DataArray, np.ndarray]:
    """A free-standing section of 6 to 10 um with holes, and each pixel's kind from 1; 0 in the holes."""
    random, nu = np.random.default_rng(seed), np.linspace(900, 3900, 1000)
    kinds = np.argmax([smooth_field(shape, 4, random) for _ in KINDS], axis=0)
    amounts = np.moveaxis(KINDS[kinds] * np.exp(0.03 * random.standard_normal((*shape, 3))), -1, 0)
    k = 4 * absorption_index(nu, dict(zip(("protein", "lipid", "carbohydrate"), amounts, strict=True), silica=0.0), 1)
    inside = smooth_field(shape, 4, random) > -0.9
    depth = 8 * np.exp(0.12 * smooth_field(shape, 5, random)) * inside
    passed = transmittance_reflectance(nu, [Layer(1.48 + kramers_kronig(nu, k) + 1j * k, depth)])[0]
    values = -np.log10(passed) + 0.002 * random.standard_normal(passed.shape)
    return xr.DataArray(values.astype(np.float32), {"wavenumber": nu}, ("y", "x", "wavenumber")), (kinds + 1) * inside


def rand_indices(result: xr.Dataset, kinds: np.ndarray) -> tuple[float, float]:
    """Over the masked pixels: of the run's classes, and of the same made from the uncorrected spectra."""
    regions, mask = result.attrs["recipe"]["pca"]["regions"], result["mask"].values[0]
    before = hf.segment(result["uncorrected"], classes=3, mask=result["mask"], regions=regions)["labels"]
    return tuple(adjusted_rand_score(kinds[mask], one.values[0][mask]) for one in (result["class_label"], before))


if __name__ == "__main__":
    warnings.simplefilter("ignore", hf.HyperfringeWarning)
    seed, continuum = [*map(int, sys.argv[1:]), 0, 0][:2]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for number in range(seed, seed + 3):
            cube, kinds = three_tissues(number)
            result = hf.run(cube, folder / f"{number}.zarr", settings={"segment.classes": 3})
            print(
                "adjusted Rand index {:.3f}; without correction {:.3f}".format(*rand_indices(result, kinds)), flush=True
            )
        study = hf.batch([], folder / "study", samples=write_samples(folder, GROUPS, 6, seed, continuum))
        table = pd.read_csv(folder / "study/study.groups.csv")
        print(
            f"{int(study['good'].sum())} of {study.sizes['sample']} samples are good. Difference from the control, %:"
        )
        print(
            table.pivot(index="measure", columns="group", values="difference_percent").drop(columns="control").round(2)
        )
        truth = pd.read_csv(folder / "samples.csv").groupby("treatment")["truth"].mean()
        print("True difference in lipid, %:", (100 * (truth / truth["control"] - 1)).round(2).to_dict())
        print("Spread of the control's samples, %:", (100 * table["std"] / table["mean"])[0].round(1))
