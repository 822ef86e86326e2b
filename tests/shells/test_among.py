"""Shells and contacts that find their own place, and pair each point with the nearest face."""

import numpy as np
import pytest
from shell_models import grid, material, tagged

import thinfem as tf

FILM = material(0.01)
METAL = material(1e6)


def stack(cell, thicknesses, gap, counts=(3, 5, 2, 4), width=10.0):
    """Plates along x, each meshed by itself. Only the two ends are in a group."""
    starts = np.r_[0, np.cumsum(np.add(thicknesses, gap))]
    plates = [
        grid(cell, (start, start + size, 1), (0, width, n), (0, width, n))
        for start, size, n in zip(starts, thicknesses, counts, strict=False)
    ]
    return tf.join(*plates, names=[f"plate_{i}" for i in range(len(plates))])


def resistance(mesh, *joints, k=2.0, degree=1):
    """Per area, from the first plate's outer face to the last one's."""
    last = mesh.regions[-1]
    model = tf.Model(mesh, degree).add(tf.Solid("plate_*", material(k)), *joints)
    result = model.add(tf.HeatFlux("plate_0_xmin", 1), tf.Temperature(f"{last}_xmax", 300)).steady()
    assert result.warnings == ()
    return result.max_temperature() - 300


@pytest.mark.parametrize("cell", ["interval", "triangle", "tetrahedron", "hexahedron"])
def test_laminations_thinner_than_the_reach_are_joined_to_their_neighbours_only(cell):
    mesh = stack(cell, [0.01] * 4, 0.02)
    shell = tf.Shell("varnish", tf.Layer(FILM, 0.02), among="plate_*")
    assert resistance(mesh, shell) == pytest.approx(0.04 / 2 + 3 * 2, rel=1e-8)


@pytest.mark.parametrize("cell", ["quadrilateral", "tetrahedron"])
@pytest.mark.parametrize("skins", [False, True])
def test_a_contact_does_not_tie_the_far_faces_of_thin_plates(cell, skins):
    mesh = stack(cell, [0.03, 0.01, 0.02], 0)
    joints = [tf.Contact("all", among="plate_*")]
    if skins:
        joints = [tf.Contact(f"{i}", (f"plate_{i}_*", f"plate_{i + 1}_*")) for i in range(2)]
        joints.append(tf.Convection("plate_*", 0, 300))
    assert resistance(mesh, *joints) == pytest.approx(0.06 / 2, rel=1e-6)


@pytest.mark.parametrize("degree", [1, 2])
def test_the_region_named_first_has_the_first_layer_whichever_is_finer(degree):
    mesh = stack("triangle", [1, 1, 1], 0.03, width=1.0)
    layers = [tf.Layer(material(0.01), 0.01), tf.Layer(material(0.04), 0.02)]
    result = (
        tf.Model(mesh, degree)
        .add(tf.Solid("plate_*", material(1.0)), tf.Shell("s", layers, among="plate_*"))
        .add(tf.HeatFlux("plate_0_xmin", 1), tf.Temperature("plate_2_xmax", 300))
        .steady()
    )
    shell = result.shell("s")
    assert shell.profile((1.01, 0.4)).temperatures == pytest.approx([305, 304, 303.5])
    assert shell.profile((2.04, 0.4)).temperatures == pytest.approx([302.5, 301.5, 301])
    assert result.temperature([(1.005, 0.4), (2.05, 0.4)]) == pytest.approx([304.5, 301.25])
    assert shell.heat_flows == pytest.approx((2, 2))
    assert shell.heat_flux([(1.01, 0.4), (2.04, 0.4)]) == pytest.approx(np.ones((2, 2)))


def test_what_is_stated_for_fewer_regions_or_by_faces_comes_first():
    mesh = stack("triangle", [1] * 4, 0.01)
    joints = [
        tf.Shell("all", tf.Layer(material(0.01), 0.01), among="plate_*"),
        tf.Shell("two", tf.Layer(material(0.001), 0.01), among="plate_[01]"),
        tf.Shell("faces", tf.Layer(material(0.0001), 0.01), ("plate_2_xmax", "plate_3_xmin")),
    ]
    for order in (joints, joints[::-1]):
        assert resistance(mesh, *order) == pytest.approx(2 + 111, rel=1e-8)


