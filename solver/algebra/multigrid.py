"""Algebraic multigrid for flat cells, high contrast and wires: one V-cycle as a preconditioner."""

from contextlib import ExitStack
from typing import Any

import numpy as np
from petsc4py import PETSc

from thinfem.algebra.aggregation import NEGLIGIBLE, interpolation
from thinfem.algebra.condensation import Condensation
from thinfem.algebra.freeing import return_freed_memory
from thinfem.algebra.smoothers import (
    GaussSeidel,
    IncompleteFactors,
    Smoother,
    WithSlivers,
    factorised,
    flat_rows,
)
from thinfem.base.parallel import global_max, global_sum
from thinfem.base.types import Indices

COARSEST = 300
"""Up to this size a level is factorised."""

LEAST_COARSENING = 0.8
"""A level that keeps more than this share of the unknowns is not worth having."""

LARGEST_STALLED = 20_000
"""Where coarsening stalls, as on very many ranks, a level up to this size is factorised."""

LARGE = 500_000
"""With more unknowns on each rank, a level does not keep the work arrays of its projection."""

OUTDATED = 10.0
"""The aggregates are found anew when the matrix has changed by this factor."""

FLAT_SHARE = 0.05
"""The share of such rows from which incomplete factors repay their cost."""

SWEEPS_ON_FLAT_CELLS = 2
"""Of Gauss-Seidel, where incomplete factors are wanted but unstable."""


class _Level:
    """A matrix, with the levels below it. One that `is_frozen` changes only just before `renew`."""

    def __init__(
        self, matrix: Any, resources: ExitStack, is_finest: bool = False, is_frozen: bool = False
    ) -> None:
        self._matrix = self._source = matrix
        self._resources = resources
        self._smoother: Smoother = GaussSeidel(matrix)
        self._factors: Any = None
        self._coarser: _Level | None = None
        size = matrix.getSize()[0]
        if size <= COARSEST:
            self._factorise()
            return
        if is_finest:
            self._suit_flat_cells(is_frozen)
        self._interpolation = self._owned(interpolation(matrix))
        coarse_size = self._interpolation.getSize()[1]
        if 0 < coarse_size <= LEAST_COARSENING * size:
            self._is_large = size > LARGE * matrix.comm.size
            self._coarse_matrix = self._owned(self._projected())
            self._residual = self._owned(matrix.createVecLeft())
            self._correction, self._coarse_load = map(self._owned, self._coarse_matrix.createVecs())
            self._coarser = _Level(self._coarse_matrix, resources)
        elif coarse_size and size <= LARGEST_STALLED:
            self._factorise()

    def _owned(self, petsc_object: Any) -> Any:
        self._resources.callback(petsc_object.destroy)
        return petsc_object

    def _projected(self) -> Any:
        product = self._matrix.ptap(self._interpolation)
        if not self._is_large:
            return product
        bare = product.copy()
        product.destroy()
        return bare

    def _suit_flat_cells(self, is_frozen: bool) -> None:
        matrix = self._matrix
        rows = flat_rows(matrix)
        count = global_sum(matrix.comm.tompi4py(), len(rows))
        if count > FLAT_SHARE * matrix.getSize()[0]:
            self._smoother = GaussSeidel(matrix, SWEEPS_ON_FLAT_CELLS)
            self._try_incomplete_factors(is_frozen)
        elif count:
            self._smoother = WithSlivers(matrix, rows, self._resources)

    def _try_incomplete_factors(self, is_frozen: bool) -> None:
        with ExitStack() as trial:
            frozen = self._matrix
            if not is_frozen:  # old factors would overshoot with a newer matrix
                frozen = frozen.copy()
                trial.callback(frozen.destroy)
            smoother = IncompleteFactors(frozen, trial)
            if smoother.is_stable():
                self._matrix = frozen
                self._smoother = smoother
                self._resources.enter_context(trial.pop_all())

    def _factorise(self) -> None:
        self._factors = factorised(self._matrix, 3, self._resources)

    def renew(self) -> None:
        """Follow a change of the matrix's values, with the same aggregates."""
        if self._factors is not None:
            self._factors.setUp()
        if self._matrix is not self._source:
            self._source.copy(self._matrix, PETSc.Mat.Structure.SAME)
        self._smoother.renew()
        if self._coarser is None:
            return
        if self._is_large:
            product = self._matrix.ptap(self._interpolation)
            product.copy(self._coarse_matrix, PETSc.Mat.Structure.SAME)
            product.destroy()
        else:
            self._matrix.ptap(self._interpolation, result=self._coarse_matrix)
        self._coarser.renew()

    def is_stable(self) -> bool:
        """Whether its smoother still is. Incomplete factors can fail at some lengths of step."""
        return not isinstance(self._smoother, IncompleteFactors) or self._smoother.is_stable()

    def cycle(self, load: Any, solution: Any) -> None:
        """Overwrite the solution with one V-cycle from zero."""
        if self._factors is not None:
            self._factors.apply(load, solution)
            return
        self._smoother.start(load, solution)
        if self._coarser is not None:
            self._matrix.mult(solution, self._residual)
            self._residual.aypx(-1, load)
            self._interpolation.multTranspose(self._residual, self._coarse_load)
            self._coarser.cycle(self._coarse_load, self._correction)
            self._interpolation.multAdd(self._correction, solution, solution)
        self._smoother.improve(load, solution)


