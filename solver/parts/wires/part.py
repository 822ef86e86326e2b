"""All wires as one part: their nodes, and conduction and capacity along them."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from thinfem.algebra.keys import Salt, hash_key
from thinfem.base.arrays import norm, sum_by
from thinfem.base.errors import ModelError
from thinfem.base.log import Notices
from thinfem.base.types import Floats, Indices
from thinfem.coupling.lines.circles import Circles, place_circles
from thinfem.coupling.lines.ladders import Ladders
from thinfem.coupling.lines.meshing import WireMesh, mesh_wires
from thinfem.coupling.lines.paths import FIND, NO_WIRE, WirePath
from thinfem.fem.cells import Cells
from thinfem.meshes.mesh import Mesh
from thinfem.model.conditions import Convection, Radiation
from thinfem.model.wires import Bezier, Wire
from thinfem.parts.parts import CellBlock, Quadrature
from thinfem.parts.wires.names import Target, targets_of
from thinfem.parts.wires.surroundings import Surroundings

_STEFAN_BOLTZMANN = 5.67e-8

_GLOWING = 2000.0
"""The temperature in K up to which a wire in air is resolved, if it has no melting point."""

_PICOMETRE = 12
"""Ends whose coordinates agree to so many decimals lie at one point."""

_FEWEST_FIN_LENGTHS = 8
"""A wire in air is resolved as if it had at least so many, since its cooling may grow in time."""


def _points(wire: Wire, mesh: Mesh) -> Floats:
    path = wire._path
    if isinstance(path, Bezier):
        return path.points(8 * max(wire.segments or 0, 16) + 1)
    return path if isinstance(path, np.ndarray) else mesh._curve(path, wire._label)


def _fin_length(wire: Wire, points: Floats, around: Surroundings) -> float | None:
    """√(k A / h P) at the strongest cooling that a wire's surface can expect, if it has any."""
    setup = around.setup
    if wire not in setup.surfaces:
        return None
    hot = wire.material.melting_point or _GLOWING
    h = 0.0
    for statement in setup.all(Convection, Radiation):
        if setup.surfaces[wire] in setup.subdomains_of[statement]:
            if isinstance(statement, Radiation):
                h += 4 * _STEFAN_BOLTZMANN * hot**3
                continue
            with suppress(ModelError):  # it need not hold that far; the solve checks it
                h += np.nan_to_num(statement._h.raw(hot, points.T, 0.0)).max()
    conductance = around.thermal[setup.subdomains_of[wire][0]] * wire._area
    length = norm(np.diff(points, axis=0)).sum() / _FEWEST_FIN_LENGTHS
    return float(min(np.sqrt(conductance / (max(h, 1e-300) * wire._perimeter)), length))


def _path(wire: Wire, mesh: Mesh, around: Surroundings, targets: list[Target | None]) -> WirePath:
    label = wire._label
    points = _points(wire, mesh)
    if mesh.dimension != (2 if len(points) == 1 else 3):
        raise ModelError(
            f"{label}: a wire along a path needs a 3D model, and one given as a point (x, y) needs "
            f"a 2D model. This one is {mesh.dimension}D."
        )
    radius = wire.radius + wire._coating_thickness
    scaled = wire.coupling == "scaled"
    if scaled and wire._coating:
        raise ModelError(f'{label}: coupling="scaled" takes no coating. Use the default coupling.')
    if not scaled and wire.coupling_radius is not None and wire.coupling_radius <= radius:
        raise ModelError(
            f"{label}: its coupling radius must be above its radius of {radius:g} m. "
            "Raise coupling_radius=, or leave it out."
        )
    start, end = (FIND if it is None else NO_WIRE if it.wire is None else it.wire for it in targets)
    return WirePath(
        label=label,
        points=points,
        smooth=isinstance(wire._path, Bezier),
        radius=radius,
        segments=wire.segments,
        circle=wire.coupling_radius,
        scaled=scaled,
        hosts=(start, end),
        fin_length=_fin_length(wire, points, around),
    )


