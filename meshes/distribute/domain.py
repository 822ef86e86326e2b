"""The distributed DOLFINx mesh, cut open where asked, with its zones."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from thinfem.base.errors import MeshError
from thinfem.base.parallel import on_root
from thinfem.base.types import Array
from thinfem.meshes.data import MeshData
from thinfem.meshes.distribute.cutting import cut_open
from thinfem.meshes.distribute.partition import Share, bisect, share_nodes
from thinfem.meshes.groups import Groups
from thinfem.meshes.shapes import DIMENSION, midpoints, normals
from thinfem.meshes.topology import attach

_TAG = 2718  # Of the messages by which ranks tell each other their ghosts.


@dataclass
class Faces:
    """Tagged facets as their cells see them. The arrays are equally long.

    Attributes:
        cell: The cell.
        local: The facet's Basix number in that cell.
        zone: The facet's zone.
        index: The facet's row in `MeshData.facets`.
        side: 0 for an outer facet. An inner one appears twice, as 1 and 2. Side 1 is the cell with
            the lower region number or, if those are equal, the cell behind the facet's normal.
    """

    cell: Array
    local: Array
    zone: Array
    index: Array
    side: Array


@dataclass
class Domain:
    """One rank's part of a mesh.

    Attributes:
        mesh: The DOLFINx mesh. It has no ghost cells.
        cell_zone: The zone of each local cell.
        cell_index: The row in `MeshData.cells` of each local cell.
        faces: The tagged facets of the local cells.
        inner: Whether each facet zone has inner facets, on any rank.
    """

    mesh: Any
    cell_zone: Array
    cell_index: Array
    faces: Faces
    inner: Array


@dataclass
class _Piece:
    """What rank 0 sends to one rank."""

    vertices: Share
    nodes: Share
    points: Array
    cell_zone: Array
    cell_index: Array
    faces: Faces
    inner: Array


def all_faces(data: MeshData, groups: Groups) -> Faces:
    """The faces of the whole mesh, sorted by facet."""
    cell, local, index = attach(data.vertices, data.cell_type, data.facets)
    pair = np.flatnonzero(index[1:] == index[:-1])
    a = cell[pair]
    b = cell[pair + 1]
    zones = range(groups.count("region"))
    lowest = np.array([groups.members(zone, "region")[0].number for zone in zones])
    rise = lowest[data.cell_zone[b]] - lowest[data.cell_zone[a]]
    across = midpoints(data.points, data.vertices[b]) - midpoints(data.points, data.vertices[a])
    along = (normals(data.points[data.facets[index[pair]]]) * across).sum(axis=1)
    side = np.zeros(len(cell), np.int32)
    side[pair] = np.where(np.where(rise == 0, along, rise) > 0, 1, 2)
    side[pair + 1] = 3 - side[pair]
    columns = cell, local, data.facet_zone[index], index, side
    return Faces(*(column.astype(np.int32) for column in columns))


def cut_along(data: MeshData, faces: Faces, zones: tuple[int, ...]) -> MeshData:
    """The mesh cut open along the inner facets of some zones. Its `facets` keep the old nodes."""
    chosen = (faces.side == 1) & np.isin(faces.zone, zones)
    if not chosen.any():
        return data
    cell, local = faces.cell[chosen], faces.local[chosen]
    cells, copied = cut_open(data.cells, data.cell_type, data.order, cell, local)
    return MeshData(**{**vars(data), "cells": cells, "points": data.points[copied]})


def _pieces(data: MeshData, groups: Groups, cut: tuple[int, ...], ranks: int) -> list[_Piece]:
    faces = all_faces(data, groups)
    inner = np.bincount(faces.zone[faces.side > 0], minlength=groups.count("boundary")) > 0
    data = cut_along(data, faces, cut)
    parts = bisect(midpoints(data.points[:, : data.dimension], data.vertices), ranks)
    vertices = share_nodes(data.vertices, parts)
    nodes = vertices if data.order == 1 else share_nodes(data.cells, parts)
    owner, position = np.empty((2, len(data.cells)), np.int32)
    for rank, rows in enumerate(parts):
        owner[rows] = rank
        position[rows] = np.arange(len(rows))
    face_owner = owner[faces.cell]
    faces.cell = position[faces.cell]
    return [
        _Piece(
            vertices[rank],
            nodes[rank],
            data.points[nodes[rank].original, : data.dimension],
            data.cell_zone[rows],
            rows.astype(np.int32),
            Faces(*(column[face_owner == rank] for column in vars(faces).values())),
            inner,
        )
        for rank, rows in enumerate(parts)
    ]


def _index_map(comm: MPI.Comm, share: Share) -> Any:
    from dolfinx.common import IndexMap

    owned = len(share.original) - len(share.ghosts)
    return IndexMap(comm, owned, share.ghosts, share.owners, _TAG)


def _dolfinx_mesh(comm: MPI.Comm, piece: _Piece, shape: str, order: int) -> Any:
    """Put the mesh together from its parts.

    `create_mesh` would find the ownership of vertices and an order of cells again, through a dual
    graph that costs more time and memory than everything else here.
    """
    import basix.ufl
    import dolfinx
    import ufl

    variant = basix.LagrangeVariant.equispaced
    element = basix.ufl.element(
        "Lagrange", shape, order, lagrange_variant=variant, shape=(DIMENSION[shape],)
    )
    cpp: Any = dolfinx.cpp
    vertex_map = _index_map(comm, piece.vertices)
    topology = cpp.mesh.Topology(
        dolfinx.mesh.to_type(shape),
        vertex_map,
        dolfinx.common.IndexMap(comm, len(piece.cell_index)),
        cpp.graph.AdjacencyList_int32(piece.vertices.cells),
        piece.cell_index.astype(np.int64),
    )
    geometry = cpp.mesh.Geometry_float64(
        vertex_map if order == 1 else _index_map(comm, piece.nodes),
        piece.nodes.cells,
        dolfinx.fem.coordinate_element(element.basix_element)._cpp_object,
        np.ascontiguousarray(piece.points),
        piece.nodes.original.astype(np.int64),
    )
    return dolfinx.mesh.Mesh(cpp.mesh.Mesh_float64(comm, topology, geometry), ufl.Mesh(element))


def distribute(
    comm: MPI.Comm, data: MeshData | None, groups: Groups, cut: tuple[int, ...]
) -> Domain:
    """Cut the mesh on rank 0 and share it out. Collective."""
    shape, order = comm.bcast(data and (data.cell_type, data.order))
    pieces = on_root(
        comm,
        lambda: data and _pieces(data, groups, cut, comm.size),
        MeshError,
        "Distributing the mesh",
    )
    if pieces:
        # One message at a time, because a scatter would hold a second copy of all of them.
        while len(pieces) > 1:
            comm.send(pieces.pop(), dest=len(pieces))
        piece = pieces[0]
    else:
        piece = comm.recv(source=0)
    mesh = _dolfinx_mesh(comm, piece, shape, order)
    return Domain(mesh, piece.cell_zone, piece.cell_index, piece.faces, piece.inner)
