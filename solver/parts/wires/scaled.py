"""The wire paper's coupling: a wire's value is a multiple of the mean on its circle."""

import numpy as np

from thinfem.base.arrays import first_of_each, sum_by
from thinfem.base.errors import ModelError
from thinfem.base.parallel import allgather_rows
from thinfem.base.types import Floats, Mask
from thinfem.coupling.lines.meshing import SCALED_CIRCLE
from thinfem.parts.parts import Field
from thinfem.parts.wires.part import Wires


def _reference_radius(wires: Wires, bounds: Floats) -> Floats:
    """At each coupling point: as given, or that of a disc as large as the mesh's section."""
    points = wires.circles.points
    extent = np.ptp(bounds, axis=0)
    section = np.abs(points.tangent) @ (np.roll(extent, 1) * np.roll(extent, 2))
    given = np.array([wire.reference_radius or np.nan for wire in wires.around.setup.wires])
    given = given[wires.mesh.wire[points.node]]
    return np.where(np.isnan(given), np.sqrt(section / np.pi), given)


def _check_circles(wires: Wires, scaled: Mask, reference: Floats) -> None:
    points, comm = wires.circles.points, wires.parts.comm
    wire = wires.mesh.wire[points.node]
    for index in allgather_rows(comm, wire[scaled & (points.circle >= reference)][:1])[:1]:
        raise ModelError(
            f"{wires.paths[index].label}: its reference radius must be above its coupling "
            "radius. Set reference_radius= or coupling_radius=, or refine the mesh."
        )
    if wires.around.setup.dimension == 3:
        segment = sum_by(points.node, points.length, len(wires.mesh.x))[points.node]
        crowded = scaled & (points.circle > 1.25 * SCALED_CIRCLE * segment)
        wires.warn(
            np.unique(allgather_rows(comm, wire[crowded])),
            'with coupling="scaled", segments shorter than twice the coupling radius can give a '
            "wildly wrong field. Use fewer segments, a smaller coupling radius, or the default "
            "coupling.",
        )


def add_scaled(wires: Wires, fields: list[Field], bounds: Floats) -> None:
    """Make the values of such wires multiples of their circles' means. Collective."""
    points = wires.circles.points
    mesh = wires.mesh
    wire = mesh.wire[points.node]
    scaled = np.array([path.scaled for path in wires.paths])[wire]
    scaled &= ~np.isin(points.node, mesh.ends.node)  # ends are bonded like those of any wire
    reference = _reference_radius(wires, bounds)
    _check_circles(wires, scaled, reference)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.log(wires.radius[wire] / reference) / np.log(points.circle / reference)
    ratio = np.where(points.circle > 0, ratio, 1)
    for field in fields:
        conductivity = wires.around.conductivity(field)[points.zone]
        # A node between two materials follows the better conductor.
        coupled = np.zeros(len(points), bool)
        coupled[first_of_each(points.node, -conductivity, points.zone)] = True
        coupled &= scaled & (conductivity > 0)
        factor = coupled * np.where(conductivity == np.inf, 1, ratio)
        constraints = wires.parts.only[field].constraints
        wires.circles.arcs.constrain(constraints, wires.dofs[points.node], factor, "trial")
        wires.circles.deposits.constrain(constraints, wires.dofs[points.node], coupled, "test")
