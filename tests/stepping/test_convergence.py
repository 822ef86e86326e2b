"""A solve ends only on a state whose own residual is small, in every part."""

import numpy as np
import pytest

import thinfem as tf

PLATE = tf.Material(200, 2.4e6)
RESISTANCE = 0.01 / 200 + 1 / 1000


def heated_plate(flux):
    return tf.Model(tf.interval(np.linspace(0, 0.01, 11))).add(
        tf.Solid("domain", PLATE), tf.HeatFlux("xmin", flux), tf.Convection("xmax", 1000, 300)
    )


@pytest.mark.parametrize("band", [10, 0.1])
def test_a_proportional_controller_settles_within_its_band(band):
    model = heated_plate(tf.Table([350 - band, 350], [1e5, 0], of="T"))
    gain = 1e5 / band * RESISTANCE
    exact = (300 + 350 * gain) / (1 + gain)
    one_long_step = model.transient(300, 1e7, step=1e7)
    for result in (model.steady(), one_long_step):
        assert result.max_temperature() == pytest.approx(exact, abs=2e-3)
        assert result.energy.error < 1e-6


@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "preonly", "pc_type": "lu"},
        {"ksp_type": "preonly", "pc_type": "jacobi"},
        {"ksp_type": "cg", "pc_type": "none", "ksp_rtol": 0.4},
    ],
)
def test_the_answer_does_not_depend_on_the_linear_solver(options):
    # Far from the fixed face the rise is q t / c, which both of BDF's orders give exactly.
    x = np.linspace(0, 1, 21)
    model = tf.Model(tf.rectangle(x, x[::10]), petsc_options=options).add(
        tf.Solid("domain", tf.Material(1, 1)),
        tf.Temperature("xmin", 300),
        tf.HeatSource("domain", 500),
    )
    result = model.transient(300, 3e-3, step=1e-3)
    assert result.history["max temperature"] == pytest.approx([300, 300.5, 301, 301.5], abs=1e-5)
    assert result.energy.error < 1e-6


@pytest.mark.parametrize("options", [{}, {"pc_type": "gamg"}])
def test_a_faint_part_beside_a_strong_one_has_digits_of_its_own(options):
    x = np.linspace(0, 1, 9)
    mesh = tf.join(tf.rectangle(x, x), tf.rectangle(x + 2, x), names=["strong", "faint"])
    model = tf.Model(mesh, petsc_options=options).add(
        tf.Solid("strong", tf.Material(lambda T: T)),
        tf.Solid("faint", tf.Material(lambda T: 1e-18 * T / 300)),
        tf.Temperature(["strong_xmin", "faint_xmin"], 300),
        tf.HeatFlux("strong_xmax", 1e5),
        tf.HeatFlux("faint_xmax", 1e-24),
    )
    result = model.steady()
    assert result.max_temperature("strong") == pytest.approx((300**2 + 2e5) ** 0.5, rel=1e-8)
    assert result.max_temperature("faint") - 300 == pytest.approx(1e-6, rel=1e-5)


def test_too_few_iterations_give_an_error_and_no_result():
    model = heated_plate(lambda T: 1e5 * np.cos((T - 300) / 80))
    with pytest.raises(tf.SolveError, match="did not converge"):
        model.steady(petsc_options={"snes_max_it": 1})


@pytest.mark.parametrize("seed", [1e-3, 1e-7])
def test_a_runaway_keeps_its_time_beside_a_hot_part(seed):
    mesh = tf.join(tf.interval(np.linspace(0, 1, 5)), tf.interval([2, 3]), names=["hot", "cell"])
    model = tf.Model(mesh).add(
        tf.Solid(["hot", "cell"], tf.Material(1e3, 1)),
        tf.Temperature("hot_xmin", 400),
        tf.HeatSource("cell", lambda T: T - 300 + seed),
    )
    result = model.transient(300, 100, stop_above={"cell": 350})
    assert result.time == pytest.approx(np.log(1 + 50 / seed), rel=0.01)


def test_a_small_disturbance_long_after_a_large_rise_is_followed():
    # A lump with a time constant of 1 s settles 500 K up; then its ambient swings by 1 K.
    model = tf.Model(tf.interval([0, 1])).add(
        tf.Solid("domain", tf.Material(1e6, 1)),
        tf.Convection("xmin", 1, tf.Table([0, 100, 100], [800, 800, 801], of="t")),
    )
    result = model.transient(300, 102)
    assert result.mean_temperature() == pytest.approx(801 - np.exp(-2), abs=0.01)


def test_round_off_is_no_imbalance_where_nothing_flows():
    x = np.linspace(0, 0.01, 7) ** 1.1
    mesh = tf.join(tf.rectangle(x, x), tf.rectangle(x + 0.02, x), names=["warm", "cold"])
    model = tf.Model(mesh).add(
        tf.Solid("*", tf.Material(lambda T: 40 + T / 7, 1e6)),
        tf.Convection("warm_xmin", 7, 351.3),
        tf.Radiation("warm_xmax", 0, 250),
        tf.Temperature("cold_xmax", 300),
    )
    steady = model.steady()
    for result in (steady, model.transient(steady, 10)):
        assert result.mean_temperature("warm") == pytest.approx(351.3, abs=1e-7)
        assert not result.warnings
        assert result.energy.error == 0


def stays_cold_or_quenched(ambient):
    return tf.Model(tf.interval(np.linspace(0, 1, 5))).add(
        tf.Solid("domain", tf.Material(1e6)),
        tf.HeatSource("domain", lambda T: 1 + 40 * np.clip(T - 9, 0, 1)),
        tf.Convection("xmin", 1, ambient),
    )


@pytest.mark.parametrize(("guess", "found"), [(None, 5.2), (60, 45.2)])
def test_a_steady_state_that_is_one_of_two_gets_a_warning(guess, found):
    with pytest.warns(tf.ModelWarning, match="more than one stable steady state") as caught:
        result = stays_cold_or_quenched(4.2).steady(guess)
    assert result.mean_temperature() == pytest.approx(found, abs=1e-3)
    assert "45.2 K" in str(caught[0].message)
    assert " 5.2 K" in str(caught[0].message)


def test_a_second_state_of_one_part_is_not_hidden_by_another_part():
    mesh = tf.join(tf.interval([0, 1]), tf.interval([2, 3]), names=["cable", "die"])
    model = tf.Model(mesh).add(
        tf.Solid("*", tf.Material(1e6)),
        tf.HeatSource("cable", lambda T: 1 + 40 * np.clip(T - 9, 0, 1)),
        tf.HeatSource("die", lambda T: 1e4 * T),
        tf.Convection("cable_xmin", 1, 4.2),
        tf.Convection("die_xmin", 2e4, 4.2),
    )
    with pytest.warns(tf.ModelWarning, match="more than one stable steady state.*45.2 K"):
        model.steady()


def test_the_only_steady_state_gets_none():
    result = stays_cold_or_quenched(20).steady()
    assert result.mean_temperature() == pytest.approx(61, abs=1e-3)
    assert not result.warnings
