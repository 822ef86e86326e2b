"""An IGBT power module: one die on a ceramic substrate, with eight aluminium wires in gel.

The current enters the collector's copper, and passes up through the solder and the die of 10 by
10 mm into its top metal. Wires of 400 µm take it from there to the emitter's copper. The heat goes
down through the alumina and the baseplate to a coolant. The top metal of 4 µm, both solders and
the thermal grease are shells. The wires are thicker than the die that they land on.
"""

from pathlib import Path
from typing import Any

import numpy as np

import thinfem as tf
from thinfem.cases import main

SILICON = tf.Material(130, 1.66e6, electrical_conductivity=150.0, name="silicon, switched on")
SOLDER = tf.Material(55, 1.67e6, electrical_conductivity=7.5e6, name="solder")
ALUMINA = tf.Material(24, 3.0e6, name="alumina")
GEL = tf.Material(0.2, 1.5e6, name="gel")
GREASE = tf.Material(3, 2e6, name="grease")
COOLANT = 338.15
WIRES = [f"wire_{number}" for number in range(1, 9)]

FINE = 0.6e-3
"""Cells of this size show the die's hot spots under the feet. For all else, 1 mm is enough."""

# Heights in mm of the top of each part, and the thickness of the top metal.
BASE, LOWER, CERAMIC, COPPER, DIE = np.cumsum([3, 0.3, 0.38, 0.3, 0.15])
METAL = 0.004


def geometry(size: float = 1e-3, meshed_metal: bool = False, at_feet: float = 0.0) -> tf.Mesh:
    """Tetrahedra of `size` in m around the die and the wires, and 2.5 times that far away.

    Args:
        size: The cell size.
        meshed_metal: Makes the top metal a region, for comparison with the shell.
        at_feet: A smaller cell size for the feet on the die, if any.
    """
    # Lower and upper corners in mm. A later box is cut out of the earlier ones.
    boxes = {
        "gel": ((-12, -12, BASE), (20, 12, BASE + 6)),
        "base": ((-20, -18, 0), (28, 18, BASE)),
        "lower": ((-9, -9, BASE), (17, 9, LOWER)),
        "alumina": ((-10, -10, LOWER), (18, 10, CERAMIC)),
        "collector": ((-9, -9, CERAMIC), (8, 9, COPPER)),
        "emitter": ((9, -9, CERAMIC), (17, 9, COPPER)),
        "die": ((-5, -5, COPPER), (5, 5, DIE)),
    }
    if meshed_metal:
        boxes["top metal"] = ((-5, -5, DIE), (5, 5, DIE + METAL))
    faces = {
        "cooled": ((-20, -18, 0), (28, 18, 0)),
        "substrate_bottom": ((-9, -9, BASE), (17, 9, BASE)),
        "die_bottom": ((-5, -5, COPPER), (5, 5, COPPER)),
        "die_top": ((-5, -5, DIE), (5, 5, DIE)),
        "C": ((-9, -9, CERAMIC), (-9, 9, COPPER)),
        "E": ((17, -9, CERAMIC), (17, 9, COPPER)),
    }

    def draw(model: Any) -> None:
        import gmsh

        solids = [
            (3, model.occ.addBox(*low, *np.subtract(high, low))) for low, high in boxes.values()
        ]
        _, pieces = model.occ.fragment(solids, [])
        model.occ.synchronize()
        region = {tag: name for name, some in zip(boxes, pieces, strict=True) for _, tag in some}
        for name in boxes:
            model.addPhysicalGroup(3, [tag for tag in region if region[tag] == name], name=name)

        def surfaces(low: Any, high: Any) -> list[int]:
            box = np.r_[np.subtract(low, METAL / 4), np.add(high, METAL / 4)]
            return [tag for _, tag in model.getEntitiesInBoundingBox(*box, 2)]

        for name, corners in faces.items():
            model.addPhysicalGroup(2, surfaces(*corners), name=name)

        if meshed_metal:
            # With different triangles on its two faces, so thin a solid would conduct too well.
            lower, upper = (surfaces((-5, -5, z), (5, 5, z)) for z in (DIE, DIE + METAL))
            lift = np.eye(4)
            lift[2, 3] = METAL
            model.mesh.setPeriodic(2, upper, lower, lift.ravel())

        fields = model.mesh.field
        fine = 1e3 * size
        tags = []

        def refine(kind: str, **settings: float) -> None:
            tags.append(fields.add(kind))
            for key, value in {"VOut": 2.5 * fine, **settings}.items():
                fields.setNumber(tags[-1], key, value)

        top = DIE + 2.5
        refine("Box", VIn=fine, Thickness=6, XMin=-6, XMax=13, YMin=-6, YMax=6, ZMin=BASE, ZMax=top)
        if at_feet:
            for x, y, z in 1e3 * feet():
                ball = {"XCenter": x, "YCenter": y, "ZCenter": z, "Radius": 0.3}
                refine("Ball", VIn=1e3 * at_feet, Thickness=5 * fine, **ball)
        finest = fields.add("Min")
        fields.setNumbers(finest, "FieldsList", tags)
        fields.setAsBackgroundMesh(finest)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)

    return tf.Mesh.from_gmsh(draw, unit="mm")


