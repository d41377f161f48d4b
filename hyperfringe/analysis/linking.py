"""Which patch of a mask is which cell: splitting within a frame, and linking from frame to frame."""

from collections.abc import Sequence

import numpy as np

NECK = 0.08  # two cells are told apart where the patch narrows by this share of its half-width, and by 0.8 pixels
MEMORY = 3  # frames; a cell that is missing for less keeps its number
FORBIDDEN = 1e6
CENTRE, PIXELS = slice(0, 2), 2  # the columns of ``patches_of``


def split_mask(mask: np.ndarray, min_pixels: int) -> np.ndarray:
    """Number the cells of one frame from 1. Touching ones are parted by a watershed on the distance to the edge."""
    from scipy import ndimage

    patches, labels, count = ndimage.label(mask)[0], np.zeros(mask.shape, np.int32), 0
    for number, box in enumerate(ndimage.find_objects(patches), start=1):
        patch = patches[box] == number
        parts = _parts(patch) if patch.sum() >= 2 * min_pixels else patch.astype(int)
        for part in np.flatnonzero(np.bincount(parts.ravel())[1:] >= min_pixels) + 1:
            count += 1
            labels[box][parts == part] = count
    return labels


def _parts(patch: np.ndarray) -> np.ndarray:
    from scipy import ndimage
    from skimage.morphology import local_maxima, reconstruction
    from skimage.segmentation import watershed

    whole = ndimage.binary_fill_holes(np.pad(patch, 1))
    depth = ndimage.distance_transform_edt(whole)
    levelled = reconstruction(depth - max(0.8, NECK * depth.max()), depth)
    centres, count = ndimage.label(local_maxima(levelled), np.ones((3, 3)))
    return patch * (watershed(-depth, centres, mask=whole)[1:-1, 1:-1] if count > 1 else 1)


def patches_of(labels: np.ndarray, count: int | None = None) -> np.ndarray:
    """A row for each label: its centre's row and column, and its number of pixels."""
    size = 1 + (int(labels.max()) if count is None else count)
    sums = [np.bincount(labels.ravel(), index.ravel(), size)[1:] for index in np.indices(labels.shape)]
    pixels = np.bincount(labels.ravel(), minlength=size)[1:]
    return np.c_[np.transpose(sums) / np.where(pixels, pixels, np.nan)[:, None], pixels]


def link(frames: Sequence[np.ndarray], max_shift: float | None) -> list[np.ndarray]:
    """For each frame, a table from its own labels to the cells' numbers; 0 stays 0.

    A cell is expected where its last drift would take it, and patches go to cells at the least total cost.
    """
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    last, drift, seen, numbers = np.empty((0, 3)), np.empty((0, 2)), np.empty(0, int), []
    for frame, patches in enumerate(frames):
        alive = np.flatnonzero(frame - seen <= MEMORY)
        elapsed, radius = (frame - seen[alive])[:, None], np.sqrt(last[alive, PIXELS, None] / np.pi)
        distance = cdist(last[alive, CENTRE] + elapsed * drift[alive], patches[:, CENTRE])
        cost = (
            (distance / radius) ** 2 + np.log(patches[:, PIXELS] / last[alive, PIXELS, None]) ** 2 + 0.5 * (elapsed - 1)
        )
        cost[distance > elapsed * (2 * radius if max_shift is None else max_shift)] = FORBIDDEN
        rows, columns = linear_sum_assignment(cost)
        allowed = cost[rows, columns] < FORBIDDEN
        rows, columns, cell = rows[allowed], columns[allowed], np.full(len(patches), -1)
        cell[columns] = alive[rows]
        drift[alive[rows]] = (
            drift[alive[rows]] + (patches[columns, CENTRE] - last[alive[rows], CENTRE]) / elapsed[rows]
        ) / 2

        new = int((cell < 0).sum())
        cell[cell < 0] = len(last) + np.arange(new)
        last, drift, seen = np.pad(last, ((0, new), (0, 0))), np.pad(drift, ((0, new), (0, 0))), np.pad(seen, (0, new))
        last[cell], seen[cell] = patches, frame
        numbers.append(np.r_[0, cell + 1].astype(np.int32))
    return numbers
