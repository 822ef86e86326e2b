"""Running Gmsh quietly, and taking the arrays out of its current model."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from thinfem.base.errors import MeshError
from thinfem.base.signals import signals_preserved
from thinfem.base.types import Array
from thinfem.meshes.data import Block, Source
from thinfem.meshes.io.gmsh_worker.arrays import Arrays, arrays_of
from thinfem.meshes.shapes import rearranged

_SHAPES = {"Point": "point", "Line": "interval"} | {
    name: name.lower()
    for name in ("Triangle", "Quadrilateral", "Tetrahedron", "Hexahedron", "Prism", "Pyramid")
}


@contextmanager
def session(options: dict[str, float] | None = None) -> Iterator[Any]:
    """The gmsh module with a new, silent model. A caller's own models are left as they were."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise MeshError(
            f"Gmsh cannot be loaded ({error}). It needs the gmsh package and the system libraries "
            "libGLU, libXcursor, libXft and libXinerama."
        ) from error

    borrowed = gmsh.isInitialized()
    if not borrowed:
        with signals_preserved():
            gmsh.initialize(readConfigFiles=False, interruptible=False)
    options = {"General.Terminal": 0, "General.AbortOnError": 2, **(options or {})}
    before = {name: gmsh.option.getNumber(name) for name in options}
    models = gmsh.model.list()
    current = gmsh.model.getCurrent()
    views = set(gmsh.view.getTags())
    try:
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        gmsh.model.add("thinfem")
        yield gmsh
    finally:
        if gmsh.isInitialized() and not borrowed:
            with signals_preserved():
                gmsh.finalize()
        elif gmsh.isInitialized():
            for view in set(gmsh.view.getTags()) - views:
                gmsh.view.remove(view)
            for name in reversed(gmsh.model.list()[len(models) :]):
                gmsh.model.setCurrent(name)
                gmsh.model.remove()
            if current in gmsh.model.list():
                gmsh.model.setCurrent(current)
            for name, value in before.items():
                gmsh.option.setNumber(name, value)


def _layout(properties: tuple[Any, ...]) -> tuple[str, int, Array]:
    """Shape, order and Basix reference coordinates of the nodes of a Gmsh element type."""
    name, dimension, order, count, local, _ = properties
    shape = _SHAPES.get(name.split()[0])
    if shape is None:
        raise MeshError(f"it has elements of the kind {name!r}, which are not supported.")
    reference = np.array(local[: count * dimension]).reshape(count, dimension)
    if shape in ("interval", "quadrilateral", "hexahedron"):
        reference = (reference + 1) / 2
    elif shape == "prism":
        reference[:, 2] = (reference[:, 2] + 1) / 2
    elif shape == "pyramid":
        reference[:, :2] = (reference[:, :2] + 1 - reference[:, 2:]) / 2
    return shape, max(order, 1), reference


def _row_finder(tags: Array) -> Callable[[Array], Array]:
    """A function from Gmsh's node tags, which may have gaps, to rows."""
    if tags.max(initial=0) > 16 * len(tags):
        order = np.argsort(tags).astype(np.int32)
        ranked = tags[order]
        return lambda wanted: order[np.searchsorted(ranked, wanted)]
    table = np.zeros(tags.max(initial=0) + 1, np.int32)
    table[tags] = np.arange(len(tags))
    return lambda wanted: table[wanted]


def source_of(arrays: Arrays) -> Source:
    """The nodes and elements of a meshed Gmsh model, without the names of its groups."""
    tags, points, kinds, elements = arrays
    rows = _row_finder(tags)
    layouts = {kind: _layout(properties) for kind, properties in kinds.items()}
    blocks = []
    for kind, groups, node_tags in elements:
        shape, order, reference = layouts[kind]
        nodes = rearranged(shape, order, reference, rows(node_tags).reshape(-1, len(reference)))
        blocks.append(Block(shape, order, nodes, groups))
    return Source(points, blocks)


@contextmanager
def _guarded(gmsh: Any) -> Iterator[None]:
    """Keep a builder, which may be written as a whole script, from ending Gmsh or the process."""
    saved = gmsh.initialize, gmsh.finalize, vars(gmsh.model.mesh)["generate"]
    unguarded = gmsh.model.mesh.generate

    def generate(dim: int = 3) -> None:
        # An exception from inside Gmsh's threaded meshing loops would abort the process.
        gmsh.option.setNumber("General.AbortOnError", 1)
        try:
            unguarded(dim)
        finally:
            gmsh.option.setNumber("General.AbortOnError", 2)
        if error := gmsh.logger.getLastError():
            raise MeshError(f"Gmsh reports: {error}")

    gmsh.initialize = gmsh.finalize = lambda *_, **__: None
    gmsh.model.mesh.generate = staticmethod(generate)
    try:
        yield
    finally:
        gmsh.initialize, gmsh.finalize, gmsh.model.mesh.generate = saved


def _call(gmsh: Any, build: Callable[..., Any]) -> None:
    parameters = list(inspect.signature(build).parameters.values())
    takes_model = bool(parameters) and (
        parameters[0].name == "model"
        or (
            parameters[0].default is inspect.Parameter.empty
            and parameters[0].kind <= inspect.Parameter.POSITIONAL_OR_KEYWORD
        )
    )
    build(*[gmsh.model] * takes_model)
    if not gmsh.isInitialized():
        raise MeshError("the function ended Gmsh, and the model with it. Leave out finalize().")


def from_builder(build: Callable[..., Any]) -> Source:
    """The mesh of the model that `build` fills, generated here unless it did so itself."""
    with session() as gmsh, _guarded(gmsh):
        _call(gmsh, build)
        model = gmsh.model
        if not model.getEntities():
            model.occ.synchronize()
            model.geo.synchronize()
        dimension = model.getDimension()
        if dimension > 0 and not len(model.mesh.getElementTypes(dimension)):
            model.mesh.generate(dimension)
        for _, entity in model.getEntities(dimension) if dimension > 0 else []:
            if not len(model.mesh.getElementTypes(dimension, entity)):
                raise MeshError(f"Gmsh made no cells in entity {entity} of dimension {dimension}.")
        source = source_of(arrays_of(model))
        source.names = {group: model.getPhysicalName(*group) for group in model.getPhysicalGroups()}
        return source
