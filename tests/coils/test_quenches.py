"""Quenches of superconducting cables: fronts, detection, ranks, resuming and the report."""

import warnings

import numpy as np
import pytest
from coil_models import BATH, figures, stack
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import thinfem as tf
from thinfem import materials
from thinfem.verification.quench import front_velocity

EVENT = {"initial": BATH, "end": 0.03, "step": 5e-4}


def travelling_wave(cable, density):
    """The velocity at which p = k |T′| stays bounded, by shooting from the hot side."""
    k, c = cable.thermal_conductivity, cable.volumetric_heat_capacity

    def heat(T):
        sharing = max(density - cable.critical_current_density(T), 0)
        return density * sharing / cable.electrical_conductivity(T)

    start = brentq(lambda T: cable.critical_current_density(T) - density, BATH, 9)
    enthalpy = quad(c, BATH, start)[0]

    def mismatch(v):
        far = k(15.0) * heat(15.0) / (v * c(15.0))
        slope = lambda T, p: v * c(T) - k(T) * heat(T) / p  # noqa: E731
        return solve_ivp(slope, (15, start), [far], "LSODA", rtol=1e-5).y[0, -1] - v * enthalpy

    return brentq(mismatch, 15, 60, xtol=1e-3)


def test_a_normal_zone_in_the_lhc_cable_has_the_travelling_waves_velocity():
    cable = materials.cable(materials.Bottura(), 8, copper=0.535, superconductor=0.334, rrr=200)
    area = 15.1e-3 * 1.9e-3
    model = tf.Model(tf.interval(np.linspace(0, 0.2, 401)), area=area).add(
        tf.Solid("domain", cable), tf.Coil("cable", "domain", 11850)
    )
    times = [2e-3, 4e-3]
    result = model.transient(lambda x: BATH + 10 * np.exp(-x[0] / 0.01), 4e-3, times=times)
    x = np.linspace(0.2, 0, 2001)
    fronts = [np.interp(4, result.at(t).temperature(x[:, None]), x) for t in times]
    velocity = np.diff(fronts)[0] / 2e-3
    assert velocity == pytest.approx(travelling_wave(cable, 11850 / area), rel=0.01)
    assert not result.warnings


@pytest.mark.parametrize(
    ("cells", "settings", "words"),
    [
        (160, {"step": 3e-5}, None),
        (160, {"step": 1e-4}, "advances too far in one time step"),
        (160, {"step": 3e-5, "scheme": "euler"}, "advances too far in one time step"),
        (16, {"step": 3e-5}, "too steep for the cells"),
        (4, {"step": 3e-5}, "too steep for the cells"),
    ],
)
def test_a_front_is_right_or_warned_of(cells, settings, words):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mesh = tf.interval(np.linspace(0, 0.08, cells + 1))
        velocity = front_velocity(mesh, 5.5, 7.5, **settings)
    texts = [str(it.message) for it in caught if it.category is tf.ModelWarning]
    assert [words in text for text in texts] == [True] * bool(words)
    assert (abs(velocity / 23.2632 - 1) < 0.01) == (words is None)


@pytest.mark.parametrize("limit", [100, 300])
def test_an_adiabatic_turn_follows_the_miits_integral_at_the_default_tolerance(limit):
    copper = materials.copper(100)
    model = tf.Model(tf.interval([0, 1]), area=2e-5)
    model.add(tf.Solid("domain", copper), tf.Coil("turn", "domain", 12e3))
    T = np.linspace(4.2, limit, 20001)
    integral = np.trapezoid(8960 * copper.specific_heat(T) * copper.electrical_conductivity(T), T)
    miits = model.transient(4.2, 2, stop_above=limit).coil("turn").miits
    assert 1e6 * miits == pytest.approx(2e-5**2 * integral, rel=2e-3)


def enthalpy(T):
    return 50 * T**2 + 2.5 * T**4


@pytest.mark.parametrize(
    "critical",
    [lambda T: 1e8 * np.clip(7 - T, 0, 5), lambda T: 5e8 * (T < 6)],
    ids=["ramp", "step"],
)
def test_a_long_step_does_not_ignite_a_turn_that_stays_below_current_sharing(critical):
    cable = tf.Material(
        200,
        lambda T: 100 * T + 10 * T**3,
        electrical_conductivity=5e7,
        critical_current_density=critical,
    )
    power = (enthalpy(5.5) - enthalpy(1.9)) / 1e-3
    model = tf.Model(tf.interval([0, 1e-3]), area=1e-5).add(
        tf.Solid("domain", cable),
        tf.HeatSource("domain", density=tf.Table([0, 1e-3, 1e-3], [power, power, 0])),
        tf.Coil("coil", "domain", 1e3, inductance=1),
    )
    result = model.transient(1.9, 0.01, step=1e-3)
    assert result.max_temperature() == pytest.approx(5.5, abs=0.01)
    assert result.coil("coil").quench_times == {"domain": np.inf}


