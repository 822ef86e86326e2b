"""Wires and their paths."""

from dataclasses import KW_ONLY, dataclass, field
from numbers import Integral
from typing import Any, Literal

import numpy as np

from thinfem.base.errors import ModelError, suggestion
from thinfem.base.types import Array
from thinfem.base.units import brief, count, number, positive, si
from thinfem.model.laws.material import Material, require_material
from thinfem.model.limits import MAX_WIRE_POINTS
from thinfem.model.shells import Layer, stack
from thinfem.model.statement import Group, Statement, groups

_COUPLINGS = ("resistance", "scaled")


@dataclass(frozen=True, eq=False)
class Bezier:
    """A quadratic arc, as `bezier` makes it. `up` has unit length."""

    start: Array
    end: Array
    height: float
    up: Array

    def __post_init__(self) -> None:
        for name in ("start", "end", "up"):
            vector = np.asarray(
                si(getattr(self, name), ("", "m") if name == "up" else "m", f"bezier.{name}")
            )
            if vector.shape != (3,):
                raise ModelError(f"bezier.{name}: it has shape {vector.shape}. Give (x, y, z).")
            if name == "up":
                if not vector.any():
                    raise ModelError("bezier.up: it has no length. Give a direction.")
                vector /= np.linalg.norm(vector)
            vector.flags.writeable = False
            vars(self)[name] = vector
        vars(self)["height"] = number(self.height, "m", "bezier.height")
        chord = self.end - self.start
        if not chord.any():
            raise ModelError("bezier: start and end are the same point. Give two different ones.")
        span = np.linalg.norm(chord)
        if np.linalg.norm(np.cross(chord, self.up)) < 1e-9 * span and 4 * abs(self.height) >= span:
            raise ModelError(
                "bezier: up lies along the chord, so the arc doubles back on itself. "
                "Give up= across the chord."
            )

    def at(self, s: Any) -> Array:
        """Points of shape (n, 3), for parameters from 0 at the start to 1 at the end."""
        s = np.asarray(s, dtype=np.float64).reshape(-1, 1)
        return (1 - s) * self.start + s * self.end + 4 * self.height * s * (1 - s) * self.up

    def points(self, n: int) -> Array:
        """`n` points, evenly spaced in the parameter, with both ends."""
        return self.at(np.linspace(0, 1, count(n, "bezier.points", MAX_WIRE_POINTS, least=2)))

    @property
    def length(self) -> float:
        """The arc length in m."""
        chord = self.end - self.start
        bow = 4 * abs(self.height)
        along = chord @ self.up
        across = np.linalg.norm(np.cross(chord, self.up))
        span = np.hypot(along, across)
        if bow < 1e-3 * span or across < 1e-9 * span:
            # The closed form cancels here, and this series is exact to rounding.
            return float(span * (1 + (bow * across / span**2) ** 2 / 6))
        # The tangent is `across` sideways and w along `up`, and w is linear in the parameter.
        w = np.array([along - bow, along + bow])
        integral = w * np.hypot(w, across) + across**2 * np.arcsinh(w / across)
        return float((integral[1] - integral[0]) / (4 * bow))


def bezier(start: Any, end: Any, height: Any, up: Any = (0, 0, 1)) -> Bezier:
    """A bond wire's arc, whose apex lies `height` above the chord's middle along `up`."""
    return Bezier(start, end, height, up)


