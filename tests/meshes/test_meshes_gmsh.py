"""Gmsh files and models of the kinds that people save."""

import codecs
import math

import gmsh
import numpy as np
import pint
import pytest
from gmsh_models import hybrid, saved, sizes
from mesh_samples import MSH

from thinfem import MeshError, ModelError
from thinfem.meshes import Mesh, read_mesh, refine_near
from thinfem.meshes.io.gmsh_model import session
from thinfem.meshes.topology import outer_facets

SQUARE = {1: (0, 0, 0), 2: (1, 0, 0), 3: (1, 1, 0), 4: (0, 1, 0)}
HALVES = [(2, 1, 1, 2, 3), (2, 1, 1, 3, 4)]
PLATE = """\
SetFactory("OpenCASCADE");
DefineConstant[ width = 2 ];
Rectangle(1) = {0, 0, 0, width, 1};
Physical Surface("plate") = {1};
"""


def typed(path, nodes, elements, names=()):
    """An MSH 2.2 file. An element is (type, group, nodes...), and all are in one entity."""
    sections = {
        "PhysicalNames": [f'{dimension} {number} "{name}"' for dimension, number, name in names],
        "Nodes": [f"{tag} {x} {y} {z}" for tag, (x, y, z) in nodes.items()],
        "Elements": [
            f"{i} {kind} 2 {group} 1 {' '.join(map(str, row))}"
            for i, (kind, group, *row) in enumerate(elements, 1)
        ],
    }
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for name, rows in sections.items():
        lines += [f"${name}", str(len(rows)), *rows, f"$End{name}"]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def two_squares(model):
    """Unit squares side by side, with overlapping, unnamed and twice-used groups."""
    left, right = (model.occ.addRectangle(x, 0, 0, 1, 1) for x in (0, 1))
    model.occ.fragment([(2, left)], [(2, right)])
    model.occ.synchronize()
    model.mesh.setSize(model.getEntities(0), 0.5)
    foot = [tag for _, tag in model.getEntitiesInBoundingBox(-1, -1, -1, 3, 0.1, 1, 1)]
    model.addPhysicalGroup(2, [left], 1, "left")
    model.addPhysicalGroup(2, [left, right], 2, "both")
    model.addPhysicalGroup(1, foot, 1, "both")
    model.addPhysicalGroup(1, foot[:1], 7)


TWO_SQUARES = {
    ("region", "left"): 1,
    ("region", "both"): 2,
    ("boundary", "both"): 2,
    ("boundary", "7"): 1,
}


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_every_msh_version_keeps_overlapping_unnamed_and_twice_used_groups(
    tmp_path, version, binary
):
    mesh = read_mesh(saved(tmp_path / "a.msh", two_squares, MshFileVersion=version, Binary=binary))
    assert sizes(mesh) == pytest.approx(TWO_SQUARES)
    assert mesh._groups.count("region") == mesh._groups.count("boundary") == 2


@pytest.mark.parametrize(
    "change",
    [
        lambda raw: raw.replace(b"\n", b"\r\n"),
        lambda raw: raw.replace(b"\n", b"\r\n", 9),
        lambda raw: codecs.BOM_UTF8 + raw,
        lambda raw: raw.decode().encode("utf-16"),
        lambda raw: b"\n" + raw.rstrip(),
    ],
    ids=["crlf", "mixed", "bom", "utf16", "ends"],
)
def test_an_editor_may_save_the_file_again_under_any_name(tmp_path, change):
    path = tmp_path / "pièce nº 1.MSH"
    path.write_bytes(change(saved(tmp_path / "a.msh", two_squares).read_bytes()))
    assert sizes(read_mesh(path)) == pytest.approx(TWO_SQUARES)


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_a_file_cut_off_anywhere_is_called_truncated(tmp_path, version, binary):
    path = saved(tmp_path / "a.msh", two_squares, MshFileVersion=version, Binary=binary)
    whole = path.read_bytes()
    for end in [*range(20, len(whole) - 1, 97), whole.index(b"$Elements"), len(whole) - 3]:
        path.write_bytes(whole[:end])
        with pytest.raises(MeshError, match="a.msh.*truncated"):
            read_mesh(path)


