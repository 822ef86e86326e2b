"""The resistance around each coupling point, from what lies around it, and when to doubt it."""

from dataclasses import replace

import numpy as np

from thinfem.base.arrays import dot, norm, sum_by
from thinfem.base.parallel import collective_errors, global_sum
from thinfem.base.types import Floats, Mask
from thinfem.coupling.lines.circles import coordinates, ovality
from thinfem.coupling.lines.images import Spans, flow_factor, spans_of
from thinfem.model.conditions import Transport
from thinfem.model.wires import Ribbon
from thinfem.parts.parts import Field
from thinfem.parts.wires.part import Wires

_FAST_AT_WIRE = 0.25
"""Of ρc |v| r / (2 k). Beyond it, the way the flow bends around the wire matters."""

_FAST_IN_CELL = 2.0
"""Of ρc |v| h / (2 k). Beyond it, the mesh cannot resolve the wire's wake."""


def _mirror(wires: Wires, field: Field) -> Floats:
    """The strength of a wire's image in the nearest wall: 1 if insulated, -1 if fixed."""
    points, walls = wires.circles.points, wires.circles.walls
    near = np.flatnonzero(np.isfinite(walls.distance))
    boundary = wires.around.fixed_boundary(field, walls.x[near], 0.01 * points.wanted[near])
    conductivity = wires.around.conductivity(field).clip(0, 1e100)
    own = conductivity[points.zone[near]].clip(1e-100)
    beyond = conductivity[walls.beyond[near]]
    strength = np.zeros(len(points))
    strength[near] = np.where(boundary >= 0, -1, (own - beyond) / (own + beyond))
    return strength


def _warn_if_mostly(wires: Wires, where: Mask, message: str, share: float = 0.5) -> None:
    """Name the wires that have more than a share of their length at some coupling points."""
    points = wires.circles.points
    ringed = ~np.array([path.scaled for path in wires.paths])
    excess = sum_by(wires.mesh.wire[points.node], points.length * (where - share), len(ringed))
    wires.warn(np.flatnonzero(ringed & (global_sum(wires.parts.comm, excess) > 0)), message)


def _warn_of_walls(wires: Wires, mirror: Floats) -> None:
    points, walls = wires.circles.points, wires.circles.walls
    coarse = (walls.distance < 0.75 * points.width) & (points.width > 2 * points.surface)
    _warn_if_mostly(
        wires,
        (mirror < -0.5) & coarse & ~walls.flat,
        "it runs less than a cell from several faces, of which the nearest is fixed in temperature "
        "or a far better conductor. Its rise can be 15 % off there. Make the cells no larger than "
        "that distance.",
    )
    width = np.array(
        [isinstance(it, Ribbon) and max(it.width, it.thickness) for it in wires.around.setup.wires]
    )
    _warn_if_mostly(
        wires,
        (np.abs(mirror) > 0.5) & (walls.distance < 0.5 * width[wires.mesh.wire[points.node]]),
        "it runs closer to another material than half its width. A ribbon counts as a round wire "
        "for the heat that it loses, which holds only farther away. Mesh it, or make it a Shell.",
    )


def _flow_rate(wires: Wires) -> Floats:
    """ρc |v| / (2 k) of the flow across each coupling point, at the start. Collective."""
    around = wires.around
    points = wires.circles.points
    setup = around.setup
    velocity = np.zeros((len(points), 3))
    unsteady = np.zeros(len(points), bool)
    with collective_errors(around.comm):
        for transport in setup.all(Transport):
            rows = np.isin(points.zone, setup.subdomains_of[transport])
            if rows.any():
                velocity[rows] = transport._velocity(x=points.x[rows].T, t=0.0).T
                unsteady[rows] = "t" in transport._velocity.depends
    axes = coordinates(points.frame)
    across = axes @ around.tensors(points.zone, points.x) @ axes.swapaxes(1, 2)
    capacity = around.typical_of([it.capacity for it in setup.subdomains])[points.zone]
    rate = capacity * norm(dot(axes, velocity[:, None])) / np.trace(across, axis1=1, axis2=2)

    def warn(where: Mask, message: str) -> None:
        _warn_if_mostly(wires, where, message, share=0.05)

    warn(
        unsteady,
        "it lies in material whose velocity changes in time. The cooling within a cell of the wire "
        "keeps to the velocity at t = 0, so make the cells there as small as the wire.",
    )
    warn(
        rate * points.surface > _FAST_AT_WIRE,
        "the material around it moves so fast that the flow past its surface decides its cooling, "
        "which is not modelled. Mesh the wire, or lay it outside the mesh with a Convection.",
    )
    warn(
        (rate * points.width > _FAST_IN_CELL) & (rate * points.surface <= _FAST_AT_WIRE),
        "the material around it moves too fast for the cells to resolve its wake, so its rise can "
        f"be 10 % off. Make the cells there smaller than {2 * _FAST_IN_CELL:g} k / (ρc |v|).",
    )
    return rate


def spans_in(wires: Wires, field: Field) -> Spans:
    """The resistance between each coupling point's surface and its mean in a field. Collective."""
    points = wires.circles.points
    mirror = _mirror(wires, field)
    spans = spans_of(wires.circles, mirror, wires.around.bodies.degree)
    if field == "current":
        # The circles are round for heat. For current the wire is, and they are oval.
        return replace(spans, total=spans.total + 2 * np.log(ovality(points.frame)))
    _warn_of_walls(wires, mirror)
    if not wires.around.setup.all(Transport):
        return spans
    factor = flow_factor(points.surface, spans.edge, _flow_rate(wires))
    return replace(spans, total=spans.total * factor)
