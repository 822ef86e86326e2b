"""The meshed bodies as a part: their space, nodes and boundary faces."""

import weakref
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem

from thinfem.algebra.numbering import Numbering, address_of
from thinfem.base.arrays import distinct
from thinfem.base.types import Array
from thinfem.coupling.mortar.faces import Faces, describe_faces
from thinfem.fem.cells import Cells
from thinfem.fem.dolfinx_bridge import lagrange
from thinfem.fem.elements import FACET
from thinfem.fem.location import Locator
from thinfem.meshes.mesh import Mesh
from thinfem.meshes.skin import bodies_behind, with_skin
from thinfem.parts.parts import CellBlock, Parts

# Shifts and masks that put two zero bits after each bit of a number.
_SPREAD = (
    (32, 0x1F00000000FFFF),
    (16, 0x1F0000FF0000FF),
    (8, 0x100F00F00F00F00F),
    (4, 0x10C30C30C30C30C3),
    (2, 0x1249249249249249),
)


class Bodies:
    """What depends on the mesh and the degree alone. It is kept for later solves.

    Attributes:
        cells: This rank's cells. Their nodes are copied for each zone, and come first in `Parts`.
        spacing: A rough cell size.
        zone: For each cell.
        index: Each cell's number in the mesh.
        skin: Whether the outer facets in no group are among the faces, as their last zone.
        faces: The tagged facets.
        facets: The same, as cells whose nodes are addresses.
        node_dof: The address of each node.
        node_zone: Its zone.
        node_x: Its position.
    """

    def __init__(self, mesh: Mesh, degree: int, cut: tuple[int, ...], skin: bool = False) -> None:
        self.comm = mesh.comm
        self.cut = cut
        self.degree = degree
        self.spacing = float(np.ptp(mesh.bounds, axis=0).max()) / mesh.num_cells ** (
            1 / mesh.dimension
        )
        self.skin = skin
        self.domain = with_skin(mesh, mesh._domain(cut)) if skin else mesh._domain(cut)
        self._mesh = weakref.ref(mesh)  # the mesh keeps its bodies
        self.zone, self.index = self.domain.cell_zone, self.domain.cell_index.astype(np.int64)
        geometry = self.domain.mesh.geometry
        if degree == 1 == mesh.order:
            dofmap = geometry.dofmaps[0]
            owners = geometry.index_map()
        else:
            dofmap = self.space.dofmap.list
            owners = self.space.dofmap.index_map
        owned = owners.size_local
        count = owners.size_local + owners.num_ghosts
        starts = np.cumsum([0, *self.comm.allgather(owned)])
        address = np.r_[
            address_of(self.comm.rank, np.arange(owned)),
            address_of(owners.owners, owners.ghosts - starts[owners.owners]),
        ]
        cells = Cells(mesh.cell_type, mesh.order, degree, geometry.x, geometry.dofmaps[0], dofmap)

        if degree == 1 == mesh.order:
            self.keys = np.array(geometry.input_global_indices[:owned])
            x = geometry.x
        else:
            self.keys = self._keys(cells, address, owned)
            x = np.empty((count, 3))
            x[dofmap] = cells.node_points()
        # Mesh files list nodes in no useful order. Neighbours in space become neighbours in memory.
        curve = _along_curve(x)
        order = np.argsort(curve[:owned], kind="stable")
        self.keys, renumbered = self.keys[order], address_of(self.comm.rank, np.argsort(order))
        ghosts = Numbering(self.comm, self.keys).fetch(renumbered, address[owned:])
        nodes, source, self.node_zone = _by_zone(dofmap, self.zone, curve)
        self.node_dof = np.r_[renumbered, ghosts][source]
        self.node_x = x[source]
        self.cells = replace(cells, nodes=nodes)
        self.faces = describe_faces(self.comm, self.cells, self.node_dof, self.domain, cut)
        self.facets = Cells.loose(
            FACET[cells.shape],
            mesh.order,
            degree,
            self.faces.corners,
            self.faces.dofs,
        )
        self._kept: dict[str, tuple[Hashable, Any]] = {}

    def _keys(self, cells: Cells, address: Array, owned: int) -> Array:
        """Name each degree of freedom after the first cell in the mesh that has it."""
        each = cells.nodes.shape[1]
        lowest = np.full(len(address), np.iinfo(np.int64).max)
        np.minimum.at(lowest, cells.nodes, self.index[:, None] * each + np.arange(each))
        keys = lowest[:owned].copy()
        np.minimum.at(keys, *Numbering(self.comm, keys).deliver(address[owned:], lowest[owned:]))
        return keys

    @cached_property
    def space(self) -> Any:
        """The distributed DOLFINx function space. Collective."""
        mesh = self.domain.mesh
        return fem.functionspace(mesh, lagrange(mesh.topology.cell_name(), self.degree))

    @cached_property
    def locator(self) -> Locator:
        """Finds points in the cells."""
        return Locator(self.comm, self.cells, self.index)

    def faces_with_bodies(self) -> Faces:
        """The faces, with the connected body behind each. Collective."""
        mesh = self._mesh()
        assert mesh is not None
        return self.faces.with_bodies(self.comm, bodies_behind(mesh, self.domain))

    def kept[T](self, name: str, key: Hashable, make: Callable[[], T]) -> T:
        """The last thing made under this name if its key is the same, or else a new one."""
        if name not in self._kept or self._kept[name][0] != key:
            self._kept.pop(name, None)
            self._kept[name] = key, make()
        return self._kept[name][1]

    def add_to(self, parts: Parts) -> CellBlock:
        """Add the nodes and cells."""
        parts.add_nodes(self.node_dof, self.node_zone, self.node_x, is_physical=True)
        parts.cell_blocks.append(CellBlock(self.cells, self.zone))
        return parts.cell_blocks[-1]

    def add_faces(
        self, parts: Parts, first_subdomain: int, dofs: Array, x: Array, weight: Array
    ) -> CellBlock:
        """Add nodes for the faces, which lie on the outside of any coating."""
        subdomain = first_subdomain + self.faces.zone
        first, number = distinct(_pairs(dofs, subdomain))
        row = first // dofs.shape[1]
        nodes = parts.add_nodes(dofs.ravel()[first], subdomain[row], x.reshape(-1, 3)[first], True)
        # A condition on inner facets reaches them from both sides.
        weight = weight * np.where(self.faces.side > 0, 0.5, 1)
        return CellBlock(replace(self.facets, nodes=nodes[number]), subdomain, weight)