@pytest.mark.parametrize(
    ("order", "quadrilaterals", "incomplete"),
    [(2, 0, 0), (3, 0, 0), (2, 1, 0), (3, 1, 0), (2, 1, 1)],
)
def test_curved_cells_follow_a_circle(tmp_path, order, quadrilaterals, incomplete):
    def disc(model):
        model.occ.addDisk(0, 0, 0, 1, 1)
        model.occ.synchronize()

    options = {"RecombineAll": quadrilaterals, "SecondOrderIncomplete": incomplete}
    path = saved(tmp_path / "a.msh", disc, ElementOrder=order, MeshSizeMax=0.4, **options)
    mesh = read_mesh(path)
    assert mesh.order == order
    expected = {("region", "domain"): math.pi, ("boundary", "boundary"): 2 * math.pi}
    assert sizes(mesh) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("order", "incomplete"), [(1, 0), (2, 0), (2, 1)])
def test_hexahedra_prisms_and_pyramids_are_split_conformingly(tmp_path, order, incomplete):
    path = saved(tmp_path / "a.msh", hybrid, ElementOrder=order, SecondOrderIncomplete=incomplete)
    with session():
        gmsh.merge(str(path))
        assert len(gmsh.model.mesh.getElementTypes(3)) == 4
    mesh = read_mesh(path)
    assert (mesh.cell_type, mesh.order) == ("tetrahedron", order)
    assert sizes(mesh) == pytest.approx({("region", "all"): 3, ("boundary", "floor"): 2})
    data = mesh._data
    cell, local = outer_facets(data.cells, "tetrahedron")
    corners = data.points[data.vertices[cell][np.arange(4) != local[:, None]].reshape(-1, 3)]
    doubled = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    assert np.linalg.norm(doubled, axis=1).sum() / 2 == pytest.approx(14)
    assert len(np.unique(data.points.round(9), axis=0)) == mesh.num_nodes


def test_triangles_and_quadrilaterals_become_triangles(tmp_path):
    nodes = SQUARE | {5: (2, 0.5, 0)}
    mesh = read_mesh(typed(tmp_path / "a.msh", nodes, [(3, 1, 1, 2, 3, 4), (2, 2, 2, 5, 3)]))
    assert (mesh.cell_type, mesh.num_cells) == ("triangle", 3)
    outline = 3 + math.sqrt(5)
    expected = {("region", "1"): 1, ("region", "2"): 0.5, ("boundary", "boundary"): outline}
    assert sizes(mesh) == pytest.approx(expected)


def test_repeated_cells_count_once_and_gaps_and_unused_nodes_vanish(tmp_path):
    nodes = {10: SQUARE[1], 7: SQUARE[2], 900_000: SQUARE[3], 31: SQUARE[4], 2: (9, 9, 9)}
    cells = [(2, 1, 10, 7, 900_000), (2, 1, 10, 900_000, 31), (2, 1, 7, 900_000, 10)]
    mesh = read_mesh(typed(tmp_path / "a.msh", nodes, cells))
    assert (mesh.num_cells, mesh.num_nodes) == (2, 4)
    assert mesh.bounds.tolist() == [[0, 0, 0], [1, 1, 0]]


def test_cells_in_no_group_get_a_name_and_an_empty_group_says_so(tmp_path):
    cells = [(2, 1, 1, 2, 3), (2, 0, 1, 3, 4)]
    mesh = read_mesh(typed(tmp_path / "a.msh", SQUARE, cells, [(2, 1, "Lötzinn"), (2, 5, "air")]))
    assert mesh.regions == ("Lötzinn", "ungrouped")
    with pytest.raises(ModelError, match='Solid: the region "air" is empty'):
        mesh._groups.zones("air", "region", "Solid")


def test_a_boundary_that_lies_on_no_cell_is_reported(tmp_path):
    path = typed(tmp_path / "a.msh", SQUARE, [*HALVES, (1, 3, 2, 4), (1, 4, 1, 2)], [(1, 3, "x")])
    with pytest.warns(UserWarning, match="boundaries x are not facets"):
        assert read_mesh(path).boundaries == ("4",)


def test_a_plane_at_constant_z_moves_to_zero_and_a_tilted_one_is_refused(tmp_path):
    raised = {tag: (x, y, 5) for tag, (x, y, _) in SQUARE.items()}
    assert not read_mesh(typed(tmp_path / "a.msh", raised, HALVES)).bounds[:, 2].any()
    with pytest.raises(MeshError, match="not at constant z"):
        read_mesh(typed(tmp_path / "a.msh", raised | {1: (0, 0, 4)}, HALVES), "nm")


