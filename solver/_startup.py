"""What has to happen before DOLFINx or PETSc is imported, and when a rank ends."""

import atexit
import gc
import os
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from types import CodeType, TracebackType
from typing import Any

from thinfem.base.signals import signals_preserved

# One thread a rank: threaded BLAS under MPI oversubscribes the cores.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_name, "1")

# With more MPICH ranks than cores, one that waits should sleep instead of spinning.
if int(os.environ.get("MPI_LOCALNRANKS") or 1) > (os.cpu_count() or 1):
    os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")

# The PyPI build of DOLFINx finds its MPI library only once mpi4py has loaded it.
with signals_preserved():
    from mpi4py import MPI

from thinfem.base import roll_call  # noqa: E402

_PATIENCE = 2.0
"""Seconds for which a failed rank waits to learn whether all have failed."""

_TAG = 32_749

_FREE_TOOLS = (4, 3)
"""The numbers in `sys.monitoring` that are not set aside for debuggers and the like."""


@contextmanager
def importing() -> Iterator[None]:
    """Load the numerical stack without the garbage collector, and leave the signals alone.

    Modules live as long as the process, yet searching them for cycles takes a third of the time
    that it needs to start and to end.
    """
    collecting = gc.isenabled()
    gc.disable()
    try:
        with signals_preserved():
            yield
    finally:
        gc.freeze()
        if collecting:
            gc.enable()
    # Only now, so that it runs before PETSc's own ending, which waits for all ranks.
    atexit.register(_exit.end)


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread, also where NumPy was imported before the variables were set."""
    return _thread_pools().limit(limits=1, user_api="blas")


def _heard(sources: range, deadline: float) -> list[str] | None:
    """A text from each of some ranks, or None if one does not come in time."""
    texts = []
    for source in sources:
        while not MPI.COMM_WORLD.iprobe(source, _TAG):
            if time.monotonic() > deadline:
                return None
            time.sleep(0.002)
        texts.append(MPI.COMM_WORLD.recv(source=source, tag=_TAG))
    return texts


def _failure_of_first(mine: str) -> str | None:
    """Rank 0's exception if every rank has one, or else None.

    Messages go from rank to rank, because the others may be inside any collective call.
    """
    comm = MPI.COMM_WORLD
    now = time.monotonic()
    if comm.rank > 0:
        comm.isend("", 0, _TAG).Free()
        answer = _heard(range(1), now + 1.5 * _PATIENCE)
        return None if answer is None else answer[0]
    if _heard(range(1, comm.size), now + _PATIENCE) is None:
        return None
    for rank in range(1, comm.size):
        comm.send(mine, rank, _TAG)
    return mine


def _end_job(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    """Show an uncaught exception once, and end all ranks if some would wait for this one."""
    if MPI.Is_finalized():
        _usual_hook(kind, error, trace)
        return
    comm = MPI.COMM_WORLD
    mine = "".join(traceback.format_exception_only(error))[:1000]
    first = None
    try:
        first = _failure_of_first(mine)
    finally:
        if comm.rank == 0 or first != mine:
            if first is None or comm.rank > 0:
                print(f"On rank {comm.rank} of {comm.size}:", file=sys.stderr)
            _usual_hook(kind, error, trace)
        if first is None:
            _abort(1)


def _abort(status: int) -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    time.sleep(0.2)  # for mpirun to pass the text on
    MPI.COMM_WORLD.Abort(status)


class _Exit:
    """Acts on the end of this rank's program, if no exception but `SystemExit` brings it.

    Python tells neither `sys.excepthook` nor `atexit` of a `SystemExit`, so it is noted as it
    leaves the outermost frame.

    Attributes:
        status: Of the `SystemExit`, or None without one.
        within: Whether it cut short a call of the package, as from a callback or a signal handler.
    """

    def __init__(self) -> None:
        self.status: int | None = None
        self.within = False

    def watch(self) -> None:
        """Begin to look out for it."""
        monitoring = sys.monitoring
        for tool in [it for it in _FREE_TOOLS if monitoring.get_tool(it) is None][:1]:
            monitoring.use_tool_id(tool, "thinfem")
            monitoring.register_callback(tool, monitoring.events.PY_UNWIND, self._unwinding)
            monitoring.set_events(tool, monitoring.events.PY_UNWIND)

    def _unwinding(self, _: CodeType, __: int, error: BaseException) -> None:
        if not isinstance(error, SystemExit) or sys._getframe(1).f_back is not None:
            return
        if threading.current_thread() is threading.main_thread():
            code = error.code
            self.status = code if isinstance(code, int) else int(code is not None)
            frames = traceback.walk_tb(error.__traceback__)
            modules = (str(frame.f_globals.get("__name__")) for frame, _ in frames)
            self.within = any(name.startswith("thinfem.") for name in modules)

    def end(self) -> None:
        """Abort the job if this rank alone has failed, or else tell those who may need it."""
        if MPI.Is_finalized():
            return
        comm = MPI.COMM_WORLD
        # Only after sys.exit: a program that does not use the package must get no stray notes.
        has_no_roll = self.status == 0 and not roll_call.has_communicated()
        if self.status or self.within:
            if _failure_of_first("") is None:
                print(f"Rank {comm.rank} of {comm.size} has exited alone.", file=sys.stderr)
                _abort((self.status or 0) % 256 or 1)
        elif has_no_roll and _failure_of_first("") is None:
            roll_call.leave_early()
        roll_call.leave()


_exit = _Exit()
_usual_hook = sys.excepthook
_interactive = sys.flags.inspect or hasattr(sys, "ps1") or "ipykernel" in sys.modules
if MPI.Is_initialized() and MPI.COMM_WORLD.size > 1 and not _interactive:
    sys.excepthook = _end_job
    _exit.watch()
