"""The heat equation: residual = Rᵀ F(P x), where F is the sum of all terms at the nodes."""

from dataclasses import dataclass

import numpy as np

from thinfem.base.parallel import collective_errors, global_sum
from thinfem.base.types import Floats, Indices, Mask, Matrix
from thinfem.equations.coils.term import CoilHeat
from thinfem.equations.corners import Corners
from thinfem.equations.current.equation import Currents
from thinfem.equations.dirichlet import Dirichlet
from thinfem.equations.heat.conduction import Conduction
from thinfem.equations.heat.joule import JouleHeat
from thinfem.equations.heat.load_term import Loads
from thinfem.equations.heat.registry import stated_terms
from thinfem.equations.heat.storage import Storage
from thinfem.equations.term import UNBOUNDED, NonlocalTerm, Stage, State, Term
from thinfem.model.conditions import Temperature
from thinfem.model.laws.values import Value
from thinfem.parts.discretisation import Discretisation
from thinfem.parts.parts import DirichletNodes


@dataclass(frozen=True)
class Evaluation:
    """The heat equation evaluated at one state, on this rank.

    Attributes:
        x: The rises of the owned degrees of freedom.
        state: What follows from them at the nodes.
        losses: F: what each node loses or stores, less what it gains.
        term_losses: The share of each of `Heat.terms` in that.
        residual: Rᵀ F.
        gains: This and the rest are the sums of the terms' entries in the energy balance.
    """

    x: Floats
    state: State
    losses: Floats
    term_losses: tuple[Floats, ...]
    residual: Floats
    gains: Floats
    released: float
    carried: float
    storing: float

    @property
    def rise(self) -> Floats:
        """The rises of the nodes."""
        return self.state.rise

    @property
    def enthalpy(self) -> Floats:
        """Per volume, at the nodes."""
        return self.state.enthalpy


