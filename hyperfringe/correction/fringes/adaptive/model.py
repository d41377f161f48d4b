"""What the adaptive method expects of a spectrum, as Gaussian processes on the bins.

    spectrum = b reference + baseline + interferents + chemistry + shared fringes + the pixel's own terms + noise

Chemistry is a sum of bands of every width at every place, and the shared fringes a sum of waves of every frequency.
Each band and wave has a variance, which is learnt.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hyperfringe.correction.basis import Basis, bumps, polynomials
from hyperfringe.correction.bins import Bins
from hyperfringe.correction.fringes.adaptive.kernels import ABSORBED, PLAIN, REFLECTION, Shapes, Terms
from hyperfringe.correction.points import CARBON_DIOXIDE, USUALLY_SILENT
from hyperfringe.optics import kramers_kronig
from hyperfringe.regions import distance_to, in_regions

BAND_WIDTHS = np.array([0.8, 1.8, 4.0, 9.0, 20.0, 45.0])  # standard deviations, in bins
FIRST_BROAD, TAPER = 3, 40.0  # from this kind on a band falls to 1/e within so many cm-1 of a silent range
DRIFT_WIDTH = 4.5  # radians; the standard deviation of the stretch that a drifting wave keeps its size and phase for
CURVE_WIDTHS = (600.0, 250.0)  # standard deviations of the baseline's bumps, in cm-1

# The envelope of a term of a pixel's own wave is a polynomial, or from DEGREES on a bump, which lets
# the wave have another amplitude and phase beyond a strong band.
DEGREES, BUMPS = 4, 11
_ENVELOPES = {
    (1, PLAIN): DEGREES + BUMPS,
    (1, ABSORBED): 3,
    (2, PLAIN): 2,
    (2, ABSORBED): 2,
    (3, PLAIN): 1,
    (3, ABSORBED): 1,
}
TERMS = Terms(
    *np.array(
        [(*kind, envelope) for kind, count in _ENVELOPES.items() for envelope in range(count)] + [(0, REFLECTION, 0)]
    ).T.copy()
)
IS_BUMP = TERMS.envelope >= DEGREES
_MAIN_WAVE = 0.5 * 0.03 ** np.maximum(TERMS.harmonic - 1, 0) * np.where(IS_BUMP, 0.003, 0.15**TERMS.envelope)
# Their variances before learning, for the main wave and for further ones
TERM_VARIANCES = np.array([_MAIN_WAVE, _MAIN_WAVE * (TERMS.harmonic == 1) * (TERMS.envelope + TERMS.family <= 1)])


class Limits(NamedTuple):
    """Of the frequencies that are sought."""

    slowest: float
    fastest: float


class Bands(NamedTuple):
    rows: np.ndarray
    centres: np.ndarray
    kinds: np.ndarray  # which of BAND_WIDTHS; from MODULATED on, that width times the reference

    @property
    def widths(self) -> np.ndarray:
        return BAND_WIDTHS[self.kinds % MODULATED]


MODULATED = len(BAND_WIDTHS)


class Curves(NamedTuple):
    """What a baseline is made of besides its offset. The rows of one kind share a variance."""

    rows: np.ndarray
    kinds: np.ndarray  # 0 for the slope, then each width of bump; the shapes of scattering come last


SCATTERED = -1


class Waves(NamedTuple):
    """The fringes that pixels share."""

    rows: np.ndarray  # complex, at every point
    binned: np.ndarray  # their real parts, then their imaginary parts


@dataclass(frozen=True)
class Level:
    """The variances for pixels with a similar amount of sample."""

    noise: np.ndarray  # for each bin
    bands: Bands
    chemistry: np.ndarray  # for each band
    waves: Waves
    fringes: np.ndarray  # for each wave
    curves: Curves  # binned; none if the baseline is a free polynomial
    baseline: np.ndarray  # for each curve
    blanks: np.ndarray  # rows that empty pixels have too, each of its expected size

    def covariance(self, with_fringes: bool = True) -> np.ndarray:
        parts = [
            (self.bands.rows, self.chemistry),
            (self.curves.rows, self.baseline),
            (self.blanks, np.ones(len(self.blanks))),
        ]
        parts += [(self.waves.binned, np.tile(self.fringes, 2))] * with_fringes
        factor = np.vstack([rows * np.sqrt(variances)[:, None] for rows, variances in parts])
        return factor.T @ factor + np.diag(self.noise)


@dataclass(frozen=True)
class Space:
    """The axis, and the bands and waves that are possible on it."""

    basis: Basis
    bins: Bins
    limits: Limits
    learns_baseline: bool  # or else it is the free polynomial that the user asked for
    curve_widths: tuple[float, ...] = CURVE_WIDTHS
    seen: float | None = None  # the typical frequency of the sample's fringes, if it has any
    drift: np.ndarray | None = None  # their phase at every point, if steady waves cannot follow them
    keeps_medium: bool = False  # a medium that was only guessed at is fitted, but stays in the spectra
    scattered: np.ndarray | None = None  # the shapes of the sample's scattering, if it has any
    seeks_waves: bool = True

    @cached_property
    def curves(self) -> Curves:
        """A slope, broad bumps and any scattering. Unlike a polynomial's, their sum is bounded beyond the silence."""
        nu = self.basis.wavenumber
        curves = self.curves_along(nu) if self.learns_baseline else Curves(np.zeros((0, nu.size)), np.zeros(0, int))
        if self.scattered is None:
            return curves
        return Curves(np.vstack([curves.rows, self.scattered]), np.r_[curves.kinds, [SCATTERED] * len(self.scattered)])

    def curves_along(self, position: np.ndarray) -> Curves:
        nu = self.basis.wavenumber
        stretch = max(1, np.ptp(nu) / 8000)
        kinds = [polynomials(nu, 1)[1:], *(bumps(position, stretch * width) for width in self.curve_widths)]
        return Curves(np.vstack(kinds), np.repeat(np.arange(len(kinds)), list(map(len, kinds))))

    @property
    def interferents(self) -> np.ndarray:
        """The medium's absorbance, if it has any, and then the others."""
        return self.basis.nuisance[1 + self.basis.order :]

    @cached_property
    def bands(self) -> Bands:
        nu, centres, kinds = self.bins.centres, [], []
        for kind, width in enumerate(BAND_WIDTHS * self.bins.width):
            places = np.linspace(nu[0], nu[-1], 2 + int(np.ptp(nu) / (1.25 * width)))
            places = places[np.abs(places[:, None] - nu).min(axis=1) < width]
            centres.extend(places)
            kinds.extend([kind] * places.size)
        offsets = (nu - np.array(centres)[:, None]) / (BAND_WIDTHS[kinds, None] * self.bins.width)
        rows = np.exp(-0.5 * np.minimum(offsets**2, 50)) * (np.abs(offsets) < 7)
        # Broad bands stop at the silent ranges, or they would pass for any slow fringe there.
        distance = distance_to(nu, ~self.bins.within(self.presumed_silent))
        rows[np.array(kinds) >= FIRST_BROAD] *= np.exp(-distance / TAPER)
        kept = rows.max(axis=1) > 0.01
        return Bands(rows[kept], np.array(centres)[kept], np.array(kinds)[kept])

    @cached_property
    def presumed_silent(self) -> np.ndarray:
        """The silent points as far as they are known, with the air's band between them."""
        nu, silent = self.basis.wavenumber, self.basis.silent
        return silent | in_regions(nu, CARBON_DIOXIDE) if silent.any() else in_regions(nu, USUALLY_SILENT)

    @cached_property
    def path(self) -> np.ndarray:
        """A round trip of frequency x is exp(i x path). In a medium the phase follows its n, and its k damps it."""
        nu, medium, used = self.basis.wavenumber, self.basis.medium, self.basis.used
        path = nu * (1 + 0j if medium is None else medium / np.median(medium.real[used]))
        return path.real - path.real[used].mean() + 1j * np.maximum(path.imag - path.imag[used].min(), 0)

    @property
    def one_period(self) -> float:
        return float(2 * np.pi / np.ptp(self.bins.centres))

    @property
    def term_variances(self) -> np.ndarray:
        """A bump that holds under a period of the wave could be any broad band, so slow fringes go without."""
        is_fast = (self.seen or np.inf) > BUMPS * self.one_period
        return TERM_VARIANCES * (is_fast | ~IS_BUMP)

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

    def shared_waves(self, absorbance: np.ndarray, main: float) -> Waves:
        """Each frequency through the medium alone and through the sample, and the reflection loss.

        A wave of twice the ``main`` frequency has crossed the sample twice as often.
        """
        if self.drift is not None:
            return self._waves(bumps(self.drift, DRIFT_WIDTH) * np.exp(1j * self.drift) * self.basis.used)
        shapes, x = self.shapes(absorbance), self._shared_frequencies(main)
        plain = 1j * x[:, None] * shapes.path
        absorbed = plain + np.minimum(x[:, None] / main, 4) * shapes.sample
        exponents = np.vstack([plain, absorbed])
        phases = exponents.imag.astype(np.float32)
        waves = np.exp(np.clip(exponents.real, -30, 0.5).astype(np.float32)) * (np.cos(phases) + 1j * np.sin(phases))
        return self._waves(np.vstack([waves, shapes.reflection]))

    def _waves(self, rows: np.ndarray) -> Waves:
        binned = self.bins.mean(rows.astype(np.complex64))
        return Waves(rows.astype(np.complex64), np.vstack([binned.real, binned.imag]))

    def with_shared_fringes(self, level: Level, absorbance: np.ndarray, main: float, power: float) -> Level:
        """The waves' variances start from the main frequency and its mean square."""
        variances = 0.02 * power * np.exp(-1.5 * np.abs(self._shared_frequencies(main) / main - 1))
        waves = self.shared_waves(absorbance, main)
        fringes = np.r_[variances, variances, 2e-4 * power] if self.drift is None else np.full(len(waves.rows), power)
        return replace(level, waves=waves, fringes=fringes)

    def level(self, noise: np.ndarray, bands: Bands, chemistry: np.ndarray, baseline: np.ndarray) -> Level:
        """A level without shared fringes."""
        no_rows, none = np.zeros((0, len(self.bins))), np.zeros(0)
        no_waves = Waves(np.zeros((0, self.basis.wavenumber.size), np.complex64), no_rows)
        return Level(
            noise,
            bands,
            chemistry,
            no_waves,
            none,
            Curves(self.bins.mean(self.curves.rows), self.curves.kinds),
            baseline,
            no_rows,
        )

    def _shared_frequencies(self, main: float) -> np.ndarray:
        return np.arange(self.one_period, min(self.limits.fastest, 6 * main), self.one_period / 2)
