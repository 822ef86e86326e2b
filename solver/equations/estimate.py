"""The residual estimate of a steady solution's error, for each cell of a mesh of simplices.

Fluxes are evaluated at each cell's own nodes. The two cells at a facet find each other by its
nodes' addresses, on whatever ranks they are, so no ghost cells are needed.

Faces that a shell or a contact covers have no term. What crosses them is solved for, as the heat
through a fixed temperature is, so their balance is no condition that the solution could miss.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from thinfem.algebra.keys import hash_key
from thinfem.algebra.numbering import KeyedReduction
from thinfem.base.arrays import dot, norm, unit
from thinfem.base.parallel import collective_errors, global_max, global_sum
from thinfem.base.types import Array
from thinfem.equations.coils.turns import Turns
from thinfem.equations.heat.equation import Heat
from thinfem.equations.heat.loads import Load, loads_of, summed_loads
from thinfem.equations.heat.weak_form import WeakFormTerm
from thinfem.equations.laws import PointLaw, by_law
from thinfem.equations.pointwise import Conductivity, Terms, gradient, inner_nodes, latent_heat
from thinfem.fem import elements
from thinfem.fem.assembly import cell_integrals
from thinfem.fem.cells import reciprocal
from thinfem.forms.estimate import cell_residual, facet_residual
from thinfem.model.conditions import Temperature, Transport
from thinfem.model.laws.values import Value
from thinfem.parts.discretisation import Discretisation
from thinfem.parts.parts import CellBlock
from thinfem.parts.quadrature import weights


@dataclass(frozen=True)
class _Equation:
    """A diffusion equation with its solution: that of heat, or that of current.

    Attributes:
        values: The solution at the nodes, less `offset`.
        offset: What boundary values are counted from.
        terms: The conductivity of each subdomain.
        loads: Its sources and boundary fluxes.
        is_fixed: Which subdomains fix the solution on them, or beside them.
        given: For each subdomain, the value that it holds, if that is known.
        density: A further source at the cells' quadrature points.
        carried: ρc |b| in each cell.
        inflow: A further flux into each facet of each cell.
    """

    values: Array
    offset: float
    terms: list[Terms]
    loads: list[Load]
    is_fixed: Array
    given: list[Value | None]
    density: Array | float = 0.0
    carried: Array | float = 0.0
    inflow: Array | None = None


class _Estimator:
    """What the estimates of both equations share. All methods are collective.

    Attributes:
        size: Each cell's diameter over π p, which gives the bounds of interpolation a constant of
            about one.
        measure: What a length or an area in each cell stands for.
    """

    def __init__(self, discretisation: Discretisation, rise: Array) -> None:
        self.discretisation = discretisation
        self.rise = rise
        self.cells = cells = discretisation.body.cells
        self.rule = cells.rule(2 * cells.degree)
        self.x = cells.place(self.rule[0])
        self.subdomain = np.repeat(discretisation.body.subdomain, self.x.shape[1])
        self.local = rise[cells.nodes] @ cells.basis(self.rule[0]).T
        self.weight = discretisation.parts.weigh(self.x)
        self.measure = self.weight.mean(axis=1).clip(1e-300)
        vertices = cells.vertices
        a, b = np.triu_indices(vertices.shape[1], 1)
        self.size = norm(vertices[:, a] - vertices[:, b]).max(axis=1) / (np.pi * cells.degree)
        self.sides = vertices.shape[1]
        cell, local = np.divmod(np.arange(len(cells) * self.sides), self.sides)
        self.owner = cell
        self.facets = cells.facets(cell, local)

    def heat(self, heat: Heat, potential: Array | None) -> _Equation:
        """The heat equation, with the Joule heat of a potential."""
        discretisation = self.discretisation
        setup = self.discretisation.setup
        cells = self.cells
        at = self.rule[0]
        x = self.x.reshape(-1, 3)
        T = discretisation.reference + self.local.ravel()
        density, carried = np.zeros((2, len(x)))
        coils = [(it, Turns(discretisation, it, self.rule)) for it in setup.windings]
        with collective_errors(discretisation.comm):
            for winding, turns in coils:
                rows = np.isin(self.subdomain, list(winding.materials))
                resistance = turns.sharing(T[rows], winding.current).resistance
                density[rows] += winding.current**2 * resistance / turns.points.weight
            if potential is not None:
                laws = [subdomain.electrical for subdomain in setup.subdomains]
                field = gradient(cells, potential, at).reshape(-1, 3)
                resistive = np.array([law is not None for law in laws])[self.subdomain]
                density += resistive * PointLaw(laws, self.subdomain, x)(T) * dot(field, field)
            for statement in setup.all(Transport):
                moves = np.isin(discretisation.body.subdomain, setup.subdomains_of[statement])
                rows = np.repeat(moves, len(at))
                laws = [subdomain.capacity for subdomain in setup.subdomains]
                capacity = PointLaw(laws, self.subdomain[rows], x[rows])(T[rows])
                capacity += latent_heat(setup.subdomains, self.subdomain[rows], T[rows])[1]
                flow = capacity[:, None] * statement._velocity(x=x[rows].T, t=0.0).T
                density[rows] -= dot(flow, gradient(cells[moves], self.rise, at).reshape(-1, 3))
                carried[rows] = norm(flow)
        sources, inflow = self._of_weak_forms(heat)
        return _Equation(
            self.rise,
            discretisation.reference,
            [subdomain.conduction for subdomain in setup.subdomains],
            loads_of(discretisation),
            setup.mask(Temperature),
            self._given(setup.all(Temperature)),
            density.reshape(self.local.shape) + sources[:, None],
            carried.reshape(self.local.shape).mean(axis=1),
            inflow,
        )

    def _of_weak_forms(self, heat: Heat) -> tuple[Array, Array]:
        """The mean gain from users' forms in each cell, and through each of its facets.

        Terms in ∇v do not show in such a mean. Leaving their flux out overstates the error.
        """
        parts = self.discretisation.parts
        sources = np.zeros(len(self.cells))
        inflow = np.zeros(len(self.facets))
        for term in heat.terms:
            if isinstance(term, WeakFormTerm):
                rows, facet = term.support.rows, term.support.facet
                gains = sources
                cells = self.cells
                if facet is not None:
                    gains = inflow
                    cells = self.facets
                    rows = rows * self.sides + facet
                block = CellBlock(cells[rows], rows)
                sizes = weights(parts, block, cells.rule(2)).sum(axis=1).clip(1e-300)
                with collective_errors(parts.comm):
                    gains[rows] -= term.cell_losses(self.rise) / sizes
        return sources, inflow

    def current(self, potential: Array) -> _Equation:
        """The current equation."""
        setup = self.discretisation.setup
        terms: list[Terms] = [
            [(m.electrical, None)] if m.electrical else [] for m in setup.subdomains
        ]
        is_fixed = setup.mask(*map(type, setup.terminals)) | [m.perfect for m in setup.subdomains]
        given = self._given([it for it in setup.terminals if "x" in it._value.depends])
        return _Equation(potential, 0.0, terms, [], is_fixed, given)

    def _given(self, statements: list[Any]) -> list[Value | None]:
        setup = self.discretisation.setup
        values = {int(index): it._value for it in statements for index in setup.subdomains_of[it]}
        return [values.get(index) for index in range(len(setup.subdomains))]

    def _flux(self, equation: _Equation) -> tuple[Array, Array]:
        """The flux times the measure at each cell's nodes, and each cell's conductivity."""
        discretisation, cells = self.discretisation, self.cells
        x = inner_nodes(cells)
        T = discretisation.reference + self.rise[cells.nodes].ravel()
        slope = gradient(cells, equation.values, elements.nodes(cells.shape, cells.degree))
        with collective_errors(discretisation.comm):
            subdomain = np.repeat(discretisation.body.subdomain, x.shape[1])
            tensor = Conductivity(equation.terms, subdomain, x.reshape(-1, 3))
            flux = -tensor.times(T, slope.reshape(-1, 3)).reshape(x.shape)
            mean = tensor.mean(T, discretisation.mesh.dimension).reshape(x.shape[:2]).mean(axis=1)
        return flux * discretisation.parts.weigh(x)[..., None], mean

    def _outflow(self, flux: Array) -> Array:
        """The flux out of each cell at the nodes of each of its facets."""
        cells = self.cells
        dual = reciprocal(cells.tangents(elements.nodes(cells.shape, cells.degree)))
        hats = elements.slopes(cells.shape, 1, elements.centre(cells.shape))[0]
        # The hats of a facet's vertices add up to one on it, and to less inside the cell.
        normals = unit(hats.T[elements.facet_vertices(cells.shape)].sum(axis=1) @ dual)
        on = elements.facet_nodes(cells.shape, cells.degree)
        outflow = dot(flux[:, :, None], normals)[:, on, np.arange(self.sides)[:, None]]
        return outflow.reshape(self.facets.nodes.shape)

    def _covered(self) -> Array:
        """Which of the tagged faces lie against a shell, a contact or their periodic twin."""
        shells = self.discretisation.shells
        periodicity = self.discretisation.periodicity
        zone = self.discretisation.bodies.faces.zone
        covered = np.isin(zone, [] if periodicity is None else periodicity.zones)
        if shells is not None:
            covered |= shells.pairing.exposed < 1 - 1e-6
            covered[shells.surface.face] = True
        return covered

    def _facet_squares(self, equation: _Equation, flux: Array, stiffness: Array) -> Array:
        """The squared facet term of each cell."""
        discretisation = self.discretisation
        facets = self.facets
        cell = self.owner
        address = discretisation.nodes.dof[facets.nodes]
        keys = hash_key(*np.sort(address[:, : self.sides - 1], axis=1).T)
        jump = KeyedReduction(discretisation.comm, hash_key(keys[:, None], address))(
            self._outflow(flux)
        )
        mine = np.column_stack([stiffness, equation.is_fixed[discretisation.body.subdomain]])[cell]
        both, is_fixed = KeyedReduction(discretisation.comm, keys)(mine).T
        rule = facets.rule(2 * facets.degree + 1)
        size = self.size[cell]
        basis = facets.basis(rule[0]).T
        imbalance = jump @ basis
        scale = np.where((is_fixed == 0) & (both > 0), both, np.inf)[:, None] + 0 * imbalance

        tagged = discretisation.bodies.domain.faces
        covered = self._covered()
        rows = tagged.cell * self.sides + tagged.local
        scale[rows[covered]] = np.inf
        rows = rows[~covered]
        subdomain = discretisation.setup.first_face + tagged.zone[~covered]
        x = facets[rows].place(rule[0])
        values = equation.values[facets.nodes[rows]] @ basis
        weight = discretisation.parts.weigh(x)
        with collective_errors(discretisation.comm):
            each = np.repeat(subdomain, x.shape[1]), values.ravel(), x.reshape(-1, 3)
            gain, loss = summed_loads(equation.loads, *each, discretisation.reference, slope=True)
            imbalance[rows] += weight * gain.reshape(values.shape)
            if equation.inflow is not None:
                imbalance[rows] += weight * equation.inflow[rows, None]
            scale[rows] += size[rows, None] * loss.reshape(values.shape).clip(0)
            scale[rows[equation.is_fixed[subdomain]]] = np.inf
            imbalance /= scale
            # A fixed value errs by how far the elements are from following it.
            for law, some in by_law(equation.given, subdomain):
                wanted = law(x=x[some].reshape(-1, 3).T, t=0.0).reshape(len(some), -1)
                miss = wanted - equation.offset - values[some]
                imbalance[rows[some]] = weight[some] * miss / size[rows[some], None]
            if facets.shape == "point":
                squares = size**3 * imbalance[:, 0] ** 2
            else:
                squares = cell_integrals(facet_residual, facets, rule, size, None, imbalance)
        return squares.reshape(-1, self.sides).sum(axis=1)

    def squares(self, equation: _Equation) -> Array:
        """Each cell's share of the mean square error, relative to the solution's span."""
        discretisation, size = self.discretisation, self.size
        flux, conductivity = self._flux(equation)
        with collective_errors(discretisation.comm):
            each = self.subdomain, self.local.ravel(), self.x.reshape(-1, 3)
            gain, loss = summed_loads(equation.loads, *each, discretisation.reference, slope=True)
            gain = self.weight * (gain.reshape(self.local.shape) + equation.density)
            inside = cell_integrals(cell_residual, self.cells, self.rule, size, flux, gain)
        # What resists an error as large as the cell: conduction, flow and reaction.
        loss = loss.reshape(self.local.shape).mean(axis=1).clip(0)
        stiffness = conductivity + size * equation.carried + size**2 * loss
        around = self._facet_squares(equation, flux, stiffness)
        errors = np.sqrt(inside) / np.where(stiffness > 0, stiffness, np.inf) + np.sqrt(around)

        conducts = np.array([bool(terms) for terms in equation.terms])
        counted = conducts[discretisation.nodes.subdomain] & discretisation.nodes.is_physical
        volume = global_sum(
            discretisation.comm,
            discretisation.volume[
                counted & discretisation.meshed[discretisation.nodes.subdomain]
            ].sum(),
        )
        values = equation.values[counted]
        ends = np.array([values.max(initial=-np.inf), -values.min(initial=np.inf)])
        high, depth = global_max(discretisation.comm, ends)
        # In a uniform solution, the solver's own error is all there is to see.
        span = max(high + depth, 1e-4 * max(high, depth), 1e-9 * equation.offset)
        if not volume > 0 < span:
            return np.zeros(len(size))
        return np.where(stiffness > 0, errors / span, 0) ** 2 / (self.measure * volume)


def error_squares(
    discretisation: Discretisation, rise: Array, potential: Array | None, heat: Heat | None
) -> Array:
    """For each of this rank's cells, its share of the squared relative error. Collective.

    Args:
        discretisation: The parts.
        rise: The temperature at the nodes, above the reference.
        potential: At the nodes, if a current flows. Its error counts too.
        heat: The heat equation, if the temperature was solved for.
    """
    estimator = _Estimator(discretisation, rise)
    potential = None if potential is None else np.nan_to_num(potential)
    equations = [] if heat is None else [estimator.heat(heat, potential)]
    equations += [] if potential is None else [estimator.current(potential)]
    return np.sum([estimator.squares(equation) for equation in equations], axis=0)
