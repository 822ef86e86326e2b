"""The rules of Abaqus's input files."""

import numpy as np
import pytest
from gmsh_models import sizes
from mesh_samples import ABAQUS, BRICK, CORNERS, NODES

import thinfem as tf
from thinfem.meshes.io import includes

SIDES = "*Surface, name=a\n1, S1\n1, S3\n*Surface, name=b\n1, S3\n1, S4\n"


@pytest.fixture
def read(tmp_path):
    def run(text, **others):
        for name, content in others.items():
            (tmp_path / f"{name}.txt").write_text(content)
        (tmp_path / "a.inp").write_text(text, "utf-8")
        return tf.read_mesh(tmp_path / "a.inp")

    return run


@pytest.mark.parametrize(
    "text",
    [
        NODES.replace("1, 0.0, 0.0, 0.0", "1").replace("5, 0.0, 0.0", "5,,") + BRICK,
        NODES.replace("7, 1.0, 2.0, 3.0", "7, 1.D0, .2d+1, 30.-1, 0., 0., 1.") + BRICK,
        "*Node, input=nodes.txt\n*Element, elset=block, type=C3D8R, inp=cells.txt\n",
        "*Node\n*incl,\n input=nodes.txt\n" + BRICK,
        NODES + BRICK.replace(" type", "\n** a comment\n type").replace("4, 5", "4,\n5"),
        NODES + BRICK.replace("*Element, type", "*ELEM , TY ").replace("block", "block,"),
        "* N ode, system = rect\n*In clude, in put=nodes.txt\n" + BRICK,
        NODES + BRICK + "*Element, type=B31\n2, 1, 2, 5\n3, 2, 3\n",
        NODES + BRICK + "*Solid section, elset=none, material=<m>\n<t>\n*Model change, add\n",
        BRICK + NODES + "*Node print, nset=none\nNT\n*Element output\nHFL\n",
        NODES.replace("7, 1.0", "7, 9.0") + "7, 1., 2., 3.\n" + BRICK,
        NODES + BRICK.replace(", elset=block", "") + "*Elset, elset=block, gen\n1, 999999999999\n",
    ],
)
def test_every_spelling_gives_the_same_brick(read, text):
    mesh = read(text, nodes=NODES.removeprefix("*Node\n"), cells=BRICK.partition("\n")[2])
    assert sizes(mesh) == pytest.approx({("region", "block"): 6, ("boundary", "boundary"): 22})
    assert mesh.bounds.tolist() == [[0, 0, 0], [1, 2, 3]]


@pytest.mark.parametrize(
    ("text", "bounds"),
    [
        ("*System\n1., 1., 1.\n{}", [1, 1, 1, 2, 3, 4]),
        ("*System\n0, 0, 0, 0, 5, 7\n{}", [-2, 0, 0, 0, 1, 3]),
        ("*System\n0, 0, 0, 0, 0, 1\n1, 0, 4\n{}", [0, 0, 0, 2, 3, 1]),
        ("*System\n1., 1., 1.\n*System\n{}", [0, 0, 0, 1, 2, 3]),
        (
            "*Part, name=P\n{}*End part\n*Instance, name=I, part=p\n, 5.\n*End instance",
            [0, 5, 0, 1, 7, 3],
        ),
    ],
)
def test_systems_and_instances_place_the_nodes(read, text, bounds):
    assert read(text.format(NODES + BRICK)).bounds.ravel() == pytest.approx(bounds)


def test_cylindrical_nodes_are_radius_and_degrees(read):
    mesh = read("*Node, system=C\n1,1,0\n2,2,0\n3,2,90\n4,1,90\n*Element, type=DC2D4\n1,1,2,3,4\n")
    assert sizes(mesh)["region", "domain"] == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("text", "area"),
    [
        (SIDES + "*Surface, name=it, combine=union\na, b\n", 11),
        (SIDES + "*Surface, name=it, combine=intersection\na, b\n", 3),
        (SIDES + "*Surface, name=it, combine=difference\na, b\n", 2),
        (SIDES + "*Surface, name=it, crop\nb\n0.5, 1., -1., 2., 3., 4.\n", 6),
        (SIDES + "*Surface, name=it, comb=diff\na, b\n", 2),
        ("*Surface, name=it\n,\n", 22),
        ("*Surface, name=it, type=elem\nblock, s 4\n", 6),
        ("*Nset, nset=n, internal\n1, 2, 3, 4\n*Surface, name=it, type=node\nn, 1.\n", 2),
        ("*Nset, nset=n\n1, 2\n*Nset, nset=it\nN, 5\n*Nset, nset=IT\n6\n", 3),
        ("*Nset, nset=it, elset=block\n", 22),
        ("*Nset, nset=it\n1, 2, 3, 4\n*Elset, elset=it\n1,\n", 2),
        ("*Element, type=DS4, elset=skin\n2, 5, 6, 7, 8\n*Surface, name=it\nskin, SPOS\n", 2),
    ],
)
def test_every_way_to_define_a_boundary(read, text, area):
    assert sizes(read(NODES + BRICK + text))["boundary", "it"] == pytest.approx(area)