class Multigrid:
    """The context of a PETSc preconditioner of type "python". All methods are collective.

    Args:
        wires: The positions of the wires' unknowns among this rank's.
        transposed: Whether the matrices are the transposes of an equation's.
    """

    def __init__(self, wires: Indices, transposed: bool = False) -> None:
        self._transposed = transposed
        self._wires = np.sort(wires)
        self._resources = ExitStack()
        self._finest: _Level | None = None
        self._condensation: Condensation | None = None
        self._built_for: _Fingerprint | None = None

    def prepare(self, matrix: Any) -> None:
        """Build the levels, or renew them for new values of the same matrix."""
        comm = matrix.comm.tompi4py()
        fingerprint = _Fingerprint(matrix)
        if self._condensation is not None:
            self._condensation.renew()
        elif global_max(comm, len(self._wires)):
            self._condensation = Condensation(matrix, self._wires, self._transposed)
        change = np.inf if self._built_for is None else fingerprint.change_from(self._built_for)
        if self._finest is not None and global_max(comm, change) <= OUTDATED:
            self._finest.renew()
            if self._finest.is_stable():
                return
        self._built_for = fingerprint
        self._resources.close()
        if self._condensation is not None:
            matrix = self._condensation.matrix
            self._solution, self._load = matrix.createVecs()
            self._resources.callback(self._solution.destroy)
            self._resources.callback(self._load.destroy)
        is_frozen = self._condensation is not None
        return_freed_memory(comm, matrix.getSize()[0])
        self._finest = _Level(matrix, self._resources, is_finest=True, is_frozen=is_frozen)
        return_freed_memory(comm, matrix.getSize()[0])

    def apply(self, _: Any, load: Any, solution: Any) -> None:
        """One cycle. PETSc calls this."""
        assert self._finest is not None
        if self._condensation is None:
            self._finest.cycle(load, solution)
            return
        self._condensation.restrict(load, self._load)
        self._finest.cycle(self._load, self._solution)
        self._condensation.extend(load, self._solution, solution)

    def close(self) -> None:
        """Free the levels."""
        self._resources.close()
        self._finest = None
        if self._condensation is not None:
            self._condensation.destroy()
            self._condensation = None


class _Fingerprint:
    """What decides a matrix's aggregates. It is built collectively.

    Attributes:
        diagonal: Its sizes.
        links: The sizes of the sums of each row's other entries.
        leak: That of the sum of all entries, which grows as the time step shrinks.
    """

    def __init__(self, matrix: Any) -> None:
        ones, sums = matrix.createVecs()
        ones.set(1)
        matrix.mult(ones, sums)
        diagonal = matrix.getDiagonal()
        self.diagonal = np.abs(diagonal.array_r).clip(1e-150)
        self.links = np.abs(diagonal.array_r - sums.array_r)
        self.leak = max(abs(sums.sum()), 1e-150)
        for vector in (ones, sums, diagonal):
            vector.destroy()

    def change_from(self, earlier: "_Fingerprint") -> float:
        """By what factor this rank's rows have changed.

        A diagonal that grows alone, as with a shorter step, leaves the aggregates as good as ever.
        """
        floor = NEGLIGIBLE * earlier.diagonal
        links = (self.links + floor) / (earlier.links + floor)
        factors = (links, 1 / links, earlier.diagonal / self.diagonal)
        return float(max(earlier.leak / self.leak, *(it.max(initial=1) for it in factors)))
