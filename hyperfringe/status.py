"""The per-pixel verdict that every correction returns."""

from collections.abc import Mapping
from enum import IntFlag
from typing import Any

SATURATION = 3.5  # absorbance; less than 0.03 % of the light is left
NO_SATURATION = 1e30
ARBITRARY = "arbitrary"  # the units of a signal that is only proportional to absorbance, such as a photothermal one


def saturation_of(attrs: Mapping[Any, Any], asked: float = SATURATION) -> float:
    """The limit for a cube with these attributes. The usual one means nothing for a signal in its own units."""
    return NO_SATURATION if attrs.get("units") == ARBITRARY and asked == SATURATION else asked


class Status(IntFlag):
    """Bits of the ``status`` variable. Zero means the result can be trusted."""

    OK = 0
    NOT_FINITE = 1
    CONSTANT = 2
    SATURATED = 4
    POOR_FIT = 8
    RIPPLE_LEFT = 16
    BELOW_ZERO = 32
    BANDS_CHANGED = 64


BAD_DATA = int(Status.NOT_FINITE | Status.CONSTANT | Status.SATURATED)  # such pixels enter no mean and no PCA
FOREIGN = int(Status.POOR_FIT | Status.BELOW_ZERO)  # a pixel with both, as in a bubble, enters no mask

MEANINGS = {
    Status.NOT_FINITE: "missing or infinite values",
    Status.CONSTANT: "a constant spectrum",
    Status.SATURATED: "saturated bands",
    Status.POOR_FIT: "a poor fit",
    Status.RIPPLE_LEFT: "ripple left",
    Status.BELOW_ZERO: "a dive below zero",
    Status.BANDS_CHANGED: "bands changed where there was no fringe",
}

STATUS_ATTRS = {
    "long_name": "status (0 = trusted)",
    "flag_masks": [int(flag) for flag in MEANINGS],
    "flag_meanings": " ".join(str(flag.name).lower() for flag in MEANINGS),
}


def count_flags(status: Any) -> dict[str, int]:
    """How many spectra of an array have any flag, and each."""
    bits = {"any": 255} | {str(flag.name).lower(): int(flag) for flag in MEANINGS}
    return {name: int((status & bit != 0).sum()) for name, bit in bits.items()}


def flags_of(status: int) -> str:
    return " and ".join(words for flag, words in MEANINGS.items() if status & flag)
