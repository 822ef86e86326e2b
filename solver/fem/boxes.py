"""Which axis-aligned boxes overlap, on one rank and between ranks."""

from typing import Any

import numpy as np
from dolfinx import geometry
from mpi4py import MPI

from thinfem.base.types import Array, Floats, Indices, Mask
from thinfem.fem.cells import Cells
from thinfem.fem.dolfinx_bridge import local_mesh

type Boxes = tuple[Array, Array]

_FEW = 2000
"""A tree of so many boxes costs less than sieving them."""

_MARGIN = 3
"""Voxels around a question that the tree covers too, as the next one is usually close by."""


def hull(boxes: Boxes) -> Array:
    """The box around all boxes, shape (2, 3); inside out if there are none."""
    low = [column.min(initial=np.inf) for column in boxes[0].T]
    return np.array([low, [column.max(initial=-np.inf) for column in boxes[1].T]])


def _meets(boxes: Boxes, box: Array) -> Array:
    inside = np.ones(len(boxes[0]), bool)
    for axis in range(3):
        inside &= (boxes[0][:, axis] <= box[1, axis]) & (boxes[1][:, axis] >= box[0, axis])
    return np.flatnonzero(inside)


def _tree(boxes: Boxes, which: Array) -> Any:
    # A box is the bounding box of its diagonal, so DOLFINx's tree can hold it.
    diagonals = np.stack([boxes[0][which], boxes[1][which]], axis=1)
    mesh = local_mesh(Cells.loose("interval", 1, 1, diagonals, which[:, None]))
    return geometry.bb_tree(mesh, 1, padding=0.0)


def overlapping(first: Boxes, second: Boxes) -> tuple[Array, Array]:
    """All pairs of a first and a second box that overlap or touch."""
    some = _meets(first, hull(second))
    others = _meets(second, hull(first))
    if not len(some) or not len(others):
        return np.zeros(0, int), np.zeros(0, int)
    pairs = geometry.compute_collisions_trees(_tree(first, some), _tree(second, others))
    return some[pairs[:, 0]], others[pairs[:, 1]]


def containing(boxes: Boxes, points: Array) -> tuple[Array, Array]:
    """All pairs of a box and a point in it, ordered by point."""
    return BoxIndex(boxes).containing(points)


def _any_within(marks: Mask, low: Indices, high: Indices) -> Mask:
    """Whether any voxel is marked in each range from `low` to `high`, both of shape (3, n)."""
    counts = np.pad(marks, ((1, 0),) * 3).cumsum(0, np.int32).cumsum(1).cumsum(2)
    strides = np.array(counts.strides, np.int32)[:, None] // counts.itemsize
    ends = low * strides, (high + 1) * strides
    total = np.zeros(low.shape[1], np.int32)
    for i, j, k in np.ndindex(2, 2, 2):
        corner = counts.take(ends[i][0] + ends[j][1] + ends[k][2])
        total += corner if (i + j + k) % 2 else -corner
    return total > 0


class BoxIndex:
    """Finds among fixed boxes those that meet points or other boxes.

    Building a tree of all cells would cost more than most searches. So the tree holds only the
    boxes near what has been asked so far, and is built again when a question leaves that area.
    """

    def __init__(self, boxes: Boxes) -> None:
        self.boxes = boxes
        self.hull = hull(boxes)
        self._side = int(np.clip(len(boxes[0]) ** (1 / 3), 8, 96))
        self._covered = np.zeros((self._side,) * 3, bool)
        self._members: Indices = np.zeros(0, int)
        self._tree: Any = None

    def _voxels(self, x: Floats) -> Indices:
        low, high = self.hull
        scale = self._side / np.where(high > low, high - low, np.inf)
        along = [
            ((x[:, axis] - low[axis]) * scale[axis]).clip(0, self._side - 1) for axis in range(3)
        ]
        return np.array(along, np.int32)

    def _cover(self, asked: Boxes) -> None:
        """Make the tree hold every box that may meet the asked ones."""
        count = len(self.boxes[0])
        if len(self._members) == count:
            return
        members = np.arange(count)
        if count > _FEW:
            low, high = self._voxels(asked[0]), self._voxels(asked[1])
            if not _any_within(~self._covered, low, high).any():
                return
            # Signed marks at the corners of each range add up to one inside it.
            marks = np.zeros((self._side + 1,) * 3, np.int32)
            ends = (low - _MARGIN).clip(0), (high + 1 + _MARGIN).clip(max=self._side)
            for i, j, k in np.ndindex(2, 2, 2):
                np.add.at(
                    marks, (ends[i][0], ends[j][1], ends[k][2]), np.int32((-1) ** (i + j + k))
                )
            self._covered |= marks.cumsum(0).cumsum(1).cumsum(2)[:-1, :-1, :-1] > 0
            if self._covered.mean() < 0.5:
                ranges = (self._voxels(corner) for corner in self.boxes)
                members = np.flatnonzero(_any_within(self._covered, *ranges))
        self._members = members
        self._tree = _tree(self.boxes, members) if len(members) else None

    def containing(self, points: Floats) -> tuple[Indices, Indices]:
        """All pairs of a box and a point in it, ordered by point."""
        near = _meets((points, points), self.hull)
        if len(near):
            points = np.ascontiguousarray(points if len(near) == len(points) else points[near])
            self._cover((points, points))
        if not len(near) or self._tree is None:
            return np.zeros(0, int), np.zeros(0, int)
        hits = geometry.compute_collisions_points(self._tree, points)
        return self._members[hits.array], np.repeat(near, np.diff(hits.offsets))

    def overlapping(self, others: Boxes) -> tuple[Indices, Indices]:
        """All pairs of a box and another that overlap or touch."""
        near = _meets(others, self.hull)
        if len(near):
            self._cover((others[0][near], others[1][near]))
        if not len(near) or self._tree is None:
            return np.zeros(0, int), np.zeros(0, int)
        pairs = geometry.compute_collisions_trees(self._tree, _tree(others, near))
        return self._members[pairs[:, 0]], near[pairs[:, 1]]


def wanted_by(comm: MPI.Comm, offered: Boxes, held: Array) -> tuple[Array, Array]:
    """Pairs of an offered box and a rank whose box `held` it meets. Collective."""
    found = [_meets(offered, box) for box in comm.allgather(held)]
    return np.concatenate(found), np.repeat(np.arange(comm.size), [len(f) for f in found])
