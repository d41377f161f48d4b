"""One step of Levenberg and Marquardt in each spectrum's own unknowns. ``own.py`` has the cost."""

import numpy as np

from hyperfringe.algebra import project, solve_cholesky
from hyperfringe.jit import jit


@jit
def own_steps(
    slopes: np.ndarray,
    rest: np.ndarray,
    chosen: np.ndarray,
    weights: np.ndarray,
    damping: np.ndarray,
    offsets: np.ndarray,
    precision: np.ndarray,
    bounds: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """For the ``chosen`` rows of ``slopes`` and ``rest``: the steps, and by how much each should lower the cost.

    ``offsets`` are the unknowns less their priors' means, and ``bounds`` is -1 or 1 for those at their lower or
    upper bound. These stay there while the gradient points outwards. The caller clips the others.
    """
    count = precision.size
    steps, gains = np.zeros((chosen.size, count)), np.zeros(chosen.size)
    system, sums = np.empty((count, count)), np.empty(count, np.float32)
    gradient, is_held = np.empty(count), np.empty(count, np.bool_)
    for p in range(chosen.size):
        rows, step = slopes[chosen[p]], steps[p]
        project(rows, rest[chosen[p]], sums)
        for j in range(count):
            gradient[j] = weights[p] * sums[j] - precision[j] * offsets[p, j]
            is_held[j] = bounds[p, j] * gradient[j] > 0
            step[j] = 0.0 if is_held[j] else gradient[j]
        for j in range(count):
            project(rows[: j + 1], rows[j], sums)
            for m in range(j + 1):
                system[j, m] = 0.0 if is_held[j] or is_held[m] else weights[p] * sums[m]
            system[j, j] = (system[j, j] + precision[j]) * (1 + damping[p])
        solve_cholesky(system, step, count)
        for j in range(count):
            gains[p] += step[j] * gradient[j]
    return steps, gains
