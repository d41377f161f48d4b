"""The optical model of a film measurement: the beam, the substrate, and what the spectrum was ratioed against."""

from dataclasses import dataclass, replace

import numpy as np

from hyperfringe.optics import Layer, k_from_absorbance, transmittance_reflectance
from hyperfringe.optics.beer_lambert import CM_PER_UM
from hyperfringe.optics.layers import Angle, normal_index, rays


@dataclass(frozen=True)
class FilmModel:
    wavenumber: np.ndarray
    beams: np.ndarray
    below: np.ndarray
    onward: np.ndarray
    back: np.ndarray
    reflected: bool
    blank: np.ndarray  # the absorbance of the background

    def at(self, points: np.ndarray) -> "FilmModel":
        parts: dict = {name: np.ascontiguousarray(getattr(self, name)[..., points]) for name in _SPECTRAL}
        return replace(self, **parts)

    def absorbance(
        self, thickness: float, n: np.ndarray, k: np.ndarray, visible: np.ndarray | None = None, slopes: int = 0
    ) -> np.ndarray:
        """Rows: the absorbance, then its slopes by k and n (``slopes=2``) and by thickness and visibility (4)."""
        from hyperfringe.inversion.film.kernels import NUDGE, film_signal

        per_micrometre = 4 * np.pi * CM_PER_UM * self.wavenumber
        visible = np.ones(n.size) if visible is None else visible
        substrate = (self.below, self.onward, self.back, self.reflected)
        rows = film_signal(thickness * per_micrometre, n, k, visible, self.beams, *substrate, slopes)
        signal = np.maximum(rows[0], 1e-30)
        rows[1:] = (signal - rows[1:]) / (NUDGE * np.log(10) * signal)
        rows[0] = -np.log10(signal) - self.blank
        rows[3:4] *= per_micrometre
        return rows


_SPECTRAL = ("wavenumber", "below", "onward", "back", "blank")


def film_model(
    nu: np.ndarray,
    substrate: np.ndarray,
    substrate_thickness: float,
    reflected: bool,
    against_substrate: bool,
    angle: Angle,
    deepest: float,
) -> FilmModel:
    """``substrate`` is its complex index, all ones for a free-standing film; ``deepest`` the largest thickness."""
    beams, rows = [], []
    for sine, weight in rays(angle, 2 * np.pi * CM_PER_UM * deepest * nu[-1] / 3):
        normal, air = normal_index(substrate, np.array(sine)), np.sqrt(1 - sine**2)
        survives = np.exp(-4 * np.pi * CM_PER_UM * substrate_thickness * nu * normal.imag)
        for is_p in (False, True)[: 1 + bool(sine)]:
            below = normal / substrate**2 if is_p else normal
            rear = (below - air) / (below + air)
            beams.append((sine**2, weight / (1 + bool(sine)), is_p))
            rows.append((below, survives * np.abs(1 + rear) ** 2 * air / below.real, np.abs(survives * rear) ** 2))
    below, onward, back = (np.array(part) for part in zip(*rows, strict=True))
    model = FilmModel(nu, np.array(beams, float), below, onward, back, reflected, np.zeros(nu.size))
    if against_substrate:
        return replace(model, blank=model.absorbance(0.0, np.ones(nu.size), np.zeros(nu.size))[0])
    return model


def with_own_absorption(
    nu: np.ndarray, index: np.ndarray, thickness: float, bare: np.ndarray, angle: Angle
) -> np.ndarray:
    """The substrate's index, with the k that reproduces its bare absorbance (Eqs. 8 and 7)."""
    index = index.real.astype(complex)
    for _ in range(30):
        calculated = transmittance_reflectance(nu, [Layer(index, thickness, coherent=False)], angle=angle)[0]
        misfit = bare + np.log10(calculated)
        index = index + 0.7j * k_from_absorbance(nu, misfit, thickness)
        if np.abs(misfit).max() < 1e-7:
            break
    return index
