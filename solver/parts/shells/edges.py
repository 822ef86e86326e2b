"""The edges of shells, and the boundary conditions that reach them."""

from dataclasses import dataclass

import numpy as np

from thinfem.algebra.keys import hash_key
from thinfem.base.arrays import Columns, before, dot, norm, spread, sum_by, unit
from thinfem.base.parallel import global_sum
from thinfem.base.types import Array, Indices, Mask
from thinfem.coupling.mortar.faces import Faces
from thinfem.fem import elements
from thinfem.model.setup import ON_BOUNDARIES, Setup
from thinfem.model.terminals import Voltage
from thinfem.parts.parts import DirichletNodes, Quadrature
from thinfem.parts.shells.layers import LayerMeshes
from thinfem.parts.shells.part import Shells


@dataclass(frozen=True)
class Edges(Columns):
    """Straight pieces of the shells' edges; points in 2D.

    Attributes:
        shell_cell: The shell cell that each lies in.
        ends: Reference coordinates there.
        x: The ends' positions, halfway through the thickness.
        outwards: The direction in which the shell would go on.
        aligned: Whether it runs along the shell cell's own rim.
        beside: The zone of the boundary that it reaches, on the non-mortar side and across, or -1.
        key: A name that does not depend on the partition.
    """

    shell_cell: Array
    ends: Array
    x: Array
    outwards: Array
    aligned: Array
    beside: Array
    key: Array

    @property
    def length(self) -> Array:
        """In metres, or one for a point."""
        return norm(self.x[:, -1] - self.x[:, 0]) if self.x.shape[1] > 1 else np.ones(len(self))

    def at(self, share: float | Array) -> Array:
        """Reference coordinates some way along each piece."""
        return (1 - share) * self.ends[:, 0] + share * self.ends[:, -1]


def _sheltered(shells: Shells) -> Mask:
    """Which zones lie mostly under shells, so that their conditions reach no edge. Collective."""
    pairing = shells.pairing
    faces = shells.bodies.faces
    bare = sum_by(faces.zone, faces.size * (pairing.exposed - 0.5), pairing.member.shape[2])
    coated = pairing.member[pairing.interfaces.are("coating"), 0].any(axis=0)
    return np.asarray((global_sum(shells.parts.comm, bare) < 0) | coated)


def _ending(
    shells: Shells, side: int, faces: Faces, row: Indices, ridge: Indices, shell: Indices
) -> tuple[Mask, Mask]:
    """Whether shells end at ridges of one side's faces, and whether another boundary follows."""
    member = shells.pairing.member
    zone = faces.beside[row, ridge]
    crease = faces.crease[row, ridge]
    leaves = (zone < 0) | ~member[shell, side, zone]
    foreign = ~member[shell, :, zone].any(axis=1)
    # Among regions all of their boundaries are members, and another shell may take over at any.
    among = shells.pairing.interfaces.are("among")[shell]
    foreign |= among & (crease | (zone != faces.zone[row]))
    leaves |= among & (foreign | (faces.region_beside[row, ridge] != faces.region[row]))
    return (ridge >= 0) & (crease | leaves), (ridge >= 0) & foreign


def find_edges(shells: Shells) -> Edges:
    """The outlines of overlaps that lie where either face ends or has a corner. Collective."""
    pairing = shells.pairing
    faces = shells.bodies.faces
    rims, points = pairing.overlap.rims, pairing.overlap.points
    pairs = pairing.overlap.pairs[rims.pair]
    keep = np.zeros(len(rims), bool)
    beside = np.full((len(rims), 2), -1)
    sheltered = _sheltered(shells)
    for side, (table, row) in enumerate([(faces, pairs.non_mortar), (pairing.others, pairs.other)]):
        ridge = rims.ridges[:, side]
        ends, foreign = _ending(shells, side, table, row, ridge, pairs.shell)
        keep |= ends
        zone = table.beside[row, ridge]
        beside[:, side] = np.where(foreign & ~sheltered[zone], zone, -1)
    keep &= shells.layer_meshes.thickness[pairs.shell] > 0
    rims = rims[keep]
    pairs = pairs[keep]
    shell_cell = pairing.shell_cell[rims.pair]

    cells = shells.cells[shell_cell]
    normal = faces.normal[pairs.non_mortar]
    x = np.stack([cells.place_each(end) for end in rims.ends.transpose(1, 0, 2)], axis=1)
    # Each pair's points are consecutive, and their mean lies inside its overlap.
    low, high = (np.searchsorted(points.pair, rims.pair + end) for end in (0, 1))
    row, number = spread(high - low)
    centre = sum_by(row, points.here[low[row] + number], len(rims)) / (high - low)[:, None]
    outwards = x.mean(axis=1) - cells.place_each(centre)
    for direction in (normal, unit(x[:, -1] - x[:, 0])):
        outwards -= dot(outwards, direction)[:, None] * direction
    nodes = shells.nodes
    columns = nodes.column[shell_cell]
    halfway = (nodes.points(nodes.far[columns]) - nodes.points(nodes.near[columns])) / 2
    for end in range(x.shape[1]):
        x[:, end] += np.einsum("pn,pnx->px", cells.basis(rims.ends[:, end]), halfway)
    key = hash_key(
        faces.key[pairs.non_mortar], pairing.others.key[pairs.other], *rims.ridges.T, pairs.shell
    )
    return Edges(
        shell_cell, rims.ends, x, unit(outwards), rims.ridges[:, 0] >= 0, beside[keep], key
    )


