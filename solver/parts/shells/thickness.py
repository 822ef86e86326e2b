"""The thickness of layers that follow the gap or a function of position."""

from dataclasses import dataclass

import numpy as np

from thinfem.base.arrays import dot, sum_by
from thinfem.base.errors import ModelError
from thinfem.base.parallel import collective_errors, global_sum
from thinfem.base.types import Floats, Indices
from thinfem.coupling.mortar.faces import Faces
from thinfem.fem import elements
from thinfem.model.laws.values import Value
from thinfem.model.setup import Setup
from thinfem.model.shells import GAP, Shell
from thinfem.parts.parts import Parts
from thinfem.parts.shells.surface import Surface

_THINNEST = 1e-4
"""Where a layer vanishes, it keeps this share of its mean thickness, or its conductance would be
infinite. One that vanishes everywhere has that share, squared, of its facets' size."""


@dataclass(frozen=True)
class Thickness:
    """Each layer's mean thickness, and how it departs from that along its shell.

    The departures are factors, with a column for each varying layer of a shell. Column 0 is one.

    Attributes:
        mean: For each subdomain, in m; zero unless it is a layer.
        column: For each subdomain.
        at_points: The factors at the overlap's points, or None if nothing varies.
        in_cells: Their means over each shell cell.
        at_nodes: Their means around each vertex of each cell, shape (cells, vertices, columns).
        resisting: Likewise, but such that the conductance through the whole stack is right.
    """

    mean: Floats
    column: Indices
    at_points: Floats | None
    in_cells: Floats
    at_nodes: Floats
    resisting: Floats


def _bulge(shape: str, faces: Faces, row: Indices, at: Floats) -> Floats:
    """How far the smooth surface lies in front of its flat facets, at a point of each."""
    hats = elements.basis(shape, 1, at)
    vertices = faces.vertices[row]
    spokes = vertices - np.einsum("pn,pnx->px", hats, vertices)[:, None]
    return dot(hats, dot(faces.vertex_normals[row], spokes)) / 2


def true_gaps(surface: Surface, rows: Indices) -> Floats:
    """The distance of the smooth surfaces at some of the overlap's points."""
    pairing = surface.pairing
    shape = surface.facets.shape
    points = pairing.overlap.points[rows]
    if surface.facets.order > 1:
        return points.gap
    near = _bulge(shape, surface.faces, pairing.shell_cell[points.pair], points.here)
    far = _bulge(shape, pairing.others, pairing.overlap.pairs.other[points.pair], points.there)
    return np.asarray(points.gap - near - far)


def _local_sizes(parts: Parts, surface: Surface, shell: Shell, rows: Indices) -> Floats:
    """The thickness of each layer at some of the overlap's points. Collective."""
    points = surface.pairing.overlap.points[rows]
    cell = surface.pairing.shell_cell[points.pair]
    x = surface.facets[cell].place_each(points.here)
    x += (points.gap / 2 * ~surface.lies("coating")[cell])[:, None] * surface.faces.normal[cell]
    sizes = np.zeros((len(rows), len(shell.layers)))
    with collective_errors(parts.comm):
        for number, layer in enumerate(shell.layers):
            if isinstance(layer._thickness, Value):
                try:
                    sizes[:, number] = layer._thickness(x=x.T)
                except ModelError as error:
                    raise ModelError(f"{shell._label}.layers[{number}].{error}") from error
            elif layer._thickness != GAP:
                sizes[:, number] = layer._thickness
    for number, layer in enumerate(shell.layers):
        if layer._thickness == GAP:
            sizes[:, number] = (true_gaps(surface, rows) - sizes.sum(axis=1)).clip(0)
    return sizes


def _mean(surface: Surface, factors: Floats, weight: Floats) -> Floats:
    """Weighted means over each cell, for weights of shape (points, means)."""
    cell = surface.pairing.shell_cell[surface.pairing.overlap.points.pair]
    weight = weight.clip(1e-300)
    sums = sum_by(cell, weight[:, :, None] * factors[:, None], len(surface))
    return sums / sum_by(cell, weight, len(surface))[:, :, None]


def thickness_of(parts: Parts, setup: Setup, surface: Surface, conductivity: Floats) -> Thickness:
    """The thickness of all layers, given a typical conductivity across each. Collective."""
    mean = np.zeros(len(setup.subdomains))
    column = np.zeros(len(setup.subdomains), int)
    for shell in setup.all(Shell):
        varies = np.array([layer._varies for layer in shell.layers])
        column[setup.subdomains_of[shell]] = varies * np.cumsum(varies)
        mean[setup.subdomains_of[shell]] = [
            0 if it._varies else it.thickness for it in shell.layers
        ]
    if not column.any():
        ones = np.ones((*surface.facets.vertices.shape[:2], 1))
        return Thickness(mean, column, None, ones[:, 0], ones, ones)

    points = surface.pairing.overlap.points
    cell = surface.pairing.shell_cell[points.pair]
    factors = np.ones((len(points), column.max() + 1))
    resistance = np.ones(len(points))
    for index, shell in enumerate(setup.interfaces):
        layers = setup.subdomains_of[shell]
        if not isinstance(shell, Shell) or not column[layers].any():
            continue
        rows = np.flatnonzero(surface.shell[cell] == index)
        sizes = _local_sizes(parts, surface, shell, rows)
        table = np.column_stack([np.ones(len(rows)), surface.faces.size[cell[rows]], sizes])
        sums = global_sum(parts.comm, points.weight[rows] @ table)
        facet_size, *means = sums[1:] / sums[0]
        least = _THINNEST**2 * facet_size + surface.pairing.interfaces.noise
        # Rounded, so that the partition cannot change the number of cells.
        means = np.array([float(f"{max(size, least):.12g}") for size in means])
        varying = column[layers] > 0
        mean[layers[varying]] = means[varying]
        sizes = np.maximum(sizes, _THINNEST * mean[layers])
        factors[rows[:, None], column[layers[varying]]] = (sizes / mean[layers])[:, varying]
        resistance[rows] = sizes @ (1 / conductivity[layers].clip(1e-30, 1e30))

    weight = points.weight[:, None]
    around = weight * elements.basis(surface.facets.shape, 1, points.here)
    return Thickness(
        mean=mean,
        column=column,
        at_points=factors,
        in_cells=_mean(surface, factors, weight)[:, 0],
        at_nodes=_mean(surface, factors, around),
        resisting=_mean(surface, factors, around / resistance[:, None]),
    )
