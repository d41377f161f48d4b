"""From what a user has stated to the arrangements that are fitted. The rest takes its usual values in turn."""

from itertools import product
from typing import NamedTuple

import numpy as np

from hyperfringe.correction.exact.arrangement import PUPIL, Arrangement, Parameter, Shared
from hyperfringe.correction.fringes.adaptive.space import Space
from hyperfringe.correction.setup import Setup, reflects, support_factors, support_index
from hyperfringe.optics.beer_lambert import CM_PER_UM

# An index and its relative doubt: no substrate, the fluorides, zinc sulphide to diamond, silicon and germanium
SUBSTRATES = [(1.0, 0.0), (1.4, 0.05), (2.35, 0.1), (3.5, 0.1)]
MEMBRANE, MEMBRANES = (2.2, 0.15), (0.15, 0.3, 0.42, 0.55, 0.7, 0.9)  # of silicon nitride or diamond, and their um
STATED = 0.02  # the relative doubt of a material's index
# Numerical apertures, each with the doubt of its square
OBJECTIVE, IN_CHAMBERS, OF_STATED = (0.5, 0.8), [(0.2, 0.9), (0.42, 0.3), (0.6, 0.2)], 0.05
OBSCURED = 0.25  # the share of a Cassegrain's pupil that its small mirror hides
RADIANS_A_RAY, FEWEST_RAYS, MOST_RAYS = 1.4, 3, 12
IN_THE_MIDDLE = 4e-4  # as near as a slope can be taken
DRY_INDEX = Parameter(1.52, 0.04, 1.2, 4.0)  # of protein and most polymers
IN_CELLS = Parameter(np.log(0.22), 0.35, np.log(0.08), np.log(0.5))  # living cells are 10 to 40 % dry matter
IN_LAYERS = Parameter(np.log(0.92), 0.12, np.log(0.2), 0)  # sections have pores


class Cone(NamedTuple):
    aperture: float
    doubt: float
    is_filled: bool  # evenly; or else by a few narrow beams, as a synchrotron's mirrors may send


class Candidate(NamedTuple):
    support: np.ndarray
    support_doubt: float
    membrane: float
    cone: Cone
    background: str
    is_enclosed: bool
    reflects: bool


def candidates(setup: Setup, space: Space, shows_medium: bool) -> list[Candidate]:
    nu, in_medium = space.bins.centres, space.basis.medium is not None
    if (stated := support_index(setup, nu)) is not None:
        factors = support_factors(setup)
        doubt = max(STATED, np.ptp(factors) / 2) * (stated != 1).any()
        supports = [(factor * stated, doubt, setup.membrane or 0.0) for factor in factors]
    elif setup.membrane:
        supports = [(MEMBRANE[0] + 0j * nu, MEMBRANE[1], setup.membrane)]
    else:
        supports = [(index + 0j * nu, doubt, 0.0) for index, doubt in SUBSTRATES[in_medium:]]
        supports += [(MEMBRANE[0] + 0j * nu, MEMBRANE[1], um) for um in MEMBRANES if in_medium]
    apertures = [(setup.aperture, OF_STATED)] if setup.aperture else IN_CHAMBERS if in_medium else [OBJECTIVE]
    cones = [Cone(*aperture, is_filled=True) for aperture in apertures]
    if in_medium:  # only a chamber's strong, deep fringes show the difference
        cones.append(cones[-1]._replace(is_filled=False))
    is_enclosed = in_medium or setup.windows is not None
    backgrounds = [setup.ratioed_against or "beside"]
    # Beside a dry sample the windows may lie apart or touch, and then they only add an offset.
    if (is_enclosed and not in_medium and backgrounds == ["beside"]) or shows_medium:
        backgrounds = ["dry", "air"]
    return [
        Candidate(index, doubt, membrane, cone, background, is_enclosed, reflects(setup))
        for (index, doubt, membrane), cone, background in product(supports, cones, backgrounds)
    ]


def arrangement_of(candidate: Candidate, space: Space, thickness: float) -> Arrangement:
    medium = None if space.basis.medium is None else space.bins.mean(space.basis.medium)
    (aperture, doubt, is_filled), membrane = candidate.cone, candidate.membrane
    slant, cone = aperture**2 * (1 + OBSCURED) / 2, aperture**2 * (1 - OBSCURED) / 2
    radians = 4 * np.pi * CM_PER_UM * space.bins.centres[-1] * thickness * cone / 1.3  # of a round trip, over the cone
    rays = int(np.clip(2 + radians / RADIANS_A_RAY, FEWEST_RAYS, MOST_RAYS)) if is_filled else FEWEST_RAYS
    shapes = rays - FEWEST_RAYS if is_filled else 3  # of the pupil, that so many rays can tell apart
    shared = {
        Shared.SLANT: Parameter(
            slant, doubt * slant + 0.002, slant * max(0.8 - doubt, 0), min(0.6, slant * (1 + 5 * doubt) + 0.01)
        ),
        Shared.CONE: Parameter(cone, (doubt + 0.1) * cone + 0.003, 0, min(0.35, cone * (1 + 10 * doubt) + 0.02)),
        **{name: Parameter(0, 0.5) if number < shapes else Parameter(0) for number, name in enumerate(PUPIL)},
        Shared.SUPPORT: Parameter(1, candidate.support_doubt, 0.5, 1.5) if candidate.support_doubt else Parameter(1),
        Shared.MEMBRANE: Parameter(membrane, 0.2 * membrane, 0) if membrane else Parameter(0),
        Shared.OFF_CENTRE: Parameter(1) if medium is None else Parameter(0.5, 3, IN_THE_MIDDLE, 1),
        Shared.DRY_INDEX: DRY_INDEX,
        Shared.SHARE: IN_LAYERS if medium is None else IN_CELLS,
        Shared.STRENGTH: Parameter(-np.log(thickness), 3, -15, 10),
    }
    return Arrangement(
        candidate.support,
        medium,
        candidate.is_enclosed,
        candidate.reflects,
        candidate.background,
        rays,
        is_filled,
        float(thickness),
        tuple(shared[name] for name in Shared),
    )
