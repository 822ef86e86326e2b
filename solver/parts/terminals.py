"""The unknowns of terminals that are driven by a current, or lie behind a resistor."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from thinfem.algebra.keys import Salt, hash_key
from thinfem.algebra.numbering import KeyedReduction
from thinfem.base.errors import ModelError
from thinfem.base.types import Array, Indices, Mask
from thinfem.model.setup import Setup
from thinfem.model.terminals import Voltage
from thinfem.parts.parts import CellBlock, Links, Parts, Quadrature

if TYPE_CHECKING:
    from thinfem.parts.wires.part import Wires


@dataclass(frozen=True)
class TerminalDofs:
    """One entry for each terminal; -1 where it does not apply.

    Attributes:
        node: This rank's node for the terminal's potential.
        feeds: Whether this is the one rank that drives it.
        gathers: Whether the terminal's surface is to be joined to that node.
        source: On that rank, the node behind a voltage's resistor.
    """

    node: Array
    feeds: Array
    gathers: Array
    source: Array


def add_terminal_dofs(parts: Parts, setup: Setup, wires: "Wires | None") -> TerminalDofs:
    """Add the ports and their resistors. Collective."""
    terminals = setup.terminals
    comm = parts.comm
    resistance = np.array([t.resistance if isinstance(t, Voltage) else 0.0 for t in terminals])
    gathers = np.array([not isinstance(t, Voltage) for t in terminals], bool) | (resistance > 0)
    node, source = np.full((2, len(terminals)), -1)
    feeds = gathers & (comm.rank == 0)
    for index, terminal in enumerate(terminals):
        for wire in setup.wires:
            if (
                wire.coupling == "scaled"
                and setup.subdomains_of[wire][0] in setup.subdomains_of[terminal]
            ):
                if (
                    not gathers[index]
                    or setup.dimension == 3
                    or len(setup.subdomains_of[terminal]) > 1
                ):
                    raise ModelError(
                        f'{terminal._label}: a wire with coupling="scaled" can be a terminal only '
                        "as a single point in 2D, with a current or a series resistance."
                    )
                # It has no unknown of its own, so the terminal acts on its node directly.
                assert wires is not None
                own = wires.nodes[wires.subdomain[wires.mesh.wire] == setup.subdomains_of[wire][0]]
                gathers[index] = False
                feeds[index] = len(own)
                node[index] = own.max(initial=-1)
    if not terminals:
        return TerminalDofs(node, feeds, gathers, source)
    which = np.flatnonzero(gathers)
    origin = np.zeros(3)
    dofs = parts.numbering.share(hash_key(which, Salt.TERMINAL), np.zeros(len(which), int))
    node[which] = parts.add_nodes(dofs, setup.circuit, origin)
    which = np.flatnonzero(feeds & (resistance > 0))
    source[which] = parts.add_nodes(
        parts.numbering.add(hash_key(which, Salt.SOURCE)), setup.circuit, origin
    )
    subdomain = np.full(len(which), setup.circuit)
    x = np.zeros((len(which), 3))
    resistors = Quadrature.nodal(source[which], 1 / resistance[which], subdomain, x)
    parts.only["current"].links.append(Links.between(resistors, node[which]))
    return TerminalDofs(node, feeds, gathers, source)


def through_insulators(parts: Parts, setup: Setup, faces: CellBlock, region: Indices) -> Mask:
    """The nodes at which a terminal would reach something across an insulator's edge. Collective.

    A terminal that lies on an insulator shares the nodes of its rim with the faces around it. That
    is no contact, neither with another terminal nor with a conductor.

    Args:
        parts: With all their nodes.
        setup: The statements.
        faces: The tagged facets.
        region: The zone behind each of those.
    """
    nodes, numbering = parts.nodes, parts.numbering
    false = np.zeros(len(nodes), bool)
    if not setup.terminals:
        return false
    terminal_of = np.full(len(setup.subdomains), -1)
    for index, terminal in enumerate(setup.terminals):
        terminal_of[setup.subdomains_of[terminal]] = index
    conducts = np.array([it.kind == "region" and it.conducts for it in setup.subdomains])
    node = np.unique(faces.cells.nodes[terminal_of[faces.subdomain] >= 0])
    dof = nodes.dof[node]
    terminal_there = terminal_of[nodes.subdomain[node]]
    over_dof = KeyedReduction(parts.comm, dof)
    shared = over_dof(terminal_there, np.minimum) != over_dof(terminal_there, np.maximum)
    on_conductor = numbering.fetch(numbering.marked(nodes.dof[conducts[nodes.subdomain]]), dof)
    false[node] = shared | on_conductor
    false[faces.cells.nodes[conducts[region]]] = False
    return false
