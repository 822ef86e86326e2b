"""The bars of an induction motor's rotor heat it, and air cools its rim.

A cross-section: a steel disc with round aluminium bars. Whatever the bars look like, the mean rim
temperature in the steady state is the air's plus P / (2 π r h).
"""

import math
from typing import Any

import thinfem as tf
from thinfem.cases import main

RADIUS = 72.5e-3  # m
POWER, POWER_DENSITY = 1000.0, 431.31e3  # W/m, W/m³
H, AIR = 130.0, 293.15  # W/(m² K), K
CELSIUS = 273.15


def geometry(bars: int = 28, size: float = 4e-3) -> tf.Mesh:
    """The disc in curved triangles of `size` m. The bars' area follows from their power."""
    bar = math.sqrt(POWER / POWER_DENSITY / (bars * math.pi))
    ring = RADIUS - bar - 3e-3

    def build(model: Any) -> None:
        import gmsh

        disc = model.occ.addDisk(0, 0, 0, RADIUS, RADIUS)
        angles = [2 * math.pi * i / bars for i in range(bars)]
        slots = [
            model.occ.addDisk(ring * math.cos(a), ring * math.sin(a), 0, bar, bar) for a in angles
        ]
        (core,), _ = model.occ.cut([(2, disc)], [(2, slot) for slot in slots], removeTool=False)
        model.occ.synchronize()
        (rim,) = model.getBoundary(model.getEntities(2), oriented=False)
        model.addPhysicalGroup(2, [core[1]], name="core")
        model.addPhysicalGroup(2, slots, name="bars")
        model.addPhysicalGroup(1, [rim[1]], name="rim")
        model.mesh.setSize(model.getEntities(0), size)
        gmsh.option.setNumber("Mesh.ElementOrder", 2)

    return tf.Mesh.from_gmsh(build)


def build(mesh: tf.Mesh | None = None, degree: int = 1) -> tf.Model:
    """The model."""
    return tf.Model(mesh or geometry(), degree).add(
        tf.Solid("core", tf.Material(50, 3.54e6, name="steel")),
        tf.Solid("bars", tf.Material(204, 2.42e6, name="aluminium")),
        tf.HeatSource("bars", power=POWER),
        tf.Convection("rim", h=H, ambient=AIR),
    )


def run(output: str | None = None, steps: int = 10_000, resume: bool = False) -> tf.Result:
    """Solve the steady state, then implicit Euler steps of 1 s from the air's temperature."""
    model = build()
    steady = model.steady()
    times = [steps * percent // 100 for percent in (1, 3, 10, 20, 30, 50, 100)]
    result = model.transient(
        AIR, steps, step=1.0, scheme="euler", times=times, output=output, resume=resume
    )
    tf.print(f"Rotor: {result.unknowns} unknowns")
    tf.print("   t (s)   mean rim (°C)   hottest (°C)")
    for label, state in [*((t, result.at(t)) for t in times), ("steady", steady)]:
        rim = state.mean_temperature("rim") - CELSIUS
        peak = state.max_temperature() - CELSIUS
        tf.print(f"  {label:>6}   {rim:13.4f}   {peak:12.4f}")
    exact = AIR - CELSIUS + POWER / (2 * math.pi * RADIUS * H)
    tf.print(f"Steady mean rim temperature from the energy balance: {exact:.4f} °C")
    spread = steady.max_temperature("rim") - steady.min_temperature("rim")
    tf.print(f"Variation around the rim: {spread:.3f} K")
    tf.print(f"Energy balance error: {result.energy.error:.1e}")
    if output:
        tf.print(f"Results are in {output}")
    return result


if __name__ == "__main__":
    main(run, "out/rotor", steps="the number of steps of 1 s")
