"""Distributed sparse maps, and the constraints that they are made from."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from thinfem.algebra.numbering import Numbering, address_of, place_of, rank_of
from thinfem.base.errors import ModelError
from thinfem.base.parallel import global_max
from thinfem.base.sparse import selection
from thinfem.base.types import Array, Matrix


def as_petsc(comm: MPI.Comm, rows: Matrix, owned_columns: int) -> Any:
    """A PETSc matrix from this rank's rows, given with global column numbers."""
    rows = sparse.csr_array(rows)
    rows.sum_duplicates()
    return PETSc.Mat().createAIJ(
        size=((rows.shape[0], None), (owned_columns, rows.shape[1])),
        csr=(
            rows.indptr.astype(PETSc.IntType, copy=False),
            rows.indices.astype(PETSc.IntType, copy=False),
            rows.data,
        ),
        comm=comm,
    )


class Map:
    """A PETSc matrix that acts on NumPy arrays. All methods are collective.

    Args:
        comm: The ranks that share it.
        rows: This rank's rows, with global column numbers.
        owned: How many entries of the input this rank owns.
    """

    def __init__(self, comm: MPI.Comm, rows: Matrix, owned: int) -> None:
        self.comm = comm
        self.rows = sparse.csr_array(rows)
        self.owned = owned
        self.petsc = as_petsc(comm, self.rows, owned)
        self._input, self._output = self.petsc.createVecs()

    def __call__(self, values: Array) -> Array:
        self._input.array[:] = values
        self.petsc.mult(self._input, self._output)
        return self._output.array_r.copy()

    def back(self, values: Array) -> Array:
        """The transposed product."""
        self._output.array[:] = values
        self.petsc.multTranspose(self._output, self._input)
        return self._input.array_r.copy()

    def with_rows(self, rows: Matrix) -> Self:
        """A map from the same input."""
        return type(self)(self.comm, rows, self.owned)

    def after(self, rows: Matrix) -> Matrix:
        """The rows of `rows @ self`, for rows with global numbers of this map's output."""
        outer = as_petsc(self.comm, rows, self.rows.shape[0])
        product = outer.matMult(self.petsc)
        starts, columns, values = product.getValuesCSR()
        outer.destroy()
        product.destroy()
        result = sparse.csr_array((values, columns, starts), (rows.shape[0], self.rows.shape[1]))
        result.data[np.abs(result.data) < 1e-14] = 0  # weights are of order one: this is round-off
        result.eliminate_zeros()
        return result

    def reaches(self, rows: Array) -> Array:
        """A mask of the owned inputs on which the masked rows depend."""
        return self.with_rows(abs(self.rows)).back(rows) > 0


type Triplets = tuple[Array, Array, Array]


@dataclass
class Constraints:
    """Degrees of freedom that are weighted sums of others, as (slave, master, weight).

    Attributes:
        trial: How slaves get their values.
        test: How their residuals return. It differs only for wires, which sample the bodies on a
            circle but deposit on their centre line.
    """

    trial: list[Triplets] = field(default_factory=list)
    test: list[Triplets] = field(default_factory=list)

    def add(self, slave: Array, master: Array, weight: Array | float, side: str = "both") -> None:
        """Add terms; the arguments are broadcast, and repeated pairs add up."""
        slave, master, weights = (a.ravel() for a in np.broadcast_arrays(slave, master, weight))
        keep = weights != 0
        triplets = slave[keep], master[keep], weights[keep].astype(float)
        if side != "test":
            self.trial.append(triplets)
        if side != "trial":
            self.test.append(triplets)

    def __add__(self, other: "Constraints") -> "Constraints":
        return Constraints(self.trial + other.trial, self.test + other.test)

    @property
    def symmetric(self) -> bool:
        """Whether both sides are the same. Parts add on all ranks alike, so all ranks agree."""
        return [id(t) for t in self.trial] == [id(t) for t in self.test]


def global_index(starts: Array, address: Array) -> Array:
    """Contiguous global numbers for addresses."""
    return starts[rank_of(address)] + place_of(address)


def resolve(numbering: Numbering, terms: list[Triplets], nodes: Array) -> Map:
    """The map from all degrees of freedom to those at `nodes`, with the slaves substituted.

    Its columns for slaves are empty. Collective.
    """
    comm = numbering.comm
    count = len(numbering)
    starts = numbering.starts()
    rows = selection(global_index(starts, nodes), starts[-1])
    slaves = np.zeros(count, bool)
    if not terms:
        return Map(comm, rows, count)
    slave, master, weight = (np.concatenate(column) for column in zip(*terms, strict=True))
    place, master, weight = numbering.deliver(slave, master, weight)
    slaves[place] = True
    kept = np.flatnonzero(~slaves)
    where = np.r_[place, kept], np.r_[global_index(starts, master), starts[comm.rank] + kept]
    one_step = sparse.csr_array((np.r_[weight, np.ones(len(kept))], where), (count, starts[-1]))
    substitute = Map(comm, one_step, count)
    # Most rows hold no slave, so each pass takes only those that still do.
    number = np.arange(len(nodes))
    numbers = []
    finished = []
    for _ in range(12):
        rank = np.searchsorted(starts, rows.indices, side="right") - 1
        is_slave = numbering.fetch(slaves, address_of(rank, rows.indices - starts[rank]))
        pending = np.diff(np.r_[0, np.cumsum(is_slave)][rows.indptr]) > 0
        numbers.append(number[~pending])
        finished.append(rows[~pending])
        if not global_max(comm, pending.any()):
            order = np.argsort(np.concatenate(numbers), kind="stable")
            return Map(comm, sparse.vstack(finished, format="csr")[order], count)
        number = number[pending]
        rows = substitute.after(rows[pending])
    raise ModelError(
        "Contacts or wires are tied to each other in a circle. Remove one of the ties."
    )
