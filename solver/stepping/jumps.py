"""Laws that change abruptly with the temperature: finding them, and searching across them."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from thinfem.base.errors import Error
from thinfem.base.types import Floats
from thinfem.equations.heat.equation import Evaluation, Heat
from thinfem.equations.term import Stage
from thinfem.model.laws.ramps import FINEST, OfTemperature, Ramps, in_force
from thinfem.stepping.failures import Failure
from thinfem.stepping.safeguards import LineSearch

HALVINGS = 5
"""A law is abrupt if `ABRUPT_SHARE` of its change is left after halving the range this often."""

ABRUPT_SHARE = 0.4
"""A smooth law leaves about 1/32, and even T⁴ over an octave only 1/15."""

STEEPER = 2.0
"""It must also change this many times faster there than on either side.

A law that only levels off, as a critical current does at zero, is as steep on one side.
"""

LEAST_CHANGE = 1e-6
"""Relative to the law's value. Less may be round-off, and could not stop a solve."""

REPEATS = 8
"""How often a law is asked the same again. One that tosses a coin passes once in 256 times."""

NARROWEST_RANGE = 2.0 ** (HALVINGS - FINEST)
"""Relative to T. A range is widened to this, so that its last half is as wide as a ramp."""

QUICK_SEARCH = 5
"""Evaluations within which a line search on smooth laws ends."""

LONG_SEARCH = 30
"""Evaluations that find a ramp of a millionth of the update."""

SEARCHES_BEFORE_RAMPS = 4
"""Each search brings about one node onto a narrow ramp. If more are needed, it is widened."""


class AbruptLaw(Exception):
    """An update of `size` K from `start` did not find its way across a law that jumps."""

    def __init__(self, start: Evaluation, size: float) -> None:
        super().__init__()
        self.start = start
        self.size = size


class Jumps:
    """The jumps that a run has met. All methods are collective.

    Attributes:
        ramps: The laws that have been found to jump, and the ramps that stand in for them.
        has_bare_jump: Whether the residual has been seen to jump where no ramp could help.
    """

    def __init__(self, heat: Heat) -> None:
        self._heat = heat
        self._is_widened = False
        self.ramps = Ramps()
        self.has_bare_jump = False

    @property
    def are_known(self) -> bool:
        """Whether any law has a ramp."""
        return bool(self.ramps.labels)

    def narrow(self, search: LineSearch, searches: int, size: float) -> bool:
        """Shorten an update that overshoots; gives whether that succeeded.

        Args:
            search: Along the update.
            searches: How many this solve has needed.
            size: The update's largest entry, in K.

        Raises:
            AbruptLaw: A law jumps along the update, and the solve should go on with wide ramps.
        """
        start, end = search.bracket
        is_found = search.narrow(QUICK_SEARCH)
        # On a ramp that is known, a search is expected to be long.
        if not is_found and self.are_known:
            is_found = search.narrow(LONG_SEARCH)
        is_tiresome = searches % SEARCHES_BEFORE_RAMPS == 0
        if not self._is_widened and (is_tiresome or not is_found):
            if abrupt := _abrupt_laws(self._heat, start, end):
                self.ramps.labels |= abrupt
                raise AbruptLaw(start, size)
            # Nonlocal terms hold the state that was evaluated last.
            search.evaluation = self._heat.evaluate(search.evaluation.x, start.state.stage)
        if is_found or search.narrow(LONG_SEARCH):
            return True
        self.has_bare_jump = True
        return False

    @contextmanager
    def widened(self) -> Iterator[None]:
        """For solves that set the ramps' fineness. A failure among them names the laws."""
        self._is_widened = True
        try:
            yield
        except Failure as failure:
            raise Failure(
                f"{failure} {' and '.join(sorted(self.ramps.labels))} changes abruptly with the "
                "temperature: spread that change over a wider range."
            ) from failure
        finally:
            self._is_widened = False
            self.ramps.fineness = FINEST


