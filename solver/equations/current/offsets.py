"""A change of unknowns that keeps potentials accurate across extreme contrasts of conductivity.

In a conductor 10¹⁵ times better than its surroundings, differences of potential fall below the
round-off of the potential itself, and its matrix swallows the leak that fixes its level. So each
well-conducting cluster gets one unknown for its level, and the others become offsets from it.
Its own cells see the offsets alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from thinfem.algebra.components import lowest_connected
from thinfem.algebra.maps import Map
from thinfem.base.sparse import scale_rows, selection
from thinfem.base.types import Array
from thinfem.equations.current.unknowns import PotentialDofs
from thinfem.parts.discretisation import Discretisation

TIER = 1e4
"""Conductivities within this ratio need no such care."""


@dataclass(frozen=True)
class Offsets:
    """Maps from the new unknowns.

    Attributes:
        trial: To nodal values whose slopes are those of the potential.
        test: Likewise, for residuals.
        steps: The changes made, each of which adds a cluster's level to its members.
    """

    trial: Map
    test: Map
    steps: list[Map]

    def potentials(self, unknowns: Array) -> Array:
        """The potentials of the degrees of freedom."""
        for step in reversed(self.steps):
            unknowns = unknowns + step(unknowns)
        return unknowns

    def unknowns(self, potentials: Array) -> Array:
        """The inverse of that."""
        for step in self.steps:
            potentials = potentials - step(potentials)
        return potentials

    def loads(self, currents: Array) -> Array:
        """Currents into the degrees of freedom, as loads on the unknowns."""
        for step in self.steps:
            currents = currents + step.back(currents)
        return currents


def _separate(
    trial: Map, test: Map, pairs: Array, subdomain: Array, strength: Array, fixed: Array
) -> Offsets:
    """Find the clusters, from the best conductors down. Collective.

    Args:
        trial: The map from degrees of freedom to nodes.
        test: That for residuals.
        pairs: The nodes that conduction connects.
        subdomain: Of each node.
        strength: The conductivity of each subdomain; zero for those that need no care.
        fixed: A mask of the owned degrees of freedom whose potential is given.
    """
    offsets = Offsets(trial, test, [])
    first = trial.petsc.getOwnershipRangeColumn()[0]
    count = trial.rows.shape[1]
    own = first + np.arange(trial.owned)
    carriers = np.ones(trial.owned, bool)
    values = np.unique(strength[strength > 0])
    while len(values) and values[0] < (threshold := values[-1] / TIER):
        values = values[values < threshold]
        strong = (strength >= threshold)[subdomain]
        # A cluster's level is that of a fixed member if it has one, and never that of an offset.
        rank = np.where(carriers, np.where(fixed, 0, 1), 2)
        root = lowest_connected(trial, pairs[:, strong[pairs[0]]], rank * count + own) % count
        members = carriers & (root != own)
        step = trial.with_rows(scale_rows(selection(root, count), members))
        step.rows.eliminate_zeros()
        carriers &= ~members
        own_offsets = trial.with_rows(scale_rows(selection(own, count), ~carriers))

        def changed(
            to_nodes: Map, strong: Array = strong, maps: tuple[Map, Map] = (step, own_offsets)
        ) -> Map:
            weak = scale_rows(to_nodes.rows, ~strong)
            rows = weak + maps[0].after(weak) + maps[1].after(scale_rows(to_nodes.rows, strong))
            return to_nodes.with_rows(sparse.csr_array(rows))

        new = changed(offsets.trial)
        offsets = Offsets(
            new, new if test is trial else changed(offsets.test), [*offsets.steps, step]
        )
    return offsets


def offsets_of(discretisation: Discretisation, dofs: PotentialDofs) -> Offsets:
    """The change of a model's electrical unknowns. Collective."""
    setup = discretisation.setup
    if any(wire.coupling == "scaled" for wire in setup.wires):
        return Offsets(dofs.trial, dofs.test, [])  # their rows do not keep a level
    strength = np.where(dofs.resistive, discretisation.typical["current"], 0)
    # A contact's conductance per area counts as a conductivity over one cell.
    contacts = [subdomain.kind == "contact" for subdomain in setup.subdomains]
    strength[contacts] *= discretisation.bodies.spacing
    strength[setup.circuit] = 0
    if discretisation.shells is not None:
        tied = discretisation.shells.tied_subdomains("current")
        strength[tied] = 0
        strength[tied] = strength.max()
    subdomain = discretisation.nodes.subdomain
    return _separate(dofs.trial, dofs.test, dofs.pairs(), subdomain, strength, dofs.is_fixed)
