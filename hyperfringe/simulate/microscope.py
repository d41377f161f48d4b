"""What a microscope adds to ideal optics: blur, the air in its beam, and the layout of its images."""

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

PIXEL_SIZE = 0.54  # um
_MINUTES_APART = 15.0
_BLUR_STEPS = 6  # wavenumbers at which the blur is computed


def blurred(image: np.ndarray, nu: np.ndarray, blur: float) -> np.ndarray:
    """A Gaussian spot whose standard deviation is ``blur`` pixels at 1000 cm-1, and in proportion to the wavelength."""
    if not blur:
        return image
    widths = blur * 1000 / nu
    steps, result = np.linspace(widths.min(), widths.max(), _BLUR_STEPS), np.zeros_like(image)
    for step, shares in zip(steps, np.eye(_BLUR_STEPS), strict=True):
        result += np.interp(widths, steps, shares) * gaussian_filter(image, (step, step, 0), mode="nearest")
    return result


def blurred_absorbance(absorbance: np.ndarray, nu: np.ndarray, blur: float) -> np.ndarray:
    """It is the light of neighbouring pixels that mixes."""
    return -np.log10(blurred(10.0**-absorbance, nu, blur)) if blur else absorbance


def air_absorbance(nu: np.ndarray, air: float, random: np.random.Generator) -> np.ndarray:
    """Vapour and carbon dioxide, each more or less than in the background, with peaks of up to ``air`` absorbance.

    The vapour's lines lie at made-up places, under the envelopes of its real bands.
    """
    if not air:
        return np.zeros(nu.size)
    lines = np.random.default_rng(0)
    centres = np.r_[lines.uniform(1300, 1950, 70), lines.uniform(3500, 3950, 50)]
    envelope = _peaks(centres, [1520, 1680, 3680, 3830], [75, 80, 60, 45])
    vapour = (envelope * lines.uniform(0.2, 1, centres.size)) @ np.exp(-0.5 * ((nu - centres[:, None]) / 2.5) ** 2)
    amounts = air * random.uniform(0.3, 1, 2) * random.choice([-1, 1], 2)
    return amounts[0] * vapour / 1.5 + amounts[1] * _peaks(nu, [2336, 2362], [11, 8])


def _peaks(nu: np.ndarray, centres: list[int], deviations: list[int]) -> np.ndarray:
    return np.exp(-0.5 * ((nu[:, None] - centres) / deviations) ** 2).sum(axis=1)


def as_scene(nu: np.ndarray, measured: np.ndarray, truth: np.ndarray, labels: np.ndarray) -> xr.Dataset:
    dims = ("time", "y", "x", "wavenumber")
    attrs = {"quantity": "absorbance", "description": "simulated", "pixel_size": [PIXEL_SIZE, PIXEL_SIZE]}
    frames, rows, columns = labels.shape
    return xr.Dataset(
        {
            "measured": (dims, measured, attrs),
            "truth": (dims, truth, attrs),
            "mask": (dims[:3], labels > 0),
            "labels": (dims[:3], labels),
        },
        {
            "time": ("time", 60 * _MINUTES_APART * np.arange(frames), {"units": "s"}),
            "y": ("y", PIXEL_SIZE * np.arange(rows), {"units": "um"}),
            "x": ("x", PIXEL_SIZE * np.arange(columns), {"units": "um"}),
            "wavenumber": ("wavenumber", nu, {"units": "cm-1"}),
        },
    )