class Heat:
    """The discrete heat equation. All methods are collective.

    Attributes:
        terms: What it is the sum of.
        scalars: The terms' scalar unknowns.
        free: The owned degrees of freedom to solve for.
        weights: The volume that each node's enthalpy counts with.
        conducts: Which subdomains conduct heat.
        linear: Whether the sparse Jacobian depends on the time step alone.
        coupled: Whether the Jacobian can have a nonlocal part as well.
        feedback: Whether the heat released may grow with the temperature.
    """

    def __init__(
        self, discretisation: Discretisation, currents: Currents | None, transient: bool
    ) -> None:
        self.discretisation = discretisation
        self.comm = discretisation.comm
        self.currents = currents
        self.maps = discretisation.maps("heat")
        candidates = DirichletNodes.joined(self.maps.network.dirichlet_nodes)
        self.dirichlet = self._fixed_temperatures(candidates)
        self._corners = Corners(
            discretisation,
            candidates,
            discretisation.setup.mask(Temperature),
            [subdomain.conduction for subdomain in discretisation.setup.subdomains],
        )
        self.conducts = np.array([bool(it.conduction) for it in discretisation.setup.subdomains])
        self.free = self._free_dofs()

        self.conduction = Conduction(discretisation, self.maps.network)
        self.loads = Loads(discretisation)
        self.storage = Storage(discretisation, transient)
        windings = discretisation.setup.windings
        self.coils = [CoilHeat(discretisation, winding, self.storage) for winding in windings]
        self._shifts: list[Term] = [coil.shift for coil in self.coils if coil.shift is not None]
        # Coils are solved first, as the laws of the other terms may take their currents.
        self.terms: list[Term] = [*self.coils, self.conduction, self.loads, self.storage]
        self.terms += self._shifts
        for coil in self.coils:
            coil.followers = [self.conduction, self.loads, *self._shifts]
        self.joule = None if currents is None else JouleHeat(currents)
        if self.joule is not None:
            self.terms.append(self.joule)
        self.terms += stated_terms(discretisation, self.maps, currents)
        self._nonlocal = [term for term in self.terms if isinstance(term, NonlocalTerm)]

        self.weights = self.storage.mass.T @ np.ones(len(discretisation.nodes))
        self.scalars = [scalar for term in self._nonlocal for scalar in term.scalars]
        self.linear = all(term.linear for term in self.terms)
        self.feedback = any(term.feedback for term in self.terms)
        self.coupled = self.follows(Stage(alpha=float(transient)))

    def _fixed_temperatures(self, nodes: DirichletNodes) -> Dirichlet:
        setup = self.discretisation.setup
        values: list[Value | None] = [None] * len(setup.subdomains)
        for statement in setup.all(Temperature):
            for subdomain in setup.subdomains_of[statement]:
                values[subdomain] = statement._value
        return Dirichlet(self.discretisation.parts.numbering, self.maps.trial, nodes, values)

    def _free_dofs(self) -> Indices:
        """Those that heat can reach, and that are not fixed."""
        nodes = self.discretisation.nodes
        network = self.maps.network
        solid = self.conducts & ~self.discretisation.bounding
        used = nodes.is_physical & solid[nodes.subdomain]
        for links in network.links + network.along:
            conducting = links[self.conducts[links.subdomain]]
            used[conducting.nodes] = True
            used[conducting.across] = True
        active = self.maps.test.reaches(used)
        active[self.dirichlet.places] = False
        return np.flatnonzero(active)

    @property
    def cooled(self) -> Mask:
        """The nodes that some term ties to their surroundings."""
        cooled = np.zeros(len(self.discretisation.nodes), bool)
        for term in self.terms:
            cooled |= term.cooled
        return cooled

    def with_fixed_values(self, x: Floats, stage: Stage) -> Floats:
        """The rises with the fixed ones set."""
        x = x.copy()
        with collective_errors(self.comm):
            fixed = self.dirichlet.values(stage.time, self.discretisation.reference)
            x[self.dirichlet.places] = stage.load_factor * fixed
        return x

    def evaluate(self, x: Floats, stage: Stage) -> Evaluation:
        """The balance of every node.

        Raises:
            ModelError: A law or a load fails at this state.
        """
        rise = self.maps.trial(x)
        scalars: dict[str, float] = {}
        for term in self._nonlocal:
            scalars.update(term.solve(rise, stage))
        with collective_errors(self.comm):
            enthalpy, capacity = self.storage.enthalpy(rise)
            rate = stage.alpha * enthalpy + stage.history
            state = State(stage, rise, enthalpy, capacity, rate, scalars)
            contributions = [term.evaluate(state) for term in self.terms]
        losses = np.zeros(len(rise))
        gains = np.zeros((2, len(self.conducts)))
        for contribution in contributions:
            losses += contribution.losses
            gains += contribution.gains
        return Evaluation(
            x,
            state,
            losses,
            tuple(it.losses for it in contributions),
            self.maps.test.back(losses),
            gains,
            released=sum(it.released for it in contributions),
            carried=sum(it.carried for it in contributions),
            storing=sum(it.storing for it in contributions),
        )

    def load_losses(self, evaluation: Evaluation) -> Floats:
        """What each node loses to the loads and the surroundings. Not collective."""
        losses = np.zeros(len(evaluation.losses))
        for term, share in zip(self.terms, evaluation.term_losses, strict=True):
            if term not in (self.conduction, self.storage, *self._shifts):
                losses += share
        return losses

    def jacobian(self, state: State) -> list[Matrix]:
        """Matrices on this rank's nodes, whose sum is the sparse part of the derivative of F."""
        with collective_errors(self.comm):
            matrices = [matrix for term in self.terms for matrix in term.jacobian(state)]
        return matrices

    def is_linear(self, stage: Stage) -> bool:
        """As `linear`, in one stage: the flux correction is not. Not collective."""
        return self.linear and stage.bounds == UNBOUNDED

    def follows(self, stage: Stage) -> bool:
        """Whether the derivative has a nonlocal part in this stage. Not collective."""
        return any(term.follows(stage) for term in self._nonlocal)

    def linearise(self, state: State) -> None:
        """Prepare `nonlocal_product`, at the state that was evaluated last."""
        for term in self._nonlocal:
            if term.follows(state.stage):
                term.linearise(state)

    def nonlocal_product(self, stage: Stage, values: Floats, transpose: bool = False) -> Floats:
        """The nonlocal part of the Jacobian times a vector over the free unknowns."""
        trial, test = self.maps.trial, self.maps.test
        to_nodes, from_nodes = (test, trial) if transpose else (trial, test)
        owned = np.zeros(trial.owned)
        owned[self.free] = values
        nodal = to_nodes(owned)
        product = np.zeros(len(nodal))
        for term in self._nonlocal:
            if term.follows(stage):
                product += term.apply_transpose(nodal) if transpose else term.apply(nodal)
        return from_nodes.back(product)[self.free]

    def flows(self, evaluation: Evaluation) -> tuple[Floats, Floats]:
        """The heat that leaves through each subdomain; the power supplied, lost and turned over."""
        fixed = np.abs(evaluation.residual[self.dirichlet.places]).sum()
        loads = np.abs(self.load_losses(evaluation)).sum()
        totals = [evaluation.released, evaluation.carried, evaluation.storing + fixed, loads]
        inflow = self.dirichlet.inflow(evaluation.residual)
        # These change what is reported of each boundary, and not the balance.
        reported = self.loads.lag(evaluation.state.stage)
        reported += self._corners.moved(evaluation.rise)
        periodicity = self.discretisation.periodicity
        if periodicity is not None and self.maps.aperiodic is not None:
            reported += periodicity.inflow(self.maps.aperiodic, evaluation.losses)
        sums = global_sum(self.comm, np.concatenate([totals, *evaluation.gains, inflow, reported]))
        released, carried, turnover, loads = sums[:4]
        supplied, exchanged, inflow, reported = sums[4:].reshape(4, -1)

        turnover += abs(released) + abs(carried)
        turnover += np.abs(supplied).sum() + np.abs(exchanged).sum()
        # A load of both signs turns heat over even where its sum is zero.
        turnover = max(turnover, loads)
        lost = carried - exchanged.sum() - inflow.sum()
        outflow = -(supplied + exchanged + inflow + reported)
        return outflow, np.array([released + supplied.sum(), lost, turnover])

    def check(self, rise: Floats) -> None:
        """Refuse a state at which a material's law fails."""
        with collective_errors(self.comm):
            for term in self.terms:
                term.check(rise)
