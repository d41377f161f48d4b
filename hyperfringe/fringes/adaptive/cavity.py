"""Between strongly reflecting windows a fringe is no sum of waves: it also makes every band taller or lower.

    fringe = 2 log10 |1 - z| - 2 log10 |1 - z0|,    z0 = rho exp(i G wet),    z = z0 exp(i (gap wet + matter dry) + S)

z0 is the background's round trip, with a smooth rho for the windows; both are learnt from pixels of medium alone.
A pixel has ``gap`` um more medium and ``matter`` um of dry matter. S is the damping and the Kramers-Kronig phase of
its own bands, found by iteration. Where this model does not explain the empty pixels, it is not used.
"""

from dataclasses import dataclass

import numpy as np

from hyperfringe.fringes.adaptive.cavity_kernels import Cavity, Trip, fit_cavity
from hyperfringe.fringes.adaptive.filters import whitening
from hyperfringe.fringes.adaptive.model import Space
from hyperfringe.fringes.adaptive.survey import Survey
from hyperfringe.fringes.adaptive.windows import airy, fit_windows
from hyperfringe.fringes.basis import Fit, Method, without
from hyperfringe.optics import kramers_kronig
from hyperfringe.optics.beer_lambert import CM_PER_UM

DRY_INDEX = 1.5
FEWEST_SPECTRA, EMPTY_PIXELS = 64, 32
FAINTEST = 0.02  # RMS absorbance; weaker fringes are well described as waves
LEFT_IF_EMPTY, LEFT_IF_FULL = 0.05, 0.3  # the shares of the ripple that the model may leave
NODE_SPACING, MOST_NODES = 6.0, 600


@dataclass(frozen=True)
class InCavity:
    """A method for what is left once the channel's own fringe is out."""

    cavity: Cavity
    frequency: np.ndarray  # of the background, and for each um of gap and of matter
    used: np.ndarray
    method: Method

    def __call__(self, spectra: np.ndarray) -> Fit:
        fringes, paths, left = fit_cavity(spectra, self.cavity)
        fitted = fringes * self.used
        removed, figures, poor = self.method(spectra - fitted)
        frequency = self.frequency[0] + paths[:, 0] * self.frequency[1] + paths[:, 1] * self.frequency[2]
        figures[:, 0] = np.where(left < 1, frequency, figures[:, 0])
        figures[:, 1] = np.hypot(figures[:, 1], np.sqrt(2 * (fitted**2).sum(axis=1) / self.used.sum()))
        return Fit(removed + fringes, figures, poor)


def learn_cavity(
    space: Space, spectra: np.ndarray, first: Survey, silent: np.ndarray
) -> tuple[Cavity, np.ndarray, np.ndarray] | None:
    """The cavity, its frequencies as ``InCavity`` takes them, and the spectra without its fringe; or None."""
    basis, bins, nu = space.basis, space.bins, space.basis.wavenumber
    if basis.medium is None or not basis.medium_row or not first.shared or len(spectra) < FEWEST_SPECTRA:
        return None
    if min(silent.sum(), (basis.used & ~silent).sum()) < 32 or first.main * np.ptp(nu[silent]) < 2.5 * 2 * np.pi:
        return None
    white, binned = whitening(first.level.covariance(), bins.mean(basis.nuisance)), bins.mean(spectra)
    bands = first.level.bands.rows
    chemistry = np.linalg.norm(binned @ white.matrix.T @ white.matrix @ bands.T * first.level.chemistry @ bands, axis=1)
    empty = np.flatnonzero(chemistry <= np.percentile(chemistry, 25))
    empty = empty[:: -(-empty.size // EMPTY_PIXELS)]
    ripple = without(binned[empty], bins.mean(basis.nuisance)).std()
    if ripple < FAINTEST:
        return None

    unit = 4 * np.pi * CM_PER_UM
    wet, per_gap = unit * nu * basis.medium, unit * float(np.median(basis.medium.real[basis.used]))
    nodes = np.flatnonzero(basis.used)[:: max(1, round(NODE_SPACING / np.median(np.diff(nu))), nu.size // MOST_NODES)]
    background, width, gaps, misfit = fit_windows(basis, nodes, wet, spectra[empty], first.main / per_gap)
    if not (misfit < LEFT_IF_EMPTY * ripple and np.abs(background[basis.used]).max() < 0.8):
        return None
    cavity = _prepare(space, nodes, silent, Trip(background, wet, unit * nu * DRY_INDEX, airy(background)), gaps, width)
    fringes, _, left = fit_cavity(np.ascontiguousarray(spectra, np.float32), cavity)
    if not np.median(left[chemistry >= np.percentile(chemistry, 95)]) < LEFT_IF_FULL:
        return None
    return cavity, np.array([width * per_gap, per_gap, unit * DRY_INDEX]), spectra - fringes * basis.used


def _prepare(space: Space, nodes: np.ndarray, silent: np.ndarray, trip: Trip, gaps: np.ndarray, width: float) -> Cavity:
    basis, nu = space.basis, space.basis.wavenumber
    order, quiet = np.argsort(~silent[nodes], kind="stable"), int(silent[nodes].sum())
    place = np.interp(nu, nu[nodes], np.arange(nodes.size))
    between = np.argsort(order)[np.c_[np.floor(place), np.ceil(place)].astype(int)]
    nodes = nodes[order]
    at_nodes, flat = Trip(*(part[nodes] for part in trip)), basis.nuisance[[0, basis.medium_row]][:, nodes]
    flat = np.linalg.pinv(np.linalg.qr(flat[:, :quiet].T)[1]).T @ flat

    step = 0.5 / float(at_nodes.wet.real[:quiet].mean())  # half a radian
    widths = np.arange(gaps.min() - 1, gaps.max() + 1, step)
    starts = np.array([(gap - matter, matter) for matter in width * np.array([0, 0.06, 0.14, 0.25]) for gap in widths])
    turns = np.exp(1j * starts @ np.array([at_nodes.wet, at_nodes.dry]))
    templates = without((airy(at_nodes.background * turns) - at_nodes.echo)[:, :quiet], flat[:, :quiet])
    dispersion = np.log(10) * nu[nodes] * kramers_kronig(nu[nodes], np.diag(1 / nu[nodes])[quiet:])
    flat, templates, dispersion = (np.array(part, np.float32, order="C") for part in (flat, templates, dispersion.T))
    return Cavity(trip, at_nodes, nodes, quiet, flat, starts, templates, dispersion, between, place % 1)
