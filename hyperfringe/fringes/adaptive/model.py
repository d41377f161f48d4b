"""What the adaptive method expects of a spectrum, as Gaussian processes on the bins.

    spectrum = b reference + baseline + interferents + chemistry + shared fringes + the pixel's own terms + noise

Chemistry is a sum of bands of every width at every place, and the shared fringes a sum of waves of every frequency.
Each band and wave has a variance, which is learnt.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hyperfringe.fringes.adaptive.bins import Bins
from hyperfringe.fringes.adaptive.kernels import ABSORBED, PLAIN, REFLECTION, Shapes
from hyperfringe.fringes.basis import Basis, polynomials
from hyperfringe.optics import kramers_kronig

BAND_WIDTHS = np.array([0.8, 1.8, 4.0, 9.0, 20.0, 45.0])  # standard deviations, in bins

# The terms of a pixel's own wave are (harmonic, family, envelope). An envelope is a polynomial, or from DEGREES on a
# bump, which lets the wave have another amplitude and phase beyond a strong band.
DEGREES, BUMPS = 4, 11
_ENVELOPES = {
    (1, PLAIN): DEGREES + BUMPS,
    (1, ABSORBED): 3,
    (2, PLAIN): 2,
    (2, ABSORBED): 2,
    (3, PLAIN): 1,
    (3, ABSORBED): 1,
}
TERMS = np.array(
    [(*kind, envelope) for kind, count in _ENVELOPES.items() for envelope in range(count)] + [(0, REFLECTION, 0)]
)
_MAIN_WAVE = 0.5 * 0.03 ** np.maximum(TERMS[:, 0] - 1, 0) * np.where(TERMS[:, 2] < DEGREES, 0.15 ** TERMS[:, 2], 0.003)
# Their variances before learning, for the main wave and for further ones
TERM_VARIANCES = np.array([_MAIN_WAVE, _MAIN_WAVE * (TERMS[:, 0] == 1) * (TERMS[:, 2] + TERMS[:, 1] <= 1)])


class Bands(NamedTuple):
    rows: np.ndarray
    centres: np.ndarray
    kinds: np.ndarray  # which of BAND_WIDTHS; from MODULATED on, that width times the reference

    @property
    def widths(self) -> np.ndarray:
        return BAND_WIDTHS[self.kinds % MODULATED]


MODULATED = len(BAND_WIDTHS)


@dataclass(frozen=True)
class Level:
    """The variances for pixels with a similar amount of sample."""

    noise: np.ndarray  # for each bin
    bands: Bands
    chemistry: np.ndarray  # for each band
    waves: np.ndarray  # complex rows, at every point
    binned_waves: np.ndarray  # their real parts, then their imaginary parts
    fringes: np.ndarray  # for each wave

    def covariance(self, with_fringes: bool = True) -> np.ndarray:
        factor = self.bands.rows * np.sqrt(self.chemistry)[:, None]
        if with_fringes and self.fringes.size:
            factor = np.vstack([factor, self.binned_waves * np.sqrt(np.tile(self.fringes, 2))[:, None]])
        return factor.T @ factor + np.diag(self.noise)


@dataclass(frozen=True)
class Space:
    """The axis, and the bands and waves that are possible on it."""

    basis: Basis
    bins: Bins
    limits: tuple[float, float]  # of the frequency
    slow: float = 0.0  # the frequency below which a wave must be overwhelming

    @cached_property
    def bands(self) -> Bands:
        nu, centres, kinds = self.bins.centres, [], []
        for kind, width in enumerate(BAND_WIDTHS * self.bins.width):
            places = np.linspace(nu[0], nu[-1], 2 + int(np.ptp(nu) / (1.25 * width)))
            places = places[np.abs(places[:, None] - nu).min(axis=1) < width]
            centres.extend(places)
            kinds.extend([kind] * places.size)
        offsets = (nu - np.array(centres)[:, None]) / (BAND_WIDTHS[kinds, None] * self.bins.width)
        return Bands(
            np.exp(-0.5 * np.minimum(offsets**2, 50)) * (np.abs(offsets) < 7), np.array(centres), np.array(kinds)
        )

    @cached_property
    def path(self) -> np.ndarray:
        """A round trip of frequency x is exp(i x path). In a medium the phase follows its n, and its k damps it."""
        nu, medium, used = self.basis.wavenumber, self.basis.medium, self.basis.used
        path = nu * (1 + 0j if medium is None else medium / np.median(medium.real[used]))
        return path.real - path.real[used].mean() + 1j * np.maximum(path.imag - path.imag[used].min(), 0)

    @property
    def one_period(self) -> float:
        return float(2 * np.pi / np.ptp(self.bins.centres))

    @cached_property
    def frequencies(self) -> np.ndarray:
        """Where a pixel's own waves are sought."""
        return np.arange(*self.limits, self.one_period / 3)

    @cached_property
    def probe_waves(self) -> np.ndarray:
        return np.exp(1j * np.outer(self.frequencies, self.bins.mean(self.path))).astype(np.complex64)

    def shapes(self, absorbance: np.ndarray) -> Shapes:
        """The sample adds its absorption to a round trip and, by Kramers-Kronig, its dispersion."""
        nu, used = self.basis.wavenumber, self.basis.used
        even = np.linspace(nu[0], nu[-1], nu.size)  # where the transform is fast
        change_in_n = np.interp(nu, even, kramers_kronig(even, np.interp(even, nu, absorbance / np.maximum(nu, 100))))
        sample = np.log(10) * (1j * nu * change_in_n - absorbance)
        reflection = change_in_n / max(np.abs(change_in_n[used]).max(), 1e-300)
        position = np.clip(nu, nu[used][0], nu[used][-1])
        offsets = (position - position[0]) / np.ptp(position) * (BUMPS - 1) - np.arange(BUMPS)[:, None]
        envelopes = np.ascontiguousarray(
            np.vstack([polynomials(position, DEGREES - 1), np.exp(-np.minimum(offsets**2, 30))])
        )
        return Shapes(self.path, sample - 1j * np.median(sample.imag[used]), reflection, envelopes, np.zeros(nu.size))

    def binned(self, shapes: Shapes) -> Shapes:
        path, sample, reflection, envelopes = (np.ascontiguousarray(self.bins.mean(part)) for part in shapes[:-1])
        return Shapes(path, sample, reflection, envelopes, self.bins.spreads)

    def shared_fringes(self, absorbance: np.ndarray, main: float, power: float) -> dict[str, Any]:
        """A level's waves: each frequency through the medium alone and through the sample, and the reflection loss.

        Their variances start from the ``main`` frequency and its mean square. A wave of twice that frequency has
        crossed the sample twice as often.
        """
        shapes, x = (
            self.shapes(absorbance),
            np.arange(self.one_period, min(self.limits[1], 6 * main), self.one_period / 2),
        )
        plain = 1j * x[:, None] * shapes.path
        absorbed = plain + np.minimum(x[:, None] / main, 4) * shapes.sample
        exponents = np.vstack([plain, absorbed])
        phases = exponents.imag.astype(np.float32)
        waves = np.exp(np.clip(exponents.real, -30, 0.5).astype(np.float32)) * (np.cos(phases) + 1j * np.sin(phases))
        waves = np.vstack([waves, shapes.reflection.astype(np.complex64)])
        binned, variances = self.bins.mean(waves), 0.02 * power * np.exp(-1.5 * np.abs(x / main - 1))
        fringes = np.r_[variances, variances, 2e-4 * power]
        return {"waves": waves, "binned_waves": np.vstack([binned.real, binned.imag]), "fringes": fringes}

    def no_shared_fringes(self) -> dict[str, Any]:
        waves = np.zeros((0, self.basis.wavenumber.size), np.complex64)
        return {"waves": waves, "binned_waves": np.zeros((0, len(self.bins))), "fringes": np.zeros(0)}
