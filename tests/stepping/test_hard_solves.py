"""Failed steps, continuation, and accuracy at every scale."""

import numpy as np
import pytest
from scipy.optimize import brentq

import thinfem as tf


def bar(material, *statements, length=1.0, cells=40, degree=1):
    mesh = tf.interval(np.linspace(0, length, cells + 1))
    return tf.Model(mesh, degree).add(tf.Solid("domain", material), statements)


def test_a_step_that_fails_is_retried_with_shorter_ones():
    # T' = exp(T - 300) has no implicit Euler step longer than 1/e from 300 K.
    model = bar(tf.Material(1, 1), tf.HeatSource("domain", lambda T: np.exp(T - 300)), cells=2)
    result = model.transient(300, 0.4, step=0.4)
    assert result.statistics["rejected_steps"] >= 1
    assert result.time == 0.4
    assert result.max_temperature() - 300 == pytest.approx(-np.log(0.6), rel=0.15)


def test_a_blow_up_raises_with_the_time_the_place_and_the_last_good_state():
    model = bar(tf.Material(1, 1), tf.HeatSource("domain", lambda T: np.exp(T - 300)), cells=2)
    with pytest.raises(tf.SolveError, match=r'after t = .* in region "domain"') as raised:
        model.transient(300, 2, times=[0.5], tolerance=1e-4)
    last = raised.value.result
    assert last.time == pytest.approx(1, rel=0.01)
    assert last.stopped
    assert last.at(0.5).max_temperature() - 300 == pytest.approx(np.log(2), rel=2e-3)


def bratu(strength):
    source = tf.HeatSource("domain", lambda T: strength * np.exp(T - 300))
    return bar(tf.Material(1), source, tf.Temperature(["xmin", "xmax"], 300), degree=2)


@pytest.mark.parametrize("guess", [None, 304.0, 320.0])
def test_the_stable_branch_is_found_near_the_fold_from_any_guess(guess):
    theta = brentq(lambda v: v - np.sqrt(2 * 3.5) * np.cosh(v / 4), 0, 4.79)
    peak = bratu(3.5).steady(guess).max_temperature() - 300
    assert peak == pytest.approx(2 * np.log(np.cosh(theta / 4)), rel=1e-5)


def test_past_the_fold_the_error_gives_the_limit_and_the_state_there():
    with pytest.raises(tf.SolveError, match="Thermal runaway") as raised:
        bratu(7.0).steady()
    share = float(str(raised.value).split("beyond ")[1].split(" %")[0]) / 100
    assert 7.0 * share == pytest.approx(3.51383, rel=3e-3)
    assert 301.0 < raised.value.result.max_temperature() < 301.19


def test_a_conductivity_that_varies_a_millionfold_converges_from_a_cold_start():
    model = bar(
        tf.Material(lambda T: 1e-3 * T**3), tf.Temperature("xmin", 4), tf.HeatFlux("xmax", 1e7)
    )
    assert model.steady().max_temperature() == pytest.approx((4**4 + 4e10) ** 0.25, rel=1e-6)


@pytest.mark.parametrize("options", [{}, {"pc_type": "gamg"}])
@pytest.mark.parametrize(("length", "rise"), [(1e-6, 1e-9), (1e-6, 100), (1e3, 1e-9), (1e3, 100)])
def test_accuracy_does_not_depend_on_the_scale(length, rise, options):
    """A cube heated from within, with k ∝ T and c ∝ T, is linear in θ = ∫ k dT."""
    grid = length * np.linspace(0, 1, 21)
    theta = rise * (600 + rise) / 2 / 300
    model = tf.Model(
        tf.box(grid, grid[::10], grid[::10], cell_type="hexahedron"), petsc_options=options
    ).add(
        tf.Solid("domain", tf.Material(lambda T: T / 300, lambda T: T / 300)),
        tf.HeatSource("domain", power=2 * theta * length),
        tf.Temperature("xmin", 300),
    )
    steady = model.steady()
    assert steady.max_temperature() - 300 == pytest.approx(rise, rel=1e-8, abs=1e-13)
    assert steady.heat_flow("xmin") == pytest.approx(2 * theta * length, rel=1e-8, abs=0)

    result = model.transient(300, 0.3 * length**2)
    roots = np.pi * (np.arange(200) + 0.5)
    share = 1 - (2 / roots**2 * np.exp(-0.3 * roots**2)).sum()
    assert result.heat_flow("xmin") == pytest.approx(2 * theta * length * share, rel=2e-3, abs=0)
    assert result.energy.error < 1e-6


