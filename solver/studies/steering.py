"""Notices a callback that steers the loads, as a controller does. Such a run cannot be repeated."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from thinfem.base.errors import ModelError
from thinfem.base.log import Notices
from thinfem.base.types import Floats
from thinfem.model.laws.values import Value
from thinfem.studies.progress import Progress
from thinfem.studies.specification import Specification

SAMPLES = 200
"""Of a load that depends on x, spread over the mesh's bounding box."""


class Steering:
    """A callback that calls the user's, and looks at the loads before and after."""

    def __init__(self, model: Specification, callback: Callable[[Progress], Any]) -> None:
        self._comm = model.mesh.comm
        self._callback = callback
        self._loads = [it for it in model.setup.loads if it.depends and it.table is None]
        low, high = model.mesh.bounds
        self._x = (low + (high - low) * np.random.default_rng(0).random((SAMPLES, len(low)))).T
        self._steered: set[str] = set()

    def _values(self, load: Value, progress: Progress) -> Floats:
        T = np.full(SAMPLES, progress.max_temperature)
        with suppress(ModelError), np.errstate(all="ignore"):  # it need not hold there
            return load.raw(T, self._x, progress.time)
        return np.zeros(0)

    def __call__(self, progress: Progress) -> Any:
        before = [self._values(load, progress) for load in self._loads]
        answer = self._callback(progress)
        for load, values in zip(self._loads, before, strict=True):
            if not np.array_equal(values, self._values(load, progress), equal_nan=True):
                self._steered.add(load.label)
        return answer

    def prevents_check(self, notices: Notices) -> bool:
        """Whether a load was steered, which is warned of. Collective."""
        steered = sorted(set().union(*self._comm.allgather(self._steered)))
        if steered:
            notices.warn(
                f"check=True: the callback steers {' and '.join(steered)}, so the run cannot be "
                "repeated and has no uncertainty. Check a run with that load as a Table, or "
                "compare with a run of your own on a finer mesh."
            )
        return bool(steered)
