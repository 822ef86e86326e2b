"""The exchange between wires and bodies, through rings that stand for what the mesh leaves out.

A wire deposits its exchange on its centre line and feels the mean over a circle around it. Between
its surface and that circle lie a few rings of the surrounding material. In a steady state they add
up to the conductance 2 π k / ln(ρ / r); in a pulse they take up heat before the mesh does.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from thinfem.algebra.keys import Salt, hash_key
from thinfem.base.arrays import Columns, dot, first_of_each, norm
from thinfem.base.parallel import allgather_rows
from thinfem.base.types import Floats, Indices
from thinfem.coupling.lines.circles import CouplingPoints, coordinates
from thinfem.coupling.lines.images import Spans
from thinfem.coupling.lines.ladders import RINGS, Ladders, ladders_of
from thinfem.fem import boxes
from thinfem.parts.parts import AxialLinks, Field, Links, Quadrature
from thinfem.parts.wires.coatings import add_coatings
from thinfem.parts.wires.exchange import spans_in
from thinfem.parts.wires.part import RingNodes, Wires

_SLICE = 0.55
"""A coupling point stands for this share of its length on each side, so that slices overlap."""

# These tell the unknowns of one coupling point apart. Its coating counts from zero upwards.
DISC_KEY = -1
SURFACE_KEY = -2
_MIRRORED_KEY = -3
_RING_KEYS = np.r_[SURFACE_KEY, -4 - np.arange(RINGS)]


@dataclass(frozen=True)
class _Neighbours(Columns):
    """Coupling points within the circles of other wires.

    Attributes:
        own: The one within, among this rank's.
        other: The one that has the circle, among those of all ranks.
        distance: Between the two wires.
    """

    own: Indices
    other: Indices
    distance: Floats


def _neighbours(wires: Wires, points: CouplingPoints) -> _Neighbours:
    """For each coupling point, the nearest of each other wire whose circle holds it. Collective."""
    comm = wires.parts.comm
    wire = wires.mesh.wire[points.node]
    theirs = points.apply(lambda column: allgather_rows(comm, column))
    their_wire = allgather_rows(comm, wire)
    # The box around the slice of a cylinder that each coupling point stands for.
    half = theirs.circle[:, None] * np.sqrt((theirs.frame**2).sum(axis=1))
    half += _SLICE * theirs.length[:, None] * np.abs(theirs.tangent)
    other, own = boxes.containing((theirs.x - half, theirs.x + half), points.x)
    keep = (their_wire[other] != wire[own]) & (theirs.zone[other] == points.zone[own])
    other, own = other[keep], own[keep]
    offset = points.x[own] - theirs.x[other]
    pair = own * len(wires.paths) + their_wire[other]
    nearest = first_of_each(pair, norm(offset).astype(np.float32))
    other = other[nearest]
    own = own[nearest]
    offset = offset[nearest]
    beside = np.abs(dot(offset, theirs.tangent[other])) <= _SLICE * theirs.length[other]
    distance = norm(dot(coordinates(theirs.frame[other]), offset[:, None]))
    distance = np.maximum(distance, 2 * theirs.surface[other])
    return _Neighbours(own, other, distance)[beside & (distance < theirs.circle[other])]


class _Rings:
    """The rings of all coupling points whose wires have unknowns of their own. Collective.

    Attributes:
        dofs: For each, the addresses from the wire's surface to the mean, shape (n, RINGS + 1).
        disc: The address of its disc, which is level with that mean except in a pulse.
    """

    def __init__(self, wires: Wires) -> None:
        self.wires = wires
        self.parts = parts = wires.parts
        everywhere = wires.circles.points
        wire = wires.mesh.wire[everywhere.node]
        self.ringed = ~np.array([path.scaled for path in wires.paths])[wire]
        self.points = points = everywhere[self.ringed]
        self.length = points.length * parts.weigh(points.x)
        wire_number = wires.around.setup.wire_numbers[wire[self.ringed]]
        key = hash_key(wire_number, wires.number[points.node], points.zone, Salt.RING)
        self._key = key
        outside, _ = add_coatings(wires, points.node, self.length, points.x, key)
        self.dofs = parts.numbering.add(hash_key(key[:, None], _RING_KEYS))
        self.disc = parts.numbering.add(hash_key(key, DISC_KEY))
        parts.both.constraints.add(self.dofs[:, 0], outside, 1.0)
        self.nodes = parts.add_nodes(self.dofs, points.zone[:, None], points.x[:, None])
        self.disc_nodes = parts.add_nodes(self.disc, points.zone, points.x)
        self.neighbours = _neighbours(wires, points) if len(wires.paths) > 1 else None

    def _links(self, near: Indices, across: Indices, conductance: Floats) -> Links:
        """Links between nodes of shape (n, m), with conductances over the conductivity."""
        count = near.shape[1]
        points = self.points
        zone = np.repeat(points.zone, count)
        x = np.repeat(points.x, count, axis=0)
        return Links.between(Quadrature.nodal(near.ravel(), conductance.ravel(), zone, x), across)

    def _conduct(self, field: Field, links: Links) -> None:
        """Add links. In an anisotropic body, each axis conducts by its share across the wire."""
        around = self.wires.around
        network = self.parts.only[field]
        if field == "current" or not around.anisotropic.any():
            network.links.append(links)
            return
        points = self.points
        _, axes = around.axes(points.zone, points.x)
        # These are the derivatives of the geometric mean across the wire by each conductivity.
        shares = ((axes @ coordinates(points.frame).swapaxes(1, 2)) ** 2).sum(axis=2) / 2
        shares = np.repeat(shares, len(links) // max(len(points), 1), axis=0)
        shares[~around.anisotropic[links.subdomain]] = 1, 0, 0
        network.links.append(AxialLinks(**vars(links), shares=shares))

    def _close(self, field: Field, spans: Spans) -> None:
        """Make the outermost ring the mean on the circle, and send what it takes to the mesh."""
        circles = self.wires.circles
        constraints = self.parts.only[field].constraints
        outermost = np.zeros(len(self.ringed), np.int64)
        outermost[self.ringed] = self.dofs[:, -1]
        circles.arcs.constrain(
            constraints, outermost, self.ringed * (1 - spans.wall_share), "trial"
        )
        circles.arc_ends.constrain(constraints, outermost, self.ringed * spans.wall_share, "trial")
        blends = circles.blends
        constraints.add(
            outermost[blends.row, None], outermost[blends.between], blends.weight, "trial"
        )
        circles.deposits.constrain(constraints, outermost, self.ringed, "test")

    def _feel_neighbours(self, field: Field, spans: Spans, ladders: Ladders) -> None:
        """Let each wire feel those that pass inside its circle, whose peaks the mean smooths away.

        A wire's rings hold its own field on top of the mean. Its surface is above its innermost
        ring by what the rings of its neighbours hold at its distance.
        """
        if self.neighbours is None:
            return
        own, other = self.neighbours.own, self.neighbours.other

        def theirs(column: Floats) -> Floats:
            return allgather_rows(self.parts.comm, column)[other]

        their_spans = spans.apply(theirs)
        surface = theirs(self.points.surface)
        whole = np.maximum(their_spans.beyond(surface, surface), their_spans.total)
        share = (their_spans.beyond(self.neighbours.distance, surface) / whole).clip(0, 1)
        steps = theirs(ladders.spans / spans.total[:, None])
        # The share of each ring's drop that lies beyond the wire that feels it.
        outwards = np.cumsum(steps[:, ::-1], axis=1)[:, ::-1] - steps
        beyond = ((share[:, None] - outwards) / steps).clip(0, 1)
        weight = np.diff(beyond, axis=1, prepend=0, append=0)
        rings = theirs(np.column_stack([self.dofs[:, :-1], self.disc]))
        self.parts.only[field].constraints.add(self.dofs[own, :1], rings, -weight, "trial")

    def _store(self, ladders: Ladders) -> None:
        """Add the rings' capacity, and cancel that of their disc, which the mesh holds as well.

        A negative capacity on the outermost ring itself can outweigh the mesh's, and then short
        steps blow up. Behind a negative conductance that gives it the rings' mean delay, it never
        takes heat faster than they do.
        """
        points, parts = self.points, self.parts
        volume = self.length[:, None] * ladders.areas
        rings = self._links(self.nodes[:, :-1], self.nodes[:, 1:], volume)
        parts.volumes.append(
            Quadrature.nodal(rings.nodes[:, 0], rings.weight, rings.subdomain, rings.x)
        )
        disc = np.pi * points.surface**2 + ladders.areas.sum(axis=1)
        within = disc[:, None] - np.cumsum(ladders.areas[:, ::-1], axis=1)[:, ::-1] + ladders.areas
        delay = ((within / disc[:, None]) ** 2 * ladders.spans).sum(axis=1)
        conductance = -2 * np.pi * self.length / delay
        # The disc's equation enters with the opposite sign, so that its diagonal is positive.
        mirrored = parts.numbering.add(hash_key(self._key, _MIRRORED_KEY))
        constraints = parts.only["heat"].constraints
        constraints.add(mirrored, self.disc, 1.0, "trial")
        constraints.add(mirrored, self.disc, -1.0, "test")
        parts.negated = np.r_[parts.negated, self.disc]
        nodes = parts.add_nodes(mirrored, points.zone, points.x)
        self._conduct("heat", self._links(nodes[:, None], self.nodes[:, -1:], conductance))
        parts.volumes.append(Quadrature.nodal(nodes, -self.length * disc, points.zone, points.x))

    def couple(self, field: Field) -> None:
        """Add the links and constraints of a field."""
        spans = spans_in(self.wires, field)
        self._close(field, spans)
        spans = spans[self.ringed]
        ladders = ladders_of(self.points.surface, spans.edge, spans.total)
        conductance = 2 * np.pi * self.length[:, None] / ladders.spans
        self._conduct(field, self._links(self.nodes[:, :-1], self.nodes[:, 1:], conductance))
        self._feel_neighbours(field, spans, ladders)
        if field == "heat":
            self._store(ladders)
            self.wires.rings = RingNodes(
                np.flatnonzero(self.ringed),
                self._key,
                self.nodes[:, :-1],
                ladders,
                self.disc_nodes,
            )
        else:
            level = self._links(self.disc_nodes[:, None], self.nodes[:, -1:], self.length)
            self._conduct(field, level)


def add_rings(wires: Wires, fields: Iterable[Field]) -> None:
    """Couple the wires that have unknowns of their own to the bodies. Collective."""
    rings = _Rings(wires)
    for field in fields:
        rings.couple(field)
