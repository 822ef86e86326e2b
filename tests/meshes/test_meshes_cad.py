"""STEP, IGES and BREP files."""

import re
import warnings

import numpy as np
import pytest
from cad_models import drawn
from gmsh_models import sizes

import thinfem as tf
from thinfem.cli import main
from thinfem.meshes.io.gmsh_process import Outcome
from thinfem.meshes.io.gmsh_worker.names import StepParts, solid_names

STACK = {"sink": (0, 0, 0, 4, 4, 2), "paste": (1, 1, 2, 2, 2, 0.05), "die": (1, 1, 2.05, 2, 2, 1)}


@pytest.fixture
def stack(tmp_path):
    return drawn(tmp_path / "stack.step", STACK)


def test_solids_become_joined_regions_with_their_free_surfaces(stack):
    mesh = tf.read_mesh(stack, size=1e-3)
    assert mesh.regions == ("sink", "paste", "die")
    assert mesh.boundaries == ("sink outer", "paste outer", "die outer")
    expected = [32e-9, 0.2e-9, 4e-9, 60e-6, 0.4e-6, 12e-6]
    assert list(sizes(mesh).values()) == pytest.approx(expected, rel=1e-9, abs=0)
    assert len(mesh.summary().bodies) == 1


def test_an_omitted_solid_leaves_its_outline_on_its_neighbours(stack):
    mesh = tf.read_mesh(stack, omit="p*", size={"*": 2e-3, "die": 0.25e-3})
    found = sizes(mesh)
    assert mesh.regions == ("sink", "die")
    areas = [found["boundary", name] for name in ("paste on sink", "paste on die", "sink outer")]
    assert areas == pytest.approx([4e-6, 4e-6, 60e-6])
    cells = {it.name: it.measure / it.elements for it in mesh.summary().groups}
    assert cells["die"] < 0.25e-3**3 < cells["sink"]


@pytest.mark.parametrize(("unit", "metres"), [("m", 1), ("um", 1e-6)])
def test_the_unit_comes_from_the_file(tmp_path, unit, metres):
    path = drawn(tmp_path / "a.step", {"cube": (0, 0, 0, 3, 3, 3)}, unit=unit)
    assert tf.read_mesh(path, size=3 * metres).bounds[1] == pytest.approx(3 * metres)
    with pytest.raises(tf.MeshError, match=f"states its own unit, {unit}"):
        tf.read_mesh(path, unit="mm")
    (tmp_path / "a.geo").write_text('Merge "a.step";\nMesh.MeshSizeMin = 3;\n')
    assert tf.read_mesh(tmp_path / "a.geo", unit=unit).bounds[1] == pytest.approx(3 * metres)


def test_a_geo_file_that_merges_millimetres_as_metres_is_warned_of(stack):
    stack.with_name("a.geo").write_text('Merge "stack.step";\n')
    with pytest.warns(UserWarning, match="converts stack.step to millimetres"):
        tf.read_mesh(stack.with_name("a.geo"))


@pytest.mark.parametrize(("name", "unit"), [("a.iges", None), ("a.brep", "mm")])
def test_files_without_names_give_numbered_solids(tmp_path, name, unit):
    rod = ("", lambda occ: occ.addCylinder(5, 0, 0, 0, 0, 2, 1))
    path = drawn(tmp_path / name, [("", (0, 0, 0, 1, 2, 3)), rod])
    found = sizes(tf.read_mesh(path, unit, size=1e-3, order=2))
    volumes = [found["region", "solid_1"], found["region", "solid_2"]]
    assert volumes == pytest.approx([6e-9, 2e-9 * np.pi], rel=1e-4, abs=0)


def test_the_lines_of_a_brep_file_may_end_in_blanks(tmp_path):
    path = drawn(tmp_path / "a.brep", {"": (0, 0, 0, 1, 2, 3)})
    path.write_text(path.read_text().replace("\n", "  \n"))
    assert sizes(tf.read_mesh(path, size=3))["region", "solid_1"] == pytest.approx(6)


def test_a_flat_drawing_gives_a_2d_mesh(tmp_path):
    faces = {n: lambda occ, x=x: occ.addRectangle(x, 0, 0, 1, 2) for x, n in enumerate("ab")}
    mesh = tf.read_mesh(drawn(tmp_path / "a.step", faces))
    assert mesh.dimension == 2
    assert list(sizes(mesh).values()) == pytest.approx([2e-6, 2e-6, 4e-3, 4e-3])


