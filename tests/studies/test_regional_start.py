"""An initial temperature by region."""

import numpy as np
import pytest

import thinfem as tf


def pair(degree=1, capacity=3.0):
    x = np.array([0, 0.3, 0.4, 1])
    mesh = tf.rectangle(x, x, regions={"hot": lambda x: x[0] < 0.4})
    return tf.Model(mesh, degree).add(
        tf.Solid("hot", tf.Material(1e3, capacity)), tf.Solid("domain", tf.Material(1e3, 2.0))
    )


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    ("capacity", "mixed"),
    [(3.0, 350), (lambda T: T / 100, (-600 + np.sqrt(600**2 + 4 * (400**2 + 600 * 300))) / 2)],
)
def test_two_bodies_mix_to_the_temperature_that_keeps_their_heat(degree, capacity, mixed):
    result = pair(degree, capacity).transient({"*": 300, "hot": 400}, 1, step=0.25, scheme="euler")
    assert result.at(0).temperature((0, 0)) == pytest.approx(400)
    assert result.mean_temperature() == pytest.approx(mixed, rel=1e-6)


@pytest.mark.parametrize(("more", "inside"), [({}, 400), ({"glue": 350}, 350)])
def test_a_shell_starts_as_its_nearest_body_unless_it_is_named(more, inside):
    mesh = tf.join(tf.interval([0, 1]), tf.interval([1.1, 2]), names=["a", "b"])
    model = tf.Model(mesh).add(
        tf.Solid(["a", "b"], tf.Material(1, 1)),
        tf.Shell("glue", [tf.Layer(tf.Material(1, 1), 0.1, cells=4)], between=("a_xmax", "b_xmin")),
    )
    start = model.transient({"a": 400, "b": lambda x: 300 + x[0], **more}, 1, step=1).at(0)
    assert start.temperature([0, 1.025, 2]) == pytest.approx([400, inside, 302])


@pytest.mark.parametrize(
    ("initial", "words"),
    [
        ({"hot": 400}, "domain.* has no temperature"),
        ({"hto": 400, "domain": 300}, 'mean "hot"'),
        ({"hot": 400, "h*": 350, "domain": 300}, "both give"),
        ({"hot": -1, "domain": 300}, "absolute zero"),
        ({}, "empty"),
    ],
)
def test_bad_temperatures_by_region_are_refused(initial, words):
    with pytest.raises(tf.ModelError, match=words):
        pair().transient(initial, 1)


def test_a_run_resumes_to_a_later_end_which_would_give_its_shell_other_cells(tmp_path):
    bodies = tf.interval([0, 0.002, 0.004]), tf.interval([0.00425, 0.008])
    model = tf.Model(tf.join(*bodies, names=["coil", "iron"])).add(
        tf.Solid("*", tf.Material(25, 3e6)),
        tf.Shell("liner", tf.Layer(tf.Material(0.2, 1.5e6), "gap"), among=["coil", "iron"]),
    )

    def run(hot, end):
        start = {"coil": hot, "*": 300}
        return model.transient(start, end, tolerance=0.1, output=tmp_path, resume=True)

    first = run(380, 2)
    with pytest.raises(tf.ModelError, match=r"initial\['coil'\] was 380 and is now 390"):
        run(390, 300)
    resumed = run(380, 300)
    assert resumed.unknowns == first.unknowns
    mixed = 300 + 80 * 3 * 4 / (3 * 7.75 + 1.5 * 0.25)
    assert resumed.mean_temperature("iron") == pytest.approx(mixed, abs=0.05)
