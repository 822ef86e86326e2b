"""Fits the rings around a wire to the exact cylinder, for the table in coupling/lines/ladders.py.

Lengths are in wire radii, and the material around has unit conductivity and capacity. Beyond the
rings it is solved exactly. Heat is switched on in the wire, and its rise is compared at all times.
"""

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit, kve

import thinfem as tf
from thinfem.coupling.lines.ladders import EXTENTS, RINGS

CAPACITIES = (0.5, 2.0)
"""Of the wire, per volume. Metals in solids lie between these."""

ANGLES = np.pi * (np.arange(16) + 0.5) / 16
"""On Talbot's contour, which inverts the Laplace transforms."""


def radii(parameters: np.ndarray, extent: float) -> tuple[np.ndarray, np.ndarray]:
    """ln(radius) of the nodes, and of the divides between them. Any parameters keep their order."""
    nodes = np.r_[0, np.cumsum(np.exp(parameters[:RINGS]))]
    nodes *= extent / nodes[-1]
    return nodes, nodes[:-1] + np.diff(nodes) * expit(parameters[RINGS:])


def ladder_admittance(s: np.ndarray, nodes: np.ndarray, divides: np.ndarray) -> np.ndarray:
    """Over 2 π, at the wire's surface: of the rings, the disc and the material beyond."""
    spans = np.diff(nodes)
    within = np.exp(2 * divides) / 2
    delay = ((within / within[-1]) ** 2 * spans).sum()
    z = np.sqrt(s) * np.exp(nodes[-1])
    admittance = 1 / (kve(0, z) * np.exp(-z) + 1e-30) - 1 / (delay + 1 / (s * within[-1]))
    for span, capacity in zip(spans[::-1], np.diff(within, prepend=0.5)[::-1], strict=True):
        admittance = 1 / (span + 1 / admittance) + s * capacity
    return admittance


def fit(extent: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The nodes and the divides as shares of the extent, and the largest error in per cent."""
    t = np.geomspace(1e-5, 30 * np.exp(2 * extent), 70)[:, None]
    s = 6.4 / t * ANGLES * (1 / np.tan(ANGLES) + 1j)
    weight = np.exp(s * t) * (1 / np.tan(ANGLES) - ANGLES / np.sin(ANGLES) ** 2 + 1j) / s

    def rises(admittance: np.ndarray) -> np.ndarray:
        return np.ravel([(weight / (c * s / 2 + admittance)).imag.sum(axis=1) for c in CAPACITIES])

    exact = rises(np.sqrt(s) * kve(1, np.sqrt(s)) / kve(0, np.sqrt(s)))

    def errors(parameters: np.ndarray) -> np.ndarray:
        return 100 * (rises(ladder_admittance(s, *radii(parameters, extent))) / exact - 1)

    parameters = np.r_[np.linspace(-3, 0, RINGS), np.zeros(RINGS)]
    for power in (1, 3):  # the higher one levels the peaks
        parameters = least_squares(
            lambda p, power=power: np.r_[errors(p) ** power, 0.05 * p], parameters, max_nfev=40
        ).x
    nodes, divides = radii(parameters, extent)
    return nodes / extent, divides / extent, np.abs(errors(parameters)).max()


if __name__ == "__main__":
    for extent in EXTENTS:
        nodes, divides, error = fit(extent)
        tf.print(f"ln(ρ / r) = {extent}: within {error:.1f} %")
        tf.print(f"  nodes {nodes.round(4).tolist()}\n  divides {divides.round(4).tolist()}")
