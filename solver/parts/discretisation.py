"""A model's bodies, shells and wires, gathered as parts with their maps."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from thinfem.algebra.components import stars
from thinfem.algebra.keys import hash_key
from thinfem.algebra.maps import Constraints, Map, Triplets, resolve
from thinfem.algebra.numbering import Numbering
from thinfem.base.arrays import sum_by
from thinfem.base.errors import ModelError
from thinfem.base.log import Notices
from thinfem.base.types import Array, Indices, Mask
from thinfem.fem import elements
from thinfem.fem.cells import stretch
from thinfem.meshes.mesh import Mesh
from thinfem.model.conditions import Temperature
from thinfem.model.laws.values import Value
from thinfem.model.periodic import Periodic
from thinfem.model.section import Section
from thinfem.model.setup import Setup
from thinfem.model.terminals import Current, Voltage
from thinfem.parts.bodies import bodies_of
from thinfem.parts.parts import DirichletNodes, Field, Network, Parts
from thinfem.parts.quadrature import lumps
from thinfem.parts.shells.interfaces import cut_zones, with_regions_parted
from thinfem.parts.terminals import add_terminal_dofs, through_insulators

# The code of each kind of part takes as long to load as a small solve, so it waits for a model that
# has that kind.
if TYPE_CHECKING:
    from thinfem.parts.periodic.part import Periodicity
    from thinfem.parts.shells.part import Shells
    from thinfem.parts.wires.part import Wires


@dataclass(frozen=True)
class Maps:
    """How a field's unknowns reach the nodes, and how residuals return.

    Attributes:
        trial: P, which gives the nodes' values.
        test: R, whose transpose gathers their residuals. It is P unless there are wires.
        network: The field's links and Dirichlet nodes.
        ties: The flows through perfect contacts, and the map without those.
        aperiodic: R without the constraints of periodic faces, if there are any.
    """

    trial: Map
    test: Map
    network: Network
    ties: tuple[Triplets, Map] | None
    aperiodic: Map | None


class Discretisation:
    """The parts of a model. Collective.

    Attributes:
        reference: The temperature that rises are counted from.
        typical: For each field in use, a conductivity of each subdomain at that temperature.
        body: The meshed cells.
        faces: The tagged facets, on which conditions act.
        volume: What each physical node stands for: a volume, or an area on the faces.
    """

    def __init__(
        self,
        mesh: Mesh,
        setup: Setup,
        degree: int,
        section: Section | None,
        reference: float,
        fields: list[Field],
        notices: Notices,
    ) -> None:
        self.mesh = mesh
        self.setup = setup
        self.comm = mesh.comm
        self.reference = reference
        self.notices = notices
        self.meshed = np.array([subdomain.kind == "region" for subdomain in setup.subdomains])
        self.bounding = np.array([subdomain.kind == "boundary" for subdomain in setup.subdomains])
        self.typical = {name: self._conductivities(name) for name in fields}
        parted = with_regions_parted(mesh, setup)
        self.bodies = bodies = bodies_of(parted, degree, cut_zones(setup), setup.has_skin)
        self.parts = parts = Parts(Numbering(self.comm, bodies.keys), section)
        self.body = bodies.add_to(parts)

        dofs = bodies.faces.dofs.copy()
        x = bodies.facets.node_points().copy()
        weight = np.ones(len(dofs))
        self.shells: Shells | None = None
        if setup.interfaces:
            self.shells = self._add_shells()
            self.shells.coat(dofs, x, weight)
        self.faces = bodies.add_faces(parts, setup.first_face, dofs, x, weight)
        self.wires: Wires | None = None
        if setup.wires:
            self.wires = self._add_wires()
        self.periodicity: Periodicity | None = None
        if setup.all(Periodic):
            self.periodicity = self._add_periodicity()
        self.terminal_dofs = add_terminal_dofs(parts, setup, self.wires)
        self.nodes = parts.nodes

        self.volume = lumps(parts, self.faces, parts.count)
        count = len(bodies.node_dof)
        self.volume[:count] = bodies.kept("lumps", section, lambda: lumps(parts, self.body, count))
        for points in parts.interiors:
            shares = (points.weight[:, None] * points.basis).ravel()
            self.volume += sum_by(points.nodes.ravel(), shares, parts.count)
        self._add_dirichlet_nodes()

    def _add_shells(self) -> "Shells":
        from thinfem.parts.shells.building import add_shells
        from thinfem.parts.shells.grading import Properties

        properties = Properties.of(self.setup, self.typical_of)
        with self.parts.numbering.block("shells"):
            return add_shells(
                self.parts, self.setup, self.bodies, properties, self.typical, self.notices
            )

    def _add_wires(self) -> "Wires":
        from thinfem.parts.wires.build import add_wires
        from thinfem.parts.wires.surroundings import Surroundings

        around = Surroundings(
            self.parts, self.setup, self.bodies, self.shells, self.reference, self.typical_of
        )
        with self.parts.numbering.block("wires"):
            return add_wires(around, self.mesh, list(self.typical), self.notices)

    def _add_periodicity(self) -> "Periodicity":
        from thinfem.parts.periodic.part import Periodicity
        from thinfem.parts.periodic.wires import warn_of_near_wires

        periodicity = Periodicity(
            self.parts, self.setup, self.bodies, self.shells, list(self.typical), self.notices
        )
        if self.wires is not None:
            warn_of_near_wires(self.wires, self.bodies, periodicity.zones)
        return periodicity

    def blocks(self, free: Indices) -> dict[str, Indices]:
        """Which of some owned unknowns belong to the "bodies", and to any "shells" and "wires"."""
        return self.parts.numbering.blocks(free, "bodies")

    def typical_of(self, laws: list[Value | None], T: float | None = None) -> Array:
        """A value of each law at a temperature, by default near the reference; zero for None."""
        found: dict[Value | None, float] = {None: 0.0}
        for law in laws:
            if law is not None and law not in found:
                try:
                    value = law.raw(T or self.reference or 1.0, self.mesh.bounds.mean(axis=0))[0]
                except ModelError:  # it need not hold there; the solve checks it where it must
                    value = np.nan
                found[law] = value if value > 0 or law.constant == 0 else 1.0
        return np.array([found[law] for law in laws])

    def _conductivities(self, name: Field) -> Array:
        subdomains = self.setup.subdomains
        if name == "current":
            values = self.typical_of([subdomain.electrical for subdomain in subdomains])
            return np.where([subdomain.perfect for subdomain in subdomains], np.inf, values)
        laws = [it.along or (it.conduction and it.conduction[0][0]) for it in subdomains]
        return self.typical_of([law or None for law in laws])

    def _add_dirichlet_nodes(self) -> None:
        cells = self.faces.cells
        area = stretch(cells.tangents(elements.centre(cells.shape)))[:, 0]
        area = area * (self.faces.weight != 0)  # a coated face counts only where it is open
        weight = sum_by(cells.nodes.ravel(), np.repeat(area, cells.nodes.shape[1]), len(self.nodes))
        node = np.flatnonzero(weight)
        nodes = DirichletNodes(node, self.nodes.subdomain[node], weight[node], self.nodes.x[node])
        self.parts.only["heat"].dirichlet_nodes.append(nodes)
        false = through_insulators(self.parts, self.setup, self.faces, self.bodies.faces.region)
        self.parts.only["current"].dirichlet_nodes.append(nodes[~false[node]])

    @cached_property
    def keys(self) -> Array:
        """A name for each node that does not depend on the partition. Collective."""
        numbering = self.parts.numbering
        return hash_key(numbering.fetch(numbering.keys, self.nodes.dof), self.nodes.subdomain)

    def pairs(self, network: Network, subdomains: Array) -> Array:
        """The nodes that cells and links in the masked subdomains connect, shape (2, n)."""
        tables = [
            cell_block.cells.nodes[subdomains[cell_block.subdomain]]
            for cell_block in self.parts.cell_blocks
        ]
        for links in network.links + network.along:
            tables.append(np.hstack([links.nodes, links.across])[subdomains[links.subdomain]])
        return np.hstack([stars(table) for table in tables])

    def _fixed(self, name: Field, network: Network) -> Mask:
        """Which owned unknowns are fixed, or in an equipotential. Collective."""
        setup = self.setup
        subdomain = self.nodes.subdomain
        holds = setup.mask(Temperature) if name == "heat" else setup.mask(Voltage, Current)
        dirichlet_nodes = DirichletNodes.joined(network.dirichlet_nodes)
        is_fixed = holds[subdomain] | (self.typical[name] == np.inf)[subdomain]
        is_fixed[dirichlet_nodes.node[holds[dirichlet_nodes.subdomain]]] = True
        return self.parts.numbering.marked(self.nodes.dof[is_fixed])

    def maps(self, name: Field) -> Maps:
        """Resolve a field's constraints. Collective."""
        parts = self.parts
        numbering = self.parts.numbering
        ties = None
        network = parts.network(name)

        def resolved(constraints: Constraints, side: str) -> Map:
            return resolve(numbering, getattr(constraints, side), self.nodes.dof)

        if self.shells is not None and self.shells.tied(name).any():
            from thinfem.parts.shells.ties import add_ties

            kept = self._fixed(name, network)
            if self.periodicity is not None:
                kept |= self.periodicity.marked()
            constraints, flows = add_ties(self.shells, name, kept, self.typical[name])
            ties = (flows, resolved(network.constraints, "test")) if name == "heat" else None
            network = parts.network(name)
            network.constraints += constraints
        aperiodic = None
        if self.periodicity is not None:
            before = network.constraints
            aperiodic = resolved(before, "test") if name == "heat" else None
            constraints = self.periodicity.constraints(name, before, self._fixed(name, network))
            network = parts.network(name)
            network.constraints = before + constraints
        trial = resolved(network.constraints, "trial")
        test = trial if network.constraints.symmetric else resolved(network.constraints, "test")
        return Maps(trial, test, network, ties, aperiodic)

    def place(self, node: int) -> str:
        """Words for where a node lies."""
        x = ", ".join(f"{value:.4g}" for value in self.nodes.x[node, : self.mesh.dimension])
        return f"({x}) m in {self.setup.subdomains[self.nodes.subdomain[node]].label}"

    def worst(self, values: Array) -> tuple[float, str]:
        """The largest value at the physical nodes of any rank, and where it is. Collective."""
        values = np.where(
            self.nodes.is_physical & ~self.bounding[self.nodes.subdomain], values, -np.inf
        )
        mine = (
            (-np.inf, "") if not len(values) else (values.max(), self.place(int(values.argmax())))
        )
        return max(self.comm.allgather(mine))