@pytest.mark.parametrize("entity", ["PRODUCT", "MANIFOLD_SOLID_BREP"])
def test_names_stay_as_typed_and_repeated_ones_are_numbered(tmp_path, entity):
    names = [r"K\X2\00FC\X0\hler", "pad", "in/out", "pad", "обмотка " * 9 + "1"]
    boxes = [(name, (2 * n, 0, 0, 1, 1, 1)) for n, name in enumerate(names)]
    mesh = tf.read_mesh(drawn(tmp_path / "a.step", boxes, entity), size=1e-3)
    assert mesh.regions == ("Kühler", "pad_1", "in/out", "pad_2", names[-1])


def test_a_part_with_several_bodies_gives_their_names():
    text = """#1=PRODUCT('7','led','',(#9));#2=PRODUCT_DEFINITION_FORMATION('','',#1);
        #3=PRODUCT_DEFINITION('design','',#2,#9);#4=PRODUCT_DEFINITION_SHAPE('','',#3);
        #5=SHAPE_DEFINITION_REPRESENTATION(#4,#6);#6=SHAPE_REPRESENTATION('',(#9),#9);
        #7=SHAPE_REPRESENTATION_RELATIONSHIP('','',#6,#8);
        #8=ADVANCED_BREP_SHAPE_REPRESENTATION('',(#11,#10),#9);
        #10=MANIFOLD_SOLID_BREP('lens; it''s #2',#9);#11=BREP_WITH_VOIDS('die',#9,(#9));"""
    names = solid_names(["Shapes/board/D1/led"] * 2, StepParts(text), "solid")
    assert names == ["die", "lens; it's #2"]


def test_overlapping_solids_are_named_or_go_to_the_smaller(tmp_path):
    path = drawn(tmp_path / "a.step", {"mould": (0, 0, 0, 3, 3, 3), "lead": (2, 1, 1, 2, 1, 1)})
    with pytest.raises(tf.MeshError, match='overlap: "mould" and "lead" by 1e-09 m³'):
        tf.read_mesh(path)
    found = sizes(tf.read_mesh(path, overlaps="smaller", size=1e-3))
    assert [found["region", "mould"] / 1e-9, found["region", "lead"] / 1e-9] == pytest.approx(
        [26, 2]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"omit": "pasta"}, 'no solid "pasta". Did you mean "paste"'),
        ({"size": {"die": 1e-9}}, 'over the limit of 50,000,000. Most are in "die"'),
        ({"size": -1}, "above zero"),
        ({"omit": "*"}, "no solid to mesh"),
    ],
)
def test_bad_options_are_explained(stack, options, message):
    with pytest.raises(tf.MeshError, match=message):
        tf.read_mesh(stack, **options)


@pytest.mark.parametrize("name", ["a.step", "a.iges", "a.brep"])
def test_half_a_cad_file_is_called_truncated(tmp_path, name):
    path = drawn(tmp_path / name, STACK)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(tf.MeshError, match="truncated"):
        tf.read_mesh(path)


def test_solids_that_touch_only_along_a_line_are_warned_of(tmp_path):
    solids = {
        "plate": (0, -3, -1, 2, 6, 1),
        "rod": lambda occ: occ.addCylinder(0, 0, 1, 2, 0, 0, 1),
    }
    with pytest.warns(UserWarning, match='along a line or at a point: "plate" and "rod" at'):
        tf.read_mesh(drawn(tmp_path / "a.step", solids), size=2e-3)
    # Two boxes that meet at an edge, and both lie on a third, have a better path.
    solids = {"base": (0, 0, -1, 2, 2, 1), "a": (0, 0, 0, 1, 1, 1), "b": (1, 1, 0, 1, 1, 1)}
    with warnings.catch_warnings(action="error"):
        tf.read_mesh(drawn(tmp_path / "b.step", solids), size=2e-3)


def test_a_size_beyond_the_whole_model_is_warned_of(stack):
    with pytest.warns(UserWarning, match="A size of 0.5 m is more than the whole model"):
        tf.read_mesh(stack, size=0.5, omit="paste")


