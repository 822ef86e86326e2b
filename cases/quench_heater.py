"""A steel heater strip inside the insulation of a cable stack fires, and starts a quench.

Four Nb-Ti cables lie on each other, each meshed by itself. All insulation is shells: Kapton between
the cables, a Kapton coating on the cooled faces, and Kapton, steel and Kapton where the strip is.
The run ends when the first cable reaches its current-sharing temperature. The middle of the heating
station, z = 0, is a plane of symmetry. The dimensions are typical, not those of a real magnet.
"""

import time
from typing import Any

import numpy as np

import thinfem as tf
from thinfem.cases import main

WIDTH, HEIGHT, LENGTH = 15.0, 1.5, 100.0  # mm, of a cable along x, y and z
STRIP_WIDTH, STRIP_LENGTH = 10.0, 20.0  # mm
BELOW, STEEL, ABOVE = 0.075, 0.025, 0.1  # mm, the layers at the strip
BETWEEN, OUTSIDE = BELOW + STEEL + ABOVE, 0.1  # mm of Kapton elsewhere
PITCH = HEIGHT + BETWEEN
CABLES = {"cable1": 4.0, "cable2": 1.6, "cable3": 2.2, "cable4": 5.0}  # cell sizes in mm
BATH, CURRENT_SHARING = 4.2, 6.5  # K
PEAK_FLUX, DECAY = 2e5, 0.015  # W/m² and s, of the strip's power


def pulse(t: float) -> Any:
    """The strip's power density in W/m³, as a capacitor discharges into it."""
    return PEAK_FLUX / (1e-3 * STEEL) * np.exp(-t / DECAY)


def cable_mesh(number: int, size: float) -> tf.Mesh:
    """One cable in tetrahedra. The second has the strip's outline on its top face."""
    bottom = number * PITCH
    top = number * PITCH + HEIGHT

    def build(model: Any) -> None:
        occ = model.occ
        occ.addBox(0, bottom, 0, WIDTH, HEIGHT, LENGTH)
        if number == 1:
            strip = [(2, occ.addRectangle(0, top, 0, STRIP_WIDTH, STRIP_LENGTH))]
            occ.rotate(strip, 0, top, 0, 1, 0, 0, np.pi / 2)
            occ.fragment(occ.getEntities(3), strip)
        occ.synchronize()
        model.addPhysicalGroup(3, [tag for _, tag in model.getEntities(3)], name="domain")
        for _, tag in model.getEntities(2):
            _, y, z = occ.getCenterOfMass(2, tag)
            if np.isclose(y, bottom):
                model.addPhysicalGroup(2, [tag], name="bottom")
            elif np.isclose(y, top):
                model.addPhysicalGroup(2, [tag], name="strip" if z < STRIP_LENGTH else "top")
        model.mesh.setSizeCallback(
            lambda dim, tag, x, y, z, lc: size * max(1, z / (2 * STRIP_LENGTH))
        )

    return tf.Mesh.from_gmsh(build, unit="mm")


def cables(mesh: tf.Mesh, cooled: list[str]) -> tf.Model:
    """What both models share: the cables, and the helium around the stack."""
    copper = tf.materials.copper(rrr=150, field=5)
    nbti = tf.materials.nbti(field=5)
    return tf.Model(mesh).add(
        tf.Solid(list(CABLES), tf.materials.mix([(copper, 0.6), (nbti, 0.4)])),
        tf.Convection(cooled, h=1e3, ambient=BATH),
    )