def test_turns_quench_in_fixed_steps_without_a_refused_one():
    cable = tf.Material(
        (200.0, 0.01),
        lambda T: 300 * T + 20 * T**3,
        electrical_conductivity=5e7,
        critical_current_density=lambda T: 1e8 * np.maximum(7 - T, 0) / 2,
    )
    model = tf.Model(tf.rectangle(np.linspace(0, 15e-3, 9), np.linspace(0, 12e-3, 9))).add(
        tf.Solid("domain", cable),
        tf.HeatFlux("xmax", lambda x: 3e3 + 1e6 * x[1]),
        tf.Coil("coil", "domain", 18e3, inductance=1, length=1),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tf.ModelWarning)  # the cells are far too long across
        result = model.transient(1.9, 0.03, step=1e-3)
    assert result.statistics["rejected_steps"] == 0
    assert result.min_temperature() > 7


def test_turns_that_ignite_one_by_one_follow_their_odes_in_few_iterations():
    area = 3e-5
    heating = np.array([3e6, 1e6, 3e5])
    cable = materials.cable(materials.Bottura(), lambda I: 3e-4 * I, copper=0.6, superconductor=0.3)

    def rates(t, y):
        T, I = y[:-1], y[-1]
        J = I / area
        heat = J * np.maximum(J - cable.critical_current_density(T, I=I), 0)
        heat /= cable.electrical_conductivity(T, I=I)
        warming = (heat + heating) / cable.volumetric_heat_capacity(T, I=I)
        return [*warming, -100 * area * heat.sum() / (1e-3 * I)]

    events = [
        lambda t, y, turn=turn: y[-1] / area - cable.critical_current_density(y[turn], I=y[-1])
        for turn in range(3)
    ]
    exact = solve_ivp(rates, [0, 0.1], [1.9, 1.9, 1.9, 12e3], rtol=1e-5, events=events)

    names = ["a", "b", "c"]
    mesh = tf.join(*(tf.interval([2 * i, 2 * i + 1]) for i in range(3)), names=names)
    model = tf.Model(mesh, area=area).add(
        tf.Solid(names, cable),
        [tf.HeatSource(name, density) for name, density in zip(names, heating, strict=True)],
        tf.Coil("coil", names, 12e3, inductance=1e-3, symmetry=100),
    )
    result = model.transient(1.9, 0.1)
    times = list(result.coil("coil").quench_times.values())
    assert_allclose(times, [it[0] for it in exact.t_events], rtol=5e-3)
    assert_allclose([result.max_temperature(it) for it in names], exact.y[:-1, -1], rtol=5e-3)
    assert result.current("coil") == pytest.approx(exact.y[-1, -1], rel=5e-3)
    assert result.statistics["iterations"] < 3.5 * result.statistics["steps"]


@pytest.fixture(scope="module")
def event():
    return stack(fired=0.01).transient(**EVENT)


def test_a_voltage_threshold_finds_the_time_to_fire_the_protection():
    settings = EVENT | {"step": 1e-4}
    detected = stack(cells=None).transient(**settings, stop_above={"voltage magnet": 0.5})
    assert detected.coil("magnet").voltage == pytest.approx(0.5, rel=1e-4)
    assert 0 < detected.coil("magnet").quench_times["turn_1"] < detected.time < 2e-3


def test_the_quench_spreads_from_turn_to_turn_and_the_energy_balances(event):
    coil = event.coil("magnet")
    assert 0 < coil.quench_times["turn_1"] < coil.quench_times["turn_2"] < 0.03
    heater = 3e7 * 1e-3 * 15e-3 * 1.8e-3
    heat = 10 * (event.energy.stored - heater)
    assert heat + coil.dumped == pytest.approx(1e-3 * (11850**2 - coil.current**2), rel=1e-6)
    assert not event.warnings


def test_a_killed_quench_resumes_on_other_ranks(event, mpirun, tmp_path):
    class Killed(BaseException):
        pass

    def kill(progress):
        if progress.time > 0.02:
            raise Killed

    with pytest.raises((Killed, tf.Error)):
        stack(fired=0.01).transient(**EVENT, output=tmp_path / "out", callback=kill)
    assert 0.01 < tf.load(tmp_path / "out").time < 0.03
    source = f"""
        from coil_models import figures, stack
        resumed = stack(fired=0.01).transient(**{EVENT}, output="out", resume=True)
        answer([figures(resumed), figures(stack(fired=0.01).transient(**{EVENT}))])
    """
    for answers in mpirun(2, source):
        assert_allclose(answers, [figures(event)] * 2, rtol=1e-5)
    assert_allclose(figures(tf.load(tmp_path / "out")), figures(event), rtol=1e-5)


def test_the_report_and_the_map_show_the_quench(event, tmp_path):
    event.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    for words in ('alt="Coil magnet"', 'alt="Quench times"', "Heat in the dump", "Quenched at"):
        assert words in page
    assert f"{event.coil('magnet').dumped:.6g}"[:4] in page.replace(",", "")
    bar = event.plot(field="quench time").axes[-1]
    times = [it for it in event.coil("magnet").quench_times.values() if it < np.inf]
    assert bar.get_ylim() == pytest.approx((min(times), max(times)))
