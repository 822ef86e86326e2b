"""Where the package's messages go.

All of them are records of the logger "thinfem", on the first of the ranks that share the mesh. As
long as the program has set up no handler for it, a console handler stands in, much as Python's own
handler of last resort does.
"""

import logging
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mpi4py import MPI

from thinfem.base.console import Console

PATIENCE = 1.0
"""Seconds for which a solve runs before the console mentions it."""

_MOST_SHOWN = 3
"""So many warnings of one kind are spelt out."""

logger = logging.getLogger("thinfem")
_console = Console()
_muted = ContextVar("muted", default=False)
# A warning points at the first line outside these folders, which is the user's.
_INSIDE = tuple(
    str(Path(__file__).parents[1] / name)
    for name in ("base", "model", "algebra", "parts", "equations", "stepping", "results", "studies")
)


class ModelWarning(UserWarning):
    """The solve went ahead, but something about the model deserves a look."""


@dataclass
class _Watch:
    """When a solve began, and after how many seconds its next line of progress is due.

    Of the ranks in `comm`, which solve it, the first speaks for all.
    """

    comm: MPI.Comm
    began: float = field(default_factory=lambda: time.monotonic())
    due: float = field(default_factory=lambda: PATIENCE)


_watches = [_Watch(MPI.COMM_WORLD)]


def _handlers() -> list[logging.Handler]:
    inherited = logging.root.handlers if logger.propagate else []
    return [*logger.handlers, *inherited] or [_console]


def _record(level: int, message: str, *values: Any, **extra: Any) -> logging.LogRecord:
    return logger.makeRecord(logger.name, level, __file__, 0, message, values, None, extra=extra)


def _log(level: int, message: str, *values: Any, **extra: Any) -> None:
    if _watches[-1].comm.rank != 0:
        return
    if logger.hasHandlers():
        logger.log(level, message, *values, extra=extra)
    elif "progress" in extra and MPI.COMM_WORLD.rank != 0:
        return  # the console has room for the bar of one solve in a sweep
    elif not logger.disabled and max(logger.level, logger.manager.disable + 1) <= logging.INFO:
        _console.handle(_record(level, message, *values, **extra))


def _clear_bars() -> None:
    for handler in (_console, *logger.handlers):
        if isinstance(handler, Console):
            handler.clear()


def _on_screen(handler: logging.Handler) -> bool:
    stream = getattr(handler, "stream", False)
    return isinstance(handler, Console) or stream in (sys.stderr, sys.stdout)


class Notices(list[str]):
    """The warnings of one solve. Each is issued once, on rank 0, and kept for the result.

    Args:
        comm: The ranks that find them; by default those of the solve under way.
    """

    def __init__(self, comm: MPI.Comm | None = None) -> None:
        super().__init__()
        self._speaks = (_watches[-1].comm if comm is None else comm).rank == 0

    def warn(self, message: str) -> None:
        """Issue a warning that all ranks have found."""
        if message in self:
            return
        self.append(message)
        if _muted.get():
            return
        if not self._speaks:
            # Unseen, but a filter that makes it an error must raise on these ranks too.
            with warnings.catch_warnings(record=True):
                warnings.warn(message, ModelWarning, skip_file_prefixes=_INSIDE)
            return
        _clear_bars()
        if logger.isEnabledFor(logging.WARNING):
            # The screen gets it from `warnings`, whose filters a user expects to work.
            record = _record(logging.WARNING, message)
            for handler in _handlers():
                if handler.level <= logging.WARNING and not _on_screen(handler):
                    handler.handle(record)
        warnings.warn(message, ModelWarning, skip_file_prefixes=_INSIDE)

    def warn_merged(self, messages: Sequence[str]) -> None:
        """Issue warnings of one kind as one: the first few in full, and a count of the rest."""
        messages = list(dict.fromkeys(messages))
        shown = messages[:_MOST_SHOWN]
        if len(messages) > len(shown):
            shown.append(f"The same holds in {len(messages) - len(shown)} more cases.")
        if shown:
            self.warn("\n".join(shown))


@contextmanager
def without_warnings() -> Iterator[None]:
    """Issue no warnings while this lasts, as for a solve whose model is not the user's own."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)


def inform(message: str) -> None:
    """Log a fact that all ranks know."""
    _log(logging.INFO, message)


@contextmanager
def solving(comm: MPI.Comm = MPI.COMM_WORLD) -> Iterator[None]:
    """Time one solve, and take its progress bar away however it ends."""
    _watches.append(_Watch(comm))
    try:
        yield
    finally:
        _watches.pop()
        _clear_bars()


def advanced(progress: Any) -> None:
    """Log a transient's step; the record carries the `Progress` as `progress`.

    Most are at level DEBUG. One in every 5 s, and later in every minute, is at level INFO.
    """
    watch = _watches[-1]
    level = logging.DEBUG
    seconds = time.monotonic() - watch.began
    if seconds >= watch.due:
        watch.due = seconds + min(max(seconds / 10, 5), 60)
        level = logging.INFO
    _log(
        level,
        "t = %.4g of %.4g s, step %d (%.2g s), peak %.6g K",
        *(progress.time, progress.end, progress.steps, progress.step, progress.max_temperature),
        progress=progress,
        seconds=seconds,
        quick=seconds < PATIENCE,
    )


def _summary(result: Any, seconds: float) -> str:
    catalogue = result._catalogue
    steps = int(result.statistics.get("steps", 0))
    if result.stopped and not catalogue.transient:
        return f"Gave up after {seconds:.1f} s: {result.stopped}."
    reached = f"to t = {result.time:.6g} s" if catalogue.transient else "the steady state"
    counted = f"{steps:,} step{'s' * (steps != 1)}, " if steps else ""
    ranks = f" on {result._comm.size} ranks" if result._comm.size > 1 else ""
    text = f"Solved {reached} in {seconds:.1f} s{ranks}: {counted}{result.unknowns:,} unknowns"
    if catalogue.thermal:
        peak = result.history["max temperature"].max()
        text += f", peak {peak:.6g} K, energy error {result.energy.error:.0e}"
    return text + (f". Ended early: {result.stopped}." if result.stopped else ".")


def finished(result: Any) -> None:
    """Log the end of a solve, also of one that failed with a last good state."""
    if _watches[-1].comm.rank == 0:
        seconds = time.monotonic() - _watches[-1].began
        _log(logging.INFO, _summary(result, seconds), quick=seconds < PATIENCE)
