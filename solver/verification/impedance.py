"""Reference problems for thermal impedances, whose Laplace transforms are known."""

from collections.abc import Callable

import numpy as np
from scipy import special

import thinfem as tf
from thinfem.base.types import Array, Floats
from thinfem.verification.reference import Target, reference

TIMES = np.logspace(-6, 2, 9)

TALBOT_POINTS = 20
"""On the contour. They give ten digits."""

STACK = {
    "die": (150e-6, 130.0, 1.66e6),
    "solder": (50e-6, 55.0, 1.67e6),
    "copper": (300e-6, 390.0, 3.45e6),
    "alumina": (380e-6, 24.0, 3.0e6),
    "base": (3e-3, 390.0, 3.45e6),
}
"""Each layer's thickness, conductivity and heat capacity, from the heated face."""

H = 1e4
DISC = 2e-3
RADIUS = 8e-3

TERMS = 3000
"""Of the Bessel series. The rest is below 2e-4 of the sum at 1 µs."""


def step_response(transform: Callable[[Array], Array], times: Floats) -> Floats:
    """The inverse Laplace transform of Z(s) / s, on Talbot's contour."""
    angle = np.pi * np.arange(1, TALBOT_POINTS) / TALBOT_POINTS
    cotangent = 1 / np.tan(angle)
    contour = np.r_[1, angle * (cotangent + 1j)]
    weights = np.r_[0.5, 1 + 1j * (angle + (angle * cotangent - 1) * cotangent)]
    radius = 0.4 * TALBOT_POINTS / times[:, None]
    s = radius * contour
    terms = radius * weights * np.exp(s * times[:, None]) * transform(s) / s
    return terms.real.sum(axis=1) / TALBOT_POINTS


def stack_transform(s: Array, wavenumber: Floats | float = 0.0) -> Array:
    """The rise of the stack's face over its flux, for a pattern with a wavenumber along it."""
    impedance: Array | float = 1 / H
    for thickness, conductivity, capacity in reversed(STACK.values()):
        decay = np.sqrt(s * capacity / conductivity + wavenumber**2)
        own = 1 / (conductivity * decay)
        tanh = np.tanh(decay * thickness)
        impedance = own * (impedance + own * tanh) / (own + impedance * tanh)
    return np.asarray(impedance)


def _disc_transform(s: Array) -> Array:
    """The mean rise of a heated disc on a cylinder of that stack, for each watt."""
    roots = special.jn_zeros(1, TERMS)
    wavenumbers = roots / RADIUS
    shares = (2 * special.j1(wavenumbers * DISC) / (wavenumbers * DISC * special.j0(roots))) ** 2
    series = stack_transform(s) + stack_transform(s[..., None], wavenumbers) @ shares
    return series / (np.pi * RADIUS**2)


def stack_depths() -> Floats:
    """The depths of the nodes through the stack: from 2 µm at the heated face, and growing."""
    ends = np.cumsum([layer[0] for layer in STACK.values()])
    deeper = np.linspace(ends[:-1], ends[1:], 4)[1:].T.ravel()
    return np.r_[0, np.geomspace(2e-6, ends[0], 8), deeper]


def stack_model(
    grid: Callable[..., tf.Mesh], *across: Floats, axisymmetric: bool = False
) -> tf.Model:
    """The stack on a grid whose last axis runs through it, in quadratic elements."""
    axis = len(across)
    starts = np.cumsum([0, *(layer[0] for layer in STACK.values())])
    regions = {
        name: lambda x, start=start: x[axis] > start
        for name, start in zip(STACK, starts, strict=False)
    }
    mesh = grid(*across, stack_depths(), regions=regions)
    letter = "xyz"[axis]
    mesh = mesh.with_boundary("source", normal=-np.eye(axis + 1)[axis], where=lambda x: x[0] < DISC)
    return tf.Model(mesh, 2, axisymmetric).add(
        [tf.Solid(name, tf.Material(k, c)) for name, (_, k, c) in STACK.items()],
        tf.Convection(f"{letter}max", H, 300),
    )


def _targets(transform: Callable[[Array], Array], unit: str) -> list[Target]:
    pairs = zip(TIMES, step_response(transform, TIMES), strict=True)
    return [Target.within(1, f"Zth at {t:g} s ({unit})", value) for t, value in pairs]


@reference(
    "The layers' transfer matrices in the Laplace domain, inverted on Talbot's contour.",
    *_targets(stack_transform, "K m²/W"),
)
def zth_stack() -> Floats:
    """The thermal impedance of a layered slab, from 1 µs to 100 s.

    Heat enters a die of 150 µm, and passes 50 µm of solder, 300 µm of copper, 380 µm of alumina and
    3 mm of copper to a coolant with h = 10,000 W/(m² K). There are 20 quadratic cells.
    """
    return stack_model(tf.interval).impedance("source", times=TIMES)(TIMES)[0, 0]


@reference(
    "A Bessel series of the slab's solution in the Laplace domain, inverted likewise.",
    *_targets(_disc_transform, "K/W"),
)
def zth_spreading() -> Floats:
    """The thermal impedance of a spreading source, from 1 µs to 100 s.

    A disc of 2 mm radius heats a cylinder of the same layers with a radius of 8 mm. The quadratic
    cells are graded towards the disc's edge.
    """
    inside = DISC - np.geomspace(DISC, 10e-6, 9)
    outside = DISC + np.geomspace(10e-6, RADIUS - DISC, 11)
    model = stack_model(tf.rectangle, np.r_[inside, DISC, outside], axisymmetric=True)
    return model.impedance("source", times=TIMES)(TIMES)[0, 0]
