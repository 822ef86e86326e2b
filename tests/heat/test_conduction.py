"""Conditions, loads and laws against closed forms and SciPy's solvers."""

import warnings

import numpy as np
import pytest
from bar_models import bar
from scipy.integrate import quad, solve_bvp, solve_ivp
from scipy.optimize import brentq

import thinfem as tf
from thinfem.cases import regolith

SIGMA = 5.670374419e-8


def test_a_table_gives_a_tapered_and_stepped_cross_section():
    area = tf.Table([0, 0.5, 0.5, 1], [1, 2, 4, 4])
    ends = tf.Temperature("xmin", 400), tf.Temperature("xmax", 300)
    result = bar(tf.Material(3), ends, degree=2, area=area).steady()
    assert result.heat_flow("xmax") == pytest.approx(300 / (np.log(2) / 2 + 0.125), rel=1e-6)


def test_a_stretch_without_a_cross_section_is_refused():
    model = bar(tf.Material(1), tf.Temperature("xmax", 400), area=tf.Table([0.2, 1], [0, 1]))
    with pytest.raises(tf.ModelError, match="zero in the whole cell around x = 0.025 m"):
        model.steady()


@pytest.mark.parametrize("degree", [1, 3])
def test_a_ball_cools_as_its_series_says(degree):
    cooled = tf.Temperature("xmax", 300)
    model = bar(
        tf.Material(1, 1), cooled, cells=120 // degree**2, degree=degree, area=lambda x: x[0] ** 2
    )
    result, n = model.transient(400, 0.1, tolerance=1e-4), np.arange(1, 9)
    centre = 300 - 200 * ((-1.0) ** n * np.exp(-0.1 * (n * np.pi) ** 2)).sum()
    assert result.temperature(0.0) == pytest.approx(centre, abs=0.05)
    assert result.energy.error < 1e-8


def test_a_heated_cylinder_in_1d_has_its_parabola_and_flow_per_metre():
    loads = tf.HeatSource("domain", 80), tf.Convection("xmax", 4, 300)
    result = bar(tf.Material(2), loads, cells=2, degree=2, axisymmetric=True).steady()
    assert result.temperature([0, 0.3, 1]) == pytest.approx([320, 319.1, 310], abs=1e-9)
    assert result.heat_flow("xmax") == pytest.approx(80 * np.pi)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("flux", [1e-3, 500.0, -500.0])
def test_free_convection_is_found_from_rest(flux, degree):
    air = tf.Convection("xmax", lambda T: 1.4 * abs(T - 293) ** 0.25, 293)
    result = bar(tf.Material(200), air, tf.HeatFlux("xmin", flux), degree=degree).steady()
    rise = np.sign(flux) * (abs(flux) / 1.4) ** 0.8
    assert result.temperature(1.0) - 293 == pytest.approx(rise, rel=1e-6)


def test_free_convection_without_a_load_stays_at_the_ambient():
    air = tf.Convection("xmax", lambda T: 1.4 * (T - 293) ** 0.25, 293)
    assert bar(tf.Material(200), air).steady().max_temperature() == pytest.approx(293, abs=1e-4)


def test_free_convection_without_abs_warms_up_from_the_ambient():
    air = tf.Convection("xmax", lambda T: 2 * (T - 293) ** 0.25, 293)
    model = bar(tf.Material(1e6, 100), air, tf.HeatSource("domain", 50), degree=2, cells=3)
    lump = solve_ivp(lambda _, u: (50 - 2 * abs(u) ** 1.25) / 100, (0, 40), [0], rtol=1e-9)
    assert model.transient(293, 40).temperature(1.0) - 293 == pytest.approx(lump.y[0, -1], rel=3e-3)


@pytest.mark.parametrize("flux", [1e-6, 1361.0, 1e8])
def test_radiation_to_zero_kelvin_balances_any_flux(flux):
    loads = tf.HeatFlux("xmin", flux), tf.Radiation("xmax", 0.8, 0)
    result = bar(tf.Material(50), loads, length=0.01).steady()
    assert result.temperature(0.01) == pytest.approx((flux / 0.8 / SIGMA) ** 0.25, rel=1e-8)


def test_a_lump_radiates_to_zero_kelvin_with_the_cube_root_of_time():
    result = bar(tf.Material(1e7, 1e3), tf.Radiation("xmax", 1, 0), cells=2).transient(
        1000, 1e4, tolerance=1e-4
    )
    assert result.mean_temperature() == pytest.approx((1e-9 + 30 * SIGMA) ** (-1 / 3), rel=1e-3)


