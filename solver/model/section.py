"""What a length or an area in a 1D or 2D mesh stands for."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from mpi4py import MPI

from thinfem.base.errors import ModelError
from thinfem.base.parallel import collective_errors
from thinfem.base.types import Array
from thinfem.meshes.mesh import Mesh
from thinfem.model.laws.values import Value

ON_THE_AXIS = 1e-9
"""A radius may be negative by this share of the mesh's width, as round-off leaves it."""


@dataclass(frozen=True)
class Section:
    """The measure of a model that stands for a 3D one: 2 π r, or a 1D model's cross-section."""

    area: Value | None
    comm: MPI.Comm = field(compare=False)

    def __call__(self, x: Array) -> Array:
        if self.area is None:
            return 2 * np.pi * np.abs(x[:, 0])
        with collective_errors(self.comm):
            area = self.area(x=x.T)
        return area


def section_of(mesh: Mesh, area: Any, axisymmetric: bool) -> Section | None:
    """The section for these arguments of `Model`; None if the mesh is taken as it is."""
    if area is not None:
        if mesh.dimension != 1 or axisymmetric:
            raise ModelError("Model: area= is the cross-section of a plain 1D model. Leave it out.")
        law = Value(
            area,
            "Model.area",
            "m²",
            allowed="x",
            natural="x",
            non_negative=True,
            positive=not callable(area),
        )
        return Section(law, mesh.comm)
    if not axisymmetric:
        return None
    low, high = mesh.bounds[:, 0]
    if mesh.dimension == 3 or low < -ON_THE_AXIS * (high - low):
        raise ModelError(
            "Model: an axisymmetric model needs a 1D or 2D mesh whose x, the radius, is "
            f"not negative. This one is {mesh.dimension}D and starts at x = {low:g} m."
        )
    return Section(None, mesh.comm)


def extent_of(dimension: int, area: bool, axisymmetric: bool) -> str:
    """What a model's flows are per."""
    return "" if area else ["/m²", "/m", ""][dimension - 1 + axisymmetric]
