"""Small dense algebra inside the kernels, where a call to BLAS would cost more than its work."""

import numpy as np

from hyperfringe.jit import helper


@helper
def dot(a: np.ndarray, b: np.ndarray) -> np.floating:
    total = np.float32(0)  # widens by itself if a or b is float64
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@helper
def project_chosen(rows: np.ndarray, chosen: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """out[chosen] = rows[chosen] @ vector, for an even number of them."""
    for m in range(0, chosen.size, 4):
        last = min(m + 2, chosen.size - 2)
        p, q, r, s = chosen[m], chosen[m + 1], chosen[last], chosen[last + 1]
        a = b = c = d = np.float32(0)
        for i in range(vector.size):
            x = vector[i]
            a, b, c, d = a + rows[p, i] * x, b + rows[q, i] * x, c + rows[r, i] * x, d + rows[s, i] * x
        out[p], out[q], out[r], out[s] = a, b, c, d


@helper
def add_rows(target: np.ndarray, rows: np.ndarray, chosen: np.ndarray, weights: np.ndarray) -> None:
    """target += weights[chosen] @ rows[chosen], four rows to each pass over the target."""
    whole = chosen.size // 4 * 4
    for m in range(0, whole, 4):
        p, q, r, s = chosen[m], chosen[m + 1], chosen[m + 2], chosen[m + 3]
        a, b, c, d = np.float32(weights[p]), np.float32(weights[q]), np.float32(weights[r]), np.float32(weights[s])
        for i in range(target.size):
            target[i] += a * rows[p, i] + b * rows[q, i] + c * rows[r, i] + d * rows[s, i]
    for m in range(whole, chosen.size):
        add_scaled(target, np.float32(weights[chosen[m]]), rows[chosen[m]])


@helper
def add_scaled(target: np.ndarray, factor: float, row: np.ndarray) -> None:
    for i in range(target.size):
        target[i] += factor * row[i]


@helper
def factorise(matrix: np.ndarray, vector: np.ndarray, size: int) -> None:
    """Cholesky in place: the lower triangle becomes L, with its diagonal inverted, and the vector is divided by L."""
    for j in range(size):  # column by column, and two rows at a time, so that no sum waits for another
        pivot, value = matrix[j, j], vector[j]
        for m in range(j):
            pivot, value = pivot - matrix[j, m] * matrix[j, m], value - matrix[j, m] * vector[m]
        matrix[j, j] = inverse = 1 / np.sqrt(max(pivot, 1e-300))
        vector[j] = value * inverse
        for i in range(j + 1, size, 2):
            upper, lower, column = np.uint64(i), np.uint64(min(i + 1, size - 1)), np.uint64(j)
            a, b = matrix[upper, column], matrix[lower, column]
            for m in range(j):
                a, b = a - matrix[upper, m] * matrix[column, m], b - matrix[lower, m] * matrix[column, m]
            matrix[upper, column], matrix[lower, column] = a * inverse, b * inverse


@helper
def solve_cholesky(matrix: np.ndarray, vector: np.ndarray, size: int) -> None:
    """Solve the leading size-by-size system in place, and leave the matrix as ``factorise`` does."""
    factorise(matrix, vector, size)
    for j in range(size - 1, -1, -1):
        value = vector[j] = vector[j] * matrix[j, j]
        for m in range(j):
            vector[m] -= matrix[j, m] * value


@helper
def peak_place(grid: np.ndarray, values: np.ndarray, peak: int) -> float:
    """Where, on an even grid, the parabola through a peak and its neighbours has its top."""
    if peak == 0 or peak == grid.size - 1:
        return grid[peak]
    left, right, bend = values[peak - 1], values[peak + 1], values[peak - 1] - 2 * values[peak] + values[peak + 1]
    return grid[peak] + (grid[1] - grid[0]) * (min(0.5, max(-0.5, 0.5 * (left - right) / bend)) if bend < 0 else 0.0)
