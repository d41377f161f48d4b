"""What the benchmarks share: one core, fair timing, and the peer."""

import time
import warnings
from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import hyperfringe as hf

CHANNEL: dict = {"silent": (1766, 2790), "skip": (1580, 1700), "medium": "water"}
warnings.simplefilter("ignore", hf.HyperfringeWarning)


def best_times(jobs: Mapping[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """Each job's shortest time on one core. Jobs take turns, so a busy spell hits all alike; round one warms up."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    with threadpool_limits(1):
        for _ in range(rounds + 1):
            for name, job in jobs.items():
                start = time.perf_counter()
                job()
                times[name].append(time.perf_counter() - start)
    return {name: min(measured[1:]) for name, measured in times.items()}


def series(frames: int, shape: tuple[int, int] = (64, 64)) -> xr.Dataset:
    """The demo's experiment at another size. Its cell drifts as far as in the demo, and no two spectra are the same."""
    size, pace = min(shape) / 64, 8 / frames
    drift = 0.6 * size * pace, 0.9 * size * pace
    cell = hf.simulate.Cell(0.45 * shape[0], 0.42 * shape[1], radius=16 * size, drift=drift)
    return hf.simulate.live_cell(shape=shape, frames=frames, cells=[cell])


def biospectools(spectra: np.ndarray, reference: xr.DataArray) -> np.ndarray:
    """FringeEMSC at its defaults."""
    from biospectools import FringeEMSC

    return FringeEMSC(reference.values.astype(float), reference["wavenumber"].values, CHANNEL["silent"]).transform(
        spectra
    )
