"""An output folder: which of its files are ours, and who may write there. For one rank."""

import errno
import fcntl
import hashlib
import json
import os
import re
from collections.abc import Collection
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from thinfem.base.errors import Error
from thinfem.base.log import inform
from thinfem.results.store.files import flush, write_at

DATA = "thinfem-data"
RESULT = "result.bin"
PREVIOUS = "previous.bin"
LAYOUT = "layout.bin"
HISTORY = "history.bin"
MODEL = "model.bin"
_LOCK = "lock"
_LEDGER = "published.json"
_DRAFT = "draft.part"
_MARK = b"This folder belongs to thinfem. A run locks this file while it writes here.\n"
_OURS = re.compile(
    r"((result|previous|model|(layout|history)(-\d+)?|state-\d{6,})\.bin"
    r"|(bodies|shells|wires)-\d{6,}\.vtu)(\.part)?"
)
_HEADER = re.compile(rb'\{"format": \d+, "about": \{"steps": ')


def state_name(step: int) -> str:
    """The file of the state after so many steps."""
    return f"state-{step:06d}.bin"


def _numbered(name: str, number: int) -> str:
    stem, dot, suffix = name.partition(".")
    return name if number == 1 else f"{stem}-{number}{dot}{suffix}"


def _unused(folder: Path, name: str) -> int:
    """The lowest number with which a name is not taken."""
    return next(n for n in count(1) if not os.path.lexists(folder / _numbered(name, n)))


def _start_of(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(len(_MARK) + 1)


def _is_marked(data: Path) -> bool:
    """Whether a folder is ours. Its result says so too, should the lock be damaged or removed."""
    return _start_of(data / _LOCK) == _MARK or bool(_HEADER.match(_start_of(data / RESULT)))


def _is_free(data: Path) -> bool:
    """Whether nothing is there, or only what a run leaves that dies as it begins."""
    if not data.is_dir():
        return not os.path.lexists(data)
    return all(entry.name == _LOCK and not entry.stat().st_size for entry in data.iterdir())


def data_in(folder: Path) -> Path | None:
    """The subfolder that holds our files, if there is one."""
    found = sorted(path for path in folder.glob(f"{DATA}*") if path.is_dir())
    ours = (it for it in found if re.fullmatch(rf"{DATA}(-\d+)?", it.name) and _is_marked(it))
    return next(ours, None)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _read_ledger(path: Path) -> dict[str, list[Any]]:
    """For each published file, its number and its digests. What is damaged is left out."""
    with suppress(OSError, ValueError, TypeError):
        entries = dict(json.loads(path.read_bytes())).items()
        return {
            name: entry
            for name, entry in entries
            if re.fullmatch(r"\w+\.\w+", name)
            and isinstance(entry, list)
            and entry[:1]
            and isinstance(entry[0], int)
        }
    return {}


class Folder:
    """An output folder, locked until `close`. The system unlocks it if the process dies.

    Our files lie in a marked subfolder. Those that users open lie beside it, and count as ours
    only while their content is what a ledger says we wrote.

    Attributes:
        data: The subfolder.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        path.mkdir(parents=True, exist_ok=True)
        if not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
        names = (path / _numbered(DATA, number) for number in count(1))
        self.data = data_in(path) or next(it for it in names if _is_free(it) or _is_marked(it))
        self.data.mkdir(exist_ok=True)
        self._lock = os.open(self.data / _LOCK, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            self._claim()
        except BaseException:
            self.close()
            raise
        self._ledger = _read_ledger(self.data / _LEDGER)

    def _claim(self) -> None:
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Error(
                f"Another run is writing to {self._path}. Wait for it, or give another output=."
            ) from None
        except OSError:  # a file system without locks
            pass
        os.pwrite(self._lock, _MARK, 0)
        os.ftruncate(self._lock, len(_MARK))
        self._replace(self.data / _DRAFT, _MARK)  # fails here, if the disk is full already
        (self.data / _DRAFT).unlink()
        flush(self._path)

    def close(self) -> None:
        """Let other runs write here."""
        os.close(self._lock)

    def _replace(self, path: Path, content: bytes) -> None:
        draft = self.data / _DRAFT
        try:
            write_at(draft, [0], [content], len(content))
            draft.replace(path)
        except OSError:
            draft.unlink(missing_ok=True)
            raise

    def _published(self, name: str) -> tuple[int, str | None]:
        """The number that a published file last got, and its digest if it is as we left it."""
        number, *digests = self._ledger.get(name, [1])
        path = self._path / _numbered(name, number)
        digest = _digest(path.read_bytes()) if digests and path.is_file() else None
        return number, digest if digest in digests else None

    def publish(self, texts: dict[str, str]) -> None:
        """Write files for users to open. One whose name is taken gets a number."""
        changed = {}
        for name, text in texts.items():
            (number, old) = self._published(name)
            content = text.encode()
            if old is None and (number := _unused(self._path, name)) > 1:
                inform(f"{self._path / name} is taken: writing {_numbered(name, number)}.")
            # With both digests, the file is ours whenever the process dies.
            self._ledger[name] = [number, new := _digest(content), *([old] if old else [])]
            if new != old:
                changed[self._path / _numbered(name, number)] = content
        self._replace(self.data / _LEDGER, json.dumps(self._ledger).encode())
        for path, content in changed.items():
            self._replace(path, content)

    def unused(self, name: str) -> str:
        """A name like the given one that no file in the subfolder has."""
        return _numbered(name, _unused(self.data, name))

    def set_aside(self) -> Path:
        """Move our files into a folder of their own, which is given back."""
        aside = self.data / self.unused("damaged")
        aside.mkdir()
        for name in sorted(os.listdir(self.data)):
            if _OURS.fullmatch(name):
                (self.data / name).rename(aside / name)
        return aside

    def sweep(self, keep: Collection[str]) -> None:
        """Remove our files from the subfolder, but for some."""
        for name in os.listdir(self.data):
            if _OURS.fullmatch(name) and name not in keep:
                (self.data / name).unlink()

    def clear(self) -> None:
        """Remove an older result, starting with the files that point to the others."""
        for name in self._ledger:
            number, digest = self._published(name)
            if digest is not None:
                (self._path / _numbered(name, number)).unlink()
        self._ledger = {}
        for name in (PREVIOUS, RESULT):
            (self.data / name).unlink(missing_ok=True)
        self.sweep(())
