"""Connected components of the degrees of freedom, across ranks."""

import numpy as np
from scipy import sparse

from thinfem.algebra.maps import Map
from thinfem.algebra.numbering import KeyedReduction
from thinfem.base.parallel import global_max
from thinfem.base.types import Array, Matrix

NONE = np.iinfo(np.int64).max


def stars(nodes: Array) -> Array:
    """Pairs, shape (2, n), that connect all entries of each row of a table."""
    return np.stack([np.repeat(nodes[:, 0], nodes.shape[1] - 1), nodes[:, 1:].ravel()])


def pairs_of(rows: Matrix) -> Array:
    """Pairs that connect all columns that each row of a sparse matrix touches."""
    first = np.repeat(rows.indptr[:-1], np.diff(rows.indptr))
    return np.stack([rows.indices[first], rows.indices])


def lowest_connected(to_nodes: Map, pairs: Array, labels: Array) -> Array:
    """For each owned degree of freedom, the lowest label in its component. Collective.

    Args:
        to_nodes: A node connects all degrees of freedom that it depends on, if it is in a pair.
        pairs: Connected nodes of this rank, shape (2, n).
        labels: A number for each owned degree of freedom.
    """
    comm = to_nodes.comm
    count = to_nodes.rows.shape[0]
    used = np.zeros(count, bool)
    used[pairs.ravel()] = True
    entries = to_nodes.rows.tocoo()
    keep = used[entries.row]
    first = to_nodes.petsc.getOwnershipRangeColumn()[0]
    dofs, place = np.unique(
        np.r_[first + np.arange(len(labels)), entries.col[keep]], return_inverse=True
    )
    owned, linked = place[: len(labels)], place[len(labels) :]
    ends = np.r_[pairs[0], entries.row[keep]], np.r_[pairs[1], count + linked]
    graph = sparse.csr_array((np.ones(len(ends[0]), bool), ends), (count + len(dofs),) * 2)
    pieces, piece = sparse.csgraph.connected_components(graph, directed=False)
    piece = piece[count:]
    lowest = np.full(pieces, NONE)
    np.minimum.at(lowest, piece[owned], labels)
    shared = np.flatnonzero(KeyedReduction(comm, dofs)(np.ones(len(dofs), int)) > 1)
    reduction = KeyedReduction(comm, dofs[shared])
    while True:
        agreed = reduction(lowest[piece[shared]], np.minimum)
        if not global_max(comm, (agreed < lowest[piece[shared]]).any()):
            return lowest[piece[owned]]
        np.minimum.at(lowest, piece[shared], agreed)
