"""Wires in anisotropic and in moving material, and wires that melt."""

import re

import numpy as np
import pytest
from current_models import action, bridge
from scipy.spatial.transform import Rotation
from scipy.special import i0, k0
from wire_models import OUTSIDE, RADIUS, SIDES, crossing, slab

import thinfem as tf


def oval_source(conductivity):
    """The field of 1 W/m along z, and its value on an isothermal round wire.

    Scaling the principal axes across the wire makes the body isotropic and the wire an ellipse,
    which acts as a circle with the mean of its half axes as radius.
    """
    values, axes = np.linalg.eigh(np.asarray(conductivity)[:2, :2])
    mean = np.sqrt(values.prod())
    scale = np.sqrt(mean / values)

    def at(distance):
        return 300 + np.log(0.01 / distance) / (2 * np.pi * mean)

    def field(x):
        return at(np.linalg.norm(scale[:, None] * (axes.T @ x[:2]), axis=0).clip(RADIUS))

    return field, at(RADIUS * scale.mean())


@pytest.mark.parametrize("kind", ["tetrahedron", "hexahedron"])
@pytest.mark.parametrize(
    ("principal", "turns"),
    [
        ((1, 1, 300), (0, 0, 0)),
        ((1, 10, 1), (0, 0, 0)),
        ((30, 1, 30), (0, 0, 0)),
        ((1, 10, 3), (0, 0, 30)),
        ((1, 1, 20), (35, 20, 0)),
    ],
)
def test_a_wire_in_an_anisotropic_body_in_any_direction(kind, principal, turns):
    turn = Rotation.from_euler("xyz", turns, degrees=True).as_matrix()
    conductivity = turn @ np.diag(principal) @ turn.T
    x = 8 * RADIUS * np.arange(-10, 11)
    mesh = tf.box(x, x, x[10:19], cell_type=kind)
    field, exact = oval_source(conductivity)
    model = tf.Model(mesh).add(
        tf.Solid("domain", tf.Material(conductivity)),
        crossing(mesh, "wire", (0, 0), material=tf.Material(1.0)),
        # With oblique axes, this field drives heat along the wire too, so the ends are held.
        tf.Temperature(OUTSIDE if turns[0] else SIDES, field),
    )
    middle = model.steady().wire("wire").temperature[14:19].mean()
    edge = field(np.array([[80 * RADIUS, 0], [0, 80 * RADIUS]])).mean()
    assert middle - edge == pytest.approx(exact - edge, rel=0.03)


def test_the_law_along_the_wire_does_not_enter_the_rings():
    mesh, rises = slab("hexahedron", 8 * RADIUS), []
    for along in (1.0, lambda T: 1 + 3 * np.abs(T - 300)):
        model = tf.Model(mesh).add(
            tf.Solid("domain", tf.Material(tf.Anisotropic([1.0, 1.0, along]))),
            crossing(mesh, "wire", (0, 0), 100),
            tf.Temperature(SIDES, 300),
        )
        rises.append(model.steady().mean_temperature("wire") - 300)
    exact = 100 / (2 * np.pi) * np.log(1.0787 * 48)
    assert rises == pytest.approx([exact] * 2, rel=0.01)


def in_flow(velocity, size=10):
    mesh = slab("triangle", size * RADIUS, 20)
    return tf.Model(mesh).add(
        tf.Solid("domain", tf.Material(1, 1e6)),
        tf.Transport("domain", velocity),
        crossing(mesh, "wire", (RADIUS, 2 * RADIUS), 100),
        tf.Temperature(["xmin", "ymin", "ymax"], 300),
    )


@pytest.mark.parametrize(("size", "peclet"), [(10, 0.05), (10, 0.19), (4, 0.24), (60, 0.03)])
def test_a_wire_in_a_flow_follows_the_moving_line_source(size, peclet):
    """Carslaw and Jaeger's source, averaged over the wire's surface."""
    result = in_flow((2 * peclet / (1e6 * RADIUS), 0), size).steady()
    exact = 100 / (2 * np.pi) * k0(peclet) * i0(peclet)
    assert result.max_temperature("wire") - 300 == pytest.approx(exact, rel=0.04)
    # In the coarser cells the body dips upstream of the wire. That alone is warned of.
    dips = result.min_temperature() < 300 - 0.01 * exact
    assert len(result.warnings) == dips
    assert all("moving material carries" in it for it in result.warnings)


@pytest.mark.parametrize(
    ("velocity", "size", "words"),
    [((0.1, 0), 2, "so fast"), ((0.02, 0), 60, "wake"), ((lambda t: 0.01 + t, 0), 10, "in time")],
)
def test_a_flow_that_cannot_be_followed_gets_a_warning(velocity, size, words):
    with pytest.warns(tf.ModelWarning, match=f'Wire\\("wire"\\).*{words}'):
        in_flow(velocity, size).transient(300, 1e-4, step=1e-4)


def test_a_wire_that_melts_says_when():
    melts = action(1337.33 - 300) / 20**2
    with pytest.warns(tf.ModelWarning, match=r'Wire\("wire"\) passes its melting point') as caught:
        bridge(20, cooled=False).transient(300, 1.3 * melts)
    stated = re.search(r"t = (\S+) s", str(caught[0].message))[1]
    assert float(stated) == pytest.approx(melts, rel=5e-3)
    assert not bridge(20, cooled=False).transient(300, 2 * melts, stop_above=1337.33).warnings


@pytest.mark.parametrize("metal", ["gold", "copper", "aluminium"])
def test_the_laws_of_the_wire_metals_reach_melting(metal):
    material = getattr(tf.materials, metal)()
    k, sigma = material.thermal_conductivity, material.electrical_conductivity
    T = material.melting_point
    for law in (k, sigma, material.specific_heat):
        assert law.range[1] >= T
    assert k(T) / (sigma(T) * T) == pytest.approx(2.44e-8, rel=0.05)  # Wiedemann and Franz


def test_a_wire_has_six_unknowns_at_each_node_and_the_solver_no_negative_diagonal():
    mesh = slab("tetrahedron", 8 * RADIUS, 4)
    model = tf.Model(mesh).add(
        tf.Solid("domain", tf.Material(1, 1e6)),
        crossing(mesh, "wire", (0, 0)),
        tf.Temperature(SIDES, 300),
    )
    linear = model.linearise(model.steady())
    block = linear.blocks.index("wires")
    assert linear.conductance.getNestSubMatrix(block, block).size == (6 * 33, 6 * 33)
    for matrix in (linear._tangent.conductance, linear._tangent.capacity):
        assert matrix.getDiagonal().array.min() > 0