def _with_stitches(paths: list[WirePath], targets: dict[int, Target]) -> list[WirePath]:
    """Join an end that names its bond to an earlier one at the same point, unless they disagree."""
    names = {end: it.name for end, it in targets.items()}
    first_at: dict[tuple[float, ...], int] = {}
    joined = list(paths)
    for end in range(2 * len(paths) if targets else 0):
        wire, side = divmod(end, 2)
        point = paths[wire].points[-side].round(_PICOMETRE)
        earlier = first_at.setdefault(tuple(point), end)
        start, stop = joined[wire].hosts
        if (start, stop)[side] != NO_WIRE or earlier // 2 == wire or targets[end].holds:
            continue
        if names.get(earlier, names[end]) == names[end]:
            hosts = (start, earlier // 2) if side else (earlier // 2, stop)
            joined[wire] = replace(joined[wire], hosts=hosts)
    return joined


@dataclass(frozen=True)
class RingNodes:
    """Where the rings around this rank's wires store heat.

    Attributes:
        point: The coupling point of each ladder.
        key: A name for it that does not depend on the partition.
        nodes: From the wire's surface outwards, shape (n, rings).
        ladders: Their places and cross-sections.
        disc: The node that cancels what the mesh holds as well.
    """

    point: Indices
    key: Indices
    nodes: Indices
    ladders: Ladders
    disc: Indices


class Wires:
    """Builds the wires' nodes, their conduction and their capacity. Collective.

    Attributes:
        paths: Of all wires.
        targets: What the statements bond ends to.
        subdomain: Of each wire.
        radius: Of each, without its coating.
        outer_radius: With it.
        area: The cross-section of each.
        mesh: This rank's wires.
        circles: How they meet the bodies.
        number: Of each of the mesh's nodes within its wire.
        dofs: Its address.
        nodes: Its node in the parts.
        bonds: For each wire, the names of what its ends are bonded to, once they are.
        feet: For each wire, pairs of a node's number and a subdomain that has its temperature.
        rings: Those around the wires, once they are added to the heat equation.
    """

    def __init__(self, around: Surroundings, mesh: Mesh, heated: bool, notices: Notices) -> None:
        setup = around.setup
        self.around = around
        self.parts = around.parts
        self.notices = notices
        self.targets = targets_of(setup)
        paths = [
            _path(wire, mesh, around, [self.targets.get(2 * number + side) for side in (0, 1)])
            for number, wire in enumerate(setup.wires)
        ]
        self.paths = _with_stitches(paths, self.targets)
        self.subdomain = np.array([setup.subdomains_of[wire][0] for wire in setup.wires])
        self.radius = np.array([wire.radius for wire in setup.wires])
        self.outer_radius = np.array([path.radius for path in self.paths])
        self.area = np.array([wire._area for wire in setup.wires])
        self.rings: RingNodes | None = None
        self.feet: list[list[list[int]]] = [[] for _ in setup.wires]
        self.bonds: list[list[str | None]] = []
        self.mesh, self.circles = self._placed(heated)
        self._add_nodes()

    def _placed(self, heated: bool) -> tuple[WireMesh, Circles]:
        """The geometry, which is kept for later solves on the same mesh."""
        around = self.around
        oval = heated * around.anisotropic[: around.setup.first_face]
        gap = 0.0 if around.shells is None else 1.5 * around.shells.widest_gap

        def place() -> tuple[WireMesh, Circles]:
            mesh = mesh_wires(self.paths, around.sampler, gap)
            tensors = around.tensors if oval.any() else None
            return mesh, place_circles(self.paths, mesh, around.sampler, tensors)

        materials = [
            (around.setup.subdomains[it].material, around.reference) for it in oval.nonzero()[0]
        ]
        key = (
            [path.key for path in self.paths],
            around.sampler.kind.tolist(),
            oval.tolist(),
            materials,
            [gap],
        )
        return around.bodies.kept("wires", tuple(map(tuple, key)), place)

    def _add_nodes(self) -> None:
        parts = self.parts
        wire = self.mesh.wire
        x = self.mesh.x
        first = self.mesh.segments.node
        self.number = np.arange(len(wire)) - np.searchsorted(wire, wire)
        self.dofs = parts.numbering.add(
            hash_key(self.around.setup.wire_numbers[wire], self.number, Salt.WIRE)
        )
        self.nodes = parts.add_nodes(self.dofs, self.subdomain[wire], x, is_physical=True)
        if self.around.setup.dimension == 3:
            ends = first[:, None] + np.arange(2)
            cells = Cells("interval", 1, 1, x, ends, self.nodes[ends])
            owner = wire[first]
            parts.cell_blocks.append(CellBlock(cells, self.subdomain[owner], self.area[owner]))
            half = np.repeat(norm(x[first + 1] - x[first]) / 2, 2)
            length = sum_by(ends.ravel(), half, len(x))
        else:
            length = parts.weigh(x)
        inside = Quadrature.nodal(self.nodes, self.area[wire] * length, self.subdomain[wire], x)
        parts.volumes.append(inside)
        parts.interiors.append(inside)

    def warn(self, which: Indices, message: str) -> None:
        """One warning for some wires that all ranks agree on, if there are any."""
        if len(which):
            more = f" and {len(which) - 1} more" if len(which) > 1 else ""
            self.notices.warn(f"{self.paths[which[0]].label}{more}: {message}")
