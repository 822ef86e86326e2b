"""What there is to know about a mesh before solving on it."""

from dataclasses import dataclass
from html import escape

import basix
import numpy as np

from thinfem.base.types import Array
from thinfem.meshes.checks import determinants, jacobians
from thinfem.meshes.connected import body_of_cells, describe_bodies, touching
from thinfem.meshes.data import MeshData
from thinfem.meshes.distribute.domain import all_faces
from thinfem.meshes.groups import PLURAL, Groups
from thinfem.meshes.shapes import FACET, SIMPLEX, element, midpoints, place
from thinfem.meshes.topology import nodes_of

_UNITS = ("", "m", "m²", "m³")
_MOST_BODIES = 20


@dataclass(frozen=True)
class GroupSize:
    """A group's number of elements, and its volume, area or length in SI units."""

    kind: str
    name: str
    number: int
    elements: int
    measure: float
    unit: str
    inner: int = 0

    def _columns(self) -> tuple[str, ...]:
        size = f"{self.measure:.6g} {self.unit}" if self.unit and self.elements else ""
        noun = {"region": "cell", "boundary": "facet", "curve": "segment"}[self.kind]
        count = f"{self.elements} {noun}{'s' * (self.elements != 1)}" if self.elements else "empty"
        inner = f"{self.inner} inner" if self.inner else ""
        return self.name, f"number {self.number}", count, size, inner


@dataclass(frozen=True, repr=False)
class Summary:
    """The facts about a mesh. `str` gives them as text.

    Attributes:
        title: Dimension, cell type and counts.
        bounds: The lowest and highest coordinate along each axis of the mesh.
        groups: The size of every group.
        bodies: A description of each set of connected cells.
        touching: The pairs of bodies, or of faces of one, that touch but share no nodes.
        quality: The worst and the median mean ratio: 1 for a regular cell, 0 for a flat one.
        worst_at: The middle of the worst cell.
        aliases: The names that select parts of those groups, such as Abaqus's instances.
    """

    title: str
    bounds: Array
    groups: tuple[GroupSize, ...]
    bodies: tuple[str, ...]
    touching: tuple[tuple[str, str], ...]
    quality: tuple[float, float]
    worst_at: Array
    aliases: tuple[str, ...] = ()

    def __repr__(self) -> str:
        spans = zip("xyz", *self.bounds, strict=False)
        box = ", ".join(f"{axis} from {low:.6g} to {high:.6g} m" for axis, low, high in spans)
        lines = [self.title, f"Bounding box: {box}"]
        for kind, heading in PLURAL.items():
            rows = [group._columns() for group in self.groups if group.kind == kind]
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines += [f"{heading}:"] * bool(rows)
            lines += [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]
        if self.aliases:
            lines.append("Other names: " + ", ".join(map(str.strip, _some(list(self.aliases)))))
        pairs = [f"{a} and {b}" for a, b in self.touching]
        lines.append(f"Separate bodies: {len(self.bodies)}")
        lines += _some(list(self.bodies)) * (len(self.bodies) > 1)
        if pairs:
            lines += ["Touching, with no shared nodes (a Shell or Contact joins them):"]
            lines += _some(pairs)
        worst, median = self.quality
        lines.append(
            f"Cell quality (1 is regular, 0 is flat): median {median:.3g}, "
            f"worst {worst:.3g} at {place(self.worst_at)}"
        )
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(str(self))}</pre>"


def _some(items: list[str]) -> list[str]:
    more = [f"and {len(items) - _MOST_BODIES} more"] * (len(items) > _MOST_BODIES)
    return [f"  {item}" for item in items[:_MOST_BODIES] + more]


def cell_measures(data: MeshData) -> tuple[Array, Array]:
    """The volume of each cell, and the least mean ratio at its quadrature points."""
    size = data.dimension
    simplex = data.cell_type in SIMPLEX
    degree = size * (data.order - 1) if simplex else max(size * data.order - 1, 2)
    reference, weights = basix.make_quadrature(basix.CellType[data.cell_type], degree)
    # The inverse metric of the regular cell with unit edges.
    regular = np.linalg.inv((np.eye(size) + 1) / 2) if simplex else np.eye(size)
    volume, quality = np.empty((2, len(data.cells)))
    for rows, _, matrices in jacobians(data, np.asarray(reference)):
        stretch = np.abs(determinants(matrices)[0])
        volume[rows] = np.asarray(weights) @ stretch
        squares = np.einsum("ijpc,jk,ikpc->pc", matrices, regular, matrices)
        ratio = size * (stretch**2 * np.linalg.det(regular)) ** (1 / size) / squares
        quality[rows] = ratio.min(axis=0)
    return volume, quality


def _facet_measures(data: MeshData, cell: Array, local: Array) -> Array:
    shape = FACET[data.cell_type]
    if shape == "point":
        return np.ones(len(cell))
    # Above order 2, a cell may list the nodes inside a facet in another order than the facet does.
    order = data.order if data.order <= 2 or shape == "interval" else 1
    reference, weights = basix.make_quadrature(basix.CellType[shape], 2 * order)
    slopes = element(shape, order).tabulate(1, reference)[1:, :, :, 0]
    x = data.points[nodes_of(data.cells, data.cell_type, cell, local, order)]
    tangents = slopes[:, None] @ (x - x[:, :1])
    area = tangents[0] if shape == "interval" else np.cross(*tangents)
    return np.asarray(np.linalg.norm(area, axis=2) @ weights)


def summarize(data: MeshData, groups: Groups) -> Summary:
    """Measure a mesh."""
    size = data.dimension
    volume, quality = cell_measures(data)
    faces = all_faces(data, groups)
    once = faces.side < 2
    area = _facet_measures(data, faces.cell[once], faces.local[once])
    zone = faces.zone[once]
    lengths = [np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).sum() for ends in data.curves]
    by_zone = {
        "region": (np.bincount(data.cell_zone), np.bincount(data.cell_zone, volume), size),
        "boundary": (np.bincount(zone), np.bincount(zone, area), size - 1),
        "curve": (np.array([len(ends) for ends in data.curves]), np.array(lengths), 1),
    }
    inner = np.bincount(zone, faces.side[once])
    sizes = []
    for kind, (counts, measures, dimension) in by_zone.items():
        for name, number, covered in groups.all(kind):
            rows = list(covered)
            count = int(counts[rows].sum())
            measure = float(measures[rows].sum())
            inside = int(inner[rows].sum()) if kind == "boundary" else 0
            sizes.append(GroupSize(kind, name, number, count, measure, _UNITS[dimension], inside))
    body = body_of_cells(data)
    # Their numbers fall in the file's order.
    aliases = [alias for kind in PLURAL for alias in reversed(groups.aliases(kind))]
    return Summary(
        f"{size}D{' axisymmetric' * data.axisymmetric} mesh: "
        f"{len(data.cells)} {data.cell_type} cells of order {data.order}, "
        f"{len(data.points)} nodes",
        np.array([data.points.min(axis=0), data.points.max(axis=0)])[:, :size],
        tuple(sizes),
        tuple(describe_bodies(data, groups, body)),
        tuple((a, b) for a, b, _ in touching(data, groups)),
        (float(quality.min()), float(np.median(quality))),
        midpoints(data.points, data.vertices[[quality.argmin()]])[0, :size],
        tuple(dict.fromkeys(alias.name for alias in aliases if alias.zones)),
    )