def test_one_instance_of_a_part_can_be_named(read):
    mesh = read(ABAQUS)
    assert mesh.regions == ("block", "Größe 1")
    assert sizes(mesh)["boundary", "both"] == pytest.approx(8)
    mesh = mesh.with_region("all", lambda x: x[0] < 9).with_boundary("skin", of="B.block")
    assert sizes(mesh)["boundary", "skin"] == pytest.approx(22)
    model = tf.Model(mesh).add(tf.Solid("*.block", tf.Material(1.0)), tf.HeatFlux("top", 1.0))
    result = model.add(tf.Temperature("A.floor", 300), tf.Temperature("B.floor", 400)).steady()
    assert result.mean_temperature("A.block") == pytest.approx(301.5)
    assert result.mean_temperature("B.block") == pytest.approx(400)


def test_instances_and_materials_select_cells_that_are_in_no_named_set(read):
    part = "*Part, name={}\n" + NODES + BRICK.replace(", elset=block", "")
    part += "*Elset, elset=_PickedSet2, internal\n1,\n*Surface, name=skin\n,\n"
    part += "*Solid Section, elset=_PickedSet2, controls=EC-1, material={}\n,\n*End Part\n"
    instance = "*Instance, name={}, part={}\n0, 0, {}\n*End Instance\n"
    text = part.format("Die", "Silicon") + part.format("Lid", '"Cu OFHC"')
    for placed in ("Die-1", "Die", 0), ("Lid-1", "Lid", 3), ("Lid-2", "Lid", 6):
        text += instance.format(*placed)
    mesh = read(text)
    assert mesh.regions == ("domain",)
    assert sizes(mesh)["boundary", "Die-1.skin"] == pytest.approx(22)
    assert "Other names: Die-1, Lid-1, Lid-2, Silicon, Cu OFHC" in str(mesh.summary())
    mesh = mesh.with_boundary("foot", where=lambda x: x[2] < 0.1)
    mesh = mesh.with_boundary("top", where=lambda x: x[2] > 8.9)
    model = tf.Model(mesh).add(
        tf.Solid("Silicon", tf.Material(1.0)),
        tf.Solid("Cu OFHC", tf.Material(3.0)),
        tf.Contact("ties", among=["Die-1", "Lid-1", "Lid-2"]),
        tf.Temperature("foot", 300),
        tf.HeatFlux("top", 1.0),
    )
    assert model.steady().mean_temperature("Lid-2") == pytest.approx(300 + 3 / 1 + 4.5 / 3)


def test_a_collapsed_quadrilateral_is_a_triangle_with_its_faces(read):
    nodes = "*Node\n1,0,0\n2,4,0\n3,0,3\n4,2,0\n5,2,1.5\n6,0,1.5\n"
    for element in "CPS4\n1,1,2,3,3", "DC2D8\n1,1,2,3,3,4,5,3,6":
        text = f"{nodes}*Element, type={element}\n*Surface, name=a\n1,S2\n1,S3\n1,S4\n"
        assert list(sizes(read(text)).values()) == pytest.approx([6, 8])


def test_the_same_name_in_two_parts_is_two_groups(read):
    part = "*Part, name={}\n" + NODES + BRICK + "*Surface, name=Surf-1\nblock, {}\n*End Part\n"
    instance = "*Instance, name={0}-1, part={0}\n{1}\n*End Instance\n"
    text = part.format("Die", "S1") + part.format("Lid", "S4")
    found = sizes(read(text + instance.format("Die", 0) + instance.format("Lid", 4)))
    names = ["Die-1.block", "Lid-1.block", "Die-1.Surf-1", "Lid-1.Surf-1"]
    assert [name for _, name in found] == names
    assert list(found.values()) == pytest.approx([6, 6, 2, 6])


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    ("corners", "volume", "side"),
    [("12335677", 3, 6), ("12345555", 2, 10**0.5), ("12335555", 1, 10**0.5)],
)
def test_a_brick_with_repeated_nodes_is_a_wedge_or_less(read, corners, volume, side, order):
    labels = list(map(int, corners))
    text = NODES
    edges = "01 12 23 30 45 56 67 74 04 15 26 37" * (order - 1)
    for a, b in edges.split():
        low, high = sorted([labels[int(a)], labels[int(b)]])
        labels.append(low if low == high else 10 * low + high)
        middle = (CORNERS[low - 1] + CORNERS[high - 1]) / 2
        text += ", ".join(map(str, [labels[-1], *middle])) + "\n"
    text += f"*Element, type=DC3D{len(labels)}\n1, {str(labels)[1:-1]}\n"
    mesh = read(text + "*Surface, name=side\n1, S4\n")
    assert mesh.order == order
    assert list(sizes(mesh).values()) == pytest.approx([volume, side])


