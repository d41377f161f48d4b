"""How a shaped sample may be mounted: what is fixed, and the named parameters that are drawn anew for each scene."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hyperfringe.correction.records import Chamber
from hyperfringe.correction.setup import MEAN_SLANT, Setup, reflects, support_factors, support_index
from hyperfringe.correction.shaped.scenes import Style, normal_draws
from hyperfringe.optics.materials import refractive_index

USUAL_APERTURE = 0.6  # infrared objectives have 0.4 to 0.8
USUAL_HEIGHT = 3.0  # um, between a spread cell and a section
USUAL_FILM = 1.5  # um; a much thicker one is opaque on a mirror
USUAL_GAP = 8.0  # um
USUAL_SUPPORT = 1.9  # between the fluorides and silicon
STRONG_STEP = 0.5  # in index, from medium to windows
GAP_STEP = 0.4  # um; about a quarter of a fringe at 2500 cm-1, and as far as learning can move a gap
NARROWING = 0.7  # of a spread, in each round of learning
LARGEST_SHIFT = 1.5  # standard deviations, in each round


class Parameter(NamedTuple):
    """A normal distribution. Learning moves its mean within the bounds, and narrows it to ``least_sd``."""

    mean: float
    sd: float
    least_sd: float
    low: float
    high: float


@dataclass(frozen=True)
class Mount:
    support: np.ndarray  # the index of substrate or windows, on the bins
    medium: np.ndarray | None
    is_enclosed: bool
    reflects: bool
    background: str  # "beside", "dry" or "air"
    parameters: dict[str, Parameter]

    @property
    def index(self) -> float:
        """Of the support, as it is now known."""
        return float(np.median(self.support.real) * np.exp(self.parameters["log_support"].mean))

    @property
    def name(self) -> str:
        if self.is_enclosed:
            return f"windows of index {self.index:.2g}, {self.parameters['blank'].mean:.3g} um apart"
        return ("a mirror" if self.reflects else f"a substrate of index {self.index:.2g}") + " under a film" * (
            self.medium is not None
        )

    def draws(self, count: int) -> np.ndarray:
        """Standard normal numbers, shaped (scenes, parameters)."""
        return normal_draws(count)[:, len(Style._fields) :][:, : len(self.parameters)]

    def values(self, draws: np.ndarray) -> dict[str, float]:
        return {
            name: one.mean + one.sd * draw for (name, one), draw in zip(self.parameters.items(), draws, strict=True)
        }


def update_mount(mount: Mount, shifts: np.ndarray) -> Mount:
    """``shifts`` are the draws that the sample's pixels most likely have."""
    parameters = {
        name: one._replace(
            mean=float(np.clip(one.mean + one.sd * shift, one.low, one.high)), sd=max(NARROWING * one.sd, one.least_sd)
        )
        for (name, one), shift in zip(mount.parameters.items(), shifts.clip(-LARGEST_SHIFT, LARGEST_SHIFT), strict=True)
    }
    return replace(mount, parameters=parameters)


def likely_mounts(
    setup: Setup, nu: np.ndarray, medium: np.ndarray | None, chamber: Chamber | None, shows_medium: bool
) -> list[Mount]:
    """A medium that the background lacks, or whose windows do not show, may be an open film unless they are stated."""
    if setup.substrate is not None or (medium is None and setup.windows is None):
        return [_open(setup, nu, medium)]
    chambers: Sequence[Chamber | None] = (
        _rivals(chamber, setup, medium) if chamber and medium is not None else [chamber]
    )
    mounts = [_enclosed(setup, nu, medium, one, shows_medium) for one in chambers]
    if (
        (shows_medium or chamber is None)
        and medium is not None
        and setup.windows is None
        and setup.ratioed_against != "dry"
    ):
        mounts += [_open(setup.model_copy(update={"substrate": one}), nu, medium) for one in ("gold", None)]
    return mounts


def _rivals(chamber: Chamber, setup: Setup, medium: np.ndarray) -> list[Chamber]:
    """Round cells fade strong fringes as a cone of light does, so plane cells can mislead about both cone and gap."""
    index, slant = float(np.median(medium.real)), MEAN_SLANT * (setup.aperture or USUAL_APERTURE) ** 2
    if abs(chamber.support - index) < STRONG_STEP:
        return [chamber]
    gap = chamber.blank * np.sqrt((index**2 - chamber.slant) / (index**2 - slant))  # with the same fringes
    return [chamber, *(chamber._replace(slant=slant, blank=gap + step) for step in (-GAP_STEP, GAP_STEP))]


