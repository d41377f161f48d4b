"""The absorption index of dry biological matter, from the usual positions of its bands."""

from collections.abc import Mapping

import numpy as np

# (centre, full width, peak k) of the bands of a diatom's main pools
_POOLS = {
    "silica": [(1075, 70, 0.040), (1210, 90, 0.006)],
    "carbohydrate": [(1030, 50, 0.012), (1155, 40, 0.007)],
    "protein": [(1655, 55, 0.034), (1545, 50, 0.018), (1400, 40, 0.005), (1245, 50, 0.007), (3290, 220, 0.009)],
    "lipid": [(1740, 26, 0.010), (1458, 30, 0.005), (2852, 20, 0.004), (2922, 32, 0.008)],
}
# Real bands stand on many unresolved ones, and hydrogen bonds spread N-H and O-H far towards the silent range.
_CONTINUUM = [(1090, 160, 0.005), (1330, 300, 0.006), (1610, 150, 0.004), (2950, 70, 0.001), (3150, 420, 0.003)]


def absorption_index(nu: np.ndarray, amounts: Mapping[str, np.ndarray | float], continuum: float) -> np.ndarray:
    """k from bands that are mostly Gaussian with Lorentzian feet. A pool that is not named has an amount of 1."""
    k = np.multiply.outer(continuum * np.asarray(amounts.get("protein", 1.0)), _bands(nu, _CONTINUUM, feet=0.0))
    for pool, bands in _POOLS.items():
        k = k + np.multiply.outer(amounts.get(pool, 1.0), _bands(nu, bands, feet=0.15))
    return k


def _bands(nu: np.ndarray, bands: list[tuple[int, int, float]], feet: float) -> np.ndarray:
    centre, width, peak = np.array(bands).T[..., None]
    offset = (2 * (nu - centre) / width) ** 2
    return (peak * ((1 - feet) * 0.5**offset + feet / (1 + offset))).sum(axis=0)
