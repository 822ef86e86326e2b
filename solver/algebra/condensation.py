"""The elimination of the short chains of unknowns that hang on wires.

The rings around a wire are such chains. They hold negative conductances, and links to the rings of
neighbours that are far larger than their net effect. Smoothers diverge on both, so multigrid gets
the matrix that is left when the chains are solved exactly.
"""

from contextlib import ExitStack
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from thinfem.algebra.maps import as_petsc
from thinfem.base.arrays import spread
from thinfem.base.parallel import allgather_rows, global_max
from thinfem.base.types import Floats, Indices, Matrix

LONGEST_CHAIN = 24
"""A chain's inverse is dense, so longer ones, such as a wire in air, are cut into pieces."""


def _places(chain: Indices) -> tuple[Indices, Indices, Indices]:
    """The members sorted by chain, where each chain starts among them, and each one's place."""
    members = np.argsort(chain, kind="stable")
    starts = np.r_[0, np.cumsum(np.bincount(chain))]
    place = np.empty(len(chain), int)
    place[members] = np.arange(len(chain)) - starts[chain[members]]
    return members, starts, place


def find_chains(block: Matrix) -> tuple[Indices, Indices]:
    """The rows of a matrix that have at most two neighbours, and the chain of each.

    Entries without a counterpart in the transpose do not count: those are between wires.
    """
    pattern = sparse.csr_array(block != 0)
    graph = sparse.csr_array(pattern.multiply(pattern.T))
    rows = np.flatnonzero(np.diff(graph.indptr) - graph.diagonal() <= 2)
    while len(rows):
        chain = sparse.csgraph.connected_components(graph[rows][:, rows], directed=False)[1]
        is_cut = (_places(chain)[2] + 1) % (LONGEST_CHAIN + 1) == 0
        if not is_cut.any():
            return rows, chain
        rows = rows[~is_cut]
    return rows, rows


def _factorised(matrix: Matrix) -> Any:
    """LU factors, or None for a matrix that is empty or singular. The solve reports the latter."""
    if not matrix.shape[0]:
        return None
    try:
        # Chains have no dense blocks, which SuperLU's defaults look for.
        return sparse.linalg.splu(sparse.csc_array(matrix), relax=1, panel_size=1)
    except RuntimeError:
        return None


def _own_rows(matrix: Any) -> Matrix:
    """This rank's rows of a PETSc matrix, with global columns."""
    starts, columns, values = matrix.getValuesCSR()
    return sparse.csr_array((values, columns, starts), (len(starts) - 1, matrix.getSize()[1]))


def _inverse_by_chain(block: Matrix, chain: Indices) -> Matrix:
    """The inverse of a matrix without its entries between chains. Its pattern is the chains'."""
    entries = block.tocoo()
    within = chain[entries.row] == chain[entries.col]
    where = entries.row[within], entries.col[within]
    factors = _factorised(sparse.csc_array((entries.data[within], where), block.shape))
    members, starts, place = _places(chain)
    lengths = np.diff(starts)[chain]
    row, column = spread(lengths)
    values = np.zeros(len(row))
    if factors is not None:
        values = factors.solve(np.eye(place.max() + 1)[place])[row, column]
    columns = members[starts[chain[row]] + column]
    return sparse.csr_array((values, columns, np.r_[0, np.cumsum(lengths)]), block.shape)


def _anchors(following: Matrix, chain: Indices) -> Indices:
    """For each row, the column that its chain follows most closely."""
    entries = following.tocoo()
    sizes = np.abs(entries.data)
    largest = np.zeros(chain.max(initial=-1) + 1)
    np.maximum.at(largest, chain[entries.row], sizes)
    best = sizes == largest[chain[entries.row]]
    anchor = np.full(len(largest), -1)
    anchor[chain[entries.row[best]]] = entries.col[best]
    return anchor[chain]


