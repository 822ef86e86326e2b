"""The separate bodies of a mesh, and where they touch."""

from collections.abc import Iterator
from itertools import chain, product

import numpy as np

from thinfem.base.types import Array, Floats, Indices, Mask
from thinfem.meshes.data import MeshData, by_label
from thinfem.meshes.distribute.domain import all_faces, cut_along
from thinfem.meshes.groups import Groups
from thinfem.meshes.shapes import facet_nodes, midpoints, normals, place
from thinfem.meshes.topology import components, nodes_of, outer_facets, shared_facets

type Touch = tuple[str, str, tuple[int, ...]]
"""Words for two things that touch, and the facet zones where they do (-1 for untagged)."""

_MOST_NAMED = 4
_COINCIDENT = 1e-6  # Flat facets lie on each other within this share of their size.
_OPPOSITE = 0.9  # The least cosine between one facet's normal and the reverse of the other's.


def body_of_cells(data: MeshData) -> Array:
    """The body of each cell, counted from 0. Cells that share a node are in the same body."""
    vertices = data.vertices
    first = np.broadcast_to(vertices[:, :1], vertices[:, 1:].shape)
    label = components(len(data.points), first, vertices[:, 1:])
    return np.unique(label[vertices[:, 0]], return_inverse=True)[1]


def describe_bodies(data: MeshData, groups: Groups, body: Array) -> list[str]:
    """Each body's regions and the middle of its bounding box, in words."""
    words = []
    for _, rows in by_label(body):
        zones = np.unique(data.cell_zone[rows])
        names = list(dict.fromkeys(g.name for z in zones for g in groups.members(z, "region")))
        listed = ", ".join(f'"{name}"' for name in names[:_MOST_NAMED])
        used = np.unique(data.vertices[rows])
        x = data.points[used, : data.dimension]
        middle = place((x.min(axis=0) + x.max(axis=0)) / 2)
        words.append(f"{listed}{', ...' if len(names) > _MOST_NAMED else ''} around {middle}")
    return words


