"""The spreading resistance of feet on films and layers, against closed forms."""

import numpy as np
import pytest
from bond_models import GEL, METAL, SIGMA, stack
from scipy.special import ellipk, k0, k1
from wire_models import SIDES

import thinfem as tf
from thinfem.coupling.lines.spreading import Stacks, fall_at, falls

SIDE, FILM, HEIGHT = 10e-3, 4e-6, 1e-3
SHEET = 1 / (2 * np.pi * SIGMA * FILM)
"""The film's resistance for each e-fold of distance."""

IDEAL = tf.Material(1e9, electrical_conductivity=np.inf)


def fall(conductivities, thicknesses, distance):
    below = np.array([[conductivities, 0 * np.array(conductivities)]], float)
    table = falls(Stacks(below, np.array([[thicknesses] * 2], float)))
    return fall_at(table, np.array([distance]))[0]


@pytest.mark.parametrize("distance", [1.5, 4, 100])
def test_the_integral_gives_the_half_space_the_film_and_the_thin_barrier(distance):
    half_space = 0.25 - np.arcsin(1 / distance) / (2 * np.pi)
    assert fall([1], [np.inf], distance) == pytest.approx(half_space, rel=3e-3)
    assert 2e-3 * np.pi * fall([1], [1e-3], distance) == pytest.approx(np.log(distance), abs=5e-3)
    assert fall([1, 1e9], [1e-3, np.inf], distance) == pytest.approx(1e-3 / np.pi, rel=3e-3)


def on_film(cells, feet, radius, *, shell=False, kind="hexahedron", degree=1, ground=SIDES):
    """The resistance from ideal wires on a film of 4 µm to some of its edges."""
    mesh = stack({"base": 3e-4} if shell else {"film": FILM, "base": 3e-4}, SIDE, cells, kind=kind)
    film = tf.Solid("film", METAL)
    if shell:
        mesh = mesh.with_boundary("top", of="base", touching="gel")
        film = tf.Shell("film", [tf.Layer(METAL, FILM)], on="top")
    wires = [
        tf.Wire(f"{n}", [(*foot, 0), (*foot, HEIGHT)], radius, IDEAL) for n, foot in enumerate(feet)
    ]
    model = tf.Model(mesh, degree).add(tf.Solid(["gel", "base"], GEL), film, wires)
    return model.add(tf.Current("zmax", 1.0), tf.Voltage(ground, 0.0)).steady().voltage("zmax")


@pytest.mark.parametrize("radius", [150e-6, 12.5e-6])
@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (5, {}),
        (10, {"kind": "tetrahedron"}),
        (24, {}),
        (5, {"shell": True, "kind": "tetrahedron"}),
        (16, {"shell": True}),
        (4, {"shell": True, "degree": 2, "kind": "tetrahedron"}),
    ],
)
def test_a_foot_on_a_film_follows_the_logarithmic_law_on_any_mesh(radius, cells, options):
    """0.5394 L is a square's conformal radius. The flow turns within 0.441 t of the disc's rim."""
    exact = SHEET * np.log(0.5394 * SIDE / (radius - 2 * np.log(2) / np.pi * FILM))
    assert on_film(cells, [(0, 0)], radius, **options) == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("apart", [0.3e-3, 0.8e-3, 2e-3])
def test_two_feet_within_a_cell_share_their_film(apart):
    feet = [(-apart / 2, 0), (apart / 2, 0)]
    exact = SHEET * np.log(0.5394 * SIDE / np.sqrt(50e-6 * apart))
    assert on_film(10, feet, 50e-6, shell=True) == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize("shell", [False, True])
@pytest.mark.parametrize("distance", [0.2e-3, 0.6e-3])
def test_a_foot_near_the_edge_of_a_film_feels_its_image(shell, distance):
    """With its image it is two feet near the middle of a rectangle of 2 by 1, whose conformal
    radius is 1 / K(m) times its short side; K(1 - m) = 2 K(m) at m = (√2 - 1)⁴."""
    far = SIDE / ellipk((np.sqrt(2) - 1) ** 4)
    exact = SHEET * np.log(far**2 / (50e-6 * 2 * distance))
    found = on_film(10, [(distance - SIDE / 2, 0)], 50e-6, shell=shell, ground=SIDES[1:])
    assert found == pytest.approx(exact, rel=0.04)