def with_shells(cells: int | None = None) -> tf.Model:
    """The model. Cells through the layers are chosen, or as in `with_meshed_insulation`."""
    meshes = [cable_mesh(number, size) for number, size in enumerate(CABLES.values())]
    kapton, steel = tf.materials.kapton(), tf.materials.steel()
    heater = [
        tf.Layer(kapton, 1e-3 * BELOW, cells),
        tf.Layer(steel, 1e-3 * STEEL, source=pulse),
        tf.Layer(kapton, 1e-3 * ABOVE, cells),
    ]
    between = tf.Layer(kapton, 1e-3 * BETWEEN, cells and max(cells // 2, 2))
    outside = tf.Layer(kapton, 1e-3 * OUTSIDE, cells and 2)
    cooled = ["cable1_bottom", "cable4_top"]
    return cables(tf.join(*meshes, names=list(CABLES)), cooled).add(
        tf.Shell("heater", heater, between=("cable2_strip", "cable3_bottom")),
        [
            tf.Shell(f"turn{n}", between, between=(f"cable{n}_top", f"cable{n + 1}_bottom"))
            for n in (1, 2, 3)
        ],
        tf.Shell("wrap", outside, on=cooled),
    )


def with_meshed_insulation(cells: int = 16) -> tf.Model:
    """The same stack as one grid of tetrahedra, which is fine at the edges of the strip.

    `cells` sets those through the Kapton on each side of the strip. The others follow.
    """

    def axis(*spans: tuple[float, int]) -> Any:
        return np.cumsum([0, *(length / count for length, count in spans for _ in range(count))])

    # By the quench, heat has got less than 0.1 mm beyond the strip's edge.
    fine = max(cells // 4, 1)
    edge = [(0.3, 1), (0.1, fine), (0.1, fine), (0.3, 1)]
    x = axis((STRIP_WIDTH - 0.4, 6), *edge, (WIDTH - STRIP_WIDTH - 0.4, 3))
    z = axis((STRIP_LENGTH - 0.4, 12), *edge, (20, 12), (LENGTH - STRIP_LENGTH - 20.4, 20))
    pair = [(HEIGHT, 1), (BETWEEN, max(cells // 2, 2)), (HEIGHT, 1)]
    wrap = OUTSIDE, 2
    y = axis(wrap, *pair, (BELOW, cells), (STEEL, 1), (ABOVE, cells), *pair, wrap) - OUTSIDE

    def block(low: float, size: float, width: float = WIDTH, length: float = LENGTH) -> Any:
        return lambda x: (
            (x[1] > 1e-3 * low) & (1e-3 * np.array([width, low + size, length]) > x.T).all(axis=1)
        )

    regions = {name: block(number * PITCH, HEIGHT) for number, name in enumerate(CABLES)}
    regions["heater"] = block(PITCH + HEIGHT + BELOW, STEEL, STRIP_WIDTH, STRIP_LENGTH)
    mesh = tf.box(1e-3 * x, 1e-3 * y, 1e-3 * z, regions=regions)
    return cables(mesh, ["ymin", "ymax"]).add(
        tf.Solid("domain", tf.materials.kapton()),
        tf.Solid("heater", tf.materials.steel()),
        tf.HeatSource("heater", density=pulse),
    )


def fire(model: tf.Model, output: str | None = None, resume: bool = False) -> tf.Result:
    """Follow the pulse until a cable reaches the current-sharing temperature."""
    limits = dict.fromkeys(CABLES, CURRENT_SHARING)
    return model.transient(initial=BATH, end=0.05, stop_above=limits, output=output, resume=resume)


def _fire_and_tell(
    name: str, model: tf.Model, output: str | None = None, resume: bool = False
) -> tf.Result:
    start = time.process_time()
    result = fire(model, output, resume)
    seconds = time.process_time() - start
    first = max(CABLES, key=result.max_temperature)
    tf.print(f"{name}: {result.unknowns} unknowns, {seconds:.1f} s of CPU time")
    if result.stopped:
        tf.print(f"  {first} reaches {CURRENT_SHARING} K after {1e3 * result.time:.3f} ms")
    else:
        tf.print(f"  No cable reaches {CURRENT_SHARING} K within {1e3 * result.time:g} ms")
    peaks = (f"{part} {result.max_temperature(part):.2f} K" for part in (*CABLES, "heater"))
    tf.print(f"  Peaks by then: {', '.join(peaks)}")
    tf.print(f"  Energy balance error: {result.energy.error:.1e}")
    return result


def run(output: str | None = None, compare: bool = False, resume: bool = False) -> tf.Result:
    """Fire the heater and print the delay; with `compare`, against meshed insulation too."""
    result = _fire_and_tell("Shells", with_shells(), output, resume)
    if compare:
        meshed = _fire_and_tell("Meshed insulation", with_meshed_insulation())
        tf.print(f"The delays differ by {100 * (result.time / meshed.time - 1):+.2f} %")
    if output:
        tf.print(f"Results are in {output}")
    return result


if __name__ == "__main__":
    main(run, "out/quench_heater", compare="also mesh the insulation")
