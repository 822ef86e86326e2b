"""Follows straight rays through distributed cells, so that no layer is too thin to be found.

Cells count as the convex solids between the planes of their facets. Neighbours share such a
plane, so the stretches of a ray abut even where cells are twisted or curved. A flat cell
counts as a prism across its plane, as far as its box goes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from thinfem.base.arrays import Columns, distinct, dot, first_of_each, norm, spread, unit
from thinfem.base.parallel import Exchange
from thinfem.base.types import Array, Floats, Indices
from thinfem.fem import boxes, elements
from thinfem.fem.cells import CHUNK, Cells, pull_back
from thinfem.fem.location import INSIDE, Locator

OUTSIDE = -1
"""The label of a stretch that no cell holds."""

_TICKS = 2**30
"""Places along a ray are counted in whole ticks, so that they sort alike on any partition."""

_SLIVER = 2**6
"""A stretch of fewer ticks than this is round-off between cells that meet."""

type Rays = tuple[Floats, Floats]
"""The starts and the ends of rays, each of shape (n, 3)."""


@dataclass(frozen=True)
class Stretches(Columns):
    """The stretches of rays within cells of one label, in order along each ray.

    Attributes:
        ray: Which ray it is part of.
        start: Where it begins, as a share of the ray.
        stop: Where it ends.
        label: Of its cells, or `OUTSIDE`.
        normal: Of the facet at which it begins, facing back along the ray. Zero for the first.
    """

    ray: Indices
    start: Floats
    stop: Floats
    label: Indices
    normal: Floats


def _boxes_of(rays: Rays) -> boxes.Boxes:
    return np.minimum(*rays), np.maximum(*rays)


def _ask_along(
    locator: Locator,
    rays: Rays,
    answer: Callable[[Indices, Indices, Rays], tuple[Indices, Sequence[Array]]],
) -> tuple[Indices, list[Array]]:
    """Send rays to the ranks whose cells they may meet, and collect the rows found. Collective.

    `answer` gets candidate pairs of a cell and an arrived ray, and those rays. It returns the ray
    of each row, and the rows' columns.
    """
    comm = locator.comm
    source, rank = boxes.wanted_by(comm, _boxes_of(rays), locator.index.hull)
    outwards = Exchange(comm, rank)
    arrived = outwards.send(rays[0][source]), outwards.send(rays[1][source])
    sender, number = outwards.send(np.column_stack([np.full(len(source), comm.rank), source])).T
    cell, ray = locator.index.overlapping(_boxes_of(arrived))
    ray, columns = answer(cell, ray, arrived)
    homewards = Exchange(comm, sender[ray])
    return homewards.send(number[ray]), [homewards.send(column) for column in columns]


def _normals(vertices: Floats) -> Floats:
    """Unit normals of triangles or quadrilaterals, whose vertices have shape (..., 3 or 4, 3)."""
    a, b, *others = np.moveaxis(vertices, -2, 0)
    if len(others) == 1:
        return unit(np.cross(b - a, others[0] - a))
    return unit(np.cross(others[1] - a, others[0] - b))


def _planes(cells: Cells) -> tuple[Floats, Floats, Floats, Floats]:
    """Each cell's middle and size, and its facets' outward normals and distances from there."""
    vertices = cells.vertices
    middle = vertices.mean(axis=1)
    vertices = vertices - middle[:, None]
    facets = vertices[:, elements.facet_vertices(cells.shape)]
    if facets.shape[2] == 2:
        normal = unit(np.cross(facets[:, :, 1] - facets[:, :, 0], _normals(vertices)[:, None]))
    else:
        normal = _normals(facets)
    height = dot(normal, facets.mean(axis=2))
    return middle, norm(vertices[:, 0]), normal * np.sign(height)[..., None], np.abs(height)


def _chords(cells: Cells, cell: Indices, rays: Rays) -> list[Array]:
    """For pairs of a cell and a ray: those that meet, their ticks of entry and exit, and normals.

    The normals are those of the facets of entry and of exit, and both face back along the ray.
    """
    first, row = distinct(cell)
    middle, size, normal, height = (a.take(row, axis=0) for a in _planes(cells[cell[first]]))
    above = [dot(normal, (end - middle)[:, None]) - height for end in rays]
    before, after = (np.where(np.abs(a) < INSIDE * size[:, None], 0, a) for a in above)
    pair = np.flatnonzero(~((before > 0) & (after > 0)).any(axis=1))
    before = before[pair]
    after = after[pair]
    normal = normal[pair]
    crossing = before / np.where(before == after, 1, before - after)
    entries = np.where(before > after, crossing, -np.inf)
    exits = np.where(before < after, crossing, np.inf)
    enter = np.rint(entries.max(axis=1).clip(0, 1) * _TICKS).astype(np.int64)
    leave = np.rint(exits.min(axis=1).clip(0, 1) * _TICKS).astype(np.int64)
    met = np.flatnonzero(leave - enter >= _SLIVER)
    inwards = normal[met, entries[met].argmax(axis=1)]
    outwards = -normal[met, exits[met].argmin(axis=1)]
    return [pair[met], enter[met], leave[met], inwards, outwards]


def trace(locator: Locator, label: Indices, rays: Rays) -> Stretches:
    """What each ray passes through, given a label for each cell. Collective.

    Where a ray runs along a facet, the cell with the lower key holds it, as in point location.
    """

    def answer(cell: Indices, ray: Indices, arrived: Rays) -> tuple[Indices, list[Array]]:
        batches = []
        for start in range(0, max(len(cell), 1), CHUNK):
            some = cell[start : start + CHUNK]
            their = ray[start : start + CHUNK]
            pair, *found = _chords(locator.cells, some, (arrived[0][their], arrived[1][their]))
            batches.append([their[pair], some[pair], *found])
        ray, cell, *found = (np.concatenate(column) for column in zip(*batches, strict=True))
        return ray, [locator.keys[cell], label[cell].astype(np.int64), *found]

    ray, (key, labels, enter, leave, inwards, outwards) = _ask_along(locator, rays, answer)
    # All rays are laid end to end on one axis of ticks, and cut wherever a cell begins or ends.
    origins = 2 * _TICKS * np.arange(len(rays[0]), dtype=np.int64)
    enter, leave = origins[ray] + enter, origins[ray] + leave
    cuts = np.sort(np.concatenate([origins, origins + _TICKS, enter, leave]))
    cuts = cuts[np.diff(cuts, prepend=-1) > 0]
    first = np.searchsorted(cuts, enter)
    last = np.searchsorted(cuts, leave)
    chord, number = spread(last - first)
    covered = first[chord] + number
    best = first_of_each(covered, key[chord])
    holder = np.full(len(cuts), -1)
    holder[covered[best]] = chord[best]

    piece = np.flatnonzero((np.diff(cuts) >= _SLIVER) & (cuts[:-1] % (2 * _TICKS) < _TICKS))
    holder = holder[piece]
    ray, tick = np.divmod(cuts[piece], 2 * _TICKS)
    labels = np.append(labels, OUTSIDE)[holder]
    none = np.zeros((1, 3))
    normal = np.where(
        (holder >= 0)[:, None],
        np.vstack([inwards, none])[holder],
        np.vstack([outwards, none])[np.roll(holder, 1)],
    )
    leading = np.diff(ray, prepend=-1) != 0
    begins = leading | (labels != np.roll(labels, 1))
    start = np.where(leading, 0, tick / _TICKS)[begins]
    stop = np.where(np.roll(leading[begins], -1), 1, np.roll(start, -1))
    return Stretches(ray[begins], start, stop, labels[begins], (normal * ~leading[:, None])[begins])


def pierce(
    locator: Locator, rays: Rays, read: Callable[[Indices, Floats], Sequence[Array]]
) -> tuple[Indices, Floats, Indices, list[Array]]:
    """Where rays pass through cells that are facets in space. Collective.

    Args:
        locator: Holds the facets.
        rays: One that passes through an edge meets each facet there.
        read: Given local facets and reference points, returns arrays with one row for each.

    Returns:
        For each meeting the ray, the share of the way along it, the facet's key, and those rows.
    """
    cells = locator.cells

    def answer(cell: Indices, ray: Indices, arrived: Rays) -> tuple[Indices, list[Array]]:
        vertices = cells[cell].vertices
        normal = _normals(vertices)
        middle = vertices.mean(axis=1)
        before, after = (dot(normal, end[ray] - middle) for end in arrived)
        size = norm(vertices[:, 0] - middle)
        near = np.flatnonzero((before * after <= 0) & (np.abs(before - after) > INSIDE * size))
        cell = cell[near]
        ray = ray[near]
        share = before[near] / (before - after)[near]
        x = arrived[0][ray] + share[:, None] * (arrived[1] - arrived[0])[ray]
        at = pull_back(cells.shape, 1, vertices[near], x)
        hit = elements.outside(cells.shape, at) <= INSIDE
        return ray[hit], [share[hit], locator.keys[cell[hit]], *read(cell[hit], at[hit])]

    ray, (share, key, *rows) = _ask_along(locator, rays, answer)
    return ray, share, key, rows


def labels_near(locator: Locator, label: Indices, x: Floats, reach: Floats) -> Indices:
    """The least and the greatest label of cells that may be within reach of each point. Collective.

    It is a cheap sieve that goes by the cells' boxes. The shape is (2, points), and where no cell
    is near, the least is above the greatest.
    """

    def answer(cell: Indices, ray: Indices, _: Rays) -> tuple[Indices, list[Array]]:
        return ray, [label[cell].astype(np.int64)]

    diagonals = x - reach[:, None], x + reach[:, None]
    point, (found,) = _ask_along(locator, diagonals, answer)
    bounds = np.array([[np.iinfo(np.int64).max], [-1]]).repeat(len(x), axis=1)
    np.minimum.at(bounds[0], point, found)
    np.maximum.at(bounds[1], point, found)
    return bounds
