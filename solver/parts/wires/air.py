"""The surface of wires in open air, on which convection and radiation act."""

import numpy as np

from thinfem.algebra.keys import Salt, hash_key
from thinfem.base.arrays import norm, sum_by
from thinfem.base.parallel import global_sum
from thinfem.parts.parts import Quadrature
from thinfem.parts.wires.coatings import add_coatings
from thinfem.parts.wires.part import Wires


def add_surfaces(wires: Wires) -> None:
    """Offer the exposed stretches of wires to the conditions that name them. Collective."""
    setup = wires.around.setup
    mesh = wires.mesh
    if not setup.surfaces:
        return
    first = mesh.segments.node[mesh.segments.exposed]
    half = norm(mesh.x[first + 1] - mesh.x[first]) / 2
    length = sum_by(np.r_[first, first + 1], np.r_[half, half], len(mesh.x))
    node = np.flatnonzero(length)
    wire = mesh.wire[node]
    length = length[node]
    x = mesh.x[node]
    key = hash_key(wires.around.setup.wire_numbers[wire], wires.number[node], -1, Salt.RING)
    _, outside = add_coatings(wires, node, length, x, key)
    perimeter = np.array([it._perimeter + 2 * np.pi * it._coating_thickness for it in setup.wires])
    surface = np.array([setup.surfaces.get(it, -1) for it in setup.wires])
    wires.parts.edges.append(Quadrature.nodal(outside, perimeter[wire] * length, surface[wire], x))

    exposed = global_sum(wires.parts.comm, sum_by(wire, length, len(setup.wires)))
    wires.warn(
        np.flatnonzero((surface >= 0) & (exposed == 0)),
        "it lies wholly inside the mesh, so the Convection or Radiation that names it does "
        "nothing. They act only where a wire runs outside the bodies.",
    )
