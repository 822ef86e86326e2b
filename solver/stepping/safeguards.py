"""Safeguards that keep Newton's updates within the range where the linearisation can hold."""

from dataclasses import dataclass

import numpy as np

from thinfem.base.parallel import global_max, global_sum
from thinfem.base.types import Floats
from thinfem.equations.heat.equation import Evaluation, Heat

LARGEST_FALL = 0.5
"""An update may halve a node's absolute temperature, or double it. So it stays above zero."""

LEAST_ROOM = 1e-3
"""A node near 0 K may move by this share of the highest temperature, or it could never leave."""

MELTING_INSET = 1e-6
"""How far within the range of a latent heat an update stops, as a share of that range."""

OVERSHOOT = 0.5
"""An update is too long if it leaves this share of the residual along it, with the other sign."""

SEARCH_AIM = 0.25
"""A search along it ends where less than this share is left."""

NO_PROGRESS = 0.5
"""An update that leaves less than this share of all residuals is kept, whatever their signs."""

HARDLY_SMALLER = 0.7
"""An update above this share of the last one, and pointing against it, is going in circles."""

LEAST_DAMPING = 0.02


class Damping:
    """Shortens updates that swing to and fro, in ways that a search along each does not see."""

    def __init__(self, heat: Heat) -> None:
        self._comm = heat.comm
        self._last: Floats = np.zeros(len(heat.free))
        self._share = 1.0

    def __call__(self, update: Floats, rate: float, jacobian_is_fresh: bool) -> float:
        """The share to take of an update that is `rate` times the last. Collective."""
        suspect = jacobian_is_fresh and rate > HARDLY_SMALLER
        if suspect and global_sum(self._comm, update @ self._last) < 0:
            self._share = max(self._share / 2, LEAST_DAMPING)
        else:
            # It must recover more slowly than it falls, or it would join the cycle.
            self._share = min(np.sqrt(2) * self._share, 1)
        self._last = update
        return self._share


class Limiter:
    """Limits each node's update."""

    def __init__(self, heat: Heat) -> None:
        self._heat = heat
        reference = heat.discretisation.reference
        subdomains = heat.discretisation.nodes.subdomain
        self._melting = [
            (
                heat.maps.trial.reaches(subdomains == index)[heat.free],
                lo - reference,
                hi - reference,
            )
            for index, (_, lo, hi) in heat.storage.melting.items()
        ]

    def __call__(
        self, evaluation: Evaluation, update: Floats, size: float, may_ignite: bool
    ) -> Floats:
        """What may be taken of an update whose largest entry is `size`. Collective."""
        heat = self._heat
        reference = heat.discretisation.reference
        x = evaluation.x[heat.free]
        extremes = np.array([evaluation.x.max(initial=0), -x.min(initial=0)])
        peak, dip = global_max(heat.comm, extremes)
        if not self._melting and size < LARGEST_FALL * (reference - dip):
            return update
        room = np.maximum(np.abs(reference + x), LEAST_ROOM * (reference + peak) or 1.0)
        if may_ignite:
            # A cold heater's update can be a thousand times its room, and its neighbours' are in
            # proportion. Cut one by one, they would all warm as fast as the heater, and ignite.
            excess = global_max(heat.comm, (update / room).max(initial=1))
            update = update / excess
        limited = update.clip(-LARGEST_FALL * room, room)
        for nodes, low, high in self._melting:
            # From outside, the latent heat is invisible: stop just within its range.
            inset = MELTING_INSET * (high - low)
            new = x + limited
            melts = nodes & (x < low) & (new > low + inset)
            freezes = nodes & (x > high) & (new < high - inset)
            limited[melts] = low + inset - x[melts]
            limited[freezes] = high - inset - x[freezes]
        return limited


@dataclass(frozen=True)
class _Trial:
    """A point on an update: its share of the update, and the residual's component along it."""

    share: float
    evaluation: Evaluation
    along: float


class LineSearch:
    """Finds where the residual has no component along an update. All methods are collective.

    Where losses grow with the temperature, that is the lowest point of a convex energy. So the
    iteration cannot cycle, as it would between the two flat ends of a controller's ramp.

    Attributes:
        evaluation: At the point that was tried last; at first, the update's end.
        share: Of the update, up to that point.
        overshoots: Whether the whole update is too long.
    """

    def __init__(self, heat: Heat, start: Evaluation, update: Floats) -> None:
        self._heat = heat
        self._start = start
        self._update = update
        self.share = 1.0
        self.evaluation = self._evaluate(1.0)
        first = start.residual[heat.free]
        last = self.evaluation.residual[heat.free]
        sums = [update @ first, update @ last, np.abs(first).sum(), np.abs(last).sum()]
        at_start, at_end, self.residual_before, self.residual_after = global_sum(
            heat.comm, np.array(sums)
        )
        self._descent = -at_start
        self._short = _Trial(0.0, start, at_start)
        self._long = _Trial(1.0, self.evaluation, at_end)
        self._tries = 0
        self.overshoots = bool(
            0 < OVERSHOOT * self._descent < at_end
            and self.residual_after > NO_PROGRESS * self.residual_before
        )

    def _evaluate(self, share: float) -> Evaluation:
        x = self._start.x.copy()
        x[self._heat.free] += share * self._update
        return self._heat.evaluate(x, self._start.state.stage)

    @property
    def bracket(self) -> tuple[Evaluation, Evaluation]:
        """The states between which the point lies."""
        return self._short.evaluation, self._long.evaluation

    def narrow(self, tries: int) -> bool:
        """Search on, with at most this many evaluations; gives whether the point was found."""
        heat = self._heat
        for _ in range(tries):
            short = self._short
            long = self._long
            # The secant is quick on a smooth law, and halving is sure on a step.
            weight = 0.5 if self._tries % 3 else short.along / (short.along - long.along)
            self._tries += 1
            self.share = short.share + weight * (long.share - short.share)
            self.evaluation = self._evaluate(self.share)
            along = global_sum(heat.comm, self._update @ self.evaluation.residual[heat.free])
            if abs(along) <= SEARCH_AIM * self._descent:
                return True
            if along < 0:
                self._short = _Trial(self.share, self.evaluation, along)
            else:
                self._long = _Trial(self.share, self.evaluation, along)
        return False
