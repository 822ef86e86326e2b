"""What is connected to what: equipotentials, fixed potentials and return paths."""

from itertools import chain

import numpy as np

from thinfem.algebra.components import lowest_connected
from thinfem.base.errors import ModelError
from thinfem.base.parallel import allgather_rows, collective_errors, global_max
from thinfem.base.sparse import selection
from thinfem.base.types import Array
from thinfem.equations.dirichlet import Dirichlet, copies
from thinfem.model.laws.values import Value
from thinfem.model.terminals import Current, Voltage
from thinfem.parts.discretisation import Discretisation
from thinfem.parts.parts import DirichletNodes


class PotentialDofs:
    """The electrical unknowns of a model. Collective.

    Attributes:
        trial: The map to the nodes, with one unknown for each equipotential.
        test: That for residuals.
        resistive: Which subdomains have a finite conductivity.
        dirichlet: The given potentials. Subdomains past the model's stand for the sources behind
            resistors.
        is_fixed: A mask of the owned unknowns that are fixed, or set to zero in a floating
            conductor.
        free: The owned unknowns to solve for.
        terminal_of: The terminal of each subdomain of `dirichlet`, or -1.
    """

    def __init__(self, discretisation: Discretisation) -> None:
        self.discretisation = discretisation
        self.comm = discretisation.comm
        setup = discretisation.setup
        nodes = discretisation.nodes
        terminal_dofs = discretisation.terminal_dofs
        maps = discretisation.maps("current")
        self.terminals = setup.terminals
        self.network = maps.network
        count = len(setup.subdomains)
        self.terminal_of = np.r_[np.full(count, -1), np.arange(len(self.terminals))]
        for index, terminal in enumerate(self.terminals):
            self.terminal_of[setup.subdomains_of[terminal]] = index
        inside = np.flatnonzero(nodes.is_physical & ~discretisation.bounding[nodes.subdomain])
        inside = inside[self.terminal_of[nodes.subdomain[inside]] >= 0]
        volumes = DirichletNodes(
            inside, nodes.subdomain[inside], np.abs(discretisation.volume[inside]), nodes.x[inside]
        )
        dirichlet_nodes = DirichletNodes.joined([*maps.network.dirichlet_nodes, volumes])
        self.dirichlet_nodes = dirichlet_nodes = dirichlet_nodes[
            self.terminal_of[dirichlet_nodes.subdomain] >= 0
        ]

        terminal = self.terminal_of[dirichlet_nodes.subdomain]
        gathered = terminal_dofs.gathers[terminal] & copies(maps.trial, dirichlet_nodes.node)
        perfect = np.array([subdomain.perfect for subdomain in setup.subdomains])
        shorts = [
            discretisation.pairs(maps.network, perfect),
            np.stack([terminal_dofs.node[terminal[gathered]], dirichlet_nodes.node[gathered]]),
        ]
        first = maps.trial.petsc.getOwnershipRangeColumn()[0]
        width = maps.trial.rows.shape[1]
        own = first + np.arange(maps.trial.owned)
        root = lowest_connected(maps.trial, np.hstack(shorts), own)
        merge = maps.trial.with_rows(selection(root, width))
        self.trial = self.test = maps.trial.with_rows(merge.after(maps.trial.rows))
        if maps.test is not maps.trial:
            self.test = maps.test.with_rows(merge.after(maps.test.rows))
        self._shorted = merge.back(np.ones(len(own))) > 1

        values: list[Value | None] = [None] * len(self.terminal_of)
        for index, statement in enumerate(self.terminals):
            if isinstance(statement, Voltage):
                for subdomain in (
                    [count + index] if statement.resistance else setup.subdomains_of[statement]
                ):
                    values[subdomain] = statement._value
        behind = np.flatnonzero(terminal_dofs.source >= 0)
        sources = DirichletNodes(
            terminal_dofs.source[behind],
            count + behind,
            np.ones(len(behind)),
            np.zeros((len(behind), 3)),
        )
        self.dirichlet = Dirichlet(
            discretisation.parts.numbering,
            self.trial,
            DirichletNodes.joined([dirichlet_nodes, sources]),
            values,
        )

        self.resistive = np.array(
            [subdomain.electrical is not None for subdomain in setup.subdomains]
        )
        self._find_islands(own)
        self.voltages(0.0)  # a short circuit is the fault to report, if there is one
        self._warn_of_idle()

    def pairs(self) -> Array:
        """The nodes that finite conductivities connect, shape (2, n). Not collective."""
        return self.discretisation.pairs(self.network, self.resistive)

    def _find_islands(self, own: Array) -> None:
        pairs = self.pairs()
        terminal_dofs = self.discretisation.terminal_dofs
        used = np.zeros(len(self.discretisation.nodes), bool)
        used[pairs.ravel()] = True
        self._live = self.test.reaches(used)
        self.is_fixed = np.zeros(len(own), bool)
        self.is_fixed[self.dirichlet.places] = True
        island = lowest_connected(self.trial, pairs, np.where(self.is_fixed, -1, own))
        self.is_fixed |= self._live & (island == own)
        self.free = np.flatnonzero(self._live & ~self.is_fixed)

        # An island's label is the same on all its unknowns, so any that a port depends on gives it.
        driven = np.flatnonzero(
            terminal_dofs.feeds & [isinstance(t, Current) for t in self.terminals]
        )
        masters = self.trial.rows.indices[self.trial.rows.indptr[terminal_dofs.node[driven]]]
        label = self.trial.with_rows(selection(masters, self.trial.rows.shape[1]))(island)
        found = allgather_rows(self.comm, np.column_stack([driven, label]).astype(int))
        self._islands = [
            [self.terminals[index] for index in sorted(found[found[:, 1] == label, 0])]
            for label in np.unique(found[found[:, 1] >= 0, 1])
        ]
        for terminals in self._islands:
            if len(terminals) == 1 and terminals[0]._value.constant != 0:
                raise self._no_return(terminals, "")

    def _warn_of_idle(self) -> None:
        reached = np.zeros(len(self.terminal_of), int)
        reached[self.dirichlet.subdomain[self._live[self.dirichlet.places[self.dirichlet.row]]]] = 1
        connected = self.terminal_of[global_max(self.comm, reached) > 0]
        for index, terminal in enumerate(self.terminals):
            if isinstance(terminal, Voltage) and index not in connected:
                self.discretisation.notices.warn(
                    f"{terminal._label} carries no current: no conductor or wire leads from it."
                )

    @staticmethod
    def _no_return(terminals: list[Voltage | Current], when: str) -> ModelError:
        return ModelError(
            f"{' and '.join(terminal._label for terminal in terminals)}: the current has no return "
            f"path{when}. Connect it through conductors or wires to a Voltage, or to a Current "
            "that takes it out again."
        )

    def currents(self, t: float) -> Array:
        """What the current sources drive into each terminal. Not collective."""
        for terminals in self._islands:
            given = np.array([terminal._value(t=t)[0] for terminal in terminals])
            if abs(given.sum()) > 1e-9 * np.abs(given).sum():
                raise self._no_return(terminals, f" for {given.sum():.4g} A at t = {t:g} s")
        return np.array(
            [it._value(t=t)[0] if isinstance(it, Current) else 0.0 for it in self.terminals]
        )

    def voltages(self, t: float) -> Array:
        """The given potentials of the owned unknowns, zero elsewhere. Collective."""
        fixed = self.dirichlet
        potentials = np.zeros(len(self.is_fixed))
        touching: list[str] = []
        with collective_errors(self.comm):
            potentials[fixed.places] = fixed.values(t)
            each = fixed.each(t)
            place = fixed.places[fixed.row]
            odd = np.abs(each - potentials[place]) > 1e-9 * np.abs(each).max(initial=0)
            for pin in np.flatnonzero(odd & self._shorted[place])[:1]:
                here = fixed.row == fixed.row[pin]
                raise ModelError(
                    f"{self._labels(here)}: one perfect conductor is held at different voltages, "
                    f"{each[here].min():g} V and {each[here].max():g} V at t = {t:g} s. Give it "
                    "one, or a finite conductivity, or a terminal with a series resistance."
                )
            for pin in np.flatnonzero(odd & self._live[place])[:1]:
                touching.append(self._labels(fixed.row == fixed.row[pin]))
        if labels := min(chain(*self.comm.allgather(touching)), default=""):
            self.discretisation.notices.warn(
                f"{labels} touch at different voltages, so their currents depend on the mesh."
            )
        return potentials

    def _labels(self, dirichlet_nodes: Array) -> str:
        indices = np.unique(self.terminal_of[self.dirichlet.subdomain[dirichlet_nodes]])
        return " and ".join(self.terminals[index]._label for index in indices)
