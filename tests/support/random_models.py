"""Random models on Gmsh meshes, with steep and non-monotone laws, and what must hold for each."""

import warnings
from dataclasses import dataclass, field
from functools import cache

import gmsh
import numpy as np

import thinfem as tf

# isort: split
import ufl
from dolfinx import fem  # it finds the MPI library only after thinfem

SIZE = 0.01
GAP = 1e-4
MOST_STEPS = 1500
CELLS = {2: {"a": 2, "b": 3}, 3: {"a": 1, "b": 2}}
"""Along an edge of each body. Few, as steps resolve each node's passage over a jump in a law."""


@cache
def two_bodies(dimension, joint):
    """The unit cubes a and b side by side: meshed as one, touching, or with a gap between."""
    gap = GAP if joint == "shell" else 0

    def build(model):
        occ = model.occ
        for x in (0, SIZE + gap):
            if dimension == 2:
                occ.addRectangle(x, 0, 0, SIZE, SIZE)
            else:
                occ.addBox(x, 0, 0, SIZE, SIZE, SIZE)
        if joint == "fused":
            occ.fragment([(dimension, 1)], [(dimension, 2)])
        occ.synchronize()
        for tag, name in enumerate("ab", 1):
            model.addPhysicalGroup(dimension, [tag], name=name)
            corners = model.getBoundary([(dimension, tag)], recursive=True)
            model.mesh.setSize(corners, SIZE / CELLS[dimension][name])
        gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 1)

    mesh = tf.Mesh.from_gmsh(build)
    x, y = np.eye(3)[:2, :dimension]
    faces = {"left": ("a", -x), "right": ("b", x), "a top": ("a", y), "b top": ("b", y)}
    faces |= {"a bottom": ("a", -y), "b bottom": ("b", -y)}
    if joint != "fused":
        faces |= {"a face": ("a", x), "b face": ("b", -x)}
    for name, (region, normal) in faces.items():
        mesh = mesh.with_boundary(name, of=region, normal=normal)
    return mesh


@dataclass
class Case:
    """A model, how to solve it, and the bounds that its data set."""

    model: tf.Model
    start: float
    span: float
    options: dict | None
    lowest: float
    highest: float
    words: list = field(default_factory=list)

    @property
    def is_monotone(self):
        """The flux correction acts neither at degree 2 nor on a user's form."""
        exempt = {"degree 2", "inside form", "left form"}
        return exempt.isdisjoint(self.words)

    def solve(self, **changes):
        if self.options is None:
            return self.model.steady(**changes)
        options = {"callback": lambda progress: progress.steps >= MOST_STEPS}
        return self.model.transient(self.start, **{**self.options, **options, **changes})