def test_of_two_shells_among_the_same_regions_each_gap_gets_the_one_that_fits():
    mesh = stack("triangle", [1] * 3, [0.01, 0.025, 0])
    thin = tf.Shell("thin", tf.Layer(material(0.01), 0.01), among="plate_*")
    thick = tf.Shell("thick", tf.Layer(material(0.001), 0.025), among="plate_*")
    assert resistance(mesh, thin, thick) == pytest.approx(1.5 + 1 + 25, rel=1e-8)
    twin = tf.Shell("twin", tf.Layer(FILM, 0.01), among="plate_*")
    with pytest.raises(
        tf.ModelError, match=r'"thin"\) and Shell\("twin"\) cover the same.* near \('
    ):
        resistance(mesh, thin, twin)


@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
@pytest.mark.parametrize("apart", [False, True])
def test_facets_need_no_group_and_regions_may_share_them(cell, apart):
    axes = [([0, 1, 1.01, 2], [2, 1, 2]), ([0, 1], [2]), ([0, 1], [1])][
        : 2 + (cell == "hexahedron")
    ]
    regions = {"a": lambda x: x[0] < 1, "b": lambda x: x[0] > 1 + 0.01 * apart}
    mesh = tagged(cell, axes, regions, {"in": lambda x: x[0] == 0, "out": lambda x: x[0] == 2})
    model = tf.Model(mesh).add(tf.Solid("*", material(1.0)), tf.HeatFlux("in", 1))
    model.add(tf.Temperature("out", 300), tf.Shell("s", tf.Layer(FILM, 0.01), among=["a", "b"]))
    result = model.steady()
    assert result.max_temperature() == pytest.approx(303 - 0.01 * apart, rel=1e-10)
    assert result.warnings == ()


@pytest.mark.parametrize("cell", ["quadrilateral", "tetrahedron"])
@pytest.mark.parametrize("counts", [(1, 1, 1), (7, 2, 3), (2, 3, 8)])
def test_a_body_in_between_hides_part_of_a_face(cell, counts):
    """A plate, which is not among the regions, lies in 37 % of the gap."""
    spans = (-1, 0, 1), (0.01, 0.02, 0.37), (0.03, 1, 1)
    pieces = [
        grid(cell, (a, b, 1), (0, y, n), (0, 1, n))
        for (a, b, y), n in zip(spans, counts, strict=True)
    ]
    result = (
        tf.Model(tf.join(*pieces, names=["a", "screen", "b"]))
        .add(tf.Solid("*", METAL), tf.Shell("s", tf.Layer(material(0.03), "gap"), among=["a", "b"]))
        .add(tf.Temperature("a_xmin", 301), tf.Temperature(["b_xmax", "screen_xmin"], 300))
        .steady()
    )
    assert result.heat_flow("b_xmax") == pytest.approx(0.63, rel=0.02)


def test_neighbours_that_lean_towards_each_other_do_not_cover_a_face_twice():
    def turn(side):
        c, s = np.cos(0.26), np.sin(0.26)
        return grid("triangle", (0, 1.5, 8), (0, 5, 3)).transformed(
            lambda x: [side * (0.13 + c * x[0] + s * x[1]), 1.1 - s * x[0] + c * x[1]]
        )

    def flow(cells):
        mesh = tf.join(
            grid("triangle", (-2, 2, cells), (-5, 0, 1)), turn(1), turn(-1), names=list("cab")
        )
        shell = tf.Shell("s", tf.Layer(material(0.9), 0.9), ("c_ymax", "[ab]_ymin"))
        model = tf.Model(mesh).add(tf.Solid("*", METAL), shell, tf.Convection("c_ymax", 0, 0))
        model.add(tf.Temperature("c_ymin", 5), tf.Temperature("[ab]_ymax", 4))
        return model.steady().shell("s").heat_flow

    assert flow(1) == pytest.approx(3, rel=0.03)
    assert flow(8) == pytest.approx(3, rel=0.03)


