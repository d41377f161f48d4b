"""From what a user has stated to the geometries that are fitted, and what is expected of every unknown beforehand."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import wofz

from hyperfringe.correction.baseline import ZERO
from hyperfringe.correction.flat.model import THINNEST, Geometry, Own, Shared
from hyperfringe.correction.rows import bump_centres, bumps, principal_rows
from hyperfringe.correction.sample import Sample
from hyperfringe.correction.setup import MEAN_SLANT, Setup, reflects, support_factors, support_index
from hyperfringe.fitting.own import Prior
from hyperfringe.optics.beer_lambert import CM_PER_UM, per_um
from hyperfringe.optics.materials import water_changes
from hyperfringe.regions import distance_to

# An index and its relative standard deviation: no substrate, the fluorides, zinc sulphide to diamond, and silicon
SUBSTRATES = ((1.0, 0.0), (1.4, 0.05), (2.35, 0.1), (3.5, 0.1))
MEMBRANE = (2.2, 0.15)  # the same of silicon nitride to diamond
MEMBRANES = (0.15, 0.3, 0.42, 0.55, 0.7, 0.9)  # um, as such windows are sold
# A numerical aperture and the relative standard deviation of its square. Only a deep chamber tells them apart.
ANY_OBJECTIVE = ((0.5, 0.8),)
OBJECTIVES = ((0.2, 0.9), (0.42, 0.3), (0.6, 0.2))
BEAMS = 3
WEDGE = 0.025  # by which share a chamber's gap may at first differ over the image
# By a band's standard deviation in cm-1: its height, and that of its wing in a silent range, over the highest band's
BAND_SIZES = {20.0: (0.15, 0.02), 60.0: (0.15, 0.02), 150.0: (0.1, 0.002)}


class Parameter(NamedTuple):
    mean: float
    sd: float = 1e-6  # which holds it fixed
    low: float = -np.inf
    high: float = np.inf


def prior_of(parameters: list, rows: int = 0) -> Prior:
    """Followed by the weights of so many rows, each of which is of its expected size."""
    return Prior(*np.array([*parameters, *[Parameter(0, 1)] * rows], float).T.copy())


def geometries(setup: Setup, sample: Sample, thickness: float, shows_medium: bool = False) -> list[Geometry]:
    """What is not stated takes its usual values in turn."""
    nu, medium, is_wet = sample.nu, sample.medium, sample.medium is not None
    if (stated := support_index(setup, nu)) is not None:
        sd = max(0.02, np.ptp(support_factors(setup)) / 2) * (stated != 1).any()
        supports = [(factor * stated, sd, setup.membrane or 0.0) for factor in support_factors(setup)]
    else:
        membranes = (setup.membrane,) if setup.membrane else MEMBRANES if is_wet else ()
        supports = [(index + 0j * nu, sd, 0.0) for index, sd in SUBSTRATES if not setup.membrane and (sd or not is_wet)]
        supports += [(MEMBRANE[0] + 0j * nu, MEMBRANE[1], um) for um in membranes]
    cones = ((setup.aperture, 0.05),) if setup.aperture else OBJECTIVES if is_wet else ANY_OBJECTIVE
    is_enclosed, backgrounds = is_wet or setup.windows is not None, [setup.ratioed_against or "beside"]
    # Beside a dry sample the windows may lie apart or touch, and then they only add an offset.
    if shows_medium or (is_enclosed and not is_wet and backgrounds == ["beside"]):
        backgrounds = ["dry", "air"]
    found = []
    for (index, sd, membrane), (aperture, of_cone), background in product(supports, cones, backgrounds):
        slant, cone = MEAN_SLANT * aperture**2, (1 - MEAN_SLANT) * aperture**2
        shared = {
            Shared.SLANT: Parameter(slant, of_cone * slant + 0.002, 0, 0.6),
            Shared.CONE: Parameter(cone, (of_cone + 0.1) * cone + 0.003, 0, 0.35),
            Shared.RIM: Parameter(0, 0.5, -1, 2) if is_wet else Parameter(0),
            Shared.SKEW: Parameter(0, 0.2, -0.5, 0.5) if is_wet else Parameter(0),
            Shared.SUPPORT: Parameter(1, sd, 0.5, 1.5) if sd else Parameter(1),
            Shared.MEMBRANE: Parameter(membrane, 0.2 * membrane, 0.01) if membrane else Parameter(0),
            Shared.DEPTH: Parameter(0.2, 1, 0, 0.49) if is_wet else Parameter(0),
            Shared.DRY_INDEX: Parameter(1.52, 0.04, 1.2, 4),  # of protein and most polymers
            # Living cells are 10 to 40 % dry matter, and sections have pores.
            Shared.SHARE: Parameter(np.log(0.22), 0.35, -2.5, -0.7)
            if is_wet
            else Parameter(np.log(0.92), 0.12, -1.6, 0),
            Shared.STRENGTH: Parameter(-np.log(thickness), 3, -15, 10),
        }
        support = (
            "a mirror"
            if reflects(setup)
            else f"index {np.median(index.real):.2g}" + f", {membrane:g} um thin" * bool(membrane)
        )
        name = f"{support}, aperture {aperture:g}, against {background}"
        geometry = Geometry(
            name, nu, index, medium, is_enclosed, reflects(setup), background, 0, 4, prior_of(list(shared.values()))
        )
        found.append(with_thickness(geometry, thickness))
    # A synchrotron may send a few narrow beams, whose fringes do not fade as those of a filled cone do.
    widest = [one for one in found if is_wet and one.prior.mean[Shared.SLANT] == MEAN_SLANT * cones[-1][0] ** 2]
    return found + [one._replace(name=f"{one.name}, three beams", rays=BEAMS) for one in widest]


def with_thickness(geometry: Geometry, thickness: float) -> Geometry:
    """With a ray for every 1.5 radians by which a round trip differs over the cone."""
    radians = 4 * np.pi * CM_PER_UM * geometry.nu[-1] * thickness * geometry.prior.mean[Shared.CONE] / 1.3
    rays = BEAMS if geometry.rays == BEAMS else int(np.clip(2 + radians / 1.5, 4, 12))
    return geometry._replace(thickness=float(thickness), rays=rays)


def own_prior(geometry: Geometry, modes: int) -> Prior:
    """A cell's faces come later. A layer on a mirror starts even, or each kind of matter would take a thickness."""
    thickness, is_wet, has_blank = geometry.thickness, geometry.medium is not None, geometry.background != "air"
    blank = Parameter(0)
    if is_wet or (geometry.is_enclosed and has_blank):
        blank = Parameter(thickness, (WEDGE * (2 - has_blank) if is_wet else 0.12) * thickness, THINNEST)
    highest = thickness * (1.1 if is_wet else 2)
    own = {
        Own.HEIGHT: Parameter(thickness, (0.03 if geometry.reflects else 3) * thickness, THINNEST, highest),
        Own.SHARE: Parameter(0, 0.15, -2, 1),
        Own.STRENGTH: Parameter(0, 0.15, -3, 2),
        Own.COVER: Parameter(1, 0.04, 0, 1),
        Own.BLANK: blank,
        Own.WIDENING: Parameter(0, 0.04 * thickness, -thickness / 2) if is_wet and has_blank else Parameter(0),
        Own.FACES: Parameter(0 if is_wet else 1),
    }
    return prior_of(list(own.values()), modes)


