"""Steep fronts and fast rotors on unstructured meshes."""

import warnings

import numpy as np
import pytest
from gmsh_models import cube, disc
from mpi4py import MPI
from scipy import sparse
from scipy.special import erfc

import thinfem as tf
from thinfem.equations.heat.flux_correction import UphillEdges

STEEL = tf.Material(52, 3.6e6)


@pytest.fixture(scope="module")
def tetrahedra():
    return cube(0.01, 0.002)


def test_a_cryogenic_shock_does_not_undershoot(tetrahedra):
    model = tf.Model(tetrahedra).add(
        tf.Solid("domain", tf.materials.copper()), tf.Temperature("face", 300)
    )
    result = model.transient(4.2, 1e-4, tolerance=1e-2)
    assert result.history["min temperature"].min() > 4.199
    assert result.energy.error < 1e-6


def test_a_quench_in_water_does_not_overshoot(tetrahedra):
    model = tf.Model(tetrahedra).add(tf.Solid("domain", STEEL), tf.Temperature("face", 300))
    result = model.transient(1100, 0.05, step=0.01)
    assert result.history["max temperature"].max() < 1100.05


def test_the_correction_does_not_depend_on_the_ranks(mpirun):
    source = """
        from gmsh_models import cube
        model = tf.Model(cube(0.01, 0.002)).add(
            tf.Solid("domain", tf.Material(52, 3.6e6)), tf.Temperature("face", 300)
        )
        whole = model.transient(1100, 0.03, step=0.01)
        alone = tf.Model(cube(0.01, 0.002, MPI.COMM_SELF)).add(model.statements)
        alone = alone.transient(1100, 0.03, step=0.01)
        answer([[it.max_temperature(), it.mean_temperature()] for it in (whole, alone)])
    """
    shared, alone = mpirun(2, source)[0]
    assert shared[0] < 1100.05
    assert shared == pytest.approx(alone, abs=1e-4)


@pytest.mark.parametrize(("degree", "start"), [(2, 273.0), (3, 273.0), (2, 4.2)])
def test_higher_degrees_survive_a_shock(degree, start):
    mesh = tf.rectangle(np.linspace(0, 0.2, 21), np.linspace(0, 0.01, 2))
    model = tf.Model(mesh, degree).add(tf.Solid("domain", STEEL), tf.Temperature("xmin", 1273))
    result = model.transient(start, 60)
    exact = start + (1273 - start) * erfc(0.02 / (2 * np.sqrt(52 / 3.6e6 * 60)))
    assert result.temperature((0.02, 0.005)) == pytest.approx(exact, abs=2)
    assert result.history["min temperature"].min() > 0.89 * start


def test_a_time_too_early_for_the_cells_gets_a_warning():
    mesh = tf.interval(np.linspace(0, 0.2, 11))
    model = tf.Model(mesh, 2).add(tf.Solid("domain", STEEL), tf.Temperature("xmin", 1273))
    with pytest.warns(tf.ModelWarning, match="too large for the shock"):
        model.transient(273, 2)


@pytest.mark.parametrize("rpm", [30, 3000, 30000])
def test_a_spinning_disc_keeps_its_radial_profile(rpm):
    speed = rpm * np.pi / 30
    model = tf.Model(disc(0.05, 0.005)).add(
        tf.Solid("domain", tf.Material(25, 3.6e6)),
        tf.Transport("domain", lambda x: (-speed * x[1], speed * x[0])),
        tf.HeatSource("domain", 1e6),
        tf.Temperature("boundary", 300),
    )
    assert model.steady().max_temperature() - 300 == pytest.approx(25, rel=0.03)


def stream_around_a_vortex(x):
    """Potential flow past a cylinder of radius 0.02, whose inside turns as a whole."""
    z = x[0] + 1j * x[1]
    velocity = np.where(abs(z) < 0.02, 50j * z, np.conj(1 - 0.02**2 / (z**2 + 1e-30)))
    return velocity.real, velocity.imag


def channel(*flows):
    def build(model):
        model.occ.addRectangle(-0.05, -0.04, 0, 0.1, 0.08)
        model.occ.addDisk(0, 0, 0, 0.02, 0.02)
        pieces, _ = model.occ.fragment([(2, 1)], [(2, 2)])
        model.occ.synchronize()
        stream, vortex = sorted(pieces, key=lambda it: -model.occ.getMass(*it))
        model.addPhysicalGroup(2, [stream[1]], name="stream")
        model.addPhysicalGroup(2, [vortex[1]], name="vortex")
        model.mesh.setSize(model.getEntities(0), 0.004)

    mesh = tf.Mesh.from_gmsh(build).with_boundary("inlet", of="stream", normal=(-1, 0))
    return tf.Model(mesh).add(
        tf.Solid("*", tf.Material(25, 3.6e6)),
        tf.HeatSource("vortex", 1e6),
        tf.Temperature("inlet", 300),
        *flows,
    )


def test_a_vortex_in_a_through_flow_gets_a_warning_whose_advice_works():
    with pytest.warns(tf.ModelWarning, match="circles in a vortex"):
        channel(tf.Transport("*", stream_around_a_vortex)).steady()
    result = channel(
        tf.Transport("stream", stream_around_a_vortex),
        tf.Transport("vortex", lambda x: (-50 * x[1], 50 * x[0])),
    ).steady()
    assert not result.warnings
    rim = result.temperature((0, 0.02))
    assert result.temperature((0, 0)) - rim == pytest.approx(1e6 * 0.02**2 / 100, rel=0.1)


def test_the_correction_conserves_energy_and_has_the_right_jacobian():
    random = np.random.default_rng(0)
    matrix = sparse.csr_array(random.normal(size=(12, 12)) + 9 * np.eye(12))
    edges = UphillEdges(MPI.COMM_SELF, matrix + matrix.T, np.arange(12), np.arange(12) == 0)
    potential, direction = random.uniform(-0.1, 1.1, (2, 12))
    limits = np.zeros(12), np.ones(12)
    losses = edges.losses(potential, limits)
    assert np.abs(losses).max() > 0.1
    assert losses.sum() == pytest.approx(0, abs=1e-12)
    difference = (edges.losses(potential + 1e-7 * direction, limits) - losses) / 1e-7
    assert edges.jacobian(potential, limits) @ direction == pytest.approx(difference, abs=1e-5)


@pytest.mark.parametrize(("conductivity", "is_warned"), [(1e-6, True), (0.05, False)])
def test_a_carried_jump_that_overshoots_is_warned_of(conductivity, is_warned):
    model = tf.Model(tf.interval(np.linspace(0, 1, 51))).add(
        tf.Solid("domain", tf.Material(conductivity, 1.0)),
        tf.Transport("domain", [1.0]),
        tf.Temperature("xmin", 400),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tf.ModelWarning)
        result = model.transient(300, 0.5, step=0.005)
    history = result.history
    excess = max(history["max temperature"].max() - 400, 300 - history["min temperature"].min())
    assert (excess > 1) == is_warned
    assert any(f"gets {excess:.2g} K beyond" in it for it in result.warnings) == is_warned
