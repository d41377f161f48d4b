"""A channel's windows and width, from pixels that hold nothing but the medium. See cavity.py for the model."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from hyperfringe.fringes.basis import Basis, polynomials

DEGREE = 8  # of the polynomial rho
GAPS = np.arange(-4, 4.01, 0.05)  # um by which a pixel may differ from the background
CANDIDATES, KEPT = 5, 0.8  # starts that are followed up; the share of pixels that is believed to be empty


class Windows(NamedTuple):
    background: np.ndarray  # z0 at every point
    width: float  # G
    gaps: np.ndarray
    misfit: float


class _Empty(NamedTuple):
    spectra: np.ndarray  # like the rest, at the nodes only
    wet: np.ndarray
    rows: np.ndarray  # rho is a real combination of these
    flat: np.ndarray  # orthonormal columns of baseline and interferents

    def flattened(self, values: np.ndarray) -> np.ndarray:
        return values - values @ self.flat @ self.flat.T


def airy(z: np.ndarray) -> np.ndarray:
    return np.log10((1 - z.real) ** 2 + z.imag**2)


def fit_windows(basis: Basis, nodes: np.ndarray, wet: np.ndarray, spectra: np.ndarray, rough_width: float) -> Windows:
    nu, nodes = basis.wavenumber, nodes[:: 1 + (nodes.size > 200)]
    smooth = polynomials(np.clip(nu, nu[nodes[0]], nu[nodes[-1]]), DEGREE)
    rows = np.vstack([smooth, 1j * smooth])
    empty = _Empty(spectra[:, nodes], wet[nodes], rows[:, nodes], np.linalg.qr(basis.nuisance[:, nodes].T)[0])
    empty = empty._replace(spectra=empty.flattened(empty.spectra))
    kept, start = _search(empty, rough_width)
    values, misfit = _refine(empty._replace(spectra=empty.spectra[kept]), start)
    weights, width, gaps = values[: len(rows)], float(values[len(rows)]), values[len(rows) + 1 :]
    return Windows(weights @ rows * np.exp(1j * width * wet), width, gaps, misfit)


def _search(empty: _Empty, rough_width: float) -> tuple[np.ndarray, np.ndarray]:
    """Guess one pixel's gap, which gives the windows, which give the other gaps; then improve each from the other."""
    anchor = np.argsort(empty.spectra.std(axis=1))[[3 * len(empty.spectra) // 4]]
    widths = rough_width * np.linspace(0.7, 1.4, 141)
    power = np.abs(np.exp(1j * widths[:, None] * empty.wet.real) @ empty.spectra[anchor[0]])
    middle, turns = widths[power.argmax()], np.exp(1j * GAPS[:, None] * empty.wet)

    def improve(width: float, kept: np.ndarray, places: np.ndarray) -> tuple:
        turn = np.exp(1j * width * empty.wet)
        design = empty.flattened((empty.rows[:, None] * turn * (1 - turns[places])).real).reshape(len(empty.rows), -1)
        normal = design @ design.T
        ridge = 1e-3 * normal.diagonal().mean() * np.eye(len(normal))
        weights = np.linalg.solve(normal + ridge, design @ empty.spectra[kept].ravel() * np.log(10) / 2)
        z = weights @ empty.rows * turn
        templates = empty.flattened(airy(z * turns) - airy(z))
        errors = (templates**2).sum(axis=1) - 2 * empty.spectra @ templates.T + (empty.spectra**2).sum(axis=1)[:, None]
        kept = np.argsort(errors.min(axis=1))[: int(KEPT * len(errors))]
        return errors[kept].min(axis=1).sum(), weights, (width, kept, errors[kept].argmin(axis=1))

    tried = [improve(middle - GAPS[i] / 2, anchor, np.array([i])) for i in range(1, GAPS.size, 3)]
    for _ in range(3):
        tried = [improve(*state) for *_, state in sorted(tried, key=lambda item: item[0])[:CANDIDATES]]
    _, weights, (width, kept, places) = min(tried, key=lambda item: item[0])
    return kept, np.r_[weights, width, GAPS[places]]


def _refine(empty: _Empty, start: np.ndarray) -> tuple[np.ndarray, float]:
    count, wet = len(empty.rows), empty.wet

    def trips(values: np.ndarray) -> tuple[np.ndarray, ...]:
        turn = np.exp(1j * values[count] * wet)
        return values[:count] @ empty.rows, turn, turn * np.exp(1j * values[count + 1 :, None] * wet)

    def misfit(values: np.ndarray) -> np.ndarray:
        rho, shared, own = trips(values)
        return (empty.flattened(airy(rho * own) - airy(rho * shared)) - empty.spectra).ravel()

    def slopes(values: np.ndarray) -> np.ndarray:
        rho, *turns = trips(values)
        shared, own = (-2 / np.log(10) * turn / (1 - rho * turn) for turn in turns)
        by_windows = (np.vstack([empty.rows, 1j * wet * rho])[:, None] * (own - shared)).real
        by_gap = np.eye(len(own))[..., None] * (1j * wet * rho * own).real
        return empty.flattened(np.concatenate([by_windows, by_gap])).reshape(values.size, -1).T

    if not np.isfinite(misfit(start)).all():
        return start, np.inf
    fit = least_squares(misfit, start, slopes, method="lm", ftol=1e-2, max_nfev=14)
    return fit.x, float(fit.fun.std())