class _Draw:
    """Draws the statements of one model. Sizes are scaled so that each statement matters."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.words = []
        self.mesh = None
        self.start = self.one_of(4.2, 77.0, 300.0, 300.0)
        self.span = self.start * self.between(0.01, 20 if self.start < 10 else 1)
        self.k = self.between(0.1, 400)
        self.c = self.between(1e3, 4e6)
        self.end = self.between(0.01, 20) * SIZE**2 * self.c / self.k
        self.flux = self.k * self.span / SIZE
        self.lowest = self.highest = self.start

    def between(self, low, high):
        return float(np.exp(self.random.uniform(np.log(low), np.log(high))))

    def one_of(self, *choices):
        return choices[self.random.integers(len(choices))]

    def kind(self, what, *names):
        name = self.one_of(*names)
        self.words.append(f"{what} {name}")
        return name

    def level(self):
        return self.start + self.span * self.random.uniform(0.05, 0.6)

    def outside(self):
        """A fixed or ambient temperature."""
        colder = max(self.start - self.span, self.start / 3)
        T = self.one_of(self.start, self.start, self.start + self.span, colder)
        self.lowest = min(self.lowest, T)
        self.highest = max(self.highest, T)
        return T

    def property(self, what, size):
        at, width, start = self.level(), self.span * self.between(0.01, 0.3), self.start
        power = self.random.uniform(-1, 3)
        return {
            "constant": size,
            "power": lambda T: size * (T / start) ** power,
            "peak": lambda T: size * (1 + 20 * np.exp(-(((T - at) / width) ** 2))),
            "jump": lambda T: size * np.where(at < T, 0.2, 1),
            "graded": lambda x: size * (1 + 300 * x[1]),
            "of both": lambda T, x: size * (1 + 100 * x[1]) * (T / start) ** 0.5,
        }[self.kind(what, "constant", "constant", "power", "peak", "jump", "graded", "of both")]

    def material(self, name, electrical):
        k = self.property(f"{name}: k", self.k * self.between(0.1, 10))
        c = self.c * self.between(0.3, 3)
        extra = {}
        kind = self.kind(f"{name}:", "plain", "plain", "plain", "melts", "anisotropic")
        if kind == "melts":
            extra = {
                "volumetric_latent_heat": c * self.span * self.between(0.1, 3),
                "melting_point": self.level(),
                "melting_range": self.span * self.between(1e-3, 0.05),
            }
        elif kind == "anisotropic":
            k = (k, self.k, self.k)
        c = self.property(f"{name}: c", c)
        return tf.Material(k, c, electrical_conductivity=electrical, **extra)

    def heating(self, what, size):
        at, width, end = self.level(), self.span * self.between(1e-4, 0.2), self.end
        self.highest = np.inf
        laws = {
            "constant": size,
            "thermostat": lambda T: size * (at > T),
            "controller": tf.Table([at, at + width], [size, 0], of="T"),
            "ignites": lambda T: size * (0.3 + np.clip((T - at) / width, 0, 1)),
            "switches on": lambda T: size * (0.3 + (at < T)),
            "hump": lambda T: size * (0.2 + np.exp(-(((T - at) / (0.1 * self.span)) ** 2))),
            "pulse": tf.Table(end * np.array([0, 0.2, 0.2]), [size, size, 0], of="t"),
            "train": tf.Table([0, end / 8, end / 8], [size, size, 0], period=end / 2),
            "sine": lambda t: size * (1 + np.sin(9 * t / end)),
            "moving set point": lambda T, t: size * (at + width * t / end > T),
        }
        return laws[self.kind(what, *laws)]

    def boundary(self, name, *kinds):
        h = self.k / SIZE * self.between(0.1, 10)
        match self.kind(name, *kinds):
            case "fixed":
                return [tf.Temperature(name, self.outside())]
            case "convects":
                return [tf.Convection(name, h, self.outside())]
            case "boils":
                at, width = self.level(), 0.05 * self.span
                law = tf.Table([at, at + width], [h, h / 10], of="T")
                return [tf.Convection(name, law, self.outside())]
            case "radiates":
                return [tf.Radiation(name, 0.8, self.outside())]
            case "heated":
                return [tf.HeatFlux(name, self.heating("by", self.flux))]
            case "powered":
                area = SIZE ** (self.mesh.dimension - 1)
                return [tf.HeatFlux(name, power=self.heating_of_mean(self.flux * area))]
            case "coated":
                layer = tf.Layer(self.layer_material(), GAP)
                return [tf.Shell("coat", layer, on=name), tf.Convection(name, h, self.outside())]
            case "form":
                return [self.form(name, h)]
        return []

    def form(self, name, coefficient):
        """A loss that rises steeply at some level. Its numbers are constants, to compile once."""
        numbers = coefficient, self.outside(), self.level(), self.span * self.between(0.01, 0.3)
        size, ambient, at, width = (fem.Constant(self.mesh.dolfinx, float(it)) for it in numbers)

        def loss(T, v, dx):
            return size * (2 + ufl.erf((T - at) / width)) * (T - ambient) * v * dx(degree=2)

        return tf.WeakForm(name, loss)

    def layer_material(self):
        k = self.property("layer: k", self.k * self.between(1e-3, 0.1))
        return tf.Material(k, self.c, electrical_conductivity=1e4)

    def joint(self, kind):
        faces = ("a face", "b face")
        if kind == "contact":
            conductance = self.one_of(np.inf, self.k / SIZE * self.between(0.3, 100))
            return [tf.Contact("joint", between=faces, thermal_conductance=conductance)]
        if kind == "shell":
            layer = tf.Layer(self.layer_material(), GAP, cells=self.one_of(2, None))
            where = self.one_of({"between": faces}, {"among": ["a", "b"]})
            return [tf.Shell("joint", layer, **where)]
        return []

    def electrical(self):
        at, start = self.level(), self.start
        self.highest = np.inf
        return {
            "constant": 1e5,
            "metal": lambda T: 1e5 * start / T,
            "self-limiting": lambda T: 1e5 * np.where(at > T, 1, 1e-2),
        }[self.kind("σ", "constant", "metal", "self-limiting")]

    def inside(self, kind):
        density = self.flux / SIZE
        match kind:
            case "source":
                return [tf.HeatSource(self.one_of("a", "b"), self.heating("by", density))]
            case "power":
                volume = SIZE**self.mesh.dimension
                return [tf.HeatSource("a", power=self.heating_of_mean(density * volume))]
            case "voltage":
                voltage = 2 * SIZE * (density / 1e5) ** 0.5
                return [tf.Voltage("left", voltage), tf.Voltage("right", 0)]
            case "current":
                current = 0.5 * SIZE ** (self.mesh.dimension - 1) * (density * 1e5) ** 0.5
                return [tf.Current("left", current), tf.Voltage("right", 0)]
            case "reaction":
                self.lowest = 0
                return [tf.Reaction("b", 0.3 * self.k / SIZE**2 * min(self.span / self.start, 1))]
            case "form":
                return [self.form("b", self.k / SIZE**2 * self.between(0.1, 10))]
            case "stirring":
                return [tf.Transport("a", self.whirl())]
            case "flow":
                speed = self.k / self.c / SIZE * self.between(0.1, 30)
                return [tf.Transport("b", (-speed, 0))]
            case "coil":
                return [self.coil(density)]
        return []

    def whirl(self):
        speed = self.k / self.c / SIZE * self.between(0.1, 3)

        def velocity(x):
            u, v = np.pi * x[:2] / SIZE
            return speed * np.sin(u) * np.cos(v), -speed * np.cos(u) * np.sin(v)

        return velocity

    def coil(self, density):
        self.highest = np.inf
        area = SIZE**2
        current = area * (density * 1e5) ** 0.5
        inductance = self.end / (1e5 * area) * self.between(1, 10)
        if self.mesh.dimension == 2:
            return tf.Coil("coil", "b", current, inductance=inductance, length=1.0)
        return tf.Coil("coil", "b", current, inductance=inductance * SIZE, area=area)

    def wire(self):
        """A wire or a ribbon within the body a, which may be heated."""
        kind = self.kind("line", "none", "wire", "ribbon")
        if kind == "none":
            return []
        path = SIZE * np.array([[0.3, 0.4, 0.5], [0.7, 0.6, 0.45]])
        metal = tf.Material(self.property("line: k", 30 * self.k), self.c)
        if kind == "wire":
            line = tf.Wire("line", path, SIZE / 100, metal, segments=6)
        else:
            line = tf.Ribbon("line", path, SIZE / 30, SIZE / 100, metal, segments=6)
        if self.one_of(True, False):
            return [line]
        return [line, tf.HeatSource("line", self.heating("line: by", 3e3 * self.flux / SIZE))]

    def heating_of_mean(self, size):
        at = self.level()
        self.highest = np.inf
        laws = {"constant": size, "thermostat": lambda T: size * (at > T)}
        return laws[self.kind("by", *laws)]


def random_case(seed):
    """The model of a seed."""
    draw = _Draw(seed)
    dimension = draw.kind("dimension", 2, 2, 3)
    degree = draw.kind("degree", 1, 1, 1, 2) if dimension == 2 else draw.kind("degree", 1)
    joint = draw.kind("joint", "fused", "fused", "contact", "shell")
    steps = draw.kind("steps", "steady", "steady", "adaptive", "fixed", "fixed")
    kinds = ["nothing", "source", "source", "power", "voltage", "current", "reaction", "form"]
    inside = draw.kind("inside", *kinds, "stirring", "flow", *["coil"] * (steps != "steady"))
    draw.mesh = two_bodies(dimension, joint)
    model = tf.Model(draw.mesh, degree)
    for name in "ab":
        electrical = draw.electrical() if inside in ("voltage", "current", "coil") else None
        model.add(tf.Solid(name, draw.material(name, electrical)))
    model.add(draw.joint(joint), draw.inside(inside))
    if dimension == 3:
        model.add(draw.wire())
    model.add(draw.boundary("left", "fixed", "heated", "heated", "powered", "convects", "form"))
    outlets = ["fixed"] if inside == "flow" else ["fixed", "convects", "boils"]
    model.add(draw.boundary("right", *outlets))
    if draw.kind("sides", "apart", "apart", "periodic") == "periodic":
        model.add(tf.Periodic(["a bottom", "b bottom"], ["a top", "b top"]))
    else:
        model.add(draw.boundary("a top", "insulated", "radiates", "convects", "coated"))
    options = None
    if steps != "steady":
        options = {"end": draw.end, "step": draw.end / 10 if steps == "fixed" else None}
    if steps == "adaptive":
        options["tolerance"] = 4e-3  # so that the tighter solve has the default
    words = [f"from {draw.start:g} K by {draw.span:.3g} K", *draw.words]
    return Case(model, draw.start, draw.span, options, draw.lowest, draw.highest, words)


def _extremes(result):
    history = result.history
    return history["min temperature"].min(), history["max temperature"].max()


def faults_of(case):
    """What is wrong with a case's result, and that result or the error that refuses the case."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tf.ModelWarning)
        try:
            result = case.solve()
        except tf.SolveError as error:
            return [], error
        faults = []
        if result.stopped:
            return [f"it took more than {MOST_STEPS} steps"], result
        if not result.energy.error < 1e-5:
            faults.append(f"the energy error is {result.energy.error:.1e}")
        low, high = _extremes(result)
        # Degree 1 has a maximum principle, up to the error of BDF2's steps.
        is_fixed = case.options is not None and case.options["step"]
        slack = (0.05 if is_fixed else 3e-3) * max(high - low, case.span)
        # Moving material has none, and is warned of from 1 % on.
        is_told = any("moving material carries" in it for it in result.warnings)
        if {"inside flow", "inside stirring"} & set(case.words):
            slack = np.inf if is_told else max(slack, 0.01 * (high - low))
        if case.is_monotone and (low < case.lowest - slack or high > case.highest + slack):
            faults.append(f"{low:g} to {high:g} K is beyond {case.lowest:g} to {case.highest:g} K")
        faults += _disagreement(case, result, max(high - low, 1e-6 * case.start))
    return faults, result


def _disagreement(case, result, span):
    """Compare with tighter steps; where there are none to tighten, with another linear solver."""
    adapts = case.options is not None and not case.options["step"]
    changes = {"tolerance": 1e-3} if adapts else {"petsc_options": {"pc_type": "gamg"}}
    if case.options is not None and not adapts:
        changes["tolerance"] = 1e-5
    try:
        other = case.solve(**changes)
    except tf.SolveError as error:
        return [f"the second solve failed: {error}"]
    if other.stopped or any("more than one" in it for it in (*result.warnings, *other.warnings)):
        return []
    figures = [
        [it.max_temperature(), it.min_temperature(), it.mean_temperature()]
        for it in (result, other)
    ]
    apart = np.abs(np.subtract(*figures)).max() / span
    return [f"a second solve is {apart:.1e} away"] if apart > (1e-2 if adapts else 1e-3) else []