@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
def test_a_coating_lies_on_the_open_part_of_a_face(cell):
    base = grid(cell, (-1, 0, 1), (0, 1, 3), (0, 1, 2))
    chip = grid(cell, (0.01, 1, 1), (0, 0.4, 2), (0, 1, 1))
    result = (
        tf.Model(tf.join(base, chip, names=["base", "chip"]))
        .add(tf.Solid("*", METAL), tf.Shell("glue", tf.Layer(FILM, 0.01), among="*"))
        .add(tf.Shell("paint", tf.Layer(material(1e-4), 1e-4), on="base_xmax"))
        .add(tf.Temperature("base_xmin", 301), tf.Temperature("chip_xmax", 300))
        .add(tf.Convection("base_xmax", 1, 300))
        .steady()
    )
    assert result.shell("glue").heat_flow == pytest.approx(0.4, rel=2e-3)
    assert result.shell("paint").heat_flow == pytest.approx(0.6 / 2, rel=2e-3)
    assert result.shell("paint").covered[0] == pytest.approx(0.6)


def test_the_reach_sets_the_widest_gap():
    mesh = stack("triangle", [1, 1], 0.1)
    with pytest.raises(tf.ModelError, match=r"within 0.03 m. They are 0.1 m apart near \(1"):
        resistance(mesh, tf.Shell("s", tf.Layer(FILM, 0.01), among="plate_*"))
    contact = tf.Contact("c", among="plate_*", reach=0.2, thermal_conductance=0.5)
    assert resistance(mesh, contact) == pytest.approx(1 + 2, rel=1e-8)
    with pytest.raises(tf.ModelError, match="more than its reach of 0.05 m"):
        resistance(mesh, tf.Contact("c", ("plate_0_xmax", "plate_1_xmin"), reach=0.05))
    with pytest.raises(tf.ModelError, match="only one body"):
        resistance(mesh, tf.Contact("c", among="plate_0"))


def test_warnings_of_one_kind_are_one_and_a_condition_answers_that_on_cover():
    pieces = [grid("triangle", (1.02 * i, 1.02 * i + 1, 1), (0, 2 - i % 2, 2)) for i in range(6)]
    mesh = tf.join(*pieces, names=[f"p{i}" for i in range(6)])
    shells = [
        tf.Shell(f"{i}", tf.Layer(FILM, 0.02), (f"p{i}_xmax", f"p{i + 1}_xmin")) for i in range(5)
    ]
    model = tf.Model(mesh).add(tf.Solid("p?", METAL), tf.Temperature("p0_xmin", 300), shells)
    with pytest.warns(tf.ModelWarning, match="2 more cases") as caught:
        model.steady()
    assert len(caught) == 1
    assert model.add(tf.Convection("p?_x*", 1, 300)).steady().warnings == ()


def test_a_spiral_that_faces_itself_gets_a_warning_until_its_turns_are_joined():
    def wound(inner, outer, turns):
        def place(x):
            radius = x[0] + 1.1 * x[1] / (2 * np.pi)
            return radius * np.array([np.cos(x[1]), np.sin(x[1])])

        angles = np.linspace(0, 2 * np.pi * turns, round(50 * turns))
        return tf.rectangle([inner, outer], angles).transformed(place)

    mesh = tf.join(wound(20, 21, 3), wound(18, 19.9, 0.9), names=["coil", "former"])
    film = tf.Layer(FILM, 0.1)
    model = tf.Model(mesh).add(tf.Solid("*", METAL), tf.Temperature("former_xmin", 77))
    model.add(tf.HeatSource("coil", power=1), tf.Shell("film", film, among=["coil", "former"]))
    with pytest.warns(tf.ModelWarning, match=r'"coil" faces itself near \(.*between='):
        model.steady()
    model.add(tf.Shell("turns", film, between=("coil_xmax", "coil_xmin")))
    with pytest.warns(tf.ModelWarning, match="covers"):
        assert not any("itself" in it for it in model.steady().warnings)