def _open(setup: Setup, nu: np.ndarray, medium: np.ndarray | None) -> Mount:
    support, parameters = _support(setup, nu, None)
    parameters |= _of_the_light(setup.aperture) | _of_the_matter(medium is not None)
    parameters["log_height"] = _log_length(setup.thickness if medium is None else None, USUAL_HEIGHT)
    if medium is not None:
        parameters["log_film"] = _log_length(setup.thickness, USUAL_FILM)._replace(least_sd=0.3)
        parameters["clinging"] = _held(0.85, 0.15)  # the share of a cell's height by which the film rises over it
    return Mount(support, medium, False, reflects(setup), setup.ratioed_against or "beside", parameters)


def _enclosed(
    setup: Setup, nu: np.ndarray, medium: np.ndarray | None, chamber: Chamber | None, shows_medium: bool
) -> Mount:
    support, parameters = _support(setup, nu, chamber)
    parameters |= _of_the_light(setup.aperture) | _of_the_matter(medium is not None)
    gap = chamber.blank if chamber else setup.thickness or USUAL_GAP
    if chamber and not setup.aperture:
        parameters |= {"slant": _learnt(chamber.slant, 0.15 * chamber.slant + 0.01, 0.08 * chamber.slant)}
    parameters |= {
        "log_height": _log_length(None, 0.45 * gap),
        "blank": _learnt(gap, 0.2 if chamber else 0.2 * gap, 0.05),  # um between the windows at the background
        "widening": _learnt(chamber.widening if chamber else 0, max(0.02 * gap, chamber.widening_sd if chamber else 0)),
        "depth": _held(0.15, 0.25),  # the share of the medium that lies beneath the cells
    }
    background = chamber.background if chamber else setup.ratioed_against or ("dry" if shows_medium else "beside")
    return Mount(support, medium, True, False, background, parameters)


def _support(setup: Setup, nu: np.ndarray, chamber: Chamber | None) -> tuple[np.ndarray, dict[str, Parameter]]:
    """Its index, with the log of a factor on that and the um of a membrane."""
    stated, membrane = support_index(setup, nu), setup.membrane or (chamber.membrane if chamber else 0)
    parameters = {"membrane": _learnt(membrane, 0.06 * membrane, 0.03 * membrane)} if membrane else {}
    if stated is not None:
        logs = np.log(support_factors(setup))
        factor = _learnt(logs.mean(), np.ptp(logs) / 2, 0.03) if logs.size > 1 else _held(0, 0.01)
        return stated, parameters | {"log_support": factor}
    if chamber:
        return chamber.support + 0j * nu, parameters | {"log_support": _learnt(0, 0.05, 0.02)}
    return refractive_index(USUAL_SUPPORT, nu), parameters | {"log_support": _learnt(0, 0.35, 0.08)}


def _of_the_light(aperture: float | None) -> dict[str, Parameter]:
    """The rays' mean sin^2 in air, and how far the rings lie from that."""
    square = (aperture or USUAL_APERTURE) ** 2
    slant = _learnt(MEAN_SLANT * square, (0.05 if aperture else 0.12) * square, 0.05 * square)
    rings = {f"ring_{number}": _held(place, 0.08) for number, place in enumerate((-0.75, 0, 0.75))}
    return {"slant": slant, "cone": _learnt(0.53, 0.06), **rings}


def _of_the_matter(is_wet: bool) -> dict[str, Parameter]:
    parameters = {
        "log_share": _learnt(np.log(0.22), 0.22) if is_wet else _learnt(np.log(0.85), 0.12),  # of dry matter
        "log_strength": Parameter(0, 0.2, 0.2, -1.5, 1.5),  # a factor on its k
        "index": _held(1.52, 0.03),  # of protein and most polymers, apart from their bands
        "beyond": _learnt(1.1, 0.35),  # a factor on the bands outside the range
    }
    return parameters | ({"medium_shift": _held(0, 0.001), "medium_height": _held(1, 0.015)} if is_wet else {})


def _log_length(stated: float | None, usual: float) -> Parameter:
    return _learnt(np.log(stated), 0.3) if stated else _learnt(np.log(usual), 0.7, 0.55)


def _learnt(mean: float, sd: float, least_sd: float | None = None) -> Parameter:
    mean, sd = float(mean), float(sd)
    return Parameter(mean, sd, sd if least_sd is None else least_sd, mean - 2.5 * sd, mean + 2.5 * sd)


def _held(mean: float, sd: float) -> Parameter:
    return Parameter(mean, sd, sd, mean, mean)
