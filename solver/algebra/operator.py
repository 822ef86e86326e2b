"""The global matrix Rᵀ J P on the free unknowns."""

from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from thinfem.algebra.freeing import return_freed_memory
from thinfem.algebra.maps import Map
from thinfem.algebra.sums import Sum
from thinfem.base.parallel import global_max
from thinfem.base.types import Array, Matrix

_CONSTRAINED = -2


class Operator:
    """A matrix on the free unknowns, gathered from each rank's matrix on its nodes.

    Most nodes copy one unknown, and their entries go straight to their places. Only those of
    mortar and wire nodes pass through the products with P and R.

    Attributes:
        matrix: The PETSc matrix, after `update`. It stays the same object while its pattern holds.
        size: The number of free unknowns on all ranks.
    """

    def __init__(self, trial: Map, test: Map, free: Array) -> None:
        self.comm = trial.comm
        self._owned = len(free)
        starts = np.cumsum([0, *self.comm.allgather(len(free))])
        self.size, self._first = int(starts[-1]), int(starts[self.comm.rank])
        # Counted from one, so that a fixed unknown comes out as -1, which PETSc skips.
        numbers = np.zeros(trial.owned)
        numbers[free] = 1 + self._first + np.arange(len(free))
        self._columns, self._rows = (_copied(to_nodes, numbers) for to_nodes in (trial, test))
        self._maps = (trial, test)
        self._free = free
        self._sum = Sum(trial.rows.shape[0])
        self._blocks: Any = None
        self._from_product = 0  # how many entries pass through P and R
        self.matrix: Any = None

    @cached_property
    def _factors(self) -> tuple[Any, Any]:
        """P and Rᵀ on the free unknowns."""
        trial, test = (_restricted(to_nodes, self._free) for to_nodes in self._maps)
        return trial, test.transpose()

    def update(self, terms: list[Matrix] | Matrix) -> None:
        """Set the matrix from the sum of this rank's. Collective."""
        grown = self._sum.take(terms if isinstance(terms, list) else [terms])
        if global_max(self.comm, grown) or self.matrix is None:
            return_freed_memory(self.comm, self.size)
            self._rebuild()
        values = self._sum.entries(spare=self._from_product)
        if self._blocks is not None:
            self._constrained_values[:] = values[self._constrained]
            self._blocks.stateIncrease()
            self._blocks.getDiagonalBlock().stateIncrease()
            trial, test = self._factors
            test.matMatMult(self._blocks, trial, result=self._product)
            values[len(self._sum.columns) :] = self._product.getValuesCSR()[2]
        self.matrix.setValuesCOO(values)

    def destroy(self) -> None:
        """Free PETSc's matrices. On several ranks they would else stay until the next run."""
        if self._blocks is not None:
            for it in (self._blocks, self._product, *self._factors):
                it.destroy()
        if self.matrix is not None:
            self.matrix.destroy()

    def _rebuild(self) -> None:
        local = self._sum
        count = len(self._rows)
        rows = np.repeat(self._rows, np.diff(local.starts))
        columns = self._columns[local.columns]
        self._constrained = np.flatnonzero((rows == _CONSTRAINED) | (columns == _CONSTRAINED))
        self._blocks = None
        if global_max(self.comm, len(self._constrained)):
            # The ranks' constrained entries form one block-diagonal matrix, which shares their
            # memory.
            self._constrained_values = np.ones(len(self._constrained))
            starts = np.searchsorted(self._constrained, local.starts).astype(PETSc.IntType)
            own = (
                starts,
                local.columns[self._constrained].astype(PETSc.IntType),
                self._constrained_values,
            )
            nothing = np.zeros_like(starts), starts[:0].copy(), np.zeros(0)
            arrays = own if self.comm.size == 1 else (own, nothing)
            size = ((count, None),) * 2
            self._blocks = PETSc.Mat().createAIJWithArrays(size, arrays, comm=self.comm)
            trial, test = self._factors
            self._product = test.matMatMult(self._blocks, trial)
            starts, more, _ = self._product.getValuesCSR()
            self._from_product = len(more)
            own_rows = np.arange(self._first, self._first + self._owned, dtype=rows.dtype)
            rows = np.concatenate([rows, np.repeat(own_rows, np.diff(starts))])
            columns = np.concatenate([columns, more])
        self.matrix = PETSc.Mat().create(self.comm)
        self.matrix.setSizes(((self._owned, self.size),) * 2)
        self.matrix.setType(PETSc.Mat.Type.AIJ)
        self.matrix.setPreallocationCOO(rows, columns)


def _copied(to_nodes: Map, numbers: Array) -> Array:
    """For each node, the free unknown that it copies; -1 if it is fixed, or else `_CONSTRAINED`."""
    rows = to_nodes.rows
    single = np.diff(rows.indptr) == 1
    single[single] = rows.data[rows.indptr[:-1][single]] == 1
    return np.where(single, to_nodes(numbers) - 1, _CONSTRAINED).astype(PETSc.IntType)


def _restricted(to_nodes: Map, free: Array) -> Any:
    whole, comm = to_nodes.petsc, to_nodes.comm
    start, stop = whole.getOwnershipRange()
    rows = PETSc.IS().createStride(stop - start, start, 1, comm)
    columns = (whole.getOwnershipRangeColumn()[0] + free).astype(PETSc.IntType)
    return whole.createSubMatrix(rows, PETSc.IS().createGeneral(columns, comm))
