"""Reference problems with shells, wires and currents."""

import math
from typing import Any

import numpy as np

import thinfem as tf
from thinfem.cases import chip_package as chip_case
from thinfem.cases import magnet as magnet_case
from thinfem.verification.reference import Target, reference

_FLUX = 100 / (0.01 / 10 + 1e-4 / 0.2 + 2e-4 / 1 + 0.01 / 40)


@reference(
    "thermal resistances in series.",
    Target.within(1e-6, "heat flow through the shell, W", 1e-4 * _FLUX),
    Target("largest error in the blocks, K", 0, 1e-7),
)
def shell_patch() -> list[float]:
    """A shell between meshes that do not match.

    Two cubes of 10 mm with k = 10 and 40 are meshed separately in tetrahedra. Between them lies a
    shell of 0.1 mm with k = 0.2 and 0.2 mm with k = 1. The far faces are at 400 K and 300 K.
    """

    def cubes(model: Any) -> None:
        for name, start, size in (("a", 0.0, 4.0), ("b", 10.3, 2.7)):
            cube = model.occ.addBox(start, 0, 0, 10, 10, 10)
            model.occ.synchronize()
            faces = [tag for _, tag in model.getBoundary([(3, cube)], oriented=False)]
            faces.sort(key=lambda tag: model.occ.getCenterOfMass(2, tag)[0])
            model.addPhysicalGroup(3, [cube], name=name)
            model.addPhysicalGroup(2, faces[:1], name=f"{name}_low")
            model.addPhysicalGroup(2, faces[-1:], name=f"{name}_high")
            model.mesh.setSize(model.getBoundary([(3, cube)], recursive=True), size)

    layers = [tf.Layer(tf.Material(0.2), 1e-4), tf.Layer(tf.Material(1), 2e-4)]
    model = tf.Model(tf.Mesh.from_gmsh(cubes, unit="mm")).add(
        tf.Solid("a", tf.Material(10)),
        tf.Solid("b", tf.Material(40)),
        tf.Shell("joint", between=("a_high", "b_low"), layers=layers),
        tf.Temperature("a_low", 400),
        tf.Temperature("b_high", 300),
    )
    result = model.steady()
    points = 0.01 * np.random.default_rng(0).random((200, 3))
    first = result.temperature(points) - (400 - _FLUX * points[:, 0] / 10)
    second = result.temperature(points + np.array([0.0103, 0, 0]))
    second -= 300 + _FLUX * (0.01 - points[:, 0]) / 40
    return [result.shell("joint").heat_flow, np.abs([first, second]).max()]


@reference(
    "an independent solution with the insulation meshed (scikit-fem, biquadratic cells, converged "
    "to 4e-4 K).",
    Target.within(0.2, "peak of the left cable at 0.1 s, K", 5.8316),
    Target.within(0.1, "peak of the left cable at 2 s, K", 6.1664),
    Target.within(0.01, "peak of the right cable at 2 s, K", 4.31301),
    Target.within(0.1, "between the cables at 2 s, K", 5.2963),
    Target.within(0.1, "in the collar at 2 s, K", 4.3975),
)
def magnet() -> list[float]:
    """Two insulated cables of a magnet.

    The case `magnet`: two cables release 1e5 W/m³ from 4.2 K, and helium cools one face. Three
    shells stand in for the Kapton insulation. The points are (1.424, 5.5) and (1.424, −3.584) mm.
    """
    result = magnet_case.build().transient(4.2, 2.0, times=[0.1])
    peaks = [
        result.at(0.1).max_temperature("left"),
        *map(result.max_temperature, ("left", "right")),
    ]
    return [*peaks, *result.temperature([(1.424e-3, 5.5e-3), (1.424e-3, -3.584e-3)])]


