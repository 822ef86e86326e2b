"""The files of a result: what PyVista sees in them, and what `load` gives back."""

import csv
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
import pyvista as pv
from stored_models import MM, STORED, answers, assert_same, device, rod, stored_run

import thinfem as tf
from thinfem.results.store.storage import load
from thinfem.results.vtk.grids import body_grid, shell_grid

pytestmark = pytest.mark.filterwarnings("ignore::thinfem.ModelWarning")
SHAPES = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}


def opened(folder, index=-1):
    """The parts at one time, by name."""
    reader = pv.get_reader(folder / "fields.pvd")
    reader.set_active_time_value(reader.time_values[index])
    entries = ElementTree.parse(folder / "fields.pvd").iter("DataSet")
    return dict(zip(dict.fromkeys(it.get("name") for it in entries), reader.read(), strict=True))


def sizes(part):
    found = part.compute_cell_sizes()
    return found["Length"] + found["Area"] + found["Volume"]


def as_pyvista(grid):
    cells = np.insert(grid.cells, 0, grid.cells.shape[1], axis=1).ravel()
    return pv.UnstructuredGrid(cells, np.full(len(grid.cells), grid.cell_type), grid.points)


def block(shape, low=0.0, high=1.0, cells=2, **options):
    size, across = SHAPES[shape], np.linspace(0, 1, cells + 1)
    axes = [np.linspace(low, high, cells + 1), across, across][:size]
    options |= {"cell_type": shape} if size > 1 else {}
    return (tf.interval, tf.rectangle, tf.box)[size - 1](*axes, **options)


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize("shape", SHAPES)
def test_vtk_interpolates_the_polynomial_that_the_elements_hold(tmp_path, shape, degree):
    def field(x):
        return 300 + (1 + x[0] + 2 * x[1] - 0.7 * x[2]) ** degree

    model = tf.Model(block(shape), degree).add(tf.Solid("domain", tf.Material(1.0, 1.0)))
    result = model.transient(field, 1.0, step=1.0, output=tmp_path)
    bodies = opened(tmp_path, 0)["bodies"]
    points = np.random.default_rng(1).uniform(0, 1, (40, 3)) * (np.arange(3) < SHAPES[shape])
    # VTK finds a point's place in a Lagrange cell by a loose iteration.
    seen = pv.PolyData(points).sample(bodies)["temperature"]
    np.testing.assert_allclose(seen, field(points.T), rtol=1e-6)
    np.testing.assert_allclose(bodies["temperature"], field(bodies.points.T), rtol=1e-12)
    assert bodies.n_points == (2 * degree + 1) ** SHAPES[shape]
    split = sizes(as_pyvista(body_grid(result._layout, linear=True)))
    assert split.min() > 0 and split.sum() == pytest.approx(1)


@pytest.mark.parametrize("degree", [1, 2])
def test_curved_cells_and_their_coating_follow_the_circle(tmp_path, degree):
    (tmp_path / "disc.geo").write_text(
        'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1}; Physical Surface("disc", 7) = {1};\n'
        'Physical Curve("rim") = {1}; Mesh.ElementOrder = 2; Mesh.MeshSizeMin = 0.5;\n'
        "Mesh.MeshSizeMax = 0.5;\n"
    )
    tf.Model(tf.read_mesh(tmp_path / "disc.geo"), degree).add(
        tf.Solid("disc", tf.Material(1.0)),
        tf.Shell("coat", on="rim", layers=[tf.Layer(tf.Material(1.0), 0.01)]),
        tf.Temperature("rim", 300.0),
    ).steady(output=tmp_path)
    parts = opened(tmp_path)
    radius = {name: np.linalg.norm(part.points, axis=1) for name, part in parts.items()}
    on_rim = np.isclose(radius["bodies"], 1, atol=1e-12).sum()
    assert set(parts["bodies"].celltypes) == {pv.CellType.LAGRANGE_TRIANGLE}
    assert set(parts["bodies"]["region"]) == {7}
    assert on_rim == parts["shells"].n_cells == 2 * np.ceil(2 * np.pi / 0.5)
    np.testing.assert_allclose(np.sort(radius["shells"]), np.repeat([1, 1.01], on_rim), atol=5e-4)


