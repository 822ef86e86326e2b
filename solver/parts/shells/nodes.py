"""The nodes of all shells: a column of layer nodes at each node of their surface."""

from dataclasses import dataclass, replace

import numpy as np

from thinfem.algebra.keys import Salt, hash_key
from thinfem.algebra.numbering import KeyedReduction, rank_of
from thinfem.base.arrays import before, distinct, dot, norm, spread, starts_of, sum_by
from thinfem.base.parallel import global_max
from thinfem.base.types import Floats, Indices, Mask
from thinfem.coupling.mortar.faces import Faces
from thinfem.fem import elements
from thinfem.fem.cells import Cells
from thinfem.model.setup import Setup
from thinfem.parts.parts import Parts
from thinfem.parts.shells.layers import LayerMeshes, LayerNodes
from thinfem.parts.shells.surface import Surface
from thinfem.parts.shells.thickness import Thickness

_NEARLY_WHOLE = 0.98
"""A cell that is covered by more has its nodes on the face across, or next to it."""


@dataclass(frozen=True)
class ShellNodes:
    """This rank's columns and their nodes. The nodes of a column are consecutive.

    Attributes:
        column: That of each node of each shell cell.
        keys: A name for each of those that does not depend on the partition.
        averaged: Which cells take means of both faces, as `averaged_cells` explains.
        shell: The shell of each column.
        twin: On a cut, the body's address across each column.
        first: Its node on the first layer node.
        near: Its node on the non-mortar facet: the first or the last.
        far: Its node on the other side.
        offset: The number of this part's first node.
        dof: The address of each node from there on.
        x: Its position.
        depth: Its distance from the first node of its column, by the layers' thickness.
        subdomain: Its layer.
    """

    column: Indices
    keys: Indices
    averaged: Mask
    shell: Indices
    twin: Indices
    first: Indices
    near: Indices
    far: Indices
    offset: int
    dof: Indices
    x: Floats
    depth: Floats
    subdomain: Indices

    def dofs(self, nodes: Indices) -> Indices:
        """The addresses behind nodes of this part."""
        return self.dof[nodes - self.offset]

    def points(self, nodes: Indices) -> Floats:
        """Their positions."""
        return self.x[nodes - self.offset]

    def cells(self, surface: Surface) -> Cells:
        """The shell cells on the first layer node. Layer node j is j further on."""
        return replace(surface.facets, nodes=self.first[self.column])


def takes_current(setup: Setup, faces: Faces) -> Mask:
    """Which faces can take a current: those of conductors, and terminals."""
    conducts = np.array([subdomain.conducts for subdomain in setup.subdomains])
    for terminal in setup.terminals:
        conducts[setup.subdomains_of[terminal]] = True
    return np.asarray(conducts[faces.region] | conducts[setup.first_face + faces.zone])


def _twins(surface: Surface) -> Indices:
    """For the nodes of each cell, the body's address across a cut; elsewhere their own."""
    pairing = surface.pairing
    twin = surface.facets.nodes.copy()
    cut = surface.lies("cut")
    across = surface.across(pairing.overlap.pairs.other[pairing.shell_cell_pair[cut]])
    apart = surface.facets[cut].node_points()[:, :, None] - across.node_points()[:, None]
    twin[cut] = np.take_along_axis(across.nodes, norm(apart).argmin(axis=2), axis=1)
    return twin


