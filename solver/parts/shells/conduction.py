"""The conductances and volumes of the shells' layers."""

from dataclasses import dataclass, replace

import numpy as np

from thinfem.base.arrays import Columns, spread, starts_of, sum_by
from thinfem.base.types import Floats, Indices
from thinfem.coupling.mortar.pairing import is_whole
from thinfem.fem import elements
from thinfem.fem.cells import stretch
from thinfem.parts.parts import CellBlock, Links, Quadrature
from thinfem.parts.shells.blocks import Extensions
from thinfem.parts.shells.part import Shells

_TRACE = 1e-9
"""The weight of a shell cell's uncovered part, which keeps the nodes beyond a sliver determined."""


@dataclass(frozen=True)
class _Samples(Columns):
    """Points of a quadrature over the surface.

    Attributes:
        cell: The shell cell of each.
        nodes: The nodes on the first layer node that it lies among.
        basis: Their functions there.
        storing: Its area for storage, times each factor on the layers' thickness.
        conducting: Its area for conduction across, over each such factor.
    """

    cell: Indices
    nodes: Indices
    basis: Floats
    storing: Floats
    conducting: Floats


def _bounded(shells: Shells, extensions: Extensions) -> Extensions:
    """The extensions, with no more taken from a cell than leaves its conductance positive."""
    area = shells.surface.area.sum(axis=1)
    degree = shells.cells.degree
    # A polynomial's square on an edge is at most (degree + 1)² times its mean over the cell.
    most = area * (1 / 4 if degree == 1 else 1 / (2 * (degree + 1) ** 2))
    taken = sum_by(extensions.cell, -extensions.conducting.clip(max=0), len(area))
    share = (most / np.maximum(taken, most))[extensions.cell]
    conducting = extensions.conducting * np.where(extensions.conducting < 0, share, 1)
    return replace(extensions, conducting=conducting)


def _at_vertices(shells: Shells, extensions: Extensions) -> _Samples:
    """For degree 1 the quadrature is nodal, which keeps steep fronts from undershooting."""
    surface = shells.surface
    cells = shells.cells
    thickness = shells.thickness
    area = np.maximum(surface.area, _TRACE * surface.area.sum(axis=1, keepdims=True))
    hats = cells.basis(extensions.at).clip(0)
    storing, conducting = (
        (area + sum_by(extensions.cell, more[:, None] * hats, len(surface)))[:, :, None]
        for more in (extensions.storing, extensions.conducting)
    )
    conducting = np.maximum(conducting, _TRACE * area[:, :, None])
    columns = thickness.in_cells.shape[1]
    return _Samples(
        cell=np.repeat(np.arange(len(surface)), area.shape[1]),
        nodes=cells.nodes.reshape(-1, 1),
        basis=np.ones((area.size, 1)),
        storing=(storing * thickness.at_nodes).reshape(-1, columns),
        conducting=(conducting / thickness.resisting).reshape(-1, columns),
    )


def _at_gauss_points(shells: Shells, extensions: Extensions) -> _Samples:
    """A plain rule on whole cells of even thickness, and the overlap's elsewhere. Collective."""
    surface = shells.surface
    cells = shells.cells
    thickness = shells.thickness
    pairing = shells.pairing
    varies = np.array([interface.varies for interface in pairing.interfaces.each])
    plain = is_whole(pairing.cover, surface.faces) & ~varies[surface.shell]
    at, weights = cells.rule(2 * cells.degree + 1)
    weights = stretch(cells.tangents(at)) * weights * np.where(plain, 1, _TRACE)[:, None]
    every = np.repeat(np.arange(len(surface)), len(at))
    rows = np.flatnonzero(~plain[pairing.shell_cell[pairing.overlap.points.pair]])
    points = pairing.overlap.points[rows]

    cell = np.r_[every, pairing.shell_cell[points.pair]]
    at = np.vstack([np.tile(at, (len(surface), 1)), points.here])
    area = np.r_[weights.ravel(), points.weight] * shells.parts.weigh(cells[cell].place_each(at))
    cell = np.r_[cell, extensions.cell]
    factors = thickness.in_cells[cell]
    if thickness.at_points is not None:
        factors[len(every) : len(area)] = thickness.at_points[rows]
    return _Samples(
        cell=cell,
        nodes=cells.nodes[cell],
        basis=cells.basis(np.vstack([at, extensions.at])),
        storing=np.r_[area, extensions.storing][:, None] * factors,
        conducting=np.r_[area, extensions.conducting][:, None] / factors,
    )


