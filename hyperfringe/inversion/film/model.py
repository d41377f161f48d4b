"""The optical model of a film measurement: the beam, the substrate, and what the spectrum was ratioed against."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hyperfringe.optics import Layer, k_from_absorbance, transmittance_reflectance
from hyperfringe.optics.beer_lambert import CM_PER_UM
from hyperfringe.optics.layers import Angle, rays
from hyperfringe.optics.stack import Side, Stack, make_stack

# An uneven film is a weighted mean of even ones, whose round trips are delayed by these phases. The weights are a
# polynomial in the visibility v, such that the fringes' harmonics up to the fourth fade as v, v^2, v^3 and v^4.
HARMONICS = np.arange(5)
DELAYS = np.arange(8) * np.pi / 4
WEIGHTS = np.cos(np.outer(DELAYS, HARMONICS)) * [1, 2, 2, 2, 1] / DELAYS.size


class Calculated(NamedTuple):
    """A film's absorbance, and its slopes."""

    value: np.ndarray
    by_k: np.ndarray
    by_n: np.ndarray
    by_thickness: np.ndarray
    by_visibility: np.ndarray | float = 0


@dataclass(frozen=True)
class FilmModel:
    wavenumber: np.ndarray
    stack: Stack
    substrate_thickness: float
    blank: np.ndarray  # the absorbance of the background

    @property
    def reflected(self) -> bool:
        return self.stack.reflects

    def at(self, points: np.ndarray) -> "FilmModel":
        return FilmModel(self.wavenumber[points], self.stack.at(points), self.substrate_thickness, self.blank[points])

    def absorbance(self, thickness: float, index: np.ndarray | float, visible: np.ndarray | None = None) -> Calculated:
        """Without a visibility the film is even."""
        found = self.stack.film(index, thickness, self.substrate_thickness, DELAYS[:1] if visible is None else DELAYS)
        slopes = np.array([found.by_k, found.by_n, found.by_height])
        if visible is None:
            return Calculated(found.value[0] - self.blank, *slopes[:, 0].astype(float))
        light = np.exp(np.log(np.float32(10)) * (found.value[0] - found.value))
        powers = np.vander(visible, HARMONICS.size, increasing=True).T
        parts = WEIGHTS @ powers * light
        by_visible = (WEIGHTS * HARMONICS)[:, 1:] @ powers[:-1] * light
        total = np.maximum(parts.sum(axis=0), 1e-30)
        value = found.value[0] - np.log10(total) - self.blank
        by_k, by_n, by_thickness = (slopes * parts).sum(axis=1) / total
        return Calculated(value, by_k, by_n, by_thickness, -by_visible.sum(axis=0) / total / np.log(10))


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
    sines, weights = np.array(rays(angle, 2 * np.pi * CM_PER_UM * deepest * nu[-1] / 3)).T
    filler, back = (np.ones(nu.size), Side(substrate)) if reflected else (substrate, Side(1))
    stack = make_stack(nu, sines**2, weights, Side(1), filler, back, reflected)
    model = FilmModel(nu, stack, substrate_thickness, np.zeros(nu.size))
    return replace(model, blank=model.absorbance(0, 1).value) if against_substrate else model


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
