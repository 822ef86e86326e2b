"""The heat that a current releases."""

from ufl import Argument, Form, Measure, grad, inner, max_value
from ufl.core.expr import Expr


def joule_heat(conductivity: Expr, potential: Expr, v: Argument, dx: Measure) -> Form:
    """∫ σ |∇φ|² v in W, with σ in S/m and φ in V.

    On a shell's facets σ is multiplied by a thickness, and on a wire's intervals by a
    cross-section. The residual of the heat equation subtracts this form.
    """
    return conductivity * inner(grad(potential), grad(potential)) * v * dx


def coil_heat(density: Expr, critical: Expr, conductivity: Expr, v: Argument, dx: Measure) -> Form:
    """∫ J max(J − Jc, 0) / σ v in W, with the current densities J and Jc in A/m² and σ in S/m.

    The superconductor carries up to Jc, and the normal metal the rest. At degree 1 it is integrated
    at the vertices, as the heat capacity is. The residual of the heat equation subtracts this form.
    """
    return density * max_value(density - critical, 0) / conductivity * v * dx
