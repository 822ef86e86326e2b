"""What happens inside the layers: laws, sources, storage, conduction along them, and currents."""

import numpy as np
import pytest
from scipy.integrate import quad
from shell_models import DIMENSION, PLANE, SOLID, Blocks, grid, material, plane, tagged

import thinfem as tf

FACES = ("a_xmax", "b_xmin")
ENDS = ("a_xmin", "b_xmax")


def sandwich(cell, stack, degree=1, body=None, gap=0.0, counts=(12, 7)):
    """Two unit blocks that barely conduct, with a shell between them that runs along y."""
    a, b = (
        grid(cell, (x, x + 1, 1), (0, 1, n), (0, 1, 2))
        for x, n in zip((0, 1 + gap), counts, strict=True)
    )
    model = tf.Model(tf.join(a, b, names=["a", "b"]), degree)
    return model.add(tf.Solid(["a", "b"], body or material(1e-9)), tf.Shell("s", stack, FACES))


def both(side):
    return [f"a_{side}", f"b_{side}"]


@pytest.mark.parametrize("counts", [(3, 2), (2, 3)])
@pytest.mark.parametrize("cell", ["interval", "triangle", "hexahedron"])
def test_nonlinear_layers_follow_their_kirchhoff_integrals(cell, counts):
    blocks = Blocks(cell, counts)
    stack = [
        tf.Layer(material(lambda T: T / 1e3), 0.02, 2),
        tf.Layer(material(lambda T: 90 / T), 0.04),
    ]
    loads = tf.HeatFlux("a_xmin", 300), tf.Temperature("b_xmax", 200)
    result = blocks.model(1, tf.Shell("s", stack, FACES), *loads).steady()
    between = 300 * np.exp(300 * 0.04 / 90)
    exact = [*np.sqrt(between**2 + 2e3 * 300 * np.array([0.02, 0.01, 0])), 300]
    assert result.shell("s").profile(blocks.point(1)).temperatures == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    "law", [lambda x: 1 + 20 * (x[0] - 1), lambda T, x: 1 + 20 * (x[0] - 1) + 0 * T]
)
@pytest.mark.parametrize("counts", [(3, 2), (2, 3)])
def test_a_layer_may_vary_through_its_thickness(degree, law, counts):
    model = sandwich(
        "triangle", tf.Layer(material(law), 0.05, 20), degree, material(1.0), 0.05, counts
    )
    result = model.add(tf.HeatFlux("a_xmin", 100), tf.Temperature("b_xmax", 300)).steady()
    assert result.mean_temperature("a_xmax") - 400 == pytest.approx(5 * np.log(2), rel=2e-4)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cell", ["interval", "quadrilateral", "tetrahedron"])
