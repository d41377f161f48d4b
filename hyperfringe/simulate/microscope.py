"""What a microscope adds to ideal optics: blur, the air in its beam, and the layout of its images."""

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from hyperfringe.optics.gases import carbon_dioxide_lines, vapour_lines

PIXEL_SIZE = 0.54  # um
_MINUTES_APART = 15.0
_BLUR_STEPS = 6  # wavenumbers at which the blur is computed
_FINE, _LINE_DEVIATION, _SATURATION = 0.25, 2.2, 0.6  # cm-1 of the air's grid and lines; the power of their strength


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
    """Vapour and carbon dioxide, each more or less than in the background, with peaks of up to ``air`` absorbance."""
    if not air:
        return np.zeros(nu.size)
    grid, total = np.arange(400, 4200, _FINE), np.zeros(nu.size)
    deviation = max(_LINE_DEVIATION, np.median(np.abs(np.diff(nu)))) / _FINE
    amounts = air * random.uniform(0.3, 1, 2) * random.choice([-1, 1], 2)
    for amount, lines in zip(amounts, (vapour_lines(), carbon_dioxide_lines()), strict=True):
        shape = gaussian_filter1d(lines.on_grid(grid, _SATURATION), deviation)
        total += amount * np.interp(nu, grid, shape / shape.max())
    return total


def as_image(
    nu: np.ndarray,
    shown: np.ndarray,
    true: np.ndarray,
    labels: np.ndarray,
    blur: float,
    noise: np.ndarray,
    air: np.ndarray,
) -> xr.Dataset:
    """A scene of one frame, from the absorbance that a sample shows and its true one. Both get the blur and noise."""
    measured, truth = blurred_absorbance(shown, nu, blur) + noise + air, blurred(true, nu, blur) + noise
    return as_scene(
        nu, measured[None].astype(np.float32), truth[None].astype(np.float32), labels[None].astype(np.int32)
    )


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
