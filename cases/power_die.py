"""A power die with four bond wires, on a layer of solder between meshes that do not match.

The current passes from a lead through the wires into the die's top metal, and down through the
silicon and the solder to the tab, which a heat sink cools. The die with its compound and the tab
are meshed apart, and the solder is a shell between them that carries both heat and current.
"""

from typing import Any

import numpy as np

import thinfem as tf
from thinfem.cases import main

SOLDER = tf.Material(50, 1.7e6, electrical_conductivity=7e6, name="solder")
SILICON = tf.Material(130, 1.66e6, electrical_conductivity=2e3, name="doped silicon")
MOULD = tf.Material(0.87, 1.323e6, name="mould")
ROWS = (-0.6e-3, -0.2e-3, 0.2e-3, 0.6e-3)


def geometry() -> tf.Mesh:
    """The die of 2 by 2 mm in its compound, and below it the tab on a coarser grid."""

    def die(x: Any) -> Any:
        return (x[0] < 2e-3) & (x[2] < 0.22e-3)

    regions = {
        "mould": lambda x: ~die(x),
        "die": die,
        "metal": lambda x: die(x) & (x[2] > 0.2e-3),
        "lead": lambda x: (x[0] > 3e-3) & (x[2] > 0.1e-3) & (x[2] < 0.22e-3),
    }
    z = 1e-3 * np.r_[0, 0.1, 0.2, np.linspace(0.22, 1.02, 6)]
    x = np.linspace(0, 4e-3, 21)
    y = np.linspace(-1e-3, 1e-3, 11)
    top = tf.box(x, y, z, cell_type="hexahedron", regions=regions)
    x = np.linspace(0, 4e-3, 12)
    y = np.linspace(-1e-3, 1e-3, 7)
    tab = tf.box(x, y, np.linspace(-0.5e-3, 0, 3), cell_type="hexahedron")
    return tf.join(top, tab, names=[None, "tab"])


def build(current: float = 10.0) -> tf.Model:
    """The model, with `current` through all four aluminium wires of 50 µm together."""
    aluminium = tf.materials.aluminium()
    copper = tf.materials.copper()
    arcs = [tf.bezier((3.4e-3, y, 0.22e-3), (1e-3, y, 0.22e-3), 0.45e-3) for y in ROWS]
    return tf.Model(geometry()).add(
        tf.Solid("mould", MOULD),
        tf.Solid("die", SILICON),
        tf.Solid("metal", aluminium),
        tf.Solid(["lead", "tab"], copper),
        tf.Shell("solder", between=("zmin", "tab_zmax"), layers=[tf.Layer(SOLDER, 40e-6)]),
        [tf.Wire(f"wire_{n}", arc, 25e-6, aluminium) for n, arc in enumerate(arcs, start=1)],
        tf.Current("lead", current),
        tf.Voltage("tab_zmin", 0.0),
        tf.Convection("tab_zmin", h=2e4, ambient=300),
        tf.Convection("xmax", h=2e4, ambient=300),
    )


def run(output: str | None = None, celsius: bool = False) -> tf.Result:
    """Solve for the steady state and print the key figures."""
    result = build().steady(output=output)
    zero, unit = (273.15, "°C") if celsius else (0.0, "K")
    tf.print(f"Power die with four bond wires: {result.unknowns} unknowns")
    tf.print(f"  wire     current (A)   peak ({unit})")
    for wire in (result.wire(f"wire_{n + 1}") for n in range(len(ROWS))):
        peak = wire.temperature.max() - zero
        tf.print(f"  {wire.name:8} {wire.current.mean():11.3f} {peak:10.2f}")
    tf.print(f"Die: {result.max_temperature('die') - zero:.2f} {unit} at most")
    tf.print(f"Voltage: {1e3 * result.voltage('lead'):.1f} mV, for {result.joule_heat:.3f} W")
    tf.print(f"Heat through the solder: {result.shell('solder').heat_flow:.3f} W")
    tf.print(f"Energy balance error: {result.energy.error:.1e}")
    if output:
        tf.print(f"Results are in {output}")
    return result


if __name__ == "__main__":
    main(run, "out/power_die")