def _offsets(surface: Surface, thickness: Floats) -> Floats:
    """From the nodes of each cell to the other side, given the stack's thickness at each."""
    facets, pairing = surface.facets, surface.pairing
    hats = elements.basis(facets.shape, 1, elements.nodes(facets.shape, facets.degree))
    normals = hats @ surface.faces.vertex_normals
    gap = np.where(surface.lies("coating")[:, None], thickness, surface.gap[:, None])

    # Between flat faces the gap may open like a wedge, so it is taken at each node.
    other = pairing.overlap.pairs.other[pairing.shell_cell_pair]
    flat = (surface.faces.sag == 0) & (pairing.others.sag[other] == 0) & (facets.order == 1)
    flat &= surface.lies("between", "among")
    rows = np.flatnonzero(flat[pairing.shell_cell])
    cell = pairing.shell_cell[rows]
    others = pairing.others[pairing.overlap.pairs.other[rows]]
    plane = others.normal[:, None]
    to_plane = dot(others.vertices[:, :1] - facets.node_points()[cell], plane)
    weight = surface.pair_area[rows].sum(axis=1, keepdims=True)
    sums = sum_by(cell, weight * to_plane / dot(normals[cell], plane), len(surface))
    gap[flat] = sums[flat] / surface.area[flat].sum(axis=1, keepdims=True)
    return np.asarray(gap[:, :, None] * normals)


def _depths(layer_nodes: LayerNodes, factors: Floats, counts: Indices) -> Floats:
    """Of the nodes in columns with so many each, given the factor on each one's layer."""
    step = layer_nodes.step * (layer_nodes.width > 0) * factors
    # The sum starts afresh in each column, to keep the digits of the thinnest shells.
    return before(step, spread(counts)[1]) if len(step) else step


def _parted_from_insulators(parts: Parts, keys: Indices, own: Indices, live: Indices) -> Indices:
    """Addresses for the traces on the non-mortar facets. Collective.

    On an insulator the trace has a potential of its own. Otherwise two conducting shells within
    one facet of each other would be shorted.

    Args:
        parts: Takes the new unknowns.
        keys: Of each column.
        own: The body's address there.
        live: The columns that touch a conductor.
    """
    reduction = KeyedReduction(parts.comm, keys)
    rows = np.flatnonzero(reduction(np.bincount(live.ravel(), minlength=len(keys))) == 0)
    trace = own.copy()
    names = hash_key(keys[rows], -1, Salt.SURFACE_FIELD)
    trace[rows] = parts.numbering.share(names, rank_of(own[rows]))
    share = 1 / reduction(np.ones(len(keys)))[rows]
    parts.only["heat"].constraints.add(trace[rows], own[rows], share)
    return trace


def averaged_cells(parts: Parts, setup: Setup, surface: Surface, along: Floats | None) -> Mask:
    """The cells of insulation that are covered in part. Collective.

    Their nodes lie beyond the face across, and a value that is continued to there can be below any
    in the model. So both faces give them means over the covered part instead, which stay within
    bounds and pass no heat that the faces would not. It would misjudge the slope along the shell,
    so it is not for layers that conduct better than the bodies, or carry current.

    Args:
        parts: The model's.
        setup: The model.
        surface: The cells.
        along: A typical thermal conductivity along each subdomain, if heat is solved for.
    """
    if along is None or surface.facets.degree > 1:
        return np.zeros(len(surface), bool)
    carries = np.array([it.conducts and bool(setup.terminals) for it in setup.subdomains])
    is_layer = np.array([it.kind == "layer" for it in setup.subdomains])
    conductivity = np.where(is_layer & ~carries, along, np.inf)
    best = np.array([conductivity[setup.subdomains_of[it]].max() for it in setup.interfaces])
    insulates = best < surface.poorest_body(parts.comm, along)
    partial = surface.pairing.cover < _NEARLY_WHOLE
    return np.asarray(insulates[surface.shell] & surface.lies("between", "among") & partial)


