"""Conduction of heat in all parts.

Where the conductivity is a fixed field times a law of T, its matrix K is assembled once and the
law is applied at the nodes: the residual is K θ(T) with θ = ∫ k dT, and the Jacobian a column
scaling of K. Only laws of both T and x are integrated anew at each evaluation.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from thinfem.base.errors import ModelError
from thinfem.base.parallel import collective_errors, global_min
from thinfem.base.sparse import added, resized, scale_columns, scale_rows
from thinfem.base.types import Array, Floats, Mask, Matrix
from thinfem.equations.gradients import CellGradient, Gradient, LinkGradient
from thinfem.equations.heat.flux_correction import Limits, UphillEdges
from thinfem.equations.laws import NodalLaw, PointLaw
from thinfem.equations.pointwise import axes_at
from thinfem.equations.term import UNBOUNDED, Bounds, Contribution, State, Term
from thinfem.fem.assembly import assemble
from thinfem.fem.cells import Cells
from thinfem.forms.diffusion import conduction
from thinfem.model.laws.values import Value
from thinfem.model.setup import ONE
from thinfem.model.subdomains import Subdomain
from thinfem.parts.bodies import Bodies
from thinfem.parts.discretisation import Discretisation
from thinfem.parts.parts import AxialLinks, CellBlock, Links, Network, Parts
from thinfem.parts.quadrature import factors, stiffness_rule


class _Direction:
    """One of up to three conductivities that each subdomain may have.

    Attributes:
        laws: For each subdomain, or None.
        axes: The axis that it acts along, or None for all directions.
        along: Its share in conduction along cell blocks.
        across: Its share in links.
    """

    def __init__(self, subdomains: list[Subdomain], number: int) -> None:
        self.number = number
        self.laws: list[Value | None] = [None] * len(subdomains)
        self.axes: list[Any] = [None] * len(subdomains)
        self.along, self.across = np.zeros((2, len(subdomains)))
        for index, subdomain in enumerate(subdomains):
            if number < len(subdomain.conduction):
                self.laws[index], self.axes[index] = subdomain.conduction[number]
                self.along[index] = subdomain.along is None
                self.across[index] = 1 / len(subdomain.conduction)
            elif number == 1 and subdomain.along is not None:
                self.laws[index] = subdomain.along
                self.along[index] = 1
        depends = [law.depends if law else frozenset() for law in self.laws]
        self.of_T_and_x = np.array([names == {"T", "x"} for names in depends])
        self.of_x = np.array([names == {"x"} for names in depends])
        self.oriented = np.array([axis is not None for axis in self.axes])

    def only(self, mask: Array) -> list[Value | None]:
        return [law if keep else None for law, keep in zip(self.laws, mask, strict=True)]

    def axis_at(self, subdomain: Array, x: Array) -> Array:
        """Unit vectors at points; zero where there is no axis."""
        return axes_at(self.axes, subdomain, x)


def _cell_block_matrix(
    parts: Parts, cell_block: CellBlock, direction: _Direction, varies: bool, turns: bool
) -> Matrix:
    rule = stiffness_rule(parts, cell_block, cell_block.cells.degree * (varies or turns))
    factor = factors(parts, cell_block, rule[0])
    shape = (len(cell_block.cells), len(rule[0]))
    with collective_errors(parts.comm):
        if varies or turns:
            subdomain = np.repeat(cell_block.subdomain, shape[1])
            x = cell_block.cells.place(rule[0]).reshape(-1, 3)
            values = PointLaw(direction.only(direction.of_x), subdomain, x)().reshape(shape)
            factor = values if factor is None else factor * values
            if turns:
                axis = direction.axis_at(subdomain, x)
                tensor = axis[:, :, None] * axis[:, None]
                tensor[~direction.oriented[subdomain]] = np.eye(3)
                factor = factor[..., None, None] * tensor.reshape(*shape, 3, 3)
        matrix = assemble(conduction, cell_block.cells, parts.count, rule, factor)
    return matrix


def _refuse_gaps(parts: Parts, cells: Cells) -> None:
    """Refuse a 1D model whose cross-section vanishes along a whole cell. Collective."""
    if cells.shape == "interval" and parts.measure is not None:
        x = cells.place(cells.rule(3)[0])
        empty = ~parts.weigh(x).any(axis=1)
        if (
            place := global_min(parts.comm, x[empty, :, 0].mean(axis=1).min(initial=np.inf))
        ) < np.inf:
            raise ModelError(
                f"Model.area: it is zero in the whole cell around x = {place:.4g} m. It may vanish "
                "at single points only: end the mesh there."
            )


def _cell_block_terms(
    parts: Parts, bodies: Bodies, direction: _Direction, meshed: Array
) -> tuple[list[Matrix], list[Gradient]]:
    """Cell blocks' matrices where the law separates, and gradients elsewhere. Collective."""
    matrices = []
    gradients: list[Gradient] = []
    for cell_block in parts.cell_blocks:
        body = cell_block.cells is bodies.cells
        present = (direction.along > 0) & (meshed == body)
        fast = present & ~direction.of_T_and_x
        slow = present & direction.of_T_and_x
        varies = (direction.of_x & fast).any()
        turns = (direction.oriented & fast).any()
        matrix = partial(
            _cell_block_matrix,
            parts,
            cell_block[fast[cell_block.subdomain]],
            direction,
            varies,
            turns,
        )
        if body and fast[meshed].all() and not varies and not turns:
            matrices.append(resized(bodies.kept("conduction", parts.measure, matrix), parts.count))
        elif fast.any():
            matrices.append(matrix())
        if slow.any():
            some = cell_block[slow[cell_block.subdomain]]
            axes = direction.axis_at if (direction.oriented & slow).any() else None
            gradients.append(CellGradient(parts, some, cell_block.cells.degree, axes))
    return matrices, gradients


