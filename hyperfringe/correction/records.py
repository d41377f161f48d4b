"""What the sources of examples, the learning and the kernel hand to each other."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from hyperfringe.correction.bins import Bins

# A correction that nothing checks may be wrong by anything up to its own size: a rectangular distribution (GUM, 4.3.7).
UNCHECKED = 1 / math.sqrt(3)


class Solved(NamedTuple):
    """What a source finds in some binned spectra, a row for each. With the spectra, these are its examples."""

    removed: np.ndarray  # on all bins: what the optics add, the baseline, the medium and the interferents
    interferents: np.ndarray  # their weights
    figures: np.ndarray  # the fringes' frequency in cm, and then any lengths in um
    is_poor: np.ndarray


class Fit(NamedTuple):
    """What a method finds in a batch of spectra."""

    removed: np.ndarray  # at every point
    figures: dict[str, np.ndarray]  # by their names in the result
    is_poor: np.ndarray


class Method(Protocol):
    def __call__(self, spectra: np.ndarray, binned: np.ndarray, /) -> Fit:
        """Of screened spectra, and the same binned."""


class Finding(NamedTuple):
    """A fitted parameter that all pixels share."""

    name: str
    value: float
    error: float
    units: str


class Entry(NamedTuple):
    """A line of the log of learning."""

    source: str
    candidate: str
    evidence: float  # the log likelihood of a typical pixel. It compares only with those of the same source and stage.
    held_out: int  # the pixels that gave it and did not teach; 0 if there were too few to spare any
    outcome: str


class Kind(NamedTuple):
    """What the samples of a study must share, though each is learnt by itself."""

    model: str  # of the fringes: "sinusoids", "waves", "layer", "channel" or "shaped"
    is_enclosed: bool = False
    support: float = 0.0  # the index of substrate or windows, if they were fitted
    membrane: float = 0.0  # um
    k: np.ndarray | None = None  # of shaped matter, at every point


class Sought(NamedTuple):
    """What the adaptive method looks for, besides a baseline and interferents."""

    fringes: bool = True
    scattering: bool = True
    kind: Kind | None = None  # that a study has chosen


class Chamber(NamedTuple):
    """The geometry that its fringes show. Lengths are in um."""

    support: float  # the index of the windows
    membrane: float
    slant: float  # the rays' mean sin^2 of their angle in air
    background: str
    blank: float  # the gap when the background was taken
    widening: float  # by how much the pixels' gaps are wider
    widening_sd: float


class Changes(NamedTuple):
    """Rows by which corrected spectra might as well differ, on the bins. Their squares add up to a variance."""

    nu: np.ndarray
    bands: np.ndarray  # the spectrum of a unit amount
    own: np.ndarray  # in each such pixel by itself
    shared: np.ndarray  # in all at once, times their amount
    offset: np.ndarray  # and what goes with each of those whatever the amount is


class Description(NamedTuple):
    """What a source says of the sample as a whole."""

    kind: Kind
    lengths: tuple[str, ...] = ()  # the names of each pixel's
    findings: tuple[Finding, ...] = ()
    warnings: tuple[str, ...] = ()  # where the spectra contradict what was stated, or leave it open
    assumed: str = ""  # the set-up in words
    changes: Changes | None = None  # that its optics leave open; they also change the bands, and rightly so
    is_checked: bool = True  # or else all that it removes under the bands, beside a line, is in doubt


class Learnt(NamedTuple):
    method: Method
    bins: Bins  # of the binned spectra that it takes
    description: Description
    reference: np.ndarray
    silent: np.ndarray
    notes: tuple[str, ...] = ()
    log: tuple[Entry, ...] = ()
