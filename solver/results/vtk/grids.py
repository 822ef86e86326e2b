"""One rank's bodies, shells and wires as plain VTK grids. Nothing here communicates.

A grid holds geometry only, so that it serves for all times:

    grid = shell_grid(layout, enlarge=10)
    values = grid.sample(field)
    arrays = point_arrays(layout, grid, snapshot)
"""

from dataclasses import dataclass

import numpy as np

from thinfem.algebra.keys import hash_key
from thinfem.base.arrays import dot, norm, spread, starts_of, unit
from thinfem.base.types import Array
from thinfem.fem import elements
from thinfem.fem.cells import Cells
from thinfem.results.coils import quench_times_by_subdomain
from thinfem.results.layout import Layout, Snapshot
from thinfem.results.vtk.lattices import LAGRANGE, LINEAR, lattice, mirrored, subcells, vtk_order

WEDGE = 13
_EXTRUDED = {
    "point": (LINEAR["interval"], [0, 1]),
    "interval": (LINEAR["quadrilateral"], [0, 1, 3, 2]),
    "triangle": (WEDGE, [0, 1, 2, 3, 4, 5]),
    "quadrilateral": (LINEAR["hexahedron"], [0, 1, 3, 2, 4, 5, 7, 6]),
}
"""For a facet: VTK's type of the cell above it, and the order of its lower and upper vertices."""


@dataclass(frozen=True)
class Grid:
    """Cells of one type. Where subdomains meet, each has its own points.

    Attributes:
        part: "bodies", "shells" or "wires".
        points: Positions in m, shape (n, 3).
        cells: Rows of `points`, in VTK's order.
        cell_type: VTK's number for their type.
        labels: Values for each cell: "region"; or "shell" and "layer"; or "wire" and "radius".
        nodes: For each point, the nodes of the layout that its values come from.
        weights: Their weights, or None if each point is one node.
    """

    part: str
    points: Array
    cells: Array
    cell_type: int
    labels: dict[str, Array]
    nodes: Array
    weights: Array | None = None

    def sample(self, field: Array) -> Array:
        """A nodal field at the points."""
        if self.weights is None:
            return field.take(self.nodes[:, 0])
        return dot(self.weights, field[self.nodes])


def _number_points(cells: Cells, order: int) -> tuple[Array, Array, Array]:
    """Number the lattice points of cells, once each.

    Returns:
        Each cell's points, and for each point a cell that has it and its row in that lattice.
    """
    names = cells.nodes
    if order != cells.degree:
        # A point is known by the vertices that it lies between, and its share of each.
        shares = elements.basis(cells.shape, 1, lattice(cells.shape, order))
        shares = np.rint(shares * order**3).astype(int)
        terms = hash_key(cells.nodes[:, None, : shares.shape[1]], shares) >> 3
        names = np.unique((terms * (shares > 0)).sum(axis=2), return_inverse=True)[1]
        names = names.reshape(len(cells), len(shares))
    found = np.full(names.max(initial=-1) + 1, -1)
    found[names.ravel()] = np.arange(names.size)
    number = (np.cumsum(found >= 0) - 1).astype(np.int32)
    cell, row = np.divmod(found[found >= 0], names.shape[1])
    return number.take(names), cell, row


def _sources(cells: Cells, order: int, cell: Array, row: Array) -> tuple[Array, Array | None]:
    """The nodes and weights that give the values at lattice points."""
    if order == cells.degree <= 2:  # beyond that, nodes are not evenly spaced
        return cells.nodes[cell, row, None], None
    return cells.nodes[cell], cells.basis(lattice(cells.shape, order))[row]


def _inside_out(points: Array, cells: Array, corners: list[int]) -> Array:
    """Which cells have a left-handed corner: the first of `corners`, with edges to the others."""
    size = len(corners) - 1
    columns = np.ascontiguousarray(cells[:, corners].T)
    axes = np.ascontiguousarray(points.T[:size])
    x, y, *z = ((at := axis.take(columns))[1:] - at[0] for axis in axes)
    if size == 2:
        return x[0] * y[1] < x[1] * y[0]
    a, b, c = (z[0][i] * (x[i - 2] * y[i - 1] - x[i - 1] * y[i - 2]) for i in range(3))
    return a + b + c < 0


