"""What a user knows of how the sample was mounted and measured."""

from typing import Any

import numpy as np
from pydantic import ValidationError, field_validator

from hyperfringe.errors import HyperfringeError, named, quietly, require_choice, require_number, suggest
from hyperfringe.optics.materials import refractive_index, usual_name
from hyperfringe.settings import Medium, Section

BACKGROUNDS = ("beside", "dry", "air")
SHAPES = ("layer", "round")
MEAN_SLANT = 0.625  # the rays' mean sin^2 over the squared aperture, for a pupil whose inner half is hidden
METALLIC = 3.0  # the k at 2000 cm-1 from which a material is a mirror
NITRIDES = (2.0 / 2.4, 1.0)  # membranes that are sold have about 2.0, and the sputtered film of the table 2.4
LIMITS = {"membrane": (0.01, 50), "thickness": (0.05, 500), "aperture": (0.01, 0.95)}
LIKELY_MIRROR = (
    "The file holds reflectance, so the sample probably lies on a mirror (transflection). "
    "Its bands are then distorted unless you state that."
)
OWN_MIRROR = "Put in your own thickness in um, and gold for low-e if the mirror is gold."


class Setup(Section):
    """How the sample was mounted and measured. Every key is optional, and each is taken as likely, not as certain.

    substrate: what an open sample lies on: "air" for none, a material such as "CaF2", "BaF2", "ZnS", "ZnSe", "Si",
        "diamond" or "Si3N4", or a refractive index. "low-e" (or "MirrIR") and "gold" mean transflection.
    windows: the same, for a sample between two windows.
    membrane: the thickness of substrate or windows in um, if they are thin enough to interfere.
    thickness: in um: the microtome's setting, the spacer, an open film, or a round cell's diameter, within a quarter.
    aperture: the objective's numerical aperture.
    medium: what cells lie in: "water", "D2O", or the tuple (wavenumber, n, k); in a recipe, a file of those columns.
        With ``substrate``, it is an open film over them.
    ratioed_against: where the background was taken: "beside" the sample, through the "dry" chamber, or through "air".
    shape: "layer", or "round" for single cells.

    >>> Setup(substrate="low-e", thickness=4).thickness
    4.0
    """

    substrate: float | str | None = None
    windows: float | str | None = None
    membrane: float | None = None
    thickness: float | None = None
    aperture: float | None = None
    medium: Medium = None
    ratioed_against: str | None = None
    shape: str | None = None

    _spelt_alike = field_validator("medium")(usual_name)

    def __init__(self, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as invalid:
            error = invalid.errors()[0]
            name = error["loc"][0]
            if error["type"] == "extra_forbidden":
                raise HyperfringeError(f"setup.{name}: it is not a key. {suggest(name, Setup.model_fields)}") from None
            wanted = "a number" if name in LIMITS else "a name"
            raise HyperfringeError(f"setup.{name}: {error['input']!r} is not valid. Give {wanted}.") from None


NOT_STATED = Setup()


def is_stated(setup: Setup) -> bool:
    """Whether it says anything of the optics. The medium alone is known to every method."""
    return any(value is not None for name, value in setup if name != "medium")


def names_support(setup: Setup) -> bool:
    return setup.substrate is not None or setup.windows is not None


def support_index(setup: Setup, nu: np.ndarray) -> np.ndarray | None:
    key = "substrate" if setup.windows is None else "windows"
    if getattr(setup, key) is None:
        return None
    with quietly(), named(f"setup.{key}", "material"):
        return np.array(refractive_index(getattr(setup, key), nu))


def support_factors(setup: Setup) -> tuple[float, ...]:
    """On the index of a stated support. The truth lies between them."""
    return NITRIDES if usual_name(setup.substrate or setup.windows) == "Si3N4" else (1.0,)


def differs_in_medium(medium: Any, setup: Setup) -> bool:
    if medium is None or setup.medium is None:
        return False
    return not (isinstance(setup.medium, str | float | int) and usual_name(medium) == setup.medium)


def require_one_medium(medium: Any, setup: Setup, name: str) -> None:
    if differs_in_medium(medium, setup):
        raise HyperfringeError(f"{name}: it is {medium}, but setup.medium names another. Take one out.")


def reflects(setup: Setup) -> bool:
    index = support_index(setup, np.array([2000.0]))
    return index is not None and bool(index.imag[0] > METALLIC)


def in_words(sample: str, is_on_mirror: bool, is_enclosed: bool, index: float, membrane: float) -> str:
    """A set-up that was fitted."""
    if is_on_mirror:
        return f"{sample} on a mirror, in transflection"
    places = ("between windows", "between membranes") if is_enclosed else ("on a substrate", "on a membrane")
    place = "with no substrate" if abs(index - 1) < 0.05 else f"{places[bool(membrane)]} of index {index:.2g}"
    return f"{sample} {place}, in transmission"


def check_setup(setup: Setup, nu: np.ndarray) -> None:
    if not isinstance(setup, Setup):
        raise HyperfringeError('setup: give it as hyperfringe.Setup(...), such as Setup(substrate="CaF2").')
    for name, limits in LIMITS.items():
        if getattr(setup, name) is not None:
            require_number(f"setup.{name}", getattr(setup, name), *limits)
    for name, choices in (("ratioed_against", BACKGROUNDS), ("shape", SHAPES)):
        if getattr(setup, name) is not None:
            require_choice(f"setup.{name}", getattr(setup, name), choices)
    for name in ("substrate", "windows"):
        if isinstance(getattr(setup, name), float):
            require_number(f"setup.{name}", getattr(setup, name), 1, 6)
    if setup.medium is not None:
        with named("setup.medium", "material"):
            refractive_index(setup.medium, nu)
    is_mirror = reflects(setup)
    conflicts = {
        "setup.substrate: setup.windows is given too. An open sample has a substrate, and an enclosed one has windows. "
        "Take one out.": setup.substrate is not None and setup.windows is not None,
        "setup.windows: no light passes a mirror. If the sample lies on it, give it as setup.substrate.": is_mirror
        and setup.windows is not None,
        "setup.membrane: a mirror passes no light, so its thickness does not matter. Take it out.": is_mirror
        and setup.membrane is not None,
        "setup.ratioed_against: an open sample has no dry chamber. Give 'beside' or 'air'.": setup.substrate is not None
        and setup.ratioed_against == "dry",
    }
    for message, applies in conflicts.items():
        if applies:
            raise HyperfringeError(message)
