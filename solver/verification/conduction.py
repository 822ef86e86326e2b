"""Reference problems of heat conduction in meshed bodies."""

import math
from typing import Any

import numpy as np
from scipy.optimize import brentq

import thinfem as tf
from thinfem.base.types import Array
from thinfem.cases import rotor as rotor_case
from thinfem.verification.reference import Target, reference

CELSIUS = 273.15


def _filled(mesh: tf.Mesh, material: tf.Material, *loads: Any, **options: Any) -> tf.Model:
    return tf.Model(mesh, **options).add(tf.Solid("domain", material), *loads)


def _nafems(figure: str, solution: str) -> str:
    return f"the NAFEMS benchmark, usually quoted as {figure}. The longer figure is {solution}."


@reference(_nafems("927 K", "the root of the flux balance"), Target("T(0.1), K", 927.004, 0.02))
def nafems_t2() -> list[float]:
    """NAFEMS T2: a bar that radiates.

    A bar of length 0.1 with k = 55.6 is held at 1000 K at x = 0. Its other end radiates to 300 K
    with an emissivity of 0.98. Ten linear cells.
    """
    loads = tf.Temperature("xmin", 1000), tf.Radiation("xmax", 0.98, 300)
    model = _filled(tf.interval(np.linspace(0, 0.1, 11)), tf.Material(55.6), loads)
    return [model.steady().temperature(0.1)]


@reference(_nafems("36.60 °C", "its series solution"), Target("T(0.08, 32 s), °C", 36.6031, 0.02))
def nafems_t3() -> list[float]:
    """NAFEMS T3: a bar with a varying end temperature.

    A bar of length 0.1 with k = 35, ρ = 7200 and c = 440.5 starts at 0 °C. It is held at 0 °C at
    x = 0 and at 100 sin(π t / 40) °C at x = 0.1. Twenty quadratic cells, adaptive steps.
    """
    model = _filled(
        tf.interval(np.linspace(0, 0.1, 21)),
        tf.Material(35, density=7200, specific_heat=440.5),
        tf.Temperature("xmin", CELSIUS),
        tf.Temperature("xmax", lambda t: CELSIUS + 100 * np.sin(np.pi * t / 40)),
        degree=2,
    )
    return [model.transient(CELSIUS, 32).temperature(0.08) - CELSIUS]


@reference(_nafems("18.3 °C", "its series solution"), Target("T(0.6, 0.2), °C", 18.2538, 0.02))
def nafems_t4() -> list[float]:
    """NAFEMS T4: a plate with convection.

    A plate of 0.6 by 1.0 with k = 52 is held at 100 °C at y = 0. The edges x = 0.6 and y = 1 are
    cooled to 0 °C with h = 750. Quadratic triangles on a grid of 24 by 40.
    """
    model = _filled(
        tf.rectangle(np.linspace(0, 0.6, 25), np.linspace(0, 1, 41)),
        tf.Material(52),
        tf.Temperature("ymin", CELSIUS + 100),
        tf.Convection(["xmax", "ymax"], 750, CELSIUS),
        degree=2,
    )
    return [model.steady().temperature((0.6, 0.2)) - CELSIUS]


@reference(
    "the energy balance, 20 °C + P / (2 π r h). After 10,000 s, ten time constants have passed.",
    Target("mean of the rim, steady, °C", 36.886, 0.01),
    Target("mean of the rim after 10,000 steps, °C", 36.886, 0.01),
)
def rotor() -> list[float]:
    """The rotor of an induction motor.

    The case `rotor`: aluminium bars release 1000 W/m in a steel disc of radius 72.5 mm, whose rim
    is cooled to 20 °C with h = 130. The transient takes implicit Euler steps of 1 s from 20 °C.
    """
    model = rotor_case.build()
    results = model.steady(), model.transient(rotor_case.AIR, 10_000, step=1, scheme="euler")
    return [result.mean_temperature("rim") - CELSIUS for result in results]


_SKIN = math.sqrt(2e-8 * 21600 / math.pi)


@reference(
    "the closed form for a half space. With δ = √(2 k / (ρc ω)), the amplitude is "
    "q exp(−x / δ) / √(k ρc ω), and the lag is π / 4 + x / δ.",
    *(
        target
        for depth, where in ((0, "the surface"), (2, "depth 2 δ"))
        for target in (
            Target.within(
                0.2,
                f"amplitude at {where}, K",
                100 * math.exp(-depth) / math.sqrt(0.02 * 1e6 * 2 * math.pi / 21600),
            ),
            Target(f"lag at {where}, rad", math.pi / 4 + depth, 0.005),
        )
    ),
)
def thermal_wave() -> list[float]:
    """A thermal wave in the ground.

    Ground with k = 0.02 and ρc = 1e6 takes the flux 100 cos(ω t), with a period of 6 h. It starts
    from the periodic solution, and the second period is analysed. Thirty graded quadratic cells
    over 10 δ, and 200 steps of BDF2 in a period.
    """
    period = 21600
    depths = np.array([0, 2 * _SKIN])
    omega = 2 * np.pi / period
    model = _filled(
        tf.interval(tf.graded(0, 10 * _SKIN, at=0, layers=30, grading=0.5)),
        tf.Material(0.02, 1e6),
        tf.HeatFlux("xmin", lambda t: 100 * np.cos(omega * t)),
        degree=2,
    )

    def start(x: Array) -> Array:
        return 250 + (100 * _SKIN / (0.02 + 0.02j) * np.exp(-(1 + 1j) * x[0] / _SKIN)).real

    times = period * (1 + np.arange(1, 9) / 8)
    result = model.transient(start, 2 * period, step=period / 200, times=times)
    waves = np.exp(1j * omega * times) @ [result.at(t).temperature(depths) for t in times] / 4
    return [value for wave in waves for value in (abs(wave), np.angle(wave))]


