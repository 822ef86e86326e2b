"""`check=True` states an uncertainty within a factor of 3 of the true error."""

import logging

import numpy as np
import pytest
from closed_forms import (
    CELSIUS,
    boundary_layer,
    comparisons,
    cone,
    kohlrausch,
    melted,
    melting_ice,
    nafems_t4,
)
from manufactured import curved
from scipy.special import erfc

import thinfem as tf
from thinfem.meshes.generate.halving import halved

UNIT = tf.Material(1, 1)


def assert_honest(result, column, exact):
    history = result.history
    error = history[column][np.searchsorted(history["time"], result.time)] - exact
    assert 1 / 3 < result.uncertainty[column] / abs(error) < 3
    assert np.sign(sum(result.uncertainty.sources(column).values())) == np.sign(error)


def sines(mesh, degree):
    """T − 300 is the product of sin(π x) over all directions."""
    size = mesh.dimension
    return tf.Model(mesh, degree).add(
        tf.Solid("domain", UNIT),
        tf.Temperature(mesh.boundaries, 300),
        tf.HeatSource("domain", lambda x: size * np.pi**2 * np.sin(np.pi * x[:size]).prod(axis=0)),
    )


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("shape", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_every_cell_type_is_checked(shape, order):
    mesh = curved(shape, 5 - order, order)
    assert halved(mesh).num_cells == 2**mesh.dimension * mesh.num_cells
    result = sines(mesh, order).steady(check=True)
    assert_honest(result, "mean temperature", 300 + (2 / np.pi) ** mesh.dimension)
    assert list(result.uncertainty) == list(result.history)


@pytest.mark.parametrize("fineness", [1, 2])
@pytest.mark.parametrize("problem", [nafems_t4, cone, kohlrausch, boundary_layer])
def test_reference_problems_are_checked(problem, fineness):
    for _, error, stated in comparisons(problem, fineness):
        assert 1 / 3 < stated / abs(error) < 3


def shock(cells, **options):
    model = tf.Model(tf.interval(np.linspace(0, 1, cells + 1)))
    model.add(tf.Solid("domain", UNIT), tf.Temperature("xmin", 400))
    return model.transient(300, 0.01, times=[0.005], probes={"p": 0.1}, check=True, **options)


@pytest.mark.parametrize(
    ("cells", "options", "refine"),
    [
        (20, {}, "the mesh"),
        (200, {"step": 1e-3, "scheme": "euler"}, "the time steps"),
        (400, {"tolerance": 2e-2}, "the time steps"),
    ],
)
def test_a_transient_is_checked_at_each_kept_time(cells, options, refine):
    result = shock(cells, **options)
    for t in (0.005, 0.01):
        assert_honest(result.at(t), "temperature p", 300 + 100 * erfc(0.05 / np.sqrt(t)))
    assert result.uncertainty.refine == refine


def test_a_melting_front_is_not_certain_where_two_meshes_happen_to_agree():
    times = np.arange(600, 901, 20)
    result = melting_ice(1).transient(
        CELSIUS - 5, 900, step=10, times=times, probes={"p": 0.004}, check=True
    )
    errors = np.abs([result.at(t).temperature(0.004) - melted(t)["temperature p"] for t in times])
    stated = np.array([result.at(t).uncertainty["temperature p"] for t in times])
    assert (errors < 3 * stated).all()
    assert (stated < 3 * errors.max()).all()


def test_a_run_that_follows_its_modes_has_next_to_no_error_from_its_steps(monkeypatch):
    monkeypatch.setattr("thinfem.stepping.modal.FROM_UNKNOWNS", 1)
    model = tf.Model(tf.interval(np.linspace(0, 1, 201)))
    model.add(tf.Solid("domain", UNIT), tf.HeatFlux("xmin", 1.0))
    result = model.transient(300, 0.01, check=True)
    assert "modal_steps" in result.statistics
    assert_honest(result, "max temperature", 300 + 0.2 / np.sqrt(np.pi))


def test_a_layer_of_too_few_cells_is_named():
    # The mean of a parabola is 2/3 of its peak; that of its chord, in two cells, is 1/2.
    layer = tf.Layer(UNIT, 1.0, cells=2, source=8.0)
    model = tf.Model(tf.interval([0, 1])).add(
        tf.Solid("domain", tf.Material(1e9)),
        tf.Shell("film", [layer], on="xmax"),
        tf.Temperature(["xmin", "xmax"], 300),
    )
    result = model.steady(check=True)
    assert_honest(result, "mean temperature", 300 + 1 / 3)
    assert result.uncertainty.refine == 'the cells through the layers of "film"'


def test_a_wire_of_too_few_segments_is_named():
    x = np.linspace(0, 1e-3, 3)
    wire = tf.Wire(
        "bond", [(0, 4e-4, 4e-4), (1e-3, 4e-4, 4e-4)], 1e-5, tf.Material(300), segments=3
    )
    model = tf.Model(tf.box(x, x, x)).add(
        tf.Solid("domain", tf.Material(1e-7)),
        wire,
        tf.Temperature(["xmin", "xmax"], 300),
        tf.HeatSource("bond", 8 * 300 / 1e-6),
    )
    result = model.steady(check=True)
    assert_honest(result, "max temperature bond", 301)
    assert abs(result.uncertainty.sources("max temperature bond")["wires"]) > 0.1


def test_a_model_of_current_only_is_checked():
    mesh = tf.interval(np.linspace(1, 3, 5))
    model = tf.Model(mesh, area=lambda x: x[0] ** 2).add(
        tf.Solid("domain", tf.Material(electrical_conductivity=1)),
        tf.Voltage("xmin", lambda t: 1 + t),
        tf.Voltage("xmax", 0),
    )
    assert_honest(model.steady(check=True), "current xmin", 1.5)
    assert_honest(model.transient(300, 1, check=True), "current xmin", 3)


def die_under_gel(gel):
    z = np.r_[np.linspace(-1.5e-4, 0, 4), gel]
    mesh = tf.interval(z, regions={"gel": lambda x: x[0] > 0})
    return tf.Model(mesh).add(
        tf.Solid("domain", tf.Material(130, 1.66e6)),
        tf.Solid("gel", tf.Material(0.2, 1.5e6)),
        tf.Convection("xmin", 2e5, 300),
    )


def test_gel_in_thick_cells_is_warned_of_and_named(tmp_path, caplog):
    model = die_under_gel([1e-3, 2e-3]).add(tf.HeatSource("domain", power=1e6))
    caplog.set_level(logging.INFO, "thinfem")
    with pytest.warns(tf.ModelWarning, match="too coarse.*gel") as issued:
        result = model.transient(300, 1e-3, check=True, output=tmp_path)
    assert len(issued) == 1
    assert "gel" in result.uncertainty.refine
    assert "±" in caplog.text
    assert "±" in result._repr_html_()
    assert dict(tf.load(tmp_path).uncertainty) == dict(result.uncertainty)
    with pytest.warns(tf.ModelWarning):
        longer = model.transient(300, 2e-3, output=tmp_path, resume=True)
    assert not longer.uncertainty
    with pytest.raises(KeyError, match="check=True"):
        longer.uncertainty["max temperature"]


@pytest.mark.parametrize(
    ("gel", "power", "warned"),
    [
        ([1e-3, 2e-3], 1e6, False),
        ([1e-3, 2e-3], tf.Table([0, 1e-3, 1e-3], [1e6, 1e6, 0], period=4), True),
        (np.geomspace(3e-6, 2e-3, 20), tf.Table([0, 1e-3, 1e-3], [1e6, 1e6, 0], period=4), False),
    ],
)
@pytest.mark.filterwarnings("ignore::thinfem.ModelWarning")
def test_thick_cells_matter_in_a_long_run_only_for_its_pulses(gel, power, warned):
    result = die_under_gel(gel).add(tf.HeatSource("domain", power=power)).transient(300, 4)
    assert bool(result.warnings) == warned


def test_a_run_whose_callback_steers_a_load_is_not_checked():
    heater = {"power": 1.0}
    model = tf.Model(tf.interval([0, 1]))
    model.add(tf.Solid("domain", UNIT), tf.HeatSource("domain", power=lambda t: heater["power"]))

    def controller(progress):
        heater["power"] = float(progress.time < 0.4)

    watched = model.transient(300, 1, step=0.25, check=True, callback=lambda progress: None)
    assert watched.uncertainty["max temperature"] < 1e-9
    with pytest.warns(tf.ModelWarning, match='steers HeatSource."domain"'):
        steered = model.transient(300, 1, step=0.25, check=True, callback=controller)
    assert not steered.uncertainty
    assert steered.warnings


def test_two_ranks_check_as_one_does(mpirun):
    script = """
        from manufactured import curved
        from test_check import sines

        result = sines(curved("triangle", 3, 2), 2).transient(300, 0.1, step=0.02, check=True)
        answer([*result.uncertainty.values(), result.max_temperature(), *result.hot_spot().point])
    """
    result = sines(curved("triangle", 3, 2), 2).transient(300, 0.1, step=0.02, check=True)
    alone = [*result.uncertainty.values(), result.max_temperature(), *result.hot_spot().point]
    for answer in mpirun(2, script):
        assert answer == pytest.approx(alone, rel=1e-6, abs=1e-10)