def feet() -> Any:
    """Where the wires land on the die, in m: in two staggered rows."""
    rows = np.linspace(-4.2, 4.2, len(WIRES))
    return 1e-3 * np.array([(2 if number % 2 else -2, y, DIE) for number, y in enumerate(rows)])


def build(
    size: float = 1e-3,
    *,
    current: Any = 150.0,
    power: Any = None,
    degree: int = 1,
    mesh: tf.Mesh | None = None,
    gel: tf.Material = GEL,
) -> tf.Model:
    """The model, in cells of `size` in m or on a `mesh` from `geometry`.

    Args:
        size: The cell size.
        current: A, from the collector "C" to the emitter "E". It may vary in time.
        power: W, released evenly in the die instead of any current. It may vary in time.
        degree: Of the elements.
        mesh: Another mesh than the usual one.
        gel: What fills the module.
    """
    mesh = geometry(size) if mesh is None else mesh
    aluminium = tf.materials.aluminium()
    model = tf.Model(mesh, degree).add(
        tf.Solid(["base", "lower", "collector", "emitter"], tf.materials.copper()),
        tf.Solid("alumina", ALUMINA),
        tf.Solid("die", SILICON),
        tf.Solid("gel", gel),
        tf.Shell("die attach", [tf.Layer(SOLDER, 50e-6)], on="die_bottom"),
        tf.Shell("system solder", [tf.Layer(SOLDER, 200e-6)], on="substrate_bottom"),
        tf.Shell("grease", [tf.Layer(GREASE, 50e-6)], on="cooled"),
        tf.Convection("cooled", h=1e4, ambient=COOLANT),
    )
    starts = feet()
    if "top metal" in mesh.regions:
        model.add(tf.Solid("top metal", aluminium))
        starts[:, 2] += 1e-3 * METAL
    else:
        layer = tf.Layer(aluminium, 1e-3 * METAL)
        model.add(tf.Shell("top metal", [layer], on="die_top", first="die"))
    for name, start in zip(WIRES, starts, strict=True):
        arc = tf.bezier(start, (12e-3, start[1], 1e-3 * COPPER), height=2.5e-3)
        model.add(tf.Wire(name, arc, 200e-6, aluminium))
    if power is not None:
        return model.add(tf.HeatSource("die", power=power))
    return model.add(tf.Current("C", current), tf.Voltage("E", 0.0))


def die_impedance(size: float = 2e-3) -> tf.Impedance:
    """The thermal impedance of the die's mean, in quadratic cells of `size` in m.

    In a short pulse, heat enters only a skin of the gel that no such cell resolves. Cells would
    store far too much of it, so the gel's heat capacity is left out, which errs on the warm side.
    """
    light_gel = tf.Material(0.2, 1.0, name="gel without heat capacity")
    return build(size, power=0.0, degree=2, gel=light_gel).impedance("die", times=(1e-4, 100))


def figures(result: tf.Result) -> tuple[float, float, float]:
    """The voltage in V, and the highest rise in K above the coolant of the die and of any wire."""
    hottest = max(result.max_temperature(name) for name in WIRES)
    return result.voltage("C"), result.max_temperature("die") - COOLANT, hottest - COOLANT


def run(size: float = FINE, output: str | None = None, celsius: bool = False) -> tf.Result:
    """Solve for the steady state at 150 A, print the key figures, and write a SPICE model."""
    result = build(size).steady(output=output)
    zero, unit = (273.15, "°C") if celsius else (0.0, "K")
    tf.print(f"Power module with eight bond wires: {result.unknowns} unknowns")
    tf.print(f"  wire     current (A)   peak ({unit})   bonded to")
    for wire in map(result.wire, WIRES):
        row = f"{wire.name:8} {wire.current.mean():11.2f} {wire.temperature.max() - zero:10.2f}"
        tf.print(f"  {row}   {wire.bonds[0]} and {wire.bonds[1]}")
    peak = result.max_temperature("die")
    mean = result.mean_temperature("die")
    tf.print(f"Die: {peak - zero:.2f} {unit} at most, {mean - zero:.2f} {unit} on average")
    tf.print(f"Voltage: {result.voltage('C'):.4f} V, for {result.joule_heat:.1f} W")
    tf.print(f"Energy balance error: {result.energy.error:.1e}")

    impedance = die_impedance()
    R, C = network = impedance.foster("die", 6)
    tf.print(f"Foster network of the die: {R.sum():.4f} K/W, within {network.error:.1%} of its Zth")
    tf.print("  R (K/W)     tau (s)")
    for resistance, time_constant in zip(R, R * C, strict=True):
        tf.print(f"  {resistance:9.3e}   {time_constant:9.3e}")
    if output:
        impedance.save(Path(output, "die.zth"))
        impedance.to_spice(Path(output, "power_module.lib"))
        tf.print(f"Results are in {output}")
    return result


if __name__ == "__main__":
    main(run, "out/power_module", size="the cell size at the die, in m")
