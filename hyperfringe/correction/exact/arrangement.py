"""One set-up as the fit takes it: what is fixed, and what is expected of each parameter."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from hyperfringe.fitting.own import Prior

# Dense spheres follow Mie's theory. Loose ones are its limit without resonances, which suits cells that are not quite
# round. Where neither describes the sample closely, loose ones approximate it, and learn as little as they can.
DENSE, LOOSE, APPROXIMATE = "dense", "loose", "approximate"


class Shared(IntEnum):
    """The parameters that all pixels share. The weights of the medium's rows and of the bands' follow them."""

    SLANT = 0  # the rays' mean sin^2 of their angle in air
    CONE = 1  # by how much the outermost and innermost differ from that
    PUPIL_A, PUPIL_B, PUPIL_C, PUPIL_D = 2, 3, 4, 5  # how unevenly light fills the cone
    SUPPORT = 6  # the index of substrate or windows, over the tabulated one
    MEMBRANE = 7  # um
    COLLECTED = 8  # sin^2 of the angle up to which the objective collects what spheres scatter
    PACKING = 9  # the log of the density of dry matter in spheres, over that in the layer
    LUMPING = 10  # from 0 for many grains in a pixel to 1 for a single cell
    OFF_CENTRE = 11  # of cells, from 0 in the middle to 1 on a window; squared, since both ways look alike
    DRY_INDEX = 12  # of the dry matter, apart from its bands
    SHARE = 13  # the log of the share of the sample's volume that is dry matter
    STRENGTH = 14  # the log of a factor on the bands


PUPIL = (Shared.PUPIL_A, Shared.PUPIL_B, Shared.PUPIL_C, Shared.PUPIL_D)
OF_SPHERES = (Shared.COLLECTED, Shared.PACKING, Shared.LUMPING)


class Own(IntEnum):
    """Each pixel's parameters. The weights of the modes of its chemistry follow them."""

    HEIGHT = 0  # um of sample
    SHARE = 1  # adds to the shared one
    STRENGTH = 2  # the log of a further factor on its bands
    COVER = 3  # the share of the pixel that the sample covers
    BLANK = 4  # um between the windows when the background was taken
    WIDENING = 5  # um by which the pixel's gap is wider
    FACES = 6  # a factor on what a cell's faces reflect, since they slope
    SIZE = 7  # the log of the spheres' radius in um times their packing, which is what the spectra show
    SPHERES = 8  # the share of the pixel that spheres cover
    BLUR = 9  # the share by which both covers grow over the range of wavelengths, since longer ones blur more


class Parameter(NamedTuple):
    value: float
    spread: float = 1e-6
    low: float = -np.inf
    high: float = np.inf


def prior_of(parameters: Iterable[Parameter], rows: int) -> Prior:
    """Followed by the weights of so many rows, each of which is of its expected size."""
    return Prior(*np.vstack([list(parameters), np.tile(Parameter(0, 1), (rows, 1))]).T)


class Arrangement(NamedTuple):
    support: np.ndarray  # the index of substrate or windows, on the bins
    medium: np.ndarray | None  # that of what lies around cells
    is_enclosed: bool
    reflects: bool
    has_faces: bool  # or else a dry layer is too rough to reflect
    spheres: str  # in which some of the matter lies: DENSE, LOOSE, APPROXIMATE or none
    background: str  # "beside", "dry" or "air"
    rays: int
    is_filled: bool  # the cone of light; or else it is three beams
    thickness: float  # nominal um of the sample, or of the gap
    size: Parameter  # of spheres
    shared: tuple[Parameter, ...]  # in the order of ``Shared``

    @property
    def scatters(self) -> bool:
        return bool(self.spheres)

    @property
    def passes(self) -> int:
        return 1 + self.reflects
