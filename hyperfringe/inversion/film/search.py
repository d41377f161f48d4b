"""The global search for a film's thickness: its fringes against those of every thickness."""

from dataclasses import dataclass

import numpy as np

from hyperfringe.inversion.film.model import FilmModel
from hyperfringe.optics.beer_lambert import CM_PER_UM
from hyperfringe.regions import runs

FEW_PERIODS = 2.5  # with fewer in the silent range, fringes cannot be told from a curved baseline


@dataclass(frozen=True)
class ThicknessSearch:
    n_infinity: float
    points: np.ndarray
    wavenumber: np.ndarray
    thicknesses: np.ndarray
    templates: np.ndarray  # each thickness's fringes at a constant index, less their mean
    levels: np.ndarray  # that mean

    def is_thick(self, thickness: np.ndarray | float) -> np.ndarray:
        return 2 * self.n_infinity * CM_PER_UM * thickness * np.ptp(self.wavenumber) >= FEW_PERIODS

    def best(self, spectra: np.ndarray) -> np.ndarray:
        """A perfect film if one fits; or faint fringes over an offset, or a thick film's over a curved baseline."""
        silent = spectra[:, self.points] - spectra[:, self.points].mean(axis=1, keepdims=True)
        curves = np.linalg.qr(legendre(self.wavenumber).T)[0].astype(np.float32)
        overlaps, norms = silent @ self.templates.T, np.vecdot(self.templates, self.templates)
        curved, bends = silent @ curves, self.templates @ curves
        plain = _explained(overlaps, norms)
        level = _explained(overlaps - curved @ bends.T, norms - np.vecdot(bends, bends)) * self.is_thick(
            self.thicknesses
        )
        baseline, total = np.vecdot(curved, curved), np.vecdot(silent, silent)
        better = (level.max(axis=1) > 0.25 * (total - baseline)) & (level.max(axis=1) + baseline > plain.max(axis=1))
        left = total - np.where(better, level.max(axis=1) + baseline, plain.max(axis=1))
        offsets = np.subtract.outer(spectra[:, self.points].mean(axis=1), self.levels)
        perfect = total[:, None] - 2 * overlaps + norms + self.points.size * offsets**2
        allowed = 1.1 * left + 0.1 * total + 1e-4 * np.vecdot(spectra[:, self.points], spectra[:, self.points])
        imperfect = np.where(better, level.argmax(axis=1), plain.argmax(axis=1))
        return self.thicknesses[np.where(perfect.min(axis=1) < allowed, perfect.argmin(axis=1), imperfect)]


def thickness_search(
    model: FilmModel, n_infinity: float, silent: np.ndarray, used: np.ndarray, limits: tuple[float, float]
) -> ThicknessSearch:
    """Only the widest silent region serves: bands between two regions shift one's fringes against the other's."""
    nu = model.wavenumber
    widest = max(runs(nu, silent | ~used), key=lambda run: silent[run].sum())
    points = thinned_points(nu, np.arange(nu.size)[widest][silent[widest]], n_infinity, limits[1])
    step = 0.4 / (4 * np.pi * n_infinity * CM_PER_UM * nu[points[-1]])
    fine = np.geomspace(limits[0], np.clip(60 * step, *limits), 250)  # a thin film's level changes fast with thickness
    thicknesses = np.unique(np.r_[fine, np.linspace(*limits, 1 + int(np.ptp(limits) / step + 0.999))])
    transparent = model.at(points)
    templates = np.array([transparent.absorbance(d, n_infinity).value for d in thicknesses], np.float32)
    levels = templates.mean(axis=1)
    return ThicknessSearch(n_infinity, points, nu[points], thicknesses, templates - levels[:, None], levels)


def thinned_points(nu: np.ndarray, points: np.ndarray, n_infinity: float, thickest: float) -> np.ndarray:
    """About a thousand of the points, as long as that leaves four to a fringe."""
    shortest_period = 1 / (2 * n_infinity * CM_PER_UM * thickest)
    return points[:: max(1, min(int(shortest_period / 4 / np.median(np.diff(nu[points]))), points.size // 700))]


def legendre(nu: np.ndarray) -> np.ndarray:
    return np.polynomial.legendre.legvander(2 * (nu - nu[0]) / np.ptp(nu) - 1, 2).T


def _explained(overlaps: np.ndarray, norms: np.ndarray) -> np.ndarray:
    """The variance that a template explains; real fringes may be fainter than it, but not stronger."""
    gains = np.clip(overlaps / np.maximum(norms, 1e-20), 0, 1)
    return gains * (2 * overlaps - gains * norms)