@reference(
    "Kohlrausch's relation for any shape, T² = T₀² + U² / (4 L).",
    Target.within(0.1, "peak temperature, K", math.sqrt(300**2 + 0.1**2 / (4 * 2.44e-8))),
)
def kohlrausch() -> list[float]:
    """Joule heat in a metal that obeys the Wiedemann–Franz law.

    A tapered strip with σ = 1.8e10 / T and k = L σ T, where L = 2.44e-8, has 0.1 V between its
    ends. Both are at 300 K. Quadratic triangles on a grid of 40 by 6.
    """
    grid = tf.rectangle(np.linspace(0, 4e-3, 41), np.linspace(0, 1e-3, 7))
    metal = tf.Material(2.44e-8 * 1.8e10, electrical_conductivity=lambda T: 1.8e10 / T)
    model = tf.Model(grid.transformed(lambda x: [x[0], x[1] * (1 - 150 * x[0])]), 2).add(
        tf.Solid("domain", metal),
        tf.Voltage("xmin", 0.1),
        tf.Voltage("xmax", 0.0),
        tf.Temperature(["xmin", "xmax"], 300),
    )
    return [model.steady().max_temperature()]


@reference(
    "an independent solution with the wire resolved (scikit-fem, axisymmetric, converged to "
    "2e-4 K).",
    Target.within(3, "rise at half length, 1 ms, K", 9.173),
    Target.within(3, "rise at half length, 10 ms, K", 18.510),
    Target.within(3, "rise at half length, 100 ms, K", 26.421),
    Target.within(2, "rise at half length, steady, K", 30.287),
)
def gold_wire() -> list[float]:
    """A straight gold wire in mould compound.

    A cylinder of radius 1 mm and length 2 mm with k = 0.87 and ρc = 1.323e6 has its surface at
    300 K. A wire of radius 12.5 µm with k = 317, ρc = 2.49e6 and σ = 4.4e7 runs along its axis and
    carries 1 A from t = 0. The tetrahedra are 12 wire radii long, and do not follow the wire.
    """

    def cylinder(model: Any) -> None:
        import gmsh

        body = model.occ.addCylinder(0, 0, 0, 0, 0, 2, 1)
        model.occ.synchronize()
        faces = sorted((model.occ.getCenterOfMass(*it)[2], it[1]) for it in model.getEntities(2))
        for name, (_, face) in zip(("bottom", "side", "top"), faces, strict=True):
            model.addPhysicalGroup(2, [face], name=name)
        model.addPhysicalGroup(3, [body], name="mould")
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.15)

    gold = tf.Material(317, 2.49e6, electrical_conductivity=4.4e7)
    model = tf.Model(tf.Mesh.from_gmsh(cylinder, unit="mm")).add(
        tf.Solid("mould", tf.Material(0.87, 1.323e6)),
        tf.Wire("wire", [(0, 0, 0), (0, 0, 2e-3)], 12.5e-6, gold),
        tf.Temperature(["bottom", "side", "top"], 300),
        tf.Current("top", 1.0),
        tf.Voltage("bottom", 0.0),
    )
    times = 1e-3, 1e-2, 1e-1
    pulse = model.transient(300, times[-1], times=times)
    return [it.temperature((0, 0, 1e-3)) - 300 for it in (*map(pulse.at, times), model.steady())]


@reference(
    "Ohm's law for wires of 0.5263 mm, and a lumped package that holds 0.02118 J/K and loses "
    "2.252 mW/K.",
    Target.within(0.5, "current in one wire, mA", 35.58),
    Target.within(0.5, "electrical power, mW", 42.69),
    Target.within(2, "mean rise after 1 s, K", 1.91),
)
def chip_package() -> list[float]:
    """Twelve bond wires in a chip package.

    The case `chip_package` on hexahedra of 0.2 mm: 0.1 V lies across each of twelve copper wires of
    radius 1 µm, and the mould is cooled to 300 K with h = 25.
    """
    result = chip_case.build(chip_case.geometry(0.2)).transient(300, 1.0)
    current = abs(result.wire("wire_1").current.mean())
    return [1e3 * current, 1e3 * result.electrical_power, result.mean_temperature() - 300]
