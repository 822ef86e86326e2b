"""Sunlight heats the dust on a spinning asteroid by day, and it radiates to space.

A 1D column at the equator, 1 au from the Sun. x is the depth. The daily wave dies out within a few
skin depths, so the grid is graded towards the surface. The dust's properties are round figures.
"""

import math

import numpy as np

import thinfem as tf
from thinfem.cases import main

DAY = 6 * 3600.0  # s
ABSORBED = 0.95 * 1361.0  # W/m² at noon
EMISSIVITY = 0.9
CONDUCTIVITY, CAPACITY = 0.02, 1.0e6  # W/(m K), J/(m³ K)
SKIN = math.sqrt(CONDUCTIVITY / CAPACITY * DAY / math.pi)  # m
START = 270.0  # K


def sunlight(t: float) -> float:
    """The absorbed flux in W/m², from midnight at t = 0."""
    return ABSORBED * max(-math.cos(2 * math.pi * t / DAY), 0.0)


def geometry(cells: int = 24) -> tf.Mesh:
    """Six skin depths, in cells that grow with the square root of the depth."""
    return tf.interval(tf.graded(0, 6 * SKIN, at=0, layers=cells, grading=0.5))


def build(mesh: tf.Mesh | None = None, degree: int = 2) -> tf.Model:
    """The model. Its bottom is insulated."""
    return tf.Model(mesh or geometry(), degree).add(
        tf.Solid("domain", tf.Material(CONDUCTIVITY, CAPACITY, name="dust")),
        tf.HeatFlux("xmin", sunlight),
        tf.Radiation("xmin", EMISSIVITY, ambient=0.0),
    )


def run(
    output: str | None = None, days: int = 20, resume: bool = False, celsius: bool = False
) -> tf.Result:
    """Let some days pass for the start to be forgotten, and print the last one."""
    hours = np.arange(0, 25, 2)
    times = DAY * (days - 1 + hours / 24)
    result = build().transient(START, days * DAY, times=times, output=output, resume=resume)
    depths = SKIN * np.array([0, 1, 2, 6])
    zero, unit = (273.15, "°C") if celsius else (0.0, "K")
    tf.print(f"Regolith: {result.unknowns} unknowns, skin depth {1e3 * SKIN:.1f} mm")
    tf.print(f"Temperatures in {unit} on day {days}")
    tf.print("  local time" + "".join(f"{1e3 * depth:8.1f} mm" for depth in depths))
    for hour, t in zip(hours, times, strict=True):
        row = "".join(f"{T - zero:11.2f}" for T in result.at(t).temperature(depths))
        tf.print(f"  {hour:7d}:00{row}")
    before = result.at(times[0]).energy
    after = result.energy
    absorbed = (after.supplied - before.supplied) / DAY
    emitted = (after.lost - before.lost) / DAY
    tf.print(f"Over that day: {absorbed:.1f} W/m² absorbed, {emitted:.1f} W/m² emitted")
    tf.print(f"Energy balance error: {result.energy.error:.1e}")
    if output:
        tf.print(f"Results are in {output}")
    return result


if __name__ == "__main__":
    main(run, "out/regolith", days="the number of rotations")