def test_a_source_that_grows_with_temperature_gives_the_lower_bratu_solution():
    loads = tf.HeatSource("domain", lambda T: 3 * np.exp(T - 300)), tf.Temperature([1, 2], 300)
    root = brentq(lambda a: a - np.sqrt(6) * np.cosh(a / 4), 0, 4.7)
    peak = bar(tf.Material(1), loads, degree=3).steady().temperature(0.5) - 300
    assert peak == pytest.approx(2 * np.log(np.cosh(root / 4)), rel=1e-6)


@pytest.mark.parametrize("degree", [1, 3])
def test_a_biot_number_of_1e_minus_10_leaves_the_balance_exact(degree):
    loads = tf.HeatSource("domain", 100), tf.Convection("xmax", 1, 300)
    result = bar(tf.Material(1e10), loads, cells=7, degree=degree).steady()
    assert result.mean_temperature() == pytest.approx(400, abs=1e-6)


def test_a_reaction_gives_a_fin_its_hyperbolic_cosine():
    loads = (
        tf.Reaction("domain", 18),
        tf.HeatSource("domain", 18 * 300),
        tf.Temperature("xmin", 400),
    )
    result = bar(tf.Material(2), loads, degree=3).steady()
    assert result.temperature(1.0) == pytest.approx(300 + 100 / np.cosh(3), abs=1e-6)


@pytest.mark.parametrize("degree", [1, 2])
def test_loads_of_position_time_and_temperature_follow_their_equation(degree):
    def source(x, t, T):
        return (1 + x[0]) * (400 - T) * t

    def h(t, T):
        return t * T / 300

    def rate(t, T):
        return (1.5 * (400 - T) * t - h(t, T) * (T - 280 - t) + 3000 * t / T) / 5

    model = bar(
        tf.Material(1e7, 5),
        tf.HeatSource("domain", source),
        tf.Convection("xmax", h, lambda t: 280 + t),
        tf.HeatFlux("xmin", lambda t, T: 3000 * t / T),
        cells=3,
        degree=degree,
    )
    expected = solve_ivp(rate, (0, 2), [300], rtol=1e-10).y[0, -1]
    result = model.transient(300, 2, tolerance=2e-4)
    assert result.mean_temperature() == pytest.approx(expected, abs=0.01)
    assert result.energy.error < 1e-6


def test_copper_in_a_field_map_conducts_as_a_boundary_value_solver_finds():
    copper = tf.materials.copper(rrr=200, field=lambda x: 12 * x[0])

    def slopes(x, y):
        return [-y[1] / copper.thermal_conductivity(y[0], np.array([x, 0 * x, 0 * x])), 0 * x]

    x = np.linspace(0, 1, 50)
    start = [4.2 + 56 * x, np.full(50, -4e4)]
    found = solve_bvp(slopes, lambda a, b: [a[0] - 10, b[0] - 60], x, start, tol=1e-5)
    ends = tf.Temperature("xmin", 10), tf.Temperature("xmax", 60)
    result = bar(copper, ends, cells=40, degree=2).steady()
    assert result.temperature(x) == pytest.approx(found.sol(x)[0], rel=1e-3)
    assert result.heat_flow("xmax") == pytest.approx(found.y[1, -1], rel=1e-4)


def test_a_capacity_of_temperature_and_position_stores_its_enthalpy():
    material = tf.Material(1e-12, lambda T, x: (1 + x[0]) * T**3)
    result = bar(material, tf.HeatSource("domain", 1e6), cells=4).transient(4, 10, step=2)
    x = np.linspace(0, 1, 5)
    assert result.temperature(x) == pytest.approx((4**4 + 4e7 / (1 + x)) ** 0.25, rel=1e-4)


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_a_steep_front_in_copper_never_undershoots_and_conserves_energy(shape):
    x, y = np.linspace(0, 0.2, 21), np.linspace(0, 0.02, 3)
    flat = shape in ("triangle", "quadrilateral")
    mesh = tf.rectangle(x, y, cell_type=shape) if flat else tf.box(x, y, y, cell_type=shape)
    copper = tf.materials.copper()
    model = tf.Model(mesh).add(tf.Solid("domain", copper), tf.Temperature("xmin", 300))
    for stepping in ({}, {"step": 0.01}, {"step": 0.01, "scheme": "euler"}):
        result = model.transient(4.2, 0.2, **stepping)
        assert result.history["min temperature"].min() >= 4.2 - 1e-9
        assert result.energy.error < 1e-6


