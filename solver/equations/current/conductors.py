"""The cells and links that carry current, on this rank's nodes: ∫ σ ∇φ·∇v and σ |∇φ|²."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from thinfem.base.parallel import collective_errors
from thinfem.base.sparse import added
from thinfem.base.types import Floats, Mask, Matrix
from thinfem.equations.gradients import CellGradient, Gradient, LinkGradient
from thinfem.equations.laws import PointLaw
from thinfem.parts.discretisation import Discretisation
from thinfem.parts.parts import Network


@dataclass(frozen=True)
class Potentials:
    """A potential at the nodes, in V, up to a level in each cluster of good conductors.

    Attributes:
        driving: P y, whose slopes drive the currents.
        opposing: R y, whose slopes they work against. Without wires it is the same array.
    """

    driving: Floats
    opposing: Floats


class Conductor:
    """Quadrature points in cells or links, with their conductivity. Its methods are local.

    Attributes:
        gradient: The points.
        conductivity: At each of them, as last set.
    """

    def __init__(self, gradient: Gradient, discretisation: Discretisation) -> None:
        setup = discretisation.setup
        subdomain, x = gradient.places()
        self.gradient = gradient
        self._law = PointLaw([it.electrical for it in setup.subdomains], subdomain, x)
        # A series resistor lies outside the model, and so does its heat.
        self._inside = subdomain != setup.circuit

    def set_temperature(self, T: Floats | None) -> None:
        """Evaluate the conductivity, given the temperature at the nodes if it depends on it."""
        self._T = None if T is None else self.gradient.values(T)
        self.conductivity = self._law(self._T)

    def _flows(self, potential: Floats) -> Floats:
        return self.gradient.weight * self.conductivity * self.gradient.slopes(potential)

    def outflow(self, potential: Floats) -> Floats:
        """The current that leaves each node."""
        return self.gradient.gather(self._flows(potential))

    def _deposit(self, flows: Floats, slopes: Floats) -> Floats:
        """What the nodes get of the power of some flows against some slopes."""
        return self.gradient.spread(self._inside * np.einsum("xp,xp->p", flows, slopes))

    def heat(self, potentials: Potentials) -> Floats:
        """The Joule heat of each node."""
        driving, opposing = self._slopes(potentials)
        return self._deposit(self.gradient.weight * self.conductivity * driving, opposing)

    def _slopes(self, potentials: Potentials) -> tuple[Floats, Floats]:
        driving = self.gradient.slopes(potentials.driving)
        if potentials.opposing is potentials.driving:
            return driving, driving
        return driving, self.gradient.slopes(potentials.opposing)

    def linearise(self, potentials: Potentials) -> None:
        """Prepare the derivatives below."""
        self._driving, self._opposing = self._slopes(potentials)
        if self._T is not None:
            slope = self._law.slope(self._T, self.conductivity)
            self._flows_per_kelvin = self.gradient.weight * slope * self._driving

    def by_temperature(self, change: Floats) -> tuple[Floats, Floats]:
        """How the outflow and the heat change with the temperatures, at a fixed potential."""
        flows = self._flows_per_kelvin * self.gradient.values(change)
        return self.gradient.gather(flows), self._deposit(flows, self._opposing)

    def by_temperature_transpose(self, of_outflow: Floats, of_heat: Floats) -> Floats:
        """The transpose of that, for weights of the outflow and of the heat."""
        slopes = self.gradient.slopes(of_outflow)
        slopes += self._inside * self.gradient.values(of_heat) * self._opposing
        return self.gradient.spread(np.einsum("xp,xp->p", self._flows_per_kelvin, slopes))

    def by_potential(self, change: Potentials) -> Floats:
        """How the heat changes with the potential."""
        driving, opposing = self._slopes(change)
        products = np.einsum("xp,xp->p", driving, self._opposing)
        products += np.einsum("xp,xp->p", self._driving, opposing)
        conductance = self.gradient.weight * self.conductivity
        return self.gradient.spread(self._inside * conductance * products)

    def by_potential_transpose(self, of_heat: Floats) -> Floats:
        """The transpose of that, as weights of the driving and of the opposing potential."""
        conductance = self.gradient.weight * self.conductivity
        factor = self._inside * conductance * self.gradient.values(of_heat)
        slopes = self._opposing, self._driving
        return np.array([self.gradient.gather(factor * it) for it in slopes])


class _Resistors:
    """A symmetric matrix whose rows add up to zero, as conductances between pairs of nodes.

    Currents from differences conserve charge whatever the level, as a product with it would not.
    """

    def __init__(self, matrix: Matrix) -> None:
        self._upper = sparse.triu(matrix, 1, format="csr")
        self._lengths = np.diff(self._upper.indptr)
        self._ones = np.ones(matrix.shape[0])

    def outflow(self, potential: Floats) -> Floats:
        upper = self._upper
        # The entries are the negatives of the conductances.
        flows = potential[upper.indices]
        flows -= np.repeat(potential, self._lengths)
        flows *= upper.data
        pairs = sparse.csr_array((flows, upper.indices, upper.indptr), upper.shape)
        outflow: Floats = pairs @ self._ones - self._ones @ pairs
        return outflow


def _conductors(discretisation: Discretisation, network: Network, chosen: Mask) -> list[Conductor]:
    """Those of some subdomains, where this rank has any. Collective."""
    if not chosen.any():
        return []
    parts = discretisation.parts
    gradients: list[Gradient] = []
    for cell_block in parts.cell_blocks:
        degree = cell_block.cells.degree
        some = cell_block[chosen[cell_block.subdomain]]
        gradients.append(CellGradient(parts, some, degree if degree > 1 else 0))
    if links := [it[chosen[it.subdomain]] for it in network.links + network.along]:
        gradients.append(LinkGradient(links, parts.count))
    with collective_errors(parts.comm):
        found = [Conductor(it, discretisation) for it in gradients if len(it.weight)]
    return found


class Conductors:
    """All that conducts. It is built collectively, and its methods are local.

    Attributes:
        varies: Whether a conductivity depends on the temperature, on any rank.
        varying: The conductors whose conductivity does.
        all: Those and the others.
    """

    def __init__(self, discretisation: Discretisation, network: Network) -> None:
        laws = [subdomain.electrical for subdomain in discretisation.setup.subdomains]
        resistive = np.array([law is not None for law in laws])
        of_T = np.array([law is not None and "T" in law.depends for law in laws])
        self.varies = bool(of_T.any())
        self.varying = _conductors(discretisation, network, of_T)
        constant = _conductors(discretisation, network, resistive & ~of_T)
        self.all = self.varying + constant
        self._count = discretisation.parts.count
        with collective_errors(discretisation.comm):
            for conductor in constant:
                conductor.set_temperature(None)
            self._constant_matrix = added(self._matrices(constant), self._count)
        self._resistors = _Resistors(self._constant_matrix)

    @staticmethod
    def _matrices(conductors: list[Conductor]) -> list[Matrix]:
        return [it.gradient.matrix(it.conductivity) for it in conductors]

    def set_temperature(self, T: Floats) -> None:
        """Evaluate the conductivities, for temperatures at the nodes."""
        for conductor in self.varying:
            conductor.set_temperature(T)

    def conductivities(self) -> Floats:
        """Those that vary, at all their points."""
        return np.concatenate([np.zeros(0), *(it.conductivity for it in self.varying)])

    def matrices(self) -> list[Matrix]:
        """Matrices whose sum is the conductance matrix."""
        return [self._constant_matrix, *self._matrices(self.varying)]

    def outflow(self, potential: Floats) -> Floats:
        """The current that leaves each node."""
        outflow = self._resistors.outflow(potential)
        for conductor in self.varying:
            outflow += conductor.outflow(potential)
        return outflow

    def heat(self, potentials: Potentials) -> Floats:
        """The Joule heat of each node."""
        return sum((it.heat(potentials) for it in self.all), np.zeros(self._count))
