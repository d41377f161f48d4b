"""Non-negative least squares for many small problems that share their matrix."""

import numpy as np

from hyperfringe.algebra import solve_cholesky
from hyperfringe.jit import jit

MOST_TURNS = 500  # which only rounding could use up


@jit
def non_negative(gram: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """For each row t, the x >= 0 with the least x gram x / 2 - t x.

    Murty's rule: solve for the free unknowns, and change over the last one that is negative or wants to rise from zero.
    """
    size = len(gram)
    found, system, is_free = np.zeros(targets.shape), np.empty((size, size)), np.empty(size, np.bool_)
    for row in range(len(targets)):
        x, target = found[row], targets[row]
        is_free[:] = True
        for _ in range(MOST_TURNS):
            for j in range(size):
                x[j] = target[j] if is_free[j] else 0.0
                for m in range(j + 1):
                    system[j, m] = gram[j, m] if is_free[j] and is_free[m] else 0.0
                system[j, j] = gram[j, j] * (1 + 1e-12) + 1e-100
            solve_cholesky(system, x, size)
            wrong = -1
            for j in range(size):
                pull = target[j]
                for m in range(size):
                    pull -= gram[j, m] * x[m]
                if x[j] < 0 if is_free[j] else pull > 1e-10 * abs(target[j]):
                    wrong = j
            if wrong < 0:
                break
            is_free[wrong] = not is_free[wrong]
        for j in range(size):
            x[j] = max(x[j], 0.0)
    return found
