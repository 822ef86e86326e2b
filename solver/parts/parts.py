"""What bodies, shells and wires are broken down into.

A *node* is a rank's own copy of a degree of freedom within one subdomain. Laws are applied at the
nodes and every term is rank-local, so the map from the unknowns to the nodes is all that
communicates.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from thinfem.algebra.maps import Constraints
from thinfem.algebra.numbering import Numbering
from thinfem.base.arrays import Columns, distinct, sum_by
from thinfem.base.sparse import rows_matrix
from thinfem.base.types import Array, Matrix
from thinfem.fem.cells import Cells

type Field = Literal["heat", "current"]
type Measure = Callable[[Array], Array]

FIELDS: tuple[Field, Field] = ("heat", "current")


@dataclass(frozen=True)
class Nodes(Columns):
    """Nodes.

    Attributes:
        dof: The address that each copies.
        subdomain: Whose laws apply there.
        x: Where it lies.
        is_physical: Whether it belongs to a field that users see, or only helps to couple.
    """

    dof: Array
    subdomain: Array
    x: Array
    is_physical: Array


@dataclass(frozen=True)
class CellBlock:
    """Cells along which heat and current flow: the bodies, a shell's levels, or the wires.

    Attributes:
        cells: The mesh and its nodes.
        subdomain: For each cell.
        weight: For each cell, a thickness or a cross-section. None means one.
    """

    cells: Cells
    subdomain: Array
    weight: Array | None = None

    def __getitem__(self, which: Array) -> "CellBlock":
        if which.dtype == bool and which.all():
            return self
        weight = None if self.weight is None else self.weight[which]
        return CellBlock(self.cells[which], self.subdomain[which], weight)


@dataclass(frozen=True)
class Quadrature(Columns):
    """Points of a quadrature: the nodes and basis values there, weight, subdomain and position."""

    nodes: Array
    basis: Array
    weight: Array
    subdomain: Array
    x: Array

    @classmethod
    def nodal(cls, nodes: Array, weight: Array, subdomain: Array, x: Array) -> "Quadrature":
        """Points that are nodes."""
        return cls(nodes[:, None], np.ones((len(nodes), 1)), weight, subdomain, x)

    def merged(self) -> "Quadrature":
        """The same quadrature, with points on the same node added up."""
        if self.nodes.shape[1] > 1:
            return self
        first, number = distinct(self.nodes[:, 0])
        return replace(self[first], weight=sum_by(number, self.weight, len(first)))

    def matrix(self, count: int) -> Matrix:
        """The map from nodal values to the points."""
        return rows_matrix(self.nodes, self.basis, count)


@dataclass(frozen=True)
class Links(Quadrature):
    """Conductances between `nodes` and `across`: `weight` times the subdomain's conductivity."""

    across: Array

    @classmethod
    def between(cls, near: Quadrature, across: Array) -> "Links":
        """Links from samples to the same basis on other nodes."""
        across = across.reshape(near.nodes.shape)
        return cls(near.nodes, near.basis, near.weight, near.subdomain, near.x, across)

    def sides(self, count: int, sign: float) -> Matrix:
        """The map to the near values plus `sign` times those across."""
        nodes = np.hstack([self.nodes, self.across])
        return rows_matrix(nodes, np.hstack([self.basis, sign * self.basis]), count)


@dataclass(frozen=True)
class AxialLinks(Links):
    """Links in anisotropic bodies, where each axis conducts by its own share, shape (n, 3).

    Plain links conduct with the mean over the axes.
    """

    shares: Array


@dataclass(frozen=True)
class DirichletNodes(Columns):
    """Nodes on a boundary that can hold them fixed, with its subdomain, a weight and a position."""

    node: Array
    subdomain: Array
    weight: Array
    x: Array


@dataclass
class Network:
    """What takes part in one field only, or in both."""

    links: list[Links] = field(default_factory=list)
    along: list[Links] = field(default_factory=list)
    dirichlet_nodes: list[DirichletNodes] = field(default_factory=list)
    constraints: Constraints = field(default_factory=Constraints)


class Parts:
    """Collects the parts of a model on one rank.

    Attributes:
        numbering: The degrees of freedom.
        measure: What a length or an area in the mesh stands for at given points, or None for one.
        cell_blocks: Where heat and current flow along cells.
        volumes: Where thin parts store heat.
        interiors: Where they take sources.
        edges: Where boundary conditions act on shells, by the boundary's subdomain.
        both: Links, Dirichlet nodes and constraints of both fields.
        only: Those of one field.
        negated: The degrees of freedom whose heat balance enters with the opposite sign.
    """

    def __init__(self, numbering: Numbering, measure: Measure | None) -> None:
        self.numbering = numbering
        self.comm = numbering.comm
        self.measure = measure
        self.cell_blocks: list[CellBlock] = []
        self.volumes: list[Quadrature] = []
        self.interiors: list[Quadrature] = []
        self.edges: list[Quadrature] = []
        self.both = Network()
        self.only = {name: Network() for name in FIELDS}
        self.negated = np.zeros(0, np.int64)
        self._nodes: list[Nodes] = []
        self.count = 0

    def add_nodes(
        self, dof: Array, subdomain: Array | int, x: Array, is_physical: bool = False
    ) -> Array:
        """Numbers for new nodes, in the shape of `dof`."""
        subdomain = np.broadcast_to(subdomain, dof.shape).astype(np.int32).ravel()
        x = np.broadcast_to(x, (*dof.shape, 3)).reshape(-1, 3)
        self._nodes.append(Nodes(dof.ravel(), subdomain, x, np.full(dof.size, is_physical)))
        self.count += dof.size
        return np.arange(self.count - dof.size, self.count).reshape(dof.shape)

    def link(self, dofs: Array, weight: Array, subdomain: Array, x: Array) -> Links:
        """Links between pairs of degrees of freedom, shape (2, n), with nodes of their own."""
        near, across = self.add_nodes(dofs, subdomain, x)
        return Links.between(Quadrature.nodal(near, weight, subdomain, x), across)

    @property
    def nodes(self) -> Nodes:
        """All nodes so far."""
        if len(self._nodes) > 1:
            self._nodes = [Nodes.joined(self._nodes)]
        return self._nodes[0]

    def weigh(self, x: Array) -> Array:
        """The measure at points of shape (..., 3). Collective."""
        if self.measure is None:
            return np.ones(x.shape[:-1])
        return self.measure(x.reshape(-1, 3)).reshape(x.shape[:-1])

    def network(self, name: Field) -> Network:
        """All that takes part in a field."""
        both = vars(self.both)
        only = vars(self.only[name])
        return Network(**{key: both[key] + only[key] for key in both})