@pytest.mark.parametrize(
    ("unit", "metres"),
    [("mm", 1e-3), ("µm", 1e-6), ("nm", 1e-9), ("mil", 25.4e-6), (pint.Unit("ft"), 0.3048)],
)
def test_units_scale_the_coordinates(tmp_path, unit, metres):
    mesh = read_mesh(typed(tmp_path / "a.msh", SQUARE, HALVES), unit)
    assert mesh.bounds[1] / metres == pytest.approx([1, 1, 0])


@pytest.mark.parametrize("unit", ["m", "nm"])
def test_clockwise_cells_pass_but_flat_and_folded_ones_are_located(tmp_path, unit):
    fan = [(2, 1, 1, 2, 5), (2, 1, 2, 3, 5), (2, 1, 5, 4, 3), (2, 1, 5, 1, 4)]

    def with_centre(y):
        return read_mesh(typed(tmp_path / "a.msh", SQUARE | {5: (0.5, y, 0)}, fan), unit)

    assert with_centre(0.5).num_cells == 4
    with pytest.raises(MeshError, match=r'1 cell is flat.* at \(.*5.*, 0\) m in region "1"'):
        with_centre(0)
    with pytest.raises(MeshError, match="inverted and folded"):
        with_centre(-0.3)


def test_a_bow_tie_quadrilateral_is_refused(tmp_path):
    with pytest.raises(MeshError, match="inverted in part"):
        read_mesh(typed(tmp_path / "a.msh", SQUARE, [(3, 1, 1, 2, 4, 3)]))


def test_a_msh_file_never_runs_a_script(tmp_path):
    script = f'Printf("ran") > "{tmp_path / "ran.txt"}";\n'
    (tmp_path / "a.msh.opt").write_text(script)
    (tmp_path / "b.msh").write_text(script)
    assert read_mesh(typed(tmp_path / "a.msh", SQUARE, HALVES)).num_cells == 2
    with pytest.raises(MeshError, match="not a Gmsh mesh"):
        read_mesh(tmp_path / "b.msh")
    assert not (tmp_path / "ran.txt").exists()


def test_wrong_arguments_name_the_way_out(tmp_path):
    path = typed(tmp_path / "magnet.msh", SQUARE, HALVES)
    with pytest.raises(MeshError, match='no file .*Did you mean "magnet.msh"'):
        read_mesh(tmp_path / "magent.msh")
    with pytest.raises(MeshError, match="Units: m, cm, mm"):
        read_mesh(path, "yard")
    with pytest.raises(MeshError, match="only a .geo file takes parameters"):
        read_mesh(path, parameters={"h": 1})


def test_a_geo_file_takes_parameters_and_leaks_nothing_into_the_next(tmp_path):
    (tmp_path / "plate.geo").write_text(PLATE)
    (tmp_path / "é b.geo").write_text('Include "plate.geo";\nMesh.ElementOrder = 2;', "utf-8-sig")
    first = read_mesh(tmp_path / "é b.geo", parameters={"width": 3})
    second = read_mesh(tmp_path / "plate.geo")
    assert (first.order, first.bounds[1, 0]) == (2, 3)
    assert (second.order, second.bounds[1, 0], second.regions) == (1, 2, ("plate",))


@pytest.mark.parametrize(
    ("ending", "parameters", "message"),
    [
        ("Point(9) = {0, 0;\n", {}, "line 5.*syntax error"),
        ("Point(9) = {depth, 0, 0};\n", {}, "depth"),
        ("Exit;\n", {}, "Remove its Exit"),
        ("", {"widht": 1}, 'Did you mean "width"'),
        ("h = 1;\n", {"h": 2}, "overwrites.*DefineConstant"),
    ],
)
def test_faults_of_a_geo_file_are_not_silent(tmp_path, ending, parameters, message):
    (tmp_path / "a.geo").write_text(PLATE + ending)
    with pytest.raises(MeshError, match=message):
        read_mesh(tmp_path / "a.geo", parameters=parameters)