def band_rows(sample: Sample, bands: np.ndarray) -> np.ndarray:
    """Rows of complex index for one um, each of its expected size, where the absorbance is roughly ``bands``.

    They also lie beyond the range and in its gaps. In the silent ranges each is as high as its width lets a wing be.
    """
    nu, step, top = sample.nu, sample.bins.width, np.abs(bands).max()
    depths = distance_to(nu, ~(sample.silent | sample.is_air))
    detail = np.sqrt(gaussian_filter1d((bands - gaussian_filter1d(bands, 1.5, mode="nearest")) ** 2, 1.5))
    rows = [1.5 * detail[:, None] * _index_of_bands(nu, nu, 0.45 * step)]
    for width, (size, wing) in BAND_SIZES.items():
        centres = bump_centres(np.array([max(nu[0] - 300, 4 * step), nu[-1] + 700]), width * max(1, step / 10))
        shapes = _index_of_bands(nu, centres[centres > 0], width * max(1, step / 10))
        allowed = np.where(depths > 0, ZERO * (width > 20) + wing * np.exp(-depths / width), size) + 1e-9
        heights = np.min(allowed / np.maximum(shapes.imag * per_um(nu), 1e-9), axis=1, initial=size)
        rows.append(top * heights[:, None] * shapes)
    return _principal(np.vstack(rows) * per_um(nu), 2 * ZERO * top) / per_um(nu)


def medium_rows(sample: Sample, shows_solutes: bool) -> np.ndarray:
    """Its bands a little higher or shifted. Its detail and its solutes show only if the background lacks it."""
    nu, medium = sample.nu, sample.medium
    if medium is None:
        return np.zeros((0, nu.size), complex)
    warmer, local = water_changes(nu, medium), np.vstack([np.ones(nu.size), 0.5 * bumps(nu, 300.0)])
    height, place = (0.02, 0.0015) if len(warmer) else (0.08, 0.005)  # as tables of water differ, and those of others
    rows = [warmer, 0.002 * local, height * local * (medium - medium.real.mean())]
    rows.append(place * local * nu * np.gradient(medium, nu))
    if shows_solutes:  # a k of 0.0003 is a gram in a litre
        rows.append(0.005j * medium.imag * bumps(nu, sample.bins.width))
        rows += [3e-4j * bumps(nu, width) * ~(sample.silent | sample.is_air) for width in (18.0, 60.0)]
    return _principal(np.vstack(rows), 6e-5)


def _index_of_bands(nu: np.ndarray, centres: np.ndarray, width: float) -> np.ndarray:
    """For Gaussians in k that absorb 1 in one um. Faddeeva's function has the n that goes with each."""
    return 1j * wofz((nu - centres[:, None]) / (np.sqrt(2) * width)) / per_um(np.maximum(centres, nu[0]))[:, None]


def _principal(rows: np.ndarray, least: float) -> np.ndarray:
    """Fewer complex rows with the same covariance."""
    parts = np.ascontiguousarray(rows, complex).view(float)
    mixing = principal_rows(parts @ parts.T, least)
    return (mixing / np.linalg.norm(mixing, axis=1, keepdims=True) @ parts).view(complex)