def test_axisymmetric_elements_give_an_axisymmetric_model(read):
    text = "*Node\n1,1,0\n2,2,0\n3,2,1\n4,1,1\n*Element, type=DCAX4, elset=wall\n1,1,2,3,4\n"
    mesh = read(text + "*Surface, name=bore\n1, S4\n*Surface, name=skin\n1, S2\n")
    stated = tf.Solid("wall", tf.Material(1.0)), tf.Temperature("bore", 301)
    result = tf.Model(mesh, degree=4).add(stated, tf.Temperature("skin", 300)).steady()
    assert result.heat_flow("skin") == pytest.approx(2 * np.pi / np.log(2), rel=1e-4)
    assert not tf.Model(mesh, axisymmetric=False).axisymmetric


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("*Element, type=HEATCAP\n2, 1\n*Element, type=SPRINGA\n3, 1, 7\n", "1 HEATCAP, 1 SPRINGA"),
        ("*Node\n9, 5.\n*Element, type=DS3\n2, 2, 3, 9\n", "1 elements .* outside the cells"),
        ("*Elset, elset=more\n1, 2\n", "does not define, such as 2"),
        ("*Element, type=S4\n2, 5, 6, 7, 8\n*Surface, name=rim\n2, E1\n", "The edges E1"),
        ("*Step\n*Model change, remove\nblock\n*End step\n", "MODEL CHANGE removes block"),
    ],
)
def test_what_is_left_out_is_warned_of(read, text, message):
    with pytest.warns(UserWarning, match=message) as caught:
        assert read(NODES + BRICK + text).num_cells == 1
    assert caught[0].filename == __file__


def test_plane_cells_of_several_thicknesses_are_warned_of(read):
    text = "*Node\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n"
    text += "*Element, type=DC2D3, elset=a\n1,1,2,3\n*Element, type=DC2D3, elset=b\n2,1,3,4\n"
    text += "*Solid section, elset=a, material=m\n,\n*Solid section, elset=b, material=m\n"
    assert read(text + "1.0\n").num_cells == 2
    with pytest.warns(UserWarning, match="thicknesses from 0.25 to 1"):
        read(text + "0.25\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("*NGEN\n1, 9\n", r"\*NGEN makes or moves"),
        ("*Parameter shape variation, parameter=a\n", "makes or moves"),
        ("*Parameter\nw = 1\n*Node\n9, <w>\n", "uses a <parameter>"),
        ("*Node, system=S\n9, 1., 2., 3.\n", "SYSTEM=S is not supported"),
        ("*Element, type=COH3D8, offset=10\n", "parameter offset of .ELEMENT is not supported"),
        ("*Element, type=C3D4\n2, 1, 2, 3, 4, 5\n3, 1, 2, 3\n", "element 2 .* not have 4 nodes"),
        ("*Element, type=C3D4\n2, 1, 2, 3, 44\n", "uses node 44"),
        ("*Element, type=C3D4\n1, 1, 2, 3, 5\n", "element 1 twice"),
        ("*Surface, name=a\nnone, S1\n", 'the set "none"'),
        ("*Element type=C3D4\n2, 1, 2, 3, 5\n", "lacks a comma"),
        ("*Include, input=a.inp\n", "includes itself"),
    ],
)
def test_what_cannot_be_obeyed_is_refused(read, text, message):
    with pytest.raises(tf.MeshError, match=message):
        read(NODES + BRICK + text)


def test_includes_that_multiply_are_refused(read, monkeypatch):
    monkeypatch.setattr(includes, "_MOST_FILES", 300)
    files = {f"f{n}": f"*Include, input=f{n + 1}.txt\n" * 10 for n in range(12)}
    with pytest.raises(tf.MeshError, match="includes more than 300 files"):
        read("*Include, input=f0.txt\n", **files, f12="** nothing\n")
