"""Twelve bond wires heat a moulded chip package.

The example of Casper et al., "Coupled Simulation of Transient Heat Flow and Electric Currents in
Thin Wires", section 5.3. Its dimensions come from the authors' public model of the same kind
(tc88/ANTHEM). Their bond points are not published: here each wire runs from the middle of a side
pad's inner face straight across to the chip.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

import thinfem as tf
from thinfem.cases import main

# Rectangles of copper in one quadrant, as (x from, x to, y from, y to) in mm.
HALF_X = 3.1755
HALF_Y = 3.242
CHIP_X = 1.6945
PAD_X = 2.1695
CHIP = [(0, CHIP_X, 0, 1.786), (0, 0.2085, 0, HALF_Y)]
SIDE_PADS = [(PAD_X, HALF_X, y, y + 0.311) for y in (0.144, 0.743, 1.342)]
IDLE_PADS = [(x, x + 0.311, 2.236, HALF_Y) for x in (0.4965, 1.0955, 1.6945)]
IDLE_PADS += [(2.3135, 2.6245, 1.981, HALF_Y)]
OUTSIDE = ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"]


def _axis(marks: list[float], size: float) -> Any:
    """Coordinates in m through all the marks, at most `size` apart."""
    spans = itertools.pairwise(np.unique(np.round(marks, 9)))
    lines = [np.linspace(a, b, math.ceil((b - a) / size - 1e-9) + 1) for a, b in spans]
    return 1e-3 * np.unique(np.concatenate(lines))


def _within(rectangles: list[Any]) -> Callable[[Any], Any]:
    def mask(midpoints: Any) -> Any:
        x, y, z = 1e3 * np.abs(midpoints)
        inside = [(a < x) & (x < b) & (c < y) & (y < d) for a, b, c, d in rectangles]
        return np.any(inside, axis=0) & (z > 0.1) & (z < 0.2)

    return mask


def geometry(size: float = 0.1) -> tf.Mesh:
    """A grid of hexahedra of about `size` mm, and half of that in height."""
    copper = np.array([*CHIP, *SIDE_PADS, *IDLE_PADS])
    x, y = (
        _axis([*marks.ravel(), *-marks.ravel()], size) for marks in (copper[:, :2], copper[:, 2:])
    )
    parts = {
        "chip": _within(CHIP),
        "side_pads": _within(SIDE_PADS),
        "idle_pads": _within(IDLE_PADS),
    }
    regions = {"mould": lambda midpoints: midpoints[2] > 0, **parts}
    return tf.box(
        x, y, _axis([0, 0.1, 0.2, 0.3], size / 2), cell_type="hexahedron", regions=regions
    )


def wires() -> list[tf.Wire]:
    """Copper wires of 1 µm radius, each arched by 0.1 mm."""
    copper = tf.Material(
        401,
        density=8930,
        specific_heat=390,
        electrical_conductivity=5.96e7,
        melting_point=1357.77,
        name="copper",
    )
    rows = sorted(sign * (low + high) / 2 for *_, low, high in SIDE_PADS for sign in (-1, 1))
    found = []
    for number, (side, y) in enumerate(itertools.product((-1, 1), rows), start=1):
        pad, chip = (1e-3 * np.array([side * x, y, 0.15]) for x in (PAD_X, CHIP_X))
        found.append(tf.Wire(f"wire_{number}", tf.bezier(pad, chip, 0.1e-3), 1e-6, copper))
    return found


def build(mesh: tf.Mesh | None = None, voltage: float = 0.1) -> tf.Model:
    """The model, with `voltage` across every wire."""
    mould = tf.Material(
        0.87, density=1500, specific_heat=882, electrical_conductivity=1e-4, name="mould"
    )
    frame = tf.Material(
        401, density=8930, specific_heat=390, electrical_conductivity=math.inf, name="lead frame"
    )
    return tf.Model(mesh or geometry()).add(
        tf.Solid("mould", mould),
        tf.Solid(["chip", "side_pads", "idle_pads"], frame),
        tf.Voltage("side_pads", voltage),
        tf.Voltage("chip", 0.0),
        tf.Convection(OUTSIDE, h=25, ambient=300),
        wires(),
    )


def run(output: str | None = None, resume: bool = False, celsius: bool = False) -> tf.Result:
    """Solve the first second and print the key figures."""
    times = np.linspace(0.1, 1, 10)
    result = build().transient(initial=300, end=1.0, times=times, output=output, resume=resume)
    zero, unit = (273.15, "°C") if celsius else (0.0, "K")
    tf.print(f"Chip package with twelve bond wires: {result.unknowns} unknowns")
    tf.print(f"  wire      current (mA)   peak ({unit})")
    for wire in map(result.wire, (wire.name for wire in wires())):
        peak = wire.temperature.max() - zero
        tf.print(f"  {wire.name:8}  {1e3 * wire.current.mean():12.3f}   {peak:8.3f}")
    tf.print(f"Electrical power: {1e3 * result.electrical_power:.2f} mW")
    tf.print(f"Mean temperature rise after 1 s: {result.mean_temperature() - 300:.4f} K")
    tf.print(f"Energy balance error: {result.energy.error:.1e}")
    if output:
        tf.print(f"Results are in {output}")
    return result


if __name__ == "__main__":
    main(run, "out/chip_package")
