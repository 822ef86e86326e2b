"""The fusing current of gold, copper and aluminium bond wires against the length of the pulse.

Each wire is 25 µm thick, spans 1.5 mm in an arc, and lies in mould compound whose outside stays at
300 K. A short pulse melts it at the adiabatic limit of ∫ I² dt, and a long one at the steady
fusing current. The compound keeps its properties, although a real one chars first.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

import thinfem as tf
from thinfem.cases import main

RADIUS = 12.5e-6
SPAN = 1.5e-3
ROOM = 300.0
MOULD = tf.Material(0.87, 1.323e6, name="mould")


def geometry() -> tf.Mesh:
    """A block of compound between the two terminals."""
    across = np.linspace(-0.5e-3, 0.5e-3, 6)
    return tf.box(np.linspace(0, SPAN, 7), across, across, cell_type="hexahedron")


def build(mesh: tf.Mesh, metal: tf.Material, current: float) -> tf.Model:
    """The wire, carrying a constant current."""
    arc = tf.bezier((0, 0, -0.1e-3), (SPAN, 0, -0.1e-3), 0.15e-3)
    return tf.Model(mesh).add(
        tf.Solid("domain", MOULD),
        tf.Wire("wire", arc, RADIUS, metal, segments=16),
        tf.Temperature(["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"], ROOM),
        tf.Current("xmin", current),
        tf.Voltage("xmax", 0.0),
    )


def action(metal: tf.Material) -> float:
    """The ∫ I² dt in A² s that melts the wire if no heat escapes: A² ∫ σ ρ c dT."""
    T = np.linspace(ROOM, metal.melting_point, 500)
    integrand = metal.electrical_conductivity(T) * metal.density * metal.specific_heat(T)
    return float((np.pi * RADIUS**2) ** 2 * np.trapezoid(integrand, T))


def _plot(pulses: Any, curves: dict[str, tuple[float, float, list[float]]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.8), layout="constrained")
    axes = figure.subplots()
    for name, (limit, steady, currents) in curves.items():
        (line,) = axes.loglog(pulses, currents, "o-", label=name)
        axes.loglog(pulses, np.sqrt(limit / pulses), "--", color=line.get_color(), linewidth=0.8)
        axes.axhline(steady, linestyle=":", color=line.get_color(), linewidth=0.8)
    axes.plot([], [], "k--", linewidth=0.8, label="adiabatic")
    axes.plot([], [], "k:", linewidth=0.8, label="steady")
    axes.set(xlabel="pulse length (s)", ylabel="fusing current (A)", title="25 µm wires in mould")
    axes.set_ylim(bottom=0.5 * min(steady for _, steady, _ in curves.values()))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set_yticks([2, 5, 10, 20, 50])
    axes.set_yticks([], minor=True)
    axes.legend()
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)


def run(output: str | None = None, pulses: Sequence[float] = (1e-5, 1e-4, 1e-3, 1e-2)) -> tf.Result:
    """Print and plot the currents. Gives the last wire's steady state just short of melting."""
    mesh = geometry()
    curves = {}
    tf.print("Fusing current (A)" + "".join(f"{1e3 * t:8g} ms" for t in pulses) + "     steady")
    for name in ("gold", "copper", "aluminium"):
        metal = getattr(tf.materials, name)()
        limit = action(metal)
        steady = tf.fusing_current(build(mesh, metal, 1.0), "wire")
        # Any drive will do, but one near the answer saves a solve or two.
        models = [build(mesh, metal, np.sqrt(limit / t + steady**2)) for t in pulses]
        currents = [
            tf.fusing_current(model, "wire", pulse=t, initial=ROOM)
            for model, t in zip(models, pulses, strict=True)
        ]
        curves[name] = limit, steady, currents
        tf.print(f"  {name:16}" + "".join(f"{value:11.3f}" for value in [*currents, steady]))
    result = build(mesh, metal, 0.99 * steady).steady(output=output)
    if output:
        if MPI.COMM_WORLD.rank == 0:
            _plot(np.array(pulses), curves, Path(output) / "fusing_current.png")
        tf.print(f"Results are in {output}")
    return result


if __name__ == "__main__":
    main(run, "out/fusing_current")
