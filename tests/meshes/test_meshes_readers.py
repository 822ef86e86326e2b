"""Nastran, UNV, Medit, Exodus, MED and VTK files, sound and damaged."""

import gmsh
import h5py
import meshio
import numpy as np
import pytest
import pyvista
from gmsh_models import hybrid, saved, sizes
from mesh_samples import CORNERS, MEDIT, NASTRAN, UNV, exodus, fuzz, unv, write_samples

import thinfem as tf
from thinfem.meshes.shapes import lattice


def read(folder, name, text, **options):
    (folder / name).write_text(text, "utf-8")
    return tf.read_mesh(folder / name, **options)


def bent(model, cells, order):
    """A quarter of a tube, in which a node in the wrong place changes the volume."""
    model.occ.addRectangle(1, 0, 0, 1, 1)
    layers = [] if cells == "tetrahedra" else [3]
    made = model.occ.revolve([(2, 1)], 0, 0, 0, 0, 1, 0, np.pi / 2, layers, recombine=bool(layers))
    model.occ.synchronize()
    model.mesh.setSize(model.getEntities(0), 0.7)
    if cells == "hexahedra":
        model.mesh.setRecombine(2, 1)
    model.addPhysicalGroup(3, [made[1][1]], 1, "Kühler")
    model.addPhysicalGroup(2, [1], 2, "end")
    gmsh.option.setNumber("Mesh.ElementOrder", order)


@pytest.mark.parametrize("cells", ["tetrahedra", "prisms", "hexahedra"])
@pytest.mark.parametrize(
    ("ending", "order", "incomplete"),
    [
        *((ending, 1, 0) for ending in ("unv", "bdf", "mesh", "rmed")),
        *((ending, 2, 1) for ending in ("unv", "bdf", "inp", "vtk")),
        ("med", 2, 0),
    ],
)
def test_gmsh_exports_are_the_mesh_of_its_own_format(tmp_path, cells, ending, order, incomplete):
    if (ending, cells) == ("mesh", "prisms"):
        pytest.skip("Gmsh leaves prisms out of Medit files")
    options = {"SecondOrderIncomplete": incomplete, "SaveElementTagType": 2, "BdfFieldFormat": 2}
    paths = [
        saved(tmp_path / f"a.{it}", lambda model: bent(model, cells, order), **options)
        for it in ("msh", ending.replace("rmed", "med"))
    ]
    own, exported = tf.read_mesh(paths[0]), tf.read_mesh(paths[1].rename(tmp_path / f"b.{ending}"))
    assert (exported.num_cells, exported.order) == (own.num_cells, order)
    region, boundary = ("1", "2") if ending in ("bdf", "mesh", "vtk") else ("Kühler", "end")
    found = [sizes(exported)["region", region], sizes(exported)["boundary", boundary]]
    assert found == pytest.approx(list(sizes(own).values()), rel=1e-6)


@pytest.mark.parametrize("form", [0, 1, 2])
def test_nastran_fields_of_every_width_hold_mixed_cells(tmp_path, form):
    path = saved(tmp_path / "a.bdf", hybrid, BdfFieldFormat=form, SaveElementTagType=2)
    assert list(sizes(tf.read_mesh(path)).values()) == pytest.approx([3, 2], rel=1e-5)


@pytest.mark.parametrize(
    ("name", "text"), [("a.nas", NASTRAN), ("a.mesh", MEDIT)], ids=["nas", "mesh"]
)
def test_numbers_of_properties_and_references_are_groups(tmp_path, name, text):
    mesh = read(tmp_path, name, text)
    assert sizes(mesh) == pytest.approx({("region", "10"): 6, ("boundary", "20"): 2})
    assert mesh.bounds.ravel() == pytest.approx([0, 0, 0, 1, 2, 3])


def test_nastran_elements_that_are_no_cells_are_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="1 CELAS2"):
        read(tmp_path, "a.bdf", NASTRAN.replace("PSOLID", "CELAS2,9,1.,1,1,7,1\nPSOLID"))


def test_a_plane_nastran_mesh_of_several_thicknesses_is_warned_of(tmp_path):
    text = "GRID,1\nGRID,2,,1.\nGRID,3,,1.,1.\nGRID,4,,,1.\nCTRIA3,1,1,1,2,3\nCTRIA3,2,2,1,3,4\n"
    text += "PSHELL,1,1,.5\nPSHELL,3,1,9.\nPSHELL,2,1,"
    assert read(tmp_path, "a.bdf", text + "5.-1\n").num_cells == 2
    with pytest.warns(UserWarning, match="thicknesses from 0.5 to 2"):
        read(tmp_path, "a.bdf", text + "2.\n")