def test_the_last_line_of_a_geo_file_needs_no_line_end(tmp_path):
    (tmp_path / "plate.geo").write_text(PLATE.rstrip())
    (tmp_path / "é b").mkdir()
    script = tmp_path / "é b" / "a.geo"
    script.write_text('Include "../plate.geo";\nMesh.MeshSizeMin = 1; Mesh.ElementOrder = 2;')
    mesh = read_mesh(script, parameters={"width": 3})
    assert (mesh.regions, mesh.order, mesh.bounds[1, 0]) == (("plate",), 2, 3)
    (tmp_path / "merging.geo").write_text('Merge "é b/a.geo";\n', "utf-8")
    with pytest.raises(MeshError, match="last line of a.geo has no line end"):
        read_mesh(tmp_path / "merging.geo")


def test_a_builder_may_be_a_whole_script_and_gmsh_stays_quiet(capfd):
    def script():
        gmsh.initialize()
        gmsh.model.add("mine")
        two_squares(gmsh.model)
        gmsh.model.mesh.generate(2)
        gmsh.finalize()

    assert sizes(Mesh.from_gmsh(script)) == pytest.approx(TWO_SQUARES)
    assert not gmsh.isInitialized()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("generates", [False, True])
def test_a_failure_while_meshing_is_an_error_and_not_a_crash(generates):
    def build(model):
        points = [model.geo.addPoint(np.cos(angle), np.sin(angle), 0) for angle in range(5)]
        lines = [model.geo.addLine(points[i - 1], points[i]) for i in range(5)]
        model.geo.addPlaneSurface([model.geo.addCurveLoop(lines)])
        model.geo.synchronize()
        model.mesh.setTransfiniteSurface(1)
        if generates:
            model.mesh.generate(2)

    with pytest.raises(MeshError, match="Gmsh reports: .*transfinite but has 5 corners"):
        Mesh.from_gmsh(build)


def test_a_running_gmsh_keeps_its_models_and_options(tmp_path):
    with session({"General.AbortOnError": 3}):
        gmsh.model.add("mine")
        gmsh.model.occ.addPoint(0, 0, 0)
        gmsh.model.occ.synchronize()
        models = gmsh.model.list()
        assert sizes(Mesh.from_gmsh(two_squares)) == pytest.approx(TWO_SQUARES)
        assert read_mesh(typed(tmp_path / "a.msh", SQUARE, HALVES)).num_cells == 2
        assert (gmsh.model.list(), gmsh.model.getCurrent()) == (models, "mine")
        assert gmsh.model.getEntities() == [(0, 1)]
        assert gmsh.option.getNumber("General.AbortOnError") == 3
        assert gmsh.option.getNumber("Mesh.SwitchElementTags") == 0


def test_curves_are_ordered_and_add_no_nodes_to_the_body():
    def build(model):
        model.occ.addBox(0, 0, 0, 1, 1, 1)
        corners = [(0.1, 0.1, 0.5), (0.5, 0.1, 0.5), (0.5, 0.7, 0.5), (0.5, 0.1, 3), (0.9, 0.9, 3)]
        a, b, c, d, e = (model.occ.addPoint(*corner) for corner in corners)
        bc, ab, bd, de = (model.occ.addLine(*ends) for ends in [(b, c), (a, b), (b, d), (d, e)])
        model.occ.synchronize()
        for name, lines in {"wire": [bc, ab], "fork": [ab, bc, bd], "apart": [ab, de]}.items():
            model.addPhysicalGroup(1, lines, name=name)

    mesh = Mesh.from_gmsh(build, "mm")
    assert mesh.curves == ("wire", "fork", "apart")
    assert mesh.bounds[1] == pytest.approx([1e-3] * 3)
    path = mesh._curve("wire", "Wire") * 1e3
    assert path[[0, -1], :2].ravel() == pytest.approx([0.1, 0.1, 0.5, 0.7])
    assert np.linalg.norm(np.diff(path, axis=0), axis=1).sum() == pytest.approx(1)
    with pytest.raises(ModelError, match=r"branches at \(0.0005, 0.0001, 0.0005\)"):
        mesh._curve("fork", "Wire")
    with pytest.raises(ModelError, match="several pieces"):
        mesh._curve("apart", "Wire")


