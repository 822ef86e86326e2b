"""Layers that fill the gap, or vary with position."""

import warnings

import numpy as np
import pytest
from shell_models import grid, material

import thinfem as tf

METAL = material(1e7)


def wedge(cell, counts, narrow, wide):
    """Two blocks, whose gap opens along y."""
    a = grid(cell, (-1, 0, 1), (0, 1, counts[0]), (0, 1, 1))
    b = grid(cell, (0, 1, 1), (0, 1, counts[1]), (0, 1, 2))
    b = b.transformed(lambda x: [x[0] + narrow + (wide - narrow) * x[1], x[1], x[2]])
    return tf.join(a, b, names=["a", "b"])


def solve(mesh, layers, degree=1, **place):
    model = tf.Model(mesh, degree).add(tf.Solid("*", METAL), tf.Shell("s", layers, **place))
    return model.add(tf.Temperature("a_xmin", 301), tf.Temperature("b_xmax", 300))


@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
@pytest.mark.parametrize(("counts", "degree"), [((1, 1), 1), ((2, 5), 1), ((4, 3), 2)])
def test_the_flow_through_a_wedge_is_the_integral_of_its_conductance(cell, counts, degree):
    layers = [tf.Layer(material(0.5), 0.001), tf.Layer(material(0.1), "gap")]
    result = solve(wedge(cell, counts, 0.002, 0.02), layers, degree, among="*").steady()
    least, most = (0.001 / 0.5 + (gap - 0.001) / 0.1 for gap in (0.002, 0.02))
    assert result.heat_flow("b_xmax") == pytest.approx(
        np.log(most / least) / (most - least), rel=0.03
    )
    assert result.shell("s").thickness == pytest.approx(0.011, rel=1e-2)
    assert result.warnings == ()


def test_a_profile_has_the_local_depths():
    layers = [tf.Layer(material(0.5), 0.001), tf.Layer(material(0.1), "gap")]
    result = solve(wedge("triangle", (20, 17), 0.002, 0.02), layers, among="*").steady()
    assert result.shell("s").profile((0, 0.25)).depths == pytest.approx(
        [0, 0.001, 0.0065], rel=0.02
    )
    assert result.temperature((0.00375, 0.25)) == pytest.approx(300 + 0.0275 / 0.057, abs=0.01)


@pytest.mark.parametrize("degree", [1, 2])
def test_a_function_sets_the_resistance_and_the_volume(degree):
    layer = tf.Layer(material(0.1), lambda x: 0.01 * (1 + x[1]), source=100)
    faces = "a_xmax", "b_xmin"
    result = solve(wedge("quadrilateral", (3, 4), 0, 0), layer, degree, between=faces).steady()
    assert result.energy.supplied == pytest.approx(1.5)
    assert result.shell("s").heat_flow == pytest.approx(10 * np.log(2), rel=1e-3)


def test_a_coating_may_vary_too():
    layer = tf.Layer(material(0.1), lambda x: 0.01 * (1 + x[1]))
    model = tf.Model(grid("triangle", (0, 1, 1), (0, 1, 3))).add(tf.Solid("domain", METAL))
    model.add(tf.Shell("s", layer, on="xmax"), tf.Temperature("xmin", 301))
    result = model.add(tf.Temperature("xmax", 300)).steady()
    assert result.heat_flow("xmax") == pytest.approx(10 * np.log(2), rel=1e-3)


def test_the_gap_between_coarse_circles_is_that_of_the_circles():
    def ring(inner, outer, count):
        return grid("quadrilateral", (inner, outer, 1), (0, 1.5, count)).transformed(
            lambda x: [x[0] * np.cos(x[1]), x[0] * np.sin(x[1])]
        )

    mesh = tf.join(ring(0.5, 1, 7), ring(1.004, 1.5, 10), names=["a", "b"])
    result = solve(mesh, tf.Layer(material(0.004), "gap"), between=("a_xmax", "b_xmin")).steady()
    assert result.heat_flow("b_xmax") == pytest.approx(1.5, rel=0.03)


@pytest.mark.parametrize("gap", [0.004, 0.025])
def test_a_thickness_far_from_the_gap_is_a_warning(gap):
    model = solve(wedge("triangle", (2, 3), gap, gap), tf.Layer(material(1.0), 0.01), among="*")
    with pytest.warns(tf.ModelWarning, match=rf"0.01 m thick.*{gap} m apart, as near \("):
        model.steady()


def test_thicknesses_that_cannot_be():
    filling = tf.Layer(METAL, "gap")
    with pytest.raises(tf.ModelError, match="Only one can"):
        tf.Shell("s", [filling, filling], among="*")
    with pytest.raises(tf.ModelError, match="no gap"):
        tf.Shell("s", filling, on="a")
    with pytest.raises(tf.ModelError, match="in shells only"):
        tf.Wire("w", [(0, 0, 0), (1, 0, 0)], 1e-3, METAL, coating=filling)
    negative = tf.Layer(METAL, lambda x: 0.01 * (x[1] - 0.3))
    with pytest.raises(tf.ModelError, match=r'"s"\).layers\[0\].thickness.* at x = '):
        solve(wedge("triangle", (2, 3), 0, 0), negative, among="*").steady()


@pytest.mark.parametrize(("corner", "is_warned"), [(0.499, True), (0.03, False)])
def test_a_gap_between_round_wires_is_warned_of_but_not_one_between_rounded_bars(corner, is_warned):
    def conductors(model):
        for number, left in enumerate((-1.01, 0.01)):
            surface = model.occ.addRectangle(left, 0, 0, 1, 1, roundedRadius=corner)
            model.occ.synchronize()
            model.addPhysicalGroup(2, [surface], name=f"wire_{number}")
        model.mesh.setSize(model.getEntities(0), 0.05)

    mesh = tf.Mesh.from_gmsh(conductors, "mm")
    model = tf.Model(mesh).add(
        tf.Solid("wire_*", tf.Material(400, 3.4e6)),
        tf.Shell("resin", tf.Layer(tf.Material(0.3, 2e6), "gap", 1), among="wire_*", reach=5e-4),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tf.ModelWarning)
        result = model.transient(300, 1.0, step=1.0)
    assert any("curve apart, as near" in it for it in result.warnings) == is_warned
