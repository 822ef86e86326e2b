"""Local refinement that keeps groups, curved geometry and the orientation of facets.

DOLFINx decides in parallel how each cell is split. Its answer is reduced to *weights*: the
barycentric coordinates of each child's vertices in its parent, doubled so that they are whole.
The new mesh is built from those alone, so it is the same on any number of ranks.
"""

from dataclasses import replace

import numpy as np

from thinfem.base.types import Array
from thinfem.meshes.data import MeshData
from thinfem.meshes.distribute.domain import distribute
from thinfem.meshes.groups import Groups
from thinfem.meshes.mesh import Mesh
from thinfem.meshes.shapes import element, lattice
from thinfem.meshes.topology import attach, set_keys


def _without_ties(data: MeshData) -> MeshData:
    """The straight cells, with their vertices moved by a millionth of an edge.

    DOLFINx splits the longest edge first, and chooses among equal ones by its own numbering, which
    depends on the partition.
    """
    vertices = data.vertices
    size = np.full(len(data.points), np.ptp(data.points))
    lengths = np.linalg.norm(data.points[vertices] - data.points[np.roll(vertices, 1, 1)], axis=2)
    np.minimum.at(size, vertices, lengths)
    shift = 1e-6 * size[:, None] * np.random.default_rng(0).random(data.points.shape)
    return replace(data, points=data.points + shift, order=1, cells=vertices)


def _split(mesh: Mesh, marked: Array) -> tuple[Array, Array]:
    """The parent and the weights of each of this rank's new cells. Collective."""
    import dolfinx

    size = mesh.dimension
    domain = distribute(mesh.comm, mesh._data and _without_ties(mesh._data), mesh._groups, ())
    coarse = domain.mesh
    coarse.topology.create_entities(1)
    coarse.topology.create_connectivity(size, 1)
    edges = np.flatnonzero(marked[domain.cell_index]).astype(np.int32)
    if size > 1:
        edges = dolfinx.mesh.compute_incident_entities(coarse.topology, edges, size, 1)
    fine, parent, _ = dolfinx.mesh.refine(coarse, edges, None)
    # The parents are listed in the order in which the cells were made, not that of the new mesh.
    made = fine.topology.original_cell_index
    parent = np.asarray(parent, int)[made - made.min(initial=np.iinfo(made.dtype).max)]
    old = coarse.geometry.x[:, :size][coarse.geometry.dofmaps[0]]
    new = fine.geometry.x[:, :size][fine.geometry.dofmaps[0]]
    at = (new - old[parent, :1]) @ np.linalg.inv(old[:, 1:] - old[:, :1])[parent]
    at = np.rint(2 * at).astype(np.int8)
    return domain.cell_index[parent], np.dstack([2 - at.sum(axis=2, dtype=np.int8), at])


def _upright(weights: Array, rows: Array) -> Array:
    """The rows, with two entries exchanged where their weights turn the parent inside out."""
    turned = np.linalg.det(weights) < 0
    if turned.any():
        rows[turned, :2] = rows[turned, 1::-1]
    return rows


def _in_order(parent: Array, weights: Array) -> tuple[Array, Array]:
    """The children and their vertices in an order that depends on their weights alone."""
    codes = weights @ 3 ** np.arange(weights.shape[2])
    weights = np.take_along_axis(weights, codes.argsort(axis=1)[..., None], axis=1)
    order = np.lexsort((*np.sort(codes, axis=1).T, parent))
    return parent[order], _upright(weights[order], weights[order])


def _nodes(data: MeshData, parent: Array, weights: Array) -> tuple[Array, Array]:
    """The new points, placed by their parents' maps, and the children's rows of them."""
    places = lattice(data.cell_type, data.order)
    whole = 2 * data.order
    shares = np.column_stack([data.order - places.sum(axis=1), places]) @ weights
    names = (data.vertices[parent, None] * np.int64(whole + 1) + shares) * (shares > 0)
    keys = set_keys(names.reshape(-1, names.shape[2]))
    _, first, number = np.unique(keys, return_index=True, return_inverse=True)
    child, node = np.divmod(first, len(places))
    basis = element(data.cell_type, data.order).tabulate(0, shares[child, node, 1:] / whole)
    corners = data.points[data.cells[parent[child]]]
    # Counted from a corner, so that the nodes of a plane stay exactly in it.
    offsets = np.einsum("pn,pnx->px", basis[0, :, :, 0].round(14), corners - corners[:, :1])
    return corners[:, 0] + offsets, number.reshape(len(parent), -1).astype(data.cells.dtype)


def _facets(data: MeshData, parent: Array, weights: Array, cells: Array) -> tuple[Array, Array]:
    """The pieces of the tagged facets, turned as those are, and their zones."""
    cell, _, index = attach(data.vertices, data.cell_type, data.facets)
    index, first = np.unique(index, return_index=True)
    cell = cell[first]
    size = data.dimension
    corner = (data.facets[index, :, None] == data.vertices[cell, None]).argmax(axis=2)
    start, stop = np.searchsorted(parent, [cell, cell + 1])
    row = np.repeat(np.arange(len(cell)), stop - start)
    child = np.arange(len(row)) + (stop - np.cumsum(stop - start))[row]
    within = np.take_along_axis(weights[child], corner[row, None], axis=2)
    on = within.sum(axis=2) == 2
    covers = on.sum(axis=1) == size
    on &= covers[:, None]
    facets = cells[child, : size + 1][on].reshape(-1, size)
    return _upright(within[on].reshape(-1, size, size), facets), data.facet_zone[index[row[covers]]]


def refined(mesh: Mesh, marked: Array) -> Mesh:
    """A mesh of simplices with all edges of some cells halved, and no hanging nodes. Collective.

    Args:
        mesh: The mesh to refine. It stays as it is.
        marked: A mask of all its cells, the same on every rank.
    """
    pieces = mesh.comm.gather(_split(mesh, marked))

    def make() -> tuple[MeshData, Groups]:
        data = mesh._data
        assert data is not None and pieces is not None
        parent, weights = _in_order(*map(np.concatenate, zip(*pieces, strict=True)))
        points, cells = _nodes(data, parent, weights)
        facets, zones = _facets(data, parent, weights, cells)
        data = replace(data, points=points, cells=cells, cell_zone=data.cell_zone[parent])
        return replace(data, facets=facets, facet_zone=zones), mesh._groups

    return Mesh._made("Refining the mesh", make, mesh.comm)
