"""Algebraic flux correction, which keeps degree 1 within the bounds of its data on any mesh.

Conduction is a sum of fluxes along the edges between nodes. Opposite an obtuse angle the matrix has
a positive entry, and that edge carries heat from its colder end to its warmer one. On a smooth
field the other edges make up for it, but at the foot of a steep front it digs a trough.

So such a flux is limited by how far its ends still are from the bounds. It stays a flux between two
nodes, which conserves energy, and it is untouched wherever the mesh resolves the field.
"""

import numpy as np
from mpi4py import MPI
from scipy import sparse

from thinfem.algebra.keys import hash_key
from thinfem.algebra.numbering import KeyedReduction
from thinfem.base.arrays import sum_by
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
        # Each is listed in both directions, of which only that from cold to warm can be limited.
        self._cold = np.r_[upper.row[uphill], upper.col[uphill]].astype(np.intp)
        self._warm = np.r_[upper.col[uphill], upper.row[uphill]].astype(np.intp)
        self._weight = np.tile(upper.data[uphill], 2)
        self._fixed = np.flatnonzero(is_fixed)
        self.count = int(global_sum(comm, uphill.sum()))

    def _room(self, distance: Floats) -> Floats:
        """What an edge may span, from nodes at these distances from a bound."""
        room = REACH * np.maximum(distance, 0)
        room[self._fixed] = np.inf
        return room

    def _limited(self, potential: Floats, limits: Limits) -> tuple[Indices, Floats, Floats, Floats]:
        """The limited edges, what each spans, and the room at its colder and its warmer end."""
        above = self._room(potential - limits[0])
        below = self._room(limits[1] - potential)
        half = len(self._cold) // 2
        span = potential.take(self._warm[:half]) - potential.take(self._cold[:half])
        room = np.minimum(above, below)
        least = np.minimum(room.take(self._cold[:half]), room.take(self._warm[:half]))
        near = np.flatnonzero(np.abs(span) >= least)
        edges = near + half * (span.take(near) <= 0)
        span = np.abs(span.take(near))
        above = above.take(self._cold.take(edges))
        below = below.take(self._warm.take(edges))
        limited = np.flatnonzero(span >= np.minimum(above, below))
        return edges.take(limited), span.take(limited), above.take(limited), below.take(limited)

    def losses(self, potential: Floats, limits: Limits) -> Floats:
        """What the correction adds to each node's losses."""
        edges, span, above, below = self._limited(potential, limits)
        returned = self._weight.take(edges) * (span - np.minimum(above, below))
        count = len(potential)
        given = sum_by(self._warm.take(edges), returned, count)
        return given - sum_by(self._cold.take(edges), returned, count)

    def jacobian(self, potential: Floats, limits: Limits) -> Matrix:
        """Its derivative with respect to the potential."""
        edges, _, above, below = self._limited(potential, limits)
        cold = self._cold.take(edges)
        warm = self._warm.take(edges)
        weight = self._weight.take(edges)
        follows = np.minimum(above, below) > 0
        by_cold_end = above <= below
        by_cold = -weight * (1 + REACH * (follows & by_cold_end))
        by_warm = weight * (1 + REACH * (follows & ~by_cold_end))
        rows = np.concatenate([warm, warm, cold, cold])
        columns = np.concatenate([cold, warm, cold, warm])
        entries = np.concatenate([by_cold, by_warm, -by_cold, -by_warm])
        return sparse.csr_array((entries, (rows, columns)), (len(potential),) * 2)