def _averaged_traces(
    parts: Parts, surface: Surface, averaged: Mask, column: Indices, keys: Indices, trace: Indices
) -> Indices:
    """The traces' addresses, with means of the own face around averaged cells. Collective."""
    reduction = KeyedReduction(parts.comm, keys)
    moved = reduction(np.bincount(column[averaged].ravel(), minlength=len(keys))) > 0
    area = reduction(sum_by(column.ravel(), surface.area.ravel(), len(keys)))
    trace = trace.copy()
    names = hash_key(keys[moved], -2, Salt.SURFACE_FIELD)
    trace[moved] = parts.numbering.share(names, rank_of(trace[moved]))
    gram = sum_by(surface.pairing.shell_cell, surface.moments.own, len(surface))
    cell, node = np.nonzero(moved[column])
    own = surface.area[cell, node, None] * np.eye(column.shape[1])[node]
    weight = np.where(averaged[cell, None], gram[cell, node], own) / area[
        column[cell, node], None
    ].clip(1e-300)
    parts.both.constraints.add(trace[column[cell, node], None], surface.facets.nodes[cell], weight)
    return trace


def add_nodes(
    parts: Parts,
    setup: Setup,
    surface: Surface,
    layer_meshes: LayerMeshes,
    thickness: Thickness,
    averaged: Mask,
) -> ShellNodes:
    """Add the shells' unknowns and nodes. Collective."""
    numbering = parts.numbering
    facets = surface.facets
    # Columns part where either side of a cut does, and at creases, where the flux jumps.
    twin = _twins(surface)
    names = numbering.fetch(numbering.keys, np.stack([facets.nodes, twin]))
    cell_keys = hash_key(*names, surface.faces.piece, surface.pairing.sheet[:, None])
    example, column = distinct(cell_keys)
    cell = example // facets.nodes.shape[1]
    keys = cell_keys.ravel()[example]
    shell = surface.shell[cell]
    flipped = surface.flipped[cell]

    trace = facets.nodes.ravel()[example]
    if global_max(parts.comm, averaged.any()):
        trace = _averaged_traces(parts, surface, averaged, column, keys, trace)
    if setup.terminals:
        live = takes_current(setup, surface.faces) | (layer_meshes.thickness[surface.shell] == 0)
        trace = _parted_from_insulators(parts, keys, trace, column[live])
    cells = layer_meshes.cells[shell]
    row, level = spread(cells)
    inner = numbering.share(hash_key(keys[row], level, Salt.SURFACE_FIELD), rank_of(trace)[row])
    row, _, layer_nodes = layer_meshes.through(shell)
    level = np.where(
        flipped[row], cells[row] - layer_nodes.surface_field, layer_nodes.surface_field
    )
    dof = np.where(level > 0, inner[starts_of(cells)[row] + level - 1], trace[row])

    reduction = KeyedReduction(parts.comm, keys)

    def mean_in_columns(values: Floats) -> Floats:
        rows = np.dstack([values, np.ones(column.shape)]).reshape(-1, values.shape[2] + 1)
        sums = reduction(sum_by(column.ravel(), rows, len(keys)))
        return sums[:, :-1] / sums[:, -1:]

    counts = layer_meshes.count[shell]
    hats = elements.basis(facets.shape, 1, elements.nodes(facets.shape, facets.degree))
    factors = mean_in_columns(hats @ thickness.at_nodes)
    depth = _depths(layer_nodes, factors[row, thickness.column[layer_nodes.subdomain]], counts)
    total = depth[np.cumsum(counts) - 1]
    share = np.where(total[row] > 0, depth / total[row].clip(1e-300), layer_nodes.depth)
    share = np.where(flipped[row], 1 - share, share)
    x = facets.node_points().reshape(-1, 3)[example][row]
    x += share[:, None] * mean_in_columns(_offsets(surface, total[column]))[row]

    offset = parts.count
    parts.add_nodes(dof, layer_nodes.subdomain, x, is_physical=True)
    first = offset + starts_of(counts)
    last = first + counts - 1
    return ShellNodes(
        column=column,
        keys=cell_keys,
        averaged=averaged,
        shell=shell,
        twin=twin.ravel()[example],
        first=first,
        near=np.where(flipped, last, first),
        far=np.where(flipped, first, last),
        offset=offset,
        dof=dof,
        x=x,
        depth=depth,
        subdomain=layer_nodes.subdomain,
    )
