"""Heat carried by moving material, stabilised by streamline upwinding (SUPG)."""

from contextlib import suppress
from functools import partial

import numpy as np

from thinfem.base.arrays import dot, norm
from thinfem.base.errors import ModelError
from thinfem.base.parallel import collective_errors
from thinfem.base.sparse import rows_matrix, scale_columns, scale_rows
from thinfem.base.types import Array, Matrix
from thinfem.equations.heat.loads import loads_of, summed_loads
from thinfem.equations.heat.streamlines import is_closed, sample_times
from thinfem.equations.heat.vortices import point_in_vortex
from thinfem.equations.laws import PointLaw, nudge
from thinfem.equations.pointwise import Conductivity, gradient, inner_nodes, latent_heat
from thinfem.equations.term import Contribution, State, Term
from thinfem.fem import elements
from thinfem.model.conditions import Transport
from thinfem.parts.discretisation import Discretisation, Maps
from thinfem.parts.parts import CellBlock
from thinfem.parts.quadrature import gradients, samples

CLOSED_PECLET = 10.0
"""On closed streamlines, upwinding conducts at most about this many times as well as the material.

They cross the cells askew, so it conducts across them too, and it would flatten a rotor's radial
profile. With no outflow there is no layer that needs more.
"""


class _Divergence:
    """∇·(k ∇T) at the points of a rule, from the flux interpolated at each cell's own nodes."""

    def __init__(
        self, discretisation: Discretisation, cell_block: CellBlock, at: Array, slopes: Array
    ) -> None:
        self._cells = cells = cell_block.cells
        self._cell_block = cell_block
        self._reference = discretisation.reference
        self._count = discretisation.parts.count
        self._at = elements.nodes(cells.shape, cells.degree)
        x = inner_nodes(cells)
        ratio = discretisation.parts.weigh(x)[:, None] / discretisation.parts.weigh(
            cells.place(at)
        )[..., None].clip(1e-300)
        slopes = slopes.reshape(len(cells), len(at), 3, len(self._at))
        self._operator = slopes * ratio[:, :, None]
        with collective_errors(discretisation.comm):
            terms = [subdomain.conduction for subdomain in discretisation.setup.subdomains]
            subdomain = np.repeat(cell_block.subdomain, len(self._at))
            self._tensor = Conductivity(terms, subdomain, x.reshape(-1, 3))

    def _state(self, rise: Array) -> tuple[Array, Array]:
        T = self._reference + rise[self._cells.nodes].ravel()
        return T, gradient(self._cells, rise, self._at).reshape(-1, 3)

    def __call__(self, rise: Array) -> Array:
        flux = self._tensor.times(*self._state(rise)).reshape(*self._cells.nodes.shape, 3)
        return np.einsum("cpxm,cmx->cp", self._operator, flux).ravel()

    def jacobian(self, rise: Array) -> Matrix:
        """The derivative with respect to the nodes' rises."""
        (T, slope) = self._state(rise)
        nodes = self._cells.nodes
        times = self._tensor.times
        change = (times(T + nudge(T), slope) - times(T, slope)) / nudge(T)[:, None]
        fluxes = times(T, gradients(self._cell_block, self._at).transpose(2, 0, 1))
        fluxes = fluxes.reshape(len(self._at), *nodes.shape, 3)
        rows = np.einsum("cpxm,ncmx->cpn", self._operator, fluxes, optimize=True)
        rows += np.einsum("cpxm,cmx->cpm", self._operator, change.reshape(*nodes.shape, 3))
        return rows_matrix(np.repeat(nodes, rows.shape[1], axis=0), rows, self._count)


