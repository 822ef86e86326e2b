"""A resumed run keeps the cells through its layers, and so all of its state."""

import numpy as np
import pytest
from shell_models import grid

import thinfem as tf
from thinfem.parts.shells.grading import Grading


def blocks(counts=(2, 3)):
    """A heated strip in insulation, between two blocks. The finer block carries the shell."""
    lower = grid("triangle", (0, 1, counts[0]), (-1, 0, 1))
    upper = grid("triangle", (0, 1, counts[1]), (0.31, 1, 1))
    film = tf.Material(1e-3, 1.0)
    layers = [tf.Layer(film, 0.1), tf.Layer(tf.Material(1.0, 1.0), 0.01, source=100.0)]
    return tf.Model(tf.join(lower, upper, names=["lower", "upper"])).add(
        tf.Solid("*", tf.Material(10.0, 1.0)),
        tf.Shell("heater", [*layers, tf.Layer(film, 0.2)], ("lower_ymax", "upper_ymin")),
    )


@pytest.mark.parametrize("counts", [(2, 3), (3, 2)])
def test_a_later_end_leaves_the_cells_and_the_state_as_they_were(tmp_path, counts):
    options = {"tolerance": 0.05, "output": tmp_path, "resume": True}
    first = blocks(counts).transient(300, 1, times=[], **options)
    resumed = blocks(counts).transient(300, 100, times=[1], **options)
    assert blocks(counts).transient(300, 100, times=[1], tolerance=0.5).unknowns < first.unknowns
    assert resumed.unknowns == first.unknowns
    depths = [it.shell("heater").profile((0.5, 0.1)).depths for it in (first, resumed)]
    np.testing.assert_allclose(*depths, atol=1e-12)
    assert resumed.energy.stored == pytest.approx(100, rel=1e-6)
    assert resumed.at(1).function() is not None  # which a time on other nodes lacks
    assert resumed.warnings == ()


def test_a_checkpoint_with_one_cell_keeps_its_heat_and_gets_a_warning(tmp_path, monkeypatch):
    options = {"step": 0.25, "output": tmp_path, "resume": True}
    with monkeypatch.context() as patch:  # as in checkpoints of format 1
        patch.setattr(Grading, "_needed", lambda *_: np.ones(1))
        whole = blocks().transient(300, 1, step=0.25)
        blocks().transient(300, 0.5, **options)
    with pytest.warns(tf.ModelWarning, match="too few cells.*without resume=True"):
        resumed = blocks().transient(300, 1, **options)
    assert resumed.max_temperature() == pytest.approx(whole.max_temperature(), rel=1e-9)


def test_the_cells_of_a_steady_result_in_the_folder_are_not_taken(tmp_path):
    model = blocks().add(tf.Temperature("lower_ymin", 300))
    steady = model.steady(output=tmp_path)
    result = model.transient(300, 1, step=0.5, output=tmp_path, resume=True)
    assert result.unknowns == model.transient(300, 1, step=0.5).unknowns > steady.unknowns