def test_a_face_on_which_gmsh_stalls_names_its_solid(tmp_path):
    """Gmsh says nothing while it meshes one face, which here would take it minutes."""
    solids = {"base": (0, 0, -9, 1, 1, 1), "ball": lambda occ: occ.addSphere(0, 0, 0, 5)}
    path = drawn(tmp_path / "a.step", solids)
    with pytest.raises(tf.MeshError, match='no progress for 1.5 s while meshing .* solid "ball"'):
        tf.read_mesh(path, size={"ball": 5e-5}, timeout=1.5)


def test_gmsh_is_stopped_when_it_makes_no_progress(tmp_path):
    (tmp_path / "a.geo").write_text("For i In {1:1e12}\nx = i;\nEndFor\n")
    with pytest.raises(tf.MeshError, match="no progress for 0.5 s"):
        tf.read_mesh(tmp_path / "a.geo", timeout=0.5)


@pytest.mark.parametrize(
    ("log", "facts", "message"),
    [
        ("Info : Meshing surface 7 (Plane)", {"stalled": True}, 'no progress.* the solid "die"'),
        ("Info : Meshing surface 7\nError : Bad\nInfo : Meshing surface 2", {}, '"die".*: Bad'),
        ("Info : Meshing surface 7\nError : Overlap on surface 2", {}, 'the solid "sink"\\.'),
        ("Info : Meshing surface 2", {}, 'status -11 while meshing the faces, at the solid "sink"'),
    ],
)
def test_a_failure_of_gmsh_names_the_solid(tmp_path, log, facts, message):
    entities = {"surface 7": ["die"], "surface 2": ["sink"]}
    report = {"stage": "meshing the faces", "entities": entities, **facts}
    assert re.search(message, Outcome(tmp_path, report, log.encode(), -11, 60).fault())


def test_inspect_points_out_thin_solids(stack, capsys):
    capsys.readouterr()
    assert main(["inspect", str(stack), "--solids"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in lines[1:4]] == list(STACK)
    assert ["thin: 5e-05 m thick" in line for line in lines[1:4]] == [False, True, False]
    assert "omit=['paste']" in lines[4]


WASHER = [
    ("sink", (0, 0, 0, 9, 9, 2)),
    ("paste", (2, 2, 2, 5, 5, 0.05)),
    ("mica", (1.5, 1.5, 2.05, 6, 6, 0.075)),
    ("paste", (2, 2, 2.125, 5, 5, 0.05)),
    ("tab", (2, 2, 2.175, 5, 5, 1)),
    ("clip", (7, 3, 2.125, 0.5, 3, 1)),
]


def test_a_washer_between_two_pastes_is_thin_too(tmp_path, capsys):
    path = drawn(tmp_path / "a.step", WASHER)
    assert main(["inspect", str(path), "--solids"]) == 0
    advice = "omit=['paste_1', 'mica', 'paste_2'].\nThose that lie on each other are the layers"
    assert advice in capsys.readouterr().out
    with pytest.raises(tf.MeshError, match=r'no solid "paste". Did you mean "paste_\*"'):
        tf.read_mesh(path, omit="paste")


def test_an_omitted_sheet_that_gets_no_shell_is_warned_of(tmp_path):
    path = drawn(tmp_path / "a.step", WASHER)
    mesh = tf.read_mesh(path, omit=["paste_*", "mica"], size=3e-3)
    mesh = mesh.with_boundary("top", of="tab", normal=(0, 0, 1))
    solid = tf.Material(1e7)
    stated = [tf.Solid("*", solid), tf.HeatFlux("top", 1e3), tf.Temperature("sink outer", 300)]
    with pytest.raises(tf.ModelError, match='"mica" was left out of the mesh with omit='):
        tf.Model(mesh).add(stated, tf.Solid("mica", solid)).steady()

    washer = tf.Shell("washer", tf.Layer(tf.Material(0.5), "gap"), among=["tab", "sink"])
    # The clip lies on the mica with a face, and touches a paste only with that one's rim.
    with pytest.warns(tf.ModelWarning, match='omitted solid at "mica on clip", so no heat'):
        tf.Model(mesh).add(stated, washer).steady()
    result = tf.Model(mesh).add(stated, washer, tf.HeatFlux("mica on clip", 0)).steady()
    assert not result.warnings
    assert result.mean_temperature("tab") - 300 == pytest.approx(1e3 * 0.175e-3 / 0.5, rel=1e-4)

    cooled = tf.Convection("tab outer", 10, 300)
    with pytest.warns(tf.ModelWarning, match='"paste_1 on sink", "paste_2 on tab"'):
        tf.Model(mesh).add(stated, cooled).steady()
