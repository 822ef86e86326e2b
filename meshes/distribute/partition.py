"""Sharing cells and nodes out among ranks. Plain functions on arrays."""

from dataclasses import dataclass

import numpy as np

from thinfem.base.types import Array

_BITS = 16


def _z_order(axes: Array) -> Array:
    """Keys along a space-filling curve, so that neighbours in space are neighbours in memory."""
    values = np.arange(2**_BITS)
    spread = sum(((values >> bit) & 1) << (bit * len(axes)) for bit in range(_BITS))
    keys = np.zeros(axes.shape[1], np.int64)
    step = np.ptp(axes, axis=1).max() / (2**_BITS - 1) or 1.0
    for shift, x in enumerate(axes):
        keys |= np.take(spread, ((x - x.min()) / step).astype(np.int32)) << shift
    return keys


def bisect(middles: Array, parts: int) -> list[Array]:
    """The rows of each part, by recursive bisection across the direction of widest spread."""
    axes = np.ascontiguousarray(middles.T)

    def divide(rows: Array, count: int) -> list[Array]:
        if count == 1 or not len(rows):
            return [rows] * count
        x = max((axis[rows] for axis in axes), key=np.var)
        lower = len(rows) * (count // 2) // count
        # Among cells level with the cut, the first along the curve make a compact patch.
        level = np.partition(x, lower)[lower]
        below = x < level
        below[np.flatnonzero(x == level)[: lower - below.sum()]] = True
        return divide(rows[below], count // 2) + divide(rows[~below], count - count // 2)

    return divide(np.argsort(_z_order(axes)), parts)


@dataclass
class Share:
    """One rank's nodes: those it owns, then its ghosts.

    Attributes:
        cells: The rank's cells in local node numbers.
        original: For each local node, its number before partitioning.
        ghosts: Global numbers of the nodes that other ranks own.
        owners: The rank that owns each ghost.
    """

    cells: Array
    original: Array
    ghosts: Array
    owners: Array


def share_nodes(cells: Array, parts: list[Array]) -> list[Share]:
    """Number the nodes in the order in which the parts' cells first use them."""
    size = int(cells.max()) + 1
    number = np.full(size, -1, np.int64)
    local = np.empty(size, np.int32)
    first = np.full(size, cells.size, np.int64)
    ends: list[int] = []
    shares = []
    for rows in parts:
        mine = cells.take(rows, axis=0)
        flat = mine.ravel()
        position = np.arange(mine.size)
        np.minimum.at(first, flat, position)
        nodes = flat[first[flat] == position]
        first[nodes] = cells.size
        seen = number[nodes] >= 0
        owned = nodes[~seen]
        borrowed = nodes[seen]
        start = ends[-1] if ends else 0
        number[owned] = start + np.arange(len(owned))
        ends.append(start + len(owned))
        original = np.concatenate([owned, borrowed])
        local[original] = np.arange(len(original))
        owners = np.searchsorted(ends, number[borrowed], side="right").astype(np.int32)
        shares.append(Share(local[mine], original, number[borrowed], owners))
    return shares
