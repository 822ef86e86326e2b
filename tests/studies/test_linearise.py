"""A model's matrices at a state, and the blocks that PETSc can address by name."""

import numpy as np
import pytest
from scipy import linalg

import thinfem as tf

LENGTH, SIDE = 2e-3, 1e-3


def dense(nest):
    return nest.convert("aij", out=type(nest)()).convert("dense").getDenseArray()


def package(power=0.0):
    """A wire whose resistance grows with its temperature, in a block glued to a cold plate."""
    x, z = np.linspace(0, LENGTH, 5), np.linspace(0, SIDE, 4)
    mesh = tf.join(tf.box(x, x, z), tf.box(x[::2], x[::2], [-SIDE, 0]), names=["top", "base"])
    gold = tf.Material(300, 2.5e6, electrical_conductivity=lambda T: 4.5e7 * 300 / T)
    glue = tf.Layer(tf.Material(0.3, 2e6), 2e-5, cells=3)
    return tf.Model(mesh).add(
        tf.Solid(["top", "base"], tf.Material(lambda T: T / 300, 1e6)),
        tf.Shell("glue", [glue], between=("top_zmin", "base_zmax")),
        tf.Wire("bond", [(0, 9e-4, 5e-4), (LENGTH, 9e-4, 6e-4)], 1.25e-5, gold),
        [tf.Current("top_xmin", 1.0), tf.Voltage("top_xmax", 0.0)],
        [tf.Convection("base_zmin", 2e3, 300), tf.HeatSource("base", power=power)],
    )


def package_figures():
    """The blocks, the heat capacity, and the rise for more power, two ways."""
    model = package()
    result = model.steady()
    linear = model.linearise(result)
    ones, stored = linear.capacity.createVecs()
    ones.set(1)
    linear.capacity.mult(ones, stored)

    def bodies(state):
        return state.function().x.array.copy()

    response = linear.solve(stored)
    adjoint = linear.solve(ones, transposed=True)
    # Not "lu": the ranks of MUMPS spin while they wait, which is slow on more ranks than cores.
    options = {"pc_type": "fieldsplit", "fieldsplit_wires_pc_type": "redundant"}
    split = model.steady(petsc_options=options)
    return {
        "blocks": linear.blocks,
        "capacity": stored.sum(),
        "reciprocity": adjoint.dot(stored) / ones.dot(response),
        "split": np.abs(bodies(split) - bodies(result)).max(initial=0),
        "warnings": split.warnings,
    }


def test_the_slowest_mode_of_a_bar_has_its_closed_form():
    model = tf.Model(tf.interval(np.linspace(0, 2, 9)), degree=3).add(
        tf.Solid("domain", tf.Material(lambda T: T / 100, 5.0)), tf.Temperature("xmin", 400)
    )
    linear = model.linearise(model.steady())
    rates = linalg.eigvals(dense(linear.conductance), dense(linear.capacity))
    assert linear.blocks == ("bodies",)
    assert linear.conductance.getType() == "nest"
    assert rates.real.min() == pytest.approx(4 / 5 * (np.pi / 4) ** 2, rel=1e-7)


def test_a_solve_includes_how_the_joule_heat_follows_the_temperature():
    # A lump that loses 4 (T - 300) W and makes I² T / 300 W gains 1 / (4 - I² / 300) K for a watt.
    material = tf.Material(1e9, 7.0, electrical_conductivity=lambda T: 300 / T)
    model = tf.Model(tf.interval([0, 1])).add(
        tf.Solid("domain", material),
        tf.Convection(["xmin", "xmax"], 2, 300),
        [tf.Current("xmin", 30.0), tf.Voltage("xmax", 0)],
    )
    linear = model.linearise(model.steady())
    load = linear.conductance.createVecLeft()
    load.set(0.5)
    assert linear.function(linear.solve(load)).x.array == pytest.approx(1.0, rel=1e-5)
    assert linear.solve(load, 2.0).array == pytest.approx(1 / (1 + 2 * 7), rel=1e-5)


@pytest.mark.parametrize("ranks", [1, 3])
def test_bodies_shells_and_wires_are_blocks_on_any_number_of_ranks(mpirun, ranks):
    source = """
        from test_linearise import package_figures
        answer(package_figures())
    """
    wire = 2.5e6 * np.pi * 1.25e-5**2 * LENGTH
    for found in [package_figures()] if ranks == 1 else mpirun(ranks, source):
        assert list(found["blocks"]) == ["bodies", "shells", "wires"]
        assert found["capacity"] == pytest.approx(LENGTH**2 * (2e6 * SIDE + 40) + wire, rel=2e-4)
        assert found["reciprocity"] == pytest.approx(1, rel=1e-6)
        assert found["split"] < 1e-6
        assert not [text for text in found["warnings"] if "fieldsplit" in text]


def test_a_model_without_heat_capacities_has_a_conductance_alone():
    model = tf.Model(tf.interval([0, 1, 2])).add(
        tf.Solid("domain", tf.Material(3)), tf.Temperature("xmin", 300)
    )
    linear = model.linearise(model.steady())
    assert dense(linear.conductance) == pytest.approx(np.array([[6, -3], [-3, 3]]))
    with pytest.raises(tf.ModelError, match="no heat capacity"):
        linear.capacity.norm()
    with pytest.raises(tf.ModelError, match="is not a result"):
        model.linearise(300)
