"""The per-pixel verdict that every correction returns."""

from enum import IntFlag

SATURATION = 3.5  # absorbance; less than 0.03 % of the light is left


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