class Condensation:
    """Splits a matrix's unknowns into chains and the rest. All methods are collective.

    Args:
        matrix: A PETSc matrix.
        candidates: The sorted positions among this rank's unknowns at which to look for chains.
        transposed: Whether the matrix is the transpose of an equation's.

    Attributes:
        matrix: The PETSc matrix of the rest: Schur's complement, but for the links between wires.
    """

    def __init__(self, matrix: Any, candidates: Indices, transposed: bool = False) -> None:
        self._source = matrix
        self._transposed = transposed
        self._comm = matrix.comm.tompi4py()
        self._resources = ExitStack()
        among = self._index_set(candidates)
        block = matrix.createSubMatrix(among, among)
        found, self._chain = find_chains(_own_rows(block)[:, slice(*block.getOwnershipRange())])
        block.destroy()
        self._chains = candidates[found]
        self._rest = np.delete(np.arange(matrix.getLocalSize()[0]), self._chains)
        self._chain_set = self._index_set(self._chains)
        self._rest_set = self._index_set(self._rest)
        self._counts = self._comm.allgather(len(self._chains))
        self._first = sum(self._counts[: self._comm.rank])
        self._lumping: Any = None
        self._blocks = ExitStack()
        self.matrix: Any = None
        self.renew()
        self._of_rest, self._of_chains = map(self._owned, self._from_rest.createVecs())

    def _owned(self, petsc_object: Any) -> Any:
        self._resources.callback(petsc_object.destroy)
        return petsc_object

    def _index_set(self, positions: Indices) -> Any:
        rows = self._source.getOwnershipRange()[0] + positions
        return self._owned(PETSc.IS().createGeneral(rows.astype(PETSc.IntType), self._comm))

    def _block(self, rows: Any, columns: Any, resources: ExitStack) -> Any:
        block = self._source.createSubMatrix(rows, columns)
        resources.callback(block.destroy)
        return block

    def renew(self) -> None:
        """Follow a change of the matrix's values. `matrix` stays the same object."""
        self._blocks.close()
        self._from_rest = self._block(self._chain_set, self._rest_set, self._blocks)
        self._from_chains = self._block(self._rest_set, self._chain_set, self._blocks)
        with ExitStack() as scratch:
            among_chains = self._block(self._chain_set, self._chain_set, scratch)
            self._factorise(_own_rows(among_chains))
            through_chains = self._through_chains(among_chains, scratch)
            if self.matrix is None:
                self.matrix = self._block(self._rest_set, self._rest_set, self._resources)
                structure = PETSc.Mat.Structure.DIFFERENT
            else:
                structure = PETSc.Mat.Structure.SUBSET
                self._block(self._rest_set, self._rest_set, scratch).copy(self.matrix, structure)
            self.matrix.axpy(1, through_chains, structure)

    def _factorise(self, rows: Matrix) -> None:
        # Chains that are linked across ranks are few and cheap, so each rank solves them all.
        own = rows[:, self._first : self._first + len(self._chains)]
        self._is_shared = bool(global_max(self._comm, rows.nnz > own.nnz))
        whole = sparse.vstack(self._comm.allgather(rows)) if self._is_shared else own
        self._factors = _factorised(whole)

    def _through_chains(self, among_chains: Any, scratch: ExitStack) -> Any:
        """What the chains add to the matrix of the rest."""

        def held(matrix: Any) -> Any:
            scratch.callback(matrix.destroy)
            return matrix

        from_rest = self._from_rest
        from_chains = self._from_chains
        if self._transposed:
            among_chains = held(among_chains.transpose(PETSc.Mat()))
            from_rest = held(self._from_chains.transpose(PETSc.Mat()))
            from_chains = held(self._from_rest.transpose(PETSc.Mat()))
        count = len(self._chains)
        own = _own_rows(among_chains)[:, self._first : self._first + count]
        inverse = _inverse_by_chain(own, self._chain)
        if self._lumping is None:
            self._lumping = self._onto_anchors(inverse @ _own_rows(from_rest))
        placed = inverse.data, self._first + inverse.indices, inverse.indptr
        inverse = held(
            as_petsc(self._comm, sparse.csr_array(placed, (count, sum(self._counts))), count)
        )
        # That inverse meets the chains' equations but for the links between wires. Those are equal
        # and opposite in a chain and its wire, so they cancel when the one is added to the other.
        lumped = held(self._lumping.matMult(among_chains))
        lumped.axpy(1, from_chains, PETSc.Mat.Structure.DIFFERENT)
        weights = held(lumped.matMult(inverse))
        weights.aypx(-1, self._lumping, PETSc.Mat.Structure.DIFFERENT)
        added = held(weights.matMult(from_rest))
        return held(added.transpose(PETSc.Mat())) if self._transposed else added

    def _onto_anchors(self, following: Matrix) -> Any:
        """The PETSc matrix that adds each chain's rows to that of the unknown which it follows."""
        anchor = _anchors(following, self._chain)
        anchored = np.flatnonzero(anchor >= 0)
        entries = np.ones(len(anchored)), (anchored, anchor[anchored])
        copying = as_petsc(self._comm, sparse.csr_array(entries, following.shape), len(self._rest))
        return self._owned(copying.transpose())

    def _respond(self, load: Floats) -> Floats:
        """The chains' values for a load on them, with the rest held at zero."""
        count = len(load)
        start = 0
        if self._is_shared:
            load = allgather_rows(self._comm, load)
            start = self._first
        if self._factors is None:
            return np.zeros(count)
        values: Floats = self._factors.solve(load)
        return values[start : start + count]

    def restrict(self, load: Any, reduced_load: Any) -> None:
        """Set the load of the condensed matrix."""
        self._of_chains.array[:] = -self._respond(load.array_r.take(self._chains))
        self._of_rest.array[:] = load.array_r.take(self._rest)
        self._from_chains.multAdd(self._of_chains, self._of_rest, reduced_load)

    def extend(self, load: Any, reduced_solution: Any, solution: Any) -> None:
        """Set the whole solution from that of the condensed matrix."""
        self._from_rest.mult(reduced_solution, self._of_chains)
        whole = solution.array
        whole[self._rest] = reduced_solution.array_r
        whole[self._chains] = self._respond(
            load.array_r.take(self._chains) - self._of_chains.array_r
        )

    def destroy(self) -> None:
        """Free PETSc's objects."""
        self._blocks.close()
        self._resources.close()
