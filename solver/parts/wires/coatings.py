"""The coatings of wires, as rings of their own materials."""

import numpy as np

from thinfem.algebra.keys import hash_key
from thinfem.base.arrays import spread, starts_of
from thinfem.base.types import Floats, Indices
from thinfem.model.setup import Setup
from thinfem.parts.parts import Quadrature
from thinfem.parts.wires.part import Wires


def coating_cells(setup: Setup) -> tuple[Indices, Floats]:
    """Each wire's number of coating cells, and each cell's subdomain, inner and outer radius."""
    counts = []
    cells = [np.zeros((0, 3))]
    for wire in setup.wires:
        # A coating's resistance and capacity go by the perimeter, also on a ribbon.
        radius = wire._perimeter / (2 * np.pi)
        for subdomain, layer in zip(setup.subdomains_of[wire][1:], wire._coating, strict=True):
            count = layer.cells or 1
            radii = np.geomspace(radius, radius + layer.thickness, count + 1)
            cells.append(np.column_stack([np.full(count, subdomain), radii[:-1], radii[1:]]))
            radius += layer.thickness
        counts.append(sum(layer.cells or 1 for layer in wire._coating))
    return np.array(counts), np.vstack(cells)


def add_coatings(
    wires: Wires, node: Indices, length: Floats, x: Floats, key: Indices
) -> tuple[Indices, Indices]:
    """Wrap stretches of wire in their coatings. Gives the addresses and nodes of their outsides.

    Args:
        wires: The part.
        node: Of each stretch, in the wires' mesh.
        length: Of each.
        x: Where it lies.
        key: A name for it that does not depend on the partition.
    """
    parts = wires.parts
    counts, cells = coating_cells(wires.around.setup)
    wire = wires.mesh.wire[node]
    row, number = spread(counts[wire])
    subdomain, inner, outer = cells[starts_of(counts)[wire[row]] + number].T
    subdomain = subdomain.astype(int)
    beyond = parts.numbering.add(hash_key(key[row], number)[: len(row)])
    within = np.where(number > 0, np.roll(beyond, 1), wires.dofs[node[row]])
    conductance = 2 * np.pi * length[row] / np.log(outer / inner)
    links = parts.link(np.stack([within, beyond]), conductance, subdomain, x[row])
    parts.both.links.append(links)
    for nodes, area in ((links.nodes, inner), (links.across, outer)):
        volume = np.pi * length[row] * area * (outer - inner)
        parts.volumes.append(Quadrature.nodal(nodes[:, 0], volume, subdomain, x[row]))

    dofs, nodes = wires.dofs[node], wires.nodes[node]
    last = number == counts[wire[row]] - 1
    dofs[row[last]] = beyond[last]
    nodes[row[last]] = links.across[last, 0]
    return dofs, nodes
