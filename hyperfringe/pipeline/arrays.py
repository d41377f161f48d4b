"""The per-pixel arrays of a store under construction, all cut into the same chunks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np
import xarray as xr
import zarr

from hyperfringe._version import __version__
from hyperfringe.cube import WAVENUMBER, Kernel, Output
from hyperfringe.cube.axes import limited_chunks
from hyperfringe.errors import HyperfringeError
from hyperfringe.pipeline.tasks import Runner, Step
from hyperfringe.store import files, results
from hyperfringe.store.locations import storage_options

Position = tuple[int, ...]


@dataclass(frozen=True)
class Arrays:
    location: str
    sizes: dict[str, int]  # of the dimensions that count pixels
    chunks: dict[str, int]
    arrays: dict[str, zarr.Array] = field(default_factory=dict)

    def __getitem__(self, name: str) -> zarr.Array:
        return self.arrays[name]

    @property
    def layout(self) -> tuple[dict[str, int], dict[str, int]]:
        return self.sizes, self.chunks

    def create(self, outputs: Mapping[str, Output], row_sizes: Mapping) -> None:
        for name, output in outputs.items():
            sizes = self.sizes | ({output.dim: row_sizes[output.dim]} if output.dim else {})
            self.arrays[name] = results.create_array(
                f"{self.location}/{name}", sizes, self.chunks, output.dtype, output.attrs
            )

    def positions(self, within_frame: bool = False) -> list[Position]:
        counts = [math.ceil(size / self.chunks[dim]) for dim, size in self.sizes.items()]
        return list(product(*map(range, counts[within_frame:])))

    def slices(self, position: Position) -> tuple[slice, ...]:
        return tuple(
            slice(i * self.chunks[dim], (i + 1) * self.chunks[dim]) for i, dim in zip(position, self.sizes, strict=True)
        )

    def read(self, name: str, position: Position) -> np.ndarray:
        return np.asarray(self[name][self.slices(position)])

    def write(self, name: str, position: Position, values: np.ndarray) -> None:
        self[name][self.slices(position)] = values

    def write_rows(self, name: str, position: Position, pixels: np.ndarray, rows: np.ndarray) -> None:
        """One for each of a chunk's chosen ``pixels``. The others are missing."""
        values = np.full(pixels.shape + rows.shape[1:], np.nan, np.float32)
        values[pixels] = rows
        self.write(name, position, values)

    def unfinished(self, names: list[str]) -> list[Position]:
        whole = [results.whole_chunks(f"{self.location}/{name}", self[name], len(self.sizes)) for name in names]
        done = set.intersection(*whole)
        return [position for position in self.positions() if position not in done]

    def bytes_needed(self, outputs: Mapping[str, Output], row_sizes: Mapping) -> int:
        """Chunks at the edges are stored at full size, and a file takes at least a block of the disk."""
        pixels = math.prod(self.chunks.values())
        rows = [np.dtype(out.dtype).itemsize * (row_sizes[out.dim] if out.dim else 1) for out in outputs.values()]
        return len(self.positions()) * sum(pixels * row + 16_384 for row in rows)


def chunked(cube: xr.DataArray, points: int) -> xr.DataArray:
    """The cube in the chunks that readers use for spectra of so many points, which evens out any others."""
    return cube.chunk(limited_chunks({**cube.sizes, WAVENUMBER: points}, "The input") | {WAVENUMBER: -1})


def arrays_for(cube: xr.DataArray, location: str) -> Arrays:
    dims = [str(dim) for dim in cube.dims[:-1]]
    return Arrays(location, {dim: cube.sizes[dim] for dim in dims}, {dim: cube.chunksizes[dim][0] for dim in dims})


def open_arrays(location: str, names: Sequence[str]) -> Arrays:
    """Those that a store has of the names, to read. The first has one number for each pixel."""
    found = {
        name: zarr.open_array(f"{location}/{name}", mode="r", storage_options=storage_options(location))
        for name in names
        if files.exists(f"{location}/{name}/{files.ROOT}")
    }
    first = found[names[0]]
    dims = first.metadata.dimension_names or ()  # type: ignore[union-attr]
    return Arrays(location, *(dict(zip(dims, lengths, strict=True)) for lengths in (first.shape, first.chunks)), found)  # type: ignore[call-arg,arg-type]


def fill(runner: Runner, label: str, arrays: Arrays, kernel: Kernel, cube: xr.DataArray) -> int:
    """Store the kernel's results for every chunk that lacks them, and return how many chunks had them already."""
    arrays.create(kernel.outputs, {**cube.sizes, **kernel.constants.sizes})
    pending = arrays.unfinished(list(kernel.outputs))
    runner.run(Step(label, _write_chunk, (arrays, kernel, __version__), pending, source=cube.data))
    if lost := arrays.unfinished(list(kernel.outputs)):
        raise HyperfringeError(
            f"{arrays.location}: {len(lost)} chunks were written but are not there. Put the output on a disk that "
            "all workers share, and repeat the command."
        )
    return len(arrays.positions()) - len(pending)


def _write_chunk(shared: tuple[Arrays, Kernel, str], position: Position, block: np.ndarray) -> None:
    arrays, kernel, version = shared
    if version != __version__:  # a worker that joined after the first ones were checked
        raise HyperfringeError(f"A worker runs hyperfringe {__version__}, not {version}. Install the same everywhere.")
    for name, values in kernel(block).items():
        arrays.write(name, position, values)
