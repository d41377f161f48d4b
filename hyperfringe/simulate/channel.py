"""Living cells in a flow channel."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hyperfringe.errors import require_number
from hyperfringe.optics import Layer, absorbance_from_k, kramers_kronig, refractive_index, transmittance_reflectance
from hyperfringe.optics.layers import Angle
from hyperfringe.optics.materials import Material
from hyperfringe.simulate.chemistry import absorption_index
from hyperfringe.simulate.microscope import air_absorbance, as_scene, blurred, blurred_absorbance

_WATER_IN_CELL = 0.7


@dataclass(frozen=True)
class Cell:
    """A drum-shaped cell. Position, radius and drift per frame are in pixels, the thickness in micrometres.

    ``lipid`` multiplies its lipid bands: one factor, or one for each frame. ``silica`` does so for its shell.
    ``frames`` lists where it is present.
    """

    y: float
    x: float
    _: KW_ONLY
    radius: float = 16.0
    thickness: float = 12.0
    drift: tuple[float, float] = (0.6, 0.9)
    lipid: float | Sequence[float] = 1.0
    frames: Sequence[int] | None = None
    silica: float = 1.0


def live_cell(
    *,
    shape: tuple[int, int] = (64, 64),
    frames: int = 8,
    cells: Sequence[Cell] | None = None,
    gap: float = 19.0,
    window: Material = 2.4,
    pane: float | None = 0.5,
    angle: Angle = 0.0,
    noise: float = 1e-3,
    continuum: float = 0.0,
    blur: float = 0.0,
    air: float = 0.0,
    wavenumber: ArrayLike | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """The experiment of Azarfar et al. 2018: cells drifting in water between two thin, slightly bowed windows.

    The background is taken where the gap is a little different, which is what makes the fringes. The result holds
    ``measured``, ``truth`` (the cells' Beer-Lambert absorbance with the same noise), ``mask``, ``labels`` and ``gap``.

    pane: the windows' thickness in um; None for windows that are too thick to have fringes of their own.
    continuum: how much broad absorption lies under the bands; 1 is as in a real protein.
    blur: the standard deviation of the microscope's spot, in pixels at 1000 cm-1.
    air: the highest absorbance of vapour and carbon dioxide, which change from frame to frame and are not in the truth.

    >>> live_cell(shape=(8, 10), frames=2)["measured"].shape
    (2, 8, 10, 1037)
    """
    require_number("frames", frames, 1, whole=True)
    for name, value in {"continuum": continuum, "blur": blur, "air": air}.items():
        require_number(name, value, 0)
    nu = np.linspace(948, 2946, 1037) if wavenumber is None else np.asarray(wavenumber, dtype=float)
    if cells is None:
        size = min(shape) / 64
        cells = [Cell(0.45 * shape[0], 0.42 * shape[1], radius=16 * size, drift=(0.6 * size, 0.9 * size))]
    random = np.random.default_rng(seed)
    y, x = np.indices(shape)
    gaps = gap + 0.9 * (x / shape[1] - 0.3) + 0.6 * (1 - (2 * y / shape[0] - 0.8) ** 2)
    windows = Layer(window, 1000.0, coherent=False) if pane is None else Layer(window, pane)
    background = _channel_absorbance(nu, gap - 0.4, windows, angle)
    empty = np.stack([_channel_absorbance(nu, row, windows, angle) - background for row in gaps])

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
                "silica": cell.silica * (1 + 0.2 * distance[inside] ** 2),
                "lipid": np.broadcast_to(cell.lipid, frames)[frame] * (1 + 0.3 * dx[inside] / cell.radius),
            }
            k = absorption_index(nu, amounts, continuum)
            measured[frame, inside] = _channel_absorbance(nu, gaps[inside], windows, angle, k, depth) - background
            truth[frame, inside] = absorbance_from_k(nu, k, depth)
            labels[frame, inside] = number
        added = random.standard_normal(measured.shape[1:], np.float32) * _noise_level(nu, gap, noise)
        measured[frame] = blurred_absorbance(measured[frame], nu, blur) + added + air_absorbance(nu, air, random)
        truth[frame] = blurred(truth[frame], nu, blur) + added

    return as_scene(nu, measured, truth, labels).assign(gap=(("y", "x"), gaps, {"units": "um"}))


def _channel_absorbance(
    nu: np.ndarray, gap: ArrayLike, window: Layer, angle: Angle, k: np.ndarray | None = None, depth: ArrayLike = 0
) -> np.ndarray:
    """Window, water, cell, water, window; without k, the water alone."""
    water = refractive_index("water", nu)
    filling = [Layer(water, gap)]
    if k is not None:
        cell = _WATER_IN_CELL * water + (1 - _WATER_IN_CELL) * 1.5 + kramers_kronig(nu, k) + 1j * k
        around = Layer(water, np.subtract(gap, depth) / 2)
        filling = [around, Layer(cell, depth), around]
    return -np.log10(transmittance_reflectance(nu, [window, *filling, window], angle=angle)[0])


def _noise_level(nu: np.ndarray, gap: float, noise: float) -> np.ndarray:
    """Detector noise grows where the water leaves little light."""
    water = absorbance_from_k(nu, refractive_index("water", nu).imag, gap)
    return (noise * 10 ** np.clip(water - np.median(water) - 0.4, 0, 2.5)).astype(np.float32)
