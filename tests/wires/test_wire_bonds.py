"""What the ends of wires are bonded to."""

import warnings

import numpy as np
import pytest
from bond_models import COPPER, DIE, GEL, METAL, OXIDE, SIGMA, fed, random_landing, stack
from wire_models import AREA, GOLD, MOULD, RADIUS

import thinfem as tf

THICK = 200e-6
POWER_DIE = {"metal": METAL, "die": DIE, "copper": COPPER}
DIE_OHMS = 150e-6 / (150 * 10e-3**2)
SEEDS = range(24)


@pytest.fixture(scope="module")
def die():
    return stack({"metal": 20e-6, "die": 150e-6, "copper": 300e-6})


def upright(z=0.0, radius=THICK, x=0.0, name="wire", **options):
    return tf.Wire(name, [(x, 0, z), (x, 0, 1e-3)], radius, METAL, **options)


@pytest.mark.parametrize("z", [0, 1e-9, -1e-9, 0.9 * THICK, -20e-6, -160e-6])
def test_a_wire_thicker_than_the_die_bonds_to_the_metal_on_top(die, z):
    """Its end is on the metal, a little above it, or has passed through it into the die."""
    result = fed(die, POWER_DIE, upright(z)).steady()
    assert result.wire("wire").bonds == ("metal", "zmax")
    assert DIE_OHMS < result.voltage("zmax") < 1.12 * DIE_OHMS
    assert not result.warnings


def test_a_terminal_under_a_thin_die_does_not_hold_the_end_on_top():
    mesh = stack({"metal": 20e-6, "die": 150e-6})
    result = fed(mesh, {"metal": METAL, "die": DIE}, upright()).steady()
    assert result.wire("wire").bonds == ("metal", "zmax")
    assert DIE_OHMS < result.voltage("zmax") < 1.12 * DIE_OHMS


def test_a_wire_that_lies_on_the_metal_bonds_to_it(die):
    path = [(2e-3, 0, THICK), (0, 0, THICK), (-1e-3, 0, 1e-3)]
    with pytest.warns(tf.ModelWarning, match="end it at the heel"):
        result = fed(die, POWER_DIE, tf.Wire("wire", path, THICK, METAL)).steady()
    assert result.wire("wire").bonds == ("metal", "zmax")


def test_bonds_overrides_what_is_found(die):
    result = fed(die, POWER_DIE, upright(bonds=("copper", None))).steady()
    assert result.wire("wire").bonds == ("copper", "zmax")
    assert result.voltage("zmax") < 0.03 * DIE_OHMS


def test_an_end_may_be_bonded_to_a_terminal_or_a_wire_by_name(die):
    held = upright(0.5e-3, bonds=("zmin", None))
    beside = tf.Wire(
        "beside", [(5e-4, 0, 0.5e-3), (5e-4, 0, 1e-3)], THICK, METAL, bonds=("wire", None)
    )
    result = fed(die, POWER_DIE, beside, held).steady()
    assert result.wire("beside").bonds == ("wire", "zmax")
    assert result.voltage("zmax") == pytest.approx(0.25e-3 / (SIGMA * np.pi * THICK**2))


@pytest.mark.parametrize(
    ("bonds", "words"),
    [
        (("coper", None), 'no region, shell, terminal or wire "coper". Did you mean "copper"'),
        ((None, "copper"), 'its end .* "copper", which is not within 10 radii'),
        (("wire", None), "itself"),
        (("xmin", None), "no terminal"),
        ("copper", "not a pair"),
        (("copper", 1.5), "does not name"),
    ],
)
def test_bonds_that_cannot_be_made_are_refused(die, bonds, words):
    with pytest.raises(tf.ModelError, match=f'Wire\\("wire"\\).*{words}'):
        fed(die, POWER_DIE, upright(radius=50e-6, bonds=bonds)).steady()


def test_the_bonds_are_stored_and_reported(die, tmp_path):
    fed(die, POWER_DIE, upright()).steady(output=tmp_path / "out")
    stored = tf.load(tmp_path / "out")
    assert stored.wire("wire").bonds == ("metal", "zmax")
    page = stored._repr_html_()
    assert "Start bonded to" in page
    assert ">zmax<" in page


