"""Pictures of a mesh's groups."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from thinfem.base.types import Array
from thinfem.drawing.figures import colours, legend, length_unit, plane
from thinfem.drawing.scenes import Camera, scene
from thinfem.meshes.data import MeshData
from thinfem.meshes.groups import Groups
from thinfem.meshes.shapes import FACET, lattice, node_at

# Above this many cells, their edges would hide everything else.
_MOST_EDGED = {2: 40_000, 3: 600_000}
_VTK_ORDER = {
    "triangle": (5, [0, 1, 2]),
    "quadrilateral": (9, [0, 1, 3, 2]),
    "tetrahedron": (10, [0, 1, 2, 3]),
    "hexahedron": (12, [0, 1, 3, 2, 4, 5, 7, 6]),
}


def _names(groups: Groups, kind: str) -> list[str]:
    """For each zone, the groups that cover it."""
    return [
        " + ".join(dict.fromkeys(group.name for group in groups.members(zone, kind)))
        for zone in range(groups.count(kind))
    ]


class _Key:
    """The colours of the zones that are shown, and their legend."""

    def __init__(self, groups: Groups, kinds: tuple[str, ...]) -> None:
        self.names = {kind: _names(groups, kind) for kind in kinds}
        ends = np.cumsum([len(names) for names in self.names.values()])
        self.colours = dict(zip(kinds, np.split(colours(ends[-1]), ends[:-1]), strict=True))
        if "region" in kinds:
            self.colours["region"] = 0.4 + 0.6 * self.colours["region"]

    def add_to(self, axes: Any, as_lines: str) -> None:
        handles = [
            Line2D([], [], color=colour, linewidth=2.5) if kind == as_lines else Patch(color=colour)
            for kind, rows in self.colours.items()
            for colour in rows
        ]
        legend(axes, handles, [name for names in self.names.values() for name in names], 30)


def _line(figure: Any, data: MeshData, key: _Key, points: Array, unit: str) -> Any:
    figure.set_size_inches(8, 1.6)
    axes = figure.add_subplot(xlabel=f"x ({unit})", yticks=[], ylim=(-1, 1))
    if "region" in key.colours:
        shades = key.colours["region"][data.cell_zone]
        ends = points[data.vertices, :2]
        axes.add_collection(LineCollection(ends, colors=shades, linewidths=14, capstyle="butt"))
    axes.vlines(points[data.vertices, 0].ravel(), -0.12, 0.12, color="0.3", linewidth=0.4)
    if "boundary" in key.colours:
        shades = key.colours["boundary"][data.facet_zone]
        axes.vlines(points[data.facets[:, 0], 0], -0.6, 0.6, colors=shades, linewidth=2.5)
    axes.spines[["top", "right", "left"]].set_visible(False)
    return axes


def _rim(shape: str, order: int) -> Array:
    """The nodes around a plane cell, so that curved edges are drawn curved."""
    corners = order * lattice(shape, 1)[_VTK_ORDER[shape][1]]
    steps = (np.roll(corners, -1, axis=0) - corners) // order
    places = corners[:, None] + np.arange(order)[:, None] * steps[:, None]
    return node_at(shape, order, places.reshape(-1, 2))


def _plane(figure: Any, data: MeshData, key: _Key, points: Array, unit: str) -> Any:
    axes = plane(figure, points, unit)
    count = len(data.cells)
    shades = key.colours["region"][data.cell_zone] if "region" in key.colours else "0.93"
    cells = PolyCollection(
        points[data.cells[:, _rim(data.cell_type, data.order)], :2],
        facecolors=shades,
        edgecolors="0.35" if count <= _MOST_EDGED[2] else "face",
        linewidths=float(np.clip(12 / count**0.5, 0.1, 0.6)),
        rasterized=count > 5000,
    )
    axes.add_collection(cells)
    if "boundary" in key.colours:
        shades = key.colours["boundary"][data.facet_zone]
        axes.add_collection(LineCollection(points[data.facets, :2], colors=shades, linewidths=2.2))
    axes.autoscale_view()
    return axes


def _grid(points: Array, vertices: Array, shape: str, shades: Array) -> Any:
    import pyvista

    kind, order = _VTK_ORDER[shape]
    grid = pyvista.UnstructuredGrid({kind: vertices[:, order]}, points)
    grid.cell_data["colour"] = (255 * shades).astype(np.uint8)
    return grid


def _solid(
    figure: Any,
    data: MeshData,
    key: _Key,
    scale: tuple[str, float],
    camera: Camera,
    cut: dict[int, float],
) -> Any:
    points = data.points / scale[1]
    bounds = np.array([points.min(axis=0), points.max(axis=0)])
    cut = {axis: at / scale[1] for axis, at in cut.items()}
    style: dict[str, Any] = {"scalars": "colour", "rgb": True}
    if len(data.cells) <= _MOST_EDGED[3]:
        style |= {"show_edges": True, "edge_color": "#555555", "edge_opacity": 0.5, "line_width": 1}
    with scene(figure, bounds, scale[0], camera, cut) as view:
        import pyvista

        shades = key.colours.get("region", np.ones((data.cell_zone.max() + 1, 3)))
        cells = _grid(points, data.vertices, data.cell_type, shades[data.cell_zone])
        if "region" in key.colours:
            for piece in view.remains(cells, whole_cells=True):
                view.add(piece, **style)
        view.outline(cells, sections=False, color="#333333")
        if "boundary" in key.colours and len(data.facets):
            shades = key.colours["boundary"][data.facet_zone]
            facets = _grid(points, data.facets, FACET[data.cell_type], shades)
            for piece in view.remains(facets, whole_cells=True):
                view.add(piece, lift=1, **style)
        for ends, shade in zip(data.curves, key.colours.get("curve", []), strict=False):
            lines = pyvista.line_segments_from_points(ends.reshape(-1, 3) / scale[1])
            view.add(lines.tube(radius=view.size / 400), color=shade.tolist())
    return figure.axes[0]


def paint_mesh(
    figure: Any,
    data: MeshData,
    groups: Groups,
    show: str | None,
    camera: Camera,
    cut: dict[int, float] | None,
) -> None:
    """Draw the regions, the boundaries or both. Without a `cut`, a corner of a 3D mesh is open."""
    unit, metres = scale = length_unit(np.ptp(data.points, axis=0).max())
    if data.dimension == 3:
        key = _Key(groups, ("boundary" if show == "boundaries" else "region", "curve"))
        middle = (data.points.min(axis=0) + data.points.max(axis=0)) / 2
        cut = dict(enumerate(middle.tolist())) if cut is None else cut
        axes = _solid(figure, data, key, scale, camera, cut)
    else:
        kinds = {"regions": ("region",), "boundaries": ("boundary",)}
        key = _Key(groups, kinds.get(show or "", ("region", "boundary")))
        axes = (_line, _plane)[data.dimension - 1](figure, data, key, data.points / metres, unit)
    key.add_to(axes, "curve" if data.dimension == 3 else "boundary")
    axes.set_title(f"{len(data.cells):,} {data.cell_type} cells", fontsize="medium")