def _in_layers(
    shells: Shells, samples: _Samples, areas: Floats, factor: Floats, x: Floats
) -> Quadrature:
    """The surface's quadrature at each layer node.

    Args:
        shells: The part.
        samples: The surface's quadrature.
        areas: Its weights, by the columns of the thickness.
        factor: On those, for each layer node of each cell. Where it is zero there are no points.
        x: The position to take for each node.
    """
    nodes = shells.nodes
    count = shells.layer_meshes.count[shells.surface.shell]
    row, number = spread(count[samples.cell])
    factor = factor[starts_of(count)[samples.cell[row]] + number]
    used = factor > 0
    row = row[used]
    own = samples.nodes[row] + (number[used] - nodes.offset)[:, None]
    subdomain = nodes.subdomain[own[:, 0]]
    weight = areas[row, shells.thickness.column[subdomain]] * factor[used]
    if own.shape[1] == 1:
        weight = sum_by(own[:, 0], weight, len(x))
        at = np.flatnonzero(weight)
        return Quadrature.nodal(nodes.offset + at, weight[at], nodes.subdomain[at], x[at])
    basis = samples.basis[row]
    return Quadrature(
        nodes.offset + own, basis, weight, subdomain, np.einsum("pn,pnx->px", basis, x[own])
    )


def _per_area(shells: Shells) -> tuple[Floats, Floats]:
    """For each layer node of each cell, 1 / ∫ ds / A to the next and its ∫ A φ ds. Collective.

    A is how much the area has grown at the depth s. The layers have their mean thickness.
    """
    surface = shells.surface
    cell, _, layer_nodes = shells.layer_meshes.through(surface.shell)
    depth = np.where(surface.flipped[cell], 1 - layer_nodes.depth, layer_nodes.depth)
    start = np.flatnonzero(layer_nodes.step > 0)
    step = layer_nodes.step[start]
    resistance = np.zeros(len(start))
    volume = np.zeros(len(cell))
    for (at,), weight in zip(*elements.quadrature("interval", 5), strict=True):
        scale = surface.scale(
            shells.parts, cell[start], (1 - at) * depth[start] + at * depth[start + 1]
        )
        resistance += weight * step / scale
        volume[start] += weight * step * scale * (1 - at)
        volume[start + 1] += weight * step * scale * at
    conductance = np.zeros(len(cell))
    conductance[start] = 1 / resistance
    return conductance, volume * (layer_nodes.width > 0)


def _add_cell_block(shells: Shells) -> None:
    """Each layer node conducts along the shell for the thickness that it stands for."""
    cell, number, layer_nodes = shells.through(np.arange(len(shells.surface)))
    solid = layer_nodes.width > 0
    cells = shells.cells[cell[solid]]
    cells = replace(cells, nodes=cells.nodes + number[solid, None])
    width = layer_nodes.width * shells.pairing.cover[cell]
    shells.parts.cell_blocks.append(CellBlock(cells, layer_nodes.subdomain[solid], width[solid]))


def add_conduction(shells: Shells, extensions: Extensions) -> None:
    """Add what conducts along and across the layers, and what stores heat. Collective."""
    parts = shells.parts
    x = shells.nodes.x
    _add_cell_block(shells)
    sample = _at_vertices if shells.cells.degree == 1 else _at_gauss_points
    samples = sample(shells, _bounded(shells, extensions))
    conductance, volume = _per_area(shells)

    inside = _in_layers(shells, samples, samples.storing, volume, x)
    parts.volumes.append(inside)
    parts.interiors.append(inside)
    halfway = (x + np.roll(x, -1, axis=0)) / 2
    near = _in_layers(shells, samples, samples.conducting, conductance, halfway)
    for name, network in parts.only.items():
        tied = np.isin(near.subdomain, shells.tied_subdomains(name))
        network.links.append(Links.between(near, near.nodes + 1)[~tied])