def test_copper_heated_to_room_temperature_has_taken_up_its_enthalpy():
    copper = tf.materials.copper()
    result = bar(copper, tf.Temperature("xmin", 300), length=0.01).transient(4.2, 30)
    enthalpy = quad(lambda T: copper._capacity(T)[0], 4.2, 300, limit=200)[0]
    assert -result.energy.lost == pytest.approx(0.01 * enthalpy, rel=1e-5)


def test_leaving_a_range_gives_one_warning_with_the_material_and_the_temperature():
    law = tf.Table([4, 300], [1, 2])
    mesh = tf.interval(np.linspace(0, 1, 5), regions={"a": lambda x: x[0] < 0.5})
    model = tf.Model(mesh).add(
        tf.Solid(["a", "domain"], tf.Material(law, law, name="resin")), tf.Temperature("xmin", 350)
    )
    with pytest.warns(tf.ModelWarning, match="resin.* 350 K") as caught:
        result = model.transient(100, 1, step=0.1)
    assert len(caught) == len(result.warnings) == 1


def test_staying_within_a_range_gives_no_warning():
    ends = tf.Temperature("xmin", 4), tf.Temperature("xmax", 300)
    with warnings.catch_warnings(action="error"):
        assert not bar(tf.Material(tf.Table([4, 300], [1, 9])), ends).steady().warnings


def test_the_regolith_follows_a_finite_volume_solution():
    edges = 6 * regolith.SKIN * np.linspace(0, 1, 121) ** 2
    volumes = np.convolve(np.diff(edges), [0.5, 0.5])

    def rate(t, T):
        surface = regolith.sunlight(t) - regolith.EMISSIVITY * SIGMA * T[0] ** 4
        flux = np.r_[surface, -regolith.CONDUCTIVITY * np.diff(T) / np.diff(edges), 0]
        return -np.diff(flux) / (regolith.CAPACITY * volumes)

    result = regolith.run(days=2)
    start, times = np.full(121, regolith.START), result.times[1:]
    options = {"rtol": 1e-7, "lband": 1, "uband": 1, "max_step": 500}
    found = solve_ivp(rate, (0, times[-1]), start, "LSODA", times, **options)
    computed = np.array([result.at(t).temperature(edges) for t in times])
    assert np.abs(computed - found.y.T).max() < 2e-3 * np.ptp(found.y)
    assert result.energy.error < 1e-6


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_an_unresolved_boundary_layer_leaves_the_flow_upstream_alone(degree):
    mesh = tf.rectangle(np.linspace(0, 1, 21), np.linspace(0, 0.2, 4))
    model = tf.Model(mesh, degree).add(
        tf.Solid("domain", tf.Material(1e-6, 1)),
        tf.Transport("domain", (1, 0)),
        tf.HeatSource("domain", 10),
        tf.Temperature(["xmin", "xmax"], 300),
    )
    result, x = model.steady(), np.linspace(0, 0.6, 13)
    assert result.temperature(np.column_stack([x, 0 * x + 0.1])) == pytest.approx(
        300 + 10 * x, abs=0.01
    )
    assert result.energy.error < 1e-8


def test_upwinding_follows_a_diffusivity_that_falls_as_the_material_warms():
    # The cell Péclet number is 0.025 at the cold end and 5,000 at the hot one.
    material = tf.Material(1, lambda T: (T / 5) ** 3)
    ends = tf.Temperature("xmin", 300), tf.Temperature("xmax", 5)
    result = bar(material, ends, tf.Transport("domain", 1.0)).steady()
    assert result.temperature(np.linspace(0, 0.8, 17)) == pytest.approx(300, abs=0.3)
    assert result.max_temperature() < 300.3


@pytest.mark.parametrize(("degree", "cells"), [(1, 200), (2, 50)])
def test_a_warm_spot_drifts_with_the_flow(degree, cells):
    def exact(x, t=0.0):
        width = 0.08**2 + 4e-5 * t
        return 300 + 10 * 0.08 / np.sqrt(width) * np.exp(-((x[0] - 0.3 - t) ** 2) / width)

    flow = tf.Transport("domain", 1.0), tf.Temperature("xmin", 300)
    model = bar(tf.Material(1e-5, 1), flow, cells=cells, degree=degree)
    result, x = model.transient(lambda x: exact(x), 0.4, step=1e-3), np.linspace(0, 1, 101)
    assert result.temperature(x) == pytest.approx(exact([x], 0.4), abs=0.2)
    assert result.energy.error < 1e-8
