"""The search through a table of starts."""

import numpy as np

from hyperfringe.jit import jit


@jit
def cheapest(constants: np.ndarray, by_entry: np.ndarray, by_addend: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each pixel and length: the least cost, and the number of the combination that has it."""
    lengths, others, addends = constants.shape
    costs, best = np.empty((len(by_entry), lengths)), np.zeros((len(by_entry), lengths), np.int64)
    for pixel in range(len(by_entry)):
        for length in range(lengths):
            least = np.float32(np.inf)
            for other in range(others):
                of_entry = by_entry[pixel, length * others + other]
                for addend in range(addends):
                    cost = constants[length, other, addend] - of_entry - by_addend[pixel, addend]
                    if cost < least:
                        least, best[pixel, length] = cost, other * addends + addend
            costs[pixel, length] = least
    return costs, best
