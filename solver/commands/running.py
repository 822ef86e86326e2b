"""Running a script into a folder, with a log and a report."""

import io
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, redirect_stdout, suppress
from inspect import signature
from pathlib import Path
from typing import Any, TextIO

from mpi4py import MPI

from thinfem.base.console import Console
from thinfem.base.errors import Error, SolveError
from thinfem.base.log import logger
from thinfem.base.parallel import on_root, print
from thinfem.base.versions import versions
from thinfem.results.result import Result

_LOG = "thinfem.log"


class _Copy(io.TextIOBase):
    """A stream whose text also goes to the log file."""

    def __init__(self, stream: TextIO, log: TextIO) -> None:
        self._stream = stream
        self._log = log

    def write(self, text: str) -> int:
        with suppress(OSError):
            self._log.write(text)
        return self._stream.write(text)

    def flush(self) -> None:
        self._stream.flush()


@contextmanager
def _logged(folder: Path, name: str, quiet: bool) -> Iterator[None]:
    """Add what a run logs and prints to the folder's log file."""

    def opened() -> logging.FileHandler:
        folder.mkdir(parents=True, exist_ok=True)
        return logging.FileHandler(folder / _LOG, encoding="utf-8", errors="backslashreplace")

    file = on_root(MPI.COMM_WORLD, opened, Error, f"cannot write to {folder}")
    if file is None or file.stream is None:
        yield
        return
    file.setLevel(logging.INFO)
    file.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%F %T"))

    def note(level: int, message: str) -> None:
        file.handle(logger.makeRecord(logger.name, level, __file__, 0, message, (), None))

    with closing(file), ExitStack() as undo:
        undo.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.DEBUG)
        handlers: list[logging.Handler] = [file] if quiet else [file, Console(every_solve=True)]
        for handler in handlers:
            logger.addHandler(handler)
            undo.callback(logger.removeHandler, handler)
        undo.enter_context(redirect_stdout(_Copy(sys.stdout, file.stream)))
        stack = ", ".join(map(" ".join, versions().items()))
        note(logging.INFO, f"Running {name}; ranks: {MPI.COMM_WORLD.size}; {stack}")
        try:
            yield
        except BaseException as error:
            note(logging.ERROR, f"{type(error).__name__}: {error}".removesuffix(": "))
            raise


def report_in(folder: Path) -> Path:
    """Where a folder's report goes, so that it replaces no page but an earlier report."""
    from thinfem.results.report.page import is_report

    def choose() -> str:
        usual = folder / "report.html"
        return usual.name if not usual.exists() or is_report(usual) else "thinfem-report.html"

    return folder / MPI.COMM_WORLD.bcast(on_root(MPI.COMM_WORLD, choose, Error, str(folder)))


def write_report(result: Result, path: Path, title: str, celsius: bool) -> None:
    """Write a report, and say where it is."""
    result.report(path, title=title, celsius=celsius)
    print(f"The report is {path}")


def _takes(solve: Callable[..., Any], **arguments: Any) -> bool:
    try:
        signature(solve).bind(**arguments)
    except TypeError:
        return False
    return True


def solve_and_report(
    solve: Callable[..., Any],
    name: str,
    output: str | None,
    quiet: bool,
    resume: bool,
    celsius: bool,
    **options: Any,
) -> int:
    """Call the function `run` of the named script with these options, and write its report."""
    title = Path(name).stem
    folder = Path(output or Path("out", title))
    if not _takes(solve, output=folder):
        raise Error(f'the function run in {name} must take "output", and need no other argument.')
    if resume and not _takes(solve, output=folder, resume=True):
        raise Error(
            f"{name} cannot be resumed. For that, its function run needs an argument "
            '"resume", which it passes on to Model.transient.'
        )
    if resume:
        options["resume"] = True
    if celsius and "celsius" in signature(solve).parameters:
        options["celsius"] = True
    with _logged(folder, name, quiet):
        try:
            result = solve(output=str(folder), **options)
        except SolveError as error:
            if isinstance(error.result, Result):
                write_report(error.result, report_in(folder), title, celsius)
            raise
        if not isinstance(result, Result):
            raise Error(f"run(output) in {name} must return the result, for the report.")
        write_report(result, report_in(folder), title, celsius)
    return 0