def covered(layers, **options):
    """A die with a shell between it and the gel, whose mesh is another."""
    x, other = np.linspace(-5e-3, 5e-3, 11), np.linspace(-5e-3, 5e-3, 8)
    gap = options.pop("gap", 0.0)
    die, gel = tf.box(x, x, [-150e-6 - gap, -gap]), tf.box(other, other, [0, 0.5e-3, 1e-3])
    return tf.Model(tf.join(die, gel, names=["die", "gel"])).add(
        tf.Solid("gel", GEL),
        tf.Solid("die", DIE),
        tf.Shell("top", layers, between=("die_zmax", "gel_zmin")),
        upright(**{"radius": 70e-6, **options}),
        tf.Voltage("gel_zmax", 1.0),
        tf.Voltage("die_zmin", 0.0),
    )


@pytest.mark.parametrize(("gap", "z"), [(0, 0), (4e-6, 0), (4e-6, -4e-6)])
def test_a_wire_bonds_to_a_conducting_shell(gap, z):
    """The film's share is that of a disc on a round die of equal area, which drains it evenly."""
    result = covered([tf.Layer(METAL, 4e-6)], gap=gap, z=z).steady()
    film = (np.log(10e-3 / np.sqrt(np.pi) / 70e-6) - 0.75) / (2 * np.pi * SIGMA * 4e-6)
    wire = 1e-3 / (SIGMA * np.pi * 70e-6**2)
    assert result.wire("wire").bonds == ("top", "gel_zmax")
    assert 1 / result.current("gel_zmax") - wire - DIE_OHMS == pytest.approx(film, rel=0.03)


def test_an_end_on_an_insulating_shell_has_no_bond_until_it_is_given_one():
    with pytest.warns(tf.ModelWarning, match=r'its start .* not bonded.*Shell\("top"\)'):
        result = covered([tf.Layer(OXIDE, 1e-6)]).steady()
    assert result.wire("wire").bonds == (None, "gel_zmax")
    assert result.current("gel_zmax") == pytest.approx(0, abs=1e-9)
    bonded = covered([tf.Layer(OXIDE, 1e-6)], bonds=("die", None)).steady()
    assert 1 / bonded.current("gel_zmax") == pytest.approx(0.77 / (4 * 150 * 70e-6), rel=0.05)


def test_a_wire_through_a_conducting_shell_gets_a_warning():
    with pytest.warns(tf.ModelWarning, match=r'passes through Shell\("top"\)'):
        covered([tf.Layer(METAL, 4e-6)], z=-120e-6).steady()


def test_wires_on_the_two_faces_of_a_thin_insulator_are_not_joined():
    x = np.linspace(-2e-3, 2e-3, 5)
    foil = {"foil": lambda x: np.abs(x[2]) < 25e-6}
    mesh = tf.box(x, x, [-1e-3, -25e-6, 25e-6, 1e-3], regions=foil)
    model = tf.Model(mesh).add(
        tf.Solid("domain", GEL),
        tf.Solid("foil", OXIDE),
        upright(25e-6),
        tf.Wire("below", [(0, 0, -25e-6), (0, 0, -1e-3)], THICK, METAL),
        tf.Voltage("zmax", 1.0),
        tf.Voltage("zmin", 0.0),
    )
    with pytest.warns(tf.ModelWarning, match="not bonded.*1 more end"):
        assert model.steady().current("zmax") == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("drive", [tf.Current("xmin", 1.0), tf.Voltage("xmin", 0.05)])
def test_terminals_that_meet_on_an_insulator_are_not_joined(drive):
    x = np.linspace(0, 2e-3, 5)
    result = (
        tf.Model(tf.box(x, x, x))
        .add(
            tf.Solid("domain", MOULD),
            tf.Wire("wire", [(0, 1e-3, 0.8e-3), (0.8e-3, 1e-3, 0)], RADIUS, GOLD),
            drive,
            tf.Voltage("zmin", 0.0),
        )
        .steady()
    )
    ohms = 0.8e-3 * np.sqrt(2) / (4.4e7 * AREA)
    assert result.voltage("xmin") / result.current("xmin") == pytest.approx(ohms)
    assert result.voltage("zmin") == 0


