"""Manufactured solutions and their errors.

Loads come from differentiating the chosen solution numerically, to about ten digits.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

import thinfem as tf
from thinfem.base.parallel import global_sum
from thinfem.equations.pointwise import gradient
from thinfem.fem.cells import Cells, stretch

DIMENSION = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
STEPS = np.eye(3)[:, :, None]


def slope(function, x):
    """The gradient of an analytic function, by a complex step."""
    return np.array([function(x + 1e-30j * step).imag for step in STEPS]) / 1e-30


def errors(result, exact, exact_slope=None):
    """The error in L2 and in the H1 seminorm."""
    function = result.function()
    space, mesh = function.function_space, function.function_space.mesh
    order, degree = mesh.ufl_domain().ufl_coordinate_element().degree, space.ufl_element().degree
    arrays = mesh.geometry.x, mesh.geometry.dofmaps[0], space.dofmap.list
    cells, values = Cells(mesh.topology.cell_name(), order, degree, *arrays), function.x.array
    at, weights = cells.rule(2 * degree + 2)
    weights = (stretch(cells.tangents(at)) * weights).ravel()
    x = cells.place(at).reshape(-1, 3).T
    miss = (values[cells.nodes] @ cells.basis(at).T).ravel() - exact(x)
    wanted = slope(exact, x) if exact_slope is None else exact_slope(x)
    turn = gradient(cells, values, at).reshape(-1, 3).T - wanted
    return np.sqrt(global_sum(mesh.comm, np.array([miss**2, (turn**2).sum(axis=0)]) @ weights))


def grid(shape, n, halves=False):
    """The unit interval, square or cube on an uneven grid, with a line at x = 0.5."""
    even = np.linspace(0, 1, n + 1)
    axes = [even] + [np.interp(even, [0, 0.5, 1], [0, 0.4, 1])] * (DIMENSION[shape] - 1)
    regions = {"left": lambda x: x[0] < 0.5} if halves else None
    if shape == "interval":
        return tf.interval(*axes, regions=regions)
    return (tf.rectangle, tf.box)[len(axes) - 2](*axes, cell_type=shape, regions=regions)


def curved(shape, n, order=2):
    """The unit square or cube, in cells whose inner faces are bent."""
    size = DIMENSION[shape]

    def build(model):
        model.occ.addRectangle(0, 0, 0, 1, 1) if size == 2 else model.occ.addBox(0, 0, 0, 1, 1, 1)
        model.occ.synchronize()
        for _, curve in model.getEntities(1):
            model.mesh.setTransfiniteCurve(curve, n + 1)
        for _, face in model.getEntities(2):
            model.mesh.setTransfiniteSurface(face)
            if shape in ("quadrilateral", "hexahedron"):
                model.mesh.setRecombine(2, face)
        for _, volume in model.getEntities(3):
            model.mesh.setTransfiniteVolume(volume)
        for side in model.getEntities(size - 1):
            centre = np.array(model.occ.getCenterOfMass(*side))[:size]
            axis = np.abs(centre - 0.5).argmax()
            name = "xyz"[axis] + ("max" if centre[axis] > 0.5 else "min")
            model.addPhysicalGroup(size - 1, [side[1]], name=name)
        model.addPhysicalGroup(size, [1], name="domain")
        model.mesh.generate(size)
        model.mesh.setOrder(order)

    def bend(x):
        return x[:size] + 0.06 * np.sin(np.pi * x[:size]).prod(axis=0)

    return tf.Mesh.from_gmsh(build).transformed(bend)


def smooth(x):
    return 300 + 20 * np.sin(1.7 * x[0] + 0.4) * np.cos(1.3 * x[1]) * np.cos(0.9 * x[2])


def varying(law, T, x):
    return law(T, x) if callable(law) else law


@dataclass
class Solution:
    """A temperature on the unit cube, and the model that has it as its steady state.

    Attributes:
        exact: T(x).
        given: The conductivity as the material gets it.
        tensor: The same as a function of T and x that gives numbers or matrices (3, 3, n).
        measure: The cross-section, or the radius, as a function of x.
    """

    given: Any = 2.0
    tensor: Any = None
    exact: Any = smooth
    capacity: Any = 3.0
    velocity: Any = None
    reaction: float = 0.0
    measure: Any = None
    axisymmetric: bool = False

    def flux(self, x, size):
        k = np.asarray(varying(self.tensor or self.given, self.exact(x), x))
        slopes = slope(self.exact, x) * (np.arange(3) < size)[:, None]
        return -np.einsum("ij...,j...->i...", k, slopes) if k.ndim > 1 else -k * slopes

    def source(self, x, size):
        measure, T = self.measure or (lambda x: 1.0), self.exact(x)
        divergence = sum(
            weight * measure(x + shift * step) * self.flux(x + shift * step, size)[axis]
            for axis, step in enumerate(1e-3 * STEPS[:size])
            for shift, weight in zip((-2, -1, 1, 2), (1, -8, 8, -1), strict=True)
        )
        source = divergence / (12e-3 * measure(x)) + self.reaction * T
        if self.velocity is not None:
            carried = (self.velocity(x)[:size] * slope(self.exact, x)[:size]).sum(axis=0)
            source += varying(self.capacity, T, x) * carried
        return source

    def inside(self, region, size):
        """The statements on a region."""
        found = [
            tf.Solid(region, tf.Material(self.given, self.capacity)),
            tf.HeatSource(region, lambda x: self.source(x, size)),
        ]
        found += [tf.Reaction(region, self.reaction)] if self.reaction else []
        moves = self.velocity is not None
        return found + ([tf.Transport(region, lambda x: self.velocity(x)[:size])] if moves else [])

    def model(self, mesh, degree):
        """A fixed temperature at x = 0, convection at x = 1 and given fluxes on the other sides."""
        size, area = mesh.dimension, None if self.axisymmetric else self.measure
        model = tf.Model(mesh, degree, self.axisymmetric, area)
        model.add(self.inside("domain", size))
        if self.measure is None or self.measure(np.zeros((3, 1))) > 0:
            model.add(tf.Temperature("xmin", lambda x: self.exact(x)))
        return model.add(conditions(self.exact, lambda x: self.flux(x, size), size))


def conditions(exact, flux, size):
    def inflow(axis, sign):
        return lambda x: sign * flux(x)[axis]

    return [
        tf.Convection("xmax", 8.0, lambda x: exact(x) - flux(x)[0] / 8),
        *(
            tf.HeatFlux("xyz"[axis] + end, inflow(axis, sign))
            for axis in range(1, size)
            for end, sign in (("min", 1), ("max", -1))
        ),
    ]


def swirl(x):
    return np.array([1 + x[1], 0.5 - x[0], 0.3 + 0 * x[0]])


class TwoMaterials:
    """Conductivities of 1 and 5 meet at x = 0.5, with transport and a reaction in both."""

    def __init__(self):
        def half(k):
            def exact(x):
                return 300 + 4 * np.cos(x[1] + x[2]) + (x[0] - 0.5) * (smooth(x) - 290) / k

            return Solution(k, exact=exact, capacity=k + 1, velocity=swirl, reaction=0.7)

        self.left, self.right = half(1.0), half(5.0)

    def exact(self, x):
        return np.where(x[0].real < 0.5, self.left.exact(x), self.right.exact(x))

    def model(self, mesh, degree):
        size = mesh.dimension

        def flux(x):
            return np.where(x[0] < 0.5, self.left.flux(x, size), self.right.flux(x, size))

        return tf.Model(mesh, degree).add(
            self.left.inside("left", size),
            self.right.inside("domain", size),
            tf.Temperature("xmin", lambda x: self.exact(x)),
            conditions(self.exact, flux, size),
        )


def orders(solution, meshes, degree):
    """The orders in L2 and H1 between a coarse mesh and a fine one."""
    size = meshes[0].dimension

    def slopes(x):
        return slope(solution.exact, x) * (np.arange(3) < size)[:, None]

    coarse, fine = (
        errors(solution.model(mesh, degree).steady(), solution.exact, slopes) for mesh in meshes
    )
    return size * np.log(coarse / fine) / np.log(meshes[1].num_cells / meshes[0].num_cells)


def two_material_orders(shape, degree):
    in_3d = {1: (8, 12), 2: (4, 6), 3: (4, 6), 4: (2, 4)}
    cells = in_3d[degree] if DIMENSION[shape] == 3 else (8, 16)
    return orders(TwoMaterials(), [grid(shape, n, halves=True) for n in cells], degree)


def in_time(scheme, **stepping):
    """The largest error at t = 1 where all of it comes from the steps, and their number.

    T is quadratic in x and the enthalpy linear in T, so quadratic cells hold both exactly.
    """

    def exact(x, t):
        return 300 + 10 * (1 + x[0] ** 2) * np.sin(3 * t + 0.5)

    def source(x, t):
        rate, now = 30 * (1 + x[0] ** 2) * np.cos(3 * t + 0.5), np.sin(3 * t + 0.5)
        return 4 * rate + 4 * 0.5 * t * 20 * x[0] * now - 40 * now

    model = tf.Model(grid("interval", 4), 2).add(
        tf.Solid("domain", tf.Material(2, 4)),
        tf.HeatSource("domain", source),
        tf.Transport("domain", lambda t: 0.5 * t),
        tf.Temperature("xmin", exact),
        tf.Convection("xmax", 5, lambda x, t: exact(x, t) + 8 * np.sin(3 * t + 0.5)),
    )
    result = model.transient(lambda x: exact(x, 0), 1.0, scheme=scheme, **stepping)
    x = np.linspace(0, 1, 9)
    return np.abs(result.temperature(x) - exact([x], 1.0)).max(), result.statistics["steps"]


def time_order(scheme):
    return np.log2(in_time(scheme, step=1 / 80)[0] / in_time(scheme, step=1 / 160)[0])
