"""Finer cells where they are needed: graded coordinates, and Gmsh size fields around paths."""

import math
from numbers import Integral
from typing import Any

import numpy as np

from thinfem.base.errors import MeshError
from thinfem.base.types import Array
from thinfem.base.units import in_metres

_MOST_CELLS = 10_000_000
_MOST_SAMPLES = 1_000_000
_OWN_TAGS = 1_000_000
_CURVE_POINTS = 65


def _count(name: str, value: Any) -> int:
    if not isinstance(value, Integral) or not 1 <= int(value) <= _MOST_CELLS:
        raise MeshError(f"graded: {name} must be a whole number from 1 to {_MOST_CELLS:,}.")
    return int(value)


def graded(
    start: Any,
    end: Any,
    at: Any,
    layers: int,
    grading: float,
    radius: Any = None,
    cells: int = 1,
) -> Array:
    """Rising coordinates that crowd towards `at`, for `interval`, `rectangle` and `box`.

    Points lie at the distances b (i / layers)^(1 / grading), i = 0 … layers, on both sides.

    Args:
        start: The first coordinate.
        end: The last coordinate.
        at: The singular point, or a list of them.
        layers: The number of cells on each side of it.
        grading: μ: 1 gives equal cells, and lower values ever smaller ones near the point.
        radius: b. Without it the grading is global: it reaches to each end, or half way to the
            next point of `at`.
        cells: With a radius, the number of equal cells from start to end that the graded points
            are put into. Their points within the radius give way.
    """
    start, end = float(in_metres(start)), float(in_metres(end))
    centres = np.unique(in_metres(at))
    if not (-math.inf < start < end < math.inf):
        raise MeshError(f"graded: start ({start:g}) must be finite and below end ({end:g}).")
    if not len(centres) or not start <= centres[0] <= centres[-1] <= end:
        raise MeshError(f"graded: at ({at}) must lie from start ({start:g}) to end ({end:g}).")
    if not 0 < grading <= 1:
        raise MeshError(f"graded: grading must be above 0 and at most 1, not {grading:g}.")
    steps = (np.arange(_count("layers", layers) + 1) / layers) ** (1 / grading)
    uniform = np.linspace(start, end, _count("cells", cells) + 1)
    if radius is None and cells != 1:
        raise MeshError("graded: cells has no effect without a radius. Give both or neither.")
    reach = math.inf if radius is None else float(in_metres(radius))
    if not reach > 0:
        raise MeshError(f"graded: radius must be above 0, not {reach:g}.")
    slack = 1e-9 * min(reach, end - start)
    limits = [start, *(centres[1:] + centres[:-1]) / 2, end]
    pieces = [uniform[[0, -1]], centres]
    for centre, low, high in zip(centres, limits, limits[1:], strict=False):
        for limit in low, high:
            far = limit
            if abs(limit - centre) > reach + slack:
                far = centre + math.copysign(reach, limit - centre)
            inside = centre + (far - centre) * steps[:-1]
            if far != centre and not np.diff(inside).all():
                raise MeshError("graded: the first layer is lost in rounding. Raise grading.")
            pieces += [inside, np.array([far])]
        uniform = uniform[np.abs(uniform - centre) > reach + slack]
    return np.unique(np.concatenate([*pieces, uniform]))


def _polylines(paths: Any) -> list[Array]:
    """One path or several as arrays (n, 3)."""
    if hasattr(paths, "points"):
        return [np.asarray(paths.points(_CURVE_POINTS), float)]
    if isinstance(paths, list | tuple | np.ndarray) and len(paths):
        if hasattr(paths[0], "points") or np.ndim(paths[0]) > 1:
            return [line for path in paths for line in _polylines(path)]
        line = np.atleast_2d(np.asarray(paths, float))
        if line.shape[1] in (2, 3) and np.isfinite(line).all():
            return [np.pad(line, ((0, 0), (0, 3 - line.shape[1])))]
    raise MeshError("refine_near: a path is a list of points, or has a method points(n).")


def _sampled(line: Array, spacing: float) -> Array:
    """Points along a polyline, at most `spacing` apart."""
    along = np.append(0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum())
    if along[-1] > _MOST_SAMPLES * spacing:
        raise MeshError(
            f"refine_near: a path of length {along[-1]:g} is too long for size {2 * spacing:g}. "
            "Give both in the units in which the model is drawn."
        )
    stations = np.linspace(0, along[-1], math.ceil(along[-1] / spacing) + 1)
    return np.stack([np.interp(stations, along, x) for x in line.T], axis=1)


def refine_near(paths: Any, size: float, distance: float, far: float | None = None) -> int:
    """Ask Gmsh for small cells around paths. Call it inside a `Mesh.from_gmsh` function.

    The cells do not follow the paths, and the geometry is not changed. Calls add up. All lengths
    are in the units in which the model is drawn.

    Args:
        paths: A polyline (n, 3), an object with a method `points(n)`, or a list of those.
        size: The size of the cells near a path.
        distance: How far from a path that size holds. Beyond it, cells grow by half their further
            distance from the path.
        far: The size at which they stop growing. Gmsh's other limits hold as well.

    Returns:
        The tag of the size field, which is now Gmsh's background field.
    """
    import gmsh

    if not gmsh.isInitialized():
        raise MeshError("refine_near: call it inside the function given to Mesh.from_gmsh.")
    if not (0 < size < math.inf and 0 <= distance < math.inf and (far is None or far >= size)):
        raise MeshError("refine_near: it needs size > 0, distance >= 0 and far >= size.")
    samples = np.concatenate([_sampled(line, size / 2) for line in _polylines(paths)])
    model = gmsh.model
    fields = gmsh.model.mesh.field
    # Free points carry the distance. Their high tags keep clear of geometry that is yet to come.
    first = max([_OWN_TAGS, *(tag for _, tag in model.getEntities(0))]) + 1
    for tag, point in enumerate(samples, first):
        model.addDiscreteEntity(0, tag)
        model.setCoordinates(tag, *point)
    if _OWN_TAGS not in fields.list():
        fields.add("Min", _OWN_TAGS)
    nearness = fields.add("Distance")
    threshold = fields.add("Threshold")
    fields.setNumbers(nearness, "PointsList", list(range(first, first + len(samples))))
    largest = 1e9 * size if far is None else far
    settings = {"InField": nearness, "SizeMin": size, "SizeMax": largest, "DistMin": distance}
    settings["DistMax"] = distance + max(2 * (largest - size), size)
    for name, value in settings.items():
        fields.setNumber(threshold, name, value)
    earlier = fields.getNumbers(_OWN_TAGS, "FieldsList")
    fields.setNumbers(_OWN_TAGS, "FieldsList", [*earlier, threshold])
    fields.setAsBackgroundMesh(_OWN_TAGS)
    return _OWN_TAGS
