"""The learnt channel as ready tables, and its use on a batch of spectra."""

from dataclasses import dataclass

import numpy as np

from hyperfringe.correction.algebra import product
from hyperfringe.correction.basis import Fit, Method
from hyperfringe.correction.bins import Bins
from hyperfringe.correction.fringes.adaptive.cavity.kernels import AMOUNT, GAP, Channel, Search, fit_channel
from hyperfringe.correction.fringes.adaptive.cavity.model import Model
from hyperfringe.correction.fringes.adaptive.cavity.starts import Table, make_table
from hyperfringe.correction.fringes.adaptive.model import Space

FAINT = 0.0015  # RMS absorbance; so much ripple the model may always leave


@dataclass(frozen=True)
class ChannelFringes:
    bins: Bins
    channel: Channel
    search: Search
    table: Table
    to_points: np.ndarray  # (points, bins)
    to_ripple: np.ndarray
    frequencies: np.ndarray  # of one um of gap, and of a unit amount

    def __call__(self, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each spectrum's fringe, and its frequency. A pixel that the fit makes worse gets zeros and NaN."""
        binned = self.bins.mean(spectra)
        starts = self.table(binned)
        pixels = fit_channel(binned, starts, starts[:, AMOUNT].copy(), self.channel, self.search)
        before, after = (
            product(np.array(values, np.float32, order="C"), self.to_ripple)
            for values in (binned, binned - pixels.fringes)
        )
        helps = np.vecdot(after, after) < np.vecdot(before, before) + FAINT**2 * len(self.to_ripple)
        frequency = (pixels.unknowns[:, [GAP, AMOUNT]] * self.frequencies).sum(axis=1)
        fringes = np.where(helps[:, None], pixels.fringes, 0).astype(np.float32)
        return product(fringes, self.to_points), np.where(helps, frequency, np.nan)


@dataclass(frozen=True)
class InCavity:
    """A method for what is left once the channel's own fringe is out."""

    fringes: ChannelFringes
    method: Method

    def __call__(self, spectra: np.ndarray) -> Fit:
        fringes, frequency = self.fringes(spectra)
        fit, bins = self.method(spectra - fringes), self.fringes.bins
        amplitude = np.sqrt(2 * np.vecdot(fringes, fringes) / (bins.stops - bins.starts).sum())
        return fit._replace(
            removed=fit.removed + fringes,
            fringe_frequency=np.where(amplitude > 0, frequency, fit.fringe_frequency),
            fringe_amplitude=np.hypot(fit.fringe_amplitude, amplitude),
        )


def channel_fringes(space: Space, model: Model, ripple: np.ndarray) -> ChannelFringes:
    channel, search, bins = model.channel(), model.search(), space.bins
    phases = np.array([channel.optics.weights @ channel.optics.wet[:, 0], channel.reference[0]])
    to_points, to_ripple = (
        np.array(rows, np.float32, order="C") for rows in (bins.to_points(space.basis.wavenumber).T, ripple)
    )
    frequencies = 2 * np.median(phases / bins.centres, axis=1)
    return ChannelFringes(bins, channel, search, make_table(search.faceless), to_points, to_ripple, frequencies)
