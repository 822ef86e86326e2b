"""Normals of the smooth surfaces that facets approximate, and the creases between those."""

import numpy as np
from mpi4py import MPI

from thinfem.algebra.keys import hash_key
from thinfem.algebra.numbering import KeyedReduction
from thinfem.base.arrays import dot, unit
from thinfem.base.parallel import global_max
from thinfem.base.types import Array
from thinfem.fem import elements
from thinfem.fem.cells import Cells

CREASE = np.cos(np.radians(50))
"""Facets whose normals differ by more than this angle meet in a corner."""

_AROUND = {
    "interval": [[1], [0]],
    "triangle": [[1, 2], [2, 0], [0, 1]],
    "quadrilateral": [[1, 2], [3, 0], [0, 3], [2, 1]],
}


def ridges_of(shape: str) -> Array:
    """The vertices of each ridge of a facet: of its edges, or its ends in 2D."""
    return np.zeros((0, 1), int) if shape == "point" else elements.facet_vertices(shape)


def on_ridges(shape: str, degree: int) -> Array:
    """Whether each node of a facet lies on each ridge, shape (ridges, nodes)."""
    hats = elements.basis(shape, 1, elements.nodes(shape, degree))
    return hats[:, ridges_of(shape)].sum(axis=2).T > 1 - 1e-9


def normals_at(facets: Cells, at: Array) -> Array:
    """Unoriented normals at reference points, as long as the facet's stretch."""
    tangents = facets.tangents(at)
    if facets.shape == "point":
        normals = np.array([1.0, 0, 0])
    elif facets.shape == "interval":
        normals = np.cross(tangents[:, :, 0], [0, 0, 1.0])
    else:
        normals = np.cross(tangents[:, :, 0], tangents[:, :, 1])
    return np.broadcast_to(normals, (len(facets), len(at), 3))


def smooth_pieces(comm: MPI.Comm, facets: Cells, key: Array, ridge: Array, crease: Array) -> Array:
    """A label for each node of each facet, which differs between the sides of a crease. Collective.

    Args:
        comm: The ranks that share the facets.
        facets: Their nodes are addresses.
        key: A name for each facet.
        ridge: A name for each of its ridges, shared with the facet across.
        crease: Whether the surface folds there.
    """
    table = on_ridges(facets.shape, facets.degree)
    if not global_max(comm, crease.any()):
        return np.zeros(facets.nodes.shape, np.int64)
    folded = KeyedReduction(comm, facets.nodes)((crease @ table).astype(np.int8), np.maximum) > 0
    label = np.where(folded, key[:, None] + 1, 0)
    near = np.flatnonzero(folded.any(axis=1))
    row, side, node = np.nonzero(folded[near, None] & table & ~crease[near, :, None])
    row = near[row]
    reduction = KeyedReduction(comm, hash_key(ridge[row, side], facets.nodes[row, node]))
    while True:
        lowest = reduction(label[row, node], np.minimum)
        if not global_max(comm, (lowest < label[row, node]).any()):
            return label
        np.minimum.at(label, (row, node), lowest)


def vertex_normals(comm: MPI.Comm, facets: Cells, sign: Array, keys: Array, rim: Array) -> Array:
    """Unit normals at the vertices, averaged over equal keys. Collective.

    Args:
        comm: The ranks that share the facets.
        facets: The surface.
        sign: What turns each facet's normal outwards.
        keys: For each vertex of each facet.
        rim: Whether the smooth surface ends at each ridge.
    """
    own = sign[:, None, None] * normals_at(facets, elements.nodes(facets.shape, 1))
    if facets.shape == "point":
        return own
    vertices = facets.vertices
    edges = vertices[:, _AROUND[facets.shape]] - vertices[:, :, None]
    # These weights make the mean exact for vertices on a circle or a sphere.
    reduction = KeyedReduction(comm, keys)
    mean = unit(reduction(own / dot(edges, edges).prod(axis=2)[..., None]))
    own = unit(own)
    # The tip of a cone has no crease, and no normal either.
    smooth = reduction(dot(mean, own), np.minimum) > CREASE
    normals = np.where(smooth[..., None], mean, own)
    if facets.order == 1:
        outer = reduction((rim @ on_ridges(facets.shape, 1)).astype(np.int8), np.maximum) > 0
        rows = np.flatnonzero(outer.any(axis=1))
        normals[rows] = _continued(
            KeyedReduction(comm, keys[rows]),
            facets.shape,
            normals[rows],
            unit(edges[rows]),
            outer[rows],
        )
    return normals


def _continued(
    reduction: KeyedReduction, shape: str, normals: Array, edges: Array, outer: Array
) -> Array:
    """Correct the one-sided means on a rim: an arc's normals lean equally against its chord."""
    around = _AROUND[shape]
    for _ in range(2):  # corners follow the rim
        known = outer[..., None] & ~outer[:, around]
        lean = dot(normals[:, around] + normals[:, :, None], edges)
        flat = known[..., None] * (
            edges - dot(edges, normals[:, :, None])[..., None] * normals[:, :, None]
        )
        matrix = reduction(flat.swapaxes(2, 3) @ flat)
        load = reduction(dot(flat.swapaxes(2, 3), lean[:, :, None]))
        bent = np.abs(load).max(axis=2) > 1e-9
        turn = np.linalg.solve(matrix[bent] + 0.02 * np.eye(3), load[bent, :, None])[..., 0]
        normals[bent] = unit(normals[bent] - turn)
        outer = outer & ~matrix.any(axis=(2, 3))
    return normals
