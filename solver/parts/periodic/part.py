"""The constraints of periodic faces.

Faces whose meshes match share their unknowns, so a sector has the very equations of the whole
device. Other faces are tied by a mortar, as a perfect contact is.
"""

from dataclasses import dataclass, replace

import numpy as np

from thinfem.algebra.keys import Salt, hash_key
from thinfem.algebra.maps import Constraints, Map, resolve
from thinfem.algebra.numbering import KeyedReduction, address_of, rank_of
from thinfem.base.arrays import distinct, sum_by
from thinfem.base.errors import ModelError
from thinfem.base.log import Notices
from thinfem.base.parallel import allgather_rows, global_max
from thinfem.base.types import Floats, Indices, Mask
from thinfem.coupling.mortar.overlap import Overlap
from thinfem.coupling.mortar.periodic import areas, facets_of
from thinfem.coupling.mortar.projection import Mortar, moments, project
from thinfem.coupling.mortar.ties import TiedNodes, tie
from thinfem.meshes.topology import components
from thinfem.model.periodic import Periodic
from thinfem.model.setup import Setup
from thinfem.parts.bodies import Bodies
from thinfem.parts.parts import Field, Links, Parts
from thinfem.parts.periodic.edges import link_edges
from thinfem.parts.periodic.flow import PeriodicFlow
from thinfem.parts.periodic.pairs import PeriodicPair, pair_of
from thinfem.parts.shells.edges import find_edges
from thinfem.parts.shells.nodes import takes_current
from thinfem.parts.shells.part import Shells
from thinfem.parts.shells.ties import STIFF


@dataclass(frozen=True)
class _Projection:
    """The nodes of a near face in one field, and a link from each to the far face's projection."""

    pair: int
    nodes: TiedNodes
    links: Links


