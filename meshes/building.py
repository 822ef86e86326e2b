"""From what a file holds to a checked mesh of one cell type, with zones."""

from dataclasses import replace

import numpy as np

from thinfem.base.errors import MeshError
from thinfem.base.types import Array
from thinfem.meshes.checks import check_cells, flattened
from thinfem.meshes.collapsing import uncollapsed
from thinfem.meshes.data import Block, MeshData, Source, by_label
from thinfem.meshes.groups import Group, Groups
from thinfem.meshes.notices import warn
from thinfem.meshes.shapes import DIMENSION, FACET, SIMPLEX, place, vertex_count
from thinfem.meshes.splitting import completed, simplices, with_edge_nodes
from thinfem.meshes.topology import attach, nodes_of, outer_facets, set_keys

type _Combinations = list[tuple[int, ...]]


def _merged(blocks: list[Block], shape: str) -> tuple[Array, Array, _Combinations]:
    """The distinct elements of some blocks, the zone of each, and the groups of each zone.

    An element that is listed more than once is in the groups of all its copies.
    """
    width = vertex_count(shape)
    if not blocks:
        return np.empty((0, width), np.int32), np.empty(0, np.int32), []
    known: dict[tuple[int, ...], int] = {}
    labels = [known.setdefault(tuple(sorted(set(b.groups))), len(known)) for b in blocks]
    zone = np.repeat(np.array(labels, np.int32), [len(block.nodes) for block in blocks])
    nodes = np.concatenate([block.nodes for block in blocks], dtype=np.int32)
    keys = set_keys(nodes[:, :width])
    if np.diff(np.sort(keys)).all():
        return nodes, zone, list(known)
    _, first, element = np.unique(keys, return_index=True, return_inverse=True)
    combinations = list(known)
    joint = zone[first]
    for label, rows in by_label(zone):
        before, which = np.unique(joint[element[rows]], return_inverse=True)
        after = []
        for old in before:
            union = tuple(sorted({*combinations[old], *combinations[label]}))
            if union not in known:
                known[union] = len(combinations)
                combinations.append(union)
            after.append(known[union])
        joint[element[rows]] = np.array(after)[which]
    order = np.argsort(first)
    return nodes[first[order]], *_in_use(joint[order], combinations)


def _in_use(zone: Array, combinations: _Combinations) -> tuple[Array, _Combinations]:
    used, zone = np.unique(zone, return_inverse=True)
    return zone.astype(np.int32), [combinations[old] for old in used]


def _is_listed(source: Source, dimension: int, numbers: tuple[int, ...]) -> bool:
    """Whether any of these groups is more than an alias."""
    return any((dimension, number) not in source.aliases for number in numbers)


def _groups(source: Source, dimension: int, zones: _Combinations, rest: str = "") -> list[Group]:
    """The groups of a dimension. A zone that is in no listed one gets a new one, named `rest`."""
    names = {number: name for (dim, number), name in source.names.items() if dim == dimension}
    for block in source.blocks:
        if DIMENSION[block.shape] == dimension:
            names.update({number: "" for number in block.groups if number not in names})
    spare = max([0, *names]) + 1
    covered: dict[int, list[int]] = {number: [] for number in names}
    for zone, numbers in enumerate(zones):
        for number in numbers if _is_listed(source, dimension, numbers) else (*numbers, spare):
            covered.setdefault(number, []).append(zone)
    while rest in names.values():
        rest += "_"
    names[spare] = rest
    return [Group(names[n] or str(n), n, tuple(covered[n])) for n in sorted(covered)]


def _cell_blocks(source: Source, blocks: list[Block]) -> tuple[Array, list[Block]]:
    orders = sorted({block.order for block in blocks})
    if len(orders) > 1 and orders != [1, 2]:
        raise MeshError(f"it mixes cells of orders {orders}. Give all cells the same order.")
    points = source.points
    if orders[-1] == 2:
        points, blocks = with_edge_nodes(points, blocks)
    points, blocks = completed(points, blocks)
    shapes = {block.shape for block in blocks}
    if len(shapes) > 1 or not shapes <= FACET.keys():
        blocks = [simplices(block) for block in blocks]
    return points, blocks


