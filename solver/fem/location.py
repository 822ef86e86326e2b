"""Finds the cells that hold points, on whichever rank they are."""

from collections.abc import Callable, Sequence

import numpy as np
from mpi4py import MPI

from thinfem.base.arrays import dot, first_of_each, norm
from thinfem.base.parallel import Exchange
from thinfem.base.types import Array
from thinfem.fem import boxes, elements
from thinfem.fem.cells import CHUNK, Cells, pull_back, reciprocal

INSIDE = 1e-9
"""A point this far outside a cell, in reference coordinates, lies on its boundary."""


def _least_in_runs(group: Array, *criteria: Array) -> Array:
    """Like `first_of_each`, but without a sort, for rows that are ordered by group."""
    rows = np.arange(len(group))
    for values in (*criteria, rows):
        starts = np.flatnonzero(np.diff(group[rows], prepend=-1))
        if len(starts) == len(rows):
            break
        least = np.minimum.reduceat(values[rows], starts)
        rows = rows[values[rows] == np.repeat(least, np.diff(starts, append=len(rows)))]
    return rows


class Locator:
    """Point location in distributed cells.

    DOLFINx's own tests use absolute tolerances and accept points outside a cell, so it supplies
    candidates only, and containment is judged in reference coordinates.

    Args:
        comm: The ranks that share the cells.
        cells: This rank's cells.
        keys: Numbers that do not depend on the partition. The lowest wins where cells meet.
        reach: For each cell, the distance within which it also claims points that no cell holds.
            Cells of lower dimension than the space need one.

    Attributes:
        index: Of the boxes around each cell and its reach.
    """

    def __init__(
        self, comm: MPI.Comm, cells: Cells, keys: Array, reach: Array | float | None = None
    ) -> None:
        self.comm = comm
        self.cells = cells
        self.keys = keys
        self._reach = None if reach is None else np.broadcast_to(reach, len(cells))
        low, high = cells.boxes()
        margin = 1e-6 * norm(high - low) + (0 if self._reach is None else self._reach)
        self.index = boxes.BoxIndex((low - margin[:, None], high + margin[:, None]))

    def _pull_back(self, cell: Array, x: Array) -> Array:
        if not self.cells.affine or len(cell) < 1000:
            return pull_back(self.cells.shape, self.cells.order, self.cells[cell].corners, x)
        seen = np.zeros(len(self.cells), bool)
        seen[cell] = True
        row = (np.cumsum(seen) - 1)[cell]
        corners = self.cells[seen].corners
        inverse = reciprocal(corners[:, 1:] - corners[:, :1])
        offset = x - np.ascontiguousarray(corners[:, 0]).take(row, axis=0)
        return dot(inverse.take(row, axis=0), offset[:, None])

    def _here(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """The points that this rank's cells claim, with cell, reference point and distance."""
        cell, point = self.index.containing(points)
        claims = []
        for start in range(0, max(len(cell), 1), 8 * CHUNK):
            c = cell[start : start + 8 * CHUNK]
            p = point[start : start + 8 * CHUNK]
            x = points.take(p, axis=0)
            at = self._pull_back(c, x)
            if self._reach is None:
                keep = elements.outside(self.cells.shape, at) <= INSIDE
                distance = np.zeros(len(c))
            else:
                at = elements.clamp(self.cells.shape, at)
                distance = norm(self.cells[c].place_each(at) - x)
                slack = INSIDE * norm(self.index.boxes[1][c] - self.index.boxes[0][c])
                keep = distance <= self._reach[c] + slack
                # Rounded, so that round-off does not decide between cells that share the point.
                distance = np.where(distance > slack, distance, 0).astype(np.float32).astype(float)
            claims.append((p[keep], c[keep], at[keep], distance[keep]))
        point, cell, at, distance = (np.concatenate(column) for column in zip(*claims, strict=True))
        best = _least_in_runs(point, distance, self.keys[cell])
        return point[best], cell[best], at[best], distance[best]

    def ask(
        self, points: Array, read: Callable[[Array, Array, Array], Sequence[Array]]
    ) -> tuple[Array, list[Array]]:
        """Locate this rank's points, and fetch data from the ranks that hold them. Collective.

        Args:
            points: Shape (n, 3). Columns beyond the third travel along to `read`.
            read: Given local cells, reference points and the rows of `points`, returns arrays
                with one row for each.

        Returns:
            Which points were found, and the arrays that `read` gave, zero for the others.
        """
        source, rank = boxes.wanted_by(self.comm, (points[:, :3], points[:, :3]), self.index.hull)
        exchange = Exchange(self.comm, rank)
        arrived = exchange.send(points[source])
        point, cell, at, distance = self._here(arrived[:, :3])

        def answered(rows: Array, missing: float = 0) -> Array:
            full = np.full((len(arrived), *rows.shape[1:]), missing, rows.dtype)
            full[point] = rows
            return exchange.reply(full)

        distance = answered(distance, np.inf)
        key = answered(self.keys[cell])
        hit = np.flatnonzero(np.isfinite(distance))
        if self.comm.size > 1:
            hit = hit[first_of_each(source[hit], distance[hit], key[hit])]
        found = np.zeros(len(points), bool)
        found[source[hit]] = True
        data = []
        for rows in read(cell, at, arrived[point]):
            data.append(np.zeros((len(points), *rows.shape[1:]), rows.dtype))
            data[-1][source[hit]] = answered(rows)[hit]
        return found, data
