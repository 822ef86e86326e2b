"""Laws that jump with the temperature: thermostats, self-limiting heaters and ignition."""

import numpy as np
import pytest
import ufl
from gmsh_models import disc

import thinfem as tf
from thinfem.stepping.jumps import _is_abrupt
from thinfem.stepping.watchdog import Watchdog

PLATE = tf.Material(200, 2.4e6)


def thermostat(flux):
    return tf.Model(tf.interval(np.linspace(0, 0.01, 11))).add(
        tf.Solid("domain", PLATE), tf.HeatFlux("xmin", flux), tf.Convection("xmax", 1000, 300)
    )


@pytest.mark.parametrize("step", [None, 5.0])
def test_a_thermostat_holds_its_set_point(step):
    result = thermostat(lambda T: 1e5 * (T < 350)).transient(300, 100, step=step)
    assert result.statistics["steps"] < 200
    assert result.max_temperature() == pytest.approx(350, abs=2e-3)
    assert result.heat_flow("xmax") == pytest.approx(50 / (0.01 / 200 + 1e-3), rel=1e-3)


def test_a_set_point_may_move():
    # A step gets the load's mean, so it may hold any of the set points that it has passed.
    result = thermostat(lambda T, t: 1e5 * (320 + 0.1 * t > T)).transient(300, 100, step=5)
    assert 329.5 < result.max_temperature() < 330.002


def test_a_self_limiting_heater_is_flat_in_its_middle():
    # It is off within r = a, and outside T = q/4k (R² - r²) + q a²/2k ln(r/R) above the rim.
    R, a, q, k = 0.05, 0.03, 1e6, 25
    limit = 300 + q / (4 * k) * (R**2 - a**2) + q * a**2 / (2 * k) * np.log(a / R)
    model = tf.Model(disc(R, R / 12)).add(
        tf.Solid("domain", tf.Material(k)),
        tf.HeatSource("domain", lambda T: q * (limit > T)),
        tf.Temperature("boundary", 300),
    )
    result = model.steady()
    assert result.temperature([0.01, 0.0]) == pytest.approx(limit, abs=2e-3)
    assert result.heat_flow("boundary") == pytest.approx(q * np.pi * (R**2 - a**2), rel=0.02)


def test_a_resistor_that_switches_itself_off_holds_its_curie_point():
    ceramic = tf.Material(1e4, electrical_conductivity=lambda T: np.where(T < 400, 10.0, 1e-3))
    model = tf.Model(tf.interval([0, 0.01])).add(
        tf.Solid("domain", ceramic),
        tf.Voltage("xmin", 12),
        tf.Voltage("xmax", 0),
        tf.Convection(["xmin", "xmax"], 100, 300),
    )
    result = model.steady()
    assert result.max_temperature() == pytest.approx(400, abs=2e-3)
    assert result.current("xmin") == pytest.approx(200 * 100 / 12, rel=1e-4)


def test_a_law_that_tosses_a_coin_is_named():
    random = np.random.default_rng(0)
    model = thermostat(lambda T: 1e5 * (T < 301) * random.integers(2, size=len(T)))
    with pytest.raises(tf.SolveError, match=r'HeatFlux\("xmin"\)') as raised:
        model.transient(300, 100)
    assert raised.value.result.statistics["steps"] < 1000


def test_a_jump_that_cannot_be_ramped_ends_the_run_and_its_advice_works():
    def heater(switch):
        return thermostat(0).add(tf.WeakForm("xmin", lambda T, v, dx: -1e5 * switch(T) * v * dx))

    with pytest.raises(tf.SolveError, match="Give that jump a width"):
        heater(lambda T: ufl.conditional(T < 310, 1, 0)).transient(300, 100, step=10)
    result = heater(lambda T: (1 - ufl.erf((T - 310) / 0.01)) / 2).transient(300, 100, step=10)
    assert result.max_temperature() == pytest.approx(310, abs=0.02)


@pytest.mark.parametrize(
    ("times", "crawls"),
    [(15 + 1e-5 * np.arange(400), True), (1e-6 * 1.01 ** np.arange(400), False)],
)
def test_failing_steps_end_a_run_only_if_it_makes_no_progress(times, crawls):
    watchdog, verdicts = Watchdog(), []
    for t in times:
        watchdog.failures += 1
        verdicts.append(watchdog.crawls(t, end=100, change=50))
    assert any(verdicts) == crawls


@pytest.mark.parametrize("reached", [5.5, 5.95, 6.05])
@pytest.mark.parametrize("width", [1, 1e-3])
def test_a_fixed_step_ignites_only_what_reaches_its_threshold(reached, width):
    enthalpy = np.polynomial.Polynomial([0, 0, 50, 0, 2.5])
    power = (enthalpy(reached) - enthalpy(1.9)) / 1e-3
    model = tf.Model(tf.interval([0, 1e-3])).add(
        tf.Solid("domain", tf.Material(200, lambda T: enthalpy.deriv()(T))),
        tf.HeatSource("domain", tf.Table([0, 1e-3, 1e-3], [power, power, 0], of="t")),
        tf.HeatSource("domain", lambda T: 2e8 * np.clip((T - 6) / width, 0, 1)),
    )
    result = model.transient(1.9, 1e-3, step=1e-3)
    heat = enthalpy(reached) + (2e8 * 1e-3 if reached > 6 else 0)
    assert enthalpy(result.max_temperature()) == pytest.approx(heat, rel=1e-5)


def test_turns_that_quench_one_after_another_need_no_shorter_steps():
    mesh = tf.rectangle(np.linspace(0, 15e-3, 7), np.linspace(0, 12e-3, 7))
    model = tf.Model(mesh).add(
        tf.Solid("domain", tf.Material((200.0, 0.01), lambda T: 300 * T + 20 * T**3)),
        tf.HeatFlux("xmax", lambda x: 3e3 + 1e6 * x[1]),
        tf.HeatSource("domain", lambda T: 2e8 * np.clip((T - 5) / 2, 0, 1)),
    )
    result = model.transient(1.9, 0.03, step=1e-3)
    assert result.min_temperature() > 7
    assert result.statistics["rejected_steps"] == 0
    assert result.statistics["iterations"] < 8 * 30


@pytest.mark.parametrize(
    ("law", "abrupt"),
    [
        (lambda T: tf.materials.Bottura()(T, 0.0), False),
        (lambda T: np.maximum(9.2 - T, 0), False),
        (lambda T: 1.0 * (T < 9.2), True),
        (lambda T: np.tanh((9.2 - T) / 1e-3) + 0.01 * T, True),
    ],
)
def test_a_law_that_only_levels_off_gets_no_ramp(law, abrupt):
    # A ramp triples the cost of its law for the rest of the run.
    assert _is_abrupt(law, np.array([9.15]), np.array([14.0])) == abrupt
