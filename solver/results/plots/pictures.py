"""Pictures of a field in the bodies, shells and wires of a result."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patheffects import withStroke

from thinfem.base.errors import ModelError
from thinfem.base.types import Array
from thinfem.base.units import number, positive
from thinfem.drawing.figures import Painter, graph, literal, plane
from thinfem.drawing.scenes import VIEW, Camera, planes, scene
from thinfem.meshes.topology import set_keys
from thinfem.results.plots.gathering import Shapes, gathered
from thinfem.results.queries import Queries
from thinfem.results.scales import KELVIN, Scale

type Range = tuple[float, float]

QUENCH_TIME = "quench time"

_OWN_SCALE = 4
"""Wires that warm so many times as much as the bodies would leave those all in one colour."""

_INSULATOR = "#d9dce1"
# The darkest end of inferno would hide the shading and the outlines.
_MAPS = {
    "temperature": ListedColormap(colormaps["inferno"](np.linspace(0.12, 0.97, 256))),
    "potential": colormaps["viridis"],
    # Most turns quench early and a few very late, so the early times get more of the colours.
    QUENCH_TIME: ListedColormap(colormaps["plasma_r"](np.linspace(0, 1, 256) ** 0.5)),
}


def _extremes(*values: Array) -> Range:
    """The range of the finite values. Without any, it is (∞, −∞), which widens no other."""
    finite = np.concatenate([it[np.isfinite(it)] for it in values])
    return float(finite.min(initial=np.inf)), float(finite.max(initial=-np.inf))


def _widest(first: Range, second: Range) -> Range:
    return min(first[0], second[0]), max(first[1], second[1])


def _opened(ends: Range) -> Range:
    """A range as a colour scale can show it: opened up, if its ends are the same."""
    low, high = ends if ends[0] <= ends[1] else (0.0, 0.0)
    margin = 0.0 if high - low > 1e-11 * abs(high) else 1e-3 * abs(high) or 1.0
    return low - margin, high + margin


@dataclass(frozen=True)
class Ranges:
    """The lowest and highest values in the bodies and shells, and in the wires."""

    solids: Range
    wires: Range

    @property
    def overall(self) -> Range:
        return _widest(self.solids, self.wires)

    def joined(self, other: "Ranges") -> "Ranges":
        """The ranges that hold these and the other's."""
        return Ranges(_widest(self.solids, other.solids), _widest(self.wires, other.wires))


@dataclass(frozen=True)
class Drawing:
    """All that rank 0 needs to paint one field. Lengths and values are in the units shown.

    Attributes:
        shapes: The model, with the field's values.
        field: Its name.
        symbol: Its unit.
        dimension: Of the model.
        letters: The names of the first two axes.
        title: Of the picture.
        ranges: What the colour scales must hold.
        limits: The ends of one scale for all parts, if the user chose them.
        spot: The hot spot, if the field is the temperature.
        camera: For a 3D model.
        cut: Positions by axis, or None to choose them.
    """

    shapes: Shapes
    field: str
    symbol: str
    dimension: int
    letters: str
    title: str
    ranges: Ranges
    limits: Range | None
    spot: Array | None
    camera: Camera
    cut: dict[int, float] | None

    def paint(self, figure: Any) -> None:
        """Fill a figure."""
        (_line, _plane, _solid)[self.dimension - 1](figure, self)

    @property
    def bounds(self) -> Array:
        """The corners of the box around all that is drawn, of shape (2, 3)."""
        shapes = self.shapes
        points = np.vstack([patch.points for patch in (*shapes.solids, shapes.wires) if patch])
        return np.array([points.min(axis=0), points.max(axis=0)])

    def planes(self) -> dict[int, float]:
        """Where a 3D model is cut."""
        if self.cut is None and self.dimension == 3:
            return _opening(self, self.bounds, self.camera)
        return self.cut or {}

    def scales(self) -> list[tuple[str, Any]]:
        """The colour scale of the bodies, then that of the wires if they need their own."""
        label = f"{self.field} ({self.symbol})"
        scales = [(label, self.limits or _opened(self.ranges.overall), _MAPS[self.field])]
        if self.field == "temperature" and not self.limits:
            low, high = _opened(self.ranges.solids)
            if self.ranges.wires[1] - low > _OWN_SCALE * (high - low):
                scales = [
                    (f"bodies: {label}", (low, high), colormaps["cividis"]),
                    (f"wires: {label}", scales[0][1], _MAPS[self.field]),
                ]
        return [(text, ScalarMappable(Normalize(*ends), cmap)) for text, ends, cmap in scales]

    def finish(self, figure: Any, axes: Any, spot: Array | None) -> None:
        for label, scale in reversed(self.scales()):
            bar = figure.colorbar(scale, ax=axes, label=label, shrink=0.8, aspect=22, pad=0.03)
            bar.formatter.set_useOffset(False)
            bar.outline.set_linewidth(0.5)
        if spot is not None:
            rim = [withStroke(linewidth=2.2, foreground="white")]
            axes.plot(
                *spot, "o", mfc="none", mec="black", ms=13, mew=0.8, path_effects=rim, clip_on=False
            )
        grown = ", ".join(
            f"{what} × {by:g}" for what, by in self.shapes.enlarged.items() if by != 1
        )
        axes.set_title(self.title + (grown and f"\nthickness of {grown}"), fontsize="medium")


