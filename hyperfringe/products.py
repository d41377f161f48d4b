"""Matrix products in single precision, as fast as BLAS makes them.

BLAS sums in an order that depends on how many vectors it is given, so a pixel's last bits would depend on its chunk.
Here every sum runs from the first column to the last.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from scipy.sparse import csr_array

from hyperfringe.jit import jit

HEIGHT, WIDTH = 6, 16  # vectors and rows, whose products fill the processor's registers
TILE = 16 * HEIGHT  # vectors that stay in its cache while all rows pass


class Matrix(NamedTuple):
    """Its rows in panels of ``WIDTH``. The last panel ends with the last row, and so may repeat some."""

    panels: np.ndarray  # (panels, columns, rows)
    spans: np.ndarray  # each panel's first column, and how many it has
    rows: int
    columns: int

    def __call__(self, vectors: np.ndarray) -> np.ndarray:
        """vectors @ rows.T"""
        assert vectors.shape[1] >= self.columns
        out = np.empty((len(vectors), max(self.rows, WIDTH)), np.float32)
        _multiply(np.ascontiguousarray(vectors, np.float32), self.panels, self.spans, out)
        return out if self.rows >= WIDTH else out[:, : self.rows].copy()


def dense(rows: np.ndarray) -> Matrix:
    return Matrix(*_packed(np.ascontiguousarray(rows, np.float32)), *rows.shape)


def banded(rows: csr_array) -> Matrix:
    """Of rows that are zero but for a few neighbouring columns. Only those are then read."""
    count, columns = rows.shape
    parts = [rows[max(min(first, count - WIDTH), 0) : first + WIDTH].tocoo() for first in range(0, count, WIDTH)]
    spans = np.array([(part.col.min(), np.ptp(part.col) + 1) if part.nnz else (0, 0) for part in parts], np.int64)
    panels = np.zeros((len(parts), spans[:, 1].max(), WIDTH), np.float32)
    for panel, first, part in zip(panels, spans[:, 0], parts, strict=True):
        panel[part.col - first, part.row] = part.data
    return Matrix(panels, spans, count, columns)


def product(vectors: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return dense(rows)(vectors)


def beside(vectors: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """What orthonormal rows leave of the vectors."""
    return vectors - product(product(vectors, rows), rows.T)


@jit
def _packed(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    panels = np.zeros(((len(rows) + WIDTH - 1) // WIDTH, rows.shape[1], WIDTH), np.float32)
    spans = np.zeros((len(panels), 2), np.int64)
    for number in range(len(panels)):
        first, spans[number, 1] = max(min(number * WIDTH, len(rows) - WIDTH), 0), rows.shape[1]
        for row in range(min(WIDTH, len(rows))):
            for column in range(rows.shape[1]):
                panels[number, column, row] = rows[first + row, column]
    return panels, spans


@jit
def _multiply(vectors: np.ndarray, panels: np.ndarray, spans: np.ndarray, out: np.ndarray) -> None:
    for start in range(0, len(vectors), TILE):
        for number in range(len(panels)):
            panel, row = panels[number, : spans[number, 1]], min(number * WIDTH, out.shape[1] - WIDTH)
            for vector in range(start, min(start + TILE, len(vectors)), HEIGHT):
                _block(vectors, panel, out, vector, spans[number, 0], row)  # type: ignore[call-arg]


@intrinsic
def _block(_, vectors, panel, out, vector, column, row):  # type: ignore[no-untyped-def]
    """out[vector:, row:] = vectors[vector:, column:] @ panel, for one block.

    It is written in LLVM's vectors, since Numba's own loops do not keep so many sums in registers.
    """

    def write(context: Any, builder: Any, signature: Any, given: Any) -> None:
        vectors, panel, out = (context.make_array(signature.args[i])(context, builder, given[i]) for i in range(3))
        vector, column, row = given[3:]
        lanes, whole = ir.VectorType(ir.FloatType(), WIDTH), vector.type
        everywhere = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)

        def at(array: Any, first: Any, second: Any) -> Any:
            length = builder.extract_value(array.shape, 1)
            return builder.gep(array.data, [builder.add(builder.mul(first, length), second)])

        # A short block repeats its last vector.
        last = builder.sub(builder.extract_value(vectors.shape, 0), whole(1))
        numbers = [builder.add(vector, whole(i)) for i in range(HEIGHT)]
        numbers = [builder.select(builder.icmp_signed("<", number, last), number, last) for number in numbers]
        totals = [cgutils.alloca_once_value(builder, lanes(None)) for _ in numbers]
        with cgutils.for_range(builder, builder.extract_value(panel.shape, 0)) as loop:
            rows = builder.load(builder.bitcast(at(panel, loop.index, whole(0)), lanes.as_pointer()), align=4)
            for number, total in zip(numbers, totals, strict=True):
                value = builder.load(at(vectors, number, builder.add(column, loop.index)))
                value = builder.insert_element(lanes(None), value, whole(0))
                term = builder.fmul(builder.shuffle_vector(value, value, everywhere), rows, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        for number, total in zip(numbers, totals, strict=True):
            builder.store(builder.load(total), builder.bitcast(at(out, number, row), lanes.as_pointer()), align=4)

    return types.void(vectors, panel, out, types.intp, types.intp, types.intp), write
