"""A user's DOLFINx function on another mesh, brought onto some of this rank's cells."""

from dataclasses import dataclass
from typing import Any

import basix
import basix.ufl
import numpy as np
from dolfinx import fem
from mpi4py import MPI

from thinfem.base.arrays import norm
from thinfem.base.errors import ModelError
from thinfem.base.parallel import collective_errors, global_max
from thinfem.base.types import Floats
from thinfem.fem import elements
from thinfem.fem.cells import Cells
from thinfem.fem.location import Locator

REACH = 0.25
"""A cell also claims points within this share of its size, as two meshes of a curve differ."""


@dataclass(frozen=True)
class Sampled:
    """A function in a discontinuous space on some cells.

    Attributes:
        element: Of that space.
        values: One cell after another.
        fineness: At most, the size of a cell over that of one that was sampled for it.
    """

    element: Any
    values: Floats
    fineness: float


def _sizes(cells: Cells) -> Floats:
    return norm(np.ptp(cells.vertices, axis=1))


def _own_cells(function: fem.Function) -> Cells:
    """This rank's cells of the function's mesh."""
    mesh = function.function_space.mesh
    count = mesh.topology.index_map(mesh.topology.dim).size_local
    geometry = mesh.geometry.dofmaps[0][:count]
    order = mesh.ufl_domain().ufl_coordinate_element().degree
    return Cells(mesh.topology.cell_name(), order, order, mesh.geometry.x, geometry, geometry)


def _check(function: fem.Function, cells: Cells, who: str) -> None:
    space = function.function_space
    if space.mesh.topology.dim != elements.centre(cells.shape).shape[1]:
        raise ModelError(
            f"{who} lives on a mesh of dimension {space.mesh.topology.dim}. Define it on cells of "
            "the model's dimension, such as those of mesh.dolfinx."
        )
    if space.ufl_element().is_quadrature or space.ufl_element().is_mixed:
        raise ModelError(
            f"{who} is of a quadrature or a mixed space, and lives on another mesh. Interpolate "
            "it into a Lagrange or a discontinuous space."
        )


def sampled(comm: MPI.Comm, function: fem.Function, cells: Cells, who: str) -> Sampled:
    """The function at points inside each cell. That is exact where cells lie within its own.

    Collective.

    Args:
        comm: The ranks that share the cells.
        function: On any mesh that covers them.
        cells: This rank's.
        who: The function's name in messages.
    """
    with collective_errors(comm):
        _check(function, cells, who)
    source = _own_cells(function)
    sizes = _sizes(source)
    keys = function.function_space.mesh.topology.original_cell_index[: len(source)]
    shape = function.ufl_shape
    element = basix.ufl.element(
        "Lagrange",
        cells.shape,
        function.ufl_element().embedded_superdegree,
        basix.LagrangeVariant.gl_centroid,
        discontinuous=True,
        shape=shape or None,
    )
    at = element.basix_element.points
    points = cells.place(at).reshape(-1, 3)

    def read(cell: Any, at_source: Floats, _: Floats) -> list[Floats]:
        values = np.zeros((len(cell), int(np.prod(shape))))
        if len(cell):
            inside = source[cell].place_each(at_source)
            values[:] = function.eval(inside, cell.astype(np.int32)).reshape(values.shape)
        return [values, sizes[cell]]

    found, (values, found_sizes) = Locator(comm, source, keys, REACH * sizes).ask(points, read)
    with collective_errors(comm):
        if not found.all():
            place = ", ".join(f"{x:.4g}" for x in points[~found][0, : at.shape[1]])
            raise ModelError(
                f"{who} lives on a mesh that does not hold the point ({place}) m. Its mesh must "
                "cover the groups of the form, with coordinates in metres."
            )
    fineness = np.repeat(_sizes(cells), len(at)) / found_sizes
    return Sampled(element, values.ravel(), global_max(comm, fineness.max(initial=0)))
