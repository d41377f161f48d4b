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
    room: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """For the ``chosen`` rows of ``slopes`` and ``rest``: the steps, and by how much each should lower the cost.

    ``offsets`` are the unknowns less their priors' means, and ``room`` the steps down and up to their bounds.
    An unknown that would pass its bound stops there, and the others are solved anew.
    """
    count = precision.size
    steps, gains = np.zeros((chosen.size, count)), np.zeros(chosen.size)
    system, work, sums = np.empty((count, count)), np.empty((count, count)), np.empty(count, np.float32)
    gradient, target, is_held = np.empty(count), np.empty(count), np.empty(count, np.bool_)
    for p in range(chosen.size):
        rows, step, low, high = slopes[chosen[p]], steps[p], room[0, p], room[1, p]
        for j in range(count):
            project(rows[: j + 1], rows[j], sums)
            for m in range(j + 1):
                system[j, m] = system[m, j] = weights[p] * sums[m]
            system[j, j] = (system[j, j] + precision[j]) * (1 + damping[p])
        project(rows, rest[chosen[p]], sums)
        for j in range(count):
            gradient[j] = weights[p] * sums[j] - precision[j] * offsets[p, j]
            is_held[j] = (low[j] >= 0 and gradient[j] < 0) or (high[j] <= 0 and gradient[j] > 0)

        for _ in range(count):
            for j in range(count):
                target[j] = step[j] if is_held[j] else gradient[j]
                for m in range(count):
                    work[j, m] = (j == m) if is_held[j] or is_held[m] else system[j, m]
                    if is_held[m] and not is_held[j]:
                        target[j] -= system[j, m] * step[m]
            solve_cholesky(work, target, count)
            share, first = 1.0, -1  # of the way to there, at which the first bound is met
            for j in range(count):
                reached = min(max(target[j], low[j]), high[j])
                if not is_held[j] and reached != target[j] and (reached - step[j]) / (target[j] - step[j]) < share:
                    share, first = (reached - step[j]) / (target[j] - step[j]), j
            for j in range(count):
                step[j] += share * (target[j] - step[j])
            if first < 0:
                break
            is_held[first] = True
        for j in range(count):
            gains[p] += 2 * step[j] * gradient[j]
            for m in range(count):
                gains[p] -= step[j] * system[j, m] * step[m]
    return steps, gains