def test_a_universal_file_gives_its_unit_and_its_groups_of_elements_and_nodes(tmp_path):
    mesh = read(tmp_path, "a.unv", UNV)
    assert (mesh.regions, mesh.boundaries, mesh.curves) == (
        ("Kühler",),
        ("floor", "top"),
        ("wire",),
    )
    assert list(sizes(mesh).values()) == pytest.approx(
        [6e-9, 2e-6, 2e-6, 14**0.5 * 1e-3], abs=0, rel=1e-12
    )
    assert read(tmp_path, "a.unv", UNV, unit="cm").bounds[1, 0] == pytest.approx(0.01)


def test_cells_of_two_orders_share_their_curved_edge(tmp_path):
    points = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0.5, 0, 0], [0.6, 0.6, 0], [0, 0.5, 0], [1, 1, 0]]
    mesh = read(tmp_path, "a.unv", unv(points, [(42, [1, 4, 2, 5, 3, 6]), (41, [2, 7, 3])], (), 1))
    assert (mesh.order, mesh.num_nodes) == (2, 9)
    assert sizes(mesh)["region", "domain"] == pytest.approx(1)


@pytest.mark.parametrize("hdf5", [False, True])
@pytest.mark.parametrize(
    ("kind", "corners", "sides"),
    [
        ("TRI3", "00 10 01", "12 23 31"),
        ("QUAD4", "00 10 11 01", "12 23 34 41"),
        ("TETRA", "000 100 010 001", "124 234 143 132"),
        ("WEDGE6", "000 100 010 001 101 011", "1254 2365 1463 132 456"),
        ("HEX8", "000 100 110 010 001 101 111 011", "1265 2376 3487 1584 1432 5678"),
    ],
)
def test_exodus_side_numbers_select_the_nodes_of_its_convention(
    tmp_path, kind, corners, sides, hdf5
):
    points = np.array([list(corner) for corner in corners.split()], float)
    numbers = list(range(1, len(sides.split()) + 1))
    mesh = tf.read_mesh(
        exodus(tmp_path / "a.e", points, kind, [range(1, len(points) + 1)], numbers, hdf5)
    )
    assert mesh.regions == ("body",)
    assert mesh.boundaries == (*map(str, numbers), "nodeset 1")
    for number, side in enumerate(sides.split(), 1):
        rows = np.isin(mesh._data.facet_zone, mesh._groups.zones(number, "boundary", "test"))
        assert set(mesh._data.facets[rows].ravel() + 1) == set(map(int, side))


def test_the_nodes_of_an_exodus_brick_of_27_lie_where_its_convention_says(tmp_path):
    edges = "01 12 23 30 04 15 26 37 45 56 67 74 01234567 0123 4567 0347 1256 0145 2367"
    middles = [CORNERS[list(map(int, it))].mean(axis=0) for it in edges.split()]
    path = exodus(tmp_path / "a.g", np.vstack([CORNERS, middles]), "HEX27", [range(1, 28)], [5])
    data = tf.read_mesh(path)._data
    assert np.array_equal(data.points[data.cells[0]], lattice("hexahedron", 2) * [0.5, 1, 1.5])


def test_one_of_several_meshes_is_chosen_by_name(tmp_path):
    meshio.Mesh(CORNERS, [("hexahedron", [range(8)])]).write(tmp_path / "a.med")
    with h5py.File(tmp_path / "a.med", "a") as file:
        file.copy("ENS_MAA/mesh", "ENS_MAA/sink")
        next(iter(file["ENS_MAA/sink"].values()))["NOE/COO"][...] *= 2
        file["INFOS_GENERALES"].attrs.update(MAJ=4, MIN=2)
    with pytest.raises(tf.MeshError, match="2 meshes: mesh, sink. Choose one, as in name="):
        tf.read_mesh(tmp_path / "a.med")
    assert tf.read_mesh(tmp_path / "a.med", name="sink").bounds[1].tolist() == [2, 4, 6]


def test_one_of_several_xdmf_meshes_comes_with_its_own_tags(tmp_path):
    import dolfinx

    with dolfinx.io.XDMFFile(tf.interval([0, 1]).comm, tmp_path / "a.xdmf", "w") as file:
        for name, width in ("narrow", 1), ("wide", 3):
            mesh = tf.rectangle([0, width], [0, 1])
            mesh.dolfinx.name = name
            file.write_mesh(mesh.dolfinx)
            tags = mesh.facet_tags({"ymin": width})
            tags.name = f"{name} tags"
            file.write_meshtags(
                tags, mesh.dolfinx.geometry, f"/Xdmf/Domain/Grid[@Name='{name}']/Geometry"
            )
    found = sizes(tf.read_mesh(tmp_path / "a.xdmf", name="wide"))
    assert found == pytest.approx({("region", "domain"): 3, ("boundary", "3"): 3})


