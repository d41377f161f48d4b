"""A sample's stack: the layers around it, which all pixels share, and its absorbance with slopes for many pixels."""

from typing import NamedTuple

import numpy as np

from hyperfringe.optics.beer_lambert import CM_PER_UM


class Side(NamedTuple):
    """What lies beyond the filler: a pane that is thin enough to interfere, and then a half-space."""

    beyond: np.ndarray | complex
    pane: np.ndarray | complex = 1
    thickness: float = 0


class Slopes(NamedTuple):
    """An absorbance, and its change with each length and with the sample's n and k. A row for each pixel."""

    value: np.ndarray
    by_above: np.ndarray
    by_height: np.ndarray
    by_below: np.ndarray
    by_n: np.ndarray
    by_k: np.ndarray
    by_faces: np.ndarray


class Stack(NamedTuple):
    rays: np.ndarray  # as the kernel takes them
    size: int
    reflects: bool

    def film(self, index: np.ndarray | float, height: float, substrate: float, delays: np.ndarray) -> Slopes:
        """One sample at the front, on a ``substrate`` of filler so many um thick, in which light does not interfere.

        There is a row for each of the ``delays``, a phase that is added to the round trip in the sample.
        """
        lengths = np.full((delays.size, 3), (0, height, substrate))
        indices = np.full((delays.size, self.size), index, np.complex64)
        rows = self.rows(indices, lengths, 1, delays=(delays / 2).astype(np.float32))
        return Slopes(*rows[..., : self.size].swapaxes(0, 1))

    def rows(
        self,
        index: np.ndarray,
        lengths: np.ndarray,
        faces: np.ndarray | float,
        sloped: bool = True,
        delays: np.ndarray | None = None,
    ) -> np.ndarray:
        """As the kernel gives them: (pixels, the absorbance and any slopes, whole blocks of bins).

        Each pixel's ``lengths`` are those of the filler above its sample, the sample, and the filler below.
        ``faces`` is a factor on what the sample's faces reflect, for light that passes.
        """
        from hyperfringe.optics.stack_kernel import stack_rows

        given = np.ascontiguousarray(index, np.complex64), np.ascontiguousarray(lengths, np.float32)
        return stack_rows(self.rays, *given, np.full(len(index), faces, np.float32), self.reflects, sloped, delays)

    def empty(self, gaps: np.ndarray) -> np.ndarray:
        """The absorbance of the filler alone and its slope in the gap, shaped (gaps, 2, wavenumbers)."""
        from hyperfringe.optics.stack_kernel import empty_rows

        if self.reflects:
            rows, numbers = self.rows(np.ones((1, self.size)), np.zeros((1, 3)), 1), np.zeros(len(gaps), int)
        else:
            gaps = np.asarray(gaps, np.float32)
            different = np.unique(gaps)
            rows, numbers = empty_rows(self.rays, different), different.searchsorted(gaps)
        return rows[numbers, :2, : self.size]

    def at(self, points: np.ndarray) -> "Stack":
        """The same stack at some of its wavenumbers."""
        from hyperfringe.optics.stack_kernel import BLOCK, RAY_ROWS

        sheets = self.rays.reshape(*self.rays.shape[:2], RAY_ROWS, BLOCK)
        blocks, bins = np.divmod(np.pad(points, (0, -points.size % BLOCK), "edge").reshape(-1, BLOCK), BLOCK)
        chosen = sheets[blocks, :, :, bins].transpose(0, 2, 3, 1)
        return Stack(
            np.ascontiguousarray(chosen).reshape(len(chosen), *self.rays.shape[1:]), points.size, self.reflects
        )


def make_stack(
    nu: np.ndarray, slants: np.ndarray, weights: np.ndarray, front: Side, filler: np.ndarray, back: Side, reflects: bool
) -> Stack:
    """``slants`` are the rays' sin^2 of their angle in air. In reflection the front must be the filler itself."""
    from hyperfringe.optics.stack_kernel import BLOCK, RAY_ROWS

    wave, slants = 2 * np.pi * CM_PER_UM * nu, slants[:, None]
    normal, inside = _admittances(filler, slants)
    of_back, to_back = _side(back, wave, slants, inside)
    of_front, from_front = (of_back, to_back) if front is back else _side(front, wave, slants, inside)
    passed = weights[:, None] / 2 * (np.ones(inside.shape) if reflects else from_front * to_back * np.abs(inside) ** 2)
    rows = [wave, slants, (wave * normal).real, (wave * normal).imag]
    for polarisation in range(2):
        rows += [part[polarisation] for z in (inside, of_front, of_back) for part in (z.real, z.imag)]
        rows += [passed[polarisation]]
    sheets = np.empty((slants.size, RAY_ROWS, nu.size + -nu.size % BLOCK), np.float32)
    for number, row in enumerate(rows):
        sheets[:, number, : nu.size] = row
    sheets[..., nu.size :] = sheets[..., nu.size - 1, None]
    blocks = sheets.reshape(slants.size, RAY_ROWS, -1, BLOCK).transpose(2, 0, 1, 3)
    return Stack(np.ascontiguousarray(blocks).reshape(len(blocks), slants.size, -1), nu.size, reflects)


def _admittances(index: np.ndarray | complex, slants: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """N cos(theta); and that for s light beside cos(theta) / N for p light."""
    square = np.asarray(index, complex) ** 2
    normal = np.sqrt(square - slants)
    normal = np.where(normal.real + normal.imag < 0, -normal, normal)
    return normal, np.array([normal, normal / square])


def _side(side: Side, wave: np.ndarray, slants: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Seen from the filler: its reflection, and the power that passes it over the filler's squared admittance."""
    beyond = _admittances(side.beyond, slants)[1]
    reflection, passed = (inside - beyond) / (inside + beyond), 2 / (inside + beyond)
    if side.thickness:
        normal, pane = _admittances(side.pane, slants)
        near, far = (inside - pane) / (inside + pane), (pane - beyond) / (pane + beyond)
        crossing = np.exp(1j * wave * normal * side.thickness)
        echoes = 1 / (1 + near * far * crossing**2)
        reflection, passed = (near + far * crossing**2) * echoes, 2 / (inside + pane) * (1 + far) * crossing * echoes
    return reflection, (passed.real**2 + passed.imag**2) * beyond.real
