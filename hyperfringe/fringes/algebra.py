"""Small dense algebra for the kernels. Unlike BLAS it gives each pixel the same bits whatever chunk it is in."""

import numpy as np

from hyperfringe.jit import jit


@jit
def dot(a: np.ndarray, b: np.ndarray) -> np.floating:
    total = np.float32(0)  # widens by itself if a or b is float64
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@jit
def project(rows: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """out = rows @ vector, four rows at a time so that each load of the vector is shared."""
    whole = len(rows) // 4 * 4
    for j in range(0, whole, 4):
        a = b = c = d = np.float32(0)
        for i in range(vector.size):
            a += rows[j, i] * vector[i]
            b += rows[j + 1, i] * vector[i]
            c += rows[j + 2, i] * vector[i]
            d += rows[j + 3, i] * vector[i]
        out[j], out[j + 1], out[j + 2], out[j + 3] = a, b, c, d
    for j in range(whole, len(rows)):
        out[j] = dot(rows[j], vector)


@jit
def project_four(rows: np.ndarray, vectors: np.ndarray, out: np.ndarray) -> None:
    """out = vectors @ rows.T for four vectors and an even number of rows, which are then read a quarter as often."""
    for j in range(0, len(rows), 2):
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = np.float32(0)
        for i in range(rows.shape[1]):
            a, b = rows[j, i], rows[j + 1, i]
            a0, a1, a2, a3 = (
                a0 + a * vectors[0, i],
                a1 + a * vectors[1, i],
                a2 + a * vectors[2, i],
                a3 + a * vectors[3, i],
            )
            b0, b1, b2, b3 = (
                b0 + b * vectors[0, i],
                b1 + b * vectors[1, i],
                b2 + b * vectors[2, i],
                b3 + b * vectors[3, i],
            )
        out[0, j], out[1, j], out[2, j], out[3, j] = a0, a1, a2, a3
        out[0, j + 1], out[1, j + 1], out[2, j + 1], out[3, j + 1] = b0, b1, b2, b3


@jit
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


@jit
def add_scaled(target: np.ndarray, factor: float, row: np.ndarray) -> None:
    for i in range(target.size):
        target[i] += factor * row[i]


@jit
def solve_cholesky(matrix: np.ndarray, vector: np.ndarray, size: int) -> None:
    """Solve the leading size-by-size system in place. The lower triangle becomes L, with its diagonal inverted."""
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j]
            for m in range(j):
                total -= matrix[i, m] * matrix[j, m]
            matrix[i, j] = total * matrix[j, j] if j < i else 1 / np.sqrt(max(total, 1e-300))
        total = vector[i]
        for m in range(i):
            total -= matrix[i, m] * vector[m]
        vector[i] = total * matrix[i, i]
    for j in range(size - 1, -1, -1):
        value = vector[j] = vector[j] * matrix[j, j]
        for m in range(j):
            vector[m] -= matrix[j, m] * value


@jit
def peak_offset(left: float, middle: float, right: float) -> float:
    """Where the parabola through three even steps peaks, in steps from the middle."""
    bend = left - 2 * middle + right
    return min(0.5, max(-0.5, 0.5 * (left - right) / bend)) if bend < 0 else 0.0