def _line(figure: Any, drawing: Drawing) -> None:
    figure.set_size_inches(7.2, 3.8)
    axes = figure.add_subplot()
    shapes = drawing.shapes
    for patch, colour in zip(shapes.solids, ("C0", "#d95f02"), strict=False):
        ends = np.column_stack([patch.points[:, 0], patch.values])[patch.cells]
        axes.add_collection(LineCollection(ends, colors=colour, linewidths=1.8, capstyle="round"))
    axes.autoscale_view()
    low, high = _opened(drawing.ranges.overall)
    margin = 0.05 * (high - low)
    axes.set_ylim(drawing.limits or (low - margin, high + margin))
    graph(axes, f"{drawing.letters[0]} ({shapes.unit})", f"{drawing.field} ({drawing.symbol})")
    axes.set_title(drawing.title, fontsize="medium")


def _plane(figure: Any, drawing: Drawing) -> None:
    shapes = drawing.shapes
    scales = [scale for _, scale in drawing.scales()]
    axes = plane(figure, shapes.solids[0].points, shapes.unit, drawing.letters)
    low, high = scales[0].get_clim()
    for order, patch in enumerate(shapes.solids):
        cells = patch.cells
        (x, y, _) = patch.points.T
        triangles = np.vstack([cells[:, [0, i - 1, i]] for i in range(2, cells.shape[1])])
        known = np.isfinite(patch.values[triangles]).all(axis=1)
        layer = {"zorder": 1 + order / 2, "rasterized": True, "antialiased": False}
        if not known.all():
            grey = ListedColormap([_INSULATOR])
            axes.tripcolor(x, y, triangles[~known], np.zeros(len(x)), cmap=grey, **layer)
        if known.any():
            # Contours interpolate values; shading would interpolate colours.
            levels = np.linspace(low, high, 129)
            values = np.nan_to_num(patch.values).clip(
                *(low, high) + np.diff(levels[:2]) * [0.1, -0.1]
            )
            filled = {"levels": levels, "cmap": scales[0].cmap, "norm": scales[0].norm}
            axes.tricontourf(x, y, triangles[known], values, **filled).set(**layer)
        edges = np.stack([cells, np.roll(cells, -1, axis=1)], axis=2).reshape(-1, 2)
        _, first, uses = np.unique(set_keys(edges), return_index=True, return_counts=True)
        rim = patch.points[edges[first[uses == 1]], :2]
        axes.add_collection(
            LineCollection(rim, colors="0.1", linewidths=0.4, zorder=1.2 + order / 2)
        )
    if shapes.wires:
        nodes = shapes.wires.cells[:, 0]
        width = 2 * shapes.radius[shapes.wires.subdomain[nodes]]
        place = {"offsets": shapes.wires.points[nodes, :2], "offset_transform": axes.transData}
        shades = scales[-1].to_rgba(shapes.wires.values[nodes])
        style = {"facecolors": shades, "edgecolors": "white", "linewidths": 0.6, "zorder": 2}
        axes.add_collection(EllipseCollection(width, width, 0, units="xy", **place, **style))
    drawing.finish(figure, axes, None if drawing.spot is None else drawing.spot[:2])


def _opening(drawing: Drawing, bounds: Array, camera: Camera) -> dict[int, float]:
    """One plane that lays the wires open, or else up to three that pass through the hot spot."""
    if drawing.shapes.wires:
        points = drawing.shapes.wires.points
        facing = np.flatnonzero(np.abs(camera.towards) > 0.2)[::-1]
        # Arches stand on a plane, so that along z wins over the flatter one through the arch.
        flat = np.ptp(points, axis=0) < 0.75 * np.ptp(bounds, axis=0)
        axis = int(next(iter(facing[flat[facing]]), facing[0]))
        return {axis: float((np.min if camera.towards[axis] > 0 else np.max)(points[:, axis]))}
    middle = bounds.mean(axis=0)
    if drawing.spot is None:
        return dict(enumerate(middle))
    # Enlarging a shell moves a hot spot inside it.
    hottest = max(drawing.shapes.solids, key=lambda patch: patch.values.max())
    peaks = hottest.points[hottest.values >= hottest.values.max() - 1e-6 * np.ptp(hottest.values)]
    tip = peaks[np.linalg.norm(peaks - drawing.spot, axis=1).argmin()]
    nearness = (tip - middle) / np.ptp(bounds, axis=0) * np.where(camera.towards < 0, -1, 1)
    inner = np.abs(nearness) < 0.45
    # Towards a hot spot on a far face, the opening runs all the way through.
    kept = np.flatnonzero((nearness > -0.45) | (not inner.any()))
    return {int(axis): float((tip if inner[axis] else middle)[axis]) for axis in kept}