@pytest.mark.parametrize("dimension", [2, 3])
def test_cells_are_small_near_every_refined_path_only(dimension):
    z = 0.5 * (dimension - 2)

    class Path:
        def points(self, n):
            return np.linspace((0.3, 0.8, z), (0.7, 0.8, z), n)

    def build(model):
        model.occ.addBox(0, 0, 0, 1, 1, 1) if z else model.occ.addRectangle(0, 0, 0, 1, 1)
        refine_near([(0.3, 0.2, z), (0.7, 0.2, z)], 0.03, 0.05, far=0.2)
        model.occ.synchronize()
        refine_near([Path()], 0.03, 0.05)

    data = Mesh.from_gmsh(build)._data
    corners = data.points[data.cells]
    edge = np.linalg.norm(corners[:, 0] - corners[:, 1], axis=1)

    def size_at(*point):
        return edge[np.argsort(np.linalg.norm(corners.mean(axis=1) - point, axis=1))[:8]].mean()

    assert 0.02 < size_at(0.5, 0.2, z) < 0.055
    assert 0.02 < size_at(0.5, 0.8, z) < 0.055
    assert size_at(0, 0.5, 0) > 0.08


@pytest.mark.parametrize(
    "ending", ['Include "more.geo";', 'Include StrCat("mo", "re.geo");', 'Printf("depth");']
)
def test_a_parameter_is_used_only_by_the_code_that_ran(tmp_path, ending):
    (tmp_path / "more.geo").write_text("DefineConstant[ h = 1 ];\nMesh.MeshSizeMax = h;\n")
    (tmp_path / "a.geo").write_text(f"{PLATE}{ending}\n")
    with pytest.raises(MeshError, match='does not use a parameter "depth"'):
        read_mesh(tmp_path / "a.geo", parameters={"depth": 3})
    if "StrCat" in ending:
        assert read_mesh(tmp_path / "a.geo", parameters={"h": 0.05}).num_cells > 500


def test_a_long_name_in_a_geo_file_stays_whole(tmp_path):
    name = "обмотка " * 20 + "1"
    (tmp_path / "a.geo").write_text(PLATE.replace('"plate"', f'"{name}"'), "utf-8")
    assert read_mesh(tmp_path / "a.geo").regions == (name,)


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_a_partitioned_file_keeps_its_groups(tmp_path, version):
    with session({"Mesh.MshFileVersion": version}):
        gmsh.model.occ.addRectangle(0, 0, 0, 2, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(2, [1], name="plate")
        gmsh.model.addPhysicalGroup(1, [1], name="cooled")
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.partition(2)
        gmsh.write(str(tmp_path / "a.msh"))
    expected = {("region", "plate"): 2, ("boundary", "cooled"): 2}
    assert sizes(read_mesh(tmp_path / "a.msh")) == pytest.approx(expected)


def test_a_file_of_blanks_is_called_empty(tmp_path):
    (tmp_path / "a.msh").write_text(" \n")
    with pytest.raises(MeshError, match="is empty"):
        read_mesh(tmp_path / "a.msh")


def test_a_file_on_which_gmsh_crashes_is_an_error(tmp_path):
    text = MSH.replace("1 8 1 8\n", "").replace("0.0 0.0 0.0\n", "").replace("1.0 2.0 0.0", "1 0")
    (tmp_path / "a.msh").write_text(text, "utf-8")
    with pytest.raises(MeshError, match="it is damaged"):
        read_mesh(tmp_path / "a.msh")


def test_a_name_in_a_geo_file_may_be_in_a_windows_code_page(tmp_path):
    (tmp_path / "a.geo").write_text(PLATE.replace("plate", "Kühler"), "cp1252")
    assert read_mesh(tmp_path / "a.geo").regions == ("Kühler",)


@pytest.mark.parametrize("wrong", range(7))
def test_a_count_that_the_file_cannot_hold_is_refused_before_gmsh_allocates(tmp_path, wrong):
    text = (
        "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Entities\n0 0 {} 0\n1 0 0 0 1 1 0 {} 0\n"
        "$EndEntities\n$Nodes\n{} {} 1 3\n2 1 0 {}\n1\n2\n3\n0 0 0\n1 0 0\n0 1 0\n$EndNodes\n"
        "$Elements\n1 {} 1 1\n2 1 2 {}\n1 1 2 3\n$EndElements\n$Comments\n$EndComments\n"
    )
    counts = [1, 0, 1, 3, 3, 1, 1]
    counts[wrong] = 2 * 10**9
    (tmp_path / "a.msh").write_text(text.format(*counts))
    with pytest.raises(MeshError, match="states 2,000,000,000"):
        read_mesh(tmp_path / "a.msh")