@pytest.mark.parametrize("gap", [0.0, 0.03])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_shell_is_drawn_as_its_layers_with_the_flux_through_them(tmp_path, shape, gap):
    sides = block(shape), block(shape, 1 + gap, 2 + gap, cells=3)
    layers = [tf.Layer(tf.Material(0.01), 0.01), tf.Layer(tf.Material(0.01), 0.02, cells=2)]
    model = tf.Model(tf.join(*sides, names=["hot", "cold"])).add(
        tf.Solid(["hot", "cold"], tf.Material(1.0)),
        tf.Shell("film", between=("hot_xmax", "cold_xmin"), layers=layers),
        tf.Temperature("hot_xmin", 400.0),
        tf.Temperature("cold_xmax", 300.0),
    )
    result = model.steady(output=tmp_path)
    film = opened(tmp_path)["shells"]
    # The resistances are 1, 1, 2 and 1 m² K/W.
    depth = film.points[:, 0] - (1 if gap else 0.985)
    np.testing.assert_allclose(film["temperature"], 380 - 2000 * depth, rtol=1e-9)
    np.testing.assert_allclose(film["heat_flux"], 20, rtol=1e-8)
    assert sizes(film).min() > 0
    np.testing.assert_allclose(np.bincount(film["layer"], sizes(film)), [0.01, 0.02])
    enlarged = as_pyvista(shell_grid(result._layout, enlarge=10))
    np.testing.assert_allclose(enlarged.bounds[:2], 1 + gap / 2 + np.array([-0.15, 0.15]))


def test_a_shell_among_regions_is_drawn_in_its_gaps_whichever_side_is_finer(tmp_path):
    plates = [
        tf.rectangle([1.1 * k, 1.1 * k + 1], np.linspace(0, 1, count + 1))
        for k, count in enumerate((3, 5, 2))
    ]
    model = tf.Model(tf.join(*plates, names=["p0", "p1", "p2"])).add(
        tf.Solid("p?", tf.Material(1.0)),
        tf.Shell("glue", tf.Layer(tf.Material(1.0), "gap"), among="p?"),
        tf.HeatFlux("p0_xmin", 1),
        tf.Temperature("p2_xmax", 300),
    )
    model.steady(output=tmp_path)
    glue = opened(tmp_path)["shells"]
    np.testing.assert_allclose(glue["temperature"], 303.2 - glue.points[:, 0], rtol=1e-9)


def test_a_model_of_current_only_has_potentials_in_conductors_and_currents_in_wires(tmp_path):
    regions = {"metal": lambda x: x[1] < 0.5, "glass": lambda x: x[1] > 0.5}
    path = [[0, 0.75, 0.5], [1, 0.75, 0.5]]
    model = tf.Model(block("tetrahedron", regions=regions)).add(
        tf.Solid("metal", tf.Material(electrical_conductivity=3.0)),
        tf.Solid("glass", tf.Material(1.0)),
        tf.Wire("w", path, 0.01, tf.Material(electrical_conductivity=1e4 / np.pi)),
        tf.Voltage("xmin", lambda t: 2 * t),
        tf.Voltage("xmax", 0.0),
    )
    model.steady(output=tmp_path)
    assert opened(tmp_path)["wires"]["current"] == pytest.approx(0)
    model.transient(300, 1.0, times=[0.5], output=tmp_path)
    bodies, wires = opened(tmp_path).values()
    glass = bodies.cell_centers().points[:, 1] > 0.5
    assert len(set(bodies["region"][glass])) == len(set(bodies["region"])) - 1 == 1
    assert np.isnan(bodies.extract_cells(glass)["potential"]).all()
    for part in (bodies.extract_cells(~glass), wires):
        np.testing.assert_allclose(part["potential"], 2 - 2 * part.points[:, 0], atol=1e-9)
    np.testing.assert_allclose(wires["current"], 2.0)
    assert "temperature" not in bodies.point_data
    assert load(tmp_path).at(0.5).current("xmin") == pytest.approx(1 + 3 / 2)


