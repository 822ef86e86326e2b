"""A model as it stands when a solve begins."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from thinfem.meshes.mesh import Mesh
from thinfem.model.laws.values import Value
from thinfem.model.section import Section, extent_of
from thinfem.model.setup import Setup
from thinfem.model.statement import Statement


@dataclass(frozen=True)
class Specification:
    """All that the equations of one solve are built from.

    Attributes:
        mesh: The bodies.
        statements: What is stated on them.
        degree: Of the elements.
        section: What a length or an area stands for, unless the model is 3D or plain.
        options: The user's, for PETSc.
    """

    mesh: Mesh
    statements: tuple[Statement, ...]
    degree: int
    section: Section | None
    options: Mapping[str, Any]

    @property
    def area(self) -> Value | None:
        """The law of a 1D model's cross-section, or None."""
        return None if self.section is None else self.section.area

    @property
    def axisymmetric(self) -> bool:
        """Whether x is the radius."""
        return self.section is not None and self.area is None

    @cached_property
    def setup(self) -> Setup:
        """The statements, checked against the mesh and each other, and sorted by subdomain."""
        dimension = self.mesh.dimension
        setup = Setup(self.mesh._groups, dimension, list(self.statements))
        setup.check_units(extent_of(dimension, self.area is not None, self.axisymmetric))
        return setup

    def check(self) -> None:
        """Raise `ModelError` if the statements do not fit the mesh or each other."""
        self.setup  # noqa: B018  (building it checks them)