def _solid(figure: Any, drawing: Drawing) -> None:
    shapes = drawing.shapes
    camera = drawing.camera
    scales = [scale for _, scale in drawing.scales()]

    def coloured(scale: Any) -> dict[str, Any]:
        colours = {"cmap": scale.cmap, "clim": scale.get_clim(), "nan_color": _INSULATOR}
        return {"scalars": "values", "ambient": 0.8, "diffuse": 0.25, **colours}

    with scene(figure, drawing.bounds, shapes.unit, camera, drawing.planes()) as view:
        for lift, patch in zip((0, 4), shapes.solids, strict=False):
            grid = patch.grid()
            for piece in view.remains(grid):
                view.add(piece, lift=lift, **coloured(scales[0]))
            view.outline(grid, lift=lift + 2, color="#8a8f99", line_width=1)
        if shapes.wires:
            import pyvista

            ends = np.insert(shapes.wires.cells, 0, 2, axis=1)
            lines = pyvista.PolyData(shapes.wires.points, lines=ends)
            lines.point_data["values"] = shapes.wires.values
            lines.point_data["radius"] = shapes.radius[shapes.wires.subdomain]
            tubes = lines.strip().tube(scalars="radius", absolute=True, n_sides=16)
            view.add(tubes, **coloured(scales[-1]) | {"ambient": 0.65, "diffuse": 0.45})
    spot = None if drawing.spot is None else camera.project(drawing.spot)
    drawing.finish(figure, figure.axes[0], spot)


def _limits(given: Any, symbol: str) -> tuple[float, float] | None:
    if given is None:
        return None
    if np.iterable(given) and len(ends := list(given)) == 2:
        low, high = (number(end, symbol, "plot.limits") for end in ends)
        if low < high:
            return low, high
    raise ModelError(f"plot: give limits=(low, high) in {symbol}, with low below high.")


@dataclass(frozen=True)
class Request:
    """The arguments of `Result.plot`, checked. They serve for any time of a result."""

    field: str
    scale: Scale
    limits: Range | None
    enlarge: float | None
    cut: dict[int, float] | None
    camera: Camera

    @classmethod
    def checked(
        cls,
        result: Queries,
        field: str | None,
        limits: Any = None,
        enlarge: float | None = None,
        cut: Any = "auto",
        view: Any = VIEW,
        scale: Scale = KELVIN,
    ) -> "Request":
        """The request for a picture of a result."""
        if field in (QUENCH_TIME, "quench_time"):
            if not result._catalogue.coils:
                raise ModelError("plot: the model has no turns that could quench. Add a Coil.")
            name = QUENCH_TIME
            unit = "s"
            enlarge = 1.0 if enlarge is None else enlarge  # shells would only hide the turns
        else:
            name, unit, _ = result._field(field, "plot")
        return cls(
            field=name,
            scale=scale.for_unit(unit),
            limits=_limits(limits, unit),
            enlarge=None if enlarge is None else positive(enlarge, "", "plot.enlarge"),
            cut=planes(cut, "plot"),
            camera=Camera.at(view, "plot"),
        )

    def drawing(self, result: Queries) -> Drawing | None:
        """The field on rank 0, and None on the others. Collective."""
        catalogue = result._catalogue
        scale = self.scale
        array = self.field.replace(" ", "_")
        shapes = gathered(result._layout, result._snapshot, array, self.enlarge, scale)
        title = result._moment
        spot = None
        if self.field == QUENCH_TIME:
            title += "; grey parts have not quenched"
        if self.field == "temperature":
            hottest = result.hot_spot()
            peak = scale.of(hottest.temperature)
            title += f"; peak {peak:.6g} {scale.symbol} in {literal(hottest.part)}"
            spot = np.pad(hottest.point, (0, 3 - catalogue.dimension))
        if shapes is None:
            return None
        in_wires = shapes.wires.values if shapes.wires else np.zeros(0)
        return Drawing(
            shapes=shapes,
            field=self.field,
            symbol=scale.symbol,
            dimension=catalogue.dimension,
            letters="rz" if catalogue.axisymmetric else "xy",
            title=title,
            ranges=Ranges(_extremes(*(it.values for it in shapes.solids)), _extremes(in_wires)),
            limits=self.limits and (scale.of(self.limits[0]), scale.of(self.limits[1])),
            spot=None if spot is None else spot / shapes.metres,
            camera=self.camera,
            cut=self.cut and {axis: at / shapes.metres for axis, at in self.cut.items()},
        )

    def painter(self, result: Queries) -> Painter:
        """Gather the field, for rank 0 to paint. Collective."""
        drawing = self.drawing(result)
        return lambda figure: None if drawing is None else drawing.paint(figure)
