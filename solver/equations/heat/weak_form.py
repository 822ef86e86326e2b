"""A user's `WeakForm` as a term of the heat equation."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from dolfinx import fem
from scipy import sparse

from thinfem.base.arrays import distinct, sum_by
from thinfem.base.errors import ModelError
from thinfem.base.parallel import collective_errors, global_max
from thinfem.base.sparse import added
from thinfem.base.types import Floats, Indices, Mask, Matrix
from thinfem.equations.current.equation import Currents
from thinfem.equations.spans import step_rule, without_repeats
from thinfem.equations.term import Contribution, NonlocalTerm, Scalars, Stage, State, Term
from thinfem.fem import elements
from thinfem.fem.assembly import BilinearForm
from thinfem.fem.cells import Cells
from thinfem.fem.foreign_functions import Sampled, sampled
from thinfem.fem.user_form import StatedForm, Support, UserForm, reference_cell, weight_element
from thinfem.model.laws.values import Value
from thinfem.model.weak_form import WeakForm
from thinfem.parts.discretisation import Discretisation

MEASURE_DEGREE = 2
"""That of the polynomial that stands for 2 π r or a cross-section in a cell. A cone's is exact."""

FINEST_SAMPLED = 2.5
"""Two meshes of one nominal size differ by up to about this factor from cell to cell."""

PROBE = 1.0
"""The rise in K at which a form is asked whether it cools. Many laws have no slope at zero."""


