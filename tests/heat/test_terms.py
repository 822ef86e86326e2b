"""Every term's Jacobian agrees with finite differences, and its transpose with the Jacobian."""

import numpy as np
import pytest
from equations import problem_of
from ufl import dot, grad, inner

import thinfem as tf
from thinfem.equations.term import NonlocalTerm, Stage

STEP = 1e-3
"""Of the central differences, in K."""


def of_T(T):
    return 2 + np.sin(T / 40)


def of_both(T, x):
    return 2 + np.sin(T / 40 + 900 * x[0])


def turning(x):
    angle, zero = 0.3 + 700 * x[0], 0 * x[0]
    return np.array([[np.cos(angle), np.sin(angle), zero], [-np.sin(angle), np.cos(angle), zero]])


def plate(*statements, conductivity=of_T, capacity=1e3, **options):
    mesh = tf.rectangle(1e-3 * np.array([0.2, 0.5, 1.1, 2]), 1e-3 * np.array([0, 0.3, 1]))
    material = tf.Material(conductivity, capacity, electrical_conductivity=of_both)
    return tf.Model(mesh, **options).add(tf.Solid("domain", material), *statements)


def package(coupling="resistance"):
    """Current through a body, a conducting shell and a wire, all with laws of T."""
    x, z = np.linspace(0, 2e-3, 4), np.linspace(0, 1e-3, 4)
    mesh = tf.join(tf.box(x, x, z), tf.box(x[::3], x[::3], [-5e-4, 0]), names=["top", "base"])
    wire = tf.Material(of_T, 2e6, electrical_conductivity=lambda T: 1e4 * of_T(T))
    glue = tf.Layer(tf.Material(of_both, 2e6, electrical_conductivity=of_T), 2e-5, cells=2)
    path = [(0, 9e-4, 5e-4), (2e-3, 9e-4, 6e-4)]
    return tf.Model(mesh).add(
        tf.Solid("top", tf.Material(of_T, 1e6, electrical_conductivity=3.0)),
        tf.Solid("base", tf.Material(1, 1e6, electrical_conductivity=of_T)),
        tf.Shell("glue", [glue], between=("top_zmin", "base_zmax")),
        tf.Wire("bond", path, 1.25e-5, wire, coupling=coupling),
        [tf.Current("top_xmin", 0.1), tf.Voltage("base_xmax", 0.0)],
    )


def wound(current, capacity=1e3, degree=1, **circuit):
    cable = tf.Material(
        1,
        capacity,
        electrical_conductivity=lambda T, x, I: 1e5 * of_both(T, x) / (1 + I),
        critical_current_density=lambda T, I: 1e4 * I * of_T(T),
    )
    coil = tf.Coil("coil", "domain", current, length=2, symmetry=3, **circuit)
    return tf.Model(plate().mesh, degree).add(tf.Solid("domain", cable), coil)


def thermoelectric(T, v, dx, potential):
    return 1e-2 * T * dot(grad(potential), grad(T)) * v * dx + potential * T * v * dx


