"""Heat and current pass between shells that meet."""

import itertools

import numpy as np
import pytest
from shell_models import DIMENSION, grid, material, plane, tagged, tee
from shell_studies import CLAD, CONDUCTING, INSULATING, junction_error

import thinfem as tf


@pytest.mark.parametrize("k", [INSULATING, CONDUCTING, CLAD])
@pytest.mark.parametrize(
    ("shape", "how", "cell"),
    [
        *((shape, how, "triangle") for shape in "TX" for how in ("on", "between")),
        ("T", "between", "tetrahedron"),
        ("X", "on", "tetrahedron"),
    ],
)
def test_junctions_are_within_a_hundredth_of_meshed_ones(shape, k, how, cell):
    error, imbalance = junction_error(shape, k, how, cell)
    assert error < 0.01
    assert imbalance < 1e-9


@pytest.mark.parametrize("k", [INSULATING, CONDUCTING])
@pytest.mark.parametrize(
    ("shape", "how", "cell"),
    [("L", "on", "quadrilateral"), ("L", "lists", "triangle"), ("X", "lists", "hexahedron")],
)
def test_so_are_corners_and_single_shells_with_lists_of_faces(shape, k, how, cell):
    assert junction_error(shape, k, how, cell, degree=1)[0] < 0.01


@pytest.mark.parametrize("cell", ["triangle", "tetrahedron", "hexahedron"])
@pytest.mark.parametrize(
    ("how", "gap", "degree"),
    [("on", 0, 1), ("on both", 0, 2), (3, 0, 1), (3, 1e-3, 2), (23, 1e-3, 1), (24, 0, 2)],
)
def test_three_equal_arms_share_a_current_as_resistors_do(how, gap, cell, degree):
    mesh, places = tee(how, cell, gap)
    stack = tf.Layer(material(1e3, 1e3), 1e-3, 2)
    result = (
        tf.Model(mesh, degree)
        .add(
            tf.Solid("domain", material(1.0)),
            [tf.Shell(f"s{i}", stack, **place) for i, place in enumerate(places)],
            [tf.Voltage("north", 9), tf.Voltage("west", 0), tf.Voltage("east", 3)],
        )
        .steady()
    )
    assert [result.current(it) for it in ("north", "west", "east")] == pytest.approx(
        [5, -4, -1], rel=5e-3
    )
    assert result.joule_heat == pytest.approx(result.electrical_power, rel=1e-8)


@pytest.mark.parametrize("cell", ["triangle", "tetrahedron"])
@pytest.mark.parametrize("on", [[["floor", "wall"]], ["floor", "wall"]])
def test_a_coating_carries_current_through_a_concave_corner(cell, on):
    axes = [([-1, 0, 1], [2, 3]), ([-1, 0, 1], [2, 4]), ([0, 1], [2])][: DIMENSION[cell]]
    groups = {"floor": lambda x: x[1] == 0 < x[0], "wall": lambda x: x[0] == 0 < x[1]}
    groups |= {"in": plane(0, 1), "out": plane(1, 1)}
    result = (
        tf.Model(tagged(cell, axes, {"bracket": lambda x: min(x[:2]) < 0}, groups))
        .add(
            [tf.Solid("bracket", material(1.0)), tf.Voltage("in", 2), tf.Voltage("out", 0)],
            [tf.Shell(str(it), tf.Layer(material(1.0, 1e3), 1e-3), on=it) for it in on],
        )
        .steady()
    )
    assert result.current("in") == pytest.approx(1, rel=2e-3)


@pytest.mark.parametrize(("cell", "gap"), [("tetrahedron", 0), ("hexahedron", 1e-3)])
def test_twelve_shells_between_eight_cubes_conduct_as_two_whole_sheets(cell, gap):
    names, counts = (
        ["".join(it) for it in itertools.product("01", repeat=3)],
        [3, 4, 2, 3, 2, 3, 4, 3],
    )
    cubes = [
        grid(cell, *((int(i) * (1 + gap), int(i) * (1 + gap) + 1, n) for i in name))
        for name, n in zip(names, counts, strict=True)
    ]
    pairs = [
        (f"{name}_{axis}max", f"{name[:i]}1{name[i + 1 :]}_{axis}min")
        for name in names
        for i, axis in enumerate("xyz")
        if name[i] == "0"
    ]
    model = tf.Model(tf.join(*cubes, names=[f"c{name}" for name in names])).add(
        tf.Solid([f"c{name}" for name in names], material(1.0)),
        [tf.Shell(a, tf.Layer(material(1.0, 1e3), 1e-3, 2), (f"c{a}", f"c{b}")) for a, b in pairs],
        tf.Voltage([f"c{name}_xmin" for name in names[:4]], 1),
        tf.Voltage([f"c{name}_xmax" for name in names[4:]], 0),
    )
    assert model.steady().electrical_power == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize("swap", [False, True])
