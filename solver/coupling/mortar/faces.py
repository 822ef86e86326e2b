"""The tagged facets of the bodies, with their normals and neighbours."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from mpi4py import MPI

from thinfem.algebra.keys import hash_key
from thinfem.algebra.numbering import KeyedReduction
from thinfem.base.arrays import Columns, dot, norm, unit
from thinfem.base.types import Array
from thinfem.coupling.mortar.normals import (
    CREASE,
    normals_at,
    ridges_of,
    smooth_pieces,
    vertex_normals,
)
from thinfem.fem import elements
from thinfem.fem.cells import Cells

_REGION_BITS = 24


@dataclass(frozen=True)
class Faces(Columns):
    """One row for each side of a tagged facet. A *ridge* is a facet's edge, or its end in 2D.

    Attributes:
        corners: Geometry nodes.
        dofs: Addresses of the body's degrees of freedom on it.
        zone: Its combination of boundary groups.
        region: The zone of the cell behind it.
        body: The connected body behind it, where shells need to know.
        span: The diameter of that body's surface within that region, likewise.
        index: The facet's number in the mesh, shared by the two sides of an inner one.
        side: 0 on the outer boundary, else 1 or 2.
        normal: Unit, outwards.
        vertex_normals: Normals of the smooth surface that the facets approximate.
        sag: How far that surface may lie from the facet.
        beside: The zone across each ridge, or -1.
        region_beside: The zone of the cell behind the facet there.
        crease: Whether the surface has a corner at each ridge, ends there, or changes its side.
        piece: A label for each node, which differs between the sides of a crease.
    """

    corners: Array
    dofs: Array
    zone: Array
    region: Array
    body: Array
    span: Array
    index: Array
    side: Array
    normal: Array
    vertex_normals: Array
    sag: Array
    beside: Array
    region_beside: Array
    crease: Array
    piece: Array

    @property
    def key(self) -> Array:
        """A number for each row that does not depend on the partition."""
        return 3 * self.index + self.side

    @property
    def vertices(self) -> Array:
        """Coordinates of the vertices."""
        return self.corners[:, : self.vertex_normals.shape[1]]

    @property
    def size(self) -> Array:
        """The greatest distance from the first vertex to another."""
        return norm(self.vertices - self.vertices[:, :1]).max(axis=1)

    @property
    def patch(self) -> Array:
        """A number for each row's body and region together."""
        return (self.body << _REGION_BITS) + self.region

    def with_bodies(self, comm: MPI.Comm, body: Array) -> "Faces":
        """The same faces, with `body` and `span` filled in. Collective."""
        faces = replace(self, body=body)
        corners = np.hstack([self.corners.max(axis=1), -self.corners.min(axis=1)])
        patches, row = np.unique(faces.patch, return_inverse=True)
        box = np.full((len(patches), 6), -np.inf)
        np.maximum.at(box, row, corners)
        box = KeyedReduction(comm, patches)(box, np.maximum)
        return replace(faces, span=norm(box[:, :3] + box[:, 3:])[row])


def describe_faces(
    comm: MPI.Comm, body: Cells, address: Array, domain: Any, cut: tuple[int, ...]
) -> Faces:
    """The faces of a domain, given the address of each node of the body. Collective."""
    tagged = domain.faces
    facets = body.facets(tagged.cell, tagged.local)
    zone, index, side = (a.astype(np.int64) for a in (tagged.zone, tagged.index, tagged.side))
    facets = replace(facets, nodes=address[facets.nodes])
    vertices = facets.vertices
    normal = unit(normals_at(facets, elements.centre(facets.shape))[:, 0])
    outwards = vertices.mean(axis=1) - body[tagged.cell].vertices.mean(axis=1)
    sign = np.sign(dot(normal, outwards))
    normal = normal * sign[:, None]

    # A ridge of the surface has two facets, so each finds the other from their sum.
    vertex_dofs = facets.nodes[:, : vertices.shape[1]]
    key = 3 * index + side
    ends = np.sort(vertex_dofs[:, ridges_of(facets.shape)], axis=2)
    buried = (side > 0) & ~np.isin(zone, cut)
    ridge = hash_key(ends[..., 0], ends[..., -1], (buried * key)[:, None])
    region = domain.cell_zone[tagged.cell].astype(np.int64)
    mine = np.column_stack([np.ones(len(zone)), zone, side, region, normal])
    mine = mine[:, None].repeat(ends.shape[1], axis=1)
    other = KeyedReduction(comm, ridge)(mine) - mine
    paired = other[..., 0] == 1
    beside = np.where(paired, other[..., 1], -1).astype(np.int64)
    folds = paired & (dot(other[..., 4:], normal[:, None]) < CREASE)
    piece = smooth_pieces(comm, facets, key, ridge, folds)

    # An inner facet's normal may not be averaged with that of its other side.
    keys = hash_key(vertex_dofs, piece[:, : vertices.shape[1]], (3 * zone + buried * side)[:, None])
    normals = vertex_normals(comm, facets, sign, keys, folds | (beside != zone[:, None]))
    turn = norm(np.cross(normals, normal[:, None])).max(axis=1)
    return Faces(
        corners=facets.corners,
        dofs=facets.nodes,
        zone=zone,
        region=region,
        body=np.zeros(len(zone), np.int64),
        span=np.zeros(len(zone)),
        index=index,
        side=side,
        normal=normal,
        vertex_normals=normals,
        sag=np.where(turn > 1e-9, 0.5 * turn * norm(vertices - vertices[:, :1]).max(axis=1), 0),
        beside=beside,
        region_beside=np.where(paired, other[..., 3], -1).astype(np.int64),
        crease=folds | ~paired | (other[..., 2] != side[:, None]),
        piece=piece,
    )
