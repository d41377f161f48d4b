"""Scattering removal: its speed on one core beside biospectools' ME-EMSC, and its error by exact Mie theory.

python benchmarks/scattering.py speed|accuracy [SEED ...]
"""

import sys
import tempfile

import numpy as np
import xarray as xr
from common import best_times

import hyperfringe as hf

PEER_SPECTRA, SOLHEIM_SPECTRA, ALL_SPECTRA = 16, 128, 16_000


def speed() -> None:
    from biospectools import MeEMSC

    scene, random = hf.simulate.dried_cells(), np.random.default_rng(0)
    nu, inside = scene["wavenumber"].values, scene["mask"].values
    reference = scene["truth"].values[inside].mean(axis=0)
    reference /= reference.max()
    values = random.choice(scene["measured"].values[inside], ALL_SPECTRA)
    values += 3e-4 * random.standard_normal(values.shape, np.float32)
    cube = xr.DataArray(values, {"wavenumber": nu}, ("spectrum", "wavenumber"))
    counts = {"biospectools": PEER_SPECTRA, "solheim": SOLHEIM_SPECTRA, "adaptive": ALL_SPECTRA}
    times = best_times(  # whole calls, learning included
        {
            "biospectools": lambda: MeEMSC(reference, nu).transform(values[:PEER_SPECTRA].astype(float)),
            "solheim": lambda: hf.remove_scattering(
                cube[:SOLHEIM_SPECTRA], cube[0].copy(data=reference), method="solheim"
            ),
            "adaptive": lambda: hf.remove_scattering(cube)["scattering"],
        },
        rounds=2,
    )
    rates = {name: counts[name] / time for name, time in times.items()}
    for name, rate in rates.items():
        print(f"{name:14}{rate:10,.1f} spectra/s{rate / rates['biospectools']:10,.1f} x biospectools")


def error(scene: xr.Dataset, result: xr.Dataset) -> float:
    """The RMS of corrected less truth over that of the truth, in percent, in all pixels of the sample."""
    found, truth = (values.values[scene["mask"].values] for values in (result["corrected"], scene["truth"]))
    return float(100 * np.linalg.norm(found - truth) / np.linalg.norm(truth))


def run(scene: xr.Dataset) -> xr.Dataset:
    with tempfile.TemporaryDirectory() as folder:
        return hf.run(scene["measured"], f"{folder}/out.zarr", recipe="tissue").load()


def accuracy(*seeds: int) -> None:
    scenes = {
        "section, free": lambda seed: hf.simulate.tissue_section(scattering=0.18, seed=seed),
        "section on ZnSe": lambda seed: hf.simulate.tissue_section(scattering=0.18, substrate=2.43, seed=seed),
        "dried cells": lambda seed: hf.simulate.dried_cells(seed=seed),
    }
    print("| Sample | Raw | Fringes alone | Then scattering | The other order | One fit | Called good |")
    print("|---" * 7 + "|")
    for name, make in scenes.items():
        rows, good = [], 0
        for seed in seeds or (0, 1, 2):
            scene = make(seed)
            fringes, joint = hf.remove_fringes(scene["measured"]), run(scene)
            steps = [
                hf.remove_scattering(fringes["corrected"]),
                hf.remove_fringes(hf.remove_scattering(scene["measured"])["corrected"]),
            ]
            rows.append([error(scene, one) for one in (scene.rename(measured="corrected"), fringes, *steps, joint)])
            good += joint.attrs["verdict"]["good"]
            print(f"{name}, seed {seed}: {np.round(rows[-1], 1)}", file=sys.stderr)
        figures = " | ".join(f"{value:.1f}" for value in np.median(rows, axis=0))
        print(f"| {name} | {figures} | {good} of {len(rows)} |", flush=True)


if __name__ == "__main__":
    {"speed": speed, "accuracy": accuracy}[sys.argv[1]](*map(int, sys.argv[2:]))