@reference(
    "the closed form, in which T is linear in 1 / x.",
    Target("T(0.1), K", 325, 0.001),
    Target.within(0.01, "heat flow, W", 15 * math.pi * 0.04 * 100 / (1 / 0.05 - 1 / 0.15)),
)
def cone() -> list[float]:
    """A truncated cone.

    A 1D model from x = 0.05 at 400 K to x = 0.15 at 300 K, with k = 15 and the cross-section
    π (0.2 x)². Twenty quadratic cells in geometric progression.
    """
    result = _filled(
        tf.interval(np.geomspace(0.05, 0.15, 21)),
        tf.Material(15),
        tf.Temperature("xmin", 400),
        tf.Temperature("xmax", 300),
        degree=2,
        area=lambda x: np.pi * (0.2 * x[0]) ** 2,
    ).steady()
    return [result.temperature(0.1), result.heat_flow("xmax")]


@reference(
    "the closed form 300 K + q R / (3 h) + q (R² − r²) / (6 k).",
    Target("centre, 1D, K", 337.5, 0.001),
    Target("half radius, 1D, K", 332.291667, 0.001),
    Target("centre, axisymmetric, K", 337.5, 0.001),
    Target("half radius, axisymmetric, K", 332.291667, 0.001),
)
def sphere() -> list[float]:
    """A heated sphere.

    A sphere of radius 0.05 with k = 2 releases q = 1e5 and is cooled to 300 K with h = 100. It is
    solved in 1D with the cross-section 4 π r², and as an axisymmetric half disc of curved cubic
    triangles.
    """

    def half_disc(model: Any) -> None:
        centre, *ends = (
            model.geo.addPoint(x, y, 0, 0.01) for x, y in ((0, 0), (0, -0.05), (0.05, 0), (0, 0.05))
        )
        arcs = [model.geo.addCircleArc(ends[i], centre, ends[i + 1]) for i in (0, 1)]
        outline = model.geo.addCurveLoop([*arcs, model.geo.addLine(ends[2], ends[0])])
        model.geo.addPhysicalGroup(2, [model.geo.addPlaneSurface([outline])], name="domain")
        model.geo.addPhysicalGroup(1, arcs, name="xmax")
        model.geo.synchronize()
        model.mesh.generate(2)
        model.mesh.setOrder(3)

    ball = tf.Material(2), tf.HeatSource("domain", 1e5), tf.Convection("xmax", 100, 300)
    line = tf.interval(np.linspace(0, 0.05, 6))
    radial = _filled(line, *ball, degree=2, area=lambda x: 4 * np.pi * x[0] ** 2).steady()
    turned = _filled(tf.Mesh.from_gmsh(half_disc), *ball, degree=3, axisymmetric=True).steady()
    return [*radial.temperature([[0], [0.025]]), *turned.temperature([(0, 0), (0.015, 0.02)])]


def stefan_front(t: float, hot: float, cold: float) -> float:
    """Where ice has melted to, between a wall `hot` K above its melting point and ice `cold` below.

    Both phases have k = 0.6 and ρc = 4.2e6, and the latent heat is 3.34e8 J/m³.
    """

    def excess(root: float) -> float:
        drive = hot / math.erf(root) - cold / math.erfc(root)
        return drive * 4.2e6 / 3.34e8 - math.sqrt(math.pi) * root * math.exp(root**2)

    return float(2 * brentq(excess, 1e-6, 3) * math.sqrt(0.6 / 4.2e6 * t))


@reference(
    "Neumann's similarity solution of the two-phase Stefan problem.",
    *(Target.within(2, f"front at {t} s, mm", 1e3 * stefan_front(t, 20, 5)) for t in (900, 3600)),
)
def stefan() -> list[float]:
    """A melting front.

    A solid 5 K below its melting point meets a wall 20 K above it. Both phases have k = 0.6 and
    ρc = 4.2e6, and the latent heat of 3.34e8 J/m³ is taken up over 0.2 K. The front is where T is
    the melting point. A column of 0.1 m in 200 graded linear cells, with adaptive steps.
    """
    x = tf.graded(0, 0.1, at=0, layers=200, grading=0.4)
    ice = tf.Material(
        0.6, 4.2e6, volumetric_latent_heat=3.34e8, melting_point=CELSIUS, melting_range=0.2
    )
    model = _filled(tf.interval(x), ice, tf.Temperature("xmin", CELSIUS + 20))
    result = model.transient(CELSIUS - 5, 3600, times=[900])
    return [1e3 * np.interp(-CELSIUS, -result.at(t).temperature(x), x) for t in (900, 3600)]


@reference(
    "the closed form 300 K + 100 K (exp(Pe x) − 1) / (exp(Pe) − 1).",
    Target("T(0.9), K", 300 + 100 * math.exp(-10), 1e-6),
    Target("T(0.95), K", 300 + 100 * math.exp(-5), 1e-6),
)
def boundary_layer() -> list[float]:
    """Transport into a boundary layer.

    Material moves along a bar of length 1 from 300 K to 400 K, at a Péclet number of 100. The
    twenty linear cells are five times as long as the layer is thick.
    """
    model = _filled(
        tf.interval(np.linspace(0, 1, 21)),
        tf.Material(1, 1e3),
        tf.Transport("domain", 0.1),
        tf.Temperature("xmin", 300),
        tf.Temperature("xmax", 400),
    )
    return list(model.steady().temperature([[0.9], [0.95]]))
