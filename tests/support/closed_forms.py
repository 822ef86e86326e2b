"""The problems of `thinfem verify` that have a closed form, solved with `check=True`.

Each takes a fineness, and gives the result with the exact values of some columns of its history.
"""

import math

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq, fsolve
from scipy.special import erf, erfc

import thinfem as tf
from thinfem.cases import rotor as rotor_case

CELSIUS = 273.15


def filled(mesh, material, *loads, **options):
    return tf.Model(mesh, **options).add(tf.Solid("domain", material), *loads)


def line(start, end, cells):
    return tf.interval(np.linspace(start, end, cells + 1))


def nafems_t2(n):
    def balance(T):
        return 556 * (1000 - T) - 0.98 * 5.670374419e-8 * (T**4 - 300**4)

    loads = tf.Temperature("xmin", 1000), tf.Radiation("xmax", 0.98, 300)
    result = filled(line(0, 0.1, 5 * n), tf.Material(55.6), loads).steady(check=True)
    return result, {"min temperature": brentq(balance, 300, 1000)}


def nafems_t3(n, degree=2):
    model = filled(
        line(0, 0.1, 10 * n),
        tf.Material(35, density=7200, specific_heat=440.5),
        tf.Temperature("xmin", CELSIUS),
        tf.Temperature("xmax", lambda t: CELSIUS + 100 * np.sin(np.pi * t / 40)),
        degree=degree,
    )
    m, omega, t = np.arange(1, 20001), np.pi / 40, 32
    rate = 35 / (7200 * 440.5) * (m * np.pi / 0.1) ** 2
    lagging = rate * (np.cos(omega * t) - np.exp(-rate * t)) + omega * np.sin(omega * t)
    modes = 200 * (-1.0) ** m / (m * np.pi) * omega * lagging / (rate**2 + omega**2)
    exact = CELSIUS + 80 * np.sin(omega * t) + modes @ np.sin(0.8 * np.pi * m)
    return model.transient(CELSIUS, t, probes={"p": 0.08}, check=True), {"temperature p": exact}


def nafems_t4(n, degree=2):
    model = filled(
        tf.rectangle(np.linspace(0, 0.6, 12 * n + 1), np.linspace(0, 1, 20 * n + 1)),
        tf.Material(52),
        tf.Temperature("ymin", CELSIUS + 100),
        tf.Convection(["xmax", "ymax"], 750, CELSIUS),
        degree=degree,
    )
    biot = 750 / 52
    roots = [
        brentq(lambda z: z * np.sin(z) - 0.6 * biot * np.cos(z), m * np.pi, (m + 0.5) * np.pi)
        for m in range(40)
    ]
    z = np.array(roots)
    a = z / 0.6
    along = (a * np.cosh(0.8 * a) + biot * np.sinh(0.8 * a)) / (a * np.cosh(a) + biot * np.sinh(a))
    exact = CELSIUS + (400 * np.sin(z) / (2 * z + np.sin(2 * z)) * np.cos(z)) @ along
    return model.steady(probes={"p": (0.6, 0.2)}, check=True), {"temperature p": exact}


def thermal_wave(n, degree=2):
    period = 21600
    skin = math.sqrt(2e-8 * period / math.pi)
    model = filled(
        tf.interval(tf.graded(0, 10 * skin, at=0, layers=15 * n, grading=0.5)),
        tf.Material(0.02, 1e6),
        tf.HeatFlux("xmin", lambda t: 100 * np.cos(2 * np.pi * t / period)),
        degree=degree,
    )

    def start(x):
        return 250 + (100 * skin / (0.02 + 0.02j) * np.exp(-(1 + 1j) * x[0] / skin)).real

    probes = {"top": 0, "deep": 2 * skin}
    result = model.transient(start, period, step=period / (100 * n), probes=probes, check=True)
    return result, {f"temperature {name}": start([x]) for name, x in probes.items()}


