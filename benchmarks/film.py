"""Film inversion on one core at 3450 points, beside the paper's flow chart in plain NumPy.

python benchmarks/film.py
"""

import numpy as np
import xarray as xr
from common import best_times

import hyperfringe as hf
from hyperfringe.optics import Layer, k_from_absorbance, kramers_kronig, lorentz_index, transmittance_reflectance

NU = np.arange(600.0, 7500, 2)
N_INFINITY, SILICON, SILENT = 1.47, 3.42, NU >= 3500
INDEX = lorentz_index(NU, [(1730, 22, 4e4), (1150, 40, 3e4), (1440, 30, 8e3), (2952, 45, 1e4)], n_infinity=N_INFINITY)


def absorbance(index: np.ndarray | float, thickness: np.ndarray | float, nu: np.ndarray = NU) -> np.ndarray:
    return -np.log10(transmittance_reflectance(nu, [Layer(index, thickness), Layer(SILICON, 525, coherent=False)])[0])


def plain_numpy(measured: np.ndarray, partners: np.ndarray, grid: np.ndarray, table: np.ndarray) -> np.ndarray:
    """The thickness from a ready table, Eq. 5, then thirty steps of Eq. 7 with a ready Kramers-Kronig matrix."""
    thickness = grid[((table - measured[SILENT]) ** 2).sum(axis=1).argmin()]
    k = k_from_absorbance(NU, measured - absorbance(N_INFINITY, thickness), thickness)
    for _ in range(30):
        k += k_from_absorbance(NU, measured - absorbance(N_INFINITY + k @ partners + 1j * k, thickness), thickness)
    return k


def main() -> None:
    measured = absorbance(INDEX, np.random.default_rng(0).uniform(1, 2.1, 1000))
    cube = xr.DataArray(measured, {"wavenumber": NU}, ("spectrum", "wavenumber"))
    grid = np.arange(0.5, 3, 0.005)
    ready = (kramers_kronig(NU, np.eye(NU.size)), grid, absorbance(N_INFINITY, grid, NU[SILENT]))
    found = {}

    def ours() -> None:  # the whole call, with its set-up and its search over 0.05 to 150 um
        found["hyperfringe"] = hf.invert_film(cube, n_infinity=N_INFINITY, substrate=SILICON, silent=(3500, 7500))[
            "k"
        ].values

    def plain() -> None:
        found["plain NumPy"] = np.array([plain_numpy(spectrum, *ready) for spectrum in measured[:10]])

    times = best_times({"plain NumPy": plain, "hyperfringe": ours}, rounds=2)
    rates = {name: len(found[name]) / time for name, time in times.items()}
    print(f"{'':14}{'spectra/s':>10}{'x plain':>9}{'worst error of k':>18}")
    for name, rate in rates.items():
        print(f"{name:14}{rate:10.1f}{rate / rates['plain NumPy']:9.1f}{np.abs(found[name] - INDEX.imag).max():18.5f}")


if __name__ == "__main__":
    main()
