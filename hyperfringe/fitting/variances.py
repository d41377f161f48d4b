"""The one learner of variances: MacKay's rule, which climbs the marginal likelihood (the evidence).

Data are a sum of fixed rows whose weights are normally distributed. With w a row's fitted weight in units of its
deviation, and g between 0 and 1 the share of that weight which the data determine,

    variance <- variance * sum(w^2) / sum(g)

The sums run over the spectra, and over the rows that learn together.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import csr_array

LARGEST_STEP = 50.0  # the factor by which one step may change a variance
EVENNESS = 0.6  # the share of the way to its neighbours' that a log variance goes in one step


@dataclass(frozen=True)
class Term:
    """Rows with a variance each. Those whose ``places`` are less than 1 apart learn together."""

    rows: np.ndarray
    variances: np.ndarray
    places: np.ndarray

    @cached_property
    def scaled(self) -> np.ndarray:
        """Each row of its expected size."""
        return self.rows * np.sqrt(self.variances)[:, None]

    def with_variances(self, variances: np.ndarray) -> "Term":
        return replace(self, variances=variances)


def joined(*terms: Term) -> Term:
    """One term, in which the given ones still learn apart."""
    places, start = [], 0.0
    for term in terms:
        places.append(term.places - term.places.min(initial=0) + start)
        start = places[-1].max(initial=start) + 2
    rows, variances = np.vstack([term.rows for term in terms]), np.concatenate([term.variances for term in terms])
    return Term(rows, variances, np.concatenate(places))


def alike(rows: np.ndarray, variance: float, together: float = np.inf) -> Term:
    """Rows of one first variance. Each learns with its neighbours up to ``together`` rows away."""
    return Term(rows, np.full(len(rows), float(variance)), np.arange(len(rows)) / together)


def apart(rows: np.ndarray, variances: np.ndarray) -> Term:
    """Rows that each learn by themselves."""
    return Term(rows, variances, np.arange(len(rows), dtype=float))


def gains(
    places: np.ndarray, squares: np.ndarray, determined: np.ndarray, inertia: float, cost: float = 0
) -> np.ndarray:
    """The factors of MacKay's rule.

    ``inertia`` is added to both sums, so that a variance stays as it is if the data say next to nothing of it.
    ``cost`` shrinks a variance to zero unless its rows hold so many more squared deviations than chance gives them.
    """
    near = _nearness(places)
    squares, determined = near @ squares, near @ np.maximum(determined, 0)
    factors = (squares + inertia) / (determined + cost * np.minimum(determined, 1) + inertia)
    return np.clip(factors, 1 / LARGEST_STEP, LARGEST_STEP)


def evened(places: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Each drawn towards its neighbours'. Without this prior, variances that overlap drift apart and never settle."""
    near, logs = _nearness(places), np.log(variances + 1e-300)
    return np.exp(logs + EVENNESS * (near @ logs / near.sum(axis=1) - logs))


def _nearness(places: np.ndarray) -> csr_array:
    return _triangles(places.astype(float).tobytes())


@lru_cache(16)
def _triangles(places: bytes) -> csr_array:
    at = np.frombuffer(places)
    return csr_array(np.maximum(0, 1 - np.abs(np.subtract.outer(at, at))))


class Posterior(NamedTuple):
    """Of a term's weights in units of their deviations, given data with independent noise."""

    covariance: np.ndarray
    weighted: np.ndarray  # the rows of expected size, over the noise's variance

    @property
    def determined(self) -> np.ndarray:
        return 1 - self.covariance.diagonal()

    def weights(self, data: np.ndarray) -> np.ndarray:
        return data @ self.weighted.T @ self.covariance


def posterior(term: Term, noise: np.ndarray) -> Posterior:
    design = term.scaled / np.sqrt(noise)
    precision = design @ design.T
    precision[np.diag_indices_from(precision)] += 1 + 1e-13 * precision.diagonal()
    covariance = cho_solve(cho_factor(precision, check_finite=False), np.eye(len(precision)), check_finite=False)
    return Posterior(covariance, design / np.sqrt(noise))
