"""Simulated measurements with known truth, by exact optics."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hyperfringe.errors import require_number
from hyperfringe.optics import Layer, absorbance_from_k, kramers_kronig, refractive_index, transmittance_reflectance
from hyperfringe.optics.layers import Angle
from hyperfringe.optics.materials import Material

__all__ = ["Cell", "live_cell"]

# (centre, full width, peak k) of the bands of a diatom's main pools
_POOLS = {
    "silica": [(1075, 70, 0.040), (1210, 90, 0.006)],
    "carbohydrate": [(1030, 50, 0.012), (1155, 40, 0.007)],
    "protein": [(1655, 55, 0.034), (1545, 50, 0.018), (1400, 40, 0.005), (1245, 50, 0.007), (3290, 220, 0.009)],
    "lipid": [(1740, 26, 0.010), (1458, 30, 0.005), (2852, 20, 0.004), (2922, 32, 0.008)],
}
_WATER_IN_CELL = 0.7
_WINDOW_THICKNESS = 0.5
_PIXEL_SIZE = 0.54
_MINUTES_APART = 15.0


@dataclass(frozen=True)
class Cell:
    """A drum-shaped cell. Position, radius and drift per frame are in pixels, the thickness in micrometres.

    ``lipid`` multiplies its lipid bands: one factor, or one for each frame. ``frames`` lists where it is present.
    """

    y: float
    x: float
    _: KW_ONLY
    radius: float = 16.0
    thickness: float = 12.0
    drift: tuple[float, float] = (0.6, 0.9)
    lipid: float | Sequence[float] = 1.0
    frames: Sequence[int] | None = None


def live_cell(
    *,
    shape: tuple[int, int] = (64, 64),
    frames: int = 8,
    cells: Sequence[Cell] | None = None,
    gap: float = 19.0,
    window: Material = 2.4,
    angle: Angle = 0.0,
    noise: float = 1e-3,
    wavenumber: ArrayLike | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """The experiment of Azarfar et al. 2018: cells drifting in water between two thin, slightly bowed windows.

    The background is taken where the gap is a little different, which is what makes the fringes. The result holds
    ``measured``, ``truth`` (the cells' Beer-Lambert absorbance with the same noise), ``mask``, ``labels`` and ``gap``.

    >>> live_cell(shape=(8, 10), frames=2)["measured"].shape
    (2, 8, 10, 1037)
    """
    require_number("frames", frames, 1, whole=True)
    nu = np.linspace(948, 2946, 1037) if wavenumber is None else np.asarray(wavenumber, dtype=float)
    if cells is None:
        size = min(shape) / 64
        cells = [Cell(0.45 * shape[0], 0.42 * shape[1], radius=16 * size, drift=(0.6 * size, 0.9 * size))]
    random = np.random.default_rng(seed)
    y, x = np.indices(shape)
    gaps = gap + 0.9 * (x / shape[1] - 0.3) + 0.6 * (1 - (2 * y / shape[0] - 0.8) ** 2)
    background = _channel_absorbance(nu, gap - 0.4, window, angle)
    empty = np.stack([_channel_absorbance(nu, row, window, angle) - background for row in gaps])

    measured = np.empty((frames, *shape, nu.size), np.float32)
    truth, labels = np.zeros_like(measured), np.zeros((frames, *shape), np.int32)
    for frame in range(frames):
        measured[frame] = empty
        for number, cell in enumerate(cells, start=1):
            dy, dx = y - cell.y - frame * cell.drift[0], x - cell.x - frame * cell.drift[1]
            distance = np.hypot(dy, dx) / cell.radius
            inside = (distance < 1) & (labels[frame] == 0)
            if (cell.frames is not None and frame not in cell.frames) or not inside.any():
                continue
            depth = np.minimum(cell.thickness * np.sqrt(1 - distance[inside] ** 8), gaps[inside])
            amounts = {  # a silica wall, and a lipid store off the centre
                "silica": 1 + 0.2 * distance[inside] ** 2,
                "lipid": np.broadcast_to(cell.lipid, frames)[frame] * (1 + 0.3 * dx[inside] / cell.radius),
            }
            k = _absorption_index(nu, amounts)
            measured[frame, inside] = _channel_absorbance(nu, gaps[inside], window, angle, k, depth) - background
            truth[frame, inside] = absorbance_from_k(nu, k, depth)
            labels[frame, inside] = number
        added = random.standard_normal(measured.shape[1:], np.float32) * _noise_level(nu, gap, noise)
        measured[frame] += added
        truth[frame] += added

    dims = ("time", "y", "x", "wavenumber")
    attrs = {"quantity": "absorbance", "description": "simulated", "pixel_size": [_PIXEL_SIZE, _PIXEL_SIZE]}
    return xr.Dataset(
        {
            "measured": (dims, measured, attrs),
            "truth": (dims, truth, attrs),
            "mask": (dims[:3], labels > 0),
            "labels": (dims[:3], labels),
            "gap": (dims[1:3], gaps, {"units": "um"}),
        },
        {
            "time": ("time", 60 * _MINUTES_APART * np.arange(frames), {"units": "s"}),
            "y": ("y", _PIXEL_SIZE * np.arange(shape[0]), {"units": "um"}),
            "x": ("x", _PIXEL_SIZE * np.arange(shape[1]), {"units": "um"}),
            "wavenumber": ("wavenumber", nu, {"units": "cm-1"}),
        },
    )


def _absorption_index(nu: np.ndarray, amounts: Mapping[str, np.ndarray]) -> np.ndarray:
    """k of the dry matter, from bands that are mostly Gaussian with Lorentzian feet."""
    k = np.zeros(nu.size)
    for pool, bands in _POOLS.items():
        centre, width, peak = np.array(bands).T[..., None]
        offset = (2 * (nu - centre) / width) ** 2
        k = k + np.multiply.outer(amounts.get(pool, 1.0), (peak * (0.85 * 0.5**offset + 0.15 / (1 + offset))).sum(0))
    return k


def _channel_absorbance(
    nu: np.ndarray, gap: ArrayLike, window: Material, angle: Angle, k: np.ndarray | None = None, depth: ArrayLike = 0
) -> np.ndarray:
    """Window, water, cell, water, window; without k, the water alone."""
    water = refractive_index("water", nu)
    filling = [Layer(water, gap)]
    if k is not None:
        cell = _WATER_IN_CELL * water + (1 - _WATER_IN_CELL) * 1.5 + kramers_kronig(nu, k) + 1j * k
        around = Layer(water, np.subtract(gap, depth) / 2)
        filling = [around, Layer(cell, depth), around]
    pane = Layer(window, _WINDOW_THICKNESS)
    return -np.log10(transmittance_reflectance(nu, [pane, *filling, pane], angle=angle)[0])


def _noise_level(nu: np.ndarray, gap: float, noise: float) -> np.ndarray:
    """Detector noise grows where the water leaves little light."""
    water = absorbance_from_k(nu, refractive_index("water", nu).imag, gap)
    return (noise * 10 ** np.clip(water - np.median(water) - 0.4, 0, 2.5)).astype(np.float32)