def _link_terms(
    network: Network, direction: _Direction, count: int
) -> tuple[list[Matrix], list[Gradient]]:
    """The same for links."""
    fast: list[Links] = []
    slow: list[Links] = []
    for some, shares in ((network.links, direction.across), (network.along, direction.along)):
        for links in some:
            share = shares[links.subdomain]
            if isinstance(links, AxialLinks):
                share = links.shares[:, direction.number] * (share > 0)
            of_T_and_x = direction.of_T_and_x[links.subdomain]
            weighted = replace(links, weight=links.weight * share)
            fast.append(weighted[(share > 0) & ~of_T_and_x])
            slow.append(weighted[(share > 0) & of_T_and_x])
    if not fast:
        return [], []
    separable = LinkGradient(fast, count)
    law = PointLaw(direction.only(direction.of_x), *separable.places())
    return [separable.matrix(law())], [LinkGradient(slow, count)]


class Conduction(Term):
    """The term ∫ k ∇T·∇v. It is built collectively."""

    def __init__(self, discretisation: Discretisation, network: Network) -> None:
        parts = discretisation.parts
        bodies = discretisation.bodies
        subdomains = discretisation.setup.subdomains
        reference = discretisation.reference
        _refuse_gaps(parts, bodies.cells)
        self._reference = reference
        nodes = parts.nodes
        _, first, inverse = np.unique(nodes.subdomain, return_index=True, return_inverse=True)
        self._datum = first[inverse]
        self._nodal: list[tuple[Matrix, NodalLaw]] = []
        self._sampled: list[tuple[Gradient, PointLaw]] = []
        self._discretisation = discretisation
        self._of_cells: list[list[Matrix]] = []
        self._uphill: list[UphillEdges] = []
        self._limits: dict[Bounds, list[Limits]] = {}
        self._last: tuple[State, list[Floats]] | None = None
        self.linear = True
        meshed = discretisation.meshed
        for direction in (_Direction(subdomains, number) for number in range(3)):
            if not any(direction.laws):
                continue
            matrices, gradients = _cell_block_terms(parts, bodies, direction, meshed)
            # A law of x alone is in the matrix already.
            pairs = zip(direction.only(~direction.of_T_and_x), direction.of_x, strict=True)
            laws = [ONE if placed else law for law, placed in pairs]
            with collective_errors(parts.comm):
                more, further = _link_terms(network, direction, parts.count)
                nodal = NodalLaw(laws, nodes.subdomain, nodes.x, reference)
                self._nodal.append((added(matrices + more, parts.count), nodal))
                self._of_cells.append(matrices)
                self._sampled += [
                    (gradient, PointLaw(direction.laws, *gradient.places()))
                    for gradient in gradients + further
                    if len(gradient.weight)
                ]
            self.linear &= nodal.linear and not direction.of_T_and_x.any()

    def prepare_correction(self, is_fixed: Mask) -> bool:
        """Make ready for stages with bounds; gives whether the mesh needs it. Collective."""
        discretisation = self._discretisation
        in_bodies = discretisation.meshed[discretisation.nodes.subdomain].astype(float)
        for matrices in self._of_cells:
            matrix = scale_rows(added(matrices, len(in_bodies)), in_bodies)
            edges = UphillEdges(discretisation.comm, matrix, discretisation.keys, is_fixed)
            self._uphill.append(edges)
        self._of_cells = []  # a second call has nothing left to do
        return any(edges.count for edges in self._uphill)

    def _limits_at(self, bounds: Bounds) -> list[Limits]:
        """For each direction, the potentials at the bounds."""
        if bounds not in self._limits:
            low, high = np.multiply.outer(bounds, np.ones(len(self._datum)))
            limits = [
                (
                    law(low)[0] if np.isfinite(bounds[0]) else low,
                    law(high)[0] if np.isfinite(bounds[1]) else high,
                )
                for _, law in self._nodal
            ]
            self._limits = {bounds: limits}
        return self._limits[bounds]

    def correction(self, rise: Floats, bounds: Bounds) -> Floats:
        """What the flux correction adds to the nodes' losses."""
        return self._correction([law(rise)[0] for _, law in self._nodal], bounds)

    def _correction(self, potentials: list[Floats], bounds: Bounds) -> Floats:
        losses = np.zeros(len(self._datum))
        for number, edges in enumerate(self._uphill):
            losses += edges.losses(potentials[number], self._limits_at(bounds)[number])
        return losses

    def _at_points(self, state: State) -> list[Floats]:
        """The conductivities that depend on both T and x. They are kept for the Jacobian."""
        if not self._sampled:
            return []
        if self._last is None or self._last[0] is not state:
            values = [law(self._reference + it.values(state.rise)) for it, law in self._sampled]
            self._last = state, values
        return self._last[1]

    def evaluate(self, state: State) -> Contribution:
        """The heat that flows away from each node."""
        rise = state.rise
        flows = []
        potentials = [law(rise)[0] for _, law in self._nodal]
        for (matrix, _), potential in zip(self._nodal, potentials, strict=True):
            # K's rows add up to zero only to round-off, which in a nearly isothermal body would
            # be a source. So θ is counted from its value at one node of each subdomain.
            flows.append(matrix @ (potential - potential.take(self._datum)))
        for (gradient, _), conductivity in zip(self._sampled, self._at_points(state), strict=True):
            flows.append(gradient.gather(gradient.weight * conductivity * gradient.slopes(rise)))
        if state.stage.bounds != UNBOUNDED:
            flows.append(self._correction(potentials, state.stage.bounds))
        return Contribution(sum(flows[1:], flows[0]))

    def jacobian(self, state: State) -> list[Matrix]:
        rise = state.rise
        terms = [scale_columns(matrix, law(rise)[1]) for matrix, law in self._nodal]
        for (gradient, law), conductivity in zip(
            self._sampled, self._at_points(state), strict=True
        ):
            T = self._reference + gradient.values(rise)
            terms.append(gradient.jacobian(conductivity, law.slope(T, conductivity), rise))
        if state.stage.bounds != UNBOUNDED:
            for number, edges in enumerate(self._uphill):
                potential, conductivity = self._nodal[number][1](rise)
                matrix = edges.jacobian(potential, self._limits_at(state.stage.bounds)[number])
                terms.append(scale_columns(matrix, conductivity))
        return terms

    def check(self, rise: Array) -> None:
        """Raise if a law fails at these rises."""
        for _, law in self._nodal:
            law.check(rise)