def pinches(data: MeshData, groups: Groups) -> list[str]:
    """Words for the regions that hang together by an edge or a point, and by no chain of faces."""
    zone = data.cell_zone
    count = int(zone.max()) + 1
    each = len(facet_nodes(data.cell_type))
    first, second = shared_facets(data.cells, data.cell_type)
    cluster = components(count, zone[first // each], zone[second // each])
    vertices = data.vertices
    # Any one zone at each node will do: every other that is there is compared with it.
    at_node = np.zeros(len(data.points), zone.dtype)
    at_node[vertices] = zone[:, None]
    cell, corner = np.nonzero(cluster[at_node[vertices]] != cluster[zone][:, None])
    node = vertices[cell, corner]
    pairs = np.sort(np.column_stack([zone[cell], at_node[node]]), axis=1)
    distinct, rows = np.unique(pairs, axis=0, return_index=True)
    return [
        f"{groups.describe(one, 'region')} and {groups.describe(other, 'region')} at "
        f"{place(data.points[at, : data.dimension])}"
        for (one, other), at in zip(distinct, node[rows], strict=True)
    ]


def _covers(corners: Array, normal: Array, point: Array) -> Array:
    """Whether each point, seen along the normal, lies within its facet."""
    if corners.shape[1] == 1:
        return np.ones(len(point), bool)
    if corners.shape[1] == 2:
        length = np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1)
        return ((corners[:, 0] - point) * (corners[:, 1] - point)).sum(axis=1) < 1e-9 * length**2
    spokes = corners[:, [0, 1, 2] if corners.shape[1] == 3 else [0, 1, 3, 2]] - point[:, None]
    areas = (np.cross(spokes, np.roll(spokes, 1, axis=1)) * normal[:, None]).sum(axis=2)
    return np.abs(areas.sum(axis=1)) >= (1 - 1e-9) * np.abs(areas).sum(axis=1)


def outward_normals(data: MeshData, cell: Indices, local: Indices) -> Floats:
    """Unit normals (n, 3) of some facets, pointing out of their cells."""
    corners = data.points[nodes_of(data.cells, data.cell_type, cell, local)]
    depth = corners.mean(axis=1) - midpoints(data.points, data.vertices[cell])
    normal = normals(corners)
    return (
        normal * (np.sign((normal * depth).sum(axis=1)) / np.linalg.norm(normal, axis=1))[:, None]
    )


def _may_face(middle: Floats, normal: Floats, reach: float) -> bool:
    """False only if no two facets within reach of each other have opposite normals.

    Two such facets share a box of one of eight staggered grids, and along some axis their normals
    differ by at least 1 / √3 of their distance.
    """
    if not reach > 0:
        return len(middle) > 1
    least = np.sqrt((2 + 2 * _OPPOSITE) / 3)
    place = (middle - middle.min(axis=0)) / (2.1 * reach)
    for offset in product((0, 0.5), repeat=3):
        box = (place + offset).astype(np.int64) @ [1, 2**20, 2**40]
        order = np.argsort(box)
        starts = np.flatnonzero(np.diff(box[order], prepend=-1))
        by_box = normal[order]
        spread = np.maximum.reduceat(by_box, starts) - np.minimum.reduceat(by_box, starts)
        if not spread.max() < least:
            return True
    return False


def lying_on_each_other(data: MeshData, cell: Indices, local: Indices) -> tuple[Indices, Indices]:
    """Pairs of rows of these outer facets, of which the second's middle lies on the first."""
    corners = data.points[nodes_of(data.cells, data.cell_type, cell, local)]
    middle = corners.mean(axis=1)
    depth = middle - midpoints(data.points, data.vertices[cell])
    normal = outward_normals(data, cell, local)
    spokes = depth[:, None] if data.dimension == 1 else corners - middle[:, None]
    radius = np.linalg.norm(spokes, axis=2).max(axis=1)
    if not _may_face(middle, normal, float(radius.max(initial=0))):
        return np.zeros(0, int), np.zeros(0, int)
    from scipy.spatial import KDTree  # loading it takes as long as a small solve

    found = KDTree(middle).query_ball_point(middle, radius * (1 + 1e-9), return_sorted=False)
    a = np.repeat(np.arange(len(found)), np.fromiter(map(len, found), int))
    b = np.fromiter(chain.from_iterable(found), int)
    cosine = -(normal[a] * normal[b]).sum(axis=1)
    opposite = (cosine > _OPPOSITE) & (cell[a] != cell[b])
    a = a[opposite]
    b = b[opposite]
    cosine = cosine[opposite]
    gap = ((middle[b] - middle[a]) * normal[a]).sum(axis=1)
    # Two meshes of one curved face part by about their facets' size times the angle between them.
    allowed = np.minimum(radius[a], radius[b]) * (
        _COINCIDENT + np.sqrt((1 - cosine**2).clip(0)) / 2
    )
    touch = (np.abs(gap) <= allowed) & _covers(corners[a], normal[a], middle[b])
    return a[touch], b[touch]


def _open_seams(data: MeshData, cell: Indices, local: Indices, pairs: Indices) -> Mask:
    """Which pairs (n, 2) of facets of one body are the sides of a seam that is not joined.

    The flanks of a sharp notch, which meet at a node, and the two sides of a thin curved wall,
    which stand back to back, come as close as such sides do.
    """
    under, over = (nodes_of(data.cells, data.cell_type, cell[it], local[it]) for it in pairs.T)
    apart = midpoints(data.points, over) - midpoints(data.points, under)
    gap = (apart * outward_normals(data, cell[pairs[:, 0]], local[pairs[:, 0]])).sum(axis=1)
    size = np.ptp(data.points[data.vertices[cell[pairs[:, 0]]]], axis=1).max(axis=1)
    meet = (under[:, :, None] == over[:, None]).any(axis=(1, 2))
    return np.asarray((np.abs(gap) <= _COINCIDENT * size) | ((gap > 0) & ~meet))


def touching(data: MeshData, groups: Groups, cut: tuple[int, ...] = ()) -> list[Touch]:
    """Where outer facets lie on each other: once for two bodies, or for two zones of one body."""
    if data.is_grid:
        return []
    faces = all_faces(data, groups)
    data = cut_along(data, faces, cut)
    cell, local = outer_facets(data.cells, data.cell_type)
    pairs = np.stack(lying_on_each_other(data, cell, local), axis=1)
    if not len(pairs):
        return []
    body = body_of_cells(data)
    zones = np.full((len(data.cells), len(facet_nodes(data.cell_type))), -1, np.int32)
    zones[faces.cell, faces.local] = faces.zone

    def by_pair(pairs: Indices, label: Indices) -> Iterator[tuple[Indices, tuple[int, ...]]]:
        """For each two labels of cells: one such pair of facets, and the zones of all."""
        low, high = np.sort(label[cell[pairs]], axis=1).T
        for _, rows in by_label(low.astype(np.int64) * (label.max() + 1) + high):
            found = np.unique(zones[cell[pairs[rows]], local[pairs[rows]]])
            yield pairs[rows[len(rows) // 2]], tuple(found.tolist())

    within = body[cell[pairs[:, 0]]] == body[cell[pairs[:, 1]]]
    words = [] if within.all() else describe_bodies(data, groups, body)
    touches = []
    for pair, found in by_pair(pairs[~within], body):
        first, second = np.sort(body[cell[pair]])
        touches.append((words[first], words[second], found))
    pairs = pairs[within]
    for pair, found in by_pair(pairs[_open_seams(data, cell, local, pairs)], data.cell_zone):
        near, far = (
            groups.describe(zone, "region") for zone in np.sort(data.cell_zone[cell[pair]])
        )
        corners = nodes_of(data.cells, data.cell_type, cell[pair], local[pair])
        where = place(midpoints(data.points, corners)[1, : data.dimension])
        touches.append((f"A face of {near}", f"one of {far} at {where}", found))
    return touches