def body_grid(layout: Layout, linear: bool = False) -> Grid:
    """The meshed cells, as Lagrange cells where the degree or the geometry is of higher order.

    With `linear`, those are split into first-order cells through the same points instead.
    """
    cells = layout.body.cells
    zone = layout.body.owner
    groups = layout.catalogue.groups
    shape = cells.shape
    order = max(cells.degree, cells.order)
    table, cell, row = _number_points(cells, order)
    nodes, weights = _sources(cells, order, cell, row)
    if weights is None:
        points = layout.x[nodes[:, 0]]
    else:
        points = cells[cell].place_each(lattice(shape, order)[row])
    if linear:
        split = subcells(shape, order)
        table = table[:, split].reshape(-1, split.shape[1])
        zone = zone.repeat(len(split))
        order = 1
    if (size := elements.DIMENSION[shape]) > 1:
        corners = [0, 1, 2, 3 if elements.is_simplex(shape) else 4][: size + 1]
        turned = np.flatnonzero(_inside_out(points, table, corners))
        table[turned] = table.take(turned, axis=0).take(mirrored(shape, order), axis=1)
    numbers = [groups.members(z, "region")[0].number for z in range(groups.count("region"))]
    return Grid(
        part="bodies",
        points=points,
        cells=table.take(vtk_order(shape, order), axis=1),
        cell_type=(LINEAR if order == 1 else LAGRANGE)[shape],
        labels={"region": np.array(numbers, np.int32).take(zone)},
        nodes=nodes,
        weights=weights,
    )


def _layer_nodes(layout: Layout) -> tuple[Array, Array, Array]:
    """Each shell's count of layer nodes; each one's depth, and its layer from the first side."""
    shells = layout.catalogue.shells
    return (
        np.array([len(shell["depths"]) for shell in shells], int),
        np.array([depth for shell in shells for depth in shell["depths"]]),
        np.array(
            [s["media"].index(subdomain) for s in shells for subdomain in s["slot_media"]], int
        ),
    )


def _spans(
    layout: Layout, order: int, cell: Array, row: Array, enlarge: float
) -> tuple[Array, Array]:
    """At lattice points of the facets: where the drawn shell starts, and the way across it."""
    cells = layout.shells.cells[cell]
    shell = layout.shells.owner[cell]
    about = layout.catalogue
    at = lattice(cells.shape, order)[row]
    last = _layer_nodes(layout)[0][shell, None] - 1
    gap = layout.x[cells.nodes + last] - layout.x[cells.nodes]
    gap = np.einsum("pn,pnx->px", cells.basis(at), gap)
    linear = elements.basis(cells.shape, 1, at)
    normal = np.einsum("pn,pnx->px", linear, layout.normals[cell])
    # Among regions, a facet may lie on the face of the last layer node, and not of the first.
    vertices = slice(linear.shape[1])
    to_first_face = layout.x[cells.nodes[:, vertices]] - cells.corners[:, vertices]
    first_face = cells.place_each(at) + np.einsum("pn,pnx->px", linear, to_first_face)
    thickness = np.array([it["thickness"] for it in about.shells])[shell, None]
    span = enlarge * np.where(norm(gap)[:, None] < thickness / 2, thickness * unit(normal), gap)
    # A coating grows outwards; other shells grow about their middle.
    anchor = np.array([0.0 if it["coating"] else 0.5 for it in about.shells])[shell, None]
    return first_face + anchor * (gap - span), span


def shell_grid(layout: Layout, enlarge: float = 1.0) -> Grid:
    """The shells as first-order volumes, one for each cell through the thickness.

    A shell fills the gap between its faces. Where those coincide in the mesh, it has its own
    thickness, centred on them. `enlarge` multiplies either. Contacts have no volume.
    """
    cells, owner = layout.shells.cells, layout.shells.owner
    shape = cells.shape
    order = max(cells.degree, cells.order)
    table, cell, row = _number_points(cells, order)
    nodes, weights = _sources(cells, order, cell, row)
    base, span = _spans(layout, order, cell, row, enlarge)
    count, depth, layer = _layer_nodes(layout)

    split = subcells(shape, order)
    facets = table[:, split].reshape(-1, split.shape[1])
    shell = owner.repeat(len(split))
    if shape != "point":
        edges = base[facets[:, 1:3]] - base[facets[:, :1]]
        second = edges[:, 1] if shape != "interval" else np.array([0.0, 0.0, -1.0])
        turned = dot(np.cross(edges[:, 0], second), span[facets[:, 0]]) < 0
        facets[turned] = facets[turned][:, [1, 0] if shape == "interval" else mirrored(shape, 1)]

    # Layers that meet have a layer node each, with no cell between the two.
    facet, number = spread(count[shell] - 1)
    layer_node = starts_of(count)[shell[facet]] + number
    solid = layer[layer_node] == layer[layer_node + 1]
    facet = facet[solid]
    number = number[solid]
    layer_node = layer_node[solid]
    lower = starts_of(count[owner[cell]])[facets[facet]] + number[:, None]
    point, number = spread(count[owner[cell]])
    share = depth[starts_of(count)[owner[cell[point]]] + number]
    cell_type, vertices = _EXTRUDED[shape]
    return Grid(
        part="shells",
        points=base[point] + share[:, None] * span[point],
        cells=np.hstack([lower, lower + 1])[:, vertices].astype(np.int32),
        cell_type=cell_type,
        labels={
            "shell": shell[facet].astype(np.int32),
            "layer": layer[layer_node].astype(np.int32),
        },
        nodes=nodes[point] + number[:, None],
        weights=None if weights is None else weights[point],
    )


