"""Any number of ranks gives the same answer, on every rank."""

import numpy as np
import pytest

import thinfem as tf

MODELS = """
from thinfem.cases import chip_package, magnet

found = {}
result = magnet.build().transient(initial=4.2, end=0.2, step=0.02)
found["magnet"] = [
    result.max_temperature("left") - 4.2,
    result.max_temperature("right") - 4.2,
    result.temperature([1.4e-3, 5.5e-3]) - 4.2,
    result.heat_flow("cooled"),
    result.shell("under_left").heat_flow,
    result.energy.stored,
]
errors = [result.energy.error]

result = chip_package.build(chip_package.geometry(0.5)).transient(initial=300, end=1, step=0.25)
found["chip"] = [
    result.wire("wire_3").temperature.max() - 300,
    result.mean_temperature() - 300,
    result.current("chip"),
    result.potential([2.45e-3, 2.6e-3, 0.15e-3]),
]
errors.append(result.energy.error)

# A long bar, with its one shell and its one wire at the far ends: some ranks own neither.
across = np.linspace(0, 1e-3, 4)
bar = tf.box(np.linspace(0, 12e-3, 25), across, across)
cap = tf.box(np.linspace(12e-3, 12.5e-3, 2), across[::3], across[::3])
mould = tf.Material(lambda T: T / 300, 1e6)
gold = tf.Material(300, 2.5e6, electrical_conductivity=lambda T: 1.3e10 / T)
model = tf.Model(tf.join(bar, cap, names=["bar", "cap"])).add(
    tf.Solid(["bar", "cap"], mould),
    tf.Shell("glue", [tf.Layer(mould, 1e-5, 2, source=1e8)], between=("bar_xmax", "cap_xmin")),
    tf.Wire("wire", [(0.6e-3, 0, 0.4e-3), (0.9e-3, 1e-3, 0.6e-3)], 1e-5, gold),
    tf.Current("bar_ymin", 0.5),
    tf.Voltage("bar_ymax", 0.0),
    tf.Convection(["bar_xmin", "cap_xmax"], 1e3, 300),
)
result = model.transient(initial=300, end=0.1, tolerance=0.02)
found["bar"] = [
    result.max_temperature("wire") - 300,
    result.max_temperature("glue") - 300,
    result.voltage("bar_ymin"),
    result.heat_flow("cap_xmax"),
]
errors.append(result.energy.error)

# Fewer cells than ranks.
model = tf.Model(tf.interval([0, 1, 2]), degree=2).add(
    tf.Solid("domain", tf.Material(2)), tf.HeatSource("domain", 4),
    tf.Temperature(["xmin", "xmax"], 300)
)
found["tiny"] = [model.steady().temperature(0.5) - 300]
answer([found, errors])
"""


def test_one_two_and_three_ranks_agree(mpirun):
    alone = []
    exec(MODELS, {"tf": tf, "np": np, "answer": alone.append})
    ((serial, errors),) = alone
    assert serial["tiny"] == pytest.approx([0.75], rel=1e-12)
    assert max(errors) < 1e-6
    for ranks in (2, 3):
        answers = mpirun(ranks, MODELS)
        assert all(other == answers[0] for other in answers)
        found, errors = answers[0]
        assert max(errors) < 1e-6
        for name, values in serial.items():
            assert found[name] == pytest.approx(values, rel=1e-6), (ranks, name)


def test_krylov_solves_agree_across_ranks_and_with_a_direct_solve(mpirun):
    script = """
    grid = np.linspace(0, 0.01, 13)
    model = tf.Model(tf.box(grid, grid, grid)).add(
        tf.Solid("domain", tf.Material(lambda T: 0.05 * T**1.2, lambda T: 3700 * T)),
        tf.HeatSource("domain", lambda x: 1e8 * x[0]),
        tf.Temperature("zmin", 4.2),
    )
    found = []
    for options in ({}, {"pc_type": "gamg"}):
        steps = model.transient(4.2, 0.5, step=0.05, petsc_options=options)
        steady = model.steady(petsc_options=options)
        found.append([steps.max_temperature(), steady.max_temperature(), steps.energy.error])
    answer(found)
    """
    direct, krylov = np.array(mpirun(2, script)[0])
    assert krylov[0] == pytest.approx(direct[0], rel=5e-5)
    assert krylov[1] == pytest.approx(direct[1], rel=1e-9)
    assert krylov[2] < 1e-6
