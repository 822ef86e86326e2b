"""Warns of cells that are much thicker than heat gets in the times that a run asks about.

Such a cell warms as deep as its first nodes stand for, however little of it heat has reached. The
heat that it thus takes up is missing elsewhere, so peaks come out too low.
"""

from dataclasses import dataclass

import numpy as np

from thinfem.base.arrays import dot, norm, sum_by
from thinfem.base.parallel import collective_errors, global_max, global_sum
from thinfem.base.types import Floats
from thinfem.equations.heat.equation import Heat
from thinfem.equations.pointwise import Conductivity
from thinfem.fem import elements
from thinfem.fem.cells import reciprocal, stretch
from thinfem.model.conditions import Transport
from thinfem.stepping.bdf import Point

PENETRATION = 2 / np.sqrt(np.pi)
"""A half space takes up heat as if it were warmed evenly to this many times √(α t)."""

FRONT = 0.5
"""A cell holds a front if one of its vertices has changed by less than this share of another."""

MISPLACED = 0.1
"""The share of all the heat moved that such cells may hold wrongly."""

NOTICEABLE = 0.03
"""After a jump of a load, the error must also be this share of the run's largest change."""


@dataclass(frozen=True)
class _Finding:
    """What one look has found.

    Attributes:
        share: Of the heat moved, which lies in cells that it cannot have filled.
        change: The largest change of temperature in the time looked at, in K.
        asked: Whether that time runs from the start to one that the user asked for.
        words: The warning.
    """

    share: float
    change: float
    asked: bool
    words: str


class Resolution:
    """Looks at a transient at the times asked for, and before each jump. Methods are collective."""

    def __init__(self, heat: Heat, start: Point) -> None:
        self._heat = heat
        self._discretisation = heat.discretisation
        self._start = self._last_jump = start
        self._seen: set[tuple[bool, int]] = set()
        self._findings: list[_Finding] = []
        self._largest = 0.0

    def note(self, point: Point, asked: bool, jumps: bool) -> None:
        """Take note of a step's end, which may be a time asked for, or one where a load jumps."""
        if asked:
            self._look(self._start, point, True)
        if (asked or jumps) and not (asked and self._last_jump is self._start):
            self._look(self._last_jump, point, False)
        if jumps:
            self._last_jump = point

    def _look(self, before: Point, after: Point, asked: bool) -> None:
        seconds = after.time - before.time
        # A long pulse train is looked at once for each length of time.
        scale = asked, int(np.floor(np.log2(seconds)))
        if scale in self._seen:
            return
        heat = self._heat
        comm = self._discretisation.comm
        gained = after.enthalpy - before.enthalpy
        warmed = heat.maps.trial(after.x - before.x)
        change = global_max(comm, np.abs(warmed).max(initial=0))
        if not change:
            return
        self._seen.add(scale)
        self._largest = max(self._largest, change)
        moved = global_sum(comm, np.abs(heat.weights) @ np.abs(gained))
        moved = max(moved, abs(after.energy[0] - before.energy[0]), 1e-300)
        misplaced, depth, thickness = self._misplaced(gained, warmed, after, seconds)
        share = misplaced.sum() / moved
        if share > MISPLACED:
            worst = int(misplaced.argmax())
            when = f"by t = {after.time:.3g} s" if asked else f"in a pulse of {seconds:.3g} s"
            words = (
                f"The mesh is too coarse for the times asked: {when}, heat gets about "
                f"{depth[worst]:.2g} m into {self._discretisation.setup.subdomains[worst].label}, "
                f"whose cells there are {thickness[worst]:.2g} m thick. They hold {share:.0%} of "
                "the heat wrongly, so temperatures beside them change too little. Grade the cells "
                f"down to {depth[worst]:.2g} m where heat enters; check=True estimates the error."
            )
            self._findings.append(_Finding(share, change, asked, words))

    def _misplaced(
        self, gained: Floats, warmed: Floats, after: Point, seconds: float
    ) -> tuple[Floats, Floats, Floats]:
        """By subdomain: the heat held wrongly, and there the depth reached and the cells' size."""
        discretisation = self._discretisation
        setup = discretisation.setup
        body = discretisation.body
        vertices = body.cells.nodes[:, : len(elements.nodes(body.cells.shape, 1))]
        sizes = np.abs(warmed)[vertices.T]
        front = sizes.min(axis=0) < FRONT * sizes.max(axis=0)
        front &= ~setup.mask(Transport)[body.subdomain]  # moving material takes heat further
        rows = np.flatnonzero(front)
        cells = body.cells[rows]
        subdomain = body.subdomain[rows]
        vertices = vertices[rows]
        foremost = vertices[np.arange(len(rows)), sizes[:, rows].argmax(axis=0)]

        centre = elements.centre(cells.shape)
        tangents = cells.tangents(centre)[:, 0]
        along = warmed[vertices] @ elements.slopes(cells.shape, 1, centre)[0].T
        gradient = np.einsum("cd,cdx->cx", along, reciprocal(tangents))
        direction = gradient / norm(gradient).clip(1e-300)[:, None]
        thickness = np.ptp(dot(cells.vertices, direction[:, None]), axis=1).clip(1e-300)
        x = cells.place(centre)[:, 0]
        volume = stretch(tangents) * elements.quadrature(cells.shape, 1)[1].sum()
        volume *= discretisation.parts.weigh(x)

        T = discretisation.reference + self._heat.maps.trial(after.x)[foremost]
        with collective_errors(discretisation.comm):
            tensor = Conductivity([it.conduction for it in setup.subdomains], subdomain, x)
            conductivity = dot(direction, tensor.times(T, direction))
        capacity = np.abs(gained[foremost] / warmed[foremost]).clip(1e-300)
        depth = np.sqrt(conductivity / capacity * seconds)

        # The share of a cell that its first nodes stand for.
        degree = cells.degree
        held = 1 / 2 if degree == 1 else 1 / (degree * (degree + 2))
        excess = (held - PENETRATION * depth / thickness).clip(0) * volume
        excess *= np.abs(gained[foremost])
        weighted = excess[:, None] * np.column_stack([np.ones(len(rows)), depth, thickness])
        sums = global_sum(discretisation.comm, sum_by(subdomain, weighted, len(setup.subdomains)))
        misplaced = sums[:, 0]
        return misplaced, *(sums[:, 1:].T / misplaced.clip(1e-300))

    def warn(self) -> None:
        """Warn of the worst that has been found."""
        found = [
            it
            for it in self._findings
            if it.asked or it.share * it.change > NOTICEABLE * self._largest
        ]
        if found:
            self._discretisation.notices.warn(max(found, key=lambda it: it.share).words)