@dataclass(frozen=True, eq=False)
class Wire(Statement):
    """A round wire that the mesh need not follow.

    Attributes:
        name: What results call it.
        path: Points of shape (n, 3), a `bezier`, or a curve group of the mesh. One point (x, y)
            is a wire that crosses a plane 2D model.
        radius: m, without the coating.
        material: The conductor.
        coating: A `Layer` or several, from the inside outwards.
        coupling: "resistance" adds the unresolved resistance around the wire. "scaled" makes the
            wire's value a multiple of the mean around it.
        coupling_radius: The radius in m of the circle on which the bodies are sampled.
        reference_radius: The radius in m at which the "scaled" coupling's far field is zero.
        segments: The number of cells along the wire.
        bonds: The region, shell, terminal or wire that the start and the end are bonded to.
            None finds it: the first conductor that the end meets.
    """

    name: str
    path: Any
    radius: Any
    material: Material
    _: KW_ONLY
    coating: Any = None
    coupling: Literal["resistance", "scaled"] = "resistance"
    coupling_radius: Any = None
    reference_radius: Any = None
    segments: int | None = None
    bonds: tuple[Group | None, Group | None] | None = None
    _path: Array | Bezier | Group = field(init=False, repr=False)
    _coating: tuple[Layer, ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        self._set_name(self.name)
        label = self._label
        require_material(self.material, label, remedy="Give the conductivity along the wire.")
        self._keep(radius=positive(self.radius, "m", f"{label}.radius"), _path=self._plan())
        if self.coupling not in _COUPLINGS:
            raise ModelError(
                f"{label}: coupling={brief(self.coupling)} is unknown."
                f'{suggestion(self.coupling, _COUPLINGS)} Use "resistance" or "scaled".'
            )
        for name in ("coupling_radius", "reference_radius"):
            if (given := getattr(self, name)) is not None:
                # The scaled coupling may sample on the centre line itself.
                or_zero = name == "coupling_radius" and self.coupling == "scaled"
                self._keep(**{name: positive(given, "m", f"{label}.{name}", or_zero=or_zero)})
        if self.segments is not None:
            self._keep(segments=count(self.segments, f"{label}.segments", MAX_WIRE_POINTS - 1))
        coating = () if self.coating is None else stack(self.coating, f"{label}.coating")
        if any(layer.source is not None for layer in coating):
            raise ModelError(f"{label}.coating: a coating cannot hold a source. Drop source=.")
        self._keep(_coating=coating)
        if self.bonds is not None:
            self._keep(bonds=self._checked_bonds())

    @property
    def _area(self) -> float:
        """The conductor's cross-section in m²."""
        return float(np.pi * self.radius**2)

    @property
    def _perimeter(self) -> float:
        """That of the conductor, in m."""
        return float(2 * np.pi * self.radius)

    @property
    def _coating_thickness(self) -> float:
        return float(sum(layer.thickness for layer in self._coating))

    def _checked_bonds(self) -> tuple[Group | None, ...]:
        label = f"{self._label}.bonds"
        pair = isinstance(self.bonds, list | tuple) and len(self.bonds) == 2
        if not pair or any(isinstance(name, list | tuple) for name in self.bonds or ()):
            raise ModelError(
                f"{label}: {brief(self.bonds)} is not a pair of names. Give (start, end), with "
                "None for an end whose bond is to be found."
            )
        names = tuple(None if it is None else groups(it, label)[0] for it in self.bonds or ())
        if isinstance(self._path, np.ndarray) and len(self._path) == 1 and names != (None, None):
            raise ModelError(f"{label}: a wire that crosses a 2D model has no ends. Drop bonds=.")
        return names

    def _plan(self) -> Array | Bezier | Group:
        label = f"{self._label}.path"
        if isinstance(self.path, Bezier):
            return self.path
        if isinstance(self.path, str | Integral):
            return groups(self.path, label)[0]
        if isinstance(self.path, list | tuple | np.ndarray) and len(self.path) > MAX_WIRE_POINTS:
            raise ModelError(f"{label}: it has over {MAX_WIRE_POINTS:,} points. Thin them out.")
        points = np.atleast_2d(si(self.path, "m", label))
        if points.shape == (1, 2):
            points = np.pad(points, ((0, 0), (0, 1)))
        elif points.ndim != 2 or points.shape[1] != 3 or len(points) < 2:
            raise ModelError(
                f"{label}: it has shape {points.shape}. Give two or more points (x, y, z), a "
                "bezier, a curve group, or one point (x, y) for a wire that crosses a 2D model."
            )
        else:
            points = points[np.r_[True, np.diff(points, axis=0).any(axis=1)]]
            if len(points) < 2:
                raise ModelError(f"{label}: it has no length. Give two different points.")
        points.flags.writeable = False
        return points


def _equivalent_radius(width: float, thickness: float) -> float:
    """The radius of the round wire that has the same far field as a rectangle.

    Schwarz and Christoffel's map of the circle of radius R onto it gives the sides as 4 R f(m) and
    4 R f(1 - m), with f(m) = E(m) - (1 - m) K(m). So R is a quarter of a thin strip's width, and
    0.59 of a square's side.
    """
    from scipy.special import ellipe, ellipk

    def side(m: float) -> float:
        return float(ellipe(m) - (1 - m) * ellipk(m))

    short, long = sorted((width, thickness))
    low, high = 0.0, 0.5
    for _ in range(40):
        m = (low + high) / 2
        low, high = (m, high) if side(m) / side(1 - m) < short / long else (low, m)
    return long / (4 * side(1 - high))


@dataclass(frozen=True, eq=False, init=False)
class Ribbon(Wire):
    """A wire of rectangular section. It takes the keywords of a `Wire`.

    Attributes:
        width: m, without the coating.
        thickness: m, likewise.
        radius: That of the round wire which loses the same heat to a body around it.
    """

    radius: float = field(init=False, repr=False)
    width: Any = None
    thickness: Any = None

    def __init__(
        self, name: str, path: Any, width: Any, thickness: Any, material: Material, **options: Any
    ) -> None:
        self._set_name(name)
        width = positive(width, "m", f"{self._label}.width")
        thickness = positive(thickness, "m", f"{self._label}.thickness")
        self._keep(width=width, thickness=thickness)
        super().__init__(name, path, _equivalent_radius(width, thickness), material, **options)

    @property
    def _area(self) -> float:
        return float(self.width * self.thickness)

    @property
    def _perimeter(self) -> float:
        return float(2 * (self.width + self.thickness))