MODELS = {
    "k(T) and c(T)": lambda: plate(capacity=of_T, degree=2),
    "k(T, x) and c(T, x)": lambda: plate(conductivity=of_both, capacity=of_both, axisymmetric=True),
    "turning axes": lambda: plate(conductivity=tf.Anisotropic([of_both, of_T], turning)),
    "loads": lambda: plate(
        tf.HeatSource("domain", of_both),
        tf.Reaction("domain", of_T),
        tf.HeatFlux("xmin", of_T),
        tf.Convection("xmax", of_both, 290),
        tf.Radiation("ymax", 0.8, 20),
    ),
    "a power of the mean temperature": lambda: plate(tf.HeatSource("domain", power=of_T)),
    "loads at degree 2": lambda: plate(
        tf.Convection("xmax", of_T, 290), tf.Radiation("ymax", 0.8, 20), degree=2
    ),
    "transport": lambda: plate(tf.Transport("domain", [30, 10]), capacity=lambda T: 1e3 * of_T(T)),
    "transport at degree 2": lambda: plate(
        tf.Transport("domain", [90, 10]), tf.HeatSource("domain", of_T), degree=2
    ),
    "Joule heat": lambda: plate(
        tf.Voltage("xmin", 1), tf.Voltage("xmax", 0, resistance=1), degree=2
    ),
    "shells and wires": package,
    "a coil": lambda: wound(2, inductance=100, resistance=lambda I: 5 * I),
    "a coil at degree 2": lambda: wound(2, degree=2, inductance=100),
    "a coil with c(T, I)": lambda: wound(lambda t: 1 + t, lambda T, I: 1e6 * of_T(T * I)),
    "a user's form": lambda: plate(
        tf.WeakForm("domain", lambda T, v, dx: T * inner(grad(T), grad(v)) * dx),
        tf.WeakForm("ymax", lambda T, v, dx, x: x[0] * T**3 * v * dx),
    ),
    "a user's form of the potential": lambda: plate(
        tf.Current("xmin", 1), tf.Voltage("xmax", 0), tf.WeakForm("domain", thermoelectric)
    ),
}


def following_the_current():
    cable = tf.Material(
        lambda T, I: of_T(T) * I**2,
        lambda T, I: 1e2 * of_T(T * I),
        electrical_conductivity=lambda T: 1e-1 * of_T(T),
    )
    return tf.Model(plate().mesh).add(
        tf.Solid("domain", cable),
        tf.HeatSource("domain", lambda I: 1e6 * I**2),
        tf.Reaction("domain", lambda I: 1e3 * I),
        tf.Coil("coil", "domain", 2, length=2, inductance=100),
    )


def assert_close(found, expected, term):
    size = np.abs(expected).max()
    assert np.abs(found - expected).max() <= 1e-4 * size, type(term).__name__


@pytest.mark.parametrize("name", MODELS)
def test_the_derivatives_of_each_term_are_right(name):
    random = np.random.default_rng(7)
    with problem_of(MODELS[name]()) as problem:
        heat = problem.heat
        x, direction = random.uniform(-1, 1, (2, heat.maps.trial.owned)) * [[30], [1]]
        stage = Stage(
            time=0.5, alpha=3.0, scalar_history={it.name: -2.5 * it.initial for it in heat.scalars}
        )
        state = heat.evaluate(x, stage).state
        change = heat.maps.trial(direction)
        weights = random.uniform(-1, 1, len(change))

        products = []
        heat.linearise(state)
        for term in heat.terms:
            product = sum((matrix @ change for matrix in term.jacobian(state)), 0 * change)
            if isinstance(term, NonlocalTerm) and term.follows(stage):
                forwards = term.apply(change)
                backwards = term.apply_transpose(weights)
                assert weights @ forwards == pytest.approx(backwards @ change, rel=1e-8)
                product += forwards
            products.append(product)

        def losses(step):
            moved = heat.evaluate(x + step * direction, stage).state
            return np.array([term.evaluate(moved).losses for term in heat.terms])

        differences = (losses(STEP) - losses(-STEP)) / (2 * STEP)
        for term, product, difference in zip(heat.terms, products, differences, strict=True):
            assert_close(product, difference, term)


def test_a_coils_derivative_holds_what_its_current_does_to_the_other_terms():
    with problem_of(following_the_current()) as problem:
        heat = problem.heat
        x, direction = np.random.default_rng(7).uniform(0, 1, (2, len(heat.free))) * [[30], [1]]
        stage = Stage(alpha=3.0, scalar_history={it.name: -2.5 * it.initial for it in heat.scalars})
        state = heat.evaluate(x, stage).state
        change = heat.maps.trial(direction)
        heat.linearise(state)
        through_current = heat.coils[0].apply(change)
        held = sum(matrix @ change for matrix in heat.jacobian(state))
        above, below = (heat.evaluate(x + it * direction, stage).losses for it in (STEP, -STEP))
        assert_close(through_current, (above - below) / (2 * STEP) - held, heat.coils[0])
