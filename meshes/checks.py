"""Refusing meshes that would give a wrong answer: flat, inverted or overlapping cells."""

from collections.abc import Iterator

import numpy as np

from thinfem.base.errors import MeshError
from thinfem.base.types import Array
from thinfem.meshes.data import MeshData
from thinfem.meshes.groups import Groups
from thinfem.meshes.shapes import (
    SIMPLEX,
    element,
    entities,
    facet_nodes,
    lattice,
    midpoints,
    normals,
    place,
)
from thinfem.meshes.topology import nodes_of, shared_facets

_CHUNK = 8192  # Cells at a time, so that the temporaries stay in the cache.
_ROUNDING = 1e-13  # A height below this share of a cell's coordinates is rounding error.


def jacobians(data: MeshData, reference: Array) -> Iterator[tuple[slice, Array, Array]]:
    """Chunks of cells, their coordinates (axis, node, cell) and dx/dX (axis, axis, point, cell)."""
    slopes = element(data.cell_type, data.order).tabulate(1, reference)[1:, :, :, 0]
    axes = np.ascontiguousarray(data.points.T[: data.dimension])
    for start in range(0, len(data.cells), _CHUNK):
        rows = slice(start, start + _CHUNK)
        x = axes.take(data.cells[rows].T, axis=1)
        matrices = slopes.reshape(-1, x.shape[1]) @ (x - x[:, :1])
        yield rows, x, matrices.reshape(len(axes), len(axes), len(reference), -1)


def determinants(matrices: Array) -> tuple[Array, Array]:
    """Determinant and largest cofactor of the matrices along the first two axes."""
    if len(matrices) == 1:
        return matrices[0, 0], np.ones_like(matrices[0, 0])
    if len(matrices) == 2:
        (a, b), (c, d) = matrices
        return a * d - b * c, np.abs(matrices).max(axis=(0, 1))
    turns = (1, 2), (2, 0), (0, 1)
    m = matrices
    cofactors = np.array(
        [[m[i, k] * m[j, n] - m[i, n] * m[j, k] for k, n in turns] for i, j in turns]
    )
    return (m[0] * cofactors[0]).sum(axis=0), np.abs(cofactors).max(axis=(0, 1))


def _samples(shape: str, order: int) -> Array:
    """Where a cell's map is tested: about as far out as quadrature points lie."""
    nodes = lattice(shape, order) / order
    centre = nodes.mean(axis=0, keepdims=True)
    if shape in SIMPLEX and order == 1:
        return centre
    return np.vstack([centre, centre + 0.8 * (nodes - centre)])


def _folded(data: MeshData, sign: Array) -> Array:
    """The cells that lie on the same side of a facet as their neighbour."""
    shape = data.cell_type
    table = facet_nodes(data.cell_type)
    corners = np.pad(lattice(shape, 1), ((0, 0), (0, 3 - data.dimension))).astype(float)
    away = corners[table].mean(axis=1) - corners.mean(axis=0)
    outward = np.sign((normals(corners[table]) * away).sum(axis=1)).astype(np.int8)

    def side(rows: Array) -> Array:
        """The side of its cell on which a facet lies, by a rule that both cells share."""
        cell, local = np.divmod(rows, len(table))
        v = nodes_of(data.cells, shape, cell, local)
        if v.shape[1] == 4:
            ring = v[:, [0, 1, 3, 2]]
            each = np.arange(len(v))
            low = ring.argmin(axis=1)
            turned = ring[each, (low + 1) % 4] > ring[each, low - 1]
        else:
            turned = np.zeros(len(v), bool)
            for i, j in zip(*np.triu_indices(v.shape[1], 1), strict=True):
                turned ^= v[:, i] > v[:, j]
        return turned ^ (outward[local] * sign[cell] > 0)

    first, second = shared_facets(data.cells, shape)
    clash = side(first) == side(second)
    cells = np.concatenate([first[clash], second[clash]]) // len(table)
    rare = sign[cells] == (1 if sign.sum() < 0 else -1)
    return np.unique(cells[rare] if rare.any() else cells)


def _refuse(data: MeshData, groups: Groups, bad: Array, fault: str, remedy: str) -> None:
    if len(bad):
        where = place(midpoints(data.points, data.vertices[bad[:1]])[0, : data.dimension])
        region = groups.describe(data.cell_zone[bad[0]], "region")
        count = "1 cell is" if len(bad) == 1 else f"{len(bad)} cells are"
        first = "" if len(bad) == 1 else "the first "
        raise MeshError(f"{count} {fault}, {first}at {where} in region {region}. {remedy}")


def check_cells(data: MeshData, groups: Groups) -> None:
    """Raise MeshError for flat cells, cells inverted in part, and cells folded over others.

    The direction in which a cell lists its nodes does not matter, only where the cell lies.
    """
    sign = np.empty(len(data.cells), np.int8)
    flat, twisted = np.empty((2, len(sign)), bool)
    starts, ends = np.transpose(entities(data.cell_type, 1))
    for rows, x, matrices in jacobians(data, _samples(data.cell_type, data.order)):
        volume, area = determinants(matrices)
        noise = _ROUNDING * np.abs(x).max(axis=(0, 1)) * area
        sign[rows] = np.sign(volume[0])
        twisted[rows] = (volume > noise).any(axis=0) & (volume < -noise).any(axis=0)
        flat[rows] = np.abs(volume[0]) <= noise[0]
        if data.cell_type not in SIMPLEX:
            flat[rows] |= (data.cells[rows, starts] == data.cells[rows, ends]).any(axis=1)
    remedy = "Refine the mesh there, or optimise it (in Gmsh: Mesh.HighOrderOptimize = 2)."
    if data.order == 1:
        remedy = "Check the order of the nodes, or mesh that part again."
    _refuse(data, groups, np.flatnonzero(twisted), "inverted in part", remedy)
    remedy = "Look for repeated points or slivers in the geometry, and mesh it again."
    _refuse(data, groups, np.flatnonzero(flat), "flat or collapsed", remedy)
    if sign.min() != sign.max():
        remedy = "The mesh is tangled there: move the nodes back, or mesh it again."
        _refuse(data, groups, _folded(data, sign), "inverted and folded over others", remedy)


def flattened(points: Array, dimension: int) -> Array:
    """The points moved onto the x axis or the xy plane, to which they must be parallel."""
    broken = ~np.isfinite(points).all(axis=1)
    if broken.any():
        raise MeshError(f"a node has the coordinates {place(points[broken][0])}.")
    if dimension == 3:
        return points
    extent = np.ptp(points, axis=0)
    if extent[dimension:].max() > 1e-9 * extent.max() + _ROUNDING * np.abs(points).max():
        if dimension == 1:
            raise MeshError(
                "it holds only lines, and they do not run along x. If it is meant to have "
                "surfaces or volumes, mesh them and put them in a physical group."
            )
        raise MeshError(
            f"it holds only surfaces, and they are not at constant z (z spans {extent[2]:.3g} m). "
            "Draw a 2D model in the xy plane; for a 3D one, mesh the volumes and put them in a "
            "physical group."
        )
    return np.pad(points[:, :dimension], ((0, 0), (0, 3 - dimension)))