def _facets(
    source: Source, blocks: list[Block], cells: Array, shape: str
) -> tuple[Array, Array, _Combinations]:
    """The tagged facets that lie on cells, or all outer facets if there are none."""
    blocks = [replace(b, order=1, nodes=b.nodes[:, : vertex_count(b.shape)]) for b in blocks]
    if shape in SIMPLEX:
        blocks = [simplices(block) for block in blocks]
    fitting = [block for block in blocks if block.shape == FACET[shape]]
    facets, zone, zones = _merged(fitting, FACET[shape])
    index = attach(cells[:, : vertex_count(shape)], shape, facets)[2]
    neighbours = np.bincount(index, minlength=len(facets))
    if neighbours.max(initial=0) > 2:
        where = place(source.points[facets[neighbours.argmax()]].mean(axis=0))
        raise MeshError(f"cells overlap: more than two share the facet at {where}.")
    kept = neighbours > 0
    loose = {number for label in np.unique(zone[~kept]) for number in zones[label]}
    loose.update(n for block in blocks if block.shape != FACET[shape] for n in block.groups)
    if loose:
        names = [source.names.get((DIMENSION[shape] - 1, n)) or str(n) for n in sorted(loose)]
        warn(
            f"Some elements of the boundaries {', '.join(names)} are not facets of any cell, and "
            "are left out. In Gmsh, embed them in the body or fragment it with them."
        )
    if kept.any():
        return facets[kept], *_in_use(zone[kept], zones)
    facets = nodes_of(cells, shape, *outer_facets(cells, shape))
    return facets, np.zeros(len(facets), np.int32), [()]


def _curves(points: Array, blocks: list[Block]) -> tuple[list[Array], _Combinations]:
    segments: dict[tuple[int, ...], list[Array]] = {}
    for block in blocks:
        along = block.nodes[:, [0, *range(2, block.order + 1), 1]]
        along = np.where(along < 0, along[:, :1], along)
        ends = np.stack([along[:, :-1].ravel(), along[:, 1:].ravel()], axis=1)
        ends = ends[ends[:, 0] != ends[:, 1]]
        segments.setdefault(tuple(sorted(set(block.groups))), []).append(points[ends])
    return [np.concatenate(pieces) for pieces in segments.values()], list(segments)


def warn_of_strays(source: Source) -> None:
    """Warn of lines and faces that are in no group and reach outside the cells, as a fin may."""
    top = max((DIMENSION[block.shape] for block in source.blocks if len(block.nodes)), default=0)
    used = np.zeros(len(source.points), bool)
    lower = []
    for block in source.blocks:
        if block.groups or DIMENSION[block.shape] == top:
            used[block.nodes[block.nodes >= 0]] = True
        elif block.shape != "point":
            lower.append(block.nodes[:, : vertex_count(block.shape)])
    if count := sum(np.count_nonzero(~used[vertices].all(axis=1)) for vertices in lower):
        warn(
            f"{count} elements of fewer than {top} dimensions lie outside the cells and in no "
            "group, and are left out. Model them as a Shell or a Wire, or mesh them as a body."
        )


def build(source: Source, scale: float = 1.0) -> tuple[MeshData, Groups]:
    """The checked mesh and its groups. `scale` is the source's unit of length in metres."""
    blocks = [it for block in source.blocks if len(block.nodes) for it in uncollapsed(block)]
    dimension = max((DIMENSION[block.shape] for block in blocks), default=0)
    if dimension == 0:
        raise MeshError("it has no cells. Define a line, a surface or a volume, and mesh it.")
    source = replace(source, points=np.asarray(source.points, float) * scale)

    def tagged(wanted: int) -> list[Block]:
        return [block for block in blocks if DIMENSION[block.shape] == wanted and block.groups]

    points, top = _cell_blocks(source, [b for b in blocks if DIMENSION[b.shape] == dimension])
    shape = top[0].shape
    cells, cell_zone, regions = _merged(top, shape)
    facets, facet_zone, boundaries = _facets(source, tagged(dimension - 1), cells, shape)
    is_grouped = any(_is_listed(source, dimension, numbers) for numbers in regions)
    rest = "ungrouped" if is_grouped else "domain"
    listed = {
        "region": _groups(source, dimension, regions, rest),
        "boundary": _groups(source, dimension - 1, boundaries, "boundary"),
    }
    curves: list[Array] = []
    if dimension == 3:
        curves, lines = _curves(points, tagged(1))
        listed["curve"] = _groups(source, 1, lines)
    for kind, wanted in zip(list(listed), (dimension, dimension - 1, 1), strict=False):
        hidden = {number for found, number in source.aliases if found == wanted}
        listed[f"{kind} alias"] = [group for group in listed[kind] if group.number in hidden]
        listed[kind] = [group for group in listed[kind] if group.number not in hidden]

    used = np.zeros(len(points), bool)
    used[cells] = True
    if not used.all():
        number = np.cumsum(used, dtype=np.int32) - np.int32(1)
        points = points[used]
        cells = number[cells]
        facets = number[facets]
    points = flattened(points, dimension)
    data = MeshData(points, shape, top[0].order, cells, cell_zone, facets, facet_zone, curves)
    data.axisymmetric = source.axisymmetric
    groups = Groups(listed)
    check_cells(data, groups)
    return data, groups
