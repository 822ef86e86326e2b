"""Convergence of shells, and their agreement with meshed layers."""

import numpy as np
import pytest
from shell_models import PLANE, grid, material
from shell_studies import (
    concentric_error,
    manufactured_order,
    radial_resistance,
    rings,
    spreader_error,
)

import thinfem as tf
from thinfem.cases import quench_heater


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    ("cell", "ratio"),
    [
        *((cell, ratio) for cell in PLANE for ratio in (1, 3, 10)),
        ("tetrahedron", 1),
        ("hexahedron", 1),
    ],
)
def test_the_l2_order_is_one_more_than_the_degree(cell, ratio, degree):
    assert manufactured_order(cell, degree, ratio) == pytest.approx(degree + 1, abs=0.15)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("kind", ["circle", "arc", "cylinder", "sphere"])
def test_concentric_cylinders_and_spheres_converge(kind, degree):
    coarse, fine = (
        max(concentric_error(kind, size, degree)) for size in (0.3, 0.05 + 0.05 * degree)
    )
    assert fine < coarse / 2
    assert fine < 0.02**degree


@pytest.mark.parametrize("cell", ["tetrahedron", "hexahedron"])
@pytest.mark.parametrize("sphere", [False, True])
def test_sectors_with_flat_facets_converge_with_second_order(cell, sphere):
    """A sixth of a sphere, or a quarter of a cylinder 0.4 high, mapped from grids."""

    def bent(x):
        if sphere:
            ray = np.stack([np.ones_like(x[0]), *np.tan(x[1:] * np.pi / 4)])
            return x[0] * ray / np.linalg.norm(ray, axis=0)
        return np.stack(
            [x[0] * np.cos(x[1] * np.pi / 4), x[0] * np.sin(x[1] * np.pi / 4), x[2] / 5]
        )

    def error(n):
        a = grid(cell, (0.8, 1, n), (-1, 1, 3 * n), (-1, 1, 3 * n))
        b = grid(cell, (1.1, 1.3, n), (-1, 1, 2 * n), (-1, 1, 2 * n))
        result = (
            tf.Model(tf.join(a, b, names=["a", "b"]).transformed(bent))
            .add(
                [
                    tf.Solid(["a", "b"], material(1.0)),
                    tf.Temperature("a_xmin", 400),
                    tf.Temperature("b_xmax", 300),
                ],
                tf.Shell("s", tf.Layer(material(0.1), 0.1), ("a_xmax", "b_xmin")),
            )
            .steady()
        )
        radii, kind = np.array([0.8, 1, 1.1, 1.3]), "sphere" if sphere else "cylinder"
        resistance = radial_resistance(kind, radii[:-1], radii[1:], np.array([1, 0.1, 1])).sum()
        return abs(result.heat_flow("b_xmax") * resistance * (0.75 if sphere else 1) / 100 - 1)

    assert np.log2(error(3) / error(6)) > 1.8


@pytest.mark.parametrize(("kind", "quads"), [("circle", True), ("sphere", False)])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("tied", [False, True])
def test_curved_faces_join_though_their_facets_cross_each_other(kind, quads, order, tied):
    """The faces have one radius, and the shell is far thinner than their sag."""
    faces, film = ("b_face", "a_face"), tf.Layer(material(1e-6), 1e-6)
    result = (
        tf.Model(rings(kind, 0.2, order, 0, quads), order)
        .add(
            tf.Contact("s", faces) if tied else tf.Shell("s", film, faces),
            [
                tf.Solid(["a", "b"], material(1.0)),
                tf.Temperature("in", 400),
                tf.Temperature("out", 300),
            ],
        )
        .steady()
    )
    resistance = radial_resistance(kind, 0.5, 1.5, 1) + (not tied) * radial_resistance(
        kind, 1, 1 + 1e-6, 1e-6
    )
    assert result.shell("s").heat_flow == pytest.approx(-100 / resistance, rel=0.04**order)
    assert result.shell("s").covered == pytest.approx((1, 1), abs=0.01)
    assert not result.warnings


@pytest.mark.parametrize("cell", PLANE)
def test_copper_spreads_heat_along_a_board_as_the_meshed_layer_does(cell):
    assert spreader_error(cell) < 0.01


@pytest.mark.filterwarnings("ignore::thinfem.ModelWarning")
def test_the_quench_heater_acts_as_soon_as_with_meshed_insulation():
    shells = quench_heater.fire(quench_heater.with_shells(cells=3))
    meshed = quench_heater.fire(quench_heater.with_meshed_insulation(cells=3))
    assert shells.stopped == meshed.stopped == "cable2 reached 6.5 K"
    assert shells.time == pytest.approx(meshed.time, rel=0.02)
    fired = 2e5 * 0.015 * -np.expm1(-shells.time / 0.015) * 0.01 * 0.02
    assert shells.energy.supplied == pytest.approx(fired, rel=1e-3)


def test_a_strip_that_ends_in_insulation_quenches_as_soon_as_with_its_edge_resolved():
    """A section through that heater, whose strip has as much edge for its area. Lengths are mm."""
    kapton, steel = tf.materials.kapton(), tf.materials.steel()
    strip = 20 / 3

    def lines(*spans):
        return 1e-3 * np.cumsum([0, *(size / n for size, n in spans for _ in range(n))])

    def delay(mesh, *statements):
        cables = tf.Solid(["a", "b"], tf.materials.copper(150))
        model = tf.Model(mesh).add(cables, statements)
        return model.transient(4.2, 0.005, stop_above={"a": 6.5}, tolerance=3e-3).time

    edge = [(0.02, 4), (0.08, 6), (0.3, 5), (1, 3)]
    x = lines((strip - 1.4, 3), *edge[::-1], *edge, (1.6, 2))
    y = lines((1.5, 1), (0.075, 8), (0.025, 1), (0.1, 8), (1.5, 1))
    regions = {
        "a": lambda x: x[1] < 1.5e-3,
        "b": lambda x: x[1] > 1.7e-3,
        "strip": lambda x: (x[0] < 1e-3 * strip) & (abs(x[1] - 1.5875e-3) < 12e-6),
    }
    meshed = delay(
        tf.rectangle(x, y, cell_type="quadrilateral", regions=regions),
        tf.Solid("domain", kapton),
        tf.Solid("strip", steel),
        tf.HeatSource("strip", density=quench_heater.pulse),
    )

    lower = tf.rectangle(lines((strip, 8), (3, 4)), [0, 1.5e-3])
    upper = tf.rectangle(lines((strip + 3, 2)), [1.7e-3, 3.2e-3])
    mesh = tf.join(lower, upper, names=["a", "b"])
    mesh = mesh.with_boundary("strip", of="a", normal=(0, 1), where=lambda x: x[0] < 1e-3 * strip)
    heater = [
        tf.Layer(kapton, 75e-6, 8),
        tf.Layer(steel, 25e-6, 1, quench_heater.pulse),
        tf.Layer(kapton, 100e-6, 8),
    ]
    shells = delay(
        mesh,
        tf.Shell("heater", heater, between=("strip", "b_ymin")),
        tf.Shell("turn", tf.Layer(kapton, 200e-6), among=["a", "b"]),
    )
    print(f"The delays differ by {shells / meshed - 1:+.2%}.")
    assert shells == pytest.approx(meshed, rel=3e-3)  # the tolerance of the steps