@pytest.mark.parametrize("cells", [6, 20])
def test_heat_from_a_foot_spreads_in_a_film_and_leaks_through_the_layer_below(cells):
    """An annular fin whose h is that of the barrier, beside the disc's own share."""
    radius, h, sheet = 100e-6, 1 / 10e-6, 237 * 20e-6
    mesh = stack({"film": 20e-6, "barrier": 10e-6}, 4e-3, cells)
    result = (
        tf.Model(mesh)
        .add(
            tf.Solid("gel", tf.Material(1e-6)),
            tf.Solid("film", METAL),
            tf.Solid("barrier", tf.Material(1.0)),
            tf.Wire("wire", [(1e-4, 0, 0), (1e-4, 0, 0.5e-3)], radius, IDEAL),
            tf.HeatSource("wire", power=1.0),
            tf.Temperature("zmin", 300),
        )
        .steady()
    )
    rim = radius - 2 * np.log(2) / np.pi * 20e-6
    reach = rim * np.sqrt(h / sheet)
    conductance = 2 * np.pi * sheet * reach * k1(reach) / k0(reach) + np.pi * rim**2 * h
    assert result.wire("wire").bonds == ("film", None)
    assert result.max_temperature("wire") - 300 == pytest.approx(1 / conductance, rel=0.03)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("plated", [False, True])
def test_an_end_drawn_on_a_round_lead_bonds_to_its_facets(order, plated):
    """They are up to three radii below it. The plating unrolls to a strip with a periodic width."""
    radius, poor = 12.5e-6, tf.Material(100, electrical_conductivity=1e3)

    def draw(model):
        import gmsh

        model.occ.addCylinder(0, 0, 0, 3, 0, 0, 0.5)
        model.occ.synchronize()
        model.addPhysicalGroup(3, [1], name="lead")
        model.addPhysicalGroup(2, [1], name="side")
        model.addPhysicalGroup(2, [2, 3], name="ends")
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.4)
        gmsh.option.setNumber("Mesh.ElementOrder", order)

    outwards = np.array([0, np.cos(0.3), np.sin(0.3)])
    path = [(1.5e-3, 0, 0) + height * outwards for height in (0.5e-3, 1.5e-3)]
    model = tf.Model(tf.Mesh.from_gmsh(draw, unit="mm")).add(
        tf.Solid("lead", GEL if plated else poor),
        [tf.Shell("plating", [tf.Layer(poor, 2e-6)], on="side")] * plated,
        tf.Wire("wire", path, radius, METAL),
        tf.Convection("wire", 10, 300),
        tf.Temperature("ends", 300),
        tf.Current("wire", 1e-3),
        tf.Voltage("ends", 0.0),
    )
    result = model.steady()
    rim = radius - 2 * np.log(2) / np.pi * 2e-6
    strip = (np.log(0.5e-3 / rim) + 0.75e-3 / 0.5e-3) / (2 * np.pi * 1e3 * 2e-6)
    solid = 1 / (4e3 * radius) + 0.75e-3 / (1e3 * np.pi * 0.5e-3**2)
    assert result.wire("wire").bonds == ("plating" if plated else "lead", None)
    assert 1e3 * result.voltage("wire") == pytest.approx(strip if plated else solid, rel=0.03)


