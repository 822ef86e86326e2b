"""Smoothed aggregation: the interpolation from a coarser level of multigrid.

Unknowns are grouped along their strong links, and only a negative entry is a link. A flat cell has
large positive entries within its plane, and large negative ones across it. PETSc's GAMG goes by
the entries' sizes, so it groups within the plane too, where the error is not smooth.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from thinfem.algebra.maps import as_petsc
from thinfem.base.types import Floats, Indices, Mask

STRONG = 0.45
"""A link is strong from this share of its row's strongest.

Across a flat hexahedron the oblique links have a quarter, and must be left out. In a cube the
corners have a half, and are needed, because the other links join every second node only.
"""

NEGLIGIBLE = 0.01
"""A row whose strongest link is below this share of its diagonal is left to the smoother.

It is ruled by its heat capacity, as in a short time step, or by a fixed neighbour.
"""

ROWS_AT_ONCE = 10_000

DAMPING = 2 / 3
"""Of the Jacobi step that smooths the interpolation: 4/3 over its largest eigenvalue, 2."""


@dataclass(frozen=True)
class Links:
    """Edges of a directed graph."""

    rows: Indices
    columns: Indices
    weights: Floats

    def __getitem__(self, which: Mask | Indices) -> "Links":
        return Links(self.rows[which], self.columns[which], self.weights[which])


def _above(values: Floats, starts: Indices, limits: Floats) -> Indices:
    """The entries of a sparse matrix that exceed their row's limit, with little memory."""
    found = [np.zeros(0, int)]
    for first in range(0, len(limits), ROWS_AT_ONCE):
        some = starts[first : first + ROWS_AT_ONCE + 1]
        limit = np.repeat(limits[first : first + ROWS_AT_ONCE], np.diff(some))
        found.append(some[0] + np.flatnonzero(values[some[0] : some[-1]] > limit))
    return np.concatenate(found)


def strong_links(matrix: Any) -> tuple[Links, Floats]:
    """The strong links of this rank's rows, with global columns, and each row's strongest."""
    starts, columns, values = matrix.getValuesCSR()
    lengths = np.diff(starts)
    diagonal = matrix.getDiagonal()
    pivots = diagonal.array_r.copy()
    diagonal.destroy()
    np.negative(values, out=values)
    strongest = np.zeros(len(lengths))
    filled = lengths > 0
    strongest[filled] = np.maximum.reduceat(values, starts[:-1][filled])
    strongest[(strongest <= NEGLIGIBLE * pivots) | (pivots <= 0)] = np.inf
    entries = _above(values, starts, STRONG * strongest)
    rows = np.repeat(np.arange(len(lengths)), np.diff(np.searchsorted(entries, starts)))
    return Links(rows, columns.take(entries), values.take(entries)), strongest


def _largest_nearby(values: Indices, first: Indices, second: Indices) -> Indices:
    """For each node, the largest value among itself and its neighbours by undirected edges."""
    largest = values.copy()
    np.maximum.at(largest, first, values.take(second))
    np.maximum.at(largest, second, values.take(first))
    return largest


def _roots(count: int, first: Indices, second: Indices) -> Mask:
    """As many linked nodes as possible that are at least three edges apart (Luby's rounds)."""
    priority = np.zeros(count, np.int32)
    priority[first] = priority[second] = 1
    priority *= 1 + np.random.default_rng(0).permutation(count).astype(np.int32)
    is_root = np.zeros(count, bool)
    while priority.any():
        best = _largest_nearby(_largest_nearby(priority, first, second), first, second)
        chosen = (priority > 0) & (best == priority)
        is_root |= chosen
        for _ in range(2):
            reached = chosen.take(first) | chosen.take(second)
            chosen[first[reached]] = chosen[second[reached]] = True
        priority[chosen] = 0
        is_open = priority > 0
        matters = is_open.take(first) | is_open.take(second)
        first, second = first[matters], second[matters]
    return is_root


def aggregates(links: Links, strongest: Floats) -> Indices:
    """The aggregate of each row, or -1 for none, given the strong links among these rows."""
    count = len(strongest)
    # Plastic next to copper follows the copper, but the copper does not follow the plastic.
    is_mutual = links.weights > STRONG * strongest.take(links.columns)
    mutual = links[is_mutual]
    edges = sparse.csr_array(
        (
            np.ones(len(mutual.rows), bool),
            (np.minimum(mutual.rows, mutual.columns), np.maximum(mutual.rows, mutual.columns)),
        ),
        (count, count),
    ).tocoo()
    first = edges.row.astype(np.intp)
    second = edges.col.astype(np.intp)
    is_root = _roots(count, first, second)
    aggregate = _largest_nearby(np.cumsum(is_root) * is_root, first, second) - 1

    # The others join the aggregate that they are linked to most strongly, by mutual links if any.
    for candidates in (mutual, links, links):
        candidates = candidates[aggregate.take(candidates.rows) < 0]
        candidates = candidates[aggregate.take(candidates.columns) >= 0]
        best = np.zeros(count)
        np.maximum.at(best, candidates.rows, candidates.weights)
        candidates = candidates[candidates.weights == best.take(candidates.rows)]
        aggregate[candidates.rows] = aggregate.take(candidates.columns)
    alone = np.flatnonzero((aggregate < 0) & np.isfinite(strongest))
    aggregate[alone] = is_root.sum() + np.arange(len(alone))
    return aggregate


def interpolation(matrix: Any) -> Any:
    """The PETSc matrix from aggregates to a matrix's unknowns. Collective.

    Its entries are positive and its rows add up to one, so a uniform rise is on every level.
    """
    comm = matrix.comm.tompi4py()
    first, stop = matrix.getOwnershipRange()
    count = stop - first
    links, strongest = strong_links(matrix)
    local = links[(links.columns >= first) & (links.columns < stop)]
    aggregate = aggregates(Links(local.rows, local.columns - first, local.weights), strongest)

    owned = int(aggregate.max(initial=-1)) + 1
    counts = comm.allgather(owned)
    is_member = aggregate >= 0
    columns = sum(counts[: comm.rank]) + aggregate[is_member]
    rows = (np.ones(len(columns)), columns, np.r_[0, np.cumsum(is_member)])
    members = as_petsc(comm, sparse.csr_array(rows, (count, sum(counts))), owned)

    totals = np.bincount(links.rows, links.weights, count)
    starts = np.searchsorted(links.rows, np.arange(count + 1))
    shape = count, matrix.getSize()[1]
    weights = DAMPING * links.weights / totals.take(links.rows)
    jacobi = sparse.csr_array((weights, links.columns, starts), shape)
    jacobi = jacobi + (1 - DAMPING) * sparse.eye_array(*shape, k=first, format="csr")
    smoothing = as_petsc(comm, jacobi, count)
    result = smoothing.matMult(members)
    smoothing.destroy()
    members.destroy()
    return result
