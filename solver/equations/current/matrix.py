"""The matrix of the current equation, which is kept while the conductivities drift."""

from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np

from thinfem.algebra.operator import Operator
from thinfem.algebra.solver import LinearSolver, Workload
from thinfem.base.parallel import collective_errors, global_max
from thinfem.base.types import Floats
from thinfem.equations.current.conductors import Conductors
from thinfem.equations.current.offsets import Offsets
from thinfem.equations.current.unknowns import PotentialDofs

DIRECT_DRIFT = 0.02
"""The relative change of a conductivity at which factors are renewed. A correction with the old
ones leaves about this share of the error."""

ITERATIVE_DRIFT = 0.1
"""The same for multigrid, whose set-up costs more beside a solve."""

REDUCTION = 1e-5
"""Of the residual in one solve. Two corrections then reach the precision of the potential."""


class ConductanceMatrix:
    """An approximate inverse of the current equation. All methods are collective.

    Attributes:
        size: The number of free unknowns on all ranks.
        diagonal: Of the matrix on this rank's nodes.
    """

    def __init__(
        self,
        dofs: PotentialDofs,
        offsets: Offsets,
        conductors: Conductors,
        options: Mapping[str, Any],
        resources: ExitStack,
    ) -> None:
        discretisation = dofs.discretisation
        self._comm = dofs.comm
        self._free = dofs.free
        self._conductors = conductors
        self._operator = Operator(offsets.trial, offsets.test, dofs.free)
        self.size = self._operator.size
        self.diagonal = np.zeros(len(discretisation.nodes))
        # Each evaluation of the heat equation solves again if a conductivity follows T.
        matrices, solves = (3, 60) if conductors.varies else (1, 3)
        workload = Workload(discretisation.mesh.dimension, matrices, solves)
        blocks = discretisation.blocks(dofs.free)
        self._solver = LinearSolver(options, workload, resources, blocks, name="current")
        self._assembled: Floats | None = None

    @property
    def direct(self) -> bool:
        """Whether it is factorised."""
        return self._solver.direct

    def refresh(self) -> None:
        """Assemble the matrix anew if the conductivities have drifted too far from it."""
        present = self._conductors.conductivities()
        if self._assembled is not None:
            drift = global_max(self._comm, np.abs(present / self._assembled - 1).max(initial=0))
            if drift <= (DIRECT_DRIFT if self.direct else ITERATIVE_DRIFT):
                return
        with collective_errors(self._comm):
            matrices = self._conductors.matrices()
        self.diagonal = np.sum([matrix.diagonal() for matrix in matrices], axis=0)
        self._operator.update(matrices)
        if self.size:
            self._solver.set_matrix(self._operator.matrix)
        self._assembled = present

    def forget(self) -> None:
        """Have the next `refresh` assemble the matrix."""
        self._assembled = None

    def destroy(self) -> None:
        """Free the matrix and its solver, which are as large as the heat equation's."""
        self._solver.clear()
        self._operator.destroy()

    def solve(self, currents: Floats, transposed: bool = False) -> Floats:
        """Nearly the change of the owned unknowns that these currents into them cause."""
        change = np.zeros(len(currents))
        if self._operator.matrix is None:
            self.refresh()
        if self.size:
            solved = self._solver.solve(currents[self._free], REDUCTION, transposed)
            change[self._free] = solved.values
        return change