def _behind(layer_meshes: LayerMeshes, conductivity: Array) -> Array:
    """The share of its shell's resistance between each layer node and the first."""
    resistance = layer_meshes.layer_nodes.step / conductivity[
        layer_meshes.layer_nodes.subdomain
    ].clip(1e-30, 1e30)
    shell, number = spread(layer_meshes.count)
    return before(resistance, number) / sum_by(shell, resistance, len(layer_meshes.count))[shell]


def _contested(setup: Setup, beside: Array) -> Array:
    """Which edges lie between two terminals that a common node would short."""
    terminal = np.full(len(setup.subdomains) + 1, -1)
    for index, it in enumerate(setup.terminals):
        terminal[setup.subdomains_of[it]] = index
    floats = [not isinstance(it, Voltage) or it.resistance > 0 for it in setup.terminals]
    pair = np.where(beside >= 0, terminal[setup.first_face + beside], -1)
    distinct = (pair.min(axis=1) >= 0) & (pair[:, 0] != pair[:, 1])
    return distinct & np.array([*floats, False])[pair].any(axis=1)


def expose(shells: Shells, edges: Edges, conductivity: Array) -> None:
    """Let each boundary's conditions act on the edges that reach it. Collective.

    Where both sides of a shell have conditions, each acts on half of the edge. Fixed values are
    blended as a steady flow across the shell would blend them. Terminals touch conductors only.

    Args:
        shells: The part.
        edges: This rank's edges.
        conductivity: A typical thermal one across each subdomain.
    """
    parts = shells.parts
    layer_meshes = shells.layer_meshes
    setup = shells.setup
    stated = np.append(setup.mask(*ON_BOUNDARIES)[setup.first_face :], False)
    conducts = np.array([subdomain.conducts for subdomain in setup.subdomains])
    behind = _behind(layer_meshes, conductivity)
    gauss, weights = elements.quadrature("interval", 2 * shells.cells.degree)
    for side in range(2):
        some = edges[edges.beside[:, side] >= 0]
        share = 1 / stated[some.beside].sum(axis=1).clip(1)
        shell = shells.surface.shell[some.shell_cell]
        row, number, layer_nodes = shells.through(some.shell_cell)
        nodes = shells.cells.nodes[some.shell_cell[row]] + number[:, None]
        corners = shells.nodes.points(nodes)
        subdomain = setup.first_face + some.beside[row, side]
        touched = np.zeros(nodes.shape)
        for (at,), weight in zip(gauss, weights, strict=True):
            basis = shells.cells.basis(some.at(at))[row]
            x = np.einsum("pn,pnx->px", basis, corners)
            area = weight * (share * some.length)[row] * layer_nodes.width * parts.weigh(x)
            parts.edges.append(Quadrature(nodes, basis, area, subdomain, x))
            touched += weight * np.abs(basis)

        # An edge that crosses a shell cell has no nodes of its own, so the nearest stands in.
        least = np.where(some.aligned[row], 1e-6, touched.max(axis=1, initial=0))
        depth = behind[layer_meshes.start[shell][row] + number]
        cell = some.shell_cell[row]
        blend = np.where(shells.surface.flipped[cell] == side, 1 - depth, depth)
        blend[shells.surface.lies("coating")[cell]] = 1
        entry, corner = np.nonzero((touched >= least[:, None]) & (blend[:, None] > 1e-12))
        weight = (blend * some.length[row] * layer_nodes.width)[entry] * touched[entry, corner]
        dirichlet_nodes = DirichletNodes(
            nodes[entry, corner], subdomain[entry], weight, corners[entry, corner]
        )
        parts.only["heat"].dirichlet_nodes.append(dirichlet_nodes)
        driven = conducts[layer_nodes.subdomain] & ~_contested(setup, some.beside)[row]
        parts.only["current"].dirichlet_nodes.append(dirichlet_nodes[driven[entry]])