class Advection(Term):
    """The term ρc b·∇T of one `Transport`, and the upwind weighting of its regions' residual.

    For degree 1 that residual leaves out conduction, which costs no order. For higher degrees the
    weighting is zero wherever the mesh resolves the flow.

    Attributes:
        linear: Whether the velocity is fixed in time.
    """

    _along: Matrix

    def __init__(self, discretisation: Discretisation, statement: Transport, maps: Maps) -> None:
        subdomains = discretisation.setup.subdomains
        parts = discretisation.parts
        acts = discretisation.setup.subdomains_of[statement]
        cell_block = discretisation.body[np.isin(discretisation.body.subdomain, acts)]
        rule = cell_block.cells.rule(2 * cell_block.cells.degree + (parts.measure is not None))
        self._points = points = samples(parts, cell_block, rule)
        self._slopes = gradients(cell_block, rule[0])
        self._values = points.matrix(parts.count)
        self._velocity = statement._velocity
        self._reference = discretisation.reference
        self._loads = [it for it in loads_of(discretisation) if np.isin(it.subdomains, acts).any()]
        self._is_closed = is_closed(self._velocity, points, self._slopes, maps.test)
        self._divergence = None
        if cell_block.cells.degree > 1:
            self._divergence = _Divergence(discretisation, cell_block, rule[0], self._slopes)
        with collective_errors(discretisation.comm):
            self._tensor = Conductivity(
                [m.conduction for m in subdomains], points.subdomain, points.x
            )
            self._capacity = PointLaw([m.capacity for m in subdomains], points.subdomain, points.x)
        laws = [
            law
            for i in acts
            for law, _ in (*subdomains[i].conduction, (subdomains[i].capacity, None))
        ]
        self._varies = any(law and "T" in law.depends for law in laws)
        capacities = [subdomains[i].capacity for i in acts]
        self._graded = any(law and "x" in law.depends for law in capacities)
        self._latent = partial(latent_heat, subdomains, discretisation.nodes.subdomain)
        self._time: float | None = None
        self._delay: Array | None = None
        self.linear = "t" not in self._velocity.depends
        if "x" in self._velocity.depends and not self._is_closed:
            self._warn_of_vortex(discretisation)

    def _warn_of_vortex(self, discretisation: Discretisation) -> None:
        """The through-flow needs all its upwinding, which would flatten a fast vortex in it."""
        comm = discretisation.comm
        mesh = discretisation.mesh
        x = self._points.x
        for t in sample_times(self._velocity):
            with suppress(ModelError):  # the laws need not hold at that time and temperature
                with collective_errors(comm):
                    self._move_to(t)
                    fast = self._peclet(np.full(len(x), self._reference)) > CLOSED_PECLET
                spacing = 2 * self._passage[fast] * norm(self._flow[fast])
                point = point_in_vortex(comm, self._velocity, t, x[fast], spacing, mesh.bounds)
                if point is not None:
                    place = ", ".join(f"{it:.3g}" for it in point[: mesh.dimension])
                    discretisation.notices.warn(
                        f"{self._velocity.label}: the flow passes through its regions, but also "
                        f"circles in a vortex, as at ({place}) m. Upwinding conducts across a "
                        "vortex, which then comes out too even. Make it a region with a Transport "
                        "of its own."
                    )
                    return

    def _move_to(self, t: float) -> None:
        """Take the velocity at a time."""
        if self._time is not None and (self.linear or t == self._time):
            return
        points = self._points
        self._flow = self._velocity(x=points.x.T, t=t).T
        along = np.einsum("px,pxn->pn", self._flow, self._slopes)
        self._along = rows_matrix(points.nodes, along, self._values.shape[1])
        # The time to cross half the distance between nodes.
        self._passage = 1 / np.abs(along).sum(axis=1).clip(1e-100)
        self._time = t
        self._delay = None

    def _upwinding(self, local: Array, t: float) -> Array:
        """The quadrature weights times τ, for the rises at the points."""
        self._move_to(t)
        if self._delay is None or self._varies:
            self._delay = self._delay_at(self._reference + local)
        return self._delay

    def _peclet(self, T: Array) -> Array:
        """The cells' Péclet number, at the points."""
        flow = self._flow
        diffusion = dot(flow, self._tensor.times(T, flow)).clip(1e-200)
        return self._passage * self._capacity(T) * dot(flow, flow) ** 2 / diffusion

    def _delay_at(self, T: Array) -> Array:
        # Below this, the difference that follows would be round-off.
        peclet = self._peclet(T).clip(1e-3)
        lean = 1 / np.tanh(peclet) if self._divergence is None else 1
        share = (lean - 1 / peclet).clip(0)
        if self._is_closed:
            share = share / np.hypot(1, peclet / CLOSED_PECLET)
        return self._points.weight * self._passage * share

    def _gained(
        self, local: Array, t: float, load_factor: float, slope: bool
    ) -> tuple[Array, Array]:
        subdomain, x = self._points.subdomain, self._points.x
        return summed_loads(
            self._loads, subdomain, local, x, self._reference, t, load_factor, slope
        )

    def _carried(self, rise: Array, local: Array, enthalpy: Array) -> Array:
        """ρc b·∇T at the points. That is b·∇H, unless H also changes with x at a fixed T."""
        if not self._graded:
            return self._along @ enthalpy
        sensible = self._capacity(self._reference + local) * (self._along @ rise)
        return sensible + self._along @ self._latent(self._reference + rise)[0]

    def _carrying(self, rise: Array, local: Array, capacity: Array) -> Matrix:
        """The derivative of that."""
        if not self._graded:
            return scale_columns(self._along, capacity)
        values = self._capacity(T := self._reference + local)
        change = self._capacity.slope(T, values) * (self._along @ rise)
        latent = scale_columns(self._along, self._latent(self._reference + rise)[1])
        return scale_rows(self._along, values) + scale_rows(self._values, change) + latent

    def _strong_residual(self, state: State, local: Array, carried: Array) -> Array:
        """What the equation lacks at the points, in W/m³."""
        gained = self._gained(local, state.stage.time, state.stage.load_factor, False)[0]
        residual = carried + self._values @ state.rate - gained
        if self._divergence is not None:
            residual -= self._divergence(state.rise)
        return residual

    def evaluate(self, state: State) -> Contribution:
        local = self._values @ state.rise
        delay = self._upwinding(local, state.stage.time)
        carried = self._carried(state.rise, local, state.enthalpy)
        losses = self._values.T @ (self._points.weight * carried)
        if delay.any():
            losses += self._along.T @ (delay * self._strong_residual(state, local, carried))
        return Contribution(losses, carried=losses.sum())

    def jacobian(self, state: State) -> list[Matrix]:
        rise = state.rise
        capacity = state.capacity
        t = state.stage.time
        load_factor = state.stage.load_factor
        local = self._values @ rise
        values = self._values
        delay = self._upwinding(local, t)
        carried = self._carrying(rise, local, capacity)
        matrix = values.T.tocsr() @ scale_rows(carried, self._points.weight)
        if delay.any():
            strong = carried + scale_columns(values, state.stage.alpha * capacity)
            strong += scale_rows(values, self._gained(local, t, load_factor, True)[1])
            if self._divergence is not None:
                strong -= self._divergence.jacobian(rise)
            matrix += self._along.T.tocsr() @ scale_rows(strong, delay)
        if delay.any() and self._varies:
            # τ follows the temperature through the Péclet number.
            T = self._reference + local
            slope = (self._delay_at(T + nudge(T)) - delay) / nudge(T)
            residual = self._strong_residual(
                state, local, self._carried(rise, local, state.enthalpy)
            )
            matrix += self._along.T.tocsr() @ scale_rows(values, slope * residual)
        return [matrix]
