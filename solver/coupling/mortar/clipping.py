"""Intersections of many pairs of segments or convex polygons at once."""

import numpy as np

from thinfem.base.arrays import spread, starts_of
from thinfem.base.types import Array

TOUCH = 1e-11
"""Closer than this, in units of the clipping polygon, counts as on its edge."""


def cross(a: Array, b: Array) -> Array:
    """The cross product of plane vectors."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _separated(subject: Array, window: Array) -> Array:
    """Whether an edge of the window has the whole subject outside. Shapes (2, vertices, n)."""
    (x, y) = subject
    (wx, wy) = window
    dx = np.roll(wx, -1, axis=0) - wx
    dy = np.roll(wy, -1, axis=0) - wy
    turn = np.sign(dx[0] * dy[1] - dy[0] * dx[1])
    dx, dy = turn * dx, turn * dy
    limit = dx * wy - dy * wx + TOUCH
    apart = np.zeros(x.shape[1], bool)
    for k in range(len(wx)):
        apart |= (dx[k] * y - dy[k] * x).max(axis=0) <= limit[k]
    return apart


def meeting(subject: Array, window: Array) -> Array:
    """The pairs of segments or convex polygons that overlap. Shapes (1 or 2, vertices, n)."""
    if len(subject) == 1:
        high = np.minimum(subject[0].max(axis=0), window[0].max(axis=0))
        return np.flatnonzero(
            high - np.maximum(subject[0].min(axis=0), window[0].min(axis=0)) > TOUCH
        )
    near = np.flatnonzero(~_separated(subject, window))
    return near[~_separated(window.take(near, axis=2), subject.take(near, axis=2))]


def _following(owner: Array) -> Array:
    """The next vertex around each polygon of a flat list."""
    following = np.arange(1, len(owner) + 1)
    following[np.diff(owner, append=-1) != 0] = np.flatnonzero(np.diff(owner, prepend=-1))
    return following


def clip_polygons(subject: Array, window: Array) -> tuple[Array, Array, Array]:
    """Intersect pairs of convex polygons by the method of Sutherland and Hodgman.

    Args:
        subject: Shape (pairs, vertices, 2), in cyclic order.
        window: Likewise, anticlockwise, and of a size near one.

    Returns:
        For each vertex of the intersections: its pair, its position, and the next vertex.
    """
    b = np.ascontiguousarray(window.T)
    owner = np.repeat(np.arange(len(subject)), subject.shape[1])
    x, y = subject[:, :, 0].ravel(), subject[:, :, 1].ravel()
    for (wx, wy), (dx, dy) in zip(
        b.transpose(1, 0, 2), (np.roll(b, -1, axis=1) - b).transpose(1, 0, 2), strict=True
    ):
        following = _following(owner)
        depth = dx[owner] * y - dy[owner] * x - (dx * wy - dy * wx)[owner]
        depth[np.abs(depth) <= TOUCH] = 0
        kept = depth >= 0
        crosses = depth * depth[following] < 0
        count = kept.view(np.int8) + crosses
        source = np.repeat(np.arange(len(x)), count)
        new = np.cumsum(count)[crosses] - 1
        start = source[new]
        end = following[source[new]]
        share = depth[start] / (depth[start] - depth[end])
        moved = x[start] + share * (x[end] - x[start]), y[start] + share * (y[end] - y[start])
        owner = owner[source]
        x = x[source]
        y = y[source]
        x[new], y[new] = moved
    return owner, np.column_stack([x, y]), _following(owner)


def intersect(subject: Array, window: Array, outlined: Array) -> tuple[Array, Array, Array, Array]:
    """Simplices that tile the intersections of pairs of segments or polygons, and their rims.

    Args:
        subject: Shape (pairs, vertices, 1 or 2). Each overlaps its window.
        window: Likewise.
        outlined: A mask of the pairs whose rims are wanted.

    Returns:
        The pair and the vertices of each simplex; the pair and the vertices of each piece of rim.
    """
    if subject.shape[2] == 1:
        low = np.maximum(subject.min(axis=1), window.min(axis=1))
        pieces = np.stack([low, np.minimum(subject.max(axis=1), window.max(axis=1))], axis=1)
        pair = np.arange(len(pieces))
        return pair, pieces, np.repeat(pair[outlined], 2), pieces[outlined].reshape(-1, 1, 1)
    owner, points, following = clip_polygons(subject, window)
    counts = np.bincount(owner, minlength=len(subject))
    pair, number = spread(np.maximum(counts - 2, 0))
    apex = starts_of(counts)[pair]
    fans = points.take(np.column_stack([apex, apex + number + 1, apex + number + 2]), axis=0)
    solid = np.flatnonzero(np.abs(cross(fans[:, 1] - fans[:, 0], fans[:, 2] - fans[:, 0])) > 1e-14)
    start = np.flatnonzero(outlined[owner])
    start = start[np.abs(points[following[start]] - points[start]).max(axis=1) > 1e-7]
    rims = np.stack([points[start], points[following[start]]], axis=1)
    return pair[solid], fans.take(solid, axis=0), owner[start], rims
