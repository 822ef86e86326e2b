"""Three-dimensional scenes: PyVista renders them off-screen, and Matplotlib letters them."""

import subprocess
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from thinfem.base.errors import Error, ModelError
from thinfem.base.types import Array

VIEW = (-60.0, 30.0)
_PIXELS = 1100
_TRIAL = """
import vtkmodules.vtkRenderingOpenGL2
from vtkmodules.vtkRenderingCore import vtkRenderer, vtkRenderWindow
window = vtkRenderWindow()
window.SetOffScreenRendering(1)
window.AddRenderer(vtkRenderer())
window.Render()
raise SystemExit(not window.SupportsOpenGL())
"""


@cache
def obstacle() -> str:
    """Why nothing can be rendered here, or ""."""
    # Without OpenGL, VTK ends the process with a segmentation fault. So another process tries.
    try:
        trial = subprocess.run(
            [sys.executable, "-c", _TRIAL],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=120,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return f"3D pictures cannot be rendered here: {error}."
    if trial.returncode == 0:
        return ""
    return (
        "3D pictures cannot be rendered here, as VTK finds no OpenGL. Install EGL with Mesa, or "
        "OSMesa (on Debian: libegl1 and libgl1-mesa-dri)."
    )


@dataclass(frozen=True)
class Camera:
    """A parallel projection, by its unit vectors to the right, upwards and towards the viewer."""

    right: Array
    up: Array
    towards: Array

    @classmethod
    def at(cls, view: Any, who: str) -> "Camera":
        """The camera at an azimuth from the x axis and an elevation, both in degrees."""
        try:
            azimuth, elevation = np.radians(np.asarray_chkfinite(view, float).reshape(2))
        except (TypeError, ValueError):
            raise ModelError(f"{who}: give view=(azimuth, elevation), in degrees.") from None
        right = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
        level = np.array([np.cos(azimuth), np.sin(azimuth), 0])
        towards = np.cos(elevation) * level + [0, 0, np.sin(elevation)]
        return cls(right, np.cross(towards, right), towards)

    def project(self, points: Any) -> Array:
        """Where points lie in the picture."""
        return np.asarray(points) @ np.array([self.right, self.up]).T


def planes(cut: Any, who: str) -> dict[int, float] | None:
    """Positions in m by axis, from the user's `{"x": ..., "z": ...}`; None for "auto"."""
    from thinfem.base.units import in_metres

    if isinstance(cut, str) and cut == "auto":
        return None
    if cut is None:
        return {}
    if isinstance(cut, Mapping) and set(cut) <= set("xyz"):
        found = {"xyz".index(axis): in_metres(at) for axis, at in cut.items()}
        if all(at.ndim == 0 and np.isfinite(at) for at in found.values()):
            return {axis: float(at) for axis, at in found.items()}
    raise ModelError(f'{who}: give cut= as positions in metres by axis, such as {{"z": 1e-3}}.')


class Scene:
    """Collects what is rendered. Lengths are in the unit that the picture's axes show."""

    def __init__(self, plotter: Any, camera: Camera, size: float, cut: dict[int, float]) -> None:
        self.plotter = plotter
        self.camera = camera
        self.size = size
        # The planes stand a hair off the nodes that they usually pass through.
        self._planes = []
        for axis, at in cut.items():
            normal = np.eye(3)[axis] * (1 if camera.towards[axis] >= 0 else -1)
            self._planes.append({"normal": normal, "origin": np.full(3, at) - 1e-6 * size * normal})

    def remains(self, grid: Any, *, whole_cells: bool = False) -> list[Any]:
        """The pieces left once all that is on the viewer's side of every plane has gone."""
        if whole_cells and self._planes:
            middles = grid.cell_centers().points
            behind = [
                (middles - it["origin"]) @ it["normal"] < 1e-5 * self.size for it in self._planes
            ]
            return [grid.extract_cells(np.flatnonzero(np.any(behind, axis=0)))]
        pieces = [] if self._planes else [grid]
        for plane in self._planes:
            if grid.n_cells:
                pieces.append(grid.clip(**plane, invert=True))
                grid = grid.clip(**plane, invert=False)
        return [piece for piece in pieces if piece.n_cells]

    def add(self, data: Any, *, lift: float = 0.0, **style: Any) -> None:
        """Add a data set. `lift` brings it out of the faces that it lies in, by thousandths."""
        if data.n_cells:
            lit = {"ambient": 0.62, "diffuse": 0.45, "specular": 0.0, "show_scalar_bar": False}
            actor = self.plotter.add_mesh(data, **{**lit, **style})
            actor.position = 1e-3 * lift * self.size * self.camera.towards

    def outline(self, grid: Any, *, sections: bool = True, **style: Any) -> None:
        """Draw the sharp edges of a grid's surface, and where that surface meets the cut faces."""
        from pyvista import wrap
        from vtkmodules.vtkFiltersGeometry import vtkDataSetSurfaceFilter

        # PyVista's own call for this has changed its arguments between versions.
        skin = vtkDataSetSurfaceFilter()
        skin.SetInputData(grid)
        skin.Update()
        surface = wrap(skin.GetOutput())
        edges = surface.extract_feature_edges(40, non_manifold_edges=False, manifold_edges=False)
        style = {"lift": 3, "line_width": 1.2, "lighting": False, **style}
        if self._planes:
            self.add(edges, opacity=0.3, **style)  # a ghost of what is cut away
        for line in self.remains(edges):
            self.add(line, **style)
        for plane in self._planes * sections:
            section = surface.slice(**plane)
            for other in self._planes:
                if other is not plane and section.n_cells:
                    section = section.clip(**other, invert=False)
            self.add(section, **style)


def _ruler(axes: Any, camera: Camera, bounds: Array, axis: int, unit: str) -> None:
    """Ticks along the edge of the bounding box that is lowest or leftmost in the picture."""
    from matplotlib.ticker import MaxNLocator

    corners = np.array(np.meshgrid(*bounds.T)).reshape(3, -1).T
    along = camera.project(np.eye(3)[axis])
    span = np.ptp(bounds, axis=0)
    if np.linalg.norm(along) < 0.05:
        return
    out = np.array([along[1], -along[0]]) / np.linalg.norm(along)
    out *= -1 if out @ [-0.1, -1] < 0 else 1
    edge = corners[(camera.project(corners) @ out).argmax()]
    seen = np.linalg.norm(along) * span[axis] / np.ptp(camera.project(corners), axis=0).max()
    low, high = bounds[:, axis]
    ticks = MaxNLocator(max(int(9 * seen), 1), steps=[1, 2, 5, 10]).tick_values(low, high)
    ticks = ticks[(ticks > low - 1e-6 * span[axis]) & (ticks < high + 1e-6 * span[axis])]
    ticks = ticks if seen > 0.12 else np.array([low, high])

    def at(value: float) -> Array:
        return camera.project(np.where(np.arange(3) == axis, value, edge))

    def letter(text: str, value: float, distance: float, **style: Any) -> None:
        place = {"xytext": distance * out, "textcoords": "offset points", "annotation_clip": False}
        side = "center" if abs(out[0]) < 0.6 else "left" if out[0] > 0 else "right"
        axes.annotate(text, at(value), ha=side, va="center", **place, **style)

    axes.plot(*np.array([at(low), at(high)]).T, color="0.45", linewidth=0.7, clip_on=False)
    for tick in ticks if seen > 0.02 else ticks[1:]:
        mark = np.array([at(tick), at(tick) + 0.008 * np.linalg.norm(span) * out])
        axes.plot(*mark.T, color="0.45", linewidth=0.7, clip_on=False)
        letter(f"{round(tick, 9) + 0:.4g}", tick, 12, fontsize="small", color="0.25")
    letter(f"{'xyz'[axis]} ({unit})", (low + high) / 2, 32)


@contextmanager
def _quiet_vtk() -> Iterator[None]:
    """VTK warns of each window system that it tries before the one that works."""
    from vtkmodules.vtkCommonCore import vtkObject

    before = vtkObject.GetGlobalWarningDisplay()
    vtkObject.GlobalWarningDisplayOff()
    try:
        with warnings.catch_warnings():
            # In Jupyter, PyVista loads a progress widget that no picture here uses.
            warnings.filterwarnings("ignore", "IProgress not found")
            yield
    finally:
        vtkObject.SetGlobalWarningDisplay(before)


@contextmanager
def scene(
    figure: Any, bounds: Array, unit: str, camera: Camera, cut: dict[int, float]
) -> Iterator[Scene]:
    """Gives a scene to fill, then puts its image with rulers into new axes of the figure."""
    if fault := obstacle():
        raise Error(fault)
    size = float(np.linalg.norm(np.ptp(bounds, axis=0)))
    centre = bounds.mean(axis=0)
    seen = camera.project(np.array(np.meshgrid(*bounds.T)).reshape(3, -1).T)
    spans = np.ptp(seen, axis=0) + 0.05 * size
    pixels = np.ceil(_PIXELS * spans / spans.max()).astype(int)
    half = pixels * spans.max() / _PIXELS / 2
    with _quiet_vtk():
        import pyvista

        theme = pyvista.themes.DocumentTheme()
        plotter = pyvista.Plotter(
            off_screen=True, notebook=False, window_size=pixels.tolist(), theme=theme
        )
        try:
            yield Scene(plotter, camera, size, cut)
            plotter.enable_parallel_projection()
            plotter.camera_position = [centre + 2 * size * camera.towards, centre, camera.up]
            plotter.camera.parallel_scale = half[1]
            plotter.camera.clipping_range = size, 3 * size
            image = plotter.screenshot(return_img=True)
        finally:
            plotter.close()
    figure.set_size_inches(6.2 * pixels / _PIXELS + [2.6, 0.9])
    axes = figure.add_subplot()
    (x, y) = camera.project(centre)
    axes.imshow(image, extent=(x - half[0], x + half[0], y - half[1], y + half[1]))
    axes.set_axis_off()
    axes.set_autoscale_on(False)
    for axis in range(3):
        _ruler(axes, camera, bounds, axis, unit)
