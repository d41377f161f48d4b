"""Scattering removal: its speed on one core beside biospectools' ME-EMSC."""

import numpy as np
import xarray as xr
from common import best_times

import hyperfringe as hf

PEER_SPECTRA, SOLHEIM_SPECTRA, ALL_SPECTRA = 16, 128, 16_000


def speed() -> None:
    from biospectools import MeEMSC

    scenes = [hf.simulate.dried_cells(shape=(128, 128), seed=seed) for seed in range(4)]
    values = np.concatenate([scene["measured"].values[scene["mask"].values] for scene in scenes])[:ALL_SPECTRA]
    nu, reference = scenes[0]["wavenumber"].values, scenes[0]["truth"].values[scenes[0]["mask"].values].mean(axis=0)
    reference /= reference.max()
    cube = xr.DataArray(values, {"wavenumber": nu}, ("spectrum", "wavenumber"))
    counts = {"biospectools": PEER_SPECTRA, "solheim": SOLHEIM_SPECTRA, "adaptive": len(values)}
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


if __name__ == "__main__":
    speed()
