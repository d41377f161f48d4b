"""The step in k that removes a misfit in absorbance, given that n follows k by Kramers-Kronig."""

from collections.abc import Callable

import numpy as np


def step_in_k(
    misfit: np.ndarray, by_k: np.ndarray, by_n: np.ndarray, partner: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Solve by_k dk + by_n KK(dk) = misfit. With the Beer-Lambert slope and by_n = 0 this is misfit / slope.

    dN = KK(dk) + i dk is analytic, and the equation is |g| Im(exp(i a) dN) = misfit with g = by_k + i by_n. The
    analytic function X = exp(KK(a) + i a) turns it into Im(X dN) = s, whose solution is X dN = KK(s) + i s.
    """
    misfit, by_k, by_n = (part.astype(np.float32) for part in (misfit, by_k, by_n))
    turn = np.clip(np.arctan2(by_n, by_k), -1.4, 1.4)
    gain = np.exp(partner(turn))
    source = gain * misfit / np.maximum(np.sqrt(by_k**2 + by_n**2), 1e-6)
    return (source * np.cos(turn) - partner(source) * np.sin(turn)) / gain
