"""A cube of plain binary numbers, in any of the three interleaves."""

import gzip
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hyperfringe.io.parsing.measurement import Slices

INTERLEAVES = {"bip": (0, 1, 2), "bil": (0, 2, 1), "bsq": (2, 0, 1)}  # how (y, x, wavenumber) lie in the file


class Raw(NamedTuple):
    """A major frame is one step along the file's slowest dimension, and a minor frame one along the next."""

    path: Path
    dtype: np.dtype
    offset: int
    shape: tuple[int, ...]  # (y, x, wavenumber)
    interleave: str
    major: tuple[int, ...] = (0, 0)  # the bytes before and after each frame
    minor: tuple[int, ...] = (0, 0)

    @property
    def strides(self) -> tuple[int, int, int]:
        _, middle, fastest = (self.shape[axis] for axis in INTERLEAVES[self.interleave])
        minor = fastest * self.dtype.itemsize + sum(self.minor)
        return middle * minor + sum(self.major), minor, self.dtype.itemsize

    @property
    def size(self) -> int:
        """Of the file, in bytes."""
        return self.offset + self.shape[INTERLEAVES[self.interleave][0]] * self.strides[0]

    def view(self, content: np.ndarray | bytearray) -> np.ndarray:
        order, first = INTERLEAVES[self.interleave], self.offset + self.major[0] + self.minor[0]
        stored: np.ndarray = np.ndarray([self.shape[axis] for axis in order], self.dtype, content, first, self.strides)
        return stored.transpose(np.argsort(order))

    def read(self, slices: Slices) -> np.ndarray:
        """The file is mapped afresh each time, so its pages do not pile up in memory."""
        return np.array(self.view(np.memmap(self.path, np.uint8, "r"))[slices], order="C")

    def unpacked(self) -> bytearray:
        """The content of a gzip file, to its end and checksum unless it is far too long."""
        content = bytearray()
        with gzip.open(self.path) as stream:
            while len(content) < 2 * self.size and (piece := stream.read(2**22)):
                content += piece
        return content