def test_the_series_and_the_history_hold_every_kept_time_and_every_step(tmp_path):
    rod().transient(300, 1.0, step=0.125, times=[0.25, 0.5], output=tmp_path)
    assert pv.get_reader(tmp_path / "fields.pvd").time_values == [0, 0.25, 0.5, 1]
    np.testing.assert_allclose(opened(tmp_path, 1)["bodies"]["temperature"], 302.5)
    with open(tmp_path / "history.csv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    table = [
        [row["time (s)"], row["max temperature (K)"], row["energy stored (J/m²)"]] for row in rows
    ]
    t = np.linspace(0, 1, 9)
    np.testing.assert_allclose(np.array(table, float).T, [t, 300 + 10 * t, 10 * t])


def test_a_failed_solve_stores_its_last_good_state(tmp_path):
    model = rod(conductivity=lambda T: 305.5 - T)
    with pytest.raises(tf.SolveError) as caught:
        model.transient(300, 1.0, step=0.1, times=[], output=tmp_path)
    stored = load(tmp_path)
    assert stored.time == caught.value.result.time == pytest.approx(0.55, abs=1e-3)
    assert stored.stopped == "a step failed"
    np.testing.assert_allclose(opened(tmp_path)["bodies"]["temperature"], 300 + 10 * stored.time)


def test_a_loaded_result_answers_as_the_solved_one_and_starts_another_run(tmp_path):
    result = device(2).transient(300, 0.5, step=0.25, output=tmp_path / "ä b")
    stored = load(tmp_path / "ä b")
    assert answers(stored) == answers(result)
    for query in ("warnings", "statistics", "stopped", "unknowns", "energy"):
        assert getattr(stored, query) == getattr(result, query)
    assert stored.hot_spot() == result.hot_spot()
    later = device(2).transient(stored, 0.1, step=0.1).at(0)
    assert later.wire("bond").temperature == pytest.approx(result.wire("bond").temperature)


def test_files_do_not_depend_on_the_ranks_that_write_or_read_them(tmp_path, mpirun):
    expected = answers(stored_run(0.5, output=tmp_path / "one"))
    script = """
        from stored_models import answers, rod, stored_run
        from thinfem.results.store.storage import load
        stored_run(0.5, output="three")
        rod(cells=2).transient(300, 1.0, step=1.0, output="rod")
        answer([answers(load("one")), load("rod").mean_temperature()])
    """
    for found, mean in mpirun(3, script):
        assert_same(found, expected, 1e-12)
        assert mean == pytest.approx(310)
    assert_same(answers(load(tmp_path / "three")), expected, 1e-6)
    np.testing.assert_allclose(opened(tmp_path / "rod")["bodies"]["temperature"], 310)
    one, three = opened(tmp_path / "one"), opened(tmp_path / "three")
    for name, volume in {"bodies": 2 * MM**3, "shells": 30e-6 * MM**2, "wires": MM}.items():
        assert sizes(three[name]).sum() == pytest.approx(volume, rel=1e-9, abs=0)
        means = [it[name].point_data_to_cell_data()["temperature"] for it in (one, three)]
        np.testing.assert_allclose(*map(np.sort, means), rtol=1e-7)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("result.bin", lambda data: data.replace(b'"format": 1', b'"format": 9'), "Upgrade"),
        ("result.bin", lambda data: b"", "result.bin is damaged"),
        ("layout.bin", lambda data: data[:-50], "layout.bin is damaged"),
        ("state-000002.bin", lambda data: data.replace(b'"<f8"', b'"|O8"'), "is damaged"),
        ("history.bin", lambda data: data[:-8], "is damaged"),
    ],
)
def test_a_damaged_or_newer_result_is_refused(tmp_path, name, change, message):
    file = shutil.copytree(STORED, tmp_path / "out") / "thinfem-data" / name
    file.write_bytes(change(file.read_bytes()))
    with pytest.raises(tf.Error, match=message):
        load(tmp_path / "out")


def test_a_folder_without_a_result_is_named(tmp_path):
    with pytest.raises(tf.Error, match="no stored result in .*absent"):
        load(tmp_path / "absent")
