"""Which cells share facets and nodes. Plain functions on arrays."""

import numpy as np

from thinfem.base.types import Array
from thinfem.meshes.shapes import facet_nodes

_LAST_BITS = 2**21 - 1  # A table of that many bytes stays in the cache.


def set_keys(rows: Array) -> Array:
    """An integer for each row, equal exactly where rows hold the same numbers in any order."""
    columns = list(rows.T)
    # Exchanging whole columns is several times faster than sorting millions of short rows.
    for last in range(len(columns) - 1, 0, -1):
        for i in range(last):
            a, b = columns[i : i + 2]
            columns[i : i + 2] = np.minimum(a, b), np.maximum(a, b)
    base = int(rows.max(initial=0)) + 1
    keys = columns[0].astype(np.int64)
    for column in columns[1:]:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1].astype(np.int64, copy=False)
        keys *= base
        keys += column
    return keys


def facet_rows(cells: Array, shape: str) -> Array:
    """The vertices of every facet of every cell; row = cell × facets per cell + local facet."""
    table = facet_nodes(shape)
    return cells.take(table.ravel(), axis=1).reshape(-1, table.shape[1])


def shared_facets(cells: Array, shape: str) -> tuple[Array, Array]:
    """The pairs of `facet_rows` that are the same facet."""
    keys = set_keys(facet_rows(cells, shape))
    order = np.argsort(keys)
    keys = keys[order]
    same = np.flatnonzero(keys[1:] == keys[:-1])
    return order[same], order[same + 1]


def outer_facets(cells: Array, shape: str) -> tuple[Array, Array]:
    """The cell and local number of each facet that belongs to one cell only."""
    table = facet_nodes(shape)
    # The sum of 64 random bits for each vertex names a facet, whatever the order of its vertices.
    bits = np.random.default_rng(0).bit_generator.random_raw(int(cells.max(initial=0)) + 1)
    columns = [bits.take(cells[:, vertex]) for vertex in range(table.max() + 1)]
    keys = np.concatenate([sum(columns[vertex] for vertex in facet) for facet in table])
    # Sorting the keys alone is several times faster than finding their order.
    ordered = np.sort(keys)
    differs = np.ones(len(keys) + 1, bool)
    differs[1:-1] = ordered[1:] != ordered[:-1]
    single = ordered[differs[1:] & differs[:-1]]
    # A table of their last bits then leaves few rows to be looked up among the single ones.
    may_be_single = np.zeros(_LAST_BITS + 1, bool)
    may_be_single[single.view(np.int64) & _LAST_BITS] = True
    rows = np.flatnonzero(may_be_single.take(keys.view(np.int64) & _LAST_BITS))
    local, cell = np.divmod(rows[np.isin(keys[rows], single)], max(len(cells), 1))
    order = np.lexsort((local, cell))
    return cell[order], local[order]


def nodes_of(cells: Array, shape: str, cell: Array, local: Array, order: int = 1) -> Array:
    """The nodes of the given facets of the given cells; only their vertices by default."""
    return cells[cell[:, None], facet_nodes(shape, order)[local]]


def attach(vertices: Array, shape: str, facets: Array) -> tuple[Array, Array, Array]:
    """Every (cell, local facet, row of `facets`) that coincide, sorted by row and cell.

    The rows of `facets` must be distinct.
    """
    tagged = np.zeros(max(vertices.max(), facets.max(initial=0)) + 1, np.int8)
    tagged[facets] = 1
    near = np.flatnonzero(sum(tagged[column] for column in vertices.T) >= facets.shape[1])
    rows = facet_rows(vertices[near], shape)
    candidates = np.flatnonzero(tagged[rows].all(axis=1))
    wanted, offered = np.split(set_keys(np.vstack([facets, rows[candidates]])), [len(facets)])
    order = np.argsort(wanted)
    index = order[np.searchsorted(wanted[order], offered).clip(max=len(facets) - 1)]
    found = np.flatnonzero(wanted[index] == offered)
    found = found[np.argsort(index[found], kind="stable")]
    cell, local = np.divmod(candidates[found], len(facet_nodes(shape)))
    return near[cell], local, index[found]


def components(size: int, first: Array, second: Array) -> Array:
    """The connected component of each of `size` items, given the pairs that are linked."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(first.size, bool), (first.ravel(), second.ravel())), (size, size))
    return np.asarray(connected_components(links, directed=False)[1])