def test_a_tiny_load_on_top_of_a_large_change_is_not_lost():
    model = bar(
        tf.Material(1, lambda T: 1 + 0 * T),
        tf.HeatSource("domain", tf.Table([0, 1, 1, 99], [100, 100, 1e-8, 1e-8])),
        cells=3,
    )
    result = model.transient(300, 51, step=1, times=[1])
    assert result.mean_temperature() - result.at(1).mean_temperature() == pytest.approx(
        5e-7, rel=1e-4
    )


def test_a_model_at_rest_stays_at_rest():
    model = bar(
        tf.Material(lambda T: T, lambda T: T),
        tf.Radiation("xmin", 0.5, 77.3),
        tf.Temperature("xmax", 77.3),
    )
    for result in (model.steady(), model.transient(77.3, 1e6)):
        assert result.max_temperature() == pytest.approx(77.3, rel=1e-14)
        assert result.energy.error < 1e-6


def test_a_direct_solver_takes_over_where_multigrid_fails():
    grid = np.linspace(0, 1, 46)
    model = tf.Model(tf.box(grid, grid, grid[:11]), petsc_options={"ksp_max_it": 2}).add(
        tf.Solid("domain", tf.Material(1)), tf.Temperature("xmin", 300), tf.HeatFlux("xmax", 5)
    )
    result = model.steady()
    assert result.statistics["setups"] == 2
    assert result.temperature([0.7, 0.2, 0.1]) == pytest.approx(303.5, abs=1e-9)


def test_a_first_step_far_shorter_than_the_fixed_one_is_solved():
    model = bar(tf.Material(1, 1), tf.HeatSource("domain", 1), cells=400)
    result = model.transient(300, 1, step=1, times=[1e-9])
    assert result.mean_temperature() == pytest.approx(301, abs=1e-6)


def test_a_direct_solver_takes_over_the_current_too():
    grid = np.linspace(0, 1, 121)
    model = tf.Model(tf.box(grid, grid, grid[:3]), petsc_options={"ksp_max_it": 1}).add(
        tf.Solid("domain", tf.Material(electrical_conductivity=60)),
        tf.Voltage("xmin", 0.0),
        tf.Current("xmax", 2.0),
    )
    result = model.steady()
    assert result.unknowns > 40_000
    assert result.voltage("xmax") == pytest.approx(2.0, rel=1e-9)


@pytest.mark.filterwarnings("ignore:The mesh is too coarse")
def test_a_cold_heater_does_not_ignite_its_neighbour_within_one_long_step():
    def heater_on_cable(source):
        mesh = tf.interval([0, 1e-4, 2e-4, 3e-4, 1e-3], regions={"heater": lambda x: x[0] < 2e-4})
        mesh = mesh.with_region("cable", lambda x: x[0] > 2e-4, exclusive=True)
        model = tf.Model(mesh).add(
            tf.Solid("heater", tf.Material(0.005, lambda T: 30 * T**3)),
            tf.Solid("cable", tf.Material(100, 1e3)),
            tf.HeatFlux("xmin", 1e5),
            tf.HeatSource("cable", source),
        )
        return model.transient(1.9, 1e-3, step=1e-3).max_temperature("cable")

    unheated = heater_on_cable(0)
    assert unheated < 3
    assert heater_on_cable(lambda T: 1e8 * np.clip(T - 5, 0, 1)) == pytest.approx(unheated, 1e-4)
