"""The limits of `stop_above`, and the search for the moment at which one is reached."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from thinfem.base.errors import ModelError, suggestion
from thinfem.base.types import Floats, Mask
from thinfem.base.units import number, positive
from thinfem.results.names import subdomains_named
from thinfem.studies.columns import Moment
from thinfem.studies.recording import Recorder

LABEL = "transient.stop_above"
MOST_TRIALS = 40
"""Steps solved in search of the crossing. A smooth column needs about five."""


@dataclass(frozen=True)
class Limit:
    """A value at which a run ends.

    Attributes:
        name: Of the part or the column, for messages.
        value: In SI units.
        unit: Its unit.
        subdomains: The parts whose highest temperature is meant, unless a column is.
    """

    name: str
    value: float
    unit: str
    subdomains: Mask | None = None

    def __str__(self) -> str:
        return f"{self.name} reached {self.value:g} {self.unit}".strip()


def _limit(recorder: Recorder, name: Any, given: Any) -> Limit:
    """A limit on some parts or, if no part has the name, on a column."""
    units = dict(recorder.headings)
    try:
        subdomains = subdomains_named(recorder.record.layout.catalogue, name, "stop_above")
    except ModelError as error:
        if name in units:
            return Limit(name, number(given, units[name], LABEL), units[name])
        hint = suggestion(name, units)
        raise ModelError(f"{error}\nA column of the history serves too.{hint}") from None
    words = "the model" if name is None else str(name)
    return Limit(words, positive(given, "K", LABEL), "K", subdomains)


class Limits:
    """All limits of a run.

    Args:
        recorder: The run's.
        given: Each name in `stop_above` with its limit. None names the whole model.
    """

    def __init__(self, recorder: Recorder, given: list[tuple[Any, Any]]) -> None:
        self._recorder = recorder
        self._limits = [_limit(recorder, name, value) for name, value in given]
        self._column = {name: index for index, (name, _) in enumerate(recorder.headings)}
        if not recorder.record.layout.catalogue.thermal:
            self._limits = [it for it in self._limits if it.subdomains is None]

    def __bool__(self) -> bool:
        return bool(self._limits)

    @property
    def ceiling(self) -> float | None:
        """The lowest limit on a highest temperature."""
        on_peaks = [
            it.value
            for it in self._limits
            if it.subdomains is not None or it.name.startswith("max temperature")
        ]
        return min(on_peaks, default=None)

    def excesses(self, moment: Moment) -> Floats:
        """How far a state is above each limit. Collective."""
        row = self._recorder.row(moment)
        peaks = self._recorder.record.layout.catalogue.reference + moment.extremes[0]
        reached = [
            row[self._column[it.name]] if it.subdomains is None else peaks[it.subdomains].max()
            for it in self._limits
        ]
        return np.array(reached) - [it.value for it in self._limits]

    def first_reached[State](
        self,
        before: tuple[float, Floats],
        after: tuple[float, Floats],
        solve: Callable[[float], tuple[State, Floats]],
    ) -> tuple[State, Limit]:
        """The state in which the first limit is reached, and that limit. Collective.

        Args:
            before: A time below all limits, and the excesses then.
            after: Likewise a time above some.
            solve: Gives the state at a time between the two, and its excesses.
        """
        low = before[0]
        high = after[0]
        length = high - low
        # Each limit counts on its own scale: what it had to go, and its change over the step.
        scales = (np.abs(before[1]) + np.abs(after[1] - before[1])).clip(1e-300)
        below = (before[1] / scales).max()
        above = (after[1] / scales).max()
        span = above - below
        side = 0
        for _ in range(MOST_TRIALS):
            t = low + (high - low) * float(np.clip(below / (below - above), 1e-6, 1 - 1e-6))
            state, excesses = solve(t)
            value = (excesses / scales).max()
            if abs(value) <= 1e-6 * span or high - low <= 1e-9 * length:
                break
            # The Illinois rule: halve the weight of an end that stays.
            if value > 0:
                high = t
                above = value
                below /= 1 + (side > 0)
            else:
                low = t
                below = value
                above /= 1 + (side < 0)
            side = 1 if value > 0 else -1
        return state, self.worst(excesses / scales)

    def worst(self, excesses: Floats) -> Limit:
        """The limit with the largest excess."""
        return self._limits[int(excesses.argmax())]