@pytest.mark.parametrize("ending", ["vti", "vtk", "vtu"])
def test_voxels_are_read_with_their_wide_tags(tmp_path, ending):
    grid = pyvista.ImageData(dimensions=(3, 3, 3))
    grid.cell_data["material"] = np.arange(8, dtype=np.int64) // 6
    (grid if ending == "vti" else grid.cast_to_unstructured_grid()).save(tmp_path / f"a.{ending}")
    assert list(sizes(tf.read_mesh(tmp_path / f"a.{ending}")).values()) == pytest.approx([6, 2, 24])


def test_our_own_output_of_two_ranks_is_the_mesh_again(tmp_path, mpirun):
    script = """
        for cell, degree in ("tetrahedron", 1), ("tetrahedron", 3), ("hexahedron", 3):
            x = np.array([0, 0.3, 1])
            mesh = tf.box(x, x, x, cell_type=cell, regions={"core": lambda x: x[2] < 0.3})
            tf.Model(mesh, degree).add(
                tf.Solid("core", tf.Material(1.0)), tf.Solid("domain", tf.Material(2.0)),
                tf.Temperature("xmin", 300), tf.HeatFlux("ymax", 5.0),
            ).steady(output=f"{cell}{degree}")
        answer(0)
    """
    mpirun(2, script)
    for folder, order in ("tetrahedron1", 1), ("tetrahedron3", 3), ("hexahedron3", 3):
        for pattern in "bodies*.vtu", "*.pvd":
            mesh = tf.read_mesh(next((tmp_path / folder).rglob(pattern)))
            assert (mesh.order, mesh.num_nodes) == (order, (2 * order + 1) ** 3)
            assert list(sizes(mesh).values()) == pytest.approx([0.3, 0.7, 6])


def test_the_pieces_that_dolfinx_writes_are_joined(tmp_path, mpirun):
    script = """
        import dolfinx
        square = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 3, 3)
        with dolfinx.io.VTKFile(square.comm, "a.pvd", "w") as file:
            file.write_mesh(square)
        answer(0)
    """
    mpirun(2, script)
    mesh = tf.read_mesh(tmp_path / "a.pvd")
    assert (mesh.num_cells, mesh.num_nodes) == (18, 16)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.cdb", "/PREP7", "an Ansys archive, which is not read. Convert"),
        ("a.sldprt", "x", "Export it as STEP"),
        ("a.msh", '(0 "Fluent")', "a Fluent mesh"),
        ("a.mesh", "MFEM mesh v1.0", "an MFEM mesh"),
        ("a.mesh", MEDIT.replace("Vertices\n8", "Vertices\n2000000000"), "2,000,000,000 Vertices"),
        ("a.mesh", MEDIT.replace("Corners", "Polyhedra"), "section Polyhedra"),
        ("a.bdf", NASTRAN.replace("ENDDATA", ""), "truncated"),
        ("a.bdf", NASTRAN.replace("CORD2C,7,,", "CORD2C,7,7,"), "rests on itself"),
        ("a.bdf", NASTRAN.replace("CQUAD4", "CQUADX"), "CQUADX, which are not supported"),
        ("a.unv", UNV[:-30], "truncated"),
        (
            "a.vtk",
            "# vtk DataFile Version 2.0\n\nASCII\nPOINTS 2000000000 float\n",
            "2,000,000,000",
        ),
        ("a.vti", '<ImageData WholeExtent="0 9999 0 9999 0 9999">', "over the limit"),
    ],
    ids=lambda value: value[:12],
)
def test_a_file_that_is_not_read_is_told_why(tmp_path, name, text, message):
    with pytest.raises(tf.MeshError, match=message):
        read(tmp_path, name, text)


@pytest.mark.parametrize("name", ["a.vtk", "a.vtu"])
@pytest.mark.parametrize(("encoding", "newline"), [("utf-16", "\r\n"), ("utf-8-sig", "\r")])
def test_a_vtk_file_may_be_saved_by_an_editor(tmp_path, name, encoding, newline):
    path = tmp_path / name
    meshio.Mesh(CORNERS, [("hexahedron", [range(8)])]).write(path, binary=False)
    path.write_text(path.read_text(), encoding, newline=newline)
    assert sizes(tf.read_mesh(path))["region", "domain"] == pytest.approx(6)


def test_a_file_that_the_user_has_open_is_not_called_damaged(tmp_path):
    path = exodus(tmp_path / "a.exo", CORNERS, "HEX8", [range(1, 9)], [1], hdf5=True)
    with h5py.File(path):
        assert tf.read_mesh(path).num_cells == 1


@pytest.mark.parametrize("number", range(6), ids=["inp", "bdf", "unv", "mesh", "exo", "med"])
def test_damaged_files_get_the_readers_own_errors(tmp_path, number):
    sample = write_samples(tmp_path)[number]
    assert tf.read_mesh(sample).num_cells
    assert fuzz(sample, range(100)) == {}
