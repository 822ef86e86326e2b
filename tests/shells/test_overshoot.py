"""What the mortar projection adds beyond the range of the data is told."""

import pytest
from insulation_models import bricks

import thinfem as tf


@pytest.mark.parametrize(("power", "side"), [(100.0, "below"), (-100.0, "above")])
def test_coarse_bodies_that_conduct_poorly_get_a_warning_and_good_conductors_none(power, side):
    mesh = bricks(0, "triangle")[0]

    def run(conductivity):
        model = tf.Model(mesh).add(
            tf.Solid("*", tf.Material(conductivity, 1.0)),
            tf.Shell("film", tf.Layer(tf.Material(0.01, 1.0), "gap"), among="*", reach=0.1),
            tf.HeatSource("brick_2", power=power),
        )
        return model.transient(300, 1.0, step=0.2)

    with pytest.warns(tf.ModelWarning, match=rf'"brick_\d" gets [\d.]+ K {side} any.*Refine'):
        run(0.03)
    assert run(3.0).warnings == ()