def test_two_tracks_that_run_on_in_the_next_shell_stay_apart(swap):
    """Two shells in line hold a good and a poor conductor, in opposite order."""
    a = tagged(
        "triangle",
        [([0, 1], [1]), ([0, 1, 2], [8, 2])],
        {"domain": lambda x: True},
        {
            "low": lambda x: x[0] == 1 > x[1],
            "high": lambda x: x[0] == 1 < x[1],
            "ymin": plane(1, 0),
            "ymax": plane(1, 2),
        },
    )
    mesh = tf.join(a, grid("triangle", (1.003, 2, 1), (0, 2, 7)))
    good, gap, poor = (tf.Layer(material(1.0, sigma), 1e-3) for sigma in (1e4, None, 1e3))
    order = slice(None, None, -1 if swap else 1)
    result = (
        tf.Model(mesh)
        .add(
            [tf.Solid("domain", material(1.0)), tf.Voltage("ymin", 1), tf.Voltage("ymax", 0)],
            tf.Shell("low", [good, gap, poor], ("low", "xmin")),
            tf.Shell("high", [poor, gap, good][order], ("high", "xmin")[order]),
        )
        .steady()
    )
    assert result.current("ymin") == pytest.approx(2 / (1 / 10 + 1), rel=1e-3)


@pytest.mark.parametrize("cell", ["triangle", "tetrahedron"])
def test_a_junction_conserves_energy_in_a_transient(cell):
    mesh, places = tee(3, cell, 0.05)
    film = tf.Material(lambda T: 0.1 * T, lambda T: T**2)
    result = (
        tf.Model(mesh)
        .add(
            [tf.Solid("domain", material(1.0)), tf.HeatFlux("north", 50)],
            [tf.Shell(f"s{i}", tf.Layer(film, 0.05, 2), **place) for i, place in enumerate(places)],
        )
        .transient(10, 1, step=0.2)
    )
    assert result.energy.stored == pytest.approx(50 * 2, rel=1e-6)
    assert result.min_temperature() > 10 - 1e-3


@pytest.mark.parametrize("gap", [0, 1e-3])
def test_a_shell_that_wraps_a_block_passes_each_neighbour_its_own_heat(gap):
    """Bodies that conduct very well are each at one temperature."""
    core = grid("triangle", (0, 1, 3), (0, 1, 3))
    east, north = (
        grid("triangle", (1 + gap, 2, 1), (0, 1, 2)),
        grid("triangle", (0, 1, 2), (1 + gap, 2, 1)),
    )
    faces = ["core_xmax", "core_ymax"], ["east_xmin", "north_ymin"]
    result = (
        tf.Model(tf.join(core, east, north, names=["core", "east", "north"]))
        .add(
            tf.Solid(["core", "east", "north"], material(1e6)),
            tf.Shell("wrap", tf.Layer(material(1e-3), 1e-3), faces),
            [
                tf.Temperature("core_xmin", 400),
                tf.Temperature("east_xmax", 300),
                tf.Temperature("north_ymax", 380),
            ],
        )
        .steady()
    )
    flows = [result.heat_flow(it) for it in ("east_xmax", "north_ymax")]
    # The corner itself passes less than k ΔT.
    assert flows == pytest.approx([100, 20], abs=1e-3 * 100)


