"""The global matrix Rᵀ J P on the free unknowns."""

from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from thinfem.algebra.freeing import return_freed_memory
from thinfem.algebra.maps import Map
from thinfem.base.parallel import global_max
from thinfem.base.types import Array, Floats, Indices, Matrix

_CONSTRAINED = -2


MANY_TERMS = 8
"""Beyond this, as with many statements, the small terms are added up first."""

LARGE_TERMS = 4
"""Those that are then left as they are."""


class _Sum:
    """Adds sparse matrices into one whose pattern stays, so that symbolic work is done once."""

    def __init__(self, count: int) -> None:
        self._count = count
        self.starts: Indices = np.zeros(count + 1, np.int32)
        self.columns: Indices = np.zeros(0, np.int32)
        self._known: list[tuple[Indices, Indices, Indices]] = []

    def _is_whole(self, term: Matrix) -> bool:
        return _has_pattern(term, self.starts, self.columns)

    def _places(self, term: Matrix) -> Indices | None:
        """Where a term's entries lie in the sum, if all do."""
        for starts, columns, places in self._known:
            if _has_pattern(term, starts, columns):
                return places
        shape = self._count, self._count
        numbers = np.arange(1, len(self.columns) + 1, dtype=self.starts.dtype)
        rows = np.repeat(np.arange(self._count, dtype=np.int32), np.diff(term.indptr))
        found = sparse.csr_array((numbers, self.columns, self.starts), shape)[rows, term.indices]
        return found - 1 if found.all() else None

    def _grow(self, terms: list[Matrix]) -> None:
        shape = self._count, self._count
        patterns = [(self.columns, self.starts), *((it.indices, it.indptr) for it in terms)]
        patterns.sort(key=lambda pattern: len(pattern[0]))
        whole = sparse.csr_array(shape, dtype=bool)
        for columns, starts in patterns:
            whole += sparse.csr_array((np.ones(len(columns), bool), columns, starts), shape)
        whole.sort_indices()
        self.starts, self.columns = whole.indptr, whole.indices
        self._known = []
        if self._is_whole(terms[0]):  # then one copy will do
            self.starts, self.columns = terms[0].indptr, terms[0].indices

    def of(self, terms: list[Matrix], spare: int) -> tuple[Floats, bool]:
        """The entries of a sum and some `spare` zeros, and whether the pattern had to grow."""
        terms = sorted((term for term in terms if term.nnz), key=lambda term: -term.nnz)
        if len(terms) > MANY_TERMS:
            small = [term.tocoo() for term in terms[LARGE_TERMS:]]
            data, row, column = (
                np.hstack([getattr(term, name) for term in small])
                for name in ("data", "row", "col")
            )
            merged = sparse.csr_array((data, (row, column)), (self._count, self._count))
            terms = [*terms[:LARGE_TERMS], merged]
        entries = self._added(terms, spare) if len(self.columns) or not terms else None
        if entries is not None:
            return entries, False
        self._grow(terms)
        entries = self._added(terms, spare)
        assert entries is not None
        return entries, True

    def _added(self, terms: list[Matrix], spare: int) -> Floats | None:
        """The entries of the sum, unless some lie outside the pattern."""
        entries = np.zeros(len(self.columns) + spare)
        known = []
        for term in terms:
            if self._is_whole(term):
                entries[: term.nnz] += term.data
                continue
            places = self._places(term)
            if places is None:
                return None
            np.add.at(entries, places, term.data)
            known.append((term.indptr, term.indices, places))
        self._known = known
        return entries


def _has_pattern(matrix: Matrix, starts: Indices, columns: Indices) -> bool:
    return np.array_equal(columns, matrix.indices) and np.array_equal(starts, matrix.indptr)


class Operator:
    """A matrix on the free unknowns, gathered from each rank's matrix on its nodes.

    Most nodes copy one unknown, and their entries go straight to their places. Only those of
    mortar and wire nodes pass through the products with P and R.

    Attributes:
        matrix: The PETSc matrix, after `update`. It stays the same object while its pattern holds.
        size: The number of free unknowns on all ranks.
    """

    def __init__(self, trial: Map, test: Map, free: Array) -> None:
        self.comm, self._owned = trial.comm, len(free)
        starts = np.cumsum([0, *self.comm.allgather(len(free))])
        self.size, self._first = int(starts[-1]), int(starts[self.comm.rank])
        # Counted from one, so that a fixed unknown comes out as -1, which PETSc skips.
        numbers = np.zeros(trial.owned)
        numbers[free] = 1 + self._first + np.arange(len(free))
        self._columns, self._rows = (_copied(to_nodes, numbers) for to_nodes in (trial, test))
        self._maps, self._free = (trial, test), free
        self._sum = _Sum(trial.rows.shape[0])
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
        terms = terms if isinstance(terms, list) else [terms]
        values, grown = self._sum.of(terms, self._from_product)
        count = len(self._sum.columns)
        if global_max(self.comm, grown) or self.matrix is None:
            del values  # the rebuild is the peak of memory
            return_freed_memory(self.comm, self.size)
            self._rebuild()
            values = self._sum.of(terms, self._from_product)[0]
        if self._blocks is not None:
            self._constrained_values[:] = values[self._constrained]
            self._blocks.stateIncrease()
            self._blocks.getDiagonalBlock().stateIncrease()
            trial, test = self._factors
            test.matMatMult(self._blocks, trial, result=self._product)
            values[count:] = self._product.getValuesCSR()[2]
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
            arrays, size = own if self.comm.size == 1 else (own, nothing), ((count, None),) * 2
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
