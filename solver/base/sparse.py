"""Operations on SciPy sparse arrays in the CSR format."""

import numpy as np
from scipy import sparse

from thinfem.base.types import Array, Matrix


def scale_rows(matrix: Matrix, factor: Array) -> Matrix:
    """diag(factor) @ matrix."""
    data = matrix.data * np.repeat(factor, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def scale_columns(matrix: Matrix, factor: Array) -> Matrix:
    """Matrix @ diag(factor)."""
    data = factor[matrix.indices].astype(float, copy=False)  # `take` would copy the indices
    data *= matrix.data
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def resized(matrix: Matrix, count: int) -> Matrix:
    """A square matrix with empty rows and columns added or dropped at its end."""
    starts = matrix.indptr[: count + 1]
    starts = np.pad(starts, (0, count + 1 - len(starts)), mode="edge")
    return sparse.csr_array((matrix.data, matrix.indices, starts), (count, count))


def added(matrices: list[Matrix], count: int) -> Matrix:
    """The sum of sparse matrices, small ones first."""
    matrices = sorted((m for m in matrices if m.nnz), key=lambda matrix: matrix.nnz)
    return sum(matrices[1:], matrices[0]) if matrices else sparse.csr_array((count, count))


def rows_matrix(nodes: Array, values: Array, count: int) -> Matrix:
    """The matrix whose row i holds `values[i]` in the columns `nodes[i]`."""
    starts = np.arange(len(nodes) + 1, dtype=np.int32) * nodes.shape[1]
    entries = np.array(values, float).ravel(), np.array(nodes, np.int32).ravel(), starts
    return sparse.csr_array(entries, (len(nodes), count))


def selection(columns: Array, width: int) -> Matrix:
    """The matrix whose row i picks the entry `columns[i]`."""
    count = len(columns)
    return sparse.csr_array((np.ones(count), columns, np.arange(count + 1)), (count, width))
