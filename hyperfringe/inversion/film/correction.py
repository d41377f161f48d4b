"""The film's inversion as a correction, for a recipe with fringes.method = "film"."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hyperfringe.cube import Kernel
from hyperfringe.errors import quietly
from hyperfringe.regions import Region
from hyperfringe.settings import Section, Spectrum


class Film(Section):
    """``invert_film`` explains the settings."""

    n_infinity: float | None = None
    substrate: float | str | None = None
    substrate_thickness: float | None = None
    thickness: float | tuple[float, float] | None = None
    bare: Spectrum = None
    ratioed_against: str = "air"
    geometry: str = "transmission"
    angle: float | tuple[float, float] = 0


@dataclass(frozen=True)
class FilmInversion:
    film: Film
    silent: list[Region]
    skip: list[Region]

    def check(self, nu: np.ndarray) -> None:
        self._inverting(nu)

    def learn(self, nu: np.ndarray, sample: np.ndarray) -> None:
        """Each pixel is inverted by itself."""

    def kernel(self, nu: np.ndarray, learnt: None) -> Kernel:
        with quietly():  # said when the settings were checked
            kernel = self._inverting(nu)
        outputs = {"corrected" if name == "absorbance" else name: output for name, output in kernel.outputs.items()}
        constants = kernel.constants.assign_attrs(changes_bands=True, assumed_setup=f"a film in {self.film.geometry}")
        return replace(kernel, function=partial(_as_corrected, kernel), outputs=outputs, constants=constants)

    def _inverting(self, nu: np.ndarray) -> Kernel:
        from hyperfringe.inversion.film.invert import film_kernel

        return film_kernel(nu, silent=self.silent, skip=self.skip, **dict(self.film))


def _as_corrected(kernel: Kernel, spectra: np.ndarray) -> dict[str, np.ndarray]:
    results = kernel.function(spectra)
    return results | {"corrected": results["absorbance"]}
