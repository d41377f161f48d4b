"""How well peaks, denoising and unmixing do on simulated mixtures, and unmixing beside pyMCR.

python benchmarks/analysis.py [peak|denoise|unmix] [SEED]
"""

import logging
import sys
import warnings
from itertools import product

import numpy as np
import xarray as xr
from common import best_times
from scipy.ndimage import gaussian_filter1d

import hyperfringe as hf

NU = np.arange(950.0, 3100, 4)
# The centre, width and height of each one's bands.
MATTER = {
    "protein": [(1655, 50, 1), (1545, 45, 0.6), (1400, 50, 0.15), (1240, 60, 0.12), (2935, 70, 0.15)],
    "lipid": [(2924, 35, 1), (2853, 25, 0.6), (1740, 28, 0.6), (1465, 25, 0.2), (1170, 50, 0.25)],
    "sugar": [(1030, 50, 1), (1080, 35, 0.7), (1152, 25, 0.45), (1370, 70, 0.15), (2900, 90, 0.15)],
}


def band(centre: float | np.ndarray, width: float) -> np.ndarray:
    return 0.5 ** ((2 * (NU - centre) / width) ** 2)


PURE = np.array([sum(height * band(centre, width) for centre, width, height in bands) for bands in MATTER.values()])


def cube_of(values: np.ndarray) -> xr.DataArray:
    return xr.DataArray(values, {"wavenumber": NU}, ("spectrum", "wavenumber"))


def amounts_of(random: np.random.Generator, count: int, purest: float = 1) -> np.ndarray:
    """No pixel has more than that share of one kind of matter."""
    shares = random.dirichlet([0.4] * 3, count) * (3 * purest - 1) / 2 + (1 - purest) / 2
    return shares * random.uniform(0.3, 1, (count, 1))


def noise_of(random: np.random.Generator, count: int, size: float, smoothing: float = 0) -> np.ndarray:
    """It triples towards the low end, as a detector's does, and may be alike at neighbouring points."""
    noise = random.normal(size=(count, NU.size))
    noise = gaussian_filter1d(noise, smoothing) if smoothing else noise
    return size * noise / noise.std() * (1 + 2 * np.exp(-(NU - NU[0]) / 100))


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def peak(random: np.random.Generator) -> None:
    centres = random.uniform(1640, 1660, (1000, 1))
    cube = cube_of(band(centres, 20 * 2.3548) + random.normal(0, 1 / 500, (1000, NU.size)))
    for options in ({}, {"derivative": 2}, {"derivative": 2, "window": 15}):
        errors = hf.peak(cube, (1600, 1700), **options)["position"].values - centres[:, 0]
        print(f"{options!s:34} position: RMS {rms(errors):.2f}, worst {np.abs(errors).max():.2f} cm-1")


def denoise(random: np.random.Generator) -> None:
    """A rare band lies in 1 % of the pixels, and is 3, 5 or 10 times as high as the noise."""
    print("pixels  noise       components  noise left  share left of a rare band, and of one under amide I")
    for count, smoothing in product((200, 1000, 4096), (0, 0.8)):
        clean, noise = amounts_of(random, count) @ PURE, noise_of(random, count, 0.005, smoothing)
        denoised, kept = hf.denoise(cube_of(clean + noise)), []
        for centre, height in product((2230, 1655), (3, 5, 10)):
            rare = 0.005 * height * band(centre, 25)
            found = hf.denoise(cube_of(clean + noise + np.outer(np.arange(count) % 100 == 7, rare))).values
            kept.append(np.mean((found - clean)[7::100] @ rare) / (rare @ rare))
        kind, left = "correlated" if smoothing else "white", rms(denoised.values - clean) / rms(noise)
        print(f"{count:6}  {kind:12}{denoised.attrs['components']:10}{left:12.2f}  {np.round(kept, 2)}")


def worst_error(found: np.ndarray) -> float:
    """Of the pure spectra, each against the nearest one found, at the best scale."""
    cosines = PURE @ found.T / np.outer(*(np.linalg.norm(rows, axis=1) for rows in (PURE, found)))
    return float(np.sqrt(1 - cosines.max(axis=1).min() ** 2))


def by_pymcr(rows: np.ndarray) -> np.ndarray:
    """It needs a first guess, and gets the pixels that are truly the purest."""
    from pymcr.mcr import McrAR

    logging.getLogger("pymcr").setLevel(logging.WARNING)
    shares = np.linalg.lstsq(PURE.T, rows.T)[0]
    fit = McrAR(c_regr="NNLS", st_regr="NNLS", max_iter=50, tol_increase=1, tol_err_change=1e-10)
    fit.fit(rows, ST=np.maximum(rows[(shares / shares.sum(axis=0)).argmax(axis=1)], 0))
    return fit.ST_opt_


def unmix(random: np.random.Generator) -> None:
    for purest in (1, 0.8, 0.6):
        rows = amounts_of(random, 4096, purest) @ PURE + noise_of(random, 4096, 0.002)
        ours = hf.unmix(cube_of(rows))
        times = best_times({"ours": lambda r=rows: hf.unmix(cube_of(r)), "peer": lambda r=rows: by_pymcr(r)}, rounds=2)
        print(
            f"purest pixel {purest:.0%}: worst spectrum off by {worst_error(ours['spectra'].values):.1%}, by pyMCR "
            f"{worst_error(by_pymcr(rows)):.1%}; ambiguity {ours['ambiguity'].max():.0%}; "
            f"{times['peer'] / times['ours']:.1f} times as fast"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", hf.HyperfringeWarning)
    name, seed = [*sys.argv[1:], *["unmix", "0"][len(sys.argv) - 1 :]]
    {"peak": peak, "denoise": denoise, "unmix": unmix}[name](np.random.default_rng(int(seed)))
