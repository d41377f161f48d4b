"""The two published methods: sinusoids picked in the silent region, then fitted over the whole range.

Konevskikh et al., Analyst 140, 3969 (2015); Azarfar et al., Analyst 143, 4674 (2018).
"""

from typing import NamedTuple

import numpy as np

from hyperfringe.correction.basis import (
    Basis,
    Fit,
    highest_frequency,
    make_fit,
    padded,
    polynomials,
    sinusoids,
    without,
)
from hyperfringe.errors import HyperfringeError
from hyperfringe.regions import describe

AZARFAR_MIN_FREQUENCY = 0.0053  # cm; slower sinusoids are hard to tell from the baseline
MAX_FREQUENCY = 0.25  # cm; an optical thickness of 200 um


class Fixed(NamedTuple):
    """The part of the fit that is the same for every pixel: reference, baseline and interferents."""

    used: np.ndarray  # 1 or 0 for each point
    silent: np.ndarray  # the numbers of those points
    columns: np.ndarray
    solver: np.ndarray  # rows that give the columns' least-squares weights

    def windows(self, spectra: np.ndarray) -> np.ndarray:
        """Their silent points. Copying whole ranges is several times as quick as picking points."""
        ranges = np.split(self.silent, np.flatnonzero(np.diff(self.silent) > 1) + 1)
        return np.concatenate([spectra[:, points[0] : points[-1] + 1] for points in ranges], axis=1)

    def work(self) -> np.ndarray:
        """Padded rows for a kernel's spectrum, fringe and rest, and for two waves and what is left of each."""
        return padded(np.zeros((7, self.used.size)))


class Azarfar(NamedTuple):
    fixed: Fixed
    bins: np.ndarray  # their frequencies
    transform: np.ndarray  # from the silent points to a cosine and a sine for each bin
    waves: np.ndarray  # the same sinusoids at every point
    shares: np.ndarray  # what the fixed columns take of each
    gram: np.ndarray  # the products of what they leave
    echoes: np.ndarray  # how each shows in the transform
    strongest: int  # bins in each pass
    passes: int

    def __call__(self, spectra: np.ndarray) -> Fit:
        from hyperfringe.correction.fringes.published_kernels import azarfar
        from hyperfringe.products import product

        windows = self.fixed.windows(spectra)
        removed, figures = azarfar(spectra, windows, product(windows, self.transform), self, self.fixed.work())
        return make_fit(removed, figures, np.zeros(len(spectra), bool))


class Konevskikh(NamedTuple):
    """All the grid's sinusoids lie in a space of few dimensions, so a spectrum is brought there first."""

    fixed: Fixed
    grid: np.ndarray  # of frequencies
    reduction: np.ndarray  # from the silent points to that space
    probes: np.ndarray  # in it, an orthonormal pair for each frequency
    offsets: np.ndarray  # the wavenumbers less their mean

    def __call__(self, spectra: np.ndarray) -> Fit:
        from hyperfringe.correction.fringes.published_kernels import konevskikh
        from hyperfringe.products import product

        modes = product(product(self.fixed.windows(spectra), self.reduction), self.probes)
        removed, figures = konevskikh(spectra, modes, self, self.fixed.work())
        return make_fit(removed, figures, np.zeros(len(spectra), bool))


def azarfar(
    basis: Basis,
    *,
    frequencies: int,
    passes: int,
    padding: float,
    min_frequency: float | None,
    max_frequency: float | None,
) -> Azarfar:
    """Each pass takes the strongest bins of the silent region's zero-padded transform, and fits them by Eq. 7."""
    silent = basis.wavenumber[basis.silent]
    length = np.ptp(silent) + np.median(np.diff(silent))
    lowest = AZARFAR_MIN_FREQUENCY if min_frequency is None else min_frequency
    bins = _grid(silent, 2 * np.pi / (padding * length), lowest, max_frequency)
    transform = without(sinusoids(bins, silent), polynomials(silent, 1))

    waves, fixed = sinusoids(bins, basis.wavenumber).astype(np.float32), _fixed(basis)
    shares = waves @ basis.solver().T
    free = (waves - shares @ basis.columns) * basis.used
    echoes = (waves[:, basis.silent] @ transform.T).astype(np.float32)
    count = int(min(frequencies, bins.size))
    return Azarfar(
        fixed, bins, transform.astype(np.float32), padded(waves), shares, free @ free.T, echoes, count, int(passes)
    )


def konevskikh(basis: Basis, *, min_frequency: float | None, max_frequency: float | None) -> Konevskikh:
    """One sinusoid (Eq. 9). Its frequency is the best least-squares one, since a bin can be several percent off."""
    silent = basis.wavenumber[basis.silent]
    one_period = 2 * np.pi / np.ptp(silent)
    grid = _grid(silent, one_period / 8, 0.75 * one_period if min_frequency is None else min_frequency, max_frequency)
    pairs = without(sinusoids(grid, silent), polynomials(silent, 1)).reshape(grid.size, 2, -1)
    orthonormal = np.linalg.qr(pairs.transpose(0, 2, 1))[0].transpose(0, 2, 1).reshape(2 * grid.size, -1)
    _, strengths, directions = np.linalg.svd(orthonormal, full_matrices=False)
    reduction = directions[strengths > 1e-7 * strengths[0]]
    probes, offsets = (orthonormal @ reduction.T).astype(np.float32), basis.wavenumber - basis.wavenumber.mean()
    return Konevskikh(_fixed(basis), grid, reduction.astype(np.float32), probes, padded(offsets))


def _grid(silent: np.ndarray, step: float, lowest: float, wanted: float | None) -> np.ndarray:
    highest = highest_frequency(silent, MAX_FREQUENCY if wanted is None else wanted)
    grid = step * np.arange(int(lowest / step) + 1, int(highest / step) + 1)
    if grid.size < 3:
        raise HyperfringeError(
            f"silent: {describe([silent[[0, -1]].tolist()])} is too short to tell fringe frequencies between "
            f"{lowest:.3g} and {highest:.3g} cm apart. Widen it, or the range from min_frequency to max_frequency."
        )
    return grid


def _fixed(basis: Basis) -> Fixed:
    used, silent = padded(basis.used), np.flatnonzero(basis.silent).astype(np.uint32)
    return Fixed(used, silent, padded(basis.columns), padded(basis.solver(), float))