def _support(discretisation: Discretisation, acts: Indices) -> tuple[Support, Indices, Indices]:
    """Where a form acts; and for each of the support's nodes, the model's node and the subdomain.

    On a boundary it is the cells behind the facets, so that a form has the normal and the whole
    gradient. Their nodes on the facet are those of the outside of any coating. Collective.
    """
    bodies = discretisation.bodies
    body = discretisation.body
    if discretisation.bounding[acts].any():
        chosen = np.flatnonzero(np.isin(discretisation.faces.subdomain, acts))
        faces = discretisation.faces[chosen]
        rows = bodies.domain.faces.cell[chosen]
        facet = bodies.domain.faces.local[chosen]
        cells = body.cells[rows]
        nodes = cells.nodes.copy()
        on_facet = elements.facet_nodes(cells.shape, cells.degree)[facet]
        np.put_along_axis(nodes, on_facet, faces.cells.nodes, axis=1)
        cells = Cells.loose(cells.shape, cells.order, cells.degree, cells.corners, nodes)
        subdomain, weight = faces.subdomain, faces.weight
    else:
        rows = np.flatnonzero(np.isin(body.subdomain, acts))
        facet = None
        cells = body.cells[rows]
        subdomain = body.subdomain[rows]
        weight = None

    degree = 0 if discretisation.parts.measure is None else MEASURE_DEGREE
    at = weight_element(cells.shape, degree).basix_element.points
    measure = discretisation.parts.weigh(cells.place(at))
    if weight is not None:
        measure = measure * weight[:, None]
    # A node is repeated for each subdomain, whose heat flows are told apart.
    keys = subdomain[:, None] * np.int64(len(discretisation.nodes)) + cells.nodes
    first, number = distinct(keys)
    support = Support(
        cells=replace(cells, nodes=number),
        dimension=discretisation.mesh.dimension,
        facet=facet,
        weight=measure,
        weight_degree=degree,
        rows=rows,
        index=bodies.index,
    )
    return support, cells.nodes.ravel()[first], subdomain[first // keys.shape[1]]


class WeakFormTerm(Term):
    """The term of a form that does not name the potential. It is built collectively.

    A form of T counts as an exchange with the surroundings, and any other as a supply.

    Attributes:
        label: Its name in messages.
        support: Where it acts.
        signature: A text that differs between forms.
    """

    def __init__(self, discretisation: Discretisation, statement: WeakForm) -> None:
        self._discretisation = discretisation
        self.label = f"{statement._label}.form"
        acts = discretisation.setup.subdomains_of[statement]
        self.support, self._node, self._subdomain = _support(discretisation, acts)
        self._form: UserForm | None = None
        support = self.support
        with collective_errors(discretisation.comm):
            cells = support.cells if len(self._node) else reference_cell(support.cells)
            on_facets = support.facet is not None
            stated = StatedForm(
                statement.form, statement._form, cells, support.dimension, on_facets, self.label
            )
        samples = self._sampled(stated)
        with collective_errors(discretisation.comm):
            if len(self._node):
                self._form = UserForm(stated, support, discretisation.reference, samples)
                self.cooled = self._cooled(self._form)
        self.signature = stated.signature
        self._signals = [Value(it, self.label, allowed="t", natural="t") for it in stated.signals]
        discretisation.setup.signals += self._signals
        form = self._form
        of_T = form is not None and form.by_rise is not None
        nonlinear = form is not None and not form.linear
        self.feedback = bool(global_max(discretisation.comm, of_T))
        self.linear = not global_max(discretisation.comm, nonlinear)

    def _sampled(self, stated: StatedForm) -> dict[fem.Function, Sampled]:
        """The form's functions that live on other meshes, as after a refinement. Collective."""
        comm = self._discretisation.comm
        samples = {}
        for function in stated.functions:
            if not global_max(comm, not self.support.can_copy(function)):
                continue
            who = f'{self.label}: the function "{function.name}"'
            samples[function] = sampled(comm, function, self.support.cells, who)
            if (fineness := samples[function].fineness) > FINEST_SAMPLED:
                self._discretisation.notices.warn(
                    f"{who} lives on cells up to {fineness:.2g} times as fine as the model's. It "
                    "is sampled, so narrow features of it are lost. Refine the model's mesh there, "
                    "or project the function onto mesh.dolfinx."
                )
        return samples

    def _cooled(self, form: UserForm) -> Mask:
        """The nodes whose loss changes when all are warmed alike."""
        cooled = np.zeros(len(self._discretisation.nodes), bool)
        if form.by_rise is not None:
            form.rise.x.array[:] = PROBE
            matrix = form.by_rise.assemble()
            round_off = 1e-10 * abs(matrix).sum(axis=1)
            cooled[self._node[~(np.abs(matrix.sum(axis=1)) <= round_off)]] = True
        return cooled

    def _weights(self, form: UserForm, state: State) -> Iterator[float]:
        """Set the form to the state and to each time of the stage in turn; gives their weights."""
        form.rise.x.array[:] = state.rise[self._node]
        rule = step_rule(state.stage.spans, state.stage.time, self._signals)
        for time, weight in zip(*without_repeats(rule, self._signals), strict=True):
            form.time.value = time
            yield weight

    def _derivative(self, form: UserForm, which: BilinearForm | None, state: State) -> Matrix:
        matrices = [weight * self._on_nodes(which) for weight in self._weights(form, state)]
        return added(matrices, len(state.rise))

    def _on_nodes(self, derivative: BilinearForm | None) -> Matrix:
        """A derivative as a matrix on the model's nodes."""
        shape = (len(self._discretisation.nodes),) * 2
        if derivative is None:
            return sparse.csr_array(shape)
        small = derivative.assemble().tocoo()
        return sparse.csr_array((small.data, (self._node[small.row], self._node[small.col])), shape)

    def evaluate(self, state: State) -> Contribution:
        form = self._form
        gains = np.zeros((2, len(self._discretisation.setup.subdomains)))
        if form is None:
            return Contribution(np.zeros(len(state.rise)), gains)
        losses = np.sum([weight * form.residual() for weight in self._weights(form, state)], axis=0)
        self._refuse_undefined(losses, state)
        if state.stage.load_factor != 1:
            # Its load is what remains of it at the reference temperature.
            form.rise.x.array[:] = 0
            losses -= (1 - state.stage.load_factor) * np.nan_to_num(form.residual())
        gains[int(self.feedback)] = -sum_by(self._subdomain, losses, gains.shape[1])
        return Contribution(sum_by(self._node, losses, len(state.rise)), gains)

    def _refuse_undefined(self, losses: Floats, state: State) -> None:
        for node in self._node[~np.isfinite(losses)][:1]:
            T = self._discretisation.reference + state.rise[node]
            raise ModelError(
                f"{self.label}: it is not finite near {self._discretisation.place(node)}, at "
                f"T = {T:.5g} K and t = {state.stage.time:g} s. Make it hold there."
            )

    def jacobian(self, state: State) -> list[Matrix]:
        if self._form is None:
            return []
        return [self._derivative(self._form, self._form.by_rise, state)]

    def cell_losses(self, rise: Floats) -> Floats:
        """What each cell or facet of the support loses as a whole, in a steady state."""
        if self._form is None:
            return np.zeros(0)
        self._form.rise.x.array[:] = rise[self._node]
        return self._form.cell_losses()


class PotentialFormTerm(WeakFormTerm, NonlocalTerm):
    """The term of a form that names the potential, which follows the temperature everywhere."""

    def __init__(
        self, discretisation: Discretisation, statement: WeakForm, currents: Currents
    ) -> None:
        super().__init__(discretisation, statement)
        self._currents = currents
        self._by_potential = self._on_nodes(None)

    def solve(self, rise: Floats, stage: Stage) -> Scalars:
        potential = self._currents.potential()  # the Joule heat's term has solved for it
        if self._form is not None:
            self._form.potential.x.array[:] = potential[self._node]
        return {}

    def follows(self, stage: Stage) -> bool:
        return self._currents.varies and stage.joule is None

    def linearise(self, state: State) -> None:
        self._currents.linearise()
        if self._form is not None:
            self._by_potential = self._derivative(self._form, self._form.by_potential, state)

    def apply(self, change: Floats) -> Floats:
        return self._by_potential @ self._currents.potential_response(change)

    def apply_transpose(self, weights: Floats) -> Floats:
        return self._currents.potential_response_transpose(self._by_potential.T @ weights)


def weak_form_term(
    discretisation: Discretisation, statement: WeakForm, currents: Currents | None
) -> Term:
    """The term of a user's form. Collective."""
    if "potential" not in statement._form:
        return WeakFormTerm(discretisation, statement)
    if currents is None:
        raise ModelError(
            f"{statement._label}.form: it takes the potential, but no current flows in the model. "
            "Add a Voltage or a Current."
        )
    return PotentialFormTerm(discretisation, statement, currents)
