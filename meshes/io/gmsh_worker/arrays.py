"""A meshed Gmsh model as plain arrays, which can pass from one process to another."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Elements = tuple[int, tuple[int, ...], NDArray[np.int64]]
"""Gmsh's type of some elements, their groups, and the tags of their nodes one after another."""

type Arrays = tuple[NDArray[np.int64], NDArray[np.float64], dict[int, Any], list[Elements]]
"""The nodes' tags and coordinates (n, 3), Gmsh's properties of each type, and the elements."""


def arrays_of(model: Any, entities_are_groups: bool = False) -> Arrays:
    """The mesh of `gmsh.model`."""
    tags, coordinates, _ = model.mesh.getNodes(returnParametricCoord=False)
    kinds = {int(it): model.mesh.getElementProperties(it) for it in model.mesh.getElementTypes()}
    elements = []
    for dimension, entity in model.getEntities():
        numbers = (
            [entity] if entities_are_groups else model.getPhysicalGroupsForEntity(dimension, entity)
        )
        groups = tuple(abs(int(number)) for number in numbers if number)
        for kind in model.mesh.getElementTypes(dimension, entity):
            nodes = model.mesh.getElementsByType(kind, entity)[1].view(np.int64)
            elements.append((int(kind), groups, nodes))
    return np.asarray(tags, np.int64), np.reshape(coordinates, (-1, 3)), kinds, elements