def test_a_terminal_on_an_insulator_does_not_reach_the_conductor_at_its_rim():
    mesh = stack({"copper": 300e-6}).with_boundary("side", of="gel", normal=(-1, 0, 0))
    result = (
        tf.Model(mesh)
        .add(
            tf.Solid("gel", GEL),
            tf.Solid("copper", tf.Material(electrical_conductivity=np.inf)),
            tf.Wire("wire", [(-5e-3, 0, 0.8e-3), (-4.4e-3, 0, 0)], RADIUS, GOLD),
            tf.Current("side", 1.0),
            tf.Voltage("zmin", 0.0),
        )
        .steady()
    )
    assert result.voltage("side") == pytest.approx(1e-3 / (4.4e7 * AREA))


def check_landing(found):
    assert found["bonds"] == [found["expected"], "zmax"]
    assert found["warned"] == (found["expected"] is None)
    entering, leaving = found["currents"]
    most = found["most current"]
    if found["expected"] is None:
        assert abs(entering) < 1e-9 * most
        return
    assert 0 < entering < most
    assert leaving == pytest.approx(entering, rel=1e-7)
    assert found["powers"] == pytest.approx([0.05 * entering] * 3, rel=1e-5)
    assert found["rise"] > 0


@pytest.mark.parametrize("seed", SEEDS)
def test_a_wire_on_a_random_stack_bonds_to_its_top_and_balances_power(seed):
    check_landing(random_landing(seed))


def test_three_ranks_find_the_same_bonds_on_random_stacks(mpirun):
    script = "import bond_models; answer([bond_models.random_landing(n) for n in range(8)])"
    for seed, found in enumerate(mpirun(3, script)[0]):
        check_landing(found)
        alone = random_landing(seed)
        assert found["currents"] == pytest.approx(alone["currents"], rel=1e-6, abs=1e-12)
        assert found["rise"] == pytest.approx(alone["rise"], rel=1e-5, abs=1e-9)


def stitched(*wires):
    """The voltage of wires from the top of the gel to a die with a shell of metal."""
    mesh = stack({"die": 150e-6}).with_boundary("top", of="die", touching="gel")
    metal = tf.Shell("metal", [tf.Layer(METAL, 4e-6)], on="top")
    return fed(mesh, {"die": DIE}, metal, *wires).steady().voltage("zmax")


@pytest.mark.parametrize("bonds", [(None, None), ("metal", "metal"), (None, "metal")])
def test_two_wires_that_end_at_one_point_stand_on_one_foot(bonds):
    """Between one terminal and one foot, two equal wires have half the resistance of one."""
    one, other = (
        tf.Wire(name, [(0, 0, 0), (x, 0, 1e-3)], 50e-6, METAL, bonds=(bond, None))
        for name, x, bond in zip(("one", "other"), (1e-3, -1e-3), bonds, strict=True)
    )
    ohms = np.sqrt(2) * 1e-3 / (SIGMA * np.pi * 50e-6**2)
    assert stitched(one) - stitched(one, other) == pytest.approx(ohms / 2, rel=1e-6)


@pytest.mark.parametrize(
    "path",
    [
        [(-3, 0, 1), (-1, 0, 0.05), (0, 0, 0.5), (1, 0, 0.05)],
        [(-3, 0, 1), (-1, 0, 0.05), (-0.7, 0, 0.05)],
    ],
    ids=["stitch", "wedge"],
)
def test_a_wire_that_rests_on_a_conductor_between_its_ends_gets_a_warning(path):
    path = 1e-3 * np.array(path)
    words = r'touches Shell\("metal"\).* at \(-0.001, 0, 5e-05\) m'
    with pytest.warns(tf.ModelWarning, match=words):
        stitched(tf.Wire("wire", path, 50e-6, METAL))
    clear = path.copy()
    clear[1, 2] = 60e-6
    with warnings.catch_warnings(action="error", category=tf.ModelWarning):
        stitched(tf.Wire("wire", clear, 50e-6, METAL))
        stitched(tf.Ribbon("wire", path, 200e-6, 40e-6, METAL))
        stitched(tf.Wire("wire", path, 45e-6, METAL, coating=tf.Layer(OXIDE, 5e-6)))