def cone(n, degree=2):
    model = filled(
        tf.interval(np.geomspace(0.05, 0.15, 10 * n + 1)),
        tf.Material(15),
        [tf.Temperature("xmin", 400), tf.Temperature("xmax", 300)],
        degree=degree,
        area=lambda x: np.pi * (0.2 * x[0]) ** 2,
    )
    flow = 15 * math.pi * 0.04 * 100 / (1 / 0.05 - 1 / 0.15)
    exact = {"temperature p": 325, "heat flow xmax": flow}
    return model.steady(probes={"p": 0.1}, check=True), exact


def sphere(n, degree=2):
    loads = tf.HeatSource("domain", 1e5), tf.Convection("xmax", 100, 300)
    options = {"degree": degree, "area": lambda x: 4 * np.pi * x[0] ** 2}
    result = filled(line(0, 0.05, 5 * n), tf.Material(2), loads, **options).steady(check=True)
    return result, {"max temperature": 337.5, "mean temperature": 325}


def melting_over_a_range():
    """The drop of `stefan`'s liquid, in T = wall − drop erf(η), with η = x / √(4 k t / ρc).

    Its melting range is a third zone with a higher capacity, which Neumann's solution leaves out.
    """
    ratio = math.sqrt(1 + 3.34e8 / 0.2 / 4.2e6)

    def misfits(fronts):
        liquid, solid = fronts
        mushy = 0.2 * ratio / (erfc(ratio * liquid) - erfc(ratio * solid))
        slopes = mushy * np.exp(-((ratio * fronts) ** 2))
        beside = np.array([19.9 / erf(liquid), 4.9 / erfc(solid)]) * np.exp(-(fronts**2))
        return np.log(slopes / beside)

    return 19.9 / erf(fsolve(misfits, [0.31, 0.32], xtol=1e-12)[0])


def melting_ice(n):
    ice = tf.Material(
        0.6, 4.2e6, volumetric_latent_heat=3.34e8, melting_point=CELSIUS, melting_range=0.2
    )
    mesh = tf.interval(tf.graded(0, 0.1, at=0, layers=50 * n, grading=0.4))
    return filled(mesh, ice, tf.Temperature("xmin", CELSIUS + 20))


def melted(t):
    depth = 2 * math.sqrt(0.6 / 4.2e6 * t)
    drop = melting_over_a_range()
    return {
        "temperature p": CELSIUS + 20 - drop * erf(0.004 / depth),
        "energy stored": 4 * t * 0.6 * drop / (math.sqrt(math.pi) * depth),
    }


def stefan(n):
    result = melting_ice(n).transient(CELSIUS - 5, 900, probes={"p": 0.004}, check=True)
    return result, melted(900)


def boundary_layer(n):
    loads = tf.Transport("domain", 0.1), tf.Temperature("xmin", 300), tf.Temperature("xmax", 400)
    result = filled(line(0, 1, 20 * n), tf.Material(1, 1e3), loads).steady(check=True)
    return result, {"mean temperature": 301}


def kohlrausch(n, degree=2):
    grid = tf.rectangle(np.linspace(0, 4e-3, 20 * n + 1), np.linspace(0, 1e-3, 3 * n + 1))
    model = filled(
        grid.transformed(lambda x: [x[0], x[1] * (1 - 150 * x[0])]),
        tf.Material(2.44e-8 * 1.8e10, electrical_conductivity=lambda T: 1.8e10 / T),
        [tf.Voltage("xmin", 0.1), tf.Voltage("xmax", 0.0), tf.Temperature(["xmin", "xmax"], 300)],
        degree=degree,
    )
    return model.steady(check=True), {"max temperature": math.sqrt(300**2 + 0.1**2 / 9.76e-8)}