def _pairs(dofs: Array, subdomain: Array) -> Array:
    """One number for each pair of a degree of freedom and its row's subdomain."""
    return distinct(dofs)[1] + subdomain[:, None] * dofs.size


def _along_curve(x: Array) -> Array:
    """Each point's place on Morton's space-filling curve."""
    if not len(x):
        return np.zeros(0, np.int64)
    place = np.zeros(len(x), np.int64)
    side = max(np.ptp(column) for column in x.T) or 1.0
    for axis, column in enumerate(x.T):
        bits = ((column - column.min()) * ((2**20 - 1) / side)).astype(np.int64)
        for shift, mask in _SPREAD:
            bits = (bits | bits << shift) & mask
        place |= bits << axis
    return place


def _by_zone(dofmap: Array, zone: Array, curve: Array) -> tuple[Array, Array, Array]:
    """Nodes for each zone's degrees of freedom, in the order of a curve.

    Returns:
        The cells' nodes, and each node's degree of freedom and zone.
    """
    count = len(curve)
    home = np.zeros(count, zone.dtype)
    home[dofmap] = zone[:, None]
    cell, corner = np.nonzero(home.take(dofmap) != zone[:, None])
    pairs = zone[cell] * np.int64(count) + dofmap[cell, corner]
    extra, number = np.unique(pairs, return_inverse=True)
    zones, copied = np.divmod(extra, max(count, 1))
    source = np.r_[np.arange(count), copied]
    zones = np.r_[home, zones]
    order = np.lexsort((curve[source], zones))
    place = np.empty(len(order), np.int32)
    place[order] = np.arange(len(order))
    nodes = place.take(dofmap)
    nodes[cell, corner] = place[count + number]
    return nodes, source[order], zones[order]


def bodies_of(mesh: Mesh, degree: int, cut: tuple[int, ...], skin: bool = False) -> Bodies:
    """The bodies of a mesh, reused from its last solve where they are the same. Collective."""
    last = vars(mesh).get("_bodies")
    if last is None or (last.degree, last.cut, last.skin) != (degree, cut, skin):
        vars(mesh)["_bodies"] = last = None
        vars(mesh)["_bodies"] = last = Bodies(mesh, degree, cut, skin)
    return last