@pytest.mark.parametrize("cells", [2, 3, 6])
def test_a_foot_on_a_small_pad_does_not_feel_the_next_pad_of_the_same_region(cells):
    """A disc in a strip of width w, w / 2 from its grounded end; the next pad is 10 µm away."""
    edges = 1e-6 * np.array([-50, 50, 60, 160])
    x = np.r_[np.linspace(*edges[:2], cells + 1), np.linspace(*edges[2:], cells + 1)]
    y, z = np.linspace(-50e-6, 50e-6, cells + 1), [0, 0.1e-6, 1e-4]
    pads = {"pads": lambda x: (x[2] < z[1]) & (np.abs(x[0] - 55e-6) > 5e-6)}
    result = (
        tf.Model(tf.box(x, y, z, cell_type="hexahedron", regions=pads))
        .add(
            tf.Solid("domain", GEL),
            tf.Solid("pads", METAL),
            tf.Wire("wire", [(0, 0, z[1]), (0, 0, z[2])], 5e-6, IDEAL),
            tf.Current("zmax", 1.0),
            tf.Voltage("xmin", 0.0),
            tf.Voltage("xmax", 5.0),
        )
        .steady()
    )
    squares = 0.5 + np.log(100e-6 / (2 * np.pi * 5e-6)) / (2 * np.pi)
    assert result.voltage("zmax") * SIGMA * z[1] == pytest.approx(squares, rel=0.05)


@pytest.mark.parametrize("lean", [0, 0.8e-3])
def test_a_wire_that_passes_through_a_meshed_film_makes_contact_with_it(lean):
    """The film is a twelfth of a segment thick. A leaning wire cuts an ellipse out of it."""
    wire = tf.Wire("wire", [(-0.4 * lean, 0, -0.4e-3), (lean, 0, HEIGHT)], 50e-6, IDEAL)
    model = tf.Model(stack({"film": FILM, "base": 1e-3}, SIDE, 10)).add(
        tf.Solid(["gel", "base"], GEL),
        tf.Solid("film", METAL),
        wire,
        tf.Current("zmax", 1.0),
        tf.Voltage(SIDES, 0.0),
    )
    with pytest.warns(tf.ModelWarning, match="its start .* not bonded"):
        result = model.steady()
    radius = 50e-6 * (1 + np.hypot(1, lean / HEIGHT)) / 2
    assert result.voltage("zmax") == pytest.approx(SHEET * np.log(0.5394 * SIDE / radius), rel=0.05)


@pytest.mark.parametrize(("cells", "degree"), [(5, 1), (9, 1), (4, 2)])
def test_the_peak_of_a_body_is_that_under_a_foot_in_cells_of_any_size(cells, degree, tmp_path):
    """A disc on a half space rises by P / (4 k r). The film on it is too thin to matter."""
    x = np.linspace(-2e-3, 2e-3, cells + 1)
    mesh = tf.box(x, x, x - 2e-3)
    model = tf.Model(mesh, degree).add(
        tf.Solid("domain", tf.Material(25)),
        tf.Shell("pad", [tf.Layer(tf.Material(25), 1e-8)], on="zmax"),
        tf.Wire("wire", [(1e-4, 0, 1e-3), (1e-4, 0, 0)], 12.5e-6, METAL),
        tf.HeatSource("wire", power=0.01),
        tf.Convection("wire", 1e-9, 300),
        tf.Temperature([*SIDES, "zmin"], 300),
    )
    for result in (model.steady(output=tmp_path), tf.load(tmp_path)):
        for name in ("pad", "domain"):
            assert result.max_temperature(name) - 300 == pytest.approx(8, rel=0.02)
        assert result.history["max temperature domain"][-1] == result.max_temperature("domain")
        assert result.hot_spot("domain").point == pytest.approx((1e-4, 0, 0))


def test_a_body_behind_a_barrier_does_not_take_the_peak_of_the_foot():
    """With no barrier at all it would rise by P / (4 k r), which is 0.5 K."""
    model = tf.Model(stack({"barrier": 10e-6, "base": 1e-3})).add(
        tf.Solid("gel", tf.Material(1e-6)),
        tf.Solid("barrier", tf.Material(1)),
        tf.Solid("base", tf.Material(100)),
        tf.Wire("wire", [(0, 0, 0), (0, 0, 5e-4)], 50e-6, METAL),
        tf.HeatSource("wire", power=0.01),
        tf.Temperature("zmin", 300),
    )
    result = model.steady()
    assert result.max_temperature("base") - 300 < 0.5
    assert result.max_temperature("barrier") == result.wire("wire").temperature[0]
