"""All in a spectrum that is no air: smooth bumps of every width, each with a variance that is learnt, and noise."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hyperfringe.correction.rows import bumps, noise_variance
from hyperfringe.fitting.variances import Posterior, Term, gains, joined, posterior
from hyperfringe.regions import Region, in_regions

WIDTHS = (4.5, 11.0, 28.0, 80.0, 400.0)  # standard deviations in cm-1; few solids or liquids have a narrower band
NARROW = 30.0
NOISE_REACH = 25.0  # cm-1 over which the noise is taken to be the same
RESOLVED = 1e-5  # of a spectrum's size: no noise is taken to be smaller


@dataclass(frozen=True)
class Backdrop:
    nu: np.ndarray
    term: Term
    noise: np.ndarray  # the variance at each point
    narrowest: int  # so many of the first rows are of the narrowest kind
    hidden: list[tuple[np.ndarray, np.ndarray]]  # rows under a gas's band, and the rows beside it that they go by

    @cached_property
    def _posterior(self) -> Posterior:
        return posterior(self.term, self.noise)

    def __len__(self) -> int:
        return len(self.term.rows)

    def weights(self, spectra: np.ndarray) -> np.ndarray:
        return self._posterior.weights(spectra) * np.sqrt(self.term.variances)

    def precision(self, spectra: np.ndarray) -> np.ndarray:
        """The spectra times the inverse of the backdrop's covariance."""
        return (spectra - self.weights(spectra) @ self.term.rows) / self.noise

    def with_term(self, term: Term) -> "Backdrop":
        return replace(self, term=joined(self.term, term))

    def first(self, count: int) -> "Backdrop":
        return replace(self, term=Term(self.term.rows[:count], self.term.variances[:count], self.term.places[:count]))

    def learnt(
        self, spectra: np.ndarray, steps: int, learns_noise: bool = True, most: np.ndarray | float = np.inf
    ) -> "Backdrop":
        """``most`` limits the variances."""
        backdrop, floor = self, _least_noise(spectra)
        for _ in range(steps):
            term, weights, determined = (
                backdrop.term,
                backdrop._posterior.weights(spectra),
                backdrop._posterior.determined,
            )
            variances = np.minimum(
                term.variances * gains(term.places, np.mean(weights**2, axis=0), determined, 1e-3), most
            )
            for under, beside in self.hidden:
                variances[under] = np.quantile(variances[beside], 0.6)
            left = np.mean((spectra - weights @ term.scaled) ** 2, axis=0) / max(
                1 - determined.sum() / self.nu.size, 0.2
            )
            noise = self.averaged(left) + floor if learns_noise else self.noise
            backdrop = replace(backdrop, term=term.with_variances(variances), noise=noise)
        return backdrop

    def averaged(self, values: np.ndarray) -> np.ndarray:
        return gaussian_filter1d(values, max(NOISE_REACH / np.median(np.diff(self.nu)), 4) / 2, mode="mirror")


def first_backdrop(nu: np.ndarray, spectra: np.ndarray, unresolved: list[Region]) -> Backdrop:
    """Before learning, each bump is as large as the spectra's detail of its width."""
    step, noise = np.median(np.diff(nu)), np.median(noise_variance(spectra, axis=0)) + _least_noise(spectra)
    terms: list[Term] = []
    hidden = []
    for width in (width for width in WIDTHS if width > step):
        shapes = bumps(nu, width)
        kept = np.flatnonzero(shapes.max(axis=1) > 0.1)
        shapes = shapes[kept]
        smooth = gaussian_filter1d(spectra[:16], 1.5 * width / step, mode="nearest") if width < NARROW else 0
        sizes = shapes @ np.mean((spectra[:16] - smooth) ** 2, axis=0) / shapes.sum(axis=1) + noise
        under = in_regions(nu[shapes.argmax(axis=1)], unresolved)
        if width < NARROW and under.any() and not under.all():
            before = sum(len(term.rows) for term in terms)
            hidden.append((before + np.flatnonzero(under), before + np.flatnonzero(~under)))
            sizes[under] = np.median(sizes[~under])
        terms.append(Term(shapes, sizes, kept / 3))
    return Backdrop(nu, joined(*terms), np.full(nu.size, noise), len(terms[0].rows), hidden)


def _least_noise(spectra: np.ndarray) -> float:
    return float(RESOLVED**2 * np.mean(spectra**2) + 1e-24)
