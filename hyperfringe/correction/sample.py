"""The spectra that a correction is learnt from, on bins, and the rows of what each holds beside its optics."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter

from hyperfringe.correction.axis import CARBON_DIOXIDE, USUALLY_SILENT, Axis
from hyperfringe.correction.bins import Bins
from hyperfringe.correction.rows import noise_variance, polynomials, without
from hyperfringe.optics.beer_lambert import per_um
from hyperfringe.regions import in_regions

RESOLVED = 1e-4  # of a spectrum's span: no instrument has less noise
DRIEST = 0.45  # the share of dry matter in the densest living cells
SHARP = 20.0  # cm-1; bands of solids and liquids are mostly narrower, and fringes and scattering broader
FULL = 0.5  # of the typical amount, from which a pixel holds sample
EMPTY = 0.15  # and below which it holds none


@dataclass(frozen=True)
class Sample:
    axis: Axis
    bins: Bins
    spectra: np.ndarray
    noise: np.ndarray  # the variance of each bin

    @property
    def nu(self) -> np.ndarray:
        return self.bins.nu

    @property
    def is_air(self) -> np.ndarray:
        return in_regions(self.nu, CARBON_DIOXIDE)

    @property
    def silent(self) -> np.ndarray:
        """The bins that were given as silent, or usually are, without the air's band. It is a prior."""
        given = self.axis.silent
        return (
            self.bins.within(given if given.any() else in_regions(self.axis.wavenumber, USUALLY_SILENT)) & ~self.is_air
        )

    @property
    def medium(self) -> np.ndarray | None:
        return None if self.axis.medium is None else self.bins.mean(self.axis.medium)

    @property
    def free(self) -> dict[str, np.ndarray]:
        """Rows that are removed in any amount. Without a silent range, a slope may as well be the sample's."""
        order = int(self.silent.any()) if self.axis.order is None else self.axis.order
        return {
            "baseline": polynomials(self.nu, order),
            "interferents": self.bins.mean(self.axis.interferents),
            "medium": self.bins.mean(medium_rows(self.axis.wavenumber, self.axis.medium)),
        }

    @property
    def free_rows(self) -> np.ndarray:
        return np.vstack(list(self.free.values()))

    def less(self, removed: np.ndarray) -> np.ndarray:
        """The spectra without what is given on all bins."""
        return self.spectra - removed[:, self.bins.is_fitted]

    def part(self, pixels: np.ndarray | slice) -> "Sample":
        return replace(self, spectra=self.spectra[pixels])


def make_sample(axis: Axis, bins: Bins, spectra: np.ndarray) -> Sample:
    """The noise is measured in the steps between neighbouring points."""
    binned, per_point = bins.mean(spectra), np.zeros(axis.used.size)
    per_point[axis.used] = np.pad(noise_variance(spectra[:96, axis.used], axis=0), 2, "edge")
    span = np.percentile(np.ptp(np.percentile(binned[:96], [2, 98], axis=1), axis=0), 75)
    # Mirrored, since smoothing leaves the last points on a polynomial, where they would seem free of noise
    noise = median_filter(bins.mean(per_point), 9, mode="mirror") / np.diff(bins.spans)[:, 0]
    # Apodization and smoothing make neighbouring points share their noise, up to three of them.
    noise *= np.clip(np.percentile(noise_variance(binned[:96], axis=0) / (noise[2:-2] + 1e-300), 40), 1, 3)
    return Sample(axis, bins, binned, noise + (RESOLVED * span) ** 2 + 1e-24)


def medium_rows(nu: np.ndarray, medium: np.ndarray | None) -> np.ndarray:
    """A row with the absorbance of one um, if there is a medium that absorbs."""
    return np.zeros((0, nu.size)) if medium is None or not medium.imag.any() else (medium.imag * per_um(nu))[None]


def medium_depths(sample: Sample) -> np.ndarray:
    """Roughly how many um of an absorbing medium each spectrum shows."""
    return np.linalg.lstsq(sample.free_rows.T, sample.spectra.T)[0][-1] * len(sample.free["medium"])


def holds_bubble(sample: Sample, gap: float) -> np.ndarray:
    """A bubble displaces more of the medium than a cell that fills the gap. Its rim shows a part of its spectrum."""
    depths, spectra = medium_depths(sample), sample.spectra - np.median(sample.spectra, axis=0)
    if not (is_dry := depths < np.median(depths) - DRIEST * gap).any():
        return is_dry
    rows = np.vstack([np.median(spectra[is_dry], axis=0), sample.free_rows[:-1]])
    shares = np.linalg.lstsq(rows.T, spectra.T)[0][0]
    return is_dry | (shares > max(0.5, np.median(shares)))


def sharp_detail(sample: Sample, spectra: np.ndarray) -> np.ndarray:
    """What is narrow in the binned spectra and unlike the medium and the interferents, in units of the noise."""
    others = np.vstack([sample.free["interferents"], sample.free["medium"]])
    rows = np.vstack([spectra, others, np.gradient(others, axis=1)])
    for _ in range(2):
        rows = rows - gaussian_filter1d(rows, SHARP / sample.bins.width, mode="nearest")
    has_bands = ~sample.is_air & ~(sample.silent & ~(sample.silent | sample.is_air).all())
    rows *= has_bands / np.sqrt(np.maximum(sample.noise, np.median(sample.noise)))
    return without(rows[: len(spectra)], rows[len(spectra) :])


def amounts_of(sample: Sample, spectra: np.ndarray) -> np.ndarray:
    """How much of the mean's narrow bands each binned spectrum has, where 1 is typical of a pixel with sample."""
    detail = sharp_detail(sample, spectra)
    return relative(detail @ detail.mean(axis=0))


def relative(amounts: np.ndarray) -> np.ndarray:
    """Over the median of those that are not far below the largest."""
    return amounts / max(np.median(amounts[amounts >= min(0.4 * np.percentile(amounts, 97), amounts.max())]), 1e-30)


def is_full(amounts: np.ndarray) -> np.ndarray:
    return amounts >= min(FULL, amounts.max())


def typical_spectrum(spectra: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """Their mean, in which those with more sample count more."""
    return np.average(spectra, axis=0, weights=np.maximum(amounts, 0) + 1e-30)
