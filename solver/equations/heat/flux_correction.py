"""Algebraic flux correction, which keeps degree 1 within the bounds of its data on any mesh.

Conduction is a sum of fluxes along the edges between nodes. Opposite an obtuse angle the matrix has
a positive entry, and that edge carries heat from its colder end to its warmer one. On a smooth
field the other edges make up for it, but at the foot of a steep front it digs a trough.

So such a flux is limited by how far its ends still are from the bounds. It stays a flux between two
nodes, which conserves energy, and it is untouched wherever the mesh resolves the field.
"""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from scipy import sparse

from thinfem.algebra.keys import hash_key
from thinfem.algebra.numbering import KeyedReduction
from thinfem.base.arrays import Columns, sum_by
from thinfem.base.parallel import global_sum
from thinfem.base.types import Floats, Indices, Mask, Matrix

REACH = 8.0
"""An edge may span this many times its end's distance from the bound, in the Kirchhoff potential.

Then even a linear field beside a boundary that is held at the bound is left alone.
"""

ROUND_OFF = 1e-9
"""Entries below this share of their row's diagonal are the zeros of right angles."""

type Limits = tuple[Floats, Floats]
"""For each node, the potentials at the lower and the upper bound; infinite where there is none."""


@dataclass(frozen=True)
class _Edges(Columns):
    """Some edges at one state.

    Attributes:
        cold: The node at the colder end.
        warm: That at the other.
        weight: The matrix's entry.
        span: The difference of the potential.
        above: What it may be, by the colder end's distance above the lower bound.
        below: Likewise, by the warmer end's below the upper bound.
    """

    cold: Indices
    warm: Indices
    weight: Floats
    span: Floats
    above: Floats
    below: Floats

    @property
    def room(self) -> Floats:
        return np.minimum(self.above, self.below)


class UphillEdges:
    """The edges of a conduction matrix that carry heat uphill. It is built collectively.

    Args:
        comm: The ranks.
        matrix: This rank's share of the matrix.
        keys: For each node, a name that does not depend on the partition.
        is_fixed: Which nodes have a given temperature, and so need no protection.

    Attributes:
        count: How many there are on all ranks.
    """

    def __init__(self, comm: MPI.Comm, matrix: Matrix, keys: Indices, is_fixed: Mask) -> None:
        upper = sparse.triu(matrix, 1, format="coo")
        diagonal = matrix.diagonal()
        whole = np.column_stack([upper.data, np.minimum(diagonal[upper.row], diagonal[upper.col])])
        if comm.size > 1:
            # The sign is that of all ranks' shares together, or the partition would show.
            ends = np.sort([keys[upper.row], keys[upper.col]], axis=0)
            whole = KeyedReduction(comm, hash_key(*ends))(whole)
        uphill = whole[:, 0] > ROUND_OFF * whole[:, 1]
        self._first = upper.row[uphill].astype(np.intp)
        self._second = upper.col[uphill].astype(np.intp)
        self._weight = upper.data[uphill]
        self._fixed = np.flatnonzero(is_fixed)
        self.count = int(global_sum(comm, uphill.sum()))

    def _room(self, distance: Floats) -> Floats:
        """What an edge may span, from nodes at these distances from a bound."""
        room = REACH * np.maximum(distance, 0)
        room[self._fixed] = np.inf
        return room

    def _limited(self, potential: Floats, limits: Limits) -> _Edges:
        """The edges that span more than one of their ends has room for."""
        above = self._room(potential - limits[0])
        below = self._room(limits[1] - potential)
        # Most edges are far from the bounds, and one cheap test leaves them out.
        room = np.minimum(above, below)
        difference = potential.take(self._second) - potential.take(self._first)
        least_room = np.minimum(room.take(self._first), room.take(self._second))
        near = np.flatnonzero(np.abs(difference) >= least_room)
        first = self._first.take(near)
        second = self._second.take(near)
        difference = difference.take(near)
        cold = np.where(difference > 0, first, second)
        warm = first + second - cold
        weight = self._weight.take(near)
        edges = _Edges(cold, warm, weight, np.abs(difference), above.take(cold), below.take(warm))
        return edges[np.flatnonzero(edges.span >= edges.room)]

    def losses(self, potential: Floats, limits: Limits) -> Floats:
        """What the correction adds to each node's losses."""
        edges = self._limited(potential, limits)
        returned = edges.weight * (edges.span - edges.room)
        count = len(potential)
        return sum_by(edges.warm, returned, count) - sum_by(edges.cold, returned, count)

    def jacobian(self, potential: Floats, limits: Limits) -> Matrix:
        """Its derivative with respect to the potential."""
        edges = self._limited(potential, limits)
        cold = edges.cold
        warm = edges.warm
        weight = edges.weight
        follows = edges.room > 0
        by_cold_end = edges.above <= edges.below
        by_cold = -weight * (1 + REACH * (follows & by_cold_end))
        by_warm = weight * (1 + REACH * (follows & ~by_cold_end))
        rows = np.concatenate([warm, warm, cold, cold])
        columns = np.concatenate([cold, warm, cold, warm])
        entries = np.concatenate([by_cold, by_warm, -by_cold, -by_warm])
        return sparse.csr_array((entries, (rows, columns)), (len(potential),) * 2)