def wire_grid(layout: Layout) -> Grid:
    """The wires' centre lines. A wire that crosses a plane model is a short line along z."""
    cells, wire = layout.wires.cells, layout.wires.owner
    if layout.catalogue.dimension == 3:
        table, cell, row = _number_points(cells, 1)
    else:
        table = np.arange(2 * len(cells), dtype=np.int32).reshape(-1, 2)
        cell, row = np.divmod(table.ravel(), 2)
    radius = np.array([it["radius"] for it in layout.catalogue.wires], float)
    return Grid(
        part="wires",
        points=cells.corners[cell, row],
        cells=table,
        cell_type=LINEAR["interval"],
        labels={"wire": wire.astype(np.int32), "radius": radius[wire]},
        nodes=cells.nodes[cell, row, None],
    )


def grids(layout: Layout, enlarge: float = 1.0, linear: bool = False) -> list[Grid]:
    """The grids of those parts that the model has. Any of them may be empty on this rank."""
    found = [body_grid(layout, linear)]
    if layout.catalogue.shells:
        found.append(shell_grid(layout, enlarge))
    if layout.catalogue.wires:
        found.append(wire_grid(layout))
    return found


def _across(layout: Layout, flow: Array) -> Array:
    """The flux through the shells' faces, joined by a straight line through their thickness."""
    count, depth, _ = _layer_nodes(layout)
    first, place = np.unique(layout.shells.cells.nodes, return_index=True)
    shell = layout.shells.owner[place // layout.shells.cells.nodes.shape[1]]
    row, number = spread(count[shell])
    near = flow[first][row]
    far = flow[first + count[shell] - 1][row]
    flux = np.zeros(len(flow))
    flux[first[row] + number] = near + depth[starts_of(count)[shell[row]] + number] * (far - near)
    return flux


def point_arrays(layout: Layout, grid: Grid, snapshot: Snapshot) -> dict[str, Array]:
    """What was solved for, at a grid's points.

    That is "temperature" in K, "potential" in V (NaN in insulators), in shells "heat_flux" in W/m²
    from the first side to the second, and in wires "current" in A. With coils, "quench_time" is in
    s, and NaN where no turn has quenched.
    """
    catalogue = layout.catalogue
    fields = snapshot.fields
    arrays = {}
    if catalogue.thermal:
        arrays["temperature"] = catalogue.reference + grid.sample(fields["rise"])
        if grid.part == "shells":
            arrays["heat_flux"] = grid.sample(_across(layout, fields["flow"]))
    if catalogue.coils:
        times = quench_times_by_subdomain(catalogue, snapshot)
        arrays["quench_time"] = times[layout.subdomain.take(grid.nodes[:, 0])]
    if catalogue.terminals:
        subdomain = layout.subdomain.take(grid.nodes[:, 0])
        conducts = np.array([it["conducts"] for it in catalogue.subdomains])[subdomain]
        arrays["potential"] = np.where(conducts, grid.sample(fields["potential"]), np.nan)
        if grid.part == "wires":
            arrays["current"] = np.where(conducts, grid.sample(fields["flow"]), 0.0)
            if catalogue.dimension < 3:
                fed = np.zeros(len(catalogue.subdomains))
                for it, value in zip(catalogue.terminals, snapshot.totals["current"], strict=True):
                    fed[it["media"]] = value if len(it["media"]) == 1 else np.nan
                arrays["current"] = fed[subdomain]
    return arrays
