"""All shells and contacts as one part: a stack of surface fields on the non-mortar facets."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from thinfem.base.arrays import dot
from thinfem.base.types import Floats, Indices, Mask
from thinfem.coupling.mortar.pairing import FacetPairing
from thinfem.fem.cells import Cells
from thinfem.model.setup import Setup
from thinfem.parts.bodies import Bodies
from thinfem.parts.parts import Parts
from thinfem.parts.shells.grading import Grading
from thinfem.parts.shells.layers import LayerMeshes, LayerNodes
from thinfem.parts.shells.nodes import ShellNodes
from thinfem.parts.shells.surface import Surface
from thinfem.parts.shells.thickness import Thickness


@dataclass(frozen=True)
class Shells:
    """The geometry and the nodes of all shells. `building.add_shells` makes them.

    Attributes:
        parts: What they were added to.
        setup: The model.
        bodies: What they lie between.
        surface: Their cells on this rank.
        thickness: That of their layers.
        grading: What chose the cells through those.
        layer_meshes: Those cells.
        nodes: Their nodes on this rank.
        spanned: The area by which each shell cell runs on over a slot, once junctions are known.
    """

    parts: Parts
    setup: Setup
    bodies: Bodies
    surface: Surface
    thickness: Thickness
    grading: Grading
    layer_meshes: LayerMeshes
    nodes: ShellNodes
    spanned: Floats | float = 0.0

    @property
    def pairing(self) -> FacetPairing:
        """Which facets each shell joins."""
        return self.surface.pairing

    @cached_property
    def cells(self) -> Cells:
        """The shell cells on the first layer node. Layer node j is j further on."""
        return self.nodes.cells(self.surface)

    @cached_property
    def cell_thickness(self) -> Floats:
        """That of the whole stack in each shell cell."""
        layer_nodes = self.layer_meshes.layer_nodes
        counts = self.layer_meshes.count
        factors = self.thickness.in_cells
        shell = np.repeat(np.arange(len(counts)), counts)
        sizes = np.zeros((len(counts), factors.shape[1]))
        np.add.at(sizes, (shell, self.thickness.column[layer_nodes.subdomain]), layer_nodes.width)
        return dot(sizes[self.surface.shell], factors)

    def through(self, cell: Indices) -> tuple[Indices, Indices, LayerNodes]:
        """The layer nodes of some shell cells, with their local lengths: row, number and node."""
        row, number, nodes = self.layer_meshes.through(self.surface.shell[cell])
        factor = self.thickness.in_cells[cell[row], self.thickness.column[nodes.subdomain]]
        return row, number, replace(nodes, width=factor * nodes.width, step=factor * nodes.step)

    def tied(self, name: str) -> Mask:
        """Which interfaces are perfect ties for heat, or for current."""
        field = "_thermal_conductance" if name == "heat" else "_electrical_conductance"
        laws = [getattr(shell, field, None) for shell in self.setup.interfaces]
        return np.array([law is not None and law.constant == np.inf for law in laws])

    def tied_subdomains(self, name: str) -> Indices:
        """The subdomains of those."""
        return self.layer_meshes.layer_nodes.subdomain[self.layer_meshes.start[self.tied(name)]]

    @cached_property
    def _coated(self) -> Mask:
        """Which of the bodies' faces a coating names, even if other shells cover them."""
        interfaces = self.pairing.interfaces
        return np.asarray(
            interfaces.sides[interfaces.are("coating"), 0].any(axis=0)[self.bodies.faces.zone]
        )

    @property
    def exposed(self) -> Floats:
        """The share of each of the bodies' faces, as `coat` leaves them, that is in the open."""
        return np.where(self._coated, 1, self.pairing.exposed)

    def coat(self, dofs: Indices, x: Floats, weight: Floats) -> None:
        """Move the coated ones among the bodies' faces to the outside of their coating."""
        cell = np.flatnonzero(self.surface.lies("coating"))
        outside = self.nodes.far[self.nodes.column[cell]]
        face = self.surface.face[cell]
        dofs[face] = self.nodes.dofs(outside)
        x[face] = self.nodes.points(outside)
        weight[self._coated] = 0
        growth = self.surface.scale(self.parts, cell, np.ones(len(cell)))
        growth *= (1 + self.spanned / self.surface.area.sum(axis=1).clip(1e-300))[cell]
        weight[face] = growth * self.pairing.exposed[face]
