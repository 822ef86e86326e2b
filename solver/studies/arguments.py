"""Checks of the arguments that the runs of a model take."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from thinfem.base.errors import ModelError
from thinfem.base.types import Array, Floats
from thinfem.base.units import brief, positive, si
from thinfem.model.laws.values import Value
from thinfem.model.limits import MAX_KEPT_TIMES
from thinfem.results.probes import as_points
from thinfem.results.result import Result
from thinfem.studies.regional_start import RegionalStart


def checked_start(given: Any, label: str) -> Value | Result:
    """An initial temperature or a guess: a law of position, one for each region, or a result."""
    if isinstance(given, Result):
        return given
    if isinstance(given, Mapping):
        return RegionalStart(given, label)
    return Value(given, label, "K", allowed="xt", natural="x", non_negative=True)


def checked_times(given: Any, end: float) -> Array | None:
    """The times to keep, in order."""
    if given is None:
        return None
    # Slicing counts a range of any length without listing it.
    is_list = isinstance(given, Sequence) or getattr(given, "ndim", 0) > 0
    if is_list and len(given[MAX_KEPT_TIMES : MAX_KEPT_TIMES + 1]):
        raise ModelError(
            f"transient.times: there are more than the limit of {MAX_KEPT_TIMES:,}. The fields "
            "are kept at each, so give fewer: the history has every step anyway."
        )
    times = np.unique(
        si(list(given) if isinstance(given, range) else given, "s", "transient.times")
    )
    if len(times) and (times[0] < 0 or times[-1] > end * (1 + 1e-9)):
        raise ModelError(f"transient.times: they must lie between 0 and the end, {end:g} s.")
    return np.where(times > end * (1 - 1e-9), end, times)


def checked_limits(given: Any) -> list[tuple[Any, Any]]:
    """Each name in `stop_above` with its limit. None names the whole model.

    The unit of a named limit is checked once the history's columns are known.
    """
    if not isinstance(given, Mapping):
        return [] if given is None else [(None, positive(given, "K", "transient.stop_above"))]
    return [(name, limit) for name, limit in given.items() if limit is not None]


def checked_probes(given: Any, dimension: int) -> dict[str, Floats]:
    """The point of each probe, by its name."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(it, str) and it for it in given):
        raise ModelError(
            f"probes: {brief(given)} does not name its points. Give a dictionary such "
            'as {"sensor": point}.'
        )
    points = {}
    for name, point in given.items():
        label = f'probes["{name}"]'
        rows, _ = as_points(point, dimension, label)
        if len(rows) != 1:
            raise ModelError(f"{label}: it holds {len(rows)} points. Give each its own name.")
        points[name] = rows[0]
    return points