def coil_dump(n):
    x = np.linspace(0, 0.01, n + 1)
    turns = [tf.rectangle(start + x, x) for start in (0.0, 0.02)]
    metal = tf.Material(400, 2e6, electrical_conductivity=lambda T: 5e7 / (1 + 0.01 * (T - 4.2)))
    model = tf.Model(tf.join(*turns, names=["turn_1", "turn_2"])).add(
        tf.Solid(["turn_1", "turn_2"], metal),
        tf.Coil("coil", "turn_*", 1e4, inductance=0.1, resistance=0.05, length=25, symmetry=2),
    )
    rise = brentq(lambda u: 2e4 * u + 5e6 * np.log1p(0.01 * u) - 5e6, 0, 1e3)
    return model.transient(4.2, 15.0, check=True), {"mean temperature": 4.2 + rise}


def rotor(n):
    model = rotor_case.build(rotor_case.geometry(size=8e-3 / n))
    return model.steady(check=True), {"heat flow rim": rotor_case.POWER}


def shell_patch(n):
    cubes = [
        tf.box(start + x, x, x, cell_type="tetrahedron")
        for start, x in ((0, np.linspace(0, 0.01, 2 * n + 1)), (0.0103, np.linspace(0, 0.01, 4)))
    ]
    layers = [tf.Layer(tf.Material(0.2), 1e-4), tf.Layer(tf.Material(1), 2e-4)]
    model = tf.Model(tf.join(*cubes, names=["a", "b"])).add(
        tf.Solid("a", tf.Material(10)),
        tf.Solid("b", tf.Material(40)),
        tf.Shell("joint", layers, between=("a_xmax", "b_xmin")),
        tf.Temperature("a_xmin", 400),
        tf.Temperature("b_xmax", 300),
    )
    flux = 100 / (0.01 / 10 + 1e-4 / 0.2 + 2e-4 + 0.01 / 40)
    exact = {"heat flow b_xmax": 1e-4 * flux, "max temperature b": 300 + flux * 0.01 / 40}
    return model.steady(check=True), exact


def coil_miits(n):
    copper = tf.materials.copper(100)
    model = filled(line(0, 1, 2 * n), copper, area=2e-5)
    model.add(tf.Coil("bar", "domain", lambda t: 15e3 * np.exp(-t)))
    T = np.geomspace(4.2, 400, 20_001)
    integrand = copper.density * copper.specific_heat(T) * copper.electrical_conductivity(T)
    miits = 2e-5**2 * cumulative_trapezoid(integrand, T, initial=0)
    exact = np.interp(15e3**2 * (1 - math.exp(-0.6)) / 2, miits, T)
    return model.transient(4.2, 0.3, tolerance=1e-3 / n, check=True), {"max temperature": exact}


def normal_zone(n):
    """The travelling wave of a source that switches on at 6.5 K, from its own exact profile."""
    speed = math.sqrt(1e8 * 300 / 2.3) / 5e3
    length = 300 / 5e3 / speed

    def wave(x):
        ahead = (x[0] - 0.02) / length
        return 4.2 + 2.3 * np.where(ahead > 0, np.exp(-ahead.clip(0)), 1 - ahead)

    cable = tf.Material(
        300,
        5e3,
        electrical_conductivity=4e8**2 / 1e8,
        critical_current_density=lambda T: np.where(T < 6.5, 8e8, 0),
    )
    model = filled(line(0, 0.06, 60 * n), cable, tf.HeatFlux("xmin", 300 * 2.3 / length))
    model.add(tf.Coil("cable", "domain", 400, area=1e-6))
    result = model.transient(wave, 5e-4, probes={"p": 0.025}, check=True)
    return result, {"temperature p": float(wave(np.array([0.025 - speed * 5e-4])))}


AT_ANY_DEGREE = [nafems_t3, nafems_t4, thermal_wave, cone, sphere, kohlrausch]
LINEAR = [nafems_t2, stefan, boundary_layer, coil_dump, rotor, shell_patch, coil_miits, normal_zone]


def comparisons(problem, *arguments):
    """For each figure: its column, its true error and its stated uncertainty."""
    result, exact = problem(*arguments)
    return [
        (column, result.history[column][-1] - value, result.uncertainty[column])
        for column, value in exact.items()
    ]
