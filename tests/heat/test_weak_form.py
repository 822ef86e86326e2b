"""A user's UFL term, against closed forms and the built-in statements that it can restate."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from ufl import dot, grad, inner

import thinfem as tf

SIGMA = 5.670374419e-8


def conduction(T, v, dx):
    return 3 * inner(grad(T), grad(v)) * dx


def convection(T, v, dx):
    return 40 * (T - 290) * v * dx


def plate(conductivity=2.0, **options):
    mesh = tf.rectangle(np.linspace(0.1, 1, 7) ** 1.3, np.linspace(0, 0.5, 5))
    return tf.Model(mesh, **options).add(tf.Solid("domain", tf.Material(conductivity, 50)))


def device(*statements):
    """A heated wire in a coated block, glued to a plate with another mesh."""
    x, z = np.linspace(0, 2e-3, 5), np.linspace(0, 1e-3, 4)
    mesh = tf.join(tf.box(x, x, z), tf.box(x[::2], x[::2], [-5e-4, 0]), names=["top", "base"])
    glue = tf.Layer(tf.Material(0.3, 2e6), 2e-5, cells=2)
    return tf.Model(mesh).add(
        tf.Solid(["top", "base"], tf.Material(0.9, 1.3e6)),
        tf.Shell("glue", [glue], between=("top_zmin", "base_zmax")),
        tf.Shell("paint", [tf.Layer(tf.Material(0.001, 2e6), 2e-5, cells=2)], on="top_zmax"),
        tf.Wire("bond", [(0, 9e-4, 5e-4), (2e-3, 9e-4, 6e-4)], 1.25e-5, tf.materials.gold()),
        tf.Current("top_xmin", 0.3),
        tf.Voltage("top_xmax", 0.0),
        tf.Temperature("base_zmin", 300),
        *statements,
    )


def device_figures(*statements):
    result = device(*statements).transient(300, 0.5, step=0.25)
    flow = result.heat_flow("top_zmax")
    return [result.max_temperature("bond"), flow, result.energy.lost, result.energy.error]


def test_a_fin_follows_its_closed_form():
    model = tf.Model(tf.interval(np.linspace(0, 1, 21)), degree=3, area=2e-3).add(
        tf.Solid("domain", tf.Material(10)),
        tf.Temperature("xmin", 390),
        tf.WeakForm("domain", convection),
    )
    result = model.steady()
    assert result.temperature([1.0]) - 290 == pytest.approx(100 / np.cosh(2), rel=1e-7)
    assert result.heat_flow("xmin") == pytest.approx(-2e-3 * 10 * 100 * 2 * np.tanh(2), rel=1e-7)
    assert result.energy.error < 1e-9


@pytest.mark.parametrize("axisymmetric", [False, True])
def test_terms_in_regions_and_on_boundaries_equal_the_statements_that_they_restate(axisymmetric):
    source = tf.HeatSource("domain", 900)
    written = plate(2.0, degree=2, axisymmetric=axisymmetric).add(
        source, tf.WeakForm("domain", conduction), tf.WeakForm(["xmax", "ymax"], convection)
    )
    stated = plate(5.0, degree=2, axisymmetric=axisymmetric)
    stated.add(source, tf.Convection(["xmax", "ymax"], 40, 290))
    ours, theirs = written.steady(), stated.steady()
    assert ours.max_temperature() == pytest.approx(theirs.max_temperature(), rel=1e-10)
    assert ours.heat_flow("ymax") == pytest.approx(theirs.heat_flow("ymax"), rel=1e-8)


def test_radiation_written_as_a_form_finds_its_equilibrium():
    def radiation(T, v, dx):
        return SIGMA * (T**4 - 3.0**4) * v * dx

    model = plate().add(tf.HeatFlux("xmin", 500), tf.WeakForm("xmax", radiation))
    expected = (500 / SIGMA + 3**4) ** 0.25
    assert model.steady().min_temperature() == pytest.approx(expected, rel=1e-9)


def test_a_term_of_gradients_alone_cools_nothing():
    model = plate().add(tf.HeatSource("domain", 1), tf.WeakForm("domain", conduction))
    with pytest.raises(tf.ModelError, match="Nothing cools"):
        model.steady()


def test_a_source_of_position_and_time_supplies_its_energy():
    model = plate().add(tf.WeakForm("domain", lambda v, dx, x, t: -600 * x[1] * t * v * dx))
    result = model.transient(300, 2.0, tolerance=1e-5)
    width = 1 - 0.1**1.3
    assert result.energy.supplied == pytest.approx(600 * width / 8 * 2, rel=1e-4)
    assert result.mean_temperature() - 300 == pytest.approx(600 / 4 * 2 / 50, rel=1e-4)


def test_a_form_on_a_boundary_has_its_normal_and_functions_of_the_distributed_mesh():
    model = plate().add(tf.Temperature("xmin", 300))
    mesh = model.steady().function().function_space.mesh
    flux = fem.Function(fem.functionspace(mesh, ("Lagrange", 1, (2,))))
    flux.interpolate(lambda x: np.array([-8 * x[1], 1 + 0 * x[0]]))
    scale, normal = fem.Constant(mesh, 3.0), ufl.FacetNormal(mesh)
    model.add(tf.WeakForm("xmax", lambda v, dx: scale * dot(flux, normal) * v * dx))
    assert model.steady().heat_flow("xmin") == pytest.approx(3 * 8 * 0.5**2 / 2, rel=1e-9)


def loss_map(points, element, values, cell_type="triangle"):
    """A form that supplies a function on a mesh of its own, over a square."""
    mesh = tf.rectangle(points, points, cell_type=cell_type).dolfinx
    losses = fem.Function(fem.functionspace(mesh, element), name="losses")
    losses.interpolate(values)
    density = losses[0] if losses.ufl_shape else losses
    return lambda v, dx: -density * v * dx


def supplies_from_other_meshes():
    """What loss maps supply, with a check or a refinement, and the complaints at unfit ones."""

    def cooled(form):
        grid = np.linspace(0, 2e-6, 5)
        model = tf.Model(tf.rectangle(grid, grid, cell_type="triangle"))
        model.add(tf.Solid("domain", tf.Material(2)), tf.Temperature("xmin", 300))
        return model.add(tf.WeakForm("domain", form))

    def ramp(x):
        return 1e19 * x[0]

    def half(x):
        return 2e13 * (x[1] > 1e-6)

    same, wider = np.linspace(0, 2e-6, 5), np.linspace(-1e-6, 3e-6, 4)
    checked = cooled(loss_map(same, ("DG", 0), half)).steady(check=True)
    edges = loss_map(same, ("N1curl", 1), lambda x: np.array([1e19 * x[1], -1e19 * x[0]]))
    results = [
        checked,
        cooled(loss_map(same, ("DG", 0), half)).adapt(max_unknowns=60),
        cooled(loss_map(wider, ("Lagrange", 1), ramp, "quadrilateral")).steady(),
        # It has the same cells as the model, in other places.
        cooled(loss_map(2 * same, ("Lagrange", 1), ramp)).steady(),
        cooled(edges).steady(),
    ]
    fine = cooled(loss_map(np.linspace(0, 2e-6, 21), ("Lagrange", 1), ramp)).steady()
    assert "5 times as fine" in fine.warnings[0]
    with pytest.raises(tf.ModelError, match='"losses" lives on a mesh that does not hold'):
        cooled(loss_map(same / 2, ("Lagrange", 1), ramp)).steady()
    return [it.energy.supplied for it in results], checked.uncertainty["max temperature"]


def test_a_function_may_live_on_any_mesh_that_covers_the_groups(mpirun):
    source = """
        from test_weak_form import supplies_from_other_meshes
        answer(supplies_from_other_meshes())
    """
    for supplied, uncertainty in mpirun(2, source):
        assert supplied == pytest.approx([1e13 * 4e-12] * 5, rel=1e-9)
        assert 0 < uncertainty < 1


def test_a_form_of_the_potential_can_take_the_joule_heat_away():
    def sink(T, v, dx, potential):
        return 1e3 * 300 / T * inner(grad(potential), grad(potential)) * v * dx

    material = tf.Material(1, electrical_conductivity=lambda T: 1e3 * 300 / T)
    model = tf.Model(tf.interval(np.linspace(0, 1, 41)), degree=2).add(
        tf.Solid("domain", material),
        [tf.Temperature("xmin", 300), tf.Temperature("xmax", 500)],
        [tf.Voltage("xmin", 1.0), tf.Voltage("xmax", 0.0), tf.WeakForm("domain", sink)],
    )
    result = model.steady()
    assert result.temperature([0.5]) == pytest.approx(400, abs=1e-6)
    assert result.current("xmin") == pytest.approx(1e3 * 300 / 400, rel=1e-7)


def test_a_form_acts_on_the_outside_of_a_coating_on_any_number_of_ranks(mpirun):
    expected = device_figures(tf.Convection("top_zmax", 40, 290))
    source = """
        from test_weak_form import device_figures
        def at_vertices(T, v, dx):
            return 40 * (T - 290) * v * dx(scheme="vertex", degree=1)
        answer(device_figures(tf.WeakForm("top_zmax", at_vertices)))
    """
    for found in mpirun(3, source):
        assert found[:3] == pytest.approx(expected[:3], rel=1e-5)
        assert found[3] < 1e-6


def trial(v, dx):
    return ufl.TrialFunction(v.ufl_function_space()) * v * dx


BAD = {
    "rank 0": lambda T, v, dx: T * dx,
    "rank 2": trial,
    "not linear in v": lambda T, v, dx: (T * v + T) * dx,
    "no UFL form": lambda T, v, dx: T * v,
    "a measure of its own": lambda T, v, dx: T * v * ufl.ds,
    "the function fails: ValueError": lambda T, v, dx: grad(T) * v * dx,
    "cannot be compiled": lambda T, v, dx: T("+") * v * dx,
    "not finite near": lambda T, v, dx: ufl.sqrt(-T) * v * dx,
    "no current flows": lambda v, dx, potential: potential * v * dx,
}


def refusal(form):
    model = plate().add(tf.Temperature("xmin", 300), tf.WeakForm("domain", form))
    with pytest.raises(tf.ModelError) as raised:
        model.steady()
    return str(raised.value)


def test_a_bad_form_is_refused_by_name_on_every_rank(mpirun):
    source = """
        from test_weak_form import BAD, refusal
        answer({words: refusal(form) for words, form in BAD.items()})
    """
    for messages in mpirun(2, source):
        for words, message in messages.items():
            assert 'WeakForm("domain").form' in message and words in message


@pytest.mark.parametrize(
    ("groups", "form", "words"),
    [
        ("domain", lambda u, v, dx: u * v * dx, 'parameter "u" is unknown'),
        ("domain", lambda T, v: T * v, "must take the test function v and the measure dx"),
        ("domain", 3.0, "is not a function"),
        (["domain", "xmax"], convection, "both regions and boundaries"),
        ("xmas", convection, 'Did you mean "xmax"'),
    ],
)
def test_a_bad_statement_is_refused(groups, form, words):
    with pytest.raises(tf.ModelError, match=words):
        plate().add(tf.WeakForm(groups, form)).steady()


def test_the_error_estimate_counts_a_form_as_it_counts_the_statements():
    def adapted(*statements):
        grid = np.linspace(0, 1, 7)
        model = tf.Model(tf.rectangle(grid, grid, cell_type="triangle"))
        model.add(tf.Solid("domain", tf.Material(2)), tf.Temperature("ymin", 300), *statements)
        return model.adapt(0.5).estimate

    written = adapted(
        tf.WeakForm("domain", lambda v, dx: -900 * v * dx),
        tf.WeakForm("xmax", lambda v, dx: 400 * v * dx),
    )
    assert written == pytest.approx(
        adapted(tf.HeatSource("domain", 900), tf.HeatFlux("xmax", -400))
    )


def test_a_run_resumes_with_the_same_form_only(tmp_path):
    def run(h, end):
        model = plate().add(tf.WeakForm("xmax", lambda T, v, dx: h * (T - 290) * v * dx))
        return model.transient(300, end, step=0.25, output=tmp_path, resume=True)

    run(40, 0.5)
    assert run(40, 1.0).statistics["steps"] == 4
    with pytest.raises(tf.ModelError, match=r"WeakForm\(.xmax.\).*differs"):
        run(41, 1.5)


def pulse_energies():
    """What 20 pulses of a fifth of their period supply, on a side that one rank does not have."""

    def pulses(v, dx, t):
        on = ufl.gt(ufl.sin(2 * np.pi * 1e3 * t), np.cos(0.2 * np.pi))
        return -ufl.conditional(on, 1e4, 0) * v * dx

    model = plate().add(tf.WeakForm("xmax", pulses))
    runs = model.transient(300, 0.02, step=5e-3), model.transient(300, 0.02, tolerance=0.1)
    return [result.energy.supplied for result in runs]


def test_a_pulse_train_in_a_form_delivers_its_energy_with_any_steps(mpirun):
    source = """
        from test_weak_form import pulse_energies
        answer(pulse_energies())
    """
    for energies in mpirun(2, source):
        assert energies == pytest.approx([1e4 * 0.5 * 0.02 / 5] * 2, rel=1e-6)