def _is_abrupt(law: OfTemperature, first: Floats, second: Floats) -> bool:
    margin = NARROWEST_RANGE / 2
    low = np.minimum(first, second) * (1 - margin)
    high = np.maximum(first, second) * (1 + margin)
    at_low = law(low)
    at_high = law(high)
    whole = np.abs(at_high - at_low)
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        at_middle = law(middle)
        in_lower = np.abs(at_middle - at_low) > np.abs(at_high - at_middle)
        low, at_low = np.where(in_lower, [low, at_low], [middle, at_middle])
        high, at_high = np.where(in_lower, [middle, at_middle], [high, at_high])
    left = np.abs(at_high - at_low)
    notable = left > LEAST_CHANGE * np.abs(at_high)
    is_abrupt = notable & (left > ABRUPT_SHARE * whole)
    return bool(is_abrupt.any() and (is_abrupt & (left > STEEPER * _beside(law, low, high))).any())


def _beside(law: OfTemperature, low: Floats, high: Floats) -> Floats:
    """A law's larger change over two ranges like this one, that lie its width away from it."""
    width = np.minimum(high - low, low / 4)
    try:
        below = law(low - width) - law(low - 2 * width)
        above = law(high + 2 * width) - law(high + width)
    except Error:  # it need not hold there
        return np.zeros(len(low))
    return np.nan_to_num(np.fmax(np.abs(below), np.abs(above)))


def _calls(
    heat: Heat, first: Floats, second: Floats, stage: Stage
) -> Iterator[tuple[str, OfTemperature, Floats, Floats]]:
    """This rank's laws of T, each with its temperatures in two states. Collective."""
    watches = [Ramps(calls=[]), Ramps(calls=[])]
    for watch, x in zip(watches, (first, second), strict=True):
        with in_force(watch), suppress(Error):
            heat.evaluate(x, stage)
    # Both evaluations call a law for the same points in the same order.
    earlier = defaultdict(list)
    for label, _, T in watches[0].calls or []:
        earlier[label, T.shape].append(T)
    for label, law, T in watches[1].calls or []:
        if earlier[label, T.shape] and T.size:
            yield label, law, earlier[label, T.shape].pop(0), T


def _abrupt_laws(heat: Heat, first: Evaluation, second: Evaluation) -> set[str]:
    """The labels of the laws that jump, or nearly so, between two states. Collective.

    Raises:
        Failure: A law gives other values each time, so that no state can balance.
    """
    found = set()
    erratic = set()
    for label, law, before, after in _calls(heat, first.x, second.x, second.state.stage):
        with suppress(Error), np.errstate(all="ignore"):
            if label not in found and _is_abrupt(law, before, after):
                found.add(label)
            first_values = law(before)
            for T in [after, before] * REPEATS:
                values = law(T)
                if T is before and not np.array_equal(values, first_values, equal_nan=True):
                    erratic.add(label)
    for label in sorted(set().union(*heat.comm.allgather(erratic))):
        raise Failure(
            f"{label}: the function gives other values for the same arguments. It is called many "
            "times in each step, so it must have no memory and no random numbers. For a thermostat "
            "with hysteresis, end a run at each switch with stop_above=, and start the next there.",
            law=True,
        )
    return set().union(*heat.comm.allgather(found))


def steepest_law(heat: Heat, before: Floats, after: Evaluation) -> str:
    """Words for the law of T that changes most, for its size, around a step. Collective."""
    worst = (LEAST_CHANGE, "a load of time, or a WeakForm")
    for label, law, first, second in _calls(heat, before, after.x, after.state.stage):
        with suppress(Error), np.errstate(all="ignore"):
            low = law(np.minimum(first, second) * (1 - NARROWEST_RANGE))
            high = law(np.maximum(first, second) * (1 + NARROWEST_RANGE))
            change = np.abs(high - low).max() / np.maximum(np.abs(low), np.abs(high)).max()
            worst = max(worst, (float(np.nan_to_num(change)), label))
    return str(max(heat.comm.allgather(worst))[1])