def test_a_heated_layer_has_a_parabola_and_sends_half_each_way(cell, degree):
    model = sandwich(cell, tf.Layer(material(0.1), 0.1, 4, source=800), degree, material(4.0), 0.1)
    result = model.add(tf.Temperature(ENDS, 300)).steady()
    shell, point = result.shell("s"), [1.03, 0.4, 0.3][: DIMENSION[cell]]
    depths, temperatures = shell.profile(point)
    assert temperatures == pytest.approx(310 + 4000 * depths * (0.1 - depths))
    assert result.temperature(point) == pytest.approx(310 + 4000 * 0.03 * 0.07)
    assert (shell.min_temperature(), shell.max_temperature()) == pytest.approx((310, 320))
    assert result.max_temperature() == result.max_temperature("s") == shell.max_temperature()
    assert shell.heat_flows == pytest.approx((-40, 40))
    assert shell.heat_flux(point) == pytest.approx([-40, 40])


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("source", [lambda t: 1e3 * np.exp(-t), tf.Table([0, 1, 2], [0, 1e3, 0])])
def test_a_pulse_is_stored_as_the_enthalpy_of_the_layer(degree, source):
    stack = tf.Layer(tf.Material(1e3, lambda T: 2 * T), 0.01, 2, source=source)
    model = sandwich("tetrahedron", stack, degree, tf.Material(1e-9, 1e-9), counts=(3, 2))
    result = model.transient(10, 2, tolerance=1e-2)
    heat = 1e3 if isinstance(source, tf.Table) else quad(source, 0, 2)[0]
    assert result.mean_temperature("s") == pytest.approx(np.sqrt(100 + heat), rel=1e-3)
    assert result.energy.error < 1e-6


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cell", PLANE + SOLID)
@pytest.mark.parametrize("gap", [0, 0.03])
def test_fixed_boundaries_drive_heat_along_the_layers_through_their_edges(cell, degree, gap):
    stack = [tf.Layer(material(1.0), 0.01, 2, conductivity_along=300), tf.Layer(material(50), 0.02)]
    model = sandwich(cell, stack, degree, material(1.0), gap)
    result = model.add(
        tf.Temperature(both("ymin"), 400), tf.Temperature(both("ymax"), 300)
    ).steady()
    # The projected face is held through the body behind it, which is close but not exact.
    assert result.heat_flow(both("ymax")) == pytest.approx(100 * (2 + 3 + 1), rel=1e-4)
    assert result.shell("s").profile([1, 0.3, 0.2]).temperatures == pytest.approx(370, abs=1e-2)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cell", PLANE + SOLID)
def test_a_flux_and_a_convection_act_on_the_edges_that_reach_them(cell, degree):
    model = sandwich(cell, tf.Layer(material(2.0), 0.1, 3), degree, material(2.0))
    result = model.add(tf.HeatFlux(both("ymin"), 100), tf.Convection(both("ymax"), 5, 300)).steady()
    assert result.heat_flow(both("ymax")) == pytest.approx(100 * 2.1, rel=1e-8)
    assert (result.min_temperature("s"), result.max_temperature("s")) == pytest.approx((320, 370))


@pytest.mark.parametrize("counts", [(12, 7), (7, 12)])
@pytest.mark.parametrize("side", "ab")
def test_the_edge_takes_a_condition_that_one_side_alone_has(counts, side):
    model = sandwich("triangle", tf.Layer(material(100.0), 0.01, 2), counts=counts)
    result = model.add(
        tf.Temperature(f"{side}_ymin", 400), tf.Temperature(f"{side}_ymax", 300)
    ).steady()
    assert result.heat_flow(f"{side}_ymax") == pytest.approx(100, rel=1e-3)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cell", ["interval", *PLANE, *SOLID])
def test_current_across_the_layers_meets_their_resistance(cell, degree):
    stack = [tf.Layer(material(1.0, 0.1), 0.02, 2), tf.Layer(material(1.0, 0.05), 0.04)]
    blocks = Blocks(cell)
    loads = tf.Current("a_xmin", 2), tf.Voltage("b_xmax", 0), tf.Temperature(ENDS, 300)
    result = blocks.model(degree, tf.Shell("s", stack, FACES), *loads, sigma=4.0).steady()
    assert result.voltage("a_xmin") == pytest.approx(2 * 1.5, rel=1e-8)
    assert result.potential(blocks.point(1.02)) == pytest.approx(2 * 1.05, rel=1e-8)
    assert np.diff(result.shell("s").heat_flows) == pytest.approx(4 * 1.0, rel=1e-8)
    assert result.heat_flow(ENDS) == pytest.approx(4 * 1.5, rel=1e-8)


def test_one_insulating_layer_stops_the_current():
    stack = [tf.Layer(material(1.0, 5.0), 0.02), tf.Layer(material(1.0), 0.04)]
    ends = tf.Voltage("a_xmin", 2), tf.Voltage("b_xmax", 0)
    result = Blocks("triangle").model(1, tf.Shell("s", stack, FACES), *ends, sigma=4.0).steady()
    assert result.current("a_xmin") == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cell", PLANE + SOLID)