@pytest.mark.parametrize("cell", ["triangle", "tetrahedron"])
@pytest.mark.parametrize(("how", "gap"), [("on", 0), (3, 0.05), (7, 0.05)])
@pytest.mark.filterwarnings("ignore:.*m thick, but:thinfem.ModelWarning")
def test_a_hot_arm_does_not_make_the_others_undershoot(cell, how, gap):
    mesh, places = tee(how, cell, gap)
    film = tf.Material(1e-3, 10.0)
    model = tf.Model(mesh).add(tf.Solid("domain", material(10.0)))
    for index, place in enumerate(places):
        layers = [tf.Layer(film, 0.02, 8), tf.Layer(material(1.0), 0.01, 1, 1e6 * (index == 0))]
        model.add(tf.Shell(f"s{index}", [*layers, layers[0]][: 3 - index % 2], **place))
    result = model.transient(4.0, 2.0, times=[2.0], tolerance=0.02)
    assert result.max_temperature() > 100
    assert result.history["min temperature"].min() > 4 - 0.01


@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
@pytest.mark.parametrize("shape", ["T", "X", "corner"])
def test_the_blocks_of_junctions_release_their_layers_heat(cell, shape):
    gap, layer = 0.1, tf.Layer(material(0.1), 0.1, source=1.0)
    spans = (0, 1), (1 + gap, 2 + gap)
    boxes = list(itertools.product(spans, spans))
    boxes = {"X": boxes, "T": [*boxes[:2], (spans[1], (0, 2 + gap))], "corner": boxes[:1]}[shape]
    pieces = [grid(cell, (*x, 2 + i), (*y, 3), (0, 1, 1 + i % 2)) for i, (x, y) in enumerate(boxes)]
    place = {"on": "b0_[xy]max"} if shape == "corner" else {"among": "b?"}
    result = (
        tf.Model(tf.join(*pieces, names=[f"b{i}" for i in range(len(boxes))]))
        .add(tf.Solid("b?", material(1.0)), tf.Shell("s", layer, **place))
        .add(tf.Temperature("b0_xmin", 300))
        .steady()
    )
    volume = {"X": 4 * gap + gap**2, "T": 3 * gap + gap**2, "corner": 2 * gap + gap**2}[shape]
    assert result.energy.supplied == pytest.approx(volume, rel=1e-4)


@pytest.mark.parametrize("cell", ["triangle", "tetrahedron"])
def test_the_flow_between_staggered_layers_is_that_of_meshed_insulation(cell):
    """Five turns lie on seven, with gaps between all of them that one film fills."""
    rows = [(5, 2.06, 0.28, -3.0), (7, 1.41, 0.258333333333, 0.8)]
    boxes = [(i * (w + s), i * (w + s) + w, y, y + 3) for n, w, s, y in rows for i in range(n)]
    names = [f"{'low' if box[2] < 0 else 'high'}{i}" for i, box in enumerate(boxes)]
    turns = [
        grid(cell, (*it[:2], 2 + i % 2), (*it[2:], 2), (0, 1, 1)) for i, it in enumerate(boxes)
    ]
    shells = (
        tf.Model(tf.join(*turns, names=names))
        .add(tf.Solid("*", material(1e4)))
        .add(tf.Shell("film", tf.Layer(material(0.1), "gap"), among="*", reach=1))
        .add(tf.Temperature("low*_ymin", 5), tf.Temperature("high*_ymax", 4))
        .steady()
    )

    def inside(x):
        return np.any(
            [(a < x[0]) & (x[0] < b) & (c < x[1]) & (x[1] < d) for a, b, c, d in boxes], 0
        )

    sides = np.unique(np.round([box[:2] for box in boxes], 9))
    x = np.unique(np.linspace(sides[:-1], sides[1:], 9).round(9))
    y = np.r_[-3, -1, -0.3, -0.1, -0.03, np.linspace(0, 0.8, 25), 0.83, 0.9, 1.1, 1.8, 3.8]
    meshed = (
        tf.Model(tf.rectangle(x, y, regions={"turns": inside}))
        .add(tf.Solid("turns", material(1e4)), tf.Solid("domain", material(0.1)))
        .add(tf.Temperature("ymin", 5), tf.Temperature("ymax", 4))
        .steady()
    )
    assert shells.heat_flow("high*_ymax") == pytest.approx(meshed.heat_flow("ymax"), rel=0.03)


def turns_in_a_row(cell, gap):
    """Three unit cubes along y, each meshed by itself."""
    pieces = [
        grid(cell, (0, 1, 1), (i * (1 + gap), i * (1 + gap) + 1, 1 + i), (0, 1, 3 - i))
        for i in range(3)
    ]
    return tf.join(*pieces, names=["t0", "t1", "t2"])


