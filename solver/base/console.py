"""Shows log records to a person: a bar on a terminal or in Jupyter, plain lines anywhere else."""

import logging
import os
import stat
import sys
from contextlib import suppress
from html import escape
from pathlib import Path
from typing import Any

_LAUNCHERS = ("hydra_pmi_proxy", "mpiexec", "mpirun", "orterun", "prterun")
_REDRAW = 0.1  # seconds


def in_notebook() -> bool:
    """Whether this process is a Jupyter kernel."""
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


def _launcher() -> Path | None:
    """The entry in /proc of the `mpirun` that passes on this process's output."""
    found = None
    process = Path("/proc", str(os.getppid()))
    while (process / "comm").read_text().startswith(_LAUNCHERS):
        parent = (process / "stat").read_text().rpartition(")")[2].split()[1]
        found = process
        process = Path("/proc", parent)
    return found


def _columns() -> int:
    """The width of the terminal on which standard error ends up, or 0 if it ends up elsewhere."""
    with suppress(OSError, ValueError, AttributeError):
        if os.environ.get("TERM") == "dumb":
            return 0
        ours = sys.stderr.fileno()
        if os.isatty(ours):
            return os.get_terminal_size(ours).columns or 80
        # Under mpirun, standard error is a pipe wherever it leads. The launcher's own tells.
        if stat.S_ISFIFO(os.fstat(ours).st_mode) and (launcher := _launcher()):
            device = os.readlink(launcher / "fd" / "2")
            if device.startswith(("/dev/pts/", "/dev/tty")):
                terminal = os.open(device, os.O_WRONLY | os.O_NOCTTY)
                try:
                    return os.get_terminal_size(terminal).columns or 80
                finally:
                    os.close(terminal)
    return 0


def _write(text: str) -> None:
    # A closed pipe must not end a long solve.
    with suppress(OSError, ValueError, AttributeError):
        sys.stderr.write(text)
        sys.stderr.flush()


class _TerminalBar:
    def __init__(self, columns: int) -> None:
        self._width = min(columns - 3, 110)  # a terminal echoes Ctrl-C in two more

    def draw(self, share: float, text: str, seconds: float) -> None:
        from tqdm import tqdm

        line = tqdm.format_meter(
            share,
            1,
            seconds,
            ncols=self._width,
            prefix=text,
            ascii="utf" not in (sys.stderr.encoding or "").lower(),
            bar_format="{percentage:3.0f}% |{bar}| {desc}, {elapsed}",
        )
        _write(f"\r{line}")

    def end(self, text: str) -> None:
        _write(f"\r{' ' * self._width}\r{text and text + os.linesep}")


class _NotebookBar:
    def __init__(self) -> None:
        from IPython.display import display

        self._place = display({"text/plain": ""}, raw=True, display_id=True)

    def draw(self, share: float, text: str, seconds: float) -> None:
        html = f'<progress value="{share:.4f}"></progress> {escape(text)}, {seconds:.0f} s'
        self._place.update({"text/html": html, "text/plain": text}, raw=True)

    def end(self, text: str) -> None:
        self._place.update({"text/plain": text}, raw=True)


class Console(logging.Handler):
    """Writes to standard error. It reads the attributes that `_log` gives its records.

    Args:
        every_solve: Whether to sum up quick solves too.
    """

    def __init__(self, every_solve: bool = False) -> None:
        super().__init__()
        self._every_solve = every_solve
        self._bar: Any = None
        self._plain = False
        self._drawn = 0.0
        self._told: dict[str, None] = {}

    def clear(self, text: str = "") -> None:
        """Take the bar away, if one is shown, and put some text in its place."""
        bar = self._bar
        self._bar = None
        self._plain = False
        if bar is not None:
            bar.end(text)
        elif text:
            _write(text + "\n")

    def _draw(self, record: Any) -> None:
        if self._bar is None and not self._plain:
            columns = _columns()
            self._bar = _NotebookBar() if in_notebook() else columns and _TerminalBar(columns)
            self._bar, self._plain, self._drawn = self._bar or None, not self._bar, 0.0
        if self._plain and record.levelno >= logging.INFO:
            _write(f"{record.progress.time / record.progress.end:4.0%}  {record.getMessage()}\n")
        elif self._bar is not None and record.created - self._drawn >= _REDRAW:
            share = min(record.progress.time / record.progress.end, 1.0)
            self._bar.draw(share, record.getMessage(), record.seconds)
            self._drawn = record.created

    def emit(self, record: logging.LogRecord) -> None:
        quick = getattr(record, "quick", None)
        if hasattr(record, "progress"):
            if not quick:
                self._draw(record)
        elif quick is not None:
            self.clear("" if quick and not self._every_solve else record.getMessage())
        elif record.levelno >= logging.INFO and (text := record.getMessage()) not in self._told:
            # A loop over like models would repeat the same remarks.
            self._told[text] = None
            if len(self._told) > 1000:
                del self._told[next(iter(self._told))]
            self.clear(text)