@pytest.mark.parametrize("wrapped", [True, False])
def test_terminals_drive_a_heater_strip_between_insulators(cell, degree, wrapped):
    film = [tf.Layer(material(0.2), 0.02, 2)] * wrapped
    model = sandwich(
        cell, [*film, tf.Layer(material(15.0, 400.0), 0.01), *film], degree, material(1.0)
    )
    drive = tf.Current(both("ymin"), 8), tf.Voltage(both("ymax"), 0), tf.Temperature(ENDS, 300)
    result = model.add(*drive).steady()
    assert result.voltage(both("ymin")) == pytest.approx(2, rel=1e-8)
    assert (result.joule_heat, result.electrical_power) == pytest.approx((16, 16), rel=1e-8)
    assert result.shell("s").heat_flows == pytest.approx((-8, 8), rel=1e-7)
    assert result.max_temperature("s") == pytest.approx(308 + 0.8 * wrapped, abs=1e-6)


def test_a_strip_whose_resistance_rises_with_temperature_settles_where_it_must():
    """V² σ(T) t = 2 k (T − 300), with σ = 1.2e5 / T."""
    model = sandwich(
        "triangle", tf.Layer(material(15.0, lambda T: 1.2e5 / T), 0.01), body=material(1.0)
    )
    drive = tf.Voltage(both("ymin"), 10), tf.Voltage(both("ymax"), 0), tf.Temperature(ENDS, 300)
    result = model.add(*drive).steady()
    assert result.max_temperature("s") == pytest.approx(150 + np.sqrt(150**2 + 6e4), rel=1e-6)


@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
def test_a_conducting_coating_carries_current_between_the_boundaries_at_its_edges(cell):
    axes = [([0, 1], [3])] * DIMENSION[cell]
    sides = {"top": plane(1, 1), "base": plane(1, 0), "in": plane(0, 0), "out": plane(0, 1)}
    result = (
        tf.Model(tagged(cell, axes, {"board": lambda x: True}, sides))
        .add(
            [
                tf.Solid("board", material(1.0)),
                tf.Shell("film", tf.Layer(material(9.0, 400.0), 0.01), on="top"),
            ],
            [tf.Voltage("in", 2), tf.Voltage("out", 0), tf.Temperature("base", 300)],
        )
        .steady()
    )
    assert result.current("in") == pytest.approx(8)
    assert result.mean_temperature("film") == pytest.approx(316, abs=0.01)


@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
@pytest.mark.parametrize("sigma", [None, 1e-4])
def test_the_edge_of_a_shell_does_not_short_the_terminals_on_its_two_sides(cell, sigma):
    """A laminated bus bar. Its leak is that of a transmission line."""
    model = sandwich(cell, tf.Layer(material(1.0, sigma), 0.01, 3), 2, material(1.0, 100.0))
    ends = tf.Current("a_ymin", 2), tf.Voltage("b_ymin", 0)
    if sigma is None:
        result = model.add(*ends, tf.Voltage("a_ymax", 0)).steady()
        assert result.voltage("a_ymin") == pytest.approx(0.02, rel=1e-8)
    else:
        assert model.add(*ends).steady().voltage("a_ymin") == pytest.approx(200, rel=1e-3)


def test_two_strips_on_one_facet_of_an_insulator_stay_apart():
    base = grid("triangle", (0, 1, 9), (-1, 0, 1))
    tops = [grid("triangle", x, (0, 1, 1)) for x in ((0, 0.49, 2), (0.51, 1, 2))]
    result = (
        tf.Model(tf.join(base, *tops, names=["base", "p", "q"]))
        .add(
            tf.Solid(["base", "p", "q"], material(1.0)),
            [
                tf.Shell(it, tf.Layer(material(1.0, 1e3), 1e-3), ("base_ymax", f"{it}_ymin"))
                for it in "pq"
            ],
            [tf.Voltage("p_xmin", 1), tf.Voltage("q_xmax", 0)],
        )
        .steady()
    )
    assert result.current("p_xmin") == pytest.approx(0, abs=1e-9)
