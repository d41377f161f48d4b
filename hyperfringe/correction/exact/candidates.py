"""From what a user has stated to the arrangements that are fitted. The rest takes its usual values in turn."""

from itertools import product
from typing import NamedTuple

import numpy as np

from hyperfringe.correction.exact.arrangement import DENSE, PUPIL, Arrangement, Parameter, Shared
from hyperfringe.correction.fringes.adaptive.space import Space
from hyperfringe.correction.setup import Setup, reflects, support_index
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

SIZE = Parameter(np.log(2.0), 0.45, np.log(0.4), np.log(20))
PACKING, LUMPING = Parameter(np.log(0.8), 0.3, np.log(0.15), 0.1), Parameter(0.5, 0.5, 0.001, 1)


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
    has_faces: bool = True
    spheres: str = ""
    diameter: float | None = None


def candidates(setup: Setup, space: Space, shows_medium: bool) -> list[Candidate]:
    nu, in_medium = space.bins.centres, space.basis.medium is not None
    if (stated := support_index(setup, nu)) is not None:
        supports = [(stated, STATED * (stated != 1).any(), setup.membrane or 0.0)]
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


def round_candidate(setup: Setup, space: Space, kind: str) -> Candidate:
    rough = candidates(setup, space, False)[0]._replace(has_faces=False, background="beside", is_enclosed=False)
    diameter = setup.thickness if setup.shape == "round" else None
    return rough._replace(spheres=kind, diameter=diameter)


def of_spheres(kind: str, cone: Cone) -> dict[Shared, Parameter]:
    if kind != DENSE:
        return {Shared.COLLECTED: Parameter(0), Shared.PACKING: Parameter(0), Shared.LUMPING: Parameter(LUMPING.low)}
    square, doubt = cone.aperture**2, cone.doubt * cone.aperture**2
    collected = Parameter(square, doubt, max(square - 3 * doubt, 0), min(square + 3 * doubt, 0.9))
    return {Shared.COLLECTED: collected, Shared.PACKING: PACKING, Shared.LUMPING: LUMPING}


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
        **of_spheres(candidate.spheres, candidate.cone),
        Shared.OFF_CENTRE: Parameter(1) if medium is None else Parameter(0.5, 3, IN_THE_MIDDLE, 1),
        Shared.DRY_INDEX: DRY_INDEX,
        Shared.SHARE: IN_LAYERS if medium is None else IN_CELLS,
        Shared.STRENGTH: Parameter(-np.log(thickness), 3, -15, 10),
    }
    if not candidate.has_faces:  # then neither the rays nor the substrate show
        shared |= {name: Parameter(shared[name].value) for name in Shared if name < Shared.COLLECTED}
        shared |= {Shared.SLANT: Parameter(0), Shared.CONE: Parameter(0)}
        shared |= {Shared.DRY_INDEX: Parameter(DRY_INDEX.value), Shared.SHARE: Parameter(0)}
    size = (
        SIZE._replace(value=np.log(candidate.diameter / 2) + PACKING.value, spread=0.25) if candidate.diameter else SIZE
    )
    return Arrangement(
        candidate.support,
        medium,
        candidate.is_enclosed,
        candidate.reflects,
        candidate.has_faces,
        candidate.spheres,
        candidate.background,
        rays,
        is_filled,
        float(thickness),
        size if candidate.spheres else Parameter(0),
        tuple(shared[name] for name in Shared),
    )