class Periodicity:
    """All periodic faces of a model. Collective.

    Args:
        parts: Takes the projections, and the links between shells' edges.
        fields: The fields in use.
    """

    def __init__(
        self,
        parts: Parts,
        setup: Setup,
        bodies: Bodies,
        shells: Shells | None,
        fields: list[Field],
        notices: Notices,
    ) -> None:
        self._parts = parts
        self._setup = setup
        self._bodies = bodies
        self.pairs = [pair_of(it, setup, bodies, notices) for it in setup.all(Periodic)]
        for pair in self.pairs:
            self._check_section(pair)
        self._projections = {
            name: [
                self._project(number, pair, pair.overlap, name)
                for number, pair in enumerate(self.pairs)
                if pair.overlap is not None
            ]
            for name in fields
        }
        self._edge_links: list[list[Links]] = [[] for _ in self.pairs]
        self._under_shells: Indices = np.zeros(0, np.int64)
        if shells is not None and setup.dimension > 1 and shells.layer_meshes.thickness.any():
            pairing = shells.pairing
            pairs = shells.pairing.overlap.pairs
            sides = bodies.faces.dofs[pairs.non_mortar], pairing.others.dofs[pairs.other]
            self._under_shells = np.unique(sides)
            edges = find_edges(shells)
            for number, pair in enumerate(self.pairs):
                self._edge_links[number] = link_edges(shells, edges, pair, number, notices)
        self._flows: list[PeriodicFlow] = []

    @property
    def zones(self) -> Indices:
        """The facet zones of all periodic faces."""
        return np.concatenate([zones for pair in self.pairs for zones in pair.zones])

    def _check_section(self, pair: PeriodicPair) -> None:
        """Refuse faces at different radii of an axisymmetric model."""
        if self._parts.measure is None or self._setup.dimension == 1:
            return
        reach = np.abs(pair.far.corners).max()
        if not np.allclose(pair.motion.rotation, np.eye(3), atol=1e-3) or (
            abs(pair.motion.shift[0]) > 1e-3 * reach
        ):
            raise ModelError(
                f"{pair.statement._label}: an axisymmetric model can repeat only along its axis."
            )

    def _project(
        self, number: int, pair: PeriodicPair, overlap: Overlap, name: Field
    ) -> _Projection:
        """Add unknowns on the near face that follow the far one."""
        parts = self._parts
        numbering = self._parts.numbering
        near = pair.near
        if name == "current":
            conducts = takes_current(self._setup, near)[overlap.pairs.non_mortar]
            overlap = overlap.only(
                conducts & takes_current(self._setup, pair.far)[overlap.pairs.other]
            )
        used, cell = np.unique(overlap.pairs.non_mortar, return_inverse=True)
        faces = near[used]
        facets = facets_of(self._bodies.facets, faces)
        points = overlap.points
        weight = points.weight * parts.weigh(facets[cell[points.pair]].place_each(points.here))
        integrals = moments(facets, points, weight, len(cell))
        keys = numbering.fetch(numbering.keys, faces.dofs)
        keys = hash_key(keys, number, name == "heat", Salt.PERIODIC)
        projected = numbering.share(keys, rank_of(faces.dofs))
        cover = (sum_by(cell, overlap.area, len(used)) / areas(facets)).clip(max=1)
        across = facets_of(facets, pair.far[overlap.pairs.other])
        mortar = Mortar(
            shell_cells=replace(facets, nodes=projected),
            keys=keys,
            cover=cover,
            averaged=np.zeros(len(used), bool),
            shell_cell=cell,
            across=across,
            integrals=integrals,
        )
        parts.only[name].constraints += project(numbering, mortar)

        first, node = distinct(projected)
        around = first // projected.shape[1]
        shares = sum_by(cell, integrals.own.sum(axis=2), len(used))
        whole = np.repeat(shares.sum(axis=1) / cover, projected.shape[1])
        size = np.zeros(len(first))
        np.maximum.at(size, node, faces.size[:, None])
        nodes = TiedNodes(
            own=faces.dofs.ravel()[first],
            face=projected.ravel()[first],
            area=sum_by(node.ravel(), shares.ravel(), len(first)),
            support=sum_by(node.ravel(), whole, len(first)),
            size=size,
            x=facets.node_points().reshape(-1, 3)[first],
            normal=faces.normal[around],
            contact=np.zeros(len(first), np.int64),
            twin=np.full(len(first), -1),
            blocked=np.zeros(len(first), bool),
        )
        length = KeyedReduction(parts.comm, nodes.face)(size, np.maximum)
        stiff = STIFF * nodes.support / projected.shape[1] / length
        links = parts.link(np.stack([nodes.own, nodes.face]), stiff, faces.region[around], nodes.x)
        return _Projection(number, nodes, links)

    def marked(self, zones: Indices | None = None) -> Mask:
        """Which owned unknowns lie on the periodic faces, or on some zones of them."""
        faces = self._bodies.faces
        on = np.isin(faces.zone, self.zones if zones is None else zones)
        return self._parts.numbering.marked(faces.dofs[on])

    def _originals(self, addresses: Indices, before: Constraints) -> Indices:
        """The unknown that each address, the same on all ranks, is already a copy of."""
        numbering, comm = self._parts.numbering, self._parts.comm
        rows = resolve(numbering, before.trial, addresses[: len(addresses) * (comm.rank == 0)]).rows
        index = allgather_rows(comm, rows.indices[rows.indptr[:-1]].astype(np.int64))
        starts = numbering.starts()
        rank = np.searchsorted(starts, index, side="right") - 1
        return address_of(rank, index - starts[rank])

    def _identify(self, before: Constraints) -> Constraints:
        """Make all unknowns that matching faces connect copies of one. A corner has up to eight."""
        constraints = Constraints()
        listed = [pair.twins for pair in self.pairs if pair.twins is not None]
        if not listed:
            return constraints
        numbering = self._parts.numbering
        addresses, ends = np.unique(
            self._originals(np.hstack(listed).ravel(), before), return_inverse=True
        )
        label = components(len(addresses), *ends.reshape(2, -1))
        # The one with the lowest key stays, since a checkpoint must find it on any partition.
        order = np.lexsort((numbering.fetch(numbering.keys, addresses), label))
        kept = addresses[order[np.unique(label[order], return_index=True)[1]]][label]
        mine = (kept != addresses) & (rank_of(addresses) == numbering.comm.rank)
        constraints.add(addresses[mine], kept[mine], 1.0)
        return constraints

    def constraints(self, name: Field, before: Constraints, is_fixed: Mask) -> Constraints:
        """The constraints of a field. Nodes that cannot be eliminated get stiff links instead.

        Args:
            name: The field.
            before: Its other constraints. On periodic faces these may only copy unknowns.
            is_fixed: Which owned unknowns are fixed, or in an equipotential.
        """
        numbering = self._parts.numbering
        constraints = self._identify(before)
        slaves = np.concatenate([np.zeros(0, np.int64), *(slave for slave, _, _ in before.trial)])
        taken = is_fixed | numbering.marked(slaves)
        links = [list(it) for it in self._edge_links]
        for projection in self._projections[name]:
            # Nodes on an axis, or where two periodic faces meet, must not be eliminated twice.
            others = np.setdiff1d(self.zones, self.pairs[projection.pair].zones[0])
            blocked = numbering.fetch(taken | self.marked(others), projection.nodes.own)
            tied, _, alone = tie(numbering, replace(projection.nodes, blocked=blocked))
            constraints += tied
            if global_max(numbering.comm, alone.any()):
                self._parts.only[name].links.append(projection.links[alone])
                links[projection.pair].append(projection.links[alone])
        if name == "heat":
            self._flows = []
            on_shells = numbering.marked(self._under_shells)
            for pair, own in zip(self.pairs, links, strict=True):
                mixed = is_fixed | self.marked(np.setdiff1d(self.zones, np.concatenate(pair.zones)))
                self._flows.append(
                    PeriodicFlow(self._parts, self._bodies, pair.zones, mixed, on_shells, own)
                )
        return constraints

    def inflow(self, aperiodic: Map, losses: Floats) -> Floats:
        """This rank's share of the heat that enters through each subdomain's periodic faces.

        Args:
            aperiodic: The heat equation's map to the nodes without the periodic constraints.
            losses: What each node loses.
        """
        residual = aperiodic.back(losses)
        first = self._setup.first_face
        inflow = np.zeros(len(self._setup.subdomains))
        for flow in self._flows:
            inflow[first:] += flow.inflow(residual, losses, len(inflow) - first)
        return inflow
