"""Adaptive steps with multigrid, which one update solves where their guess is close."""

import numpy as np
import pytest

import thinfem as tf
from thinfem.algebra import costs

PERIOD = 0.1


@pytest.fixture
def by_multigrid(monkeypatch):
    monkeypatch.setattr(costs, "prefers_direct", lambda *_: False)


def pulsed_slab():
    """k and ρc grow alike, so the Kirchhoff potential obeys the linear heat equation."""

    def law(T):
        return 1 + (T - 300) / 2

    return tf.Model(tf.interval(np.linspace(0, 1, 401) ** 2)).add(
        tf.Solid("domain", tf.Material(law, law)),
        tf.HeatFlux("xmin", lambda t: 1.0 * (t % PERIOD < PERIOD / 2)),
        tf.Temperature("xmax", 300),
    )


def face_rise(t):
    """The sum of the responses to each switching (Carslaw and Jaeger's series)."""
    roots = np.pi * (np.arange(2000) + 0.5)
    switched = np.arange(0, t - PERIOD / 4, PERIOD / 2)
    responses = 1 - (2 / roots**2 * np.exp(-np.outer(t - switched, roots**2))).sum(axis=1)
    potential = responses @ (-1) ** np.arange(len(switched))
    return 2 * (np.sqrt(1 + potential) - 1)


def test_a_pulse_train_follows_its_series_with_few_updates_and_jacobians(by_multigrid):
    times = PERIOD / 2 * np.arange(1, 5)
    result = pulsed_slab().transient(300, times[-1], times=times)
    found = [result.at(t).temperature([0.0]) - 300 for t in times]
    assert found == pytest.approx([face_rise(t) for t in times], abs=2e-3 * face_rise(times[0]))
    assert result.energy.error < 1e-6
    counts = result.statistics
    assert counts["krylov_iterations"] > counts["iterations"]
    assert counts["iterations"] < 2 * counts["steps"]
    assert counts["jacobians"] < counts["steps"] / 2


def test_later_pulses_begin_with_the_step_that_served_the_last():
    runs = [pulsed_slab().transient(300, n * PERIOD, tolerance=2e-2) for n in (1.5, 3.5)]
    first, more = (run.statistics["rejected_steps"] for run in runs)
    jumps = 4
    assert more - first <= 2 * jumps
