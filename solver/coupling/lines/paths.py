"""The paths of wires, as curves under one parameter."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from thinfem.base.arrays import norm, spread, starts_of
from thinfem.base.types import Floats, Indices

FIND, NO_WIRE = -2, -1
"""In `WirePath.hosts`: join any wire that the end touches, or none."""

NAMED_REACH = 10.0
"""An end is bonded to what its user names if that lies within so many radii."""


@dataclass(frozen=True)
class WirePath:
    """The geometry of one wire.

    Attributes:
        label: Its name in messages.
        points: A polyline, or one point for a wire that crosses a plane model.
        smooth: Whether the points sample a curve evenly in its parameter, and are no corners.
        radius: With any coating.
        segments: As set by the user.
        circle: The coupling radius, as set by the user.
        scaled: Whether its values are multiples of the bodies', not unknowns.
        hosts: The number of the wire that each end is to join, `FIND` or `NO_WIRE`.
        fin_length: The length over which the air evens out its temperature. None if the wire may
            not leave the mesh.
    """

    label: str
    points: Floats
    smooth: bool
    radius: float
    segments: int | None
    circle: float | None
    scaled: bool
    hosts: tuple[int, int] = (FIND, FIND)
    fin_length: float | None = None

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for equal paths."""
        settings = (getattr(self, field.name) for field in fields(self)[2:])
        return self.points.tobytes(), *settings


def wire_at(at: Floats) -> Indices:
    """The wire of each parameter of `Curves`."""
    return ((at + 0.5) // 2).astype(np.int64)


@dataclass(frozen=True)
class Curves:
    """Polylines of several wires, under one parameter: wire w runs from 2 w to 2 w + 1.

    Attributes:
        knots: The parameters of the points, rising.
        points: Their positions.
    """

    knots: Floats
    points: Floats

    @classmethod
    def of(cls, paths: list[WirePath], wires: Indices) -> Self:
        """The paths of some wires. A smooth one keeps its parameter; the others go by length."""
        points = np.vstack([np.zeros((0, 3)), *(paths[wire].points for wire in wires)])
        counts = np.array([len(paths[wire].points) for wire in wires], int)
        smooth = np.array([paths[wire].smooth for wire in wires], bool)
        row, number = spread(counts)
        steps = np.where(smooth[row], 1, norm(points - np.roll(points, 1, axis=0))) * (number > 0)
        # Each wire adds one to the sum, so that a short one after a long one keeps its digits.
        along = np.cumsum(steps / np.bincount(row, steps, len(wires)).clip(1e-300)[row])
        along -= along[starts_of(counts)][row]
        along[(number == counts[row] - 1) & (number > 0)] = 1
        return cls(2 * wires[row] + along, points)

    def __call__(self, at: Floats) -> Floats:
        if not len(at):
            return np.zeros((0, 3))
        return np.column_stack([np.interp(at, self.knots, axis) for axis in self.points.T])

    @property
    def pieces(self) -> Indices:
        """The first point of each straight piece."""
        return np.flatnonzero(np.diff(wire_at(self.knots)) == 0)

    @property
    def arc_length(self) -> Floats:
        """The length up to each point, along all the wires in turn."""
        steps = np.zeros(len(self.knots))
        first = self.pieces
        steps[first + 1] = norm(self.points[first + 1] - self.points[first])
        return np.cumsum(steps)

    def lengths(self, count: int) -> Floats:
        """The length of each of `count` wires; zero for those that are not here."""
        first = self.pieces
        steps = norm(self.points[first + 1] - self.points[first])
        return np.bincount(wire_at(self.knots[first]), steps, count).astype(float)
