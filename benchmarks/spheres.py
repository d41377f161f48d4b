"""Spheres: the Mie kernel beside miepython, the time of an inversion, and how often its verdict is right.

python benchmarks/spheres.py [COUNT of simulated spheres]
"""

import os
import sys

import numpy as np
import xarray as xr
from common import best_times

import hyperfringe as hf
from hyperfringe import optics

NU = np.arange(800.0, 7200, 4)
KNOWN = {"n_infinity": 1.48, "numerical_aperture": 0.65}


def by_miepython(nu: np.ndarray, index: np.ndarray, radius: float, aperture: float, nodes: int = 80) -> np.ndarray:
    """Q_ext and Q_NA."""
    import miepython

    roots, weights = np.polynomial.legendre.leggauss(nodes)
    half, rows = (1 - np.sqrt(1 - aperture**2)) / 2, []
    for m, x in zip(np.conj(index), 2e-4 * np.pi * radius * nu, strict=True):
        s1, s2 = miepython.S1_S2(m, x, 1 + half * (roots - 1), norm="wiscombe")
        rows.append((miepython.efficiencies_mx(m, x)[0], half * weights @ (abs(s1) ** 2 + abs(s2) ** 2) / x**2))
    return np.transpose(rows)


def random_sphere(seed: int, radii: tuple[float, float] = (1.5, 10)) -> tuple[xr.DataArray, np.ndarray, float]:
    """A simulated spectrum, its k and its radius. Half have an index 0.02 above the one that the fit is told."""
    random = np.random.default_rng(seed)
    centres = random.uniform(900, 1800, random.integers(3, 10))
    widths, heights = random.uniform(15, 70, centres.size), random.uniform(0.004, 0.42, centres.size)
    bands = [*zip(centres, widths, 3 * centres * widths * heights, strict=True), (2930, 60, 16_000)]
    k = optics.lorentz_index(NU, bands, n_infinity=1.48).imag * np.clip((3600 - NU) / 300, 0, 1)
    index = optics.kramers_kronig(NU, k, n_infinity=random.choice([1.48, 1.5])) + 1j * k
    radius, filled, noise = random.uniform(*radii), random.uniform(0.05, 0.25), random.choice([1e-4, 5e-4])
    clean = optics.sphere_absorbance(NU, index, radius, numerical_aperture=0.65, filled=filled)
    return xr.DataArray(clean + random.normal(0.01, noise, NU.size), {"wavenumber": NU}), k, radius


def main(count: int) -> None:
    os.environ["MIEPYTHON_USE_JIT"] = "1"
    spectrum, k, _ = random_sphere(0, (5, 5))
    times = best_times(
        {
            "miepython, compiled": lambda: by_miepython(NU, 1.48 + 1j * k, 5, 0.65, nodes=24),
            "mie_efficiencies": lambda: optics.mie_efficiencies(NU, 1.48 + 1j * k, 5, numerical_aperture=0.65),
            "invert_sphere": lambda: hf.invert_sphere(spectrum, **KNOWN),
        }
    )
    for name, seconds in times.items():
        print(f"{name:22}{seconds:8.4f} s{seconds / times['miepython, compiled']:9.3f} x miepython")

    spectra, ks, radii = map(np.array, zip(*map(random_sphere, range(200, 200 + count)), strict=True))
    cube = xr.DataArray(spectra, {"wavenumber": NU}, ("spectrum", "wavenumber")).chunk(spectrum=1)
    found = hf.invert_sphere(cube, **KNOWN).compute()
    errors, good = np.linalg.norm(found["k"] - ks, axis=1) / np.linalg.norm(ks, axis=1), found["status"].values == 0
    print(f"worst radius {np.abs(found['radius'].values / radii - 1).max():.2%}")
    for name, chosen in {"good": good, "flagged": ~good}.items():
        print(f"{name:8}{chosen.sum():4}, error of k: median {np.median(errors[chosen]):.3f}", end="")
        print(f", worst {errors[chosen].max():.3f}; radii {radii[chosen].min():.1f} to {radii[chosen].max():.1f} um")


if __name__ == "__main__":
    main(int((sys.argv[1:] or [60])[0]))