@pytest.mark.parametrize(("cell", "degree"), [("tetrahedron", 1), ("hexahedron", 2)])
def test_a_strip_that_spans_several_turns_conducts_with_its_whole_width(cell, degree):
    film = tf.Layer(material(0.1), 0.1)
    result = (
        tf.Model(turns_in_a_row(cell, 0.1), degree)
        .add(tf.Solid("t?", material(1.0)), tf.Shell("turns", film, among="t?"))
        .add(tf.Shell("heater", [film, tf.Layer(material(10.0, 50.0), 0.02)], on="t?_xmax"))
        .add(tf.Voltage("t?_zmin", 1), tf.Voltage("t?_zmax", 0))
        .steady()
    )
    assert result.electrical_power == pytest.approx(50 * 0.02 * 3.2, rel=1e-6)


@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
def test_a_coating_that_spans_several_turns_is_cooled_all_over(cell):
    result = (
        tf.Model(turns_in_a_row(cell, 0.1))
        .add(tf.Solid("t?", material(1e4)), tf.Temperature("t?_xmin", 301))
        .add(tf.Shell("turns", tf.Layer(material(100.0), 0.1), among="t?"))
        .add(tf.Shell("paint", tf.Layer(material(100.0), 0.05), on="t?_xmax"))
        .add(tf.Convection("t?_xmax", h=1, ambient=300))
        .steady()
    )
    assert result.heat_flow("t?_xmax") == pytest.approx(3.2, rel=1e-3)
    assert result.shell("paint").heat_flows == pytest.approx((3.2, 3.2), rel=1e-3)


@pytest.mark.parametrize("cells", [1, 12])
def test_a_crossing_of_insulation_conducts_as_if_meshed_with_any_number_of_cells(cells):
    """Heat passes the narrow faces of two pairs of turns, where the crossing has a large share."""
    gap, height = 0.26, 1.5
    xs, ys = [(0, 2), (2 + gap, 4 + gap)], [(0, height), (height + gap, 2 * height + gap)]
    turns = [grid("triangle", (*x, 2), (*y, 2)) for x in xs for y in ys]
    shells = (
        tf.Model(tf.join(*turns, names=["left0", "left1", "right0", "right1"]))
        .add(tf.Solid("*", material(1e5)))
        .add(tf.Shell("film", tf.Layer(material(1.0), gap, cells), among="*"))
        .add(tf.Temperature("left?_xmin", 5), tf.Temperature("right?_xmax", 4))
        .steady()
    )

    def lines(side):
        beside = gap * np.array([4, 2, 1, 0.5, 0.25, 0.12, 0.06, 0.03])
        inside = np.linspace(side, side + gap, 25)
        return np.r_[0, side - beside, inside, side + gap + beside[::-1], 2 * side + gap]

    def film(x):
        return (np.abs(x[0] - 2 - gap / 2) < gap / 2) | (np.abs(x[1] - height - gap / 2) < gap / 2)

    meshed = (
        tf.Model(tf.rectangle(lines(2), lines(height), regions={"film": film}))
        .add(tf.Solid("domain", material(1e5)), tf.Solid("film", material(1.0)))
        .add(tf.Temperature("xmin", 5), tf.Temperature("xmax", 4))
        .steady()
    )
    assert shells.heat_flow("right?_xmax") == pytest.approx(meshed.heat_flow("xmax"), rel=0.005)


@pytest.mark.parametrize("cells", [1, 4])
def test_a_film_on_better_conductors_carries_current_over_the_slot_between_them(cells):
    result = (
        tf.Model(turns_in_a_row("triangle", 0.1))
        .add(tf.Solid("t?", material(1.0, 1e6)))
        .add(tf.Shell("turns", tf.Layer(material(0.1), 0.1), among="t?"))
        .add(tf.Shell("film", tf.Layer(material(1.0, 1e3), 1e-4, cells), on="t?_xmax"))
        .add(tf.Voltage("t0", 1), tf.Voltage("t2", 0))
        .steady()
    )
    assert result.electrical_power == pytest.approx(1e3 * 1e-4 / 0.2, rel=0.01)
