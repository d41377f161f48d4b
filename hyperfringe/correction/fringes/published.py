"""The two published methods: sinusoids picked in the silent region, then fitted over the whole range.

Konevskikh et al., Analyst 140, 3969 (2015); Azarfar et al., Analyst 143, 4674 (2018).
"""

from functools import partial
from typing import Any

import numpy as np

from hyperfringe.correction.basis import (
    Basis,
    Fit,
    Method,
    highest_frequency,
    make_fit,
    polynomials,
    sinusoids,
    without,
)
from hyperfringe.errors import HyperfringeError
from hyperfringe.regions import describe

AZARFAR_MIN_FREQUENCY = 0.0053  # cm; slower sinusoids are hard to tell from the baseline
MAX_FREQUENCY = 0.25  # cm; an optical thickness of 200 um


def azarfar(
    basis: Basis,
    *,
    frequencies: int,
    passes: int,
    padding: float,
    min_frequency: float | None,
    max_frequency: float | None,
) -> Method:
    """Each pass takes the strongest bins of the silent region's zero-padded transform, and fits them by Eq. 7."""
    silent = basis.wavenumber[basis.silent]
    length = np.ptp(silent) + np.median(np.diff(silent))
    lowest = AZARFAR_MIN_FREQUENCY if min_frequency is None else min_frequency
    bins = _grid(silent, 2 * np.pi / (padding * length), lowest, max_frequency)
    transform = without(sinusoids(bins, silent), polynomials(silent, 1))

    waves = sinusoids(bins, basis.wavenumber).astype(np.float32)
    solver = basis.solver()
    shares = waves @ solver.T  # what the fixed columns take of each sinusoid
    free = (waves - shares @ basis.columns) * basis.used
    echoes = waves[:, basis.silent] @ transform.T  # how each sinusoid shows in the transform
    whole_vectors = np.pad(transform, ((0, 0), (0, -silent.size % 32))).astype(np.float32)
    tables = (bins, whole_vectors, waves, shares, free @ free.T, echoes.astype(np.float32))
    return partial(_fit, "azarfar", _fixed(basis, solver), (*tables, min(frequencies, bins.size), passes))


def konevskikh(basis: Basis, *, min_frequency: float | None, max_frequency: float | None) -> Method:
    """One sinusoid (Eq. 9). Its frequency is the best least-squares one, since a bin can be several percent off."""
    silent = basis.wavenumber[basis.silent]
    one_period = 2 * np.pi / np.ptp(silent)
    grid = _grid(silent, one_period / 8, 0.75 * one_period if min_frequency is None else min_frequency, max_frequency)
    pairs = without(sinusoids(grid, silent), polynomials(silent, 1)).reshape(grid.size, 2, -1)
    orthonormal = np.linalg.qr(pairs.transpose(0, 2, 1))[0].transpose(0, 2, 1).reshape(2 * grid.size, -1)
    tables = (grid, np.ascontiguousarray(orthonormal, np.float32), basis.wavenumber)
    return partial(_fit, "konevskikh", _fixed(basis, basis.solver()), tables)


def _grid(silent: np.ndarray, step: float, lowest: float, wanted: float | None) -> np.ndarray:
    highest = highest_frequency(silent, MAX_FREQUENCY if wanted is None else wanted)
    grid = step * np.arange(int(lowest / step) + 1, int(highest / step) + 1)
    if grid.size < 3:
        raise HyperfringeError(
            f"silent: {describe([silent[[0, -1]].tolist()])} is too short to tell fringe frequencies between "
            f"{lowest:.3g} and {highest:.3g} cm apart. Widen it, or the range from min_frequency to max_frequency."
        )
    return grid


def _fixed(basis: Basis, solver: np.ndarray) -> tuple[np.ndarray, ...]:
    return (
        basis.used.astype(np.float32),
        np.flatnonzero(basis.silent).astype(np.uint32),
        basis.columns.astype(np.float32),
        solver,
    )


def _fit(name: str, fixed: tuple[np.ndarray, ...], tables: tuple[Any, ...], spectra: np.ndarray) -> Fit:
    from hyperfringe.correction.fringes import published_kernels

    removed, figures = getattr(published_kernels, name)(spectra, *fixed, *tables)
    return make_fit(removed, figures, np.zeros(len(spectra), bool))
