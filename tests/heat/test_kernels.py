"""The sparse kernels give what plain DOLFINx assembles from the forms that define them."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from equations import problem_of

import thinfem as tf
from thinfem.equations.term import Stage
from thinfem.forms import boundary, diffusion, joule, transport

REFERENCE = 300.0


class Compared:
    """A model's terms at a smooth state, beside the same state as a DOLFINx function."""

    def __init__(self, problem):
        self.heat = heat = problem.heat
        discretisation = problem.discretisation
        self.bodies = discretisation.bodies
        self.space = self.bodies.space
        self.v = ufl.TestFunction(self.space)
        self.x = ufl.SpatialCoordinate(self.space.mesh)
        x, y, _ = discretisation.nodes.x.T
        rise = problem.owned(20 + 30 * x + 10 * y + 25 * x * y)
        self.state = heat.evaluate(rise, Stage(alpha=2.0)).state
        self.rise = self.function(self.state.rise)
        self.T = REFERENCE + self.rise

    def function(self, nodal):
        function = fem.Function(self.space)
        function.x.array[self.space.dofmap.list] = nodal[self.bodies.cells.nodes]
        return function

    def check(self, term, form):
        owned = self.heat.maps.test.back(term.evaluate(self.state).losses)
        found = self.function(self.heat.maps.trial(owned)).x.array
        expected = fem.assemble_vector(fem.form(form)).array
        assert found == pytest.approx(expected, abs=1e-9 * np.abs(expected).max())


def model_of(cell_type, degree, material, *statements):
    mesh = tf.rectangle([0, 0.4, 0.7, 1], [0, 0.3, 1], cell_type=cell_type)
    return tf.Model(mesh, degree).add(tf.Solid("domain", material), *statements)


SIDES = ["xmin", "xmax", "ymin", "ymax"]
ELEMENTS = [("triangle", 1), ("quadrilateral", 2)]


@pytest.mark.parametrize(("cell_type", "degree"), ELEMENTS)
def test_conduction_storage_and_loads(cell_type, degree):
    model = model_of(
        cell_type,
        degree,
        tf.Material(lambda T, x: T / 100 + x[0], 5.0),
        tf.HeatSource("domain", lambda x: 700 * x[1]),
        tf.Reaction("domain", 0.5),
        tf.HeatFlux(SIDES, 90),
        tf.Convection(SIDES, 4, 280),
    )
    with problem_of(model) as problem:
        it = Compared(problem)
        T, v, x = it.T, it.v, it.x
        lumped = {"scheme": "vertex", "degree": 1} if degree == 1 else {}
        dx, ds = ufl.dx(**lumped), ufl.ds(**lumped)
        it.check(it.heat.conduction, diffusion.conduction(T / 100 + x[0], T, v, ufl.dx))
        it.check(it.heat.storage, diffusion.storage(5, 2 * it.rise, v, dx))
        loads = boundary.source(700 * x[1], v, ufl.dx) + boundary.reaction(0.5, T, v, dx)
        loads += boundary.flux(90, v, ds) + boundary.convection(4, T, 280, v, ds)
        it.check(it.heat.loads, loads)


def test_radiation_and_upwinded_transport():
    speed, capacity, conductivity = 3.0, 50.0, 2.0
    model = model_of(
        "quadrilateral",
        1,
        tf.Material(conductivity, capacity),
        tf.Radiation(SIDES, 0.7, 250),
        tf.Transport("domain", [speed, 0]),
    )
    with problem_of(model) as problem:
        it = Compared(problem)
        it.check(
            it.heat.loads,
            boundary.radiation(0.7, it.T, 250, it.v, ufl.ds(scheme="vertex", degree=1)),
        )
        width = abs(ufl.Jacobian(it.space.mesh)[0, 0]) + abs(ufl.Jacobian(it.space.mesh)[0, 1])
        peclet = capacity * speed * width / (2 * conductivity)
        delay = width / (2 * speed) * (1 / ufl.tanh(peclet) - 1 / peclet)
        velocity, enthalpy = ufl.as_vector([speed, 0]), capacity * it.rise
        residual = 2 * enthalpy + ufl.dot(velocity, ufl.grad(enthalpy))
        dx = ufl.dx(degree=3)
        form = transport.advection(velocity, enthalpy, it.v, dx)
        it.check(it.heat.terms[-1], form + transport.upwinding(delay, velocity, residual, it.v, dx))


@pytest.mark.parametrize(("cell_type", "degree"), ELEMENTS)
@pytest.mark.parametrize("varies", [False, True])
def test_currents_and_joule_heat(cell_type, degree, varies):
    material = tf.Material(1, 1, electrical_conductivity=(lambda T: 7 + 0 * T) if varies else 7)
    model = model_of(cell_type, degree, material, tf.Voltage("xmin", lambda x: x[1] ** 2))
    with problem_of(model) as problem:
        it = Compared(problem)
        nodal = problem.currents.potential()
        potential = it.function(nodal)
        it.check(it.heat.terms[-1], -joule.joule_heat(7, potential, it.v, ufl.dx))
        outflow = problem.currents.conductors.outflow(nodal)
        expected = fem.assemble_vector(fem.form(diffusion.conduction(7, potential, it.v, ufl.dx)))
        assert it.function(outflow).x.array == pytest.approx(expected.array, abs=1e-12)


@pytest.mark.parametrize(("cell_type", "degree"), ELEMENTS)
def test_the_heat_of_a_coil_that_shares_its_current(cell_type, degree):
    material = tf.Material(
        1, 1, electrical_conductivity=7, critical_current_density=lambda T: 400 - T
    )
    model = model_of(cell_type, degree, material, tf.Coil("coil", "domain", current=55.0))
    with problem_of(model) as problem:
        it = Compared(problem)
        # Jc passes through J inside the cells, so the two must have the same points.
        points, weights = it.bodies.cells.rule(5)
        gauss = {"quadrature_points": points, "quadrature_weights": weights}
        dx = ufl.dx(metadata={"quadrature_rule": "custom", **gauss})
        if degree == 1:
            dx = ufl.dx(scheme="vertex", degree=1)
        it.check(it.heat.coils[0], -joule.coil_heat(55.0, 400 - it.T, 7, it.v, dx))
