"""A textbook cell: the bands of dry biological matter. It is where learning starts, and the data overrule it.

The positions are the sources'. Widths and heights are round figures for a typical cell, which no source tabulates, and
``matter.py`` gives each a wide spread.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

PLOS = "PLoS ONE 7, e45521 (2012), Table 1; doi:10.1371/journal.pone.0045521"
SCI_REP = "Scientific Reports (2025), Table 1; doi:10.1038/s41598-025-15190-7"
MALARIA = "Malaria Journal (2019), Table 1; doi:10.1186/s12936-019-2982-9"
IDAP = "Theodorakopoulos, FTIR spectra of IDAP parchments (2023); figshare.northumbria.ac.uk, collection 6742791"

AMIDE_I = 1648.0  # cm-1
AMIDE_II = 1542.0
AMIDE_K = 0.25  # at amide I; 0.22 absorbance in one um. Only a start, since each sample's strength is learnt.
SILENT = ((1800.0, 2650.0), (3700.0, np.inf))  # where cells have only the wings of their bands
EDGE = 40.0  # cm-1 within which those ranges set in
LORENTZIAN = 0.25  # the share of a narrow band's height that has long wings
BROAD = 100.0  # cm-1; a broader band is a spread of hydrogen bonds, and Gaussian


class Band(NamedTuple):
    centre: float  # cm-1
    width: float  # at half height
    height: float  # in absorbance, over amide I's
    assignment: str
    source: str
    is_store: bool = False  # of glycogen or fat, which a cell may lack or be full of


BANDS = (
    Band(966, 30, 0.04, "deoxyribose of DNA", PLOS),
    Band(1030, 50, 0.07, "C-O of glycogen", PLOS, is_store=True),
    Band(1080, 55, 0.16, "phosphate, symmetric", PLOS),
    Band(1152, 50, 0.05, "CO-O-C of glycogen", PLOS, is_store=True),
    Band(1238, 60, 0.15, "phosphate, antisymmetric", PLOS),
    Band(1300, 700, 0.06, "the unresolved C-O, C-N and C-H bands at 950-1460", MALARIA),
    Band(1311, 60, 0.07, "amide III", SCI_REP),
    Band(1397, 50, 0.13, "carboxylate, symmetric", PLOS),
    Band(1451, 40, 0.12, "CH2 bend", PLOS),
    Band(AMIDE_II, 60, 0.55, "amide II", PLOS),
    Band(AMIDE_I, 60, 1.0, "amide I", PLOS),
    Band(1741, 30, 0.06, "C=O of esters", PLOS, is_store=True),
    Band(2856, 22, 0.06, "CH2, symmetric", PLOS),
    Band(2873, 22, 0.04, "CH3, symmetric", SCI_REP),
    Band(2926, 32, 0.15, "CH2, antisymmetric", PLOS),
    Band(2956, 28, 0.10, "CH3, antisymmetric", PLOS),
    Band(3050, 500, 0.04, "the low flank of bonded N-H and O-H, at 3000-3600", MALARIA),
    Band(3073, 90, 0.06, "amide B", IDAP),
    Band(3293, 120, 0.25, "amide A", MALARIA),
    Band(3332, 350, 0.30, "O-H", MALARIA),
)


def textbook_bands(nu: np.ndarray) -> np.ndarray:
    """The k of each band, shaped (bands, wavenumbers)."""
    return AMIDE_K * _absorbances(nu) / _absorbances(np.array([AMIDE_I])).sum() * AMIDE_I / nu


def absorbs(nu: np.ndarray) -> np.ndarray:
    """From 0 where cells are silent to 1 among their bands."""
    return 1 - np.sum([ndtr((nu - low) / EDGE) - ndtr((nu - high) / EDGE) for low, high in SILENT], axis=0)


def _absorbances(nu: np.ndarray) -> np.ndarray:
    centres, widths, heights = np.array([band[:3] for band in BANDS], float).T[..., None]
    squares = (2 * (nu - centres) / widths) ** 2
    gaussians = 2.0 ** -np.minimum(squares, 60)
    narrow = (1 - LORENTZIAN) * gaussians + LORENTZIAN * (1 + squares) ** -1.5
    return heights * np.where(widths < BROAD, narrow, gaussians * absorbs(nu))
