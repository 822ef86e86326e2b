"""The smoothers of multigrid. All methods and functions are collective."""

from contextlib import ExitStack
from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from thinfem.algebra.linear import direct_options
from thinfem.algebra.options import PetscOptions
from thinfem.base.types import Indices

FLAT_ROW = 0.6
"""A row belongs to flat cells if its positive entries add up to this share of its diagonal."""

STABILITY_STEPS = 4
LARGEST_GROWTH = 1.2
"""Incomplete factors are refused if the last of some steps on a random error grows it by this."""

_SWEEP = PETSc.Mat.SORType.LOCAL_SYMMETRIC_SWEEP


class Smoother(Protocol):
    """Removes the errors that a coarser level cannot show."""

    def start(self, load: Any, solution: Any) -> None:
        """Overwrite the solution with one step from zero."""

    def improve(self, load: Any, solution: Any) -> None:
        """Take one step from the solution."""

    def renew(self) -> None:
        """Follow a change of the matrix's values."""


class GaussSeidel:
    """Symmetric sweeps on each rank. They need no set-up, and are stable for any conduction."""

    def __init__(self, matrix: Any, sweeps: int = 1) -> None:
        self._matrix = matrix
        self._sweeps = sweeps

    def start(self, load: Any, solution: Any) -> None:
        from_zero = _SWEEP | PETSc.Mat.SORType.ZERO_INITIAL_GUESS
        self._matrix.SOR(load, solution, sortype=from_zero, its=self._sweeps)

    def improve(self, load: Any, solution: Any) -> None:
        self._matrix.SOR(load, solution, sortype=_SWEEP, its=self._sweeps)

    def renew(self) -> None:
        pass


class IncompleteFactors:
    """ILU(0) on each rank. In Cuthill and McKee's order it nearly solves columns of flat cells."""

    def __init__(self, matrix: Any, resources: ExitStack) -> None:
        self._matrix = matrix
        self._residual, self._step = matrix.createVecs()
        self._blocks = PETSc.PC().create(matrix.comm)
        for it in (self._residual, self._step, self._blocks):
            resources.callback(it.destroy)
        # Ranks overlap by a layer, since their border may run through a column.
        self._blocks.setType("asm" if matrix.comm.size > 1 else "bjacobi")
        self._blocks.setOperators(matrix)
        self._blocks.setUp()
        blocks = self._blocks
        solvers = blocks.getASMSubKSP() if matrix.comm.size > 1 else blocks.getBJacobiSubKSP()
        factors = solvers[0].getPC()
        factors.setType("ilu")
        factors.setFactorOrdering("rcm")
        factors.setFactorPivot(zeropivot=1e-300)
        self.renew()

    def renew(self) -> None:
        """Factorise the matrix's present values."""
        self._blocks.setReusePreconditioner(False)
        self._blocks.setUp()
        self._blocks.setUpOnBlocks()
        self._blocks.setReusePreconditioner(True)

    def is_stable(self) -> bool:
        """Whether its steps shrink every error. On slivers they may grow some fiftyfold."""
        error, nothing = self._matrix.createVecs()
        error.array[:] = np.random.default_rng(0).uniform(-1, 1, error.getLocalSize())
        sizes = []
        for _ in range(STABILITY_STEPS):
            self.improve(nothing, error)
            sizes.append(error.norm(PETSc.NormType.NORM_INFINITY))
        is_finite = np.isfinite(error.norm())
        error.destroy()
        nothing.destroy()
        return bool(is_finite and sizes[-1] <= LARGEST_GROWTH * max(sizes[-2], 1e-3))

    def start(self, load: Any, solution: Any) -> None:
        self._blocks.apply(load, solution)

    def improve(self, load: Any, solution: Any) -> None:
        self._matrix.mult(solution, self._residual)
        self._residual.aypx(-1, load)
        self._blocks.apply(self._residual, self._step)
        solution.axpy(1, self._step)


class WithSlivers:
    """Gauss-Seidel's sweeps, and an exact solve for the rows of the few cells that are flat.

    A sliver ties a sum of its four nodes to zero, a thousand times as stiffly as anything else
    holds them. So sweeps, which move one node at a time, hardly move any. Gmsh leaves some in
    most meshes of thin parts, and each would cost several iterations.
    """

    def __init__(self, matrix: Any, rows: Indices, resources: ExitStack) -> None:
        self._matrix = matrix
        self._rows = rows
        self._sweeps = GaussSeidel(matrix)
        first, stop = matrix.getOwnershipRange()
        self._chosen = PETSc.IS().createGeneral((first + rows).astype(PETSc.IntType), matrix.comm)
        self._all = PETSc.IS().createStride(stop - first, first, 1, matrix.comm)
        self._whole_rows = matrix.createSubMatrix(self._chosen, self._all)
        self._block = matrix.createSubMatrix(self._chosen, self._chosen)
        self._step, self._residual = self._block.createVecs()
        for it in (self._chosen, self._all, self._whole_rows, self._block):
            resources.callback(it.destroy)
        resources.callback(self._step.destroy)
        resources.callback(self._residual.destroy)
        # The slivers seldom touch, so this is as cheap as a matrix of one dimension.
        self._factors = factorised(self._block, 1, resources)

    def renew(self) -> None:
        self._matrix.createSubMatrix(self._chosen, self._all, submat=self._whole_rows)
        self._matrix.createSubMatrix(self._chosen, self._chosen, submat=self._block)
        self._factors.setUp()

    def _solve_rows(self, load: Any, solution: Any) -> None:
        self._whole_rows.mult(solution, self._residual)
        self._residual.array[:] = load.array_r[self._rows] - self._residual.array_r
        self._factors.apply(self._residual, self._step)
        solution.array[self._rows] += self._step.array_r

    def start(self, load: Any, solution: Any) -> None:
        self._sweeps.start(load, solution)
        self._solve_rows(load, solution)

    def improve(self, load: Any, solution: Any) -> None:
        self._solve_rows(load, solution)
        self._sweeps.improve(load, solution)


def factorised(matrix: Any, dimension: int, resources: ExitStack) -> Any:
    """A PETSc preconditioner that solves exactly. Its `setUp` follows a change of the matrix."""
    options = direct_options(matrix.getSize()[0], dimension, matrix.comm.size)
    prefix = resources.enter_context(PetscOptions({}).handed_over(options))
    factors = PETSc.PC().create(matrix.comm)
    resources.callback(factors.destroy)
    factors.setOptionsPrefix(prefix)
    factors.setOperators(matrix)
    factors.setFromOptions()
    factors.setUp()
    return factors


def flat_rows(matrix: Any) -> Indices:
    """The positions among this rank's rows of those that belong to flat cells."""
    starts, _, values = matrix.getValuesCSR()
    diagonal = matrix.getDiagonal()
    filled = np.flatnonzero(np.diff(starts))
    positive = np.add.reduceat(values.clip(0, out=values), starts[filled])
    rows: Indices = filled[positive > (1 + FLAT_ROW) * diagonal.array_r[filled]]
    diagonal.destroy()
    return rows
